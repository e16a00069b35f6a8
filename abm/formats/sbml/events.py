"""SBML events as interventions.

Interventions that coincide all read the state before any of them. SBML carries events out one at a
time, so priorities and the like are accepted only where they cannot make a difference.
"""

from dataclasses import dataclass
from typing import Any

from abm.declaration.environment import Intervention
from abm.errors import InputError, blaming, unknown, warn
from abm.expressions.printing import unparse
from abm.expressions.structure import time_thresholds
from abm.expressions.tree import Expr, names_in
from abm.formats.sbml.quantities import Quantities
from abm.formats.sbml.support import with_math
from abm.formats.sbml.symbols import Symbols


@dataclass(eq=False)
class Event:
    """The sets hold names: what the trigger reads, what the values read, and what is assigned."""

    source: Any
    label: str
    trigger: Expr
    values: dict[str, Expr]  # by the id that is assigned
    watches: set[str]
    reads: set[str]
    writes: set[str]


def read_events(symbols: Symbols, quantities: Quantities) -> list[Event]:
    events = []
    for index, source in enumerate(symbols.events, 1):
        label = f"event {source.getId() or index}"
        if with_math(source.getListOfEventAssignments()):
            with blaming(label):
                events.append(_event(source, label, symbols, quantities))
    for event in events:
        _check_order(event, [other for other in events if other is not event])
    _mention_open_order(events)
    return events


def intervention(event: Event, symbols: Symbols, quantities: Quantities) -> Intervention:
    source = event.source
    with blaming(event.label):
        return Intervention(
            (symbols.habitat and source.getName()) or source.getId() or event.label,
            when=unparse(event.trigger),
            # Before level 3, a trigger that is true at the start does not fire.
            at_start=source.getLevel() > 2 and not source.getTrigger().getInitialValue(),
            set={quantities.targets[key]: unparse(value) for key, value in event.values.items()},
        )


def _event(source: Any, label: str, symbols: Symbols, quantities: Quantities) -> Event:
    values = {}
    for assignment in with_math(source.getListOfEventAssignments()):
        key = assignment.getVariable()
        if key in symbols.rules:
            raise InputError(f"it assigns {key}, which a rule sets at all times")
        if key in symbols.references:
            raise InputError(f"not supported: assigning to the stoichiometry {key}")
        if key not in quantities.targets:
            raise unknown("id", key, quantities.targets)
        values[key] = value = symbols.value_for(key, assignment.getMath())
        if quantities.is_population(key) and symbols.is_fixed(key) and not symbols.habitat:
            _mention_rounding(label, key, value, symbols)
    trigger = symbols.read(source.getTrigger().getMath())
    condition = symbols.without_rules(trigger)
    thresholds = time_thresholds(condition)
    if thresholds is None or any(
        quantities.is_population(symbols.keys.get(name)) for name in names_in(*thresholds)
    ):
        raise InputError(
            "not supported: in a trigger, the time t can only be compared with numbers and parameters"
        )
    reads = names_in(*map(symbols.without_rules, values.values()))
    writes = {symbols.names[key] for key in values}
    return Event(source, label, trigger, values, set(names_in(condition)), set(reads), writes)


def _mention_rounding(label: str, key: str, value: Expr, symbols: Symbols) -> None:
    if not symbols.is_whole(symbols.number_at_start(value)):
        warn(
            f"{label} may give the boundary species {key} an amount that is not whole. "
            "The equations keep it, and runs of individuals round it."
        )


def _check_order(event: Event, others: list[Event]) -> None:
    source, problem = event.source, None
    written = set().union(*(other.writes for other in others))
    if with_math([source.getPriority()]) and (
        written & (event.watches | event.reads | event.writes)
        or any(event.writes & (other.watches | other.reads) for other in others)
    ):
        problem = f"the priority of {event.label}"
    elif not source.getUseValuesFromTriggerTime() and written & event.reads:
        problem = f"useValuesFromTriggerTime=false in {event.label}"
    elif (
        source.getLevel() > 2
        and not source.getTrigger().getPersistent()
        and written & event.watches
    ):
        problem = f"the trigger of {event.label}, which is not persistent"
    if problem:
        raise InputError(f"not supported: {problem}, since it shares a variable with another event")


def _mention_open_order(events: list[Event]) -> None:
    """Of events that surely coincide, tell where SBML would show the state between them."""
    earlier: dict[Expr, list[Event]] = {}
    for event in events:
        for first in earlier.setdefault(event.trigger, []):
            clash = any(first.values.get(key, x) is not x for key, x in event.values.items())
            between = any(
                third.watches & first.writes and third.watches & event.writes
                for third in events
                if third.trigger is not event.trigger
            )
            if clash or between:
                warn(
                    f"{first.label} and {event.label} happen together, and SBML leaves their order "
                    "open. They are carried out as one, and the later one's values win."
                )
                return
        earlier[event.trigger].append(event)
