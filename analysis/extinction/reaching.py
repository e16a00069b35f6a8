"""`chance_of_reaching`: whether a population gets to a goal before it dies out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration, InputError
from abm.inner import Provenance, Traceable, design, run
from abm.inner.basics import Flags, Floats, warn, whole_number
from analysis import figures, wording
from analysis.extinction.question import Question, ask
from analysis.groups import Group
from analysis.intervals import Interval, binomial_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ChanceOfReaching(Traceable):
    """The chance of reaching `goal` individuals by the time `by`, without dying out first.

    `times` holds when each replicate did one or the other, or infinity, and `reached` which it was.
    """

    question: Question
    goal: int
    by: float
    times: Floats
    reached: Flags

    @property
    def probability(self) -> float:
        """The share of replicates that reached the goal."""
        return float(self.reached.mean())

    @property
    def interval(self) -> Interval:
        """The exact binomial 95% interval."""
        return binomial_interval(int(self.reached.sum()), self.replicates)

    @property
    def undecided(self) -> float:
        """The share that had done neither by the end. Given longer, the chance may rise by this."""
        return float(np.isinf(self.times).mean())

    def __str__(self) -> str:
        (low, high), who = self.interval, " + ".join(self.question.groups[0])
        ending = (
            "dying out" if self.question.below == 1 else f"falling below {self.question.below:,}"
        )
        lines = [
            f"Chance of {who} reaching {self.goal:,} before {ending}, by t={self.by:g}: "
            f"{self.probability:.4g} (95% interval {low:.4g} to {high:.4g})",
            f"  undecided at the end: {wording.percent(self.undecided)} of the replicates",
        ]
        if self.reached.any():
            lines.append(
                f"  median time of those that got there: {np.median(self.times[self.reached]):.4g}"
            )
        return "\n".join([*lines, f"  {self.provenance}"])

    def to_frame(self) -> pd.DataFrame:
        """The shares that have reached the goal, and that have died out first, against time."""
        grid = np.linspace(0, self.by, 201)
        reached, lost = (
            np.searchsorted(np.sort(self.times[which]), grid, side="right") / self.replicates
            for which in (self.reached, ~self.reached)
        )
        return pd.DataFrame({"time": grid, "reached": reached, "lost": lost})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Both shares against time."""
        frame = self.to_frame()
        with figures.drawing(ax) as ax:
            ax.step(frame["time"], frame["reached"], where="post", label=f"reached {self.goal:,}")
            ax.step(
                frame["time"],
                frame["lost"],
                "--",
                where="post",
                color=figures.colour(2),
                label="lost first",
            )
            ax.set(xlabel="time", ylabel="share of replicates", xlim=(0, self.by), ylim=(0, 1.02))
            figures.legend_beside(ax)
        return ax


def chance_of_reaching(
    model: Declaration,
    goal: int,
    of: Group | None = None,
    *,
    below: float = 1,
    replicates: int = 4000,
    workers: int | None = None,
    scheduler: Any = None,
    **settings: Any,
) -> ChanceOfReaching:
    """The chance that `of` reaches `goal` individuals before it falls to fewer than `below`.

    Each replicate stops at one or the other, or at `until`. Other settings are those of `simulate`.
    """
    experiment, question = design(model, **settings), ask(model, of, None, below)
    if model.discrete or experiment.engine == "leap":
        lacking = "lattices" if model.discrete else "the leap engine"
        raise InputError(f"the chance of reaching a goal does not cover {lacking}")
    goal = whole_number("the goal, in individuals,", goal, minimum=question.below + 1)
    replicates = whole_number("replicates", replicates, minimum=1, maximum=10**9)
    if question.smallest_total(experiment.start) >= goal:
        warn(
            f"the start already has {goal:,} individuals or more. The goal is a count, not a density."
        )
    watched = replace(experiment, every=experiment.until, stop=question.stop._replace(goal=goal))
    times, reached = [], []
    for batch in run(watched, range(replicates), workers, scheduler):
        times.append(batch.stopped_at)
        reached.append(question.smallest_total(batch.counts[:, -1]) >= goal)
    settled = question, goal, experiment.until, np.concatenate(times), np.concatenate(reached)
    result = ChanceOfReaching(Provenance(experiment, replicates), *settled)
    if result.undecided > (result.interval[1] - result.interval[0]) / 2:
        warn(
            f"{wording.percent(result.undecided)} of the replicates had neither reached {goal:,} nor "
            f"died out by t={experiment.until:g}. For the chance of ever doing so, raise `until`."
        )
    return result
