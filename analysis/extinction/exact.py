"""`exact_extinction`: the master equation, solved on a truncated state space."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Declaration, InputError, SimulationError
from abm.inner import (
    COUNTABLE,
    Derived,
    Feature,
    Plan,
    check_model,
    design,
    limits,
    mention_slips,
    of_processes,
    uncovered,
    with_litters,
)
from abm.inner.basics import Floats, warn
from abm.inner.formulas import TIME, names_in
from analysis.equations.schedules import pulses_until, reads_the_clock
from analysis.extinction.chain import Chain
from analysis.extinction.effort import Effort
from analysis.extinction.escaping import Escaping
from analysis.extinction.horizon import NEGLIGIBLE, bounded_risk
from analysis.extinction.life_cycles.branching import branching_risk, is_branching
from analysis.extinction.long_run import LARGEST_LOG, LongRun, long_run
from analysis.extinction.plotting import risk_curve
from analysis.extinction.question import Question, ask
from analysis.extinction.states import Explorer
from analysis.groups import Group
from analysis.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Bounds that agree to this share are reported as one number.
_AGREEMENT = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class ExactRisk(Derived):
    """The risk of extinction by the time `by`, from the master equation.

    The true risk lies between `probability` and `probability + truncation_bound`. `mean_time` is
    exact, infinite, or NaN if only `mean_time_bounds` are known. `quasi_stationary` gives the
    states' probabilities among long survivors, or is None if it could not be found.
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
    _long_run: LongRun = field(default_factory=LongRun)
    _method: str = ""

    @property
    def mean_time_status(self) -> str:
        """One of "exact", "infinite" and "bounded"."""
        if math.isnan(self.mean_time):
            return "bounded"
        return "infinite" if math.isinf(self.mean_time) else "exact"

    @property
    def mean_time_bounds(self) -> Interval:
        """Certain bounds on the mean time. The upper one is infinite if none is known."""
        if self._long_run.is_endless:
            return math.inf, math.inf
        low, high = self._long_run.log_time
        return (
            math.exp(low) if low < LARGEST_LOG else sys.float_info.max,
            math.exp(high) if high < LARGEST_LOG else math.inf,
        )

    @property
    def eventual_risk_bounds(self) -> Interval:
        """Certain bounds on the chance that it ever happens."""
        low, high = self._long_run.ever
        return min(max(low, self.probability), high), high

    @property
    def interval(self) -> Interval:
        """Certain bounds on the risk, up to rounding."""
        return self.probability, min(self.probability + self.truncation_bound, 1.0)

    @property
    def quasi_stationary_mean(self) -> dict[str, float] | None:
        """Each population's mean count among long survivors; NaN for one that was left out."""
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
        risk = _between(*self.interval)
        if self.interval[1] <= NEGLIGIBLE and self.eventual_risk_bounds[1] > 0:
            risk = f"below {NEGLIGIBLE:g}"
        lines = [
            f"Risk of {self.question} by t={self.by:g}: {risk}",
            f"  truncation can add at most {_rounded(self.truncation_bound, 1, ROUND_CEILING)}",
            f"  mean time: {self._mean_time_in_words()}",
        ]
        if self._long_run.ever[0] < 1:
            lines.append(f"  chance that it ever happens: {_between(*self.eventual_risk_bounds)}")
        if (means := self.quasi_stationary_mean) is not None:
            counts = (
                f"{n} {'not followed' if math.isnan(x) else f'{x:.8g}'}" for n, x in means.items()
            )
            lines.append("  mean count among long survivors: " + ", ".join(counts))
        elif self.mean_time and not self._long_run.is_endless:
            lines.append(
                "  long survivors: not determined; `quasi_stationary` estimates them from runs"
            )
        method = self._method or f"master equation on {self.states:,} states"
        lines.append(f"  {self.model.name}, size {self.size:g}, {method}")
        return "\n".join(lines) + self.question.caveat

    def _mean_time_in_words(self) -> str:
        if math.isfinite(self.mean_time):
            return f"{self.mean_time:.9g}"
        if self._long_run.is_endless:
            if self._long_run.is_certain:
                return "infinite, although it is certain to happen"
            if self.eventual_risk_bounds[1] < 1 - _AGREEMENT:
                return "infinite, since it may never happen"
            return "infinite, since a few runs last for ever or exceedingly long"
        low, high = self._long_run.log_time
        if low == -math.inf:
            return "not determined within the limit of work; try a smaller size"
        if high - low <= _AGREEMENT:
            return f"{_power(low, ROUND_HALF_EVEN)}, which is too large to be stored as a number"
        if high < math.inf:
            return f"between {_power(low, ROUND_FLOOR)} and {_power(high, ROUND_CEILING)}"
        return (
            f"at least {_power(low, ROUND_FLOOR)}, and perhaps far longer: "
            f"no upper bound was found{' for the time spent at higher counts' * (not self._method)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """The risk against time, with its bounds."""
        time, risk, bound = self._curve.T
        return pd.DataFrame(
            {"time": time, "probability": risk, "low": risk, "high": np.minimum(risk + bound, 1)}
        )

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The risk against time."""
        return risk_curve(self.to_frame(), self.question, ax, label)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{float(Context(digits, rounding).create_decimal(repr(float(value)))):.{digits}g}"


def _between(low: float, high: float) -> str:
    if high - low <= _AGREEMENT * low:
        return f"{low:.7g}"
    return f"between {_rounded(low, 7, ROUND_FLOOR)} and {_rounded(high, 7, ROUND_CEILING)}"


def _power(logarithm: float, rounding: str) -> str:
    """The number with this logarithm, even if no float can hold it."""
    if logarithm < LARGEST_LOG - 1:
        return _rounded(math.exp(logarithm), 7, rounding)
    exponent, rest = divmod(logarithm / math.log(10), 1)
    return f"{_rounded(10**rest, 3, rounding)}e+{exponent:.0f}"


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
    longer matters. Past 300,000 states or about a minute's work, the result is bounds or an error.
    With pulses or litters the limit is 4,000 states, unless individuals do not affect each other.
    """
    check_model(model)
    if model.patches is not None:
        mention_slips(model)
        groups = ask(model, of, any_of, below, local=True).groups
        any_of = [
            [one for name in group for one in _in_each_patch(model, name)] for group in groups
        ]
        model, of = of_processes(model).written_out(), None
    _check_covered(model)
    experiment = design(model, size=size, until=until, every=every, seed=0, engine="compiled")
    question, plan, times = ask(model, of, any_of, below), Plan(experiment), experiment.times
    litters = [limit.value for p in with_litters(model) for limit in limits(model, p)]
    branching = bool(model.pulses or litters) and not plan.timed and is_branching(question)
    if plan.timed or TIME.value in names_in(*litters) or (reads_the_clock(model) and not branching):
        raise InputError(f"the exact method does not cover rates that depend on time{_INSTEAD}")
    settings = model, experiment.size, question, experiment.until
    if question.holds(experiment.start) and not pulses_until(model, 0):
        table = np.c_[times, np.ones_like(times), 0 * times]
        at_once = LongRun((-math.inf, -math.inf), (1.0, 1.0), is_certain=True)
        return ExactRisk(*settings, 1.0, 0.0, 0.0, None, 0, table, at_once)
    if model.pulses or litters:
        return _of_life_cycle(plan, question, branching)
    chain = Chain(plan, question)
    explorer, escaping = Explorer(chain), Escaping(chain)
    curve = bounded_risk(explorer, escaping, times)
    risk, bound = float(curve.risk[-1]), float(curve.bound[-1])
    if bound > 1e-3 * risk + NEGLIGIBLE:
        warn(f"the state space is too small for a sharp answer: truncation may add {bound:.2g}")
    fate = long_run(explorer, escaping, Effort(20))
    if not fate.is_sharp:
        try:
            explorer.check_rates()
        except SimulationError as error:
            warn(f"the mean time is in doubt: {error}")
    states = max(curve.states, fate.states)
    table = np.c_[times, curve.risk, curve.bound]
    survivors = _survivors(chain, fate)
    fate = replace(fate, survivors=None)
    return ExactRisk(*settings, risk, bound, _mean_time(fate), survivors, states, table, fate)


def _of_life_cycle(plan: Plan, question: Question, branching: bool) -> ExactRisk:
    # Only now, since it imports Numba and scipy.stats.
    from analysis.extinction.life_cycles.matrices import influential, risk_in_a_box

    experiment, survivors = plan.experiment, None
    risk, bound, fate, method = (
        branching_risk(experiment, question) if branching else risk_in_a_box(plan, question)
    )
    if bound[-1] > 1e-3 * risk[-1] + 1e-100:
        warn(f"the state space is too small for a sharp answer: truncation may add {bound[-1]:.2g}")
    if fate.survivors is not None:
        states, shares = fate.survivors
        counts = dict(zip(influential(plan, question), states.T, strict=True))
        names = enumerate(plan.model.populations)
        survivors = pd.DataFrame({name: counts.get(column, np.nan) for column, name in names})
        survivors.insert(survivors.shape[1], "probability", shares, allow_duplicates=True)
    settings = plan.model, experiment.size, question, experiment.until
    numbers = float(risk[-1]), float(bound[-1]), _mean_time(fate)
    table, fate = np.c_[experiment.times, risk, bound], replace(fate, survivors=None)
    return ExactRisk(*settings, *numbers, survivors, fate.states, table, fate, method)


def _mean_time(fate: LongRun) -> float:
    if fate.is_endless:
        return math.inf
    low, high = fate.log_time
    if high == -math.inf:
        return 0.0
    return math.exp(low) if high - low <= _AGREEMENT and high < LARGEST_LOG else math.nan


def _survivors(chain: Chain, fate: LongRun) -> pd.DataFrame | None:
    """Populations that were left out are brought back in here, where that takes little work."""
    if fate.survivors is None:
        return None
    states, shares = fate.survivors
    table = pd.DataFrame(chain.completed(states))
    unknown = table.isna().any().to_numpy()
    # One that only collects has no distribution to settle to.
    if unknown.any() and (chain.plan.model.stoichiometry[:, unknown] < 0).any(axis=0).all():
        whole = Chain(chain.plan, chain.question, whole=True)
        with suppress(SimulationError):
            joint = long_run(Explorer(whole), Escaping(whole), Effort(5)).survivors
            if joint is not None:
                table, shares = pd.DataFrame(whole.completed(joint[0])), joint[1]
    order = np.lexsort(table.to_numpy().T[::-1])
    table.insert(table.shape[1], "probability", shares, allow_duplicates=True)
    return table.iloc[order].reset_index(drop=True)


_INSTEAD = "; use replicates (--method monte-carlo)"


def _in_each_patch(model: Declaration, name: str) -> list[str]:
    return (
        [f"{name}[{patch}]" for patch in model.patch_names] if name in model.populations else [name]
    )


def _check_covered(model: Declaration) -> None:
    if feature := uncovered(model, Feature.PULSES, Feature.LITTERS):
        rare = " or --method rare" * (uncovered(model, *COUNTABLE) is None)
        raise InputError(f"the exact method does not cover {feature}{_INSTEAD}{rare}")
