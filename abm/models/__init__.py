"""The built-in models. Each is a function of its parameters that returns a declaration."""

from abm.models.plankton.agents import Phytoplankton, RestingEgg, Zooplankton
from abm.models.plankton.declarations import dormancy, rosenzweig_macarthur

__all__ = ["Phytoplankton", "RestingEgg", "Zooplankton", "dormancy", "rosenzweig_macarthur"]
