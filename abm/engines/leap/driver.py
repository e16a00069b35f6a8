"""Adaptive tau-leaping, with single exact events near zero and at switches.

A leap fires each process at its average rate on the way, in two Poisson draws. It is short enough
that only a small share of any population turns over, and that rates change little. Processes
that change a small population are "critical": they fire one at a time, and end the leap.
Leaps ignore the output times and any threshold to stop at. Both are read off the `bridge`.
"""

import math
from typing import Any

import numpy as np

from abm.basics.arrays import Floats, Words
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.primitives import allocation_free, inlined, outermost
from abm.engines.contract import Monitor
from abm.engines.leap.averaging import average_rates, shortfall
from abm.engines.leap.bridge import Bridge, bridge_for, events_by, first_below, key_of
from abm.engines.leap.feedback import draw_events
from abm.engines.leap.lookahead import Lookahead, clear_leap, lookahead_for, steady_window
from abm.engines.leap.work import (
    BLURRED,
    FEWEST_EVENTS,
    WATCHES,
    Work,
    advance,
    apply_rules,
    evaluate,
    longest_leap,
    midpoint,
    patience_after,
    work_for,
)
from abm.engines.plan import Alarm
from abm.engines.plan.outcome import BAD_STATE
from abm.engines.shared.sampling import exponential, poisson, uniform

# A population that stays on a switch would need exact events for ever. After this many steps that
# were cut very short, leaps of a few events may cross it, and their size doubles at intervals.
_SHORT_STEPS, _STEPS_TO_DOUBLE, _VERY_SHORT = 4_000_000, 200_000, 1 / 64
_RULE, _STOP = float(Alarm.RULE), float(Alarm.STOP)
_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED
_LEVEL, _MAX_COUNT = -2, -1  # the last of the constants


@outermost
def drive(program: Program, block: States, signals: Floats) -> tuple[float, int]:
    work = work_for(program, block)
    ahead, bridge = lookahead_for(program, block, work), bridge_for(program, work)
    for row in range(len(block.clock)):
        code = _replicate(program, block, row, work, ahead, bridge, signals)
        if code:
            return code, row
    return 0.0, 0


@inlined
def _rate_after(work: Work, process: int, share: float) -> float:
    """A rate on the straight line that has its value at a leap's start, and its average."""
    middle = work.results[process]
    first = min(work.rates[process], 2.0 * middle)
    return first + 2.0 * share * (middle - first)


@inlined
def _next_critical(work: Work, leap: float, stream: Words) -> tuple[float, int]:
    """The time to the next critical event and its process, or else the whole leap and -1."""
    first = last = 0.0
    for process in range(work.processes):
        if work.critical[process]:
            first += _rate_after(work, process, 0.0)
            last += _rate_after(work, process, 1.0)
    if not first + last > 0.0:
        return leap, -1
    hazard = exponential(stream)
    if not hazard < 0.5 * (first + last) * leap:
        return leap, -1
    growth = 2.0 * hazard * (last - first) / leap
    total = math.sqrt(max(0.0, first * first + growth)) if growth else first
    wait = 2.0 * hazard / (first + total)
    target, chosen = uniform(stream) * total, -1
    for process in range(work.processes):
        rate = _rate_after(work, process, wait / leap) if work.critical[process] else 0.0
        if rate > 0.0 and target >= 0.0:
            chosen, target = process, target - rate
    return wait, chosen


@inlined
def _propose(work: Work, bridge: Bridge, leap: float, stream: Words) -> tuple[float, int]:
    """Put the expected events in `fired`. Returns the length, and the critical process or -1."""
    length, chosen = _next_critical(work, leap, stream)
    for process in range(work.processes):
        work.fired[process] = bridge.slopes[process] = 0.0
        mean = 0.0 if work.critical[process] else _rate_after(work, process, 0.5 * length / leap)
        if mean > 0.0:
            curved = max(0.0, mean - shortfall(work, process, length / leap))
            work.fired[process] = curved * length
            bridge.slopes[process] = 1.0 - _rate_after(work, process, 0.0) / mean
    return length, chosen


@inlined
def _record(
    recorded: Floats, values: Floats, work: Work, bridge: Bridge, key: Any, share: float
) -> None:
    for variable in range(len(recorded)):
        recorded[variable] = values[variable]
    if share:
        events_by(bridge, work, key, share)
        for entry in range(len(work.changes)):
            events = bridge.passed[work.changes[entry, 0]]
            recorded[work.changes[entry, 1]] += events * work.changes[entry, 2]


@inlined
def _grain(short_steps: int) -> float:
    if short_steps < _SHORT_STEPS:
        return 0.0
    return 2.0 * FEWEST_EVENTS * 2.0 ** ((short_steps - _SHORT_STEPS) // _STEPS_TO_DOUBLE)


@allocation_free
def _replicate(
    program: Program,
    block: States,
    row: int,
    work: Work,
    ahead: Lookahead,
    bridge: Bridge,
    signals: Floats,
) -> float:
    values, times, absent = block.values[row], block.times, block.absent_since[row]
    tables, stream = program.tables.view(np.int64), block.events[row]
    time, output, appointment = 0.0, 0, 0.0 if program.rules else math.inf
    patience, window, reach, last_leap, short_steps = math.inf, 1.0, math.inf, 0.0, 0
    absent.fill(0.0)
    block.stopped_at[row] = math.inf
    while output < len(times) and not signals[_CANCELLED]:
        block.clock[row] = time
        if appointment <= time:
            appointment, last_leap = apply_rules(program, block, row, time), 0.0
            if appointment < 0.0:
                return appointment
        evaluate(program, work, values, 0.0, time, time)
        sound = True
        for population in range(work.populations):
            sound &= values[population] <= program.constants[_MAX_COUNT]
            absent[population] = math.inf if values[population] else min(absent[population], time)
        if work.results[work.processes] == _STOP:
            block.stopped_at[row] = time
            break
        if work.results[work.processes] == _RULE:
            appointment = time
            continue
        for process in range(work.processes):
            work.earlier[process], work.rates[process] = work.rates[process], work.results[process]
            sound &= 0.0 <= work.rates[process] < math.inf
        if not sound:
            return BAD_STATE

        patience = patience_after(work, last_leap) if last_leap else 1.1 * patience
        leap = longest = longest_leap(work, values, patience)
        if work.timed:
            window = steady_window(program, work, ahead, values, time, min(leap, 2.0 * window))
            leap = window
        leap = allowed = min(leap, appointment - time)
        looking, blurred = tables[WATCHES] and longest < math.inf, 0.0
        if looking:
            leap, reach, blurred = clear_leap(
                program, work, ahead, values, time, leap, reach, _grain(short_steps)
            )
            tables[BLURRED] = max(tables[BLURRED], math.ceil(blurred))
        elif longest < math.inf or work.timed:
            midpoint(program, work, values, time, leap)
        work.sag.fill(0.0)
        if longest < math.inf and not blurred:
            average_rates(program, work, values, time, leap)
        leap, chosen = _propose(work, bridge, leap, stream)
        if blurred:
            # A rate that jumps within the leap has no slope to answer by.
            for process in range(work.processes):
                mean = work.fired[process]
                work.fired[process] = poisson(stream, mean) if mean else 0.0
        elif longest < math.inf:
            draw_events(program, work, values, time, leap, stream)
        if not advance(work, values, 1.0):
            patience, last_leap = 0.5 * leap, 0.0
            continue
        short_steps += looking and reach < allowed and leap < _VERY_SHORT * allowed

        end = appointment if leap == appointment - time else time + leap
        key, stop = key_of(stream), math.inf
        if len(bridge.members) and longest < math.inf:
            stop = time + leap * first_below(bridge, work, key, values, program.constants[_LEVEL])
        while output < len(times) and times[output] < min(end, stop):
            share = (times[output] - time) / leap
            _record(block.recorded[row, output], values, work, bridge, key, share)
            output += 1
        if stop <= times[-1]:
            block.stopped_at[row] = stop
            break
        if output == len(times):
            # The leap has passed the end, and only what happened before it counts.
            block.clock[row] = times[-1]
            for population in range(work.populations):
                values[population] = block.recorded[row, -1, population]
                sound &= values[population] <= program.constants[_MAX_COUNT]
            signals[_DONE] = row + 1.0
            return 0.0 if sound else BAD_STATE
        if chosen >= 0:
            work.fired[chosen] = 1.0
        for entry in range(len(work.changes)):
            values[work.changes[entry, 1]] += (
                work.fired[work.changes[entry, 0]] * work.changes[entry, 2]
            )
        time, last_leap = end, leap if leap == longest < math.inf else 0.0
        # Short steps are few in the end, so they count as progress even while time stands still.
        signals[_DONE] = row + max(time / times[-1], short_steps / (short_steps + _SHORT_STEPS))
    return 0.0
