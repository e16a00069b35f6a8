"""Reading a model with traits, ages or delays as events.

The engines and the equations both start from this, so that they cannot take a model differently.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count

from abm.declaration.base import Declaration, expression
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.events import CHILD, SELF, Event, Outcome, Round
from abm.declaration.instants import at_an_instant
from abm.declaration.life_cycle import litter_of, outcomes
from abm.declaration.ownership import NEW, OTHER, has
from abm.declaration.parts import Process, newborns, whole_rate
from abm.declaration.steps import without_creep
from abm.errors import InputError, blaming, unknown
from abm.expressions.draws import Draw
from abm.expressions.owners import (
    AGE,
    Owned,
    Serial,
    free_in,
    owned,
    with_free,
    without_hidden_absence,
)
from abm.expressions.parser import parse
from abm.expressions.tree import ONE, ZERO, Expr, apply, combine, names_in, substitute, symbol

MOST_ACTORS = 20


class Lives:
    """A model's `founders` by population, its `events` by process, and its `rounds` by name."""

    def __init__(self, model: Declaration) -> None:
        self.model, self._serials = model, count()
        self.founders = {name: self._arriving(name) for name in model.populations}
        self.events = [self._of_process(process) for process in model.processes]
        self.delayed = [process.after is not None for process in model.processes]
        rounds = [*map(self._of_pulse, model.pulses), *map(self._of_kills, model.interventions)]
        self.rounds = {each.name: each for each in rounds if each.events}

    @property
    def all_events(self) -> list[Event]:
        """Founding too, as an event without actors."""
        founding = Event("start", (), (), ONE, tuple(self.founders.values()))
        return [founding, *self.events, *(e for each in self.rounds.values() for e in each.events)]

    def clocks_of(self, population: str) -> list[int]:
        """The delayed events that each of its members waits for."""
        pairs = enumerate(zip(self.events, self.delayed, strict=True))
        return [j for j, (event, delayed) in pairs if delayed and event.actors == (population,)]

    def _is_pool(self, name: str) -> bool:
        return self.model.population(name).pool

    def _read(
        self, text: str | float | Expr, place: str, roles: Mapping[str, tuple[int, str]]
    ) -> Expr:
        """`roles` has, by the word before the dot, who is meant and of which population."""
        tree = text if isinstance(text, Expr) else expression(self.model, text, place, True, True)

        def role(name: Owned) -> Expr:
            written = f"{name.owner}.{name.name}".lstrip(".")
            if name.owner not in roles:
                raise InputError(f"{place} reads {written}, but {_nobody(name)}")
            who, population = roles[name.owner]
            if not has(spec := self.model.population(population), name.name):
                allowed = ", ".join([*spec.traits, AGE])
                raise InputError(
                    f"{place} reads {written}, but that is asked of {population}, which has only: "
                    f"{allowed}. A bare name is the first individual's, and other.{name.name} the second's."
                )
            return owned(who, name.name)

        serials = [name for name in names_in(tree) if isinstance(name, Serial)]
        fresh = {symbol(name): symbol(Serial(next(self._serials))) for name in serials}
        tree = without_hidden_absence(tree, [name for who, name in roles.values() if who >= 0])
        return with_free(substitute([tree], fresh)[0], role)

    def _limited(self, population: str, name: str, value: Expr) -> Expr:
        trait = self.model.population(population).traits.get(name)
        value = without_creep(value, self.model.parameters) if trait else value
        for op, key in (("min", "maximum"), ("max", "minimum")) if trait else ():
            if (limit := getattr(trait, key)) is not None:
                value = apply(op, value, expression(self.model, limit, f"the {key} of {name}"))
        return value

    def _initial(self, population: str, name: str) -> Expr:
        own = dict.fromkeys(("", NEW, population), (SELF, population))
        text = self.model.population(population).traits[name].initial
        return self._read(text, f"the initial value of {population}.{name}", own)

    def _joining(
        self, population: str, source: int | None, values: Mapping[str, Expr], age: Expr = ZERO
    ) -> Outcome:
        """Traits that have no value draw their initial one. `age` is its own, if none is given."""
        traits = self.model.population(population).traits
        waiting = {name: self._initial(population, name) for name in traits if name not in values}
        afresh = tuple(waiting)
        waiting |= values
        if AGE not in waiting:
            known = {owned(SELF, AGE): age}
            waiting = dict(zip(waiting, substitute(waiting.values(), known), strict=True))
        ordered: dict[str, Expr] = {}
        while waiting:
            needs = {n: {x.name for x in free_in(v) if x.owner == SELF} for n, v in waiting.items()}
            ready = [n for n in (AGE, *traits) if n in waiting and needs[n] <= ordered.keys()]
            if not ready:
                raise InputError(
                    f"the new value of {population}.{next(iter(waiting))} depends on itself"
                )
            ordered[ready[0]] = self._limited(population, ready[0], waiting.pop(ready[0]))
        return Outcome(population, source, ordered, afresh=afresh)

    def _arriving(self, population: str, given: Mapping[str, Expr] = {}) -> Outcome:
        """One without a parent."""
        age = self._read(self.model.population(population).age, f"the age of {population}", {})
        return self._joining(population, None, {**({} if age is ZERO else {AGE: age}), **given})

    def _born(
        self, population: str, actors: Sequence[str], parent: int, given: Mapping[str, Expr] = {}
    ) -> Outcome:
        parents, values = self.model.population(actors[parent]).traits, dict(given)
        roles = _roles(actors) | {"": (parent, actors[parent]), NEW: (SELF, population)}
        if parent == 1:
            roles[OTHER] = (0, actors[0])
        for name, trait in self.model.population(population).traits.items():
            rule = trait.offspring
            if rule is None and name in parents:
                rule = parents[name].offspring
            if name not in given and rule is not None:
                values[name] = self._read(rule, f"the offspring's {name}", roles)
                if trait.offspring is None and trait.minimum is trait.maximum is None:
                    values[name] = self._limited(actors[parent], name, values[name])
            elif name not in given and name in parents:
                values[name] = owned(parent, name)
        return self._joining(population, parent, values)

    def _living_on(
        self, population: str, actors: Sequence[str], who: int, given: Mapping[str, Expr] = {}
    ) -> Outcome:
        if population == actors[who]:
            values = {name: self._limited(population, name, x) for name, x in given.items()}
            return Outcome(population, who, values)
        old, new = (self.model.population(name).traits for name in (actors[who], population))
        carried = {name: owned(who, name) for name in new if name in old}
        return self._joining(population, who, carried | dict(given), owned(who, AGE))

    def _of_process(self, process: Process) -> Event:
        with blaming(f"process {process.name!r}"):
            actors, futures, born = self._cast(process)
            roles, given = _roles(actors), self._changes(process, actors, futures, born)
            births = []
            for name, times in born.items():
                own = {
                    key: x for key, x in given[NEW].items() if has(self.model.population(name), key)
                }
                if actors and not self._is_pool(name):
                    parent = _parent_of(name, actors, futures)
                    births.append(self._born(name, actors, parent, own)._replace(times=times))
                else:
                    births.append(self._arriving(name, own)._replace(times=times))
            fates = [
                None if name is None else self._living_on(name, actors, who, given.get(who, {}))
                for who, name in enumerate(futures)
            ]
            if process.after is None:
                rate = expression(self.model, whole_rate(process))
                pace = self._read(rate, "its rate", roles)
            else:
                pace = self._read(process.after, "its delay", roles)
            litter = [] if process.litter is None else litter_of(self.model, process)
            pools = {
                n: -step for n, step in process.change.items() if self._is_pool(n) and step < 0
            }
            draws = self._litter(litter, roles)
            event = Event(process.name, actors, tuple(fates), pace, tuple(births), pools, draws)
        return event if process.after is None else self._with_exact_ties(event)

    def _with_exact_ties(self, event: Event) -> Event:
        """A delay may end exactly at an age that its event asks about."""
        exact = partial(at_an_instant, self.model)

        def outcome(old: Outcome) -> Outcome:
            return old._replace(values={name: exact(x) for name, x in old.values.items()})

        return event._replace(
            births=tuple(map(outcome, event.births)),
            fates=tuple(fate and outcome(fate) for fate in event.fates),
            litter=[Draw(kind, tuple(map(exact, args))) for kind, args in event.litter],
        )

    def _cast(self, process: Process) -> tuple[tuple[str, ...], list[str | None], dict[str, int]]:
        """The individuals on the left, where each of them is afterwards, and how many are born."""
        needs = {name: n for name, n in process.needs.items() if not self._is_pool(name)}
        if sum(needs.values()) > MOST_ACTORS:
            raise InputError(
                f"with traits, ages or delays, at most {MOST_ACTORS} can be on the left"
            )
        if process.after is not None and not needs:
            raise InputError("`after` is for individuals, and a pool has none")
        actors, born = tuple(Counter(needs).elements()), newborns(process)
        right = Counter({n: k for n, k in process.leaves.items() if not self._is_pool(n)})
        becomes = dict(process.becomes)
        if len(actors) == right.total() == 1 and not becomes and process.litter is None:
            [new] = right
            if new != actors[0]:  # one goes and one comes, so they are the same
                becomes[actors[0]] = new
                del born[new]
        futures: list[str | None] = []
        for who, name in enumerate(actors):
            # Of two of one kind, the rate is that of the first, and so it is the first who goes.
            stays = actors[who:].count(name) <= right[name]
            futures.append(name if stays else becomes.pop(name, None))
        return actors, futures, born

    def _changes(
        self,
        process: Process,
        actors: Sequence[str],
        futures: Sequence[str | None],
        born: Mapping[str, int],
    ) -> dict[int | str, dict[str, Expr]]:
        """The process's `set`, by actor and for the NEW."""
        changes: dict[int | str, dict[str, Expr]] = {NEW: {}}
        young = [name for name in born if not self._is_pool(name)]
        for key, text in process.set.items():
            target, roles, place = _target(key), _roles(actors), f"its new {key}"
            who: int | str = NEW
            if target.owner == NEW:
                able = [name for name in young if has(self.model.population(name), target.name)]
                if not able:
                    raise InputError(f"it sets {key}, but has no newborn with that trait")
                roles[NEW] = (SELF, able[0])
            elif target.owner not in roles:
                raise InputError(f"it sets {key}, but {_nobody(target)}")
            else:
                who = roles[target.owner][0]
                if (future := futures[who]) is None:
                    raise InputError(
                        f"it sets {key}, but that one of {actors[who]} dies in the event (of two "
                        "of one kind, the first does). If it lives "
                        "on as another kind, say so with `becomes`. For a newborn, set "
                        f"new.{target.name}, and for the second on the left other.{target.name}."
                    )
                if not has(spec := self.model.population(future), target.name):
                    raise unknown("trait", target.name, [*spec.traits, AGE], f"set, for {future}")
                if (
                    len(young) == born.get(young[0] if young else "") == 1
                    and process.litter is None
                ):
                    roles[NEW] = (CHILD, young[0])
            changes.setdefault(who, {})[target.name] = self._read(text, place, roles)
        return changes

    def _litter(self, draws: Sequence[Draw], roles: Mapping[str, tuple[int, str]]) -> list[Draw]:
        return [
            Draw(kind, tuple(self._read(arg, "its litter", roles) for arg in args))
            for kind, args in draws
        ]

    def _of_pulse(self, pulse: Pulse) -> Round:
        chances, litters = outcomes(self.model, pulse)
        with blaming(f"pulse {pulse.name!r}"):
            bearing = {
                source: [
                    self._bearing(pulse.name, source, *pair) for pair in young.items() if pair[1]
                ]
                for source, young in litters.items()
            }
            choices = {
                source: self._choices(pulse.name, source, [*row.items()], rest=None)
                for source, row in chances.items()
            }
        return Round(pulse.name, bearing, choices)

    def _of_kills(self, item: Intervention) -> Round:
        """Those that read traits or ages."""
        choices = {}
        with blaming(f"intervention {item.name!r}"):
            for name, text in item.kill.items():
                if free_in(chance := at_an_instant(self.model, expression(self.model, text))):
                    choices[name] = self._choices(item.name, name, [(None, chance)], rest=name)
        return Round(item.name, {}, choices)

    def _bearing(self, cause: str, source: str, young: str, draws: list[Draw]) -> Event:
        if self._is_pool(source):
            return Event(cause, (), (), ONE, (self._arriving(young),), {}, self._litter(draws, {}))
        stays, litter = self._living_on(source, [source], 0), self._litter(draws, _roles([source]))
        return Event(cause, (source,), (stays,), ONE, (self._born(young, [source], 0),), {}, litter)

    def _choices(
        self, cause: str, source: str, row: list[tuple[str | None, Expr]], rest: str | None
    ) -> list[Event]:
        actors = () if self._is_pool(source) else (source,)
        row = [(name, self._read(chance, "a chance", _roles(actors))) for name, chance in row]
        row.append((rest, ONE - combine("add", (chance for _, chance in row))))
        events = []
        for name, chance in row:
            if actors and name is not None and not self._is_pool(name):
                events.append(Event(cause, actors, (self._living_on(name, actors, 0),), chance))
            else:
                births = () if name is None else (self._arriving(name),)
                pools = {} if actors else {source: 1}
                events.append(Event(cause, actors, (None,) * len(actors), chance, births, pools))
        return events


def _roles(actors: Sequence[str]) -> dict[str, tuple[int, str]]:
    named = {name: (who, name) for who, name in enumerate(actors) if actors.count(name) == 1}
    return named | dict(zip(("", OTHER), enumerate(actors), strict=False))


def _parent_of(young: str, actors: Sequence[str], futures: Sequence[str | None]) -> int:
    """One of the newborn's own kind if possible, and a survivor if possible."""
    return min(
        range(len(actors)),
        key=lambda who: (actors[who] != young, futures[who] != actors[who], futures[who] is None),
    )


def _target(key: str) -> Owned:
    try:
        name = parse(key).value
    except InputError:
        name = None
    return name if isinstance(name, Owned) else Owned("", name if isinstance(name, str) else key)


def _nobody(name: Owned) -> str:
    if name.owner == OTHER:
        return "there is no second individual"
    if name.owner == NEW:
        return "there is no single newborn whom it could mean"
    if not name.owner:
        return "there is no individual whom it could mean"
    return (
        f"not exactly one of {name.owner} takes part. For the whole population, write "
        f"mean({name.owner}.{name.name})"
    )
