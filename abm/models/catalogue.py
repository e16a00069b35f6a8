"""The built-in models by the names that the command line knows them by."""

from collections.abc import Callable

from abm.declaration.base import Declaration
from abm.models.plankton.declarations import dormancy, rosenzweig_macarthur

BUILT_IN: dict[str, Callable[..., Declaration]] = {
    "dormancy": dormancy,
    "rosenzweig-macarthur": rosenzweig_macarthur,
}
