"""What an ensemble says beyond the risk: who is lost first, and how the survivors live."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Ensemble, InputError
from abm.inner import Traceable, batches_of, check_runs
from abm.inner.basics import Floats, real_number, warn
from analysis import figures, wording
from analysis.comparison.summary import LossesOverTime
from analysis.extinction.question import Question, ask
from analysis.extinction.replicates import extinction_times
from analysis.groups import Group
from analysis.intervals import Interval, binomial_bounds, mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LossOrder(Traceable):
    """The order in which populations are lost for good.

    `times` is by replicate and population, and infinite for one that is not lost. Populations lost
    at the same instant each count as first.
    """

    times: Floats

    @property
    def first(self) -> Mapping[str, float]:
        """The share of replicates in which each population is the first to be lost."""
        return dict(zip(self.model.populations, self._first.mean(axis=0).tolist(), strict=True))

    @property
    def orders(self) -> Mapping[tuple[str, ...], int]:
        """How many replicates had each sequence of losses, commonest first."""
        names, ranks = self.model.populations, np.argsort(self.times, axis=1, kind="stable")
        ranks[np.isinf(np.take_along_axis(self.times, ranks, axis=1))] = -1
        rows, counts = np.unique(ranks, axis=0, return_counts=True)
        tally = Counter(
            {
                tuple(names[i] for i in row if i >= 0): int(n)
                for row, n in zip(rows, counts, strict=True)
            }
        )
        return dict(tally.most_common())

    def __str__(self) -> str:
        rows = [(", then ".join(order) or "none", n) for order, n in list(self.orders.items())[:8]]
        return f"{self.provenance}\n{wording.table(['losses', 'replicates'], rows)}"

    def to_frame(self) -> pd.DataFrame:
        """One row per population: the share that lose it, and that lose it first, with a 95% interval."""
        low, high = binomial_bounds(self._first.sum(axis=0), self.replicates)
        lost = np.isfinite(self.times).mean(axis=0)
        columns = {
            "lost": lost,
            "first": self._first.mean(axis=0),
            "first_low": low,
            "first_high": high,
        }
        return pd.DataFrame({"population": self.model.populations, **columns})

    def plot(self, ax: Axes | None = None) -> Axes:
        """How often each population is the first to be lost."""
        frame = self.to_frame()
        errors = [frame["first"] - frame["first_low"], frame["first_high"] - frame["first"]]
        with figures.drawing(ax, (5.5, 1.4 + 0.35 * len(frame))) as ax:
            ax.barh(
                frame["population"].map(figures.plain),
                frame["first"],
                xerr=errors,
                color=figures.colour(1),
            )
            ax.set_xlabel("share of replicates that lose it first (95% interval)")
        return ax

    @property
    def _first(self) -> np.ndarray:
        return np.isfinite(self.times) & (self.times == self.times.min(axis=1, keepdims=True))


def loss_order(runs: Ensemble) -> LossOrder:
    """The order of losses. A population that is absent from the start does not count as lost."""
    check_runs(runs)
    losses = LossesOverTime(runs.model, runs.times[-1:])
    times = []
    for batch in batches_of(runs):
        lost = losses(batch.counts[:, -1:])[:, 0] & (batch.absent_since > 0)
        times.append(np.where(lost, batch.absent_since, np.inf))
    return LossOrder(runs.provenance, np.concatenate(times))


@dataclass(frozen=True, eq=False, repr=False)
class QuasiStationary(Traceable):
    """The distribution of a group's count among replicates that have survived so far.

    `probabilities[n]` is that of the count `counts[n]`. `mean_interval` is a 95% interval.
    """

    question: Question
    start: float
    counts: Floats
    probabilities: Floats
    mean: float
    mean_interval: Interval

    def __str__(self) -> str:
        low, high = self.mean_interval
        return (
            f"Among survivors after t={self.start:g}, {' + '.join(self.question.groups[0])} number "
            f"{self.mean:.5g} on average (95% interval {low:.5g} to {high:.5g})\n  {self.provenance}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per count that was seen."""
        return pd.DataFrame({"count": self.counts, "probability": self.probabilities})

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distribution as bars."""
        with figures.drawing(ax) as ax:
            width = np.ceil(np.ptp(self.counts) / 80) or 1
            edges = np.arange(self.counts[0] - 0.5, self.counts[-1] + width, width).tolist()
            ax.hist(
                self.counts,
                edges,
                weights=self.probabilities / width,
                color=figures.colour(5),
                label="replicates",
            )
            ax.set(
                xlabel=figures.plain(" + ".join(self.question.groups[0])),
                ylabel="probability among survivors",
            )
        return ax


def quasi_stationary(
    runs: Ensemble, of: Group | None = None, *, below: float = 1, start: float | None = None
) -> QuasiStationary:
    """Pool the survivors' counts from the time `start` on; by default, over the second half.

    It warns if they are still drifting then, which means that `start` is too early.
    """
    check_runs(runs)
    question, times = ask(runs.model, of, None, below), runs.times
    start = (
        times[-1] / 2
        if start is None
        else real_number("start", start, minimum=0, maximum=times[-1])
    )
    used, ends, first = times >= start, extinction_times(runs, question), 0
    halves = (
        np.array(
            [np.arange(used.sum()) < used.sum() / 2, np.arange(used.sum()) >= used.sum() / 2]
        ).T
        * 1.0
    )
    tally: Counter[float] = Counter()
    sums, seen = [], []
    for batch in batches_of(runs):
        totals = question.smallest_total(batch.counts[:, used])
        alive = times[used] < ends[first : first + len(batch), None]
        tally.update(
            dict(
                zip(
                    *(a.tolist() for a in np.unique(totals[alive], return_counts=True)), strict=True
                )
            )
        )
        sums.append((totals * alive) @ halves)
        seen.append(alive @ halves)
        first += len(batch)
    if not tally:
        raise InputError(
            f"no replicate survives to t={start:g}; use an earlier start or more replicates"
        )
    total, number = np.concatenate(sums), np.concatenate(seen)
    mean = float(total.sum() / number.sum())
    # Each replicate is one observation, since its successive counts are not independent.
    excess = total - mean * number
    if number.sum(axis=0).all():
        low, high = mean_interval(np.diff(excess / number.mean(axis=0), axis=1)[:, 0])
        if abs(low + high) / 2 > max(high - low, 0.01 * mean):
            warn(
                f"the survivors' mean is still drifting after t={start:g}, "
                "so this is not yet quasi-stationary"
            )
    counts, weights = np.transpose(sorted(tally.items()))
    interval = mean_interval(mean + excess.sum(axis=1) / number.sum(axis=1).mean())
    return QuasiStationary(
        runs.provenance, question, float(start), counts, weights / weights.sum(), mean, interval
    )
