"""The first leaping method, kept only so that its run folders go on with the same replicates.

Its outputs lie on a straight line through each leap, and it looks at conditions only between leaps.
"""

import math

import numpy as np

from abm.basics.arrays import Floats, Words
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.primitives import jitable
from abm.engines.contract import Monitor
from abm.engines.leap.work import (
    TOLERANCE,
    Work,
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

_RULE, _STOP = float(Alarm.RULE), float(Alarm.STOP)
_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED


@jitable
def drive(program: Program, block: States, signals: Floats) -> tuple[float, int]:
    work = work_for(program, block)
    for row in range(len(block.clock)):
        code = _replicate(program, block, row, work, signals)
        if code:
            return code, row
    return 0.0, 0


@jitable
def _steady_window(
    program: Program, work: Work, values: Floats, time: float, window: float
) -> float:
    """Shorten a window until the rates that depend on time are nearly constant in it."""
    while window > 1e-13 * time + 1e-300:
        evaluate(program, work, values, 0.0, time, time + window)
        steady = True
        for index in range(work.processes + 1, work.processes + 1 + work.timed):
            low, high = work.results[index], work.results[index + work.timed]
            steady &= (high - low) * window <= TOLERANCE * (low * window + 0.01)
        if steady:
            break
        window *= 0.5
    return window


@jitable
def _propose(
    program: Program, work: Work, values: Floats, time: float, leap: float, stream: Words
) -> tuple[float, int]:
    """Fill in `fired`. Returns the leap's length, and the critical process that ends it or -1."""
    total, chosen = midpoint(program, work, values, time, leap), -1
    wait = exponential(stream) / total
    if wait < leap:
        target = uniform(stream) * total
        for process in range(work.processes):
            if work.critical[process] and work.results[process] > 0.0 and target >= 0.0:
                chosen, target = process, target - work.results[process]
        if not work.critical.all():
            midpoint(program, work, values, time, wait)
        leap = wait
    for process in range(work.processes):
        work.fired[process] = (
            0.0 if work.critical[process] else poisson(stream, work.results[process] * leap)
        )
    return leap, chosen


@jitable
def _record(block: States, row: int, output: int, work: Work, share: float) -> None:
    recorded = block.recorded[row, output]
    for variable in range(len(recorded)):
        recorded[variable] = block.values[row, variable]
    for entry in range(len(work.changes) if share else 0):
        events = np.floor(share * work.fired[work.changes[entry, 0]] + 0.5)
        recorded[work.changes[entry, 1]] += events * work.changes[entry, 2]


@jitable
def _share_at_stop(program: Program, work: Work, values: Floats, time: float) -> float:
    """Where the straight line that the outputs lie on meets the condition to stop."""
    before, after = 0.0, 1.0
    for _ in range(50):
        middle = 0.5 * (before + after)
        evaluate(program, work, values, middle, time, time)
        if work.results[work.processes] == _STOP:
            after = middle
        else:
            before = middle
    return after


@jitable
def _replicate(program: Program, block: States, row: int, work: Work, signals: Floats) -> float:
    values, times, absent = block.values[row], block.times, block.absent_since[row]
    time, output, appointment = 0.0, 0, 0.0 if program.rules else math.inf
    patience, window, last_leap = math.inf, 1.0, 0.0
    absent.fill(0.0)
    block.stopped_at[row] = math.inf
    while output < len(times) and not signals[_CANCELLED]:
        block.clock[row] = time
        if appointment <= time:
            appointment = apply_rules(program, block, row, time)
            if appointment < 0.0:
                return appointment
            last_leap = 0.0
        evaluate(program, work, values, 0.0, time, time)
        sound = True
        for population in range(work.populations):
            sound &= values[population] <= program.constants[-1]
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
            leap = window = _steady_window(program, work, values, time, min(leap, 2.0 * window))
        leap, chosen = _propose(
            program, work, values, time, min(leap, appointment - time), block.events[row]
        )
        if leap < math.inf and not evaluate(program, work, values, 1.0, time, time):
            patience, last_leap = 0.5 * leap, 0.0
            continue
        end = appointment if leap == appointment - time else time + leap
        stopped = work.results[work.processes] == _STOP and leap < math.inf
        stop = time + leap * _share_at_stop(program, work, values, time) if stopped else math.inf
        while output < len(times) and times[output] < min(end, stop):
            _record(block, row, output, work, (times[output] - time) / leap)
            output += 1
        if stop <= times[-1]:
            block.stopped_at[row] = stop
            break
        if chosen >= 0:
            work.fired[chosen] = 1.0
        for entry in range(len(work.changes)):
            values[work.changes[entry, 1]] += (
                work.fired[work.changes[entry, 0]] * work.changes[entry, 2]
            )
        time, last_leap = end, leap if leap == longest < math.inf else 0.0
        signals[_DONE] = row + min(time / times[-1], 1.0)
    return 0.0
