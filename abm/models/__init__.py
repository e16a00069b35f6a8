"""The built-in models. Each is a function of its parameters that returns a declaration."""

from abm.basics import arguments as _arguments
from abm.models.classics import textbook
from abm.models.culture.agents import Alga, Rotifer
from abm.models.culture.declarations import chemostat, evolving_chemostat
from abm.models.energy.agents import EnergyPacket
from abm.models.energy.chain import chain
from abm.models.energy.web import Consumer, Link, Producer, web
from abm.models.plankton.agents import Phytoplankton, RestingEgg, Zooplankton
from abm.models.plankton.declarations import dormancy, rosenzweig_macarthur
from abm.models.plants.agents import Plant
from abm.models.plants.declarations import classic_lottery, lottery

__all__ = [
    "Alga",
    "Consumer",
    "EnergyPacket",
    "Link",
    "Phytoplankton",
    "Plant",
    "Producer",
    "RestingEgg",
    "Rotifer",
    "Zooplankton",
    "chain",
    "chemostat",
    "classic_lottery",
    "dormancy",
    "evolving_chemostat",
    "lottery",
    "rosenzweig_macarthur",
    "textbook",
    "web",
]

_arguments.check_public_calls(globals())
