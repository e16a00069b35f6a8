"""The lines of a kernel that carry out an event, a pulse, or the arrival of founders."""

from collections import Counter
from collections.abc import Sequence

from abm.declaration.events import CHILD, SELF, Event, Outcome, Round
from abm.declaration.life_cycle import SLACK
from abm.engines.traits import cells
from abm.engines.traits.code import Code
from abm.expressions.owners import AGE, Owned
from abm.expressions.tree import Expr


def ready(code: Code, *events: Event) -> list[Expr]:
    return [code.plan.ready[tree] for event in events for tree in event.expressions]


def pick_actors(code: Code, event: Event) -> list[str]:
    """Their rows. Where a population has no table, only its Mesa agents have any."""
    slots = [f"i{who}" for who in range(len(event.actors))]
    for who, (slot, name) in enumerate(zip(slots, event.actors, strict=True)):
        taken = [slots[other] for other in range(who) if event.actors[other] == name]
        if name in code.tables:
            pick = f"{slot} = int(uniform(stream) * {code.count(name)})"
            code.line(
                pick,
                *[f"while {' or '.join(f'{slot} == {x}' for x in taken)}: {pick}"] * bool(taken),
            )
        elif code.for_agents:
            code.line(f"{slot} = agents.pick({', '.join([_index(code, name), *taken])})")
    return slots


def load_actors(code: Code, event: Event, slots: Sequence[str], trees: Sequence[Expr]) -> None:
    for who, (slot, name) in enumerate(zip(slots, event.actors, strict=True)):
        code.load(who, name, slot, trees)


def write_event(code: Code, event: Event, slots: Sequence[str]) -> None:
    """Everything is read from the state before it. Births come first, while the parents are there."""
    trees = [code.plan.ready[tree] for tree in event.expressions[1:]]
    code.freeze(trees)
    load_actors(code, event, slots, trees)
    litter = _litter(code, event)
    _change_counts(code, event, litter)
    for birth in event.births:
        if litter is None and birth.times == 1:
            _write_birth(code, event, birth, slots)
        elif birth.population in code.tables or _has_agents(code, birth.population):
            with code.block(f"for _ in range(int({litter or 1} * {birth.times}))"):
                _write_birth(code, event, birth, slots)
    rows = {
        who: _row(code, fate, _born_at(code, event.actors[who], slots[who]), slots[who])
        for who, fate in enumerate(event.fates)
        if fate and fate.population in code.tables and (fate.values or _moves(event, who))
    }
    for who in (who for who in rows if not _moves(event, who)):
        name = event.actors[who]
        code.line(f"alter{code.tables[name].region}(s, m, t, {slots[who]}, {rows[who]})")
        code.tell(f"changed({_index(code, name)}, {slots[who]})")
    for who in (who for who in range(len(slots)) if _moves(event, who)):
        _write_departure(code, event, who, slots, rows.get(who))


def write_round(code: Code, name: str, pulse: Round) -> None:
    """Rows are visited from the last, so that those who come or go do not disturb the rest."""
    with code.function(name, "s, m, t"):
        code.freeze(ready(code, *pulse.events))
        present = {source: code.new_local() for source in (*pulse.bearing, *pulse.choices)}
        code.line(*(f"{local} = int({code.count(source)})" for source, local in present.items()))
        for source, events in pulse.bearing.items():
            with code.block(f"for i0 in range({present[source]})"):
                for event in events:
                    write_event(code, event, ["i0"][: len(event.actors)])
        for source, events in pulse.choices.items():
            with code.block(f"for i0 in range({present[source]} - 1, -1, -1)"):
                _write_choice(code, source, events)


def write_matching(code: Code, population: str) -> None:
    """Add founders, or take some away at random, until the rows are as many as the count says."""
    index, wanted = _index(code, population), code.count(population)
    founder, table = code.plan.lives.founders[population], code.tables.get(population)
    code.about = f"a founder of {population}"
    if table:
        with code.function(f"found{index}", "s, m, t"):
            code.line(f"enter{table.region}(s, m, t, {_row(code, founder, 't')})")
    with code.function(f"match{index}", "s, m, t"):
        code.demand(f"{wanted} <= s[{cells.LIMIT}]", cells.TOO_MANY, 0)
        if table is None:
            code.tell(f"match({index})")
            return
        with code.block(f"while {code.cell(table.size)} < {wanted}"):
            code.line(f"found{index}(s, m, t)")
            code.leave_if_faulty()
            code.tell(f"born({index})")
        with code.block(f"while {code.cell(table.size)} > {wanted}"):
            code.line(f"slot = int(uniform(stream) * {code.cell(table.size)})")
            code.line(f"leave{table.region}(s, m, t, slot)")
            code.tell(f"died({index}, slot)")


def _index(code: Code, population: str) -> str:
    return str(code.plan.model.index(population))


def _has_agents(code: Code, population: str) -> bool:
    return code.for_agents and not code.plan.model.population(population).pool


def _moves(event: Event, who: int) -> bool:
    """Whether an actor leaves its population, dead or alive."""
    return (fate := event.fates[who]) is None or fate.population != event.actors[who]


def _born_at(code: Code, population: str, slot: str) -> str:
    return code.tables[population].cell(slot, AGE)


def _litter(code: Code, event: Event) -> str | None:
    if not event.litter:
        return None
    litter = code.new_local()
    draws = [code.draw(kind, map(code.plan.ready.__getitem__, args)) for kind, args in event.litter]
    code.line(f"{litter} = {' + '.join(draws)}")
    code.check(
        f"{litter} >= 0.0", litter, f"{code.about}: a litter is {{}}, since its draw is impossible"
    )
    return litter


def _change_counts(code: Code, event: Event, litter: str | None) -> None:
    steps = Counter(fate.population for fate in event.fates if fate)
    steps.subtract([*event.actors])
    steps.subtract(event.pools)
    born = {birth.population: birth.times for birth in event.births}
    for name in dict.fromkeys([*steps, *born]):
        terms = [f"{steps[name]}.0"] * bool(steps[name])
        terms += [f"{litter or 1.0} * {born[name]}"] if name in born else []
        if terms:
            code.line(f"{code.count(name)} += {' + '.join(terms)}")
        if steps[name] < 0:
            code.line(f"if not {code.count(name)}: {code.cell(('absent since', name))} = t")
        if steps[name] > 0 or name in born:
            code.demand(f"{code.count(name)} <= s[{cells.LIMIT}]", cells.TOO_MANY, 0)


def _row(code: Code, outcome: Outcome, born_at: str, slot: str = "") -> str:
    """The values of someone's columns. Those that are not new are read from its `slot`."""
    table, made = code.tables[outcome.population], {}
    for name, tree in outcome.values.items():
        value = made[name] = code.value(code.plan.ready[tree])
        allowed = f"0.0 <= {value} < inf" if name == AGE else f"abs({value}) < inf"
        code.check(allowed, value, f"{code.about} would get {{}} as its {name}")
        code.locals[Owned(SELF, name)] = value
    born = code.new_local()
    code.line(f"{born} = {f't - {made[AGE]}' if AGE in made else born_at}")
    return ", ".join(
        [born, *(made.get(name) or table.cell(slot, name) for name in table.columns[1:])]
    )


def _write_birth(code: Code, event: Event, birth: Outcome, slots: Sequence[str]) -> None:
    if table := code.tables.get(birth.population):
        code.line(f"enter{table.region}(s, m, t, {_row(code, birth, 't')})")
        code.leave_if_faulty()
        code.locals[Owned(CHILD, AGE)] = "0.0"
        code.locals |= {Owned(CHILD, name): code.locals[Owned(SELF, name)] for name in birth.values}
    if _has_agents(code, birth.population):
        who = birth.source
        parent = [] if who is None else [_index(code, event.actors[who]), slots[who]]
        code.tell(f"born({', '.join([_index(code, birth.population), *parent])})")


def _write_departure(
    code: Code, event: Event, who: int, slots: Sequence[str], row: str | None
) -> None:
    name, slot, fate = event.actors[who], slots[who], event.fates[who]
    if name in code.tables:
        code.line(f"leave{code.tables[name].region}(s, m, t, {slot})")
    if fate and row:
        code.line(f"enter{code.tables[fate.population].region}(s, m, t, {row})")
        code.leave_if_faulty()
    if fate:
        code.tell(f"moved({_index(code, name)}, {slot}, {_index(code, fate.population)})")
    else:
        code.tell(f"died({_index(code, name)}, {slot})")
    if name in code.tables or code.for_agents:
        last = (
            f"int({code.cell(code.tables[name].size)})"
            if name in code.tables
            else f"agents.size({_index(code, name)})"
        )
        for other in range(who + 1, len(slots)):
            if event.actors[other] == name:
                code.line(f"if {slots[other]} == {last}: {slots[other]} = {slot}")


def _write_choice(code: Code, source: str, events: Sequence[Event]) -> None:
    slots, chances = ["i0"][: len(events[0].actors)], []
    load_actors(code, events[0], slots, ready(code, *events))
    for event in events:
        chances.append(code.value(code.plan.ready[event.pace]))
        what = "a chance" if event is not events[-1] else "what its chances leave of 1"
        complaint = (
            f"{code.about}: for one of {source}, {what} is {{}}, but must be between 0 and 1"
        )
        code.check(f"{-SLACK} <= {chances[-1]} <= {1 + SLACK}", chances[-1], complaint)
    code.line("luck = uniform(stream)")
    for index, event in enumerate(events):
        last = event is events[-1]
        with code.block("if True" if last else f"if luck < {' + '.join(chances[: index + 1])}"):
            write_event(code, event, slots)
            code.line("continue")
