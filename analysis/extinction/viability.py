"""`minimum_viable_size`: the size, or the number of founders, at which the risk falls to a target."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from abm import Declaration, InputError, MesocosmWarning
from abm.inner import Provenance, Traceable, chosen_seed, design, started_at
from abm.inner.basics import Floats, real_number, whole_number
from analysis import figures
from analysis.extinction.bias import leaping_caveat
from analysis.extinction.question import Question
from analysis.extinction.replicates import ExtinctionRisk, simulated_extinction
from analysis.groups import Group, names_of
from analysis.intervals import TAIL, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXPECTED_EXTINCTIONS = 150  # at the target, for each size of the final fit


@dataclass(frozen=True, eq=False, repr=False)
class ViableSize(Traceable):
    """The `minimum` size at which the risk is at most `target`, with a 95% interval.

    If even size 1 is safe enough, the minimum is 1 and the interval reaches down to 0. With
    `founders`, these are whole numbers of individuals, and `start` says how many of each kind.
    """

    question: Question
    target: float
    minimum: float
    interval: Interval
    _table: pd.DataFrame
    start: Mapping[str, int] | None = None

    def __str__(self) -> str:
        low, high = self.interval
        until, tried = self.provenance.experiment.until, self._table["fitted"].sum()
        found, varied, mix = f"at size {self.minimum:.4g}", "sizes", ""
        if self.start is not None:
            found, varied = f"with {self.minimum:,.0f} founders", f"numbers, size {self.size:g}"
            kinds = [f"{count:,} {name}" for name, count in self.start.items() if count]
            mix = f"\n  the start is then {', '.join(kinds)}"
        return (
            f"The risk of {self.question} by t={until:g} falls to {self.target:g} {found} "
            f"(95% interval {low:.4g} to {high:.4g}){mix}\n  {self.model.name}, "
            f"{self.replicates:,} replicates at each of {tried} {varied}, seed {self.seed}, "
            f"{self.engine} engine{leaping_caveat(self.provenance)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """Each size or number of founders that was tried. The `fitted` ones give the result."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The risk against size, with the target and the minimum."""
        table = self._table.rename(columns={"founders": "size"})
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
                xlabel="founders" if self.start else "size (individuals per unit of density)",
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
    founders: Group | None = None,
    **settings: Any,
) -> ViableSize:
    """Find the size at which the risk falls to `target`, taking it to fall as the size grows.

    A search brackets it, from the model's own size up to `largest` (by default 256 times that).
    Fresh replicates at whole sizes around it then give a logistic fit and its interval. Other
    settings are those of `simulated_extinction`.

    With `founders`, the size stays, and it finds the fewest of those populations to start with.
    Several share the number as they share the model's start. Others start as the model says.
    """
    target = real_number("target", target, minimum=1e-5, maximum=0.9)
    if ("size" in settings and founders is None) or "precision" in settings:
        raise InputError(
            "the search chooses the size and the precision itself; limit it with `largest`"
        )
    seed = chosen_seed(settings.pop("seed", None))
    first: float = model.size
    if founders is not None and model.patches:
        raise InputError("the search for founders does not cover patches; sweep a `local` start")
    if founders is not None:
        size = design(
            model, **{key: settings[key] for key in settings.keys() & {"size", "until"}}
        ).size
        settings["size"], group = size, names_of(model, founders)
        first = max(size * sum(model.initial[name] for name in group), 1)
    largest = (
        256 * max(first, 40 * bool(founders))
        if largest is None
        else real_number("largest", largest, minimum=1)
    )
    usual = math.ceil(_EXPECTED_EXTINCTIONS / min(target, 1 - target))
    replicates = whole_number("replicates", usual if replicates is None else replicates, minimum=20)
    tried: list[ExtinctionRisk] = []
    numbers: list[float] = []
    what = "size" if founders is None else "founders"

    def run(number: int, count: int) -> ExtinctionRisk:
        own_seed = (seed + 1) * 2**32 + len(tried) if tried else seed
        own: dict[str, Any] = {**settings, "replicates": count, "seed": own_seed}
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "at size|the start of", MesocosmWarning
            )  # about rounding
            if founders is None:
                tried.append(simulated_extinction(model, of, size=number, **own))
            else:
                tried.append(simulated_extinction(_founded(model, group, number, size), of, **own))
        numbers.append(number)
        return tried[-1]

    sizes = _bracket(
        lambda size: run(size, max(replicates // 5, 20)).probability, first, largest, target, what
    )
    searched = len(tried)
    risks = [run(size, replicates) for size in sizes]
    minimum, interval = _crossing(
        np.array(sizes, float), np.array([len(r.extinct) for r in risks]), replicates, target
    )
    rows = [
        (float(number), risk.probability, *risk.interval, index >= searched)
        for index, (number, risk) in enumerate(zip(numbers, tried, strict=True))
    ]
    table = pd.DataFrame(rows, columns=[what, "risk", "low", "high", "fitted"])
    table = table.sort_values(what, ignore_index=True)
    provenance, start = Provenance(tried[0].provenance.experiment, replicates), None
    if founders is not None:
        minimum, low, high = np.maximum(np.ceil([minimum, *interval]), 1).tolist()
        interval, densities = (low, high), _founded(model, group, int(minimum), size).initial
        start = {
            name: round(x * size) for name, x in densities.items() if name not in model.continuous
        }
    return ViableSize(provenance, tried[0].question, target, minimum, interval, table, start)


def _founded(model: Declaration, group: tuple[str, ...], number: int, size: float) -> Declaration:
    """Each further founder goes to the kind that is furthest below its share, so none ever falls."""
    shares = np.array([model.initial[name] for name in group])
    if not shares.any() and len(group) > 1:
        raise InputError("give the founders a start (--initial), to say in what shares they come")
    shares = shares / shares.sum() if shares.any() else np.ones(1)
    counts = np.floor(shares * max(number - len(group), 0))
    while counts.sum() < number:
        counts[(shares / (counts + 0.5)).argmax()] += 1
    return started_at(model, dict(zip(group, (counts / size).tolist(), strict=True)))


def _bracket(
    risk_at: Callable[[int], float], start: float, largest: float, target: float, what: str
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
            f"the risk is still {risk(high):.3g} at {what} {high:,}, so it may never fall to {target:g}. "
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
