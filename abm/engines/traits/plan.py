"""The plan of a model whose individuals are held one by one.

The environment's rules are those of any model. What happens to individuals is left to the kernel,
which a rule calls on by changing a count, or by setting the marker of a pulse or selective kill.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from abm.declaration.base import expression
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.events import Event
from abm.declaration.heredity import reports, running_summaries, tracked, trait_summaries
from abm.declaration.instants import EARLY
from abm.declaration.lives import Lives
from abm.declaration.parts import Process
from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.engines.plan.rates import SIZE, gated, in_counts, without_rounding_error
from abm.engines.plan.rules import Environment
from abm.engines.plan.variables import Effect, Rule, nearly_reached
from abm.engines.shared.settling import Change
from abm.engines.traits.ceilings import ceiling_of
from abm.expressions.bounds import Interval
from abm.expressions.owners import (
    AGE,
    Owned,
    free_in,
    owned,
    population_in,
    summaries_in,
    with_absence,
)
from abm.expressions.structure import factors_of, never_negative, product_of
from abm.expressions.tree import TIME, ZERO, Expr, apply, fold, names_in, substitute, symbol, where


def range_of(name: Owned) -> tuple[Expr, Expr]:
    """The lowest and highest of a trait in a population; for the age, of the times of birth."""
    return symbol(("lowest", name)), symbol(("highest", name))


class Scan(NamedTuple):
    """The `highest` that part of a rate can be in the window is the most of `of_one` over the rows."""

    population: str
    actor: int
    of_one: Expr
    highest: Any


class TraitEnvironment(Environment):
    """`sums` has, by expression, the variable that holds its sum over the population which it reads.

    `measured` has those of the summaries that are worked out only for the output. `sizes` are the
    rows in use, which differ from the counts only in the middle of an event.
    """

    def _prepare(self) -> None:
        self.lives = Lives(self.model)
        self.sizes = {name: self.new(0) for name in tracked(self.lives)}
        self.markers: dict[Expr, str] = {}
        self.sums: dict[Expr, Expr] = {}
        self.origins: dict[Expr, Expr] = {}
        for summary in running_summaries(self.lives):
            self.meanings[summary] = self._from_sums(summary)
        always = [expression(self.model, text) for text in trait_summaries(self.model)]
        self._reports = [*reports(self.model), *always]
        self.measured = {summary: self.new(0) for summary in summaries_in(self._reports)}

    def _from_sums(self, summary: Expr) -> Expr:
        [term], size = summary.args, self.sizes[population_in(summary)]
        if summary.op == "variance":
            # About the first individual's value, or it would be a small difference of large sums.
            if term not in self.origins:
                self.origins[term] = self.new(0)
            term = term - self.origins[term]
            mean = self._sum_of(term) / size
            return apply("max", self._sum_of(term * term) / size - mean * mean, 0)
        return self._sum_of(term) / (SIZE if summary.op == "sum" else size)

    def _sum_of(self, term: Expr) -> Expr:
        if term not in self.sums:
            self.sums[term] = self.new(0)
        return self.sums[term]

    def read(self, text: str | float | Expr) -> Expr:
        tree = text if isinstance(text, Expr) else expression(self.model, text)
        return super().read(with_absence(tree))

    def as_measured(self, tree: Expr) -> Expr:
        return self.read(substitute([with_absence(tree)], self.measured)[0])

    @property
    def reports(self) -> list[Expr]:
        return list(map(self.as_measured, self._reports))

    @property
    def changed_by_events(self) -> list[Expr]:
        return [*self.counts.values(), *self.sizes.values(), *self.sums.values()]

    def _pulse(self, pulse: Pulse) -> Rule:
        done = self.new(0)
        self.markers[done] = pulse.name
        due = self.due(pulse, done, EARLY)
        return Rule(pulse.name, nearly_reached(due), [(Change.SET, done, done + 1)], wakes=[due])

    def _littering(self) -> list[Process]:
        return []

    def _intervention(self, intervention: Intervention) -> Rule:
        rule = super()._intervention(intervention)
        if intervention.name not in self.lives.rounds:
            return rule
        marker = self.new(0)
        self.markers[marker] = intervention.name
        return replace(rule, effects=[(Change.SET, marker, ZERO), *rule.effects])

    def _effect(self, intervention: str, effect: str, name: str, amount: str | float) -> Effect:
        if effect == "kill" and free_in(expression(self.model, amount)):
            return Change.ADD, self.counts[name], ZERO
        return super()._effect(intervention, effect, name, amount)


class TraitPlan(Plan):
    """`rates` and `ceilings` are by process, and zero for a delayed one.

    `ready` has every other expression that the kernel computes, in the plan's variables.
    """

    def _new_environment(self, counts: dict[str, Expr]) -> Environment:
        self.environment = TraitEnvironment(self.experiment, counts)
        self.lives = self.environment.lives
        return self.environment

    def _plan_changes(self, counts: list[int], tallies: list[int]) -> None:
        self.tallies = tallies

    def _plan_rates(self, counts: dict[str, Expr], environment: Environment) -> None:
        self.ranged: dict[Owned, None] = {}
        self.is_timed = False
        self.scans: list[Scan] = []
        pairs = [
            (ZERO, ZERO) if process.after is not None else self._rate(event, process, counts)
            for event, process in zip(self.lives.events, self.model.processes, strict=True)
        ]
        self.rates = self._hoist(rate for rate, _ in pairs)
        self.ceilings = self._hoist(ceiling for _, ceiling in pairs)
        own = self.environment
        trees = {tree: own.read(tree) for e in self.lives.all_events for tree in e.expressions}
        trees |= {term: own.read(term) for term in (*own.sums, *own.origins)}
        self.ready = dict(zip(trees, self._hoist(trees.values()), strict=True))
        terms = self._hoist(own.as_measured(summary.args[0]) for summary in own.measured)
        self.measured_terms = dict(zip(own.measured, terms, strict=True))
        [self.per_size] = self._hoist([apply("div", 1, SIZE)])

    def _rate(self, event: Event, process: Process, counts: dict[str, Expr]) -> Interval:
        """For actors who are picked at random, and the most that it can be for any."""
        [rate] = substitute([with_absence(event.pace)], self.environment.meanings)
        ranges = {symbol(name): self._range(event, name) for name in free_in(rate)}
        if TIME.value in names_in(rate):
            ranges[TIME], self.is_timed = (WINDOW_START, WINDOW_END), True
        positive = self._positive | {n for n in free_in(rate) if self._is_positive(event, n)}
        [rate] = without_rounding_error([rate]) if not ranges else [rate]
        ceiling = self._scanned(event, rate, ranges, positive) or ceiling_of(rate, ranges, positive)
        rate, ceiling = in_counts([rate, ceiling], counts, self.known)
        return without_rounding_error([rate])[0], gated(ceiling, process, counts, self.known)

    def _scanned(
        self, event: Event, rate: Expr, ranges: dict[Expr, Interval], positive: set[Any]
    ) -> Expr | None:
        """A ceiling that a look at each individual can tighten, where ranges alone may be loose.

        They are for exp(b * age), since those who age fastest are not the oldest.
        """
        factors = factors_of(rate)
        own = product_of({node: power for node, power in factors.items() if free_in(node)})
        rest = product_of({node: power for node, power in factors.items() if not free_in(node)})
        moving = {*self.model.populations, *(x.value for x in self.environment.changed_by_events)}
        owners = {name.owner for name in free_in(own)}
        [mentions] = fold([own], lambda node, args: sum(args) + (node in ranges))
        if len(owners) != 1 or mentions < 2 or not moving.isdisjoint(names_in(own)):
            return None
        if not never_negative([rest], positive)[0]:
            return None
        [who], highest = owners, symbol(("highest of a rate", len(self.scans)))
        age = owned(who, AGE)
        window = {
            TIME: (WINDOW_START, WINDOW_END),
            age: (apply("max", age + (WINDOW_START - TIME), 0), age + (WINDOW_END - TIME)),
        }
        [of_one] = self._hoist([ceiling_of(own, window, positive)])
        self.scans.append(Scan(event.actors[who], who, of_one, highest.value))
        rough = ceiling_of(own, ranges, positive)
        return where(apply("le", rough, highest), rough, highest) * ceiling_of(
            rest, ranges, positive
        )

    def _range(self, event: Event, name: Owned) -> Interval:
        trait = Owned(event.actors[name.owner], name.name)
        self.ranged[trait] = None
        low, high = range_of(trait)
        if name.name != AGE:
            return low, high
        self.is_timed = True
        return apply("max", WINDOW_START - high, 0), WINDOW_END - low

    @cached_property
    def _positive(self) -> set[Any]:
        steady = {name for name, value in self.known.items() if value >= 0}
        sizes = (size.value for size in self.environment.sizes.values())
        return {*self.model.populations, *steady, *sizes, TIME.value}

    def _is_positive(self, event: Event, name: Owned) -> bool:
        if name.name == AGE:
            return True
        least = self.model.population(event.actors[name.owner]).traits[name.name].minimum
        return (
            least is not None and never_negative([expression(self.model, least)], self._positive)[0]
        )
