"""What a leap is worked out in, and how long the turnover of the populations lets it be."""

import math
from typing import NamedTuple

import numpy as np

from abm.basics.arrays import Flags, Floats, Integers
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.primitives import call, inlined, jitable
from abm.engines.shared.settling import settle

TOLERANCE = 0.03  # the share of a population that may turn over in one leap
NEAR_ZERO = 100.0  # times the step that a process makes
FEWEST_EVENTS = 10.0  # below this, a leap saves nothing over exact events

# A kernel's tables: these numbers, a row of (process, variable, step) for each change, and a row
# for each process. LIMITS is the address of a function. The driver reports back in BLURRED.
PROCESSES, TIMED, CHANGES, GROUPS, WATCHES, LIMITS, BLURRED = range(HEAD := 7)
# A process's row: these flags, then its step in each of the groups whose decline stops a replicate.
IS_TIMED, IS_STEEP, MOVES_SWITCH, MOVES_STEEP = range(FLAGS := 4)


class Work(NamedTuple):
    changes: Integers
    roles: Integers
    processes: int
    timed: int
    populations: int
    trial: Floats  # the variables, then the three times
    results: Floats  # the rates, the alarm, then what else the driver's formulas give
    rates: Floats  # at the start of the leap
    earlier: Floats
    fired: Floats
    critical: Flags
    flux: Floats
    stages: Floats  # the rates at trial points along the leap
    sag: Floats  # the rates at the leap's two ends, less twice their average
    halves: Floats  # half of the events that are expected
    undisturbed: Floats  # the rates after just those


@jitable
def work_for(program: Program, block: States) -> Work:
    tables = program.tables.view(np.int64)
    count, timed, populations = tables[PROCESSES], tables[TIMED], block.absent_since.shape[1]
    roles = HEAD + 3 * tables[CHANGES]
    return Work(
        tables[HEAD:roles].reshape(-1, 3),
        tables[roles : roles + count * (FLAGS + tables[GROUPS])].reshape(
            count, FLAGS + tables[GROUPS]
        ),
        count,
        timed,
        populations,
        np.zeros(block.values.shape[1] + 3),
        np.zeros(count + 2 + 2 * timed),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.bool_),
        np.zeros(populations),
        np.zeros((3, count)),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
    )


@jitable
def apply_rules(program: Program, block: States, row: int, time: float) -> float:
    """Act on the rules that are due. Returns the next appointment, or a negative fault."""
    return settle(
        (program.formulas, program.constants),
        time,
        block.values[row],
        program.results,
        program.effects,
        program.rules,
        program.data,
        block.environment[row],
        block.casualties[row],
    )


@inlined
def advance(work: Work, values: Floats, share: float) -> bool:
    """Put in `trial` the state after `share` of the events in `fired`. False if it is negative."""
    trial, possible = work.trial, True
    for variable in range(len(values)):
        trial[variable] = values[variable]
    for entry in range(len(work.changes) if share else 0):
        trial[work.changes[entry, 1]] += (
            share * work.fired[work.changes[entry, 0]] * work.changes[entry, 2]
        )
    for population in range(work.populations):
        possible &= trial[population] >= 0.0
    return possible


@inlined
def evaluate(
    program: Program, work: Work, values: Floats, share: float, start: float, end: float
) -> bool:
    """`advance`, and put in `results` the rates there, at the middle of a window of time."""
    trial, possible = work.trial, advance(work, values, share)
    trial[-3], trial[-2], trial[-1] = 0.5 * (start + end), start, end
    call(program.sweep, trial, program.constants, work.results, 0)
    return possible


@inlined
def midpoint(program: Program, work: Work, values: Floats, time: float, leap: float) -> float:
    """Put the rates halfway through a leap in `results`, and return the critical ones' total."""
    for process in range(work.processes):
        work.fired[process] = 0.0 if work.critical[process] else work.rates[process] * leap
    evaluate(program, work, values, 0.5, time, time + leap if work.timed else time)
    total = 0.0
    for process in range(work.processes):
        if not 0.0 <= work.results[process] < math.inf:
            # The next step names the fault, if it is one.
            work.results[process] = work.rates[process]
        total += work.results[process] if work.critical[process] else 0.0
    return total


@inlined
def longest_leap(work: Work, values: Floats, patience: float) -> float:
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
    if not leaping * leap >= FEWEST_EVENTS:
        work.critical.fill(True)
        return math.inf
    return leap


@inlined
def patience_after(work: Work, leap: float) -> float:
    """How long the next leap may be, judging by how much the rates changed over the last one."""
    worst, total = 0.0, work.rates.sum()
    for process in range(work.processes):
        scale = work.rates[process] + work.earlier[process] + 0.01 * total + 2.0 / leap
        worst = max(worst, 2.0 * abs(work.rates[process] - work.earlier[process]) / scale)
    return leap * min(2.0, max(0.25, 2.0 * TOLERANCE / max(worst, 1e-300)))
