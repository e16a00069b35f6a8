"""`metapopulation_capacity`: how well a landscape can hold a metapopulation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd
from scipy import sparse

from abm import Declaration, InputError, Model, Patches
from abm.inner import (
    Derived,
    check_model,
    idle_columns,
    landscape,
    link_weights,
    mention_doubts_of_links,
    movement,
    words_in_kernel,
)
from abm.inner.basics import Floats, real_number, warn
from analysis import figures, wording
from analysis.patches import maps
from analysis.patches.spectra import perron_root

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MetapopulationCapacity(Derived):
    """Hanski and Ovaskainen's (2000) `capacity`, and each patch's share of it in `contributions`.

    In their model, a species persists if the capacity is above its ratio of extinction to colonisation.
    """

    capacity: float
    contributions: Floats

    def __str__(self) -> str:
        best = self.to_frame().sort_values("contribution", ascending=False, kind="stable").head(10)
        return (
            f"Metapopulation capacity of {len(self.contributions):,} patches: {self.capacity:.6g}\n"
            f"{wording.table(['patch', 'area', 'share of it'], best.itertuples(False))}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per patch."""
        columns = {"area": landscape(self.model).areas, "contribution": self.contributions}
        return pd.DataFrame({"patch": self.model.patch_names, **columns})

    def plot(self, ax: Axes | None = None) -> Axes:
        """A map of the contributions."""
        with figures.drawing(ax, maps.SIZE) as ax:
            maps.draw_map(ax, self.model, self.contributions, "share of the capacity")
        return ax


def metapopulation_capacity(
    model: Declaration | Patches,
    of: str | None = None,
    *,
    extinction: float = 1,
    emigration: float = 1,
) -> MetapopulationCapacity:
    """The leading eigenvalue of the matrix area[i]^extinction * weight[j to i] * area[j]^emigration.

    A link's weight is its own times the kernel, such as exp(-distance / 2), before it is `split`.
    `of` says whose kernel, if populations have their own. The model's rates play no part.
    """
    if isinstance(model, Patches):
        places = replace(model, dispersal={}, natal={}, survival={})
        model = Model("patches", populations={"anyone": 0}, processes=[], patches=places)
    check_model(model)
    movement.check_placed(model)
    patches, own = movement.patches_of(model), landscape(model)
    if "area" in words_in_kernel(patches):
        raise InputError("the capacity counts the areas itself, so give it a kernel without them")
    if isinstance(patches.kernel, dict) and of is None:
        raise InputError(
            f"say whose kernel is meant, with `of` (--of): {', '.join(patches.kernel)}"
        )
    if (idle := idle_columns(model, patches)) and "area" not in {*patches.table, *patches.local}:
        warn(
            f"the patches have no area, so each counts as 1. If {wording.listing(idle, 'or')} is the "
            "area, call it that."
        )
    mention_doubts_of_links(model, patches)
    sources, targets = own.geography.sources, own.geography.targets
    weights = link_weights(model, patches, of) * (sources != targets) * (targets >= 0)
    weights *= own.areas[targets] ** real_number("extinction", extinction)
    weights *= own.areas[sources] ** real_number("emigration", emigration)
    if not weights.any():
        warn(
            "no patch is linked to another. If there is a kernel, are its units those of the places?"
        )
    matrix = sparse.csr_array((weights, (targets.clip(0), sources)), shape=(len(own.areas),) * 2)
    return MetapopulationCapacity(model, *perron_root(matrix))
