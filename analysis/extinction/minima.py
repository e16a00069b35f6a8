"""`expected_minimum`: how low a population gets, which tells options apart even where none dies out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration, Intervention
from abm.inner import Experiment, Provenance, Traceable, changed, design, of_processes, run
from abm.inner.basics import Integers, whole_number
from abm.inner.formulas import quoted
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
    watched = (
        replace(experiment, every=1)
        if model.discrete
        else _noting_lows(experiment, question.groups[0])
    )
    minima = [
        question.smallest_total(batch.counts).min(axis=1)
        if model.discrete
        else batch.readings[:, -1, 0]
        for batch in run(watched, range(replicates), workers, scheduler)
    ]
    found = question.groups[0], experiment.until, np.concatenate(minima).astype(np.int64)
    return ExpectedMinimum(Provenance(experiment, replicates), *found)


def _noting_lows(experiment: Experiment, group: tuple[str, ...]) -> Experiment:
    """The model notes each new low itself. Two rules take turns, so that none is ever missed."""
    model = of_processes(experiment.model)
    taken = [*model.parameters, *model.populations, *model.definitions]
    taken += [cause.name for cause in (*model.processes, *model.pulses, *model.interventions)]  # type: ignore[attr-defined]
    lowest, turn = (
        next(x for n in range(99) if (x := stem + "_" * n) not in taken)
        for stem in ("lowest", "turn")
    )
    total = f"floor(({' + '.join(map(quoted, group))}) * {experiment.size!r} + 0.5)"
    rules = [
        Intervention(
            name,
            when=f"{total} < {lowest} and {turn} == {mine}",
            set={lowest: total, turn: 1 - mine},
        )
        for mine, name in enumerate((lowest, turn))
    ]
    noting = model.with_environment(*rules, parameters={lowest: 1e18, turn: 0})
    return replace(
        experiment, model=changed(noting, report=(lowest,)), every=experiment.until, reporters={}
    )
