"""What the equations follow of a model with traits, ages or delays, and its events in those terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm import InputError, Intervention, Model
from abm.inner import (
    CHILD,
    SELF,
    Event,
    Lives,
    Outcome,
    expression,
    flows,
    followed,
    influential,
    left_out,
    running_summaries,
    varying_parameters,
)
from abm.inner.formulas import (
    AGE,
    ONE,
    TIME,
    ZERO,
    Expr,
    Owned,
    Serial,
    all_owned,
    free_in,
    is_random,
    names_in,
    number,
    owned,
    substitute,
    symbol,
    with_absence,
)
from analysis.structured.draws import FURTHEST, possibilities

JOINED = -1  # the stamp of when a cohort joined, which delays that end its stay count from
MOST_STAMPS = 3


class Outline:
    """By population, `traits` names the one that is followed, and `stamps` the times that tell its
    cohorts apart: of birth, of joining, and of the last round of each delay that repeats.

    In `events`, an outcome has a value only for that trait and for an age that matters.
    """

    def __init__(self, model: Model, start: Mapping[str, float]) -> None:
        self.model, self.lives = model, Lives(model)
        lives, varying = self.lives, varying_parameters(model)
        self.steady = {n: np.float64(x) for n, x in model.parameters.items() if n not in varying}
        self.at_start: dict[Any, Any] = {**model.parameters, **start, TIME.value: 0.0}
        self.traits, self._matter = followed(lives), influential(lives)
        self._refuse_clocks_left_out()
        self.held: dict[Owned, Expr] = {}
        for population, founder in lives.founders.items():
            self._hold_at_their_mean(population, founder)
        # Each has a name of its own, whose value comes from the term at every node of the grid.
        self.summaries = {x: self._of_population(x.args[0]) for x in running_summaries(lives)}
        self.founders = {
            n: self.event(Event("start", (), (), ONE, (x,))) for n, x in lives.founders.items()
        }
        self.events = list(map(self.event, lives.events))
        self.stamps = {name: self._stamps_of(name) for name in model.populations}
        for population in model.populations:
            for clock in lives.clocks_of(population):
                self._check_delay(clock, population)

    def refusal(self, reason: str, simulated: bool = True) -> InputError:
        instead = " It can still be simulated." * simulated
        return InputError(f"there are no equations for {self.model.name}: {reason}.{instead}")

    def is_steady(self, *trees: Expr) -> bool:
        """Whether they read only traits and parameters that never change."""
        return all(
            name in self.steady
            or isinstance(name, Serial)
            or (isinstance(name, Owned) and name.name != AGE)
            for name in names_in(*trees)
        )

    def read(self, tree: Expr | str | float) -> Expr:
        """With a name in place of each summary."""
        tree = tree if isinstance(tree, Expr) else expression(self.model, tree)
        return substitute(
            [with_absence(tree)], {x: symbol(("summary", x)) for x in self.summaries}
        )[0]

    def event(self, event: Event) -> Event:
        if any(name in self.traits or self.is_timed(name) for name in event.actors[2:]):
            raise self.refusal(f"{event.name!r} has more than two individuals that differ")
        held = {
            owned(who, name.name): value
            for who, population in enumerate(event.actors)
            for name, value in self.held.items()
            if name.owner == population
        }

        def simple(tree: Expr) -> Expr:
            return substitute([self.read(tree)], held)[0]

        def outcome(old: Outcome) -> Outcome:
            own = {
                owned(SELF, n.name): x for n, x in self.held.items() if n.owner == old.population
            }
            kept = [self.traits.get(old.population), *[AGE] * self.is_aged(old.population)]
            values = {
                n: substitute([simple(x)], own)[0] for n, x in old.values.items() if n in kept
            }
            if not self.is_steady(age := values.get(AGE, ZERO)) or all_owned(age):
                raise self.refusal(f"{event.name!r} gives an age that is no constant or plain draw")
            return old._replace(values=values)

        births = tuple(map(outcome, event.births))
        for birth in births:
            own = {name.name: x for name, x in self.held.items() if name.owner == birth.population}
            held |= {owned(CHILD, n): x for n, x in {AGE: ZERO, **own, **birth.values}.items()}
        return event._replace(
            pace=simple(event.pace),
            births=births,
            fates=tuple(fate and outcome(fate) for fate in event.fates),
            litter=[draw._replace(args=tuple(map(simple, draw.args))) for draw in event.litter],
        )

    def is_aged(self, population: str) -> bool:
        return Owned(population, AGE) in self._matter

    def is_timed(self, population: str) -> bool:
        return self.is_aged(population) or bool(self.lives.clocks_of(population))

    def repeats(self, clock: int) -> bool:
        [actor], [fate] = self.lives.events[clock].actors, self.lives.events[clock].fates
        return fate is not None and fate.population == actor

    def round_of(self, name: str) -> list[Event]:
        """A pulse or selective kill as events, each with the density that it moves as its pace."""
        own = self.lives.rounds.get(name)
        rows = [*own.bearing.items(), *own.choices.items()] if own else []
        return [
            self.event(event._replace(pace=event.pace * symbol(source)))
            for source, events in rows
            for event in events
        ]

    def on_average(self, item: Intervention) -> list[Event]:
        """An intervention at random times, as steady flows."""
        events = self.round_of(item.name)
        for effect, name, text in item.effects:
            if name not in self.model.populations:
                raise self.refusal(f"{item.name!r} sets a parameter at random times")
            amount, own = self.read(text), symbol(name)
            if effect in ("add", "set"):
                events.append(self.founders[name]._replace(name=item.name, pace=amount))
            if effect != "add" and not free_in(amount):
                taken = {"kill": amount * own, "remove": amount, "set": own}[effect]
                pool = self.model.population(name).pool
                actors, pools = ((), {name: 1}) if pool else ((name,), {})
                events.append(Event(item.name, actors, (None,) * len(actors), taken, (), pools))
        return [event._replace(pace=event.pace * self.read(item.rate or 0)) for event in events]

    def _of_population(self, term: Expr) -> tuple[str, Expr]:
        [population] = {name.owner for name in free_in(term)}
        if free_in(term) != all_owned(term):
            raise self.refusal("one summary stands within another")
        meanings = {
            symbol(name): self.held.get(name, owned(0, name.name)) for name in free_in(term)
        }
        return population, substitute([term], meanings)[0]

    def _hold_at_their_mean(self, population: str, founder: Outcome) -> None:
        earlier: dict[Expr, Expr] = {}
        for name, value in founder.values.items():
            earlier[owned(SELF, name)] = value = substitute([value], earlier)[0]
            trait = Owned(population, name)
            if name != AGE and trait in self._matter and name != self.traits.get(population):
                if any(
                    not isinstance(x, Serial) for x in names_in(value) if x not in self.at_start
                ):
                    raise self.refusal(f"the founders' {name} depends on a summary")
                values, chances = possibilities(value, self.at_start, 2001, FURTHEST)
                self.held[trait] = number(float((values * chances).sum()))

    def _refuse_clocks_left_out(self) -> None:
        lost = left_out(self.model)
        for flow in flows(self.lives):
            if flow.target in lost and TIME.value in names_in(flow.value):
                raise self.refusal(
                    f"they follow one trait in each population, and no one value can stand for "
                    f"{flow.target.owner}.{flow.target.name}, which keeps a time"
                )

    def _stamps_of(self, population: str) -> list[str | int]:
        clocks = [j if self.repeats(j) else JOINED for j in self.lives.clocks_of(population)]
        stamps: list[str | int] = [*[AGE] * self.is_aged(population), *dict.fromkeys(clocks)]
        if len(stamps) > MOST_STAMPS:
            raise self.refusal(f"each of {population} keeps more than {MOST_STAMPS} times")
        return stamps

    def _check_delay(self, clock: int, population: str) -> None:
        event = self.events[clock]
        if is_random(event.pace) and not self.is_steady(event.pace):
            raise self.refusal(
                f"the delay of {event.name!r} is drawn, and also depends on an age, the time or the state"
            )
        read = {name.name for name in all_owned(event.pace)}
        for other in (other for other in self.events if other is not event):
            for actor, fate in zip(other.actors, other.fates, strict=True):
                if fate and actor == fate.population == population and read & fate.values.keys():
                    raise self.refusal(
                        f"{other.name!r} changes what the delay of {event.name!r} was set by"
                    )
