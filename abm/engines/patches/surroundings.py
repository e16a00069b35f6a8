"""One patch's rules. Weather and catastrophes come from outside it, and moves wait for all patches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from abm.declaration.environment import Intervention, Pulse
from abm.declaration.instants import EARLY
from abm.declaration.space import movement
from abm.engines.patches.parts import FETCHED, ONE_BY_ONE, SENT, SPENT, TOGETHER
from abm.engines.plan.rates import SIZE
from abm.engines.plan.rules import Environment, held, wakes_of
from abm.engines.plan.variables import Effect, Rule, nearly_reached
from abm.engines.shared.settling import Change
from abm.experiment import Experiment
from abm.expressions.tree import ONE, ZERO, Expr, number, where

_DRAWS = (Change.DRAW_NORMAL, Change.DRAW_EXPONENTIAL)
_BIRTHS = (Change.FIXED, Change.POISSON, Change.BINOMIAL, Change.NEGATIVE_BINOMIAL, Change.EXPECTED)


class Errand(NamedTuple):
    """Each of those whom the `variable` counts leaves with the `chance`."""

    cause: str
    population: str
    kind: int
    chance: Expr = ONE
    variable: Expr | None = None  # None if an event says how many
    partner: str | None = None
    is_natal: bool = False


class Shock(NamedTuple):
    variable: Expr
    is_normal: bool
    source: int  # among the model's years and then its noise


class Surroundings(Environment):
    """By intervention, `gates` are 1 where it acts, and `strikes` are set when it does so at random."""

    def __init__(self, experiment: Experiment, counts: Mapping[str, Expr]) -> None:
        self.errands: list[Errand] = []
        self.shocks: list[Shock] = []
        self.gates: dict[str, Expr] = {}
        self.strikes: dict[str, Expr] = {}
        super().__init__(experiment, counts)
        self.waiting = self.new(0) if self.rules or self.errands else ZERO
        self._hand_over_draws()
        self.rules = [self._with_natal_moves(rule) for rule in self.rules]
        self.rules = [self._held_back(index, rule) for index, rule in enumerate(self.rules)]

    def _pulse(self, pulse: Pulse) -> Rule:
        """One that disperses does nothing else, since `PatchPlan` has split it off."""
        if not pulse.disperse:
            return super()._pulse(pulse)
        done = self.new(0)
        effects: list[Effect] = [(Change.SET, done, done + 1)]
        for name, chance in movement.pulse_chances(self.model, pulse).items():
            errand = self._errand(Errand(pulse.name, name, TOGETHER, self.read(chance)))
            effects.append((Change.SET, errand, self.counts[name]))
        due = self.due(pulse, done, EARLY)
        return Rule(pulse.name, nearly_reached(due), effects, wakes=[due])

    def _intervention(self, intervention: Intervention) -> Rule:
        name = intervention.name
        if intervention.rate is None:
            rule = super()._intervention(intervention)
        else:
            struck = self.strikes[name] = self.new(0)
            effects = super()._intervention(replace(intervention, rate=None, when="0")).effects
            rule = Rule(name, struck, [*effects, (Change.SET, struck, ZERO)])
        partner = intervention.origin if intervention.to is None else intervention.to
        kind = FETCHED if intervention.to is None else SENT
        for population, amount in intervention.move.items():
            errand = self._errand(Errand(name, population, kind, partner=partner))
            rule.effects.append((Change.SET, errand, self.read(amount) * SIZE))
        if not intervention.patches:
            return rule
        gate = self.gates[name] = self.new(1)
        return replace(rule, condition=where(gate, rule.condition, 0), wakes=wakes_of(rule))

    def _errand(self, errand: Errand) -> Expr:
        self.errands.append(errand._replace(variable=(variable := self.new(0))))
        return variable

    def _hand_over_draws(self) -> None:
        """The rules only use up their shocks. The engine draws the next ones for all patches."""
        for index, rule in enumerate(self.rules):
            draws = [effect for effect in rule.effects if effect[0] in _DRAWS]
            rule.effects[:] = [effect for effect in rule.effects if effect[0] not in _DRAWS]
            for how, variable, _ in draws if index else ():  # the first rule is the opening
                self.shocks.append(Shock(variable, how == Change.DRAW_NORMAL, index - 1))
                self.starts[variable] = SPENT
                rule.effects.append((Change.SET, variable, number(SPENT)))

    def _with_natal_moves(self, rule: Rule) -> Rule:
        """Each draw of young is counted a second time, for an errand."""
        chances = movement.natal_chances(self.model)
        if isinstance(rule.cause, Pulse):
            young = [n for n in chances if any(n in row for row in rule.cause.bears.values())]
        else:
            young = list(movement.dispersing_young(self.model, rule.cause)) if rule.cause else []
        kind = TOGETHER if isinstance(rule.cause, Pulse) else ONE_BY_ONE
        born = {
            self.counts[n]: self._errand(
                Errand(rule.name, n, kind, self.read(chances[n]), is_natal=True)
            )
            for n in young
        }
        effects: list[Effect] = []
        for how, variable, amount in rule.effects:
            effects.append((how, variable, amount))
            if variable in born and how in (*_BIRTHS, Change.AGAIN):
                effects.append(
                    (Change.AGAIN, born[variable], amount if how == Change.AGAIN else ONE)
                )
        return replace(rule, effects=effects)

    def _held_back(self, index: int, rule: Rule) -> Rule:
        if not self.errands:
            return rule
        orders = {errand.variable for errand in self.errands}
        moves = any(variable in orders for _, variable, _ in rule.effects)
        return replace(
            rule,
            condition=where(self.waiting, held(index), rule.condition),
            effects=[*rule.effects, *[(Change.SET, self.waiting, ONE)] * moves],
            wakes=wakes_of(rule),
        )
