"""A model and its settings as plain arithmetic on numbered variables.

Both exact engines carry out the same plan, operation for operation, which is why they agree to the
last individual. Everything that stays constant during a run is gathered into `constants`, so that
the rest, and with it the compiled kernel, does not depend on parameter values or size.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from abm.arrays import Floats
from abm.declaration.model import Model, candidate_rates
from abm.engines.counting import SIZE, gated, in_counts, without_rounding_error
from abm.engines.job import Job
from abm.engines.rules import Environment
from abm.expressions.bounds import bounds
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import quoted
from abm.expressions.structure import time_thresholds
from abm.expressions.tree import (
    TIME,
    ZERO,
    Expr,
    apply,
    combine,
    fold,
    names_in,
    substitute,
    symbol,
    where,
)

WINDOW_START, WINDOW_END = symbol(("window start",)), symbol(("window end",))
_CLOCK, _LEVEL = symbol(("clock",)), symbol(("level",))
# Past this many processes, a tree of partial sums beats scanning them all.
MOST_PROCESSES_SCANNED = 48


class Alarm(IntEnum):
    """Why a replicate needs attention before its next event."""

    NONE = 0
    FAULT = 1
    RULE = 2
    STOP = 3


class Plan:
    """Variables are the counts, any tallies of events, then those of the environment."""

    def __init__(self, job: Job) -> None:
        model = job.experiment.model
        assert isinstance(model, Model)
        self.job, self.model = job, model
        self.known = {**model.parameters, SIZE.value: job.experiment.size}
        self._hoisted: dict[Expr, Expr] = {}
        counts = {name: symbol(("count", row)) for row, name in enumerate(model.populations)}
        environment = Environment(model, counts)
        tallies = [symbol(("tally", j)) for j in range(len(model.processes) * job.tally)]
        starts = dict(zip(counts.values(), job.experiment.start.tolist(), strict=True))
        starts |= dict.fromkeys(tallies, 0) | environment.variables
        self.recorded = len(starts) if model.report else len(counts) + len(tallies)
        held = [symbol(("held", index)) for index in range(len(environment.rules))]
        starts |= {h: r.held_at_start for h, r in zip(held, environment.rules, strict=True)}
        if held:
            starts[_CLOCK] = 0
        self.variables = [variable.value for variable in starts]
        self.start: Floats = np.array(list(starts.values()), dtype=float)
        rows = {variable: row for row, variable in enumerate(starts)}

        self.changes = [
            [(rows[counts[name]], step) for name, step in process.change.items()]
            + [(rows[tally], 1) for tally in tallies[index : index + 1]]
            for index, process in enumerate(model.processes)
        ]
        self.by_tree = len(model.processes) > MOST_PROCESSES_SCANNED
        self._plan_rates(counts, environment)
        self._plan_rules(counts, environment, held, rows)
        self.read = environment.read
        self._reported = [self.read(quoted(name)) for name in model.report]
        values = evaluate(self._hoisted, self.known)
        names = (constant.value for constant in self._hoisted.values())
        self.constants: dict[Any, float] = dict(zip(names, map(float, values), strict=True))

    def readings(self, recorded: Floats) -> Floats:
        """The model's reported quantities, from variables by (replicate, time, row)."""
        values: dict[Any, Any] = dict(
            zip(self.variables, recorded.transpose(2, 0, 1), strict=False)
        )
        values |= self.known | {TIME.value: self.job.experiment.times}
        readings = np.empty((*recorded.shape[:2], len(self._reported)))
        for column, value in enumerate(evaluate(self._reported, values)):
            readings[..., column] = value
        return readings

    def _plan_rates(self, counts: dict[str, Expr], environment: Environment) -> None:
        def gate(rates: Iterable[Expr]) -> list[Expr]:
            pairs = zip(rates, self.model.processes, strict=True)
            return [gated(rate, process, counts, self.known) for rate, process in pairs]

        declared = substitute(candidate_rates(self.model), environment.parameters)
        rates = in_counts(declared, counts, self.known)
        self.rates = self._hoist(gate(without_rounding_error(rates)))
        self.timed = [j for j, rate in enumerate(rates) if TIME.value in names_in(rate)]
        limits = bounds(gate(rates), WINDOW_START, WINDOW_END) if self.timed else []
        self.floors = self._hoist(limits[j][0] for j in self.timed)
        self.ceilings = self._hoist(limits[j][1] for j in self.timed)

    def _plan_rules(
        self,
        counts: dict[str, Expr],
        environment: Environment,
        held: list[Expr],
        rows: dict[Expr, int],
    ) -> None:
        rules = environment.rules
        self.rule_names = [rule.name for rule in rules]
        table = [(r, how, rows[to]) for r, rule in enumerate(rules) for how, to, _ in rule.effects]
        self.effects = np.array(table, dtype=np.int64).reshape(-1, 3)
        conditions = [rule.condition for rule in rules]
        amounts = [amount for rule in rules for _, _, amount in rule.effects]
        thresholds = [time for rule in rules for time in time_thresholds(rule.condition) or []]
        formulas = substitute([*conditions, *amounts, *thresholds], {TIME: _CLOCK})
        self.formulas = self._hoist(formulas)

        counted = {count.value for count in counts.values()}
        turned = [
            apply("abs", where(condition, 1, 0) - was)
            for condition, was in zip(formulas, held, strict=False)
            if counted.intersection(names_in(condition))
        ]
        alarm = where(combine("add", turned), Alarm.RULE, 0) if turned else ZERO
        if self.job.stop is not None:
            self.known[_LEVEL.value] = self.job.stop.level
            totals = [combine("add", map(counts.__getitem__, g)) for g in self.job.stop.groups]
            alarm = where(apply("lt", combine("min", totals), _LEVEL), Alarm.STOP, alarm)
        [self.alarm] = self._hoist([alarm])

    def _hoist(self, roots: Iterable[Expr]) -> Sequence[Expr]:
        """Replace each largest constant part by a numbered constant."""

        def named(node: Expr, constant: bool) -> Expr:
            if not constant or node.op == "number":
                return node
            return self._hoisted.setdefault(node, symbol(("constant", len(self._hoisted))))

        def visit(node: Expr, args: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
            if node.op == "name":
                return node, node.value in self.known
            if all(constant for _, constant in args):
                return node, True
            return Expr(node.op, tuple(named(*arg) for arg in args)), False

        return [named(*result) for result in fold(roots, visit)]
