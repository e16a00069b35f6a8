"""`patch_worth`: how much the risk rises without each patch."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration, InputError, MesocosmWarning
from abm.inner import Traceable, check_model, movement, of_processes, patch_names
from abm.inner.basics import progress, unknown
from analysis import figures, wording
from analysis.extinction.replicates import ExtinctionRisk, simulated_extinction
from analysis.groups import Group
from analysis.intervals import paired_difference
from analysis.patches import maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNASKED = 200  # patches


@dataclass(frozen=True, eq=False, repr=False)
class PatchWorth(Traceable):
    """A patch's worth is the risk without it, less the `risk` with all. A trap's is negative."""

    risk: ExtinctionRisk
    _table: pd.DataFrame

    @property
    def ranking(self) -> tuple[str, ...]:
        """The patches, from the most worth to the least."""
        return tuple(self._table["patch"])

    def __str__(self) -> str:
        shown = self._table.head(30).round(4)
        table = wording.table([name.replace("_", " ") for name in shown], shown.itertuples(False))
        more = f"\n  ... and {len(self._table) - len(shown):,} more" * (
            len(shown) < len(self._table)
        )
        return (
            f"Risk of {self.risk.question} by t={self.risk.by:g}: {self.risk.probability:.4g} with "
            f"all patches. A patch's worth is the rise without it, with a 95% interval.\n{table}{more}"
            f"\n  {self.provenance}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per patch: the risk without it, and its worth with a 95% interval."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The highest worths as bars, beside a map or, given `ax`, only the map."""
        figures.check_axes(ax)
        worths = self._table.set_index("patch")["worth"].reindex(self.model.patch_names)
        with figures.figure_style():
            if ax is None:
                (bars, ax), best = figures.panels(2, 2)[1], self._table.head(15).iloc[::-1]
                errors = np.abs([best["worth"] - best["low"], best["high"] - best["worth"]])
                bars.barh(
                    best["patch"].map(figures.plain),
                    best["worth"],
                    xerr=errors,
                    color=figures.colour(5),
                )
                bars.axvline(0, color="black", linewidth=0.8)
                bars.set(xlabel="rise in risk without the patch (95% interval)", ylabel="patch")
            maps.draw_map(ax, self.model, worths.to_numpy(), "rise in risk without the patch")
        return ax


def patch_worth(
    model: Declaration,
    of: Group | None = None,
    *,
    patches: Sequence[Any] | None = None,
    replicates: int = 2000,
    **settings: Any,
) -> PatchWorth:
    """Run the model without each of the `patches` in turn, by default all, and compare the risks.

    Those who would have gone there take the other links instead, unless they are not `split`. Other
    settings are those of `simulated_extinction`.
    """
    check_model(model)
    movement.check_placed(model)
    chosen = model.patch_names if patches is None else tuple(dict.fromkeys(patch_names(patches)))
    for name in set(chosen).difference(model.patch_names):
        raise unknown("patch", name, model.patch_names)
    if len(model.patch_names) < 2 or not chosen:
        raise InputError("a patch's worth needs a patch to leave out, and another to be left")
    if patches is None and len(chosen) > _MOST_UNASKED:
        raise InputError(
            f"with over {_MOST_UNASKED} patches, say which `patches` to leave out (--patch)"
        )
    if "precision" in settings:
        raise InputError("a patch's worth takes a number of replicates, not a precision")
    risk = simulated_extinction(model, of, replicates=replicates, **settings)
    needed = {
        at[1] for group in risk.question.groups for x in group if (at := movement.located(model, x))
    }
    chosen = tuple(name for name in chosen if model.patch_names.index(name) not in needed)
    settings["seed"] = risk.seed
    rows, gone = [], movement.patches_of(model).without
    with progress.task("patches", len(chosen)) as report, warnings.catch_warnings():
        warnings.simplefilter("ignore", MesocosmWarning)  # the whole model's have been given
        for name in chosen:
            smaller = of_processes(model).with_patches(without=[*gone, name])
            other = simulated_extinction(smaller, of, replicates=replicates, **settings)
            worth, interval = paired_difference(np.isfinite(risk.times), np.isfinite(other.times))
            rows.append((name, other.probability, worth, *interval))
            report(len(rows))
    table = pd.DataFrame(rows, columns=["patch", "risk_without", "worth", "low", "high"])
    ranked = table.sort_values("worth", ascending=False, ignore_index=True, kind="stable")
    return PatchWorth(risk.provenance, risk, ranked)
