"""Noise, years, series, pulses, litters and interventions, all reduced to one mechanism.

A rule acts when its condition turns true. Schedules, catastrophes and noise keep their own hidden
variables, such as the time they are next due, which their effects then move on.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from abm.declaration.base import forcings
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.influence import rounded_at_random
from abm.declaration.instants import EARLY, is_untidy
from abm.declaration.life_cycle import with_litters
from abm.declaration.model import of_processes
from abm.declaration.parts import Process
from abm.engines.plan.breeding import litter_rule, pulse_rule
from abm.engines.plan.rates import SIZE
from abm.engines.plan.tilting import TILTS, Tilting
from abm.engines.plan.variables import Effect, Rule, Variables, nearly_reached, reached
from abm.engines.plan.weather import noise_rule, series_rule, years_rule
from abm.engines.shared.settling import Change
from abm.experiment import Experiment
from abm.expressions.parser import quoted
from abm.expressions.structure import time_thresholds
from abm.expressions.tree import ONE, TIME, ZERO, Expr, apply, combine, symbol, where


def held(rule: int) -> Expr:
    """The variable that says whether a rule's condition was true when it was last looked at."""
    return symbol(("held", rule))


def wakes_of(rule: Rule) -> list[Expr]:
    """The times at which its condition may turn."""
    return (time_thresholds(rule.condition) or []) if rule.wakes is None else rule.wakes


class Environment(Variables):
    """A model's rules. `pending` has, by process with a litter, the variable that its event sets."""

    def __init__(self, experiment: Experiment, counts: Mapping[str, Expr]) -> None:
        super().__init__(model := of_processes(experiment.model), counts)
        self._prepare()
        self._first_rounding = experiment.first_rounding
        self._at_random = set() if experiment.first_rounding else rounded_at_random(model)
        self.tilting = Tilting((), ZERO, [], [])
        if experiment.tilted:
            tilts, ratios = ([self.new(0) for _ in range(TILTS)] for _ in range(2))
            self.tilting = Tilting(experiment.tilted, self.new(0), tilts, ratios)
        self.settable: dict[str, Expr] = {}
        for name, value in model.parameters.items():
            if any(name in intervention.set for intervention in model.interventions):
                self.settable[name] = self.meanings[symbol(name)] = self.new(value)
        weather = [years_rule(self, years) for years in model.years]
        weather += [noise_rule(self, noise) for noise in model.noise]
        distinct = {forcing: name for name, forcing in forcings(model).items()}
        series = [series_rule(self, name, forcing) for forcing, name in distinct.items()]
        pulses = [self._pulse(pulse) for pulse in model.pulses]
        changes = [*pulses, *map(self._intervention, model.interventions)]
        if weather:
            # At time 0, nothing happens until the parameters have their first values.
            ready = self.new(0)
            weather[0].effects.append((Change.SET, ready, ONE))
            changes = [
                replace(rule, condition=where(ready, rule.condition, float(rule.held_at_start)))
                for rule in changes
            ]
        opening = [Rule("start", ONE, self.opening)] if self.opening else []
        self.rules = [*opening, *weather]
        self._add_in_turn([*series, *changes], len(series) + len(pulses))
        self.pending = {process.name: self.new(0) for process in self._littering()}
        self.rules += [litter_rule(self, p, self.pending[p.name]) for p in self._littering()]
        self.lowest = self._note_lowest(experiment.lowest_of) if experiment.lowest_of else None

    @property
    def reports(self) -> list[Expr]:
        """What is recorded beside the counts."""
        return [self.read(quoted(name)) for name in self.model.report]

    @property
    def changed_by_events(self) -> list[Expr]:
        return [*self.counts.values(), *self.pending.values()]

    def _prepare(self) -> None:
        """For variables that the rules read, and so must come before them."""

    def _pulse(self, pulse: Pulse) -> Rule:
        return pulse_rule(self, pulse, self.tilting)

    def _littering(self) -> list[Process]:
        return with_litters(self.model)

    def _note_lowest(self, group: tuple[str, ...]) -> Expr:
        """Only once all other rules are done, since what happens at one instant is one event."""
        lowest, total = self.new(1e18), combine("add", map(self.counts.__getitem__, group))
        acting = [where(rule.condition, ONE - held(i), 0) for i, rule in enumerate(self.rules)]
        lower = where(combine("add", acting), 0, apply("lt", total, lowest))
        self.rules.append(Rule("lowest", lower, [(Change.SET, lowest, total)], wakes=[]))
        return lowest

    def _add_in_turn(self, rules: list[Rule], ordered: int) -> None:
        """Each of the first, `ordered` ones makes all later ones wait while it is due."""
        busy = ZERO
        for index, rule in enumerate(rules):
            condition = where(busy, held(len(self.rules)), rule.condition)
            waiting = replace(rule, condition=condition, wakes=wakes_of(rule))
            self.rules.append(rule if busy is ZERO else waiting)
            if index < ordered:
                busy = busy + where(rule.condition, 1, 0)

    def _intervention(self, intervention: Intervention) -> Rule:
        effects = [self._effect(intervention.name, *effect) for effect in intervention.effects]
        kinds = [effect for item, effect, _ in self._at_random if item == intervention.name]
        if len(set(kinds)) > 1 or kinds.count("set") > 1:
            effects.insert(0, (Change.TOGETHER, effects[0][1], ZERO))
        if intervention.when is not None:
            condition = self.read(intervention.when)
            return Rule(intervention.name, condition, effects, not intervention.at_start)
        if intervention.rate is not None:
            last, wait = self.new(0), self.new(math.inf)
            draw: Effect = (Change.DRAW_EXPONENTIAL, wait, ZERO)
            self.opening.append(draw)
            due = last + wait / self.read(intervention.rate)
            return Rule(intervention.name, reached(due), [*effects, (Change.SET, last, TIME), draw])
        done = self.new(0)
        effects.append((Change.SET, done, done + 1))
        if self._first_rounding or not is_untidy(self.model, intervention):
            return Rule(intervention.name, reached(self.due(intervention, done, 1)), effects)
        due = self.due(intervention, done, EARLY)
        return Rule(intervention.name, nearly_reached(due), effects, wakes=[due])

    def _effect(self, intervention: str, effect: str, name: str, amount: str | float) -> Effect:
        if name in self.settable:
            return Change.SET, self.settable[name], self.read(amount)
        if effect == "kill":
            return Change.KILL, self.counts[name], self.read(amount)
        change = {"remove": Change.REMOVE, "add": Change.ADD, "set": Change.SET_COUNT}[effect]
        individuals = self.read(amount) * SIZE
        nearest = apply("floor", individuals + 0.5)
        if (intervention, effect, name) in self._at_random:
            # `settle` rounds it. What is a hair below zero still counts as none.
            return (
                change,
                self.counts[name],
                where(apply("lt", individuals, 0), nearest, individuals),
            )
        return change, self.counts[name], nearest
