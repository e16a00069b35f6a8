"""Runs a block of replicates through any kernel: fills lanes, records, and applies the rules.

Nothing here depends on the model, so it is compiled once per machine.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from abm.basics.arrays import Floats, Integers, Words
from abm.engines.compiled.layout import (
    ALARM,
    HORIZON,
    NEXT_TIME,
    NOW,
    NOW_TIME,
    RANDOM,
    STALE,
    WINDOW,
    Layout,
)
from abm.engines.compiled.primitives import call, from_bits, inlined, jitable, outermost
from abm.engines.contract import Monitor
from abm.engines.plan import Alarm
from abm.engines.plan.outcome import BAD_STATE
from abm.engines.shared.settling import settle
from abm.engines.shared.thinning import FIRST_WINDOW

_FAULT, _RULE, _STOP = float(Alarm.FAULT), float(Alarm.RULE), float(Alarm.STOP)
_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED
# Kernels work on whole vectors, so lanes are handed to them in multiples of this.
_GRANULE = 4


class Program(NamedTuple):
    sweep: int
    formulas: int
    constants: Floats
    tables: Floats
    effects: Integers
    rules: int
    data: Floats
    results: Floats


class States(NamedTuple):
    """Replicates to run from `clock` and `values`, which are left as they stand at the end."""

    times: Floats
    clock: Floats
    values: Floats
    events: Words
    environment: Words
    casualties: Words
    recorded: Floats
    absent_since: Floats
    stopped_at: Floats


_F1, _F2, _F3 = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
_I, _WORDS = types.int64, types.uint64[:, ::1]
SIGNATURE = (
    types.NamedTuple((_I, _I, _F1, _F1, _I[:, ::1], _I, _F1, _F1), Program),
    types.NamedUniTuple(_I, len(Layout._fields), Layout),
    _F2,
    types.NamedTuple((_F1, _F1, _F2, _WORDS, _WORDS, _WORDS, _F3, _F2, _F1), States),
    _F1,
)


@outermost
def drive(
    program: Program, layout: Layout, state: Floats, block: States, signals: Floats
) -> tuple[float, int]:
    """Returns (0, 0), or a fault's code and the row of the block that it happened in."""
    times, total = block.times, len(block.clock)
    owner = np.zeros(layout.lanes, np.int64)
    output = np.zeros(layout.lanes, np.int64)
    appointment = np.zeros(layout.lanes)
    active = started = rounds = 0
    while (active or started < total) and not signals[_CANCELLED]:
        while active < layout.lanes and started < total:
            for word in range(4):
                state[RANDOM + word, active] = from_bits(block.events[started, word])
            state[WINDOW, active] = FIRST_WINDOW
            state[layout.seen : layout.rows, active] = 0.0
            owner[active], output[active] = started, 0
            due = _restart(program, layout, state, block, active, started, block.clock[started])
            if due < 0.0:
                return due, started
            appointment[active] = due
            state[HORIZON, active] = min(due, times[0])
            active += 1
            started += 1
        width = min(layout.lanes, (active + _GRANULE - 1) // _GRANULE * _GRANULE)
        for spare in range(active, width):
            _move(state, layout, 0, spare)  # a copy of lane 0 asks for no attention of its own
        call(program.sweep, state, program.constants, program.tables, width)

        for lane in range(active - 1, -1, -1):
            later, alarm = state[NEXT_TIME, lane], state[ALARM, lane]
            if later <= state[HORIZON, lane] and alarm == 0.0:
                continue
            row = owner[lane]
            interrupted = alarm >= _RULE or appointment[lane] < later
            if interrupted:
                later = state[NOW_TIME, lane] if alarm >= _RULE else appointment[lane]
            while output[lane] < len(times) and times[output[lane]] < later:
                for variable in range(block.recorded.shape[2]):
                    block.recorded[row, output[lane], variable] = state[NOW + variable, lane]
                output[lane] += 1
            if alarm == _STOP or later > times[-1]:
                _save(layout, state, block, lane, row, min(later, times[-1]))
                block.stopped_at[row] = later if alarm == _STOP else math.inf
                active -= 1
                _move(state, layout, active, lane)
                owner[lane], output[lane] = owner[active], output[active]
                appointment[lane] = appointment[active]
                continue
            if interrupted:
                _save(layout, state, block, lane, row, later)
                appointment[lane] = _restart(program, layout, state, block, lane, row, later)
                if appointment[lane] < 0.0:
                    return appointment[lane], row
            elif alarm == _FAULT:
                _save(layout, state, block, lane, row, later)
                return BAD_STATE, row
            state[HORIZON, lane] = min(appointment[lane], times[output[lane]])

        rounds += 1
        if rounds % 64 == 0:
            done = float(started - active)
            for lane in range(active):
                done += state[NOW_TIME, lane] / times[-1]
            signals[_DONE] = done
    return 0.0, 0


@inlined
def _move(state: Floats, layout: Layout, source: int, target: int) -> None:
    for row in range(layout.rows):
        state[row, target] = state[row, source]


@inlined
def _save(layout: Layout, state: Floats, block: States, lane: int, row: int, time: float) -> None:
    """Copy a lane's present state into the block, as it stands at `time`."""
    block.clock[row] = time
    for variable in range(block.values.shape[1]):
        block.values[row, variable] = state[NOW + variable, lane]
    for population in range(block.absent_since.shape[1]):
        if state[NOW + population, lane] > 0.0:
            state[layout.seen + population, lane] = time
            block.absent_since[row, population] = math.inf
        else:
            block.absent_since[row, population] = state[layout.seen + population, lane]


@jitable
def _restart(
    program: Program, layout: Layout, state: Floats, block: States, lane: int, row: int, time: float
) -> float:
    """Apply the rules to a row of the block and load it into a lane, with no event pending."""
    appointment = math.inf
    if program.rules:
        appointment = settle(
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
    for variable in range(block.values.shape[1]):
        state[NOW + variable, lane] = block.values[row, variable]
        state[layout.next + variable, lane] = block.values[row, variable]
    state[NOW_TIME, lane] = state[NEXT_TIME, lane] = time
    state[STALE, lane] = 1.0
    return appointment
