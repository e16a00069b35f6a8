"""Warnings about models with traits, ages or delays that run, but perhaps not as they are meant."""

from collections.abc import Iterator

from abm.declaration.base import Declaration, expression
from abm.declaration.events import Event, Outcome
from abm.declaration.heredity import read_by, with_their_sources
from abm.declaration.lives import Lives
from abm.errors import warn
from abm.expressions.owners import AGE, Owned, free_in, is_random
from abm.expressions.tree import TIME, Expr, names_in, walk


def mention_doubts(model: Declaration) -> None:
    lives = Lives(model)
    of_traits = (_lost_traits, _idle_rules, _two_parents, _frozen_traits, _reborn)
    of_times = (
        _founders_waits,
        _old_recruits,
        _ages_of_infection,
        _exact_ages,
        _unmoved_waits,
        _restarted_lifespans,
    )
    doubts = [doubt for kind in (*of_traits, *of_times) for doubt in kind(lives)]
    for doubt in dict.fromkeys(doubts):
        warn(doubt)


def _steps(lives: Lives) -> list[tuple[Event, str, Outcome]]:
    """Each birth and change of kind, with the population that it comes from."""
    return [
        (event, event.actors[outcome.source], outcome)
        for event in lives.all_events
        for outcome in event.outcomes
        if outcome.source is not None
    ]


def _moves(lives: Lives) -> list[tuple[Event, str, Outcome]]:
    return [(e, old, x) for e, old, x in _steps(lives) if x in e.fates and old != x.population]


def _founders_waits(lives: Lives) -> Iterator[str]:
    for population, founder in lives.founders.items():
        for event in (lives.events[j] for j in lives.clocks_of(population)):
            has_founders = lives.model.initial[population] > 0 and AGE in founder.values
            if has_founders and Owned(0, AGE) not in free_in(event.pace):
                repeats = event.fates[0] and event.fates[0].population == population
                yield (
                    f"the founders of {population} have an age, but their wait for {event.name!r} "
                    "begins at time 0 like anyone's. To count it from birth, subtract `age` in `after`"
                    + (", and let the event set the age to 0." if repeats else ".")
                )


def _old_recruits(lives: Lives) -> Iterator[str]:
    for event, process in zip(lives.events, lives.model.processes, strict=True):
        for birth in event.births:
            if birth.source is None and AGE in birth.values and f"new.{AGE}" not in process.set:
                yield (
                    f"those whom {event.name!r} adds to {birth.population} have no parent, so they "
                    'get the age of founders. Say which is meant, as in set = { "new.age" = 0 }.'
                )


def _lost_traits(lives: Lives) -> Iterator[str]:
    """Traits that vary, and are drawn afresh although there is someone to take them from."""
    model, steps = lives.model, _steps(lives)
    for event, source, outcome in steps:
        lineage, population = {outcome.population}, outcome.population
        while more := {x.population for _, old, x in steps if old in lineage} - lineage:
            lineage |= more
        for name in outcome.afresh:
            trait = model.population(population).traits[name]
            if trait.offspring is None and not is_random(outcome.values[name]):
                continue
            bearers = [actor for actor in event.actors if name in model.population(actor).traits]
            if bearers and outcome in event.fates:
                key = "other." * (outcome.source == 1) + name
                yield (
                    f"in {event.name!r}, the one of {source} that becomes {population} draws its {name} "
                    f"afresh, and not from {bearers[0]}. Say which is meant with `set`, as in "
                    f'{{ "{key}" = "{bearers[0]}.{name}" }}, where a mutation or a draw can stand too.'
                )
            elif source in lineage:
                yield (
                    f"{name} is not inherited: {source} does not have it, so those who join "
                    f"{population} from there draw it afresh. To pass it on, give {source} the trait "
                    "too. If it is meant to be drawn, draw it in the event's `set`."
                )


def _idle_rules(lives: Lives) -> Iterator[str]:
    model = lives.model
    born = [(event, birth) for event, _, birth in _steps(lives) if birth in event.births]
    inherited = {name for _, birth in born for name in birth.values}
    for population in model.populations:
        for name, trait in model.population(population).traits.items():
            if trait.offspring is not None and name not in inherited:
                yield (
                    f"the `offspring` of {name} is never used, since nobody who has {name} is born of "
                    "a parent. Write births like 'voles -> 2 voles'. One who only changes its kind "
                    "keeps its traits, unless the event's `set` says otherwise."
                )


def _two_parents(lives: Lives) -> Iterator[str]:
    """In 'mother + father -> mother + 2 father', a son's parent is his father."""
    model = lives.model
    for event, process in zip(lives.events, model.processes, strict=True):
        for birth in (x for x in event.births if x.source == 1 and event.fates[0] is not None):
            first, second = (model.population(name).traits for name in event.actors[:2])
            for name in birth.values.keys() & first.keys() & second.keys():
                rule = (
                    model.population(birth.population).traits[name].offspring
                    or second[name].offspring
                )
                written = (
                    [Owned("", name)]
                    if rule is None
                    else free_in(expression(model, rule, "", True))
                )
                one_sided = len({x.owner for x in written} & {"", "other"}) == 1
                if (
                    one_sided
                    and event.actors[0] != event.actors[1]
                    and f"new.{name}" not in process.set
                ):
                    yield (
                        f"in {event.name!r}, the parent of the new {birth.population} is the one of "
                        f"{event.actors[1]}, not of {event.actors[0]}. Say whose {name} it gets, by "
                        f"writing {event.actors[0]}.{name} or {event.actors[1]}.{name} in `offspring`, "
                        f"or by setting new.{name} in the event."
                    )


def _frozen_traits(lives: Lives) -> Iterator[str]:
    model = lives.model
    renewed = {name for _, _, outcome in _moves(lives) for name in outcome.afresh}
    renewed |= {key.rpartition(".")[2] for process in model.processes for key in process.set}
    for population in model.populations:
        for name, trait in model.population(population).traits.items():
            read = free_in(expression(model, trait.initial, "", True))
            if name not in renewed and trait.offspring is None and Owned("", AGE) in read:
                yield (
                    f"the trait {name} is worked out once, for the founders, and does not follow the "
                    "age. For something that does, such as a growth curve, write a definition."
                )


def _ages_of_infection(lives: Lives) -> Iterator[str]:
    """An age that matters only after a meeting, and not before, was probably meant to begin there."""
    read = [name for event in lives.all_events for name in read_by(event, [event.pace])]
    later = with_their_sources(lives, read)
    for event, source, outcome in _moves(lives):
        matters = Owned(outcome.population, AGE) in later and Owned(source, AGE) not in read
        if matters and len(event.actors) > 1 and AGE not in outcome.values:
            key = "other." * (outcome.source == 1) + AGE
            yield (
                f"one of {source} that becomes {outcome.population} in {event.name!r} keeps its age, "
                f'which counts from birth. To count from the event, add set = {{ "{key}" = 0 }}; to '
                f"keep it, set it to {key}."
            )


def _exact_ages(lives: Lives) -> Iterator[str]:
    def runs_on(side: Expr) -> bool:
        clocks = [x for x in names_in(side) if x == TIME.value or getattr(x, "name", "") == AGE]
        return bool(clocks) and not any(
            node.op in ("floor", "where", "min", "max") for node in walk([side])
        )

    for event, delayed in zip(lives.events, lives.delayed, strict=True):
        tests = [node for node in walk([event.pace]) if node.op == "eq" and free_in(node)]
        if not delayed and any(sum(map(runs_on, test.args)) == 1 for test in tests):
            yield (
                f"the rate of {event.name!r} asks for an exact age, which lasts no time. For an event "
                "at that age use `after`, and for an age class floor(age)."
            )


def _reborn(lives: Lives) -> Iterator[str]:
    """In 'searching + prey -> handling', one dies and another is born, who later searches."""
    moves, read = _moves(lives), {x.owner for e in lives.all_events for x in read_by(e, [e.pace])}
    for event in (event for event in lives.events if len(event.actors) > 1 and not event.litter):
        gone = {actor for actor, fate in zip(event.actors, event.fates, strict=True) if not fate}
        for birth in (x for x in event.births if x.population not in event.actors and x.times == 1):
            later = {birth.population}
            while more := {x.population for _, old, x in moves if old in later} - later:
                later |= more
            for name in sorted(gone & later) if later & read else ():
                yield (
                    f"in {event.name!r}, the one of {name} dies, and one of {birth.population} is born "
                    f'at age 0. If they are the same, add becomes = {{ {name} = "{birth.population}" }}. '
                    "If not, say litter = 1."
                )


def _unmoved_waits(lives: Lives) -> Iterator[str]:
    for event in lives.events:
        for actor, fate in zip(event.actors, event.fates, strict=True):
            if not fate or fate.population != actor:
                continue
            for wait in (lives.events[j] for j in lives.clocks_of(actor)):
                changed = [x.name for x in free_in(wait.pace) if x.name in fate.values]
                if changed and wait is not event:
                    yield (
                        f"{event.name!r} sets {changed[0]}, but a wait for {wait.name!r} that has begun "
                        f"goes on as it was. To begin it again, let the event lead to another "
                        f"population, and return from there to {actor} with after = 0."
                    )


def _restarted_lifespans(lives: Lives) -> Iterator[str]:
    def has_lifespan(population: str) -> bool:
        waits = (lives.events[j] for j in lives.clocks_of(population))
        return any(x.fates[0] is None and Owned(0, AGE) not in free_in(x.pace) for x in waits)

    for event, source, outcome in _moves(lives):
        if has_lifespan(source) and has_lifespan(outcome.population):
            yield (
                f"the wait for death begins again when {event.name!r} takes one from {source} to "
                f"{outcome.population}. If it is a lifespan, subtract `age` in `after`."
            )
