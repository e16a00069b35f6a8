"""The loop of events."""

import math

from abm.basics.arrays import Words
from abm.engines.patches.keeping import change, enqueue, fail, refresh_queue
from abm.engines.patches.levels import pick_patch
from abm.engines.patches.moves import one_by_one
from abm.engines.patches.parts import (
    ALARM,
    BAD_RATE,
    DRAWS,
    DRAWS_LEFT,
    FAULT,
    MEAN_WAIT,
    NEXT,
    NOW,
    STOPPED_AT,
    TOO_WIDE,
    TOTAL,
    UPCOMING,
    WASTED,
    WINDOW_END,
    Luck,
    Memory,
    Program,
    Tables,
    happening,
    run_code,
)
from abm.engines.shared.sampling import uniform
from abm.expressions.arithmetic import log_positive

UNKNOWN = -1.0  # the time of a candidate that is yet to be drawn


def run_events(
    program: Program, tables: Tables, memory: Memory, luck: Luck, horizon: float, most: int
) -> None:
    """Until the next candidate lies past the horizon, or something else needs attention."""
    clock, state, marks, stream = memory.clock, memory.state, memory.marks, luck.events
    marks[UPCOMING] = -1
    for _ in range(most):
        if clock[NEXT] == UNKNOWN:
            if not marks[DRAWS_LEFT]:
                _draw_ahead(memory, stream)
            marks[DRAWS_LEFT] -= 1
            clock[NEXT] = clock[NOW] + memory.draws[marks[DRAWS_LEFT]] * clock[MEAN_WAIT]
        if clock[NEXT] > horizon:
            return
        clock[NOW], clock[NEXT] = clock[NEXT], UNKNOWN
        patch = _next_patch(tables, memory)
        sums, bound = patch * tables.width + tables.variables, (patch + 1) * tables.width - 3
        target = memory.draws[2 * DRAWS + marks[DRAWS_LEFT]] * state[bound + 1]
        if target >= state[bound]:
            continue
        if tables.timed and not _goes_ahead(program, tables, memory, patch, target):
            if clock[FAULT] or memory.marks[TOO_WIDE]:
                return
            continue
        process = 0
        for cell in range(sums, bound - 1):
            process += state[cell] <= target
        happening(program.follower, patch, process)
        memory.fired[process] += 1.0
        for entry in range(tables.first_changes[process], tables.first_changes[process + 1]):
            change(tables, memory, patch, tables.changes[entry, 0], float(tables.changes[entry, 1]))
        enqueue(tables, memory, patch)
        for trip in range(tables.first_trips[process], tables.first_trips[process + 1]):
            errand, number = tables.trips[trip, 0], tables.trips[trip, 1]
            one_by_one(program, tables, memory, stream, errand, patch, number)
        if not refresh_queue(program, tables, memory) or memory.marks[TOO_WIDE]:
            return
        if clock[FAULT] or clock[STOPPED_AT] < math.inf:
            return


def _next_patch(tables: Tables, memory: Memory) -> int:
    """The one after it is looked up meanwhile, which holds unless a level changes."""
    marks, place, total = memory.marks, DRAWS + memory.marks[DRAWS_LEFT], memory.clock[TOTAL]
    patch = marks[UPCOMING]
    if patch < 0:
        patch = pick_patch(tables, memory, memory.draws[place] * total)
    marks[UPCOMING] = (
        pick_patch(tables, memory, memory.draws[place - 1] * total) if place > DRAWS else -1
    )
    return patch


def _draw_ahead(memory: Memory, stream: Words) -> None:
    draws, memory.marks[DRAWS_LEFT] = memory.draws, DRAWS
    for place in range(3 * DRAWS):
        draws[place] = uniform(stream)
    for place in range(DRAWS):
        draws[place] = -log_positive(draws[place])


def rates_now(program: Program, tables: Tables, memory: Memory, patch: int) -> float:
    """For rates that depend on time. Returns their total."""
    run_code(program.rates, memory.state, tables.constants, memory.clock, patch * tables.width)
    total = memory.state[(patch + 1) * tables.width - 4]
    if memory.clock[ALARM] or not total < math.inf:
        fail(memory, BAD_RATE, patch, 0, total)
    return total


def _goes_ahead(
    program: Program, tables: Tables, memory: Memory, patch: int, target: float
) -> bool:
    """A window ends early once it has wasted more candidates than a new one would cost."""
    if target < rates_now(program, tables, memory, patch):
        return not memory.clock[FAULT]
    memory.marks[WASTED] += 1
    if memory.marks[WASTED] > 4 * tables.patches + 8:
        memory.clock[WINDOW_END] = memory.clock[NOW]
        memory.marks[TOO_WIDE] = 1 + patch
    return False


INLINED = (_next_patch, _draw_ahead, rates_now, _goes_ahead)
