"""The built-in models by name. This is the one place that makes them known to the general code."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from abm.agents.individual import Individual
from abm.declaration.base import Declaration
from abm.formats.plain import BUILT_IN_CODE, SECTIONS, Section
from abm.models.culture import agents as culture
from abm.models.culture.declarations import chemostat, evolving_chemostat
from abm.models.energy import agents as energy
from abm.models.energy.chain import chain
from abm.models.energy.web import web
from abm.models.plankton import agents as plankton
from abm.models.plankton.declarations import dormancy, rosenzweig_macarthur
from abm.models.plants import agents as plants
from abm.models.plants.declarations import classic_lottery, lottery
from abm.models.plants.lattice import LatticeEngine
from abm.models.plants.lottery import Lottery, stored_lottery
from abm.models.plants.meadow import MeadowEngine
from abm.running.engines import ENGINES

BUILT_IN: dict[str, Callable[..., Declaration]] = {
    "dormancy": dormancy,
    "rosenzweig-macarthur": rosenzweig_macarthur,
    "chain": chain,
    "web": web,
    "lottery": lottery,
    "classic-lottery": classic_lottery,
    "chemostat": chemostat,
    "evolving-chemostat": evolving_chemostat,
}

ENGINES[Lottery] = {"agents": MeadowEngine, "compiled": LatticeEngine}
SECTIONS["lattice"] = Section(Lottery, lambda model: asdict(model.arrangement), stored_lottery)


def _code_of_agents() -> Iterator[Any]:
    """The classes and methods that a stored model may name."""
    yield culture.chance_of_eating
    for module in (culture, energy, plankton, plants):
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if issubclass(kind, Individual):
                own = (getattr(kind, name) for name in vars(kind) if not name.startswith("_"))
                yield from (kind, *filter(inspect.isroutine, own))


BUILT_IN_CODE.update({code.__qualname__: code for code in _code_of_agents()})
