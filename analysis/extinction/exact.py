"""`exact_extinction`: the master equation, solved on a truncated state space."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.arrays import Floats, Integers
from abm.declaration.base import Declaration
from abm.declaration.model import Model
from abm.engines.job import Job
from abm.engines.plan import Plan
from abm.errors import InputError, SimulationError, warn
from abm.experiment import Experiment, check_model, design
from abm.provenance import Derived
from analysis.equations.solution import course
from analysis.extinction.elimination import Elimination
from analysis.extinction.plotting import risk_curve
from analysis.extinction.question import Question, ask
from analysis.extinction.states import StateSpace, TooLarge, explore
from analysis.extinction.uniformisation import absorbed
from analysis.groups import Group
from analysis.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRECISION = 1e-8
_ENLARGEMENTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class ExactRisk(Derived):
    """The risk of extinction by the time `by`, from the master equation.

    The true risk lies between `probability` and `probability + truncation_bound`. `mean_time` is
    infinite if extinction is not certain, and NaN if it could not be determined. `quasi_stationary`
    gives the states' probabilities among long survivors, or is None if it could not be found.
    """

    size: float
    question: Question
    by: float
    probability: float
    truncation_bound: float
    mean_time: float
    quasi_stationary: pd.DataFrame | None
    states: int
    _curve: Floats  # time, risk and bound

    @property
    def interval(self) -> Interval:
        """Certain bounds on the risk, up to rounding."""
        return self.probability, min(self.probability + self.truncation_bound, 1.0)

    @property
    def quasi_stationary_mean(self) -> dict[str, float] | None:
        """Each population's mean count among long survivors."""
        if self.quasi_stationary is None:
            return None
        counts, weights = self.quasi_stationary.iloc[:, :-1], self.quasi_stationary.iloc[:, -1]
        return dict(
            zip(
                self.model.populations,
                (weights.to_numpy() @ counts.to_numpy()).tolist(),
                strict=True,
            )
        )

    def __str__(self) -> str:
        mean = f"{self.mean_time:.9g}"
        if math.isnan(self.mean_time):
            mean = "not determined: it may be infinite, or needs more states than the limit"
        elif math.isinf(self.mean_time):
            mean = "infinite, since it may never happen"
        lines = [
            f"Risk of {self.question} by t={self.by:g}: {self.probability:.7g}",
            f"  truncation can add at most {self.truncation_bound:.1g}",
            f"  mean time: {mean}",
        ]
        if (means := self.quasi_stationary_mean) is not None:
            lines.append(
                "  mean count among long survivors: "
                + ", ".join(f"{n} {x:.8g}" for n, x in means.items())
            )
        lines.append(
            f"  {self.model.name}, size {self.size:g}, master equation on {self.states:,} states"
        )
        return "\n".join(lines) + self.question.caveat

    def to_frame(self) -> pd.DataFrame:
        """The risk against time, with its bounds."""
        time, risk, bound = self._curve.T
        return pd.DataFrame(
            {"time": time, "probability": risk, "low": risk, "high": np.minimum(risk + bound, 1)}
        )

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The risk against time."""
        return risk_curve(self.to_frame(), self.question, ax, label)


def exact_extinction(
    model: Declaration,
    of: Group | None = None,
    *,
    any_of: Sequence[Group] | None = None,
    below: float = 1,
    size: float | None = None,
    until: float | None = None,
    every: float | None = None,
) -> ExactRisk:
    """Solve the master equation for the risk by `until`, the mean time and the survivors' state.

    The question is put as in `extinction_risk`. The state space is enlarged until truncation no
    longer matters; one of over 300,000 states is refused.
    """
    _check_covered(model)
    experiment = design(model, size=size, until=until, every=every, seed=0)
    question, plan, times = ask(model, of, any_of, below), Plan(Job(experiment)), experiment.times
    if plan.timed:
        raise InputError(f"the exact method does not cover rates that depend on time{_INSTEAD}")
    settings = model, experiment.size, question, experiment.until
    if question.holds(experiment.start):
        return ExactRisk(
            *settings, 1.0, 0.0, 0.0, None, 0, np.c_[times, np.ones_like(times), 0 * times]
        )
    tops = _first_box(experiment)
    space = explore(plan, question, tops)
    for attempt in range(_ENLARGEMENTS):
        curve = absorbed(space, times)
        risk, escapes = curve[-1, 0], curve[-1, 1:]
        if escapes.sum() <= _PRECISION * risk or attempt == _ENLARGEMENTS - 1:
            break
        try:
            space = explore(plan, question, larger := _enlarged(tops, escapes))
        except TooLarge:
            break
        tops = larger
    if escapes.sum() > 1e-3 * risk:
        warn(
            f"the state space is too small for a sharp answer: truncation may add {escapes.sum():.2g}"
        )
    mean_time, survivors = _long_run(plan, question, tops, space)
    table = np.c_[times, curve[:, 0], curve[:, 1:].sum(axis=1)]
    return ExactRisk(
        *settings, float(risk), float(escapes.sum()), mean_time, survivors, len(space.states), table
    )


_INSTEAD = "; use replicates (--method monte-carlo)"


def _check_covered(model: Declaration) -> None:
    check_model(model)
    if not isinstance(model, Model):
        raise InputError(f"the exact method does not cover lattices{_INSTEAD}")
    if model.individuals_differ:
        raise InputError(f"the exact method does not cover individuals that differ{_INSTEAD}")
    if model.noise or model.interventions:
        raise InputError(
            f"the exact method does not cover noise or interventions{_INSTEAD} or --method rare"
        )


def _first_box(experiment: Experiment) -> Integers:
    times = np.linspace(0, min(experiment.until, 10 * experiment.model.until), 201)
    try:
        highest = (
            course(experiment.model, experiment.start / experiment.size, times).max(axis=0)
            * experiment.size
        )
    except SimulationError:
        highest = np.full(len(experiment.start), 1e15)
    return np.minimum(highest + 12 * np.sqrt(highest) + 12, 1e15).astype(np.int64)


def _enlarged(tops: Integers, escapes: Floats) -> Integers:
    return np.where(escapes >= 0.01 * escapes.max(), tops * 7 // 5, tops)


def _long_run(
    plan: Plan, question: Question, tops: Integers, space: StateSpace
) -> tuple[float, pd.DataFrame | None]:
    """The mean time and the quasi-stationary distribution, once the box's edge no longer matters."""
    try:
        for _ in range(_ENLARGEMENTS):
            solver, start = Elimination(space), np.eye(1, len(space.states))[0]
            if solver.endless and not _can_escape(space):
                return math.inf, None
            escapes = space.leaving.sum(axis=0)
            if not solver.endless:
                time = solver.occupancy(start)
                # What share of all events was dropped at the edge.
                escapes = time @ space.leaving / (time @ (space.moves.sum(axis=1) + space.dying))
                if escapes.sum() < 0.01 * _PRECISION:
                    shares = solver.quasi_stationary(start)
                    table = pd.DataFrame(space.states, columns=plan.model.populations)
                    table.insert(table.shape[1], "probability", shares, allow_duplicates=True)
                    ordered = table.iloc[np.lexsort(space.states.T[::-1])].reset_index(drop=True)
                    return float(time.sum()), None if shares is None else ordered
            space = explore(plan, question, tops := _enlarged(tops, escapes))
    except TooLarge:
        pass
    return math.nan, None


def _can_escape(space: StateSpace) -> bool:
    """Whether every state leads to extinction or to the edge, so that only the box traps any."""
    hopeful = (space.dying > 0) | np.asarray(space.leaving.any(axis=1))
    while (more := hopeful | (space.moves @ (hopeful * 1.0) > 0)).sum() > hopeful.sum():
        hopeful = more
    return bool(hopeful.all())
