"""The part of a model that can affect a question: some populations, and what changes them."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from abm import SimulationError
from abm.inner import MAX_COUNT, Plan, cause, idle_without
from abm.inner.basics import Flags, Floats, Integers, Numbers
from abm.inner.formulas import Expr, evaluate, names_in, python_function
from analysis.extinction.question import Question


class Chain:
    """A state lists the counts of the `kept` populations. With `whole`, all are kept."""

    def __init__(self, plan: Plan, question: Question, whole: bool = False) -> None:
        self.plan, self.question, model = plan, question, plan.model
        present = [name for name, n in zip(model.populations, plan.start, strict=True) if n]
        absent = set(model.populations) - model.attainable(present)
        self._steps = model.stoichiometry * ~np.array(idle_without(model, absent), bool)[:, None]
        self.kept = list(range(len(model.populations))) if whole else self._influential()
        self._processes = np.flatnonzero(self._steps[:, self.kept].any(axis=1)).tolist()
        self.names = [model.populations[column] for column in self.kept]
        self.variables = [plan.variables[column] for column in self.kept]
        self.changes: Integers = self._steps[self._processes][:, self.kept]
        self.start: Integers = plan.start[self.kept].astype(np.int64)
        self.groups: Integers = np.array(
            [[group.count(column) for column in self.kept] for group in question.columns]
        )
        self._rates = [plan.rates[process] for process in self._processes]
        self.rates_at = python_function(self._rates, self.variables, plan.constants)

    def _influential(self) -> list[int]:
        kept = {column for group in self.question.columns for column in group}
        while True:
            acting = np.flatnonzero(self._steps[:, sorted(kept)].any(axis=1))
            read = set(names_in(*(self.plan.rates[process] for process in acting.tolist())))
            more = {column for column, name in enumerate(self.plan.variables) if name in read}
            if more <= kept:
                return sorted(kept)
            kept |= more

    def extinct(self, states: Numbers) -> Flags:
        return np.asarray((states @ self.groups.T < self.question.below).any(axis=-1))

    def rates(self, states: Numbers) -> Floats:
        """By state and process."""
        values = dict(zip(self.variables, states.T.astype(float), strict=True))
        rates = np.empty((len(states), len(self._rates)))
        for column, rate in enumerate(evaluate(self._rates, values | self.plan.constants)):
            rates[:, column] = rate
        return rates

    @cached_property
    def formulas(self) -> list[Expr]:
        """The rates in terms of `plan.known`, without the engines' guards against rounding."""
        return [self.plan.exact_rates[process] for process in self._processes]

    @cached_property
    def limits(self) -> Floats:
        """The highest counts that the events allow, whatever their rates."""
        limits = np.where((self.changes > 0).any(axis=0), MAX_COUNT, self.start).astype(float)
        for column in np.flatnonzero(limits > self.start) if len(limits) > 1 else ():
            best = linprog(-self.changes[:, column], A_ub=-self.changes.T, b_ub=self.start)
            if best.status == 0:
                limits[column] = np.floor((self.start[column] - best.fun) * (1 + 1e-9))
        return limits

    def conceivable(self, states: Integers) -> Flags:
        """Which states keep the conserved totals, and differ from the start by whole steps."""
        moved = states - self.start
        strides = np.maximum(np.gcd.reduce(self.changes, axis=0), 1)
        imbalance = np.abs(moved @ null_space(self.changes)).sum(axis=1)
        balanced = imbalance <= 1e-9 * np.abs(moved).sum(axis=1)
        return np.asarray(balanced & (moved % strides == 0).all(axis=1))

    def lost_for_good(self, present: Flags) -> Flags:
        """Which populations can never come back, when only those `present` are there."""
        model = self.plan.model
        missing = {name for name, there in zip(self.names, present, strict=True) if not there}
        attainable = model.attainable(set(model.populations) - missing)
        return np.array([name not in attainable for name in self.names])

    def completed(self, states: Integers) -> dict[str, Numbers]:
        """Every population's counts. Those left out are NaN, unless a conserved total gives them."""
        counts: dict[str, Numbers] = {}
        kept = self._steps[:, self.kept]
        for column, name in enumerate(self.plan.model.populations):
            shares = np.linalg.lstsq(kept, self._steps[:, column])[0]
            if np.allclose(kept @ shares, self._steps[:, column]):
                values = self.plan.start[column] + (states - self.start) @ shares
                counts[name] = np.rint(values).astype(np.int64)
            else:
                counts[name] = np.full(len(states), np.nan)
        return counts

    def impossible_rate(self, state: tuple[int, ...]) -> SimulationError:
        values = self.plan.start.copy()
        values[self.kept] = state
        problem, advice = cause(self.plan, values)
        counts = ", ".join(f"{name}={n}" for name, n in zip(self.names, state, strict=True))
        return SimulationError(f"{problem} with counts {counts}, which can be reached. {advice}")
