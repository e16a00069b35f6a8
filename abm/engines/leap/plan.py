"""The formulas that tell how far a leap may go without passing over something."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from abm.basics.arrays import Integers
from abm.declaration.influence import candidate_rates
from abm.engines.leap import work
from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.engines.plan.rates import in_counts
from abm.engines.plan.rules import Environment
from abm.experiment import Experiment
from abm.expressions.bounds import Interval, bounds_within
from abm.expressions.derivatives import differentiate
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    combine,
    fold,
    names_in,
    substitute,
    symbol,
    walk,
    where,
)

# A rate is gentle if 1% more of every population changes it by at most this many percent, as with
# mass action and Holling's type II. The limit on turnover then keeps it steady. Others are steep.
_GENTLE = 3
_CONDITION = symbol(("condition",))


class LeapPlan(Plan):
    """`limits` are formulas over a box of states and a window of time.

    The counts are the box's lowest corner, and `highest` its opposite. First comes whether a switch
    may turn in there; then, for each process, its rate's floor and ceiling, and how much its slope
    in time may vary.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.highest = [symbol(("highest", name)) for name in experiment.model.populations]
        super().__init__(experiment)

    def _plan_rates(self, counts: dict[str, Expr], environment: Environment) -> None:
        super()._plan_rates(counts, environment)
        self._counts = list(counts.values())
        declared = substitute(candidate_rates(self.model), environment.meanings)
        rates = in_counts(declared, counts, self.known)
        self._steep = [not order <= _GENTLE for order in self._orders(rates)]
        self._steep_rates = [rate for rate, steep in zip(rates, self._steep, strict=True) if steep]
        [self.stiffness] = self._hoist([self._stiffness()])

    def _plan_rules(
        self,
        counts: dict[str, Expr],
        environment: Environment,
        rows: dict[Expr, int],
    ) -> None:
        super()._plan_rules(counts, environment, rows)
        conditions = [
            where(c, 1, 0) for c in self.formulas[: len(environment.rules)] if self._rows_in(c)
        ]
        self.watches = bool(conditions or self._steep_rates)
        watched = walk([*conditions, *self._steep_rates])
        switches = [node for node in watched if node.op in (*COMPARISONS, "floor")]
        switches += [node.args[0] for node in watched if node.op == "where"]
        self._in_switches = self._rows_in(*switches)
        self.limits = self._hoist(self._limits(conditions))

    def roles(self) -> Integers:
        """For each process, the flags and steps that `work` describes."""
        groups, steep = self.groups(), self._rows_in(*self._steep_rates)
        table = np.zeros((len(self.rates), work.FLAGS + len(groups)), dtype=np.int64)
        table[self.timed, work.IS_TIMED] = 1
        table[:, work.IS_STEEP] = self._steep
        for process, changes in enumerate(self.changes):
            for row, step in changes:
                table[process, work.MOVES_SWITCH] |= row in self._in_switches
                table[process, work.MOVES_STEEP] |= row in steep
                if row < len(self._counts):
                    table[process, work.FLAGS :] += step * groups[:, row]
        return table

    def groups(self) -> Integers:
        """By group and population, who counts towards a total whose decline stops a replicate."""
        groups = () if self.experiment.stop is None else self.experiment.stop.groups
        members = [[list(group).count(name) for name in self.model.populations] for group in groups]
        return np.array(members, dtype=np.int64).reshape(len(groups), len(self._counts))

    def _rows_in(self, *roots: Expr) -> set[int]:
        names = set(names_in(*roots))
        return {row for row, count in enumerate(self._counts) if count.value in names}

    def _orders(self, rates: Sequence[Expr]) -> list[float]:
        """For each rate, a bound on its elasticity to the counts; infinite if none is plain."""

        class Part(NamedTuple):
            order: float
            positive: bool

        def visit(node: Expr, args: list[Part]) -> Part:
            if node in self._counts:
                return Part(1, True)
            if not any(arg.order for arg in args):
                constant = self.known.keys() >= set(names_in(node))
                return Part(0, constant and bool(evaluate([node], self.known)[0] >= 0))
            positive = all(arg.positive for arg in args)
            if node.op in ("mul", "div", "sqrt"):
                return Part(sum(arg.order for arg in args), positive)
            if node.op == "add" and positive:
                return Part(max(arg.order for arg in args), True)
            return Part(math.inf, False)

        return [part.order for part in fold(rates, visit)]

    def _stiffness(self) -> Expr:
        """How fast steep rates pull a leaping population back, or pass on a change in others."""
        steep = [process for process, is_steep in enumerate(self._steep) if is_steep]
        pulls: dict[int, list[Expr]] = {}
        for column in sorted(self._rows_in(*self._steep_rates)):
            count = self._counts[column]
            jacobian: dict[int, Expr] = {}
            slopes = differentiate([self.exact_rates[process] for process in steep], count.value)
            for process, slope in zip(steep, slopes, strict=True):
                for row, step in self.changes[process]:
                    if slope is not ZERO and row < len(self._counts):
                        jacobian[row] = jacobian.get(row, ZERO) + slope * step
            for row, entry in jacobian.items():
                # What is passed on spoils a variance only at second order, so it weighs less.
                weight = ONE if row == column else count / self._counts[row] / 4
                pull = apply("abs", entry) * weight
                leaping = apply("le", work.NEAR_ZERO, apply("min", count, self._counts[row]))
                counted = leaping * apply("lt", pull, math.inf)
                pulls.setdefault(row, []).append(where(counted, pull, 0))
        return combine("max", (combine("add", terms) for terms in pulls.values()))

    def _limits(self, conditions: Sequence[Expr]) -> list[Expr]:
        box = {low: (low, high) for low, high in zip(self._counts, self.highest, strict=True)}
        window = {TIME: (WINDOW_START, WINDOW_END)}
        bounded = [
            rate if self._steep[process] or process in self.timed else ZERO
            for process, rate in enumerate(self.exact_rates)
        ]
        ranges = _ranges([*bounded, *conditions], box | window)
        slopes = differentiate(bounded, TIME.value)
        slope_ranges = _ranges(slopes, window)
        turning = _may_turn(conditions, ranges)
        limits = []
        for rate, slope, turns in zip(bounded, slopes, _may_turn(bounded, ranges), strict=True):
            (floor, ceiling), (least, most) = ranges[rate], slope_ranges[slope]
            limits += [floor, ceiling, most - least]
            turning.append(ZERO if turns is ZERO else where(ceiling, turns, 0))
        return [combine("add", turning), *limits]


def _ranges(roots: Sequence[Expr], given: Mapping[Expr, Interval]) -> dict[Expr, Interval]:
    """Bounds on every node, while the `given` names stay within theirs."""
    nodes = walk(roots)
    return dict(zip(nodes, bounds_within(nodes, given), strict=True))


class _Motion(IntEnum):
    FIXED = 0
    IN_STEPS = 1
    SMOOTH = 2


def _may_turn(roots: Sequence[Expr], ranges: Mapping[Expr, Interval]) -> list[Expr]:
    """For each root, a formula that is zero if the root cannot jump within the `ranges`."""

    def varies(interval: Interval) -> Expr:
        return ZERO if interval[0] is interval[1] else ONE - apply("eq", *interval)

    def visit(node: Expr, args: list[tuple[_Motion, Expr]]) -> tuple[_Motion, Expr]:
        if ranges[node][0] is ranges[node][1]:
            return _Motion.FIXED, ZERO
        motions, turns = [arg[0] for arg in args], [arg[1] for arg in args]
        deciding = motions[1:] if node.op == "where" else motions
        if node.op in (*COMPARISONS, "floor") or (args and _Motion.SMOOTH not in deciding):
            return _Motion.IN_STEPS, varies(ranges[node])
        if node.op == "where":
            [truth] = bounds_within([where(_CONDITION, 1, 0)], {_CONDITION: ranges[node.args[0]]})
            chosen = ZERO if turns[1] is turns[2] is ZERO else where(truth[0], *turns[1:])
            return _Motion.SMOOTH, varies(truth) + chosen
        return _Motion.SMOOTH, combine("add", turns)

    return [turns for _, turns in fold(roots, visit)]
