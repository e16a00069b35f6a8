"""A bundle of states carried through whole periods, by Dormand and Prince's method, compiled.

A diagram takes hundreds of thousands of periods, and each would be several calls of SciPy's solvers.
The bundle's members share their steps, so that differences between them are smooth.
"""

from typing import Any

import numpy as np

from abm.inner.basics import Floats
from abm.inner.formulas import cached_njit
from analysis.periodic.formulas import FLOW, LANDMARK, MULTIPLIES, RUNS_OUT, SIGNED

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
MOST_STEPS = 60_000  # between two jumps
LARGEST = 1e100
_NUDGE, _TRACE = 1e-5, 1e-100
_OPTIONS = {"nogil": True, "error_model": "numpy"}


@cached_njit(**_OPTIONS)
def _flow(
    act: Any, states: Floats, given: Floats, begin: float, end: float, kinds: Floats, error: float
) -> int:
    """Returns the steps taken. If there are too many, the states become NaN."""
    members, size = states.shape
    logged = (states > 0.0) & (kinds == MULTIPLIES)
    points = np.where(logged, np.log(states), states)
    slopes, trial, x, y = (
        np.zeros((7, members, size)),
        points.copy(),
        np.zeros(size),
        np.zeros(size),
    )
    at_x, at_y, at_given = x.ctypes, y.ctypes, given.ctypes
    time, step, inset, known = begin, (end - begin) / 32, 1e-11 * (end - begin), False
    for taken in range(1, MOST_STEPS):
        last = step >= end - time
        step = end - time if last else step
        for stage in range(1 if known else 0, 7):
            # A rate may jump at either end, and its far side must not be seen.
            moment = min(max(time + _NODES[stage] * step, begin + inset), end - inset)
            for m in range(members):
                for i in range(size):
                    change = 0.0
                    for before in range(stage):
                        change += _WEIGHTS[stage, before] * slopes[before, m, i]
                    trial[m, i] = x[i] = points[m, i] + step * change
                    if logged[m, i]:
                        x[i] = np.exp(min(max(x[i], -300.0), 300.0))
                act(at_x, at_y, at_given, moment, FLOW)
                for i in range(size):
                    slopes[stage, m, i] = y[i] / x[i] if logged[m, i] else y[i]
        known, worst = True, 1e-10
        for m in range(members):
            largest = 0.0
            for i in range(size):
                largest = max(largest, states[m, i] if logged[m, i] else points[m, i])
            for i in range(size):
                miss = 0.0
                for stage in range(7):
                    miss += _ERRORS[stage] * slopes[stage, m, i]
                # Errors are relative, so that deep troughs keep their digits.
                room = 1.0 if logged[m, i] else max(abs(points[m, i]), abs(trial[m, i]), 1e-280)
                if kinds[i] == RUNS_OUT or (points[m, i] == 0.0 and not logged[m, i]):
                    room += 1e-3 * largest
                share = abs(step * miss) / (error * room)
                worst = max(worst, share) if share == share else 1e10
        if worst <= 1.0:
            for m in range(members):
                for i in range(size):
                    signed = logged[m, i] or kinds[i] == SIGNED
                    points[m, i] = trial[m, i] if signed else max(trial[m, i], 0.0)
                    slopes[0, m, i] = slopes[6, m, i]
                    known &= points[m, i] == trial[m, i]
                    last |= not m and points[m, i] > (231.0 if logged[m, i] else LARGEST)
            time += step
            if last:
                states[:] = np.where(logged, np.exp(points), points)
                return taken
        elif step < 1e-200:
            break
        step = min(step * min(5.0, max(0.1, 0.85 * worst**-0.2)), (end - begin) / 16)
    states[:] = np.nan
    return MOST_STEPS if step >= 1e-200 else 200


@cached_njit(**_OPTIONS)
def carry(
    act: Any,
    given: Floats,
    schedule: Floats,
    kinds: Floats,
    error: float,
    states: Floats,
    path: Floats,
) -> int:
    """Run the schedule once for each row of `path`, which gets the first member. Returns the work.

    With an `error` of 0, nothing happens between the jumps.
    """
    work, before = 0, states.copy()
    for period in range(len(path)):
        for row in range(1, len(schedule)):
            begin, time, what = schedule[row - 1, 0], schedule[row, 0], int(schedule[row, 1])
            if error and time > begin:
                work += 6 * _flow(act, states, given, begin, time, kinds, error)
            for m in range(len(states) if what != LANDMARK else 0):
                for i in range(states.shape[1] if schedule[row, 2] else 0):
                    before[m, i] = states[m, i]
                act(before[m].ctypes, states[m].ctypes, given.ctypes, time, what)
            work += 1
        ended = False
        for i in range(states.shape[1]):
            path[period, i] = states[0, i]
            ended |= not states[0, i] <= LARGEST
        if ended:
            for later in range(period + 1, len(path)):
                for i in range(states.shape[1]):
                    path[later, i] = states[0, i]
            break
    return work * len(states)


@cached_njit(**_OPTIONS)
def carry_with_slopes(
    act: Any,
    given: Floats,
    schedule: Floats,
    kinds: Floats,
    error: float,
    jacobian: Floats,
    path: Floats,
) -> int:
    """Fill `path` from its first row on, and multiply `jacobian` by that of each period.

    The slopes are central differences. An absent population is given a trace, and what that does
    to the present ones is left out: it changes no multiplier.
    """
    size, work = len(jacobian), 0
    states, steps = np.empty((2 * size + 1, path.shape[1])), np.empty(size)
    for period in range(1, len(path)):
        state, so_far = path[period - 1], jacobian.copy()
        for m in range(len(states)):
            for i in range(len(state)):
                states[m, i] = state[i]
        for j in range(size):
            steps[j] = 2 * _NUDGE * state[j] if state[j] > 0 else _TRACE
            states[1 + j, j] += _NUDGE * state[j] if state[j] > 0 else _TRACE
            states[1 + size + j, j] -= _NUDGE * state[j]
        work += carry(act, given, schedule, kinds, error, states, path[period : period + 1])
        jacobian[:] = 0.0
        for i in range(size):
            for j in range(size):
                if state[j] > 0 or states[0, i] == 0:
                    slope = (states[1 + j, i] - states[1 + size + j, i]) / steps[j]
                    for k in range(size):
                        jacobian[i, k] += slope * so_far[j, k]
    return work
