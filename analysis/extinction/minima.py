"""`expected_minimum`: how low a population gets, which tells options apart even where none dies out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration
from abm.inner import Provenance, Traceable, design, run
from abm.inner.basics import Integers, whole_number
from analysis import figures
from analysis.extinction.question import ask
from analysis.groups import Group
from analysis.intervals import Interval, binomial_bounds, mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedMinimum(Traceable):
    """Each replicate's lowest count of the populations `of`, from the start to the time `by`."""

    of: tuple[str, ...]
    by: float
    minima: Integers

    @property
    def mean(self) -> float:
        """The expected minimum, in individuals."""
        return float(self.minima.mean())

    @property
    def interval(self) -> Interval:
        """Student's 95% interval."""
        low, high = mean_interval(self.minima.astype(float))
        return max(low, 0.0), high

    def __str__(self) -> str:
        (low, high), extinct = self.interval, int((self.minima == 0).sum())
        return (
            f"Expected minimum count of {' + '.join(self.of)} by t={self.by:g}: {self.mean:.5g} "
            f"(95% interval {low:.5g} to {high:.5g})\n"
            f"  none were left at some time in {extinct:,} of {self.replicates:,} replicates\n"
            f"  {self.provenance}"
        )

    def to_frame(self) -> pd.DataFrame:
        """The chance of falling to each count or lower, with pointwise 95% intervals."""
        counts, times_seen = np.unique(self.minima, return_counts=True)
        seen = np.cumsum(times_seen)
        low, high = binomial_bounds(seen, self.replicates)
        return pd.DataFrame(
            {"count": counts, "probability": seen / self.replicates, "low": low, "high": high}
        )

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """That chance against the count, with the expected minimum marked."""
        frame = self.to_frame()
        with figures.drawing(ax) as ax:
            [line] = ax.step(frame["count"], frame["probability"], where="post", label=label)
            band = {"step": "post", "color": line.get_color(), "alpha": 0.25, "lw": 0}
            ax.fill_between(frame["count"], frame["low"], frame["high"], **band)  # type: ignore[arg-type]
            ax.axvline(self.mean, color=line.get_color(), linestyle=":", linewidth=1)
            ax.set(xlabel="count (dotted: the expected minimum)", ylim=(0, 1.02), xlim=(0, None))
            ax.locator_params(axis="x", integer=True)
            ax.set_ylabel(f"chance of falling that low by t={self.by:g}")
        return ax


def expected_minimum(
    model: Declaration,
    of: Group | None = None,
    *,
    replicates: int = 1000,
    workers: int | None = None,
    scheduler: Any = None,
    **settings: Any,
) -> ExpectedMinimum:
    """The mean over replicates of the lowest count of `of`, the start included.

    It is the true lowest, also between the output times. Other settings are those of `simulate`.
    """
    experiment, question = design(model, **settings), ask(model, of, None, 1)
    replicates = whole_number("replicates", replicates, minimum=2, maximum=10**8)
    every = 1 if model.discrete else experiment.until
    watched = replace(experiment, every=every, lowest_of=question.groups[0], reporters={})
    minima = [
        question.smallest_total(batch.counts).min(axis=1)
        if model.discrete
        else batch.readings[:, -1, 0]
        for batch in run(watched, range(replicates), workers, scheduler)
    ]
    found = question.groups[0], experiment.until, np.concatenate(minima).astype(np.int64)
    return ExpectedMinimum(Provenance(experiment, replicates), *found)
