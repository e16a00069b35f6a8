"""The built-in models by the names that the command line knows them by."""

from collections.abc import Callable

from abm.declaration.base import Declaration
from abm.models.culture.declarations import chemostat, evolving_chemostat
from abm.models.energy.chain import chain
from abm.models.energy.web import web
from abm.models.plankton.declarations import dormancy, rosenzweig_macarthur
from abm.models.plants.declarations import classic_lottery, lottery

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
