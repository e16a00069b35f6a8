"""Adaptive midpoint tau-leaping, with single exact events for populations near zero.

A leap fires each process a Poisson number of times, at the rates halfway through it. It is short
enough that only a small share of any population turns over, and that rates change little. Processes
that change a small population are "critical": they fire one at a time, and end the leap.
Leaps ignore the output times, which are served by sharing out a leap's events.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Flags, Floats, Integers, Words
from abm.engines.compiled.driver import Block, Program
from abm.engines.compiled.primitives import call, jitable
from abm.engines.job import Monitor
from abm.engines.outcome import BAD_STATE
from abm.engines.plan import Alarm
from abm.engines.sampling import exponential, poisson, uniform
from abm.engines.settling import settle

TOLERANCE = 0.03  # the share of a population that may turn over in one leap
NEAR_ZERO = 100.0  # times the step that a process makes
_FEWEST_EVENTS = 10.0  # below this, a leap saves nothing over exact events
PROCESSES, TIMED = range(HEAD := 2)  # then rows of (process, variable, step)
_RULE, _STOP = float(Alarm.RULE), float(Alarm.STOP)
_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED


class Work(NamedTuple):
    changes: Integers
    processes: int
    timed: int
    populations: int
    trial: Floats  # the variables, then the three times
    results: Floats  # the rates, the alarm, then the floors and ceilings of timed rates
    rates: Floats
    earlier: Floats
    fired: Floats
    critical: Flags
    flux: Floats


@jitable
def drive(program: Program, block: Block, signals: Floats) -> tuple[float, int]:
    tables = program.tables.view(np.int64)
    count, timed, populations = tables[PROCESSES], tables[TIMED], block.absent_since.shape[1]
    work = Work(
        tables[HEAD:].reshape(-1, 3),
        count,
        timed,
        populations,
        np.zeros(block.values.shape[1] + 3),
        np.zeros(count + 1 + 2 * timed),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.bool_),
        np.zeros(populations),
    )
    for row in range(len(block.clock)):
        code = _replicate(program, block, row, work, signals)
        if code:
            return code, row
    return 0.0, 0


@jitable
def _evaluate(
    program: Program, work: Work, values: Floats, share: float, start: float, end: float
) -> bool:
    """The rates after `share` of the events in `work.fired`, at the middle of a window of time.

    False if that would take a population below zero.
    """
    trial, possible = work.trial, True
    for variable in range(len(values)):
        trial[variable] = values[variable]
    for entry in range(len(work.changes) if share else 0):
        trial[work.changes[entry, 1]] += (
            share * work.fired[work.changes[entry, 0]] * work.changes[entry, 2]
        )
    for population in range(work.populations):
        possible &= trial[population] >= 0.0
    trial[-3], trial[-2], trial[-1] = 0.5 * (start + end), start, end
    call(program.sweep, trial, program.constants, work.results, 0)
    return possible


@jitable
def _longest_leap(work: Work, values: Floats, patience: float) -> float:
    """Mark the critical processes, and return how far the others may leap."""
    work.critical.fill(False)
    work.flux.fill(0.0)
    for entry in range(len(work.changes)):
        process, row, step = work.changes[entry, 0], work.changes[entry, 1], work.changes[entry, 2]
        if row < work.populations:
            work.flux[row] += abs(step) * work.rates[process]
            work.critical[process] |= values[row] < NEAR_ZERO * abs(step)
    leap, leaping = patience, 0.0
    for row in range(work.populations):
        if values[row] >= NEAR_ZERO and work.flux[row] > 0.0:
            leap = min(leap, TOLERANCE * values[row] / work.flux[row])
    for process in range(work.processes):
        leaping += 0.0 if work.critical[process] else work.rates[process]
    if not leaping * leap >= _FEWEST_EVENTS:
        work.critical.fill(True)
        return math.inf
    return leap


@jitable
def _steady_window(
    program: Program, work: Work, values: Floats, time: float, window: float
) -> float:
    """Shorten a window until the rates that depend on time are nearly constant in it."""
    while window > 1e-13 * time + 1e-300:
        _evaluate(program, work, values, 0.0, time, time + window)
        steady = True
        for index in range(work.processes + 1, work.processes + 1 + work.timed):
            low, high = work.results[index], work.results[index + work.timed]
            steady &= (high - low) * window <= TOLERANCE * (low * window + 0.01)
        if steady:
            break
        window *= 0.5
    return window


@jitable
def _midpoint(program: Program, work: Work, values: Floats, time: float, leap: float) -> float:
    """Put the rates halfway through a leap in `results`, and return the critical ones' total."""
    for process in range(work.processes):
        work.fired[process] = 0.0 if work.critical[process] else work.rates[process] * leap
    _evaluate(program, work, values, 0.5, time, time + leap if work.timed else time)
    total = 0.0
    for process in range(work.processes):
        if not 0.0 <= work.results[process] < math.inf:
            work.results[process] = work.rates[
                process
            ]  # the next step names the fault, if it is one
        total += work.results[process] if work.critical[process] else 0.0
    return total


@jitable
def _propose(
    program: Program, work: Work, values: Floats, time: float, leap: float, stream: Words
) -> tuple[float, int]:
    """Fill in `fired`. Returns the leap's length, and the critical process that ends it or -1."""
    total, chosen = _midpoint(program, work, values, time, leap), -1
    wait = exponential(stream) / total
    if wait < leap:
        target = uniform(stream) * total
        for process in range(work.processes):
            if work.critical[process] and work.results[process] > 0.0 and target >= 0.0:
                chosen, target = process, target - work.results[process]
        if not work.critical.all():
            _midpoint(program, work, values, time, wait)
        leap = wait
    for process in range(work.processes):
        work.fired[process] = (
            0.0 if work.critical[process] else poisson(stream, work.results[process] * leap)
        )
    return leap, chosen


@jitable
def _patience(work: Work, leap: float) -> float:
    """How long the next leap may be, judging by how much the rates changed over the last one."""
    worst = 0.0
    for process in range(work.processes):
        scale = work.rates[process] + work.earlier[process] + 0.01 * work.rates.sum() + 2.0 / leap
        worst = max(worst, 2.0 * abs(work.rates[process] - work.earlier[process]) / scale)
    return leap * min(2.0, max(0.25, 2.0 * TOLERANCE / max(worst, 1e-300)))


@jitable
def _record(block: Block, row: int, output: int, work: Work, share: float) -> None:
    recorded = block.recorded[row, output]
    for variable in range(len(recorded)):
        recorded[variable] = block.values[row, variable]
    for entry in range(len(work.changes) if share else 0):
        events = np.floor(share * work.fired[work.changes[entry, 0]] + 0.5)
        recorded[work.changes[entry, 1]] += events * work.changes[entry, 2]


@jitable
def _replicate(program: Program, block: Block, row: int, work: Work, signals: Floats) -> float:
    values, times, absent = block.values[row], block.times, block.absent_since[row]
    time, output, appointment = 0.0, 0, 0.0 if program.rules else math.inf
    patience, window, last_leap = math.inf, 1.0, 0.0
    absent.fill(0.0)
    block.stopped_at[row] = math.inf
    while output < len(times) and not signals[_CANCELLED]:
        block.clock[row] = time
        if appointment <= time:
            host = (program.formulas, program.constants)
            streams = block.environment[row], block.casualties[row]
            appointment = settle(
                host,
                time,
                values,
                program.results,
                program.effects,
                program.rules,
                streams[0],
                streams[1],
            )
            if appointment < 0.0:
                return appointment
            last_leap = 0.0
        _evaluate(program, work, values, 0.0, time, time)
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

        patience = _patience(work, last_leap) if last_leap else 1.1 * patience
        leap = longest = _longest_leap(work, values, patience)
        if work.timed:
            leap = window = _steady_window(program, work, values, time, min(leap, 2.0 * window))
        leap, chosen = _propose(
            program, work, values, time, min(leap, appointment - time), block.events[row]
        )
        if leap < math.inf and not _evaluate(program, work, values, 1.0, time, time):
            patience, last_leap = 0.5 * leap, 0.0
            continue
        end = appointment if leap == appointment - time else time + leap
        while output < len(times) and times[output] < end:
            _record(block, row, output, work, (times[output] - time) / leap)
            output += 1
        if chosen >= 0:
            work.fired[chosen] = 1.0
        for entry in range(len(work.changes)):
            values[work.changes[entry, 1]] += (
                work.fired[work.changes[entry, 0]] * work.changes[entry, 2]
            )
        time, last_leap = end, leap if leap == longest < math.inf else 0.0
        signals[_DONE] = row + min(time / times[-1], 1.0)
    return 0.0
