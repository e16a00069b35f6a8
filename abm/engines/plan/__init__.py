"""A model and its settings as plain arithmetic on numbered variables.

Both exact engines carry out the same plan, operation for operation, which is why they agree to the
last individual. Everything that stays constant during a run is gathered into `constants`, so that
the rest, and with it the compiled kernel, does not depend on parameter values or size.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.influence import candidate_rates
from abm.declaration.model import of_processes
from abm.engines.plan.rates import SIZE, gated, in_counts, without_rounding_error
from abm.engines.plan.rules import Environment, held, wakes_of
from abm.errors import InputError
from abm.experiment import Experiment
from abm.expressions.bounds import bounds
from abm.expressions.evaluation import evaluate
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
_CLOCK, _LEVEL, _GOAL = symbol(("clock",)), symbol(("level",)), symbol(("goal",))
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

    def __init__(self, experiment: Experiment) -> None:
        model = of_processes(experiment.model)
        self.experiment, self.model = experiment, model
        self.known = {**model.parameters, SIZE.value: experiment.size}
        self._hoisted: dict[Expr, Expr] = {}
        self._varied: dict[int, Expr] = {}
        counts = {name: symbol(("count", row)) for row, name in enumerate(model.populations)}
        environment = self._new_environment(counts)
        self.known |= environment.known
        self.data: Floats = np.array([*environment.data, 0.0])
        tallies = [symbol(("tally", j)) for j in range(len(model.processes) * experiment.tally)]
        starts = dict(zip(counts.values(), experiment.start.tolist(), strict=True))
        starts |= dict.fromkeys(tallies, 0) | environment.starts
        reports = environment.reports or experiment.lowest_of
        self.recorded = len(starts) if reports else len(counts) + len(tallies)
        starts |= {held(index): rule.held_at_start for index, rule in enumerate(environment.rules)}
        if environment.rules:
            starts[_CLOCK] = 0
        self.variables = [variable.value for variable in starts]
        self.start: Floats = np.array(list(starts.values()), dtype=float)
        rows = {variable: row for row, variable in enumerate(starts)}

        _, applied, tilts, ratios = environment.tilting
        self.tilting = [rows[x] for x in (applied, *tilts, *ratios)] if tilts else []
        self.pending = {name: rows[variable] for name, variable in environment.pending.items()}
        self._plan_changes([rows[count] for count in counts.values()], [rows[x] for x in tallies])
        self.by_tree = len(model.processes) > MOST_PROCESSES_SCANNED
        self._plan_rates(counts, environment)
        self._plan_rules(counts, environment, rows)
        self.read = environment.read
        self._settable = {name: x.value for name, x in environment.settable.items()}
        self._reported = environment.reports
        if environment.lowest is not None:
            self._reported = [environment.lowest]
        values = evaluate(self._hoisted, self.known)
        names = (constant.value for constant in self._hoisted.values())
        self.constants: dict[Any, float] = dict(zip(names, map(float, values), strict=True))

    def vary(self, parameters: Collection[str]) -> None:
        """Turn the constants that depend on these into variables, so that each state has its own."""
        if drawn := [n for years in self.model.years for n in years.sd] * bool(parameters):
            raise InputError(f"states cannot have their own parameters while {drawn[0]} is drawn")
        self._make_variables(parameters)

    def _make_variables(self, parameters: Collection[Any]) -> None:
        varied = [node for node in self._hoisted if set(parameters).intersection(names_in(node))]
        names = [self._hoisted[node].value for node in varied]
        at = len(self.variables) - len(self.rule_names) - bool(self.rule_names)
        self.variables[at:at] = names
        self.start = np.insert(self.start, at, [self.constants.pop(name) for name in names])
        self._varied = dict(enumerate(varied, at))

    def give(self, states: Floats, parameters: Mapping[str, Floats], *, at_start: bool) -> None:
        """Write each state's own parameters into it. Those that interventions set only start so."""
        values = evaluate(self._varied.values(), {**self.known, **parameters})
        for row, value in zip(self._varied, values, strict=True):
            states[:, row] = value
        for name in parameters.keys() & self._settable.keys() if at_start else ():
            states[:, self.variables.index(self._settable[name])] = parameters[name]

    def readings(self, recorded: Floats) -> Floats:
        """The model's reported quantities, from variables by (replicate, time, row)."""
        values: dict[Any, Any] = dict(
            zip(self.variables, recorded.transpose(2, 0, 1), strict=False)
        )
        values |= self.known | {TIME.value: self.experiment.times}
        readings = np.empty((*recorded.shape[:2], len(self._reported)))
        for column, value in enumerate(evaluate(self._reported, values)):
            readings[..., column] = value
        return readings

    @cached_property
    def exact_rates(self) -> list[Expr]:
        """In terms of `known`, and without guards against rounding."""
        return self._gated(self._ungated)

    def _new_environment(self, counts: dict[str, Expr]) -> Environment:
        return Environment(self.experiment, counts)

    def _plan_changes(self, counts: list[int], tallies: list[int]) -> None:
        row = dict(zip(self.model.populations, counts, strict=True))
        self.changes = [
            [(row[name], step) for name, step in process.change.items()]
            if process.litter is None
            else [(self.pending[process.name], 1)]
            for process in self.model.processes
        ]
        for changes, tally in zip(self.changes, tallies, strict=False):
            changes.append((tally, 1))

    def _gated(self, rates: Iterable[Expr]) -> list[Expr]:
        pairs = zip(rates, self.model.processes, strict=True)
        return [gated(rate, process, self._symbols, self.known) for rate, process in pairs]

    def _plan_rates(self, counts: dict[str, Expr], environment: Environment) -> None:
        declared = substitute(candidate_rates(self.model), environment.meanings)
        self._symbols, self._ungated = counts, in_counts(declared, counts, self.known)
        self.rates = self._hoist(self._gated(without_rounding_error(self._ungated)))
        self.timed = [j for j, rate in enumerate(self._ungated) if TIME.value in names_in(rate)]
        limits = bounds(self.exact_rates, WINDOW_START, WINDOW_END) if self.timed else []
        self.floors = self._hoist(limits[j][0] for j in self.timed)
        self.ceilings = self._hoist(limits[j][1] for j in self.timed)

    def _plan_rules(
        self, counts: dict[str, Expr], environment: Environment, rows: dict[Expr, int]
    ) -> None:
        rules = environment.rules
        self.rule_names = [rule.name for rule in rules]
        self.causes = [rule.cause for rule in rules]
        table = [(r, how, rows[to]) for r, rule in enumerate(rules) for how, to, _ in rule.effects]
        self.effects = np.array(table, dtype=np.int64).reshape(-1, 3)
        conditions = [rule.condition for rule in rules]
        amounts = [amount for rule in rules for _, _, amount in rule.effects]
        thresholds = [time for rule in rules for time in wakes_of(rule)]
        formulas = substitute([*conditions, *amounts, *dict.fromkeys(thresholds)], {TIME: _CLOCK})
        self.formulas = self._hoist(formulas)

        counted = {variable.value for variable in environment.changed_by_events}
        turned = [
            apply("abs", where(condition, 1, 0) - held(index))
            for index, condition in enumerate(formulas[: len(rules)])
            if counted.intersection(names_in(condition))
        ]
        alarm = where(combine("add", turned), Alarm.RULE, 0) if turned else ZERO
        if self.experiment.stop is not None:
            self.known[_LEVEL.value] = self.experiment.stop.level
            totals = [
                combine("add", map(counts.__getitem__, g)) for g in self.experiment.stop.groups
            ]
            alarm = where(apply("lt", combine("min", totals), _LEVEL), Alarm.STOP, alarm)
            if self.experiment.stop.goal is not None:
                self.known[_GOAL.value] = self.experiment.stop.goal
                alarm = where(apply("le", _GOAL, combine("min", totals)), Alarm.STOP, alarm)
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
