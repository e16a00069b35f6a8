"""Extinction risk from plain replicates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from abm import Declaration, Ensemble
from abm.inner import Provenance, Traceable, batches_of, check_runs, design, run, run_again
from abm.inner.basics import Floats, Integers, real_number, warn, whole_number
from analysis import figures
from analysis.extinction.bias import leaping_caveat
from analysis.extinction.question import Question, ask
from analysis.groups import Group
from analysis.intervals import TAIL, Interval, binomial_bounds, binomial_interval, mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FOR_PRECISION = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class ExtinctionRisk(Traceable):
    """The risk of extinction by the time `by`. All intervals are 95% intervals.

    `times` holds each replicate's time of extinction, or infinity if it was still alive at `by`.
    """

    question: Question
    by: float
    times: Floats

    @property
    def extinct(self) -> Integers:
        """The numbers of the replicates that died out, ready for `replay`."""
        return np.flatnonzero(np.isfinite(self.times))

    @property
    def probability(self) -> float:
        """The share of replicates that died out."""
        return len(self.extinct) / self.replicates

    @property
    def interval(self) -> Interval:
        """The exact binomial interval. With no extinction seen, it gives an upper bound."""
        return binomial_interval(len(self.extinct), self.replicates)

    @property
    def median_time(self) -> float:
        """The time by which half have died out; infinite if that is later than `by`."""
        return float(np.sort(self.times)[(self.replicates - 1) // 2])

    @property
    def median_interval(self) -> Interval:
        """From order statistics. An end that lies past `by` is infinite."""
        ordered = np.r_[0.0, np.sort(self.times), math.inf]
        below = special.bdtr(np.arange(self.replicates + 1), self.replicates, 0.5)
        rank = int(np.searchsorted(below, TAIL, side="right"))
        return min(float(ordered[rank]), self.by), float(ordered[self.replicates + 1 - rank])

    @property
    def restricted_mean_time(self) -> float:
        """The mean time alive up to `by`. It is the mean time to extinction only if all died."""
        return float(np.minimum(self.times, self.by).mean())

    @property
    def restricted_mean_interval(self) -> Interval:
        """Student's interval or, with under 10 extinctions to go by, one from the risk's bound."""
        if len(self.extinct) < 10 <= self.replicates - len(self.extinct):
            return self.by * (1 - self.interval[1]), self.by
        low, high = mean_interval(np.minimum(self.times, self.by))
        return max(low, 0.0), min(high, self.by)

    def __str__(self) -> str:
        extinct, (low, high) = len(self.extinct), self.interval
        estimate = f"{self.probability:.4g} (95% interval {low:.4g} to {high:.4g})"
        if not extinct:
            estimate = f"below {high:.3g} (the upper end of a 95% interval)"
        lines = [
            f"Risk of {self.question} by t={self.by:g}: {estimate}",
            f"  happened in {extinct:,} of {self.replicates:,} replicates",
        ]
        if extinct:
            median = _estimate(self.median_time, self.median_interval, self.by)
            mean = _estimate(self.restricted_mean_time, self.restricted_mean_interval, self.by)
            kind = (
                "mean time"
                if extinct == self.replicates
                else f"mean time alive up to t={self.by:g}"
            )
            lines += [f"  median time: {median}", f"  {kind}: {mean}"]
        lines.append(f"  {self.provenance}")
        return "\n".join(lines) + self.question.caveat + leaping_caveat(self.provenance)

    def to_frame(self, times: Sequence[float] | None = None) -> pd.DataFrame:
        """The risk and the survival curve, with pointwise bands, by default at 200 intervals."""
        grid = np.linspace(0, self.by, 201) if times is None else np.array(times, dtype=float)
        for time in (grid.min(), grid.max()):
            real_number("a time", time, minimum=0, maximum=self.by)
        extinct = np.searchsorted(np.sort(self.times), grid, side="right")
        risk, (low, high) = extinct / self.replicates, binomial_bounds(extinct, self.replicates)
        survival = {"survival": 1 - risk, "survival_low": 1 - high, "survival_high": 1 - low}
        return pd.DataFrame(
            {"time": grid, "probability": risk, "low": low, "high": high, **survival}
        )

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The survival curve with its band."""
        curve = self.to_frame()
        with figures.drawing(ax) as ax:
            [line] = ax.step(curve["time"], curve["survival"], where="post", label=label)
            band = curve["survival_low"], curve["survival_high"]
            ax.fill_between(
                curve["time"], *band, step="post", color=line.get_color(), alpha=0.25, lw=0
            )
            ax.set(xlabel="time", ylabel="share of replicates surviving (95% band)")
            ax.set(xlim=(0, self.by), ylim=(0, 1.02))
            if label is None:
                ax.set_title(figures.plain(f"Time to {self.question}"))
        return ax


def _estimate(value: float, interval: Interval, by: float) -> str:
    if math.isinf(value):
        return f"later than t={by:g}"
    if math.isnan(interval[0]):
        return f"{value:.4g}"
    high = f"later than {by:g}" if math.isinf(interval[1]) else f"{interval[1]:.4g}"
    return f"{value:.4g} ({interval[0]:.4g} to {high})"


def extinction_risk(
    runs: Ensemble,
    of: Group | None = None,
    *,
    any_of: Sequence[Group] | None = None,
    below: float = 1,
    by: float | None = None,
) -> ExtinctionRisk:
    """The risk that the populations `of`, counted together, fall to fewer than `below` individuals.

    With `any_of`, it is the risk that at least one of several populations or groups does. In patches,
    "voles" are all of them and "voles[north]" those of one. `by`
    defaults to the end of the runs. Extinction is timed at the event, not at an output time: where
    the record cannot tell that time, the same replicates are run again to find it.
    """
    check_runs(runs)
    question = ask(runs.model, of, any_of, below, local=True)
    until = float(runs.times[-1])
    by = until if by is None else real_number("by", by, minimum=0, maximum=until)
    times = extinction_times(runs, question)
    return ExtinctionRisk(runs.provenance, question, by, np.where(times <= by, times, math.inf))


def extinction_times(runs: Ensemble, question: Question) -> Floats:
    if not question.is_final:
        return np.concatenate([batch.stopped_at for batch in run_again(runs, stop=question.stop)])
    since = np.concatenate([batch.absent_since for batch in batches_of(runs)])
    return np.min([since[:, columns].max(axis=1) for columns in question.columns], axis=0)


def simulated_extinction(
    model: Declaration,
    of: Group | None = None,
    *,
    any_of: Sequence[Group] | None = None,
    below: float = 1,
    replicates: int | None = None,
    precision: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **settings: Any,
) -> ExtinctionRisk:
    """Like `extinction_risk(simulate(...))`, but each run stops at extinction and stores nothing.

    It runs 1,000 replicates unless told otherwise. With `precision`, it goes on until half the
    interval's width is at most that share of the risk; `replicates` is then the most to run (by
    default ten million). Other settings are those of `simulate`.
    """
    experiment = design(model, **settings)
    question = ask(model, of, any_of, below, local=True)
    watched = replace(experiment, every=experiment.until, stop=question.stop)
    if precision is not None:
        precision = real_number("precision", precision, above=0, below=1)
    if replicates is None:
        replicates = 1000 if precision is None else _MOST_FOR_PRECISION
    most = whole_number("replicates", replicates, minimum=1, maximum=10**9)
    times, goal = np.zeros(0), most if precision is None else min(most, 1000)
    while True:
        more = run(watched, range(len(times), goal), workers, scheduler)
        times = np.concatenate([times, *(batch.stopped_at for batch in more)])
        risk = ExtinctionRisk(Provenance(experiment, goal), question, experiment.until, times)
        if precision is None:
            return risk
        reached = (risk.interval[1] - risk.interval[0]) / 2 / max(risk.probability, 1e-300)
        if reached <= precision:
            return risk
        if goal == most:
            warn(
                f"a precision of {precision:g} was not reached in {most:,} replicates, of which "
                f"{len(risk.extinct):,} died out. For small risks use the rare or the exact method."
            )
            return risk
        goal = min(most, int(goal * max(1.1, min(reached / precision, 2) ** 2)))
