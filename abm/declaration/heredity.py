"""Which individuals must be told apart, and what in a model with traits cannot be meant."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from abm.declaration.base import Declaration, constant, expression, structure
from abm.declaration.events import CHILD, SELF, Event, Outcome
from abm.declaration.features import Feature
from abm.declaration.influence import acting_expressions, varying_parameters
from abm.declaration.lives import Lives
from abm.declaration.own_code import own_code
from abm.errors import InputError
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import (
    AGE,
    Owned,
    all_owned,
    free_in,
    population_in,
    summaries_in,
)
from abm.expressions.parser import quoted
from abm.expressions.tree import ZERO, Expr, names_in


class Flow(NamedTuple):
    """An event gives a population's trait or age a value that reads these, by population."""

    target: Owned
    sources: list[Owned]
    value: Expr


def structure_in(model: Declaration) -> tuple[Feature, ...]:
    specs = [model.population(name) for name in model.populations]
    trees = [*acting_expressions(model), *reports(model)]
    ages = any(name.name == AGE for name in all_owned(*trees)) or any(x.age != 0 for x in specs)
    traits, delays = any(x.traits for x in specs), any(p.after is not None for p in model.processes)
    ages |= not (traits or delays) and any(process.set for process in model.processes)
    present = {Feature.TRAITS: traits, Feature.AGES: ages, Feature.DELAYS: delays}
    return tuple(feature for feature, there in present.items() if there)


def reports(model: Declaration) -> list[Expr]:
    return [expression(model, quoted(name)) for name in model.report]


def trait_summaries(model: Declaration) -> list[str]:
    """What is always recorded of a model's traits. Each is a name and an expression."""
    return [
        f"{summary}({quoted(population)}.{quoted(trait)})"
        for population in model.populations
        for trait in model.population(population).traits
        for summary in ("mean", "variance")
    ]


def read_by(event: Event, trees: Iterable[Expr], outcome: Outcome | None = None) -> list[Owned]:
    """The traits and ages in these expressions of an event, each with its population."""
    populations = dict(enumerate(event.actors))
    populations |= {SELF: outcome.population} if outcome else {}
    for birth in (birth for birth in event.births if birth.values):
        populations[CHILD] = birth.population
    names = all_owned(*trees)
    return [Owned(populations.get(name.owner, name.owner), name.name) for name in names]


def flows(lives: Lives) -> Iterator[Flow]:
    for event in lives.all_events:
        for outcome in event.outcomes:
            for name, value in outcome.values.items():
                yield Flow(Owned(outcome.population, name), read_by(event, [value], outcome), value)
        for actor, fate in zip(event.actors, event.fates, strict=True):
            if fate and fate.population != actor and AGE not in fate.values:
                yield Flow(Owned(fate.population, AGE), [Owned(actor, AGE)], ZERO)


def with_their_sources(lives: Lives, names: Iterable[Owned]) -> set[Owned]:
    """These traits and ages, and all that they are made from."""
    found, passing = set(names), list(flows(lives))
    while more := {x for flow in passing if flow.target in found for x in flow.sources} - found:
        found |= more
    return found


def tracked(lives: Lives) -> list[str]:
    """The populations whose members the engines hold one by one. The rest are only counted."""
    model = lives.model
    names = set(map(population_in, summaries_in([*acting_expressions(model), *reports(model)])))
    for event in lives.all_events:
        names |= {name.owner for name in read_by(event, event.expressions)}
        names |= {outcome.population for outcome in event.outcomes if outcome.values}
    names |= {name for name in model.populations if lives.clocks_of(name)}
    moves = [
        (actor, fate.population)
        for event in lives.all_events
        for actor, fate in zip(event.actors, event.fates, strict=True)
        if fate
    ]
    while more := {name for move in moves if names.intersection(move) for name in move} - names:
        names |= more
    return [name for name in model.populations if name in names]


def running_summaries(lives: Lives) -> list[Expr]:
    """Those that the course of a run depends on."""
    trees = [tree for event in lives.all_events for tree in event.expressions]
    return summaries_in([*trees, *acting_expressions(lives.model)])


def check_structure(model: Declaration) -> None:
    lives = Lives(model)
    _check_limits(model)
    _check_code(model)
    _check_delays(lives)
    _check_changes(lives)
    steady = model.parameters.keys() - varying_parameters(model)
    for summary in running_summaries(lives):
        names = names_in(summary)
        if not all(x in steady or (isinstance(x, Owned) and x.name != AGE) for x in names):
            who = population_in(summary)
            raise InputError(
                f"apart from in `report`, {summary.op}(...) of {who} may read only traits and "
                "constant parameters, not ages, times or densities. Write a process with two on the "
                f"left, such as '{who} + {who} -> {who}' with other.age, or make stages with `after`."
            )
    for place, tree in _about_nobody(model):
        for name in free_in(tree):
            raise InputError(
                f"{place} reads {name.name}, which differs from one individual to the next. Use a "
                f"summary, such as mean({name.owner or model.populations[0]}.{name.name})."
            )


def _about_nobody(model: Declaration) -> Iterator[tuple[str, Expr]]:
    yield from zip((f"the report of {n}" for n in model.report), reports(model), strict=True)
    for item in model.interventions:
        texts = [item.when or 0, *(x for effect, _, x in item.effects if effect != "kill")]
        yield from ((f"intervention {item.name!r}", expression(model, text)) for text in texts)


def _check_limits(model: Declaration) -> None:
    for population in model.populations:
        for name, trait in model.population(population).traits.items():
            place = f"{population}.{name}"
            low, high = (
                default if text is None else constant(model, text, f"a limit of {place}")
                for text, default in ((trait.minimum, -1e308), (trait.maximum, 1e308))
            )
            if not low <= high:
                raise InputError(f"the minimum of {place}, {low:g}, is above its maximum, {high:g}")
            start = expression(model, trait.initial, place, True, True)
            if set(names_in(start)) <= model.parameters.keys():
                [value] = evaluate([start], model.parameters)
                if not low <= value <= high:
                    raise InputError(f"{place} starts at {value:g}, which is outside its limits")


def _check_code(model: Declaration) -> None:
    for process in model.processes:
        if process.chance or (own_code([process.action]) and (process.change or process.set)):
            raise InputError(
                f"process {process.name!r}: in a model with {structure(model)[0]}, a `chance` or an "
                "`action` of your own that changes counts or traits is not covered. Put the traits "
                "in the rate, and their changes in `set`."
            )


def _check_changes(lives: Lives) -> None:
    for event, process in zip(lives.events, lives.model.processes, strict=True):
        for who, (actor, fate) in enumerate(zip(event.actors, event.fates, strict=True)):
            for name, value in fate.values.items() if fate and fate.population == actor else ():
                while value.op in ("min", "max") and not all_owned(value.args[1]):
                    value = value.args[0]
                if value.value == Owned(who, name) and any(x == name for x in process.set.values()):
                    raise InputError(
                        f"process {event.name!r} sets {name} of {actor} to itself. The second on "
                        f"the left is other.{name}, also if it becomes one of {actor}."
                    )


def _check_delays(lives: Lives) -> None:
    for population in lives.model.populations:
        seen: dict[Expr, str] = {}
        for event in (lives.events[j] for j in lives.clocks_of(population)):
            leaves = event.fates[0] is None or event.fates[0].population != population
            if event.pace in seen:
                raise InputError(
                    f"{seen[event.pace]!r} ends the stay in {population} at the very time of "
                    f"{event.name!r}, which so never happens. To share out those who have waited, "
                    "let each draw a trait, and give each process after = 'where(..., 2, 1e300)'."
                )
            if leaves:
                seen[event.pace] = event.name
