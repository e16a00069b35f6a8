"""Choosing a patch in proportion to its rate, at a cost that does not grow with their number.

Patches are kept in order of their level: the power of two just above their total rate. Candidates
come at those ceilings, so at least half of them are events (Slepoy, Thompson and Plimpton 2008).
"""

import math

from abm.engines.patches.parts import (
    HIGH,
    LOW,
    MEAN_WAIT,
    MIDDLE_LEVEL,
    TOTAL,
    UPCOMING,
    Memory,
    Tables,
)

_SLOWEST = 1e-250


def pick_patch(tables: Tables, memory: Memory, target: float) -> int:
    """`target` is below the sum of all ceilings."""
    level = low = memory.marks[LOW]
    for higher in range(low + 1, memory.marks[HIGH] + 1):
        level += memory.below[higher] <= target
    place = int((target - memory.below[level]) * tables.powers[2 * MIDDLE_LEVEL - level])
    return int(memory.order[min(memory.firsts[level] + place, memory.firsts[level + 1] - 1)])


def keep_level(tables: Tables, memory: Memory, patch: int, rate: float) -> None:
    cell = (patch + 1) * tables.width - 2
    ceiling = memory.state[cell]
    if not 0.5 * ceiling <= rate < ceiling and rate + ceiling > 0.0:
        level = MIDDLE_LEVEL + math.frexp(max(rate, _SLOWEST))[1] if rate > 0.0 else 0
        memory.state[cell] = tables.powers[level] if level else 0.0
        _move(tables, memory, patch, level)


def _move(tables: Tables, memory: Memory, patch: int, level: int) -> None:
    """Those without a rate come just before the lowest level that is in use."""
    firsts, low, high = memory.firsts, memory.marks[LOW], memory.marks[HIGH]
    if low > high:
        low, high = level, level - 1
        firsts[level] = tables.patches
    while 0 < level < low:
        low -= 1
        firsts[low] = firsts[low + 1]
    while level > high:
        high += 1
        firsts[high + 1] = tables.patches
    at, goal = max(memory.levels[patch], low - 1), max(level, low - 1)
    while at != goal:
        if at < goal:
            at += 1
            firsts[at] -= 1
            place = firsts[at]
        else:
            place = firsts[at]
            firsts[at] += 1
            at -= 1
        other, own = memory.order[place], memory.places[patch]
        memory.order[own], memory.places[other] = other, own
        memory.order[place], memory.places[patch] = patch, place
    while low <= high and firsts[high] == firsts[high + 1]:
        high -= 1
    while low <= high and firsts[low] == firsts[low + 1]:
        low += 1
    total = 0.0
    for used in range(low, high + 1):
        memory.below[used] = total
        total += (firsts[used + 1] - firsts[used]) * tables.powers[used]
    memory.levels[patch], memory.clock[TOTAL] = level, total
    memory.clock[MEAN_WAIT] = 1.0 / total if total else math.inf
    memory.marks[LOW], memory.marks[HIGH], memory.marks[UPCOMING] = low, high, -1


INLINED = (pick_patch, keep_level, _move)
