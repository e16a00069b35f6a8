"""`minimum_viable_size`: the size at which the risk falls to a target."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from abm import Declaration, InputError, MesocosmWarning
from abm.inner import Provenance, Traceable, chosen_seed
from abm.inner.basics import Floats, real_number, whole_number
from analysis import figures
from analysis.extinction.bias import leaping_caveat
from analysis.extinction.question import Question
from analysis.extinction.replicates import ExtinctionRisk, simulated_extinction
from analysis.groups import Group
from analysis.intervals import TAIL, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXPECTED_EXTINCTIONS = 150  # at the target, for each size of the final fit


@dataclass(frozen=True, eq=False, repr=False)
class ViableSize(Traceable):
    """The `minimum` size at which the risk is at most `target`, with a 95% interval.

    If even size 1 is safe enough, the minimum is 1 and the interval reaches down to 0.
    """

    question: Question
    target: float
    minimum: float
    interval: Interval
    _table: pd.DataFrame

    def __str__(self) -> str:
        low, high = self.interval
        until = self.provenance.experiment.until
        return (
            f"The risk of {self.question} by t={until:g} falls to "
            f"{self.target:g} at size {self.minimum:.4g} "
            f"(95% interval {low:.4g} to {high:.4g})\n  {self.model.name}, "
            f"{self.replicates:,} replicates at each "
            f"of {self._table['fitted'].sum()} sizes, seed {self.seed}, {self.engine} engine"
            f"{leaping_caveat(self.provenance)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """Every size that was tried, with its risk. The `fitted` ones give the result."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The risk against size, with the target and the minimum."""
        table = self._table
        errors = [table["risk"] - table["low"], table["high"] - table["risk"]]
        with figures.drawing(ax) as ax:
            colour = ax.errorbar(
                table["size"], table["risk"], errors, fmt="o", ms=3, lw=0.8, label=label
            )[0].get_color()
            ax.axvspan(
                *np.clip(self.interval, table["size"].min(), table["size"].max()),
                color=colour,
                alpha=0.3,
                lw=0,
            )
            ax.axhline(self.target, color="black", linewidth=0.8, linestyle="--", label="target")
            ax.set(
                xscale="log",
                xlabel="size (individuals per unit of density)",
                ylabel="risk (95% interval)",
            )
            figures.legend_beside(ax)
        return ax


def minimum_viable_size(
    model: Declaration,
    of: Group | None = None,
    *,
    target: float = 0.05,
    largest: float | None = None,
    replicates: int | None = None,
    **settings: Any,
) -> ViableSize:
    """Find the size at which the risk falls to `target`, taking it to fall as the size grows.

    A search brackets it, from the model's own size up to `largest` (by default 256 times that).
    Fresh replicates at whole sizes around it then give a logistic fit and its interval. Other
    settings are those of `simulated_extinction`.
    """
    target = real_number("target", target, minimum=1e-5, maximum=0.9)
    if "size" in settings or "precision" in settings:
        raise InputError(
            "the search chooses the size and the precision itself; limit it with `largest`"
        )
    seed = chosen_seed(settings.pop("seed", None))
    largest = 256 * model.size if largest is None else real_number("largest", largest, minimum=1)
    usual = math.ceil(_EXPECTED_EXTINCTIONS / min(target, 1 - target))
    replicates = whole_number("replicates", usual if replicates is None else replicates, minimum=20)
    tried: list[ExtinctionRisk] = []

    def run(size: int, count: int) -> ExtinctionRisk:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MesocosmWarning)  # about rounding, at every size
            own_seed = seed if not tried else (seed + 1) * 2**32 + len(tried)
            tried.append(
                simulated_extinction(
                    model, of, size=size, replicates=count, seed=own_seed, **settings
                )
            )
        return tried[-1]

    sizes = _bracket(
        lambda size: run(size, max(replicates // 5, 20)).probability, model.size, largest, target
    )
    searched = len(tried)
    risks = [run(size, replicates) for size in sizes]
    minimum, interval = _crossing(
        np.array(sizes, float), np.array([len(r.extinct) for r in risks]), replicates, target
    )
    rows = [
        (r.size, r.probability, *r.interval, index >= searched) for index, r in enumerate(tried)
    ]
    table = pd.DataFrame(rows, columns=["size", "risk", "low", "high", "fitted"]).sort_values(
        "size", ignore_index=True
    )
    provenance = Provenance(tried[0].provenance.experiment, replicates)
    return ViableSize(provenance, tried[0].question, target, minimum, interval, table)


def _bracket(
    risk_at: Callable[[int], float], start: float, largest: float, target: float
) -> list[int]:
    """Whole sizes from where the odds are about twice the target's to where they are about half."""
    known: dict[int, float] = {}

    def risk(size: int) -> float:
        if size not in known:
            known[size] = risk_at(size)
        return known[size]

    def first_below(level: float, size: int) -> int:
        low = high = size
        while risk(high) > level and high < largest:
            low, high = high, min(2 * high, math.ceil(largest))
        while low > 1 and risk(low) <= level:
            low, high = low // 2, low
        while high - low > max(1, 0.06 * high) and risk(high) <= level:
            middle = (low + high) // 2
            low, high = (middle, high) if risk(middle) > level else (low, middle)
        return high

    odds = target / (1 - target)
    low = first_below(2 * odds / (1 + 2 * odds), max(1, round(min(start, largest))))
    high = first_below(odds / (2 + odds), low)
    if risk(high) > target:
        raise InputError(
            f"the risk is still {risk(high):.3g} at size {high:,}, so it may never fall to {target:g}. "
            "To search further, raise `largest`."
        )
    low = max(1, low - 1)
    return np.unique(np.linspace(low, max(high, low + 2), 5).round()).astype(int).tolist()


def _crossing(sizes: Floats, extinct: Floats, trials: int, target: float) -> tuple[float, Interval]:
    """Where a curve through the log odds meets the target, and where its band does."""
    if sizes[0] == 1 and extinct[0] <= target * trials:
        sure = special.betaincinv(extinct[0] + 1, trials - extinct[0], 1 - TAIL) <= target
        return 1.0, (0.0, 1.0 if sure else float(sizes[-1]))
    shares = (extinct + 0.5) / (trials + 1)
    centre, spread = np.log(sizes).mean(), np.log(sizes).std()
    terms = np.vander((np.log(sizes) - centre) / spread, 3)
    weights = trials * shares * (1 - shares)
    covariance = np.linalg.inv(terms.T * weights @ terms)
    fit = covariance @ (terms.T * weights @ special.logit(shares))
    grid = np.linspace(-3, 3, 6001)
    curve = np.vander(grid, 3) @ fit - special.logit(target)
    margin = -special.ndtri(TAIL) * np.sqrt(
        np.einsum("gi,ij,gj->g", np.vander(grid, 3), covariance, np.vander(grid, 3))
    )
    falls = np.flatnonzero((curve[:-1] > 0) & (curve[1:] <= 0))
    if not len(falls):
        raise InputError(
            f"the risk does not fall through {target:g} between sizes {sizes[0]:g} "
            f"and {sizes[-1]:g}; use more replicates"
        )
    at, candidates = falls[0], np.exp(centre + spread * grid)
    riskier, safer = (
        np.flatnonzero((curve > margin)[:at]),
        at + np.flatnonzero((curve < -margin)[at:]),
    )
    low = float(candidates[riskier[-1]]) if len(riskier) else 0.0
    return float(candidates[at]), (low, float(candidates[safer[0]]) if len(safer) else math.inf)
