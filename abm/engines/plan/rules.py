"""Noise and interventions, all reduced to one mechanism.

A rule acts when its condition turns true. Schedules, catastrophes and noise keep their own hidden
variables, such as the time they are next due, which their effects then move on.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from abm.declaration.base import expression
from abm.declaration.environment import Intervention, Noise
from abm.declaration.model import Model
from abm.engines.plan.rates import SIZE
from abm.engines.shared.settling import Change
from abm.expressions.tree import ONE, TIME, ZERO, Expr, apply, number, substitute, symbol, where

Effect = tuple[Change, Expr, Expr]  # how, which variable, by what amount


@dataclass(frozen=True)
class Rule:
    name: str
    condition: Expr
    effects: list[Effect]
    held_at_start: bool = False


class Environment:
    """A model's rules, their variables with starting values, and what parameters now stand for."""

    def __init__(self, model: Model, counts: Mapping[str, Expr]) -> None:
        self._model, self._counts = model, counts
        self.variables: dict[Expr, float] = {}
        self.parameters: dict[Expr, Expr] = {}
        self.settable: dict[str, Expr] = {}
        self._opening: list[Effect] = []
        for name, value in model.parameters.items():
            if any(name in intervention.set for intervention in model.interventions):
                self.settable[name] = self.parameters[symbol(name)] = self._variable(value)
        rules = [self._noise(noise) for noise in model.noise]
        interventions = [self._intervention(intervention) for intervention in model.interventions]
        if model.noise:
            # At time 0, interventions wait until the noise has its first value.
            ready = self._variable(0)
            rules[0].effects.append((Change.SET, ready, ONE))
            interventions = [
                replace(rule, condition=where(ready, rule.condition, float(rule.held_at_start)))
                for rule in interventions
            ]
        opening = [Rule("start", ONE, self._opening)] if self._opening else []
        self.rules = [*opening, *rules, *interventions]

    def _variable(self, start: float) -> Expr:
        variable = symbol(("variable", len(self.variables)))
        self.variables[variable] = start
        return variable

    def read(self, text: str | float) -> Expr:
        """An expression of the model, in the variables."""
        densities = {symbol(name): count / SIZE for name, count in self._counts.items()}
        return substitute([expression(self._model, text)], self.parameters | densities)[0]

    def _noise(self, noise: Noise) -> Rule:
        sd, memory = self.read(noise.sd), self.read(noise.correlation_time)
        step = memory / 10 if noise.step is None else self.read(noise.step)
        neutral = 1.0 if noise.scale == "log" else 0.0
        steps, shock, z, effect = (self._variable(x) for x in (math.inf, 0, 0, neutral))
        draw: Effect = (Change.DRAW_NORMAL, shock, ZERO)
        self._opening += [(Change.SET, steps, ZERO), draw]
        kept = apply("exp", -step / memory)
        renewed = where(steps, kept * z + sd * apply("sqrt", ONE - kept * kept) * shock, sd * shock)
        name = symbol(noise.parameter)
        undisturbed = self.parameters.get(name, name)
        if noise.scale == "log":
            new_effect = apply("exp", renewed - sd * sd / 2)
            self.parameters[name] = undisturbed * effect
        else:
            new_effect = renewed
            self.parameters[name] = undisturbed + effect
        effects = [(Change.SET, z, renewed), (Change.SET, effect, new_effect), draw]
        effects.append((Change.SET, steps, steps + 1))
        return Rule(f"noise on {noise.parameter}", _reached(_tidy(steps * step)), effects)

    def _intervention(self, intervention: Intervention) -> Rule:
        effects = [self._effect(*effect) for effect in intervention.effects]
        if intervention.when is not None:
            condition = self.read(intervention.when)
            return Rule(intervention.name, condition, effects, not intervention.at_start)
        if intervention.rate is not None:
            last, wait = self._variable(0), self._variable(math.inf)
            draw: Effect = (Change.DRAW_EXPONENTIAL, wait, ZERO)
            self._opening.append(draw)
            due = last + wait / self.read(intervention.rate)
            return Rule(
                intervention.name, _reached(due), [*effects, (Change.SET, last, TIME), draw]
            )
        done = self._variable(0)
        if intervention.every is not None:
            every = self.read(intervention.every)
            start = every if intervention.start is None else self.read(intervention.start)
            due = _tidy(start + done * every)
        else:
            due = number(math.inf)
            for index, time in enumerate(intervention.at):
                due = where(apply("eq", done, index), time, due)
        return Rule(intervention.name, _reached(due), [*effects, (Change.SET, done, done + 1)])

    def _effect(self, effect: str, name: str, amount: str | float) -> Effect:
        if name in self.settable:
            return Change.SET, self.settable[name], self.read(amount)
        if effect == "kill":
            return Change.KILL, self._counts[name], self.read(amount)
        change = {"remove": Change.REMOVE, "add": Change.ADD, "set": Change.SET_COUNT}[effect]
        return change, self._counts[name], apply("floor", self.read(amount) * SIZE + 0.5)


def _reached(due: Expr) -> Expr:
    return apply("le", due, TIME)


def _tidy(time: Expr) -> Expr:
    """The rounding of `experiment.tidy_times`, so that a schedule meets the output times."""
    tidy = apply("floor", time * 1e9 + 0.5) / 1e9
    return where(apply("lt", apply("abs", tidy - time), time * 1e-15), tidy, time)
