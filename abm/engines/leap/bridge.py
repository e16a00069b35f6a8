"""The path within a leap, once it is known how often each process fired.

The leap is halved again and again, and each part's events are shared between its halves at random.
The random numbers are hashes of the part's place in that tree, not draws from a stream. So there is
one path, the same wherever and however often it is looked at, and looking changes nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.basics.arrays import Floats, Integers, Words
from abm.engines.compiled.driver import Program
from abm.engines.compiled.primitives import inlined, jitable, to_uniform
from abm.engines.leap.work import FLAGS, GROUPS, Work

_DEPTH = 52  # halvings, after which a float cannot tell two moments of a leap apart
_IMPROBABLE = 25.0  # a part is not searched if it holds a crossing with a chance below exp(-25)
_FIRST_HALF, _SECOND_HALF, _DRAWS = range(3)


class Bridge(NamedTuple):
    """A stack of parts of the leap. The lowest is also room for `events_by`."""

    slopes: Floats  # by process: its rate goes from 1 - slope to 1 + slope times its mean
    passed: Floats  # by process
    members: Integers  # by group and population
    events: Floats  # by part and process
    totals: Floats  # by part and group, at its start
    starts: Floats
    widths: Floats
    keys: Words


@jitable
def bridge_for(program: Program, work: Work) -> Bridge:
    tables, parts = program.tables.view(np.int64), _DEPTH + 2
    groups = tables[GROUPS]
    return Bridge(
        np.zeros(work.processes),
        np.zeros(work.processes),
        tables[len(tables) - groups * work.populations :].reshape(groups, work.populations),
        np.zeros((parts, work.processes)),
        np.zeros((parts, groups)),
        np.zeros(parts),
        np.zeros(parts),
        np.zeros(parts, np.uint64),
    )


@inlined
def _hash(key: Any, index: int) -> Any:
    """Number `index` of the SplitMix64 sequence that starts from `key`."""
    word = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def key_of(stream: Words) -> Any:
    """The root of a leap's tree, from the state of the replicate's generator."""
    return _hash(_hash(stream[0], 0) ^ stream[3], 0)


@inlined
def _heads(word: Any) -> float:
    """How many bits are set."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return float((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@inlined
def _lean(slope: float, start: float, width: float) -> float:
    """How far above a half the chance is that an event of a part lies in its first half."""
    return -0.25 * slope * width / (1.0 + slope * (2.0 * start + width - 1.0))


@inlined
def _in_first_half(key: Any, process: int, events: float, lean: float) -> float:
    """A binomial number. It is normal, rounded, for more events than a word has bits to toss."""
    word = _hash(key, _DRAWS + process)
    if events > 64.0:
        z = (_heads(word) - 32.5 + to_uniform(_hash(word, 0))) / math.sqrt(16.0 + 1.0 / 12.0)
        z += z * (z * z - 3.0) / 768.0  # makes up for the light tails of 64 tosses
        sd = math.sqrt(events * (0.25 - lean * lean) - 1.0 / 12.0)
        return min(events, max(0.0, np.floor(events * (0.5 + lean) + sd * z + 0.5)))
    if abs(lean) < 1e-5:
        return _heads(word >> np.uint64(64.0 - events))
    count = 0.0
    for event in range(int(events)):
        count += to_uniform(_hash(word, event)) < 0.5 + lean
    return count


@inlined
def events_by(bridge: Bridge, work: Work, key: Any, share: float) -> None:
    """Put in `passed` how many of the events in `fired` happen in the first `share` of the leap."""
    passed, inside = bridge.passed, bridge.events[0]
    for process in range(work.processes):
        passed[process], inside[process] = 0.0, work.fired[process]
    start, width = 0.0, 1.0
    for _ in range(_DEPTH):
        later, remaining = share >= start + 0.5 * width, 0.0
        for process in range(work.processes):
            if inside[process]:
                lean = _lean(bridge.slopes[process], start, width)
                early = _in_first_half(key, process, inside[process], lean)
                passed[process] += early if later else 0.0
                inside[process] = inside[process] - early if later else early
                remaining += inside[process]
        width *= 0.5
        start += width if later else 0.0
        if not remaining or share == start:
            break
        key = _hash(key, _SECOND_HALF if later else _FIRST_HALF)


@inlined
def _may_fall_below(bridge: Bridge, work: Work, part: int, level: float) -> bool:
    for group in range(len(bridge.members)):
        change = losses = variance = sag = 0.0
        for process in range(work.processes):
            step, events = work.roles[process, FLAGS + group], bridge.events[part, process]
            change += step * events
            losses += max(0.0, -step * events)
            variance += step * step * events
            lean = _lean(bridge.slopes[process], bridge.starts[part], bridge.widths[part])
            sag += step * events * lean
        room = bridge.totals[part, group] - level
        if losses > room:
            # A Brownian bridge from a to b touches zero with the chance exp(-2ab / variance).
            room += min(sag, 0.0)
            if room <= 0.0 or 2.0 * room * (room + change) < _IMPROBABLE * variance:
                return True
    return False


@inlined
def first_below(bridge: Bridge, work: Work, key: Any, values: Floats, level: float) -> float:
    """The share of the leap after which a group's total is first below `level`, or infinity."""
    events, totals, starts, widths = bridge.events, bridge.totals, bridge.starts, bridge.widths
    for process in range(work.processes):
        events[0, process] = work.fired[process]
    for group in range(len(bridge.members)):
        totals[0, group] = 0.0
        for row in range(work.populations):
            totals[0, group] += bridge.members[group, row] * values[row]
    starts[0], widths[0], bridge.keys[0] = 0.0, 1.0, key
    part = 0
    while part >= 0:
        start, width, key = starts[part], widths[part], bridge.keys[part]
        if not _may_fall_below(bridge, work, part, level):
            part -= 1
            continue
        if width <= 0.5**_DEPTH:
            return start + width
        # The part gives way to its second half, and its first half goes on top.
        first = part + 1
        for group in range(len(bridge.members)):
            totals[first, group] = totals[part, group]
        for process in range(work.processes):
            early = 0.0
            if events[part, process]:
                lean = _lean(bridge.slopes[process], start, width)
                early = _in_first_half(key, process, events[part, process], lean)
            events[first, process] = early
            events[part, process] -= early
            for group in range(len(bridge.members)):
                totals[part, group] += work.roles[process, FLAGS + group] * early
        starts[first], starts[part] = start, start + 0.5 * width
        widths[first] = widths[part] = 0.5 * width
        bridge.keys[first], bridge.keys[part] = _hash(key, _FIRST_HALF), _hash(key, _SECOND_HALF)
        part = first
    return math.inf
