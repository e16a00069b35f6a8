"""Keeping a patch's rates, and the totals over all patches, up to date."""

from abm.engines.patches.levels import keep_level
from abm.engines.patches.parts import (
    ALARM,
    BAD_RATE,
    BAD_VALUE,
    CULPRIT,
    FASTEST,
    FAULT,
    FLOOR,
    LOWEST,
    NOW,
    QUEUED,
    STOPPED_AT,
    TOO_MANY,
    TOO_WIDE,
    WHERE,
    WINDOW,
    WINDOW_END,
    Memory,
    Program,
    Tables,
    run_code,
)
from abm.engines.plan import Alarm

_RULE = float(Alarm.RULE)


def fail(memory: Memory, fault: float, patch: int, culprit: int, value: float) -> None:
    if not memory.clock[FAULT]:
        memory.clock[FAULT], memory.clock[BAD_VALUE] = fault, value
        memory.marks[WHERE], memory.marks[CULPRIT] = patch, culprit


def account(tables: Tables, memory: Memory, patch: int, population: int, step: float) -> None:
    """For a change in a patch's count."""
    total = memory.totals[population] = memory.totals[population] + step
    memory.since[population] = memory.clock[NOW]
    for group in range(len(memory.watched)):
        memory.watched[group] += (
            step * tables.groups[group, patch * tables.populations + population]
        )
    if total > tables.limit:
        fail(memory, TOO_MANY, patch, population, total)


def change(tables: Tables, memory: Memory, patch: int, row: int, step: float) -> None:
    memory.state[patch * tables.width + row] += step
    if row < tables.populations:
        account(tables, memory, patch, row, step)


def enqueue(tables: Tables, memory: Memory, patch: int) -> None:
    cell = (patch + 1) * tables.width - 1
    if not memory.state[cell]:
        memory.state[cell] = 1.0
        memory.queue[memory.marks[QUEUED]] = patch
        memory.marks[QUEUED] += 1


def refresh(program: Program, tables: Tables, memory: Memory, patch: int) -> bool:
    """False if a rule has to act there first."""
    clock, at = memory.clock, patch * tables.width
    run_code(
        program.ceiling if tables.timed else program.rates,
        memory.state,
        tables.constants,
        clock,
        at,
    )
    if clock[ALARM] == _RULE:
        return False
    bound = memory.state[at + tables.width - 3]
    if clock[ALARM] or not (tables.timed or bound < FASTEST):
        fail(memory, BAD_RATE, patch, 0, bound)
    elif tables.timed and (not bound < FASTEST or _is_doubtful(memory)):
        clock[WINDOW_END] = clock[NOW]
        memory.marks[TOO_WIDE] = 1 + patch
    else:
        keep_level(tables, memory, patch, bound)
    return True


def _is_doubtful(memory: Memory) -> bool:
    """While a rate may be negative the window stays short, so that this is caught."""
    clock = memory.clock
    return not clock[FLOOR] >= 0.0 and clock[WINDOW] > 0.01 * clock[NOW] + 1e-6


def refresh_queue(program: Program, tables: Tables, memory: Memory) -> bool:
    """False if a rule has to act, and then the patches stay in the queue."""
    settled = True
    for place in range(memory.marks[QUEUED]):
        settled &= refresh(program, tables, memory, memory.queue[place])
    if settled:
        for place in range(memory.marks[QUEUED]):
            memory.state[(memory.queue[place] + 1) * tables.width - 1] = 0.0
        memory.marks[QUEUED] = 0
    if len(memory.watched):
        _watch(tables, memory, settled)
    return settled


def _watch(tables: Tables, memory: Memory, settled: bool) -> None:
    clock, smallest = memory.clock, memory.watched[0]
    for group in range(1, len(memory.watched)):
        smallest = min(smallest, memory.watched[group])
    if settled:
        clock[LOWEST] = min(clock[LOWEST], smallest)
    if not tables.level <= smallest < tables.goal:
        clock[STOPPED_AT] = clock[NOW]


INLINED = (fail, account, change, enqueue, refresh, _is_doubtful, refresh_queue, _watch)
