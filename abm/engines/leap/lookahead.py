"""Shortens a leap until nothing can happen within it that its midpoint would miss.

Interval arithmetic bounds the rates and conditions over all the times and states that the leap may
visit. So leaps shrink towards a switch, and the switch itself is crossed by single exact events.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.basics.arrays import Floats
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.primitives import call, inlined, jitable
from abm.engines.leap.work import (
    FEWEST_EVENTS,
    IS_STEEP,
    IS_TIMED,
    LIMITS,
    MOVES_STEEP,
    MOVES_SWITCH,
    TOLERANCE,
    Work,
    midpoint,
)

_DEVIATIONS = 5.0  # how far a fluctuation is taken to reach
_NEGLIGIBLE = 3e-4  # events
# Bounds are wider than a rate's true range, which is some 6% of it in an ordinary leap.
_WIDEST_RANGE = 0.25
_MOST_BENDING = 0.01
_MOST_PULL = 1.5 * TOLERANCE
_CLEAR = -1
_FLOOR, _CEILING, _BENDING = 1, 2, 3  # in `limits`, after three for each earlier process
_TO_MIDPOINT, _TO_END, _VARIANCE, _STEP, _CURVE = range(5)


class Lookahead(NamedTuple):
    formulas: int
    box: Floats  # the variables with the lowest counts, the highest counts, then the three times
    limits: Floats
    moves: Floats  # by kind and population
    quietest: Floats  # by process, the least variance among the populations that it changes


@jitable
def lookahead_for(program: Program, block: States, work: Work) -> Lookahead:
    return Lookahead(
        program.tables.view(np.int64)[LIMITS],
        np.zeros(block.values.shape[1] + work.populations + 3),
        np.zeros(1 + 3 * work.processes),
        np.zeros((5, work.populations)),
        np.zeros(work.processes),
    )


@inlined
def _shrink_box_to(ahead: Lookahead, work: Work, values: Floats) -> None:
    for variable in range(len(values)):
        ahead.box[variable] = values[variable]
    for row in range(work.populations):
        ahead.box[len(values) + row] = values[row]


@inlined
def _bound(program: Program, ahead: Lookahead, time: float, span: float) -> None:
    ahead.box[-2], ahead.box[-1] = time, time + span
    call(ahead.formulas, ahead.box, program.constants, ahead.limits, 0)


@inlined
def steady_window(
    program: Program, work: Work, ahead: Lookahead, values: Floats, time: float, window: float
) -> float:
    """Shorten a window until the rates that depend on time are nearly constant in it."""
    limits = ahead.limits
    _shrink_box_to(ahead, work, values)
    while window > 1e-13 * time + 1e-300:
        _bound(program, ahead, time, window)
        steady = True
        for process in range(work.processes):
            if work.roles[process, IS_TIMED]:
                floor = limits[3 * process + _FLOOR]
                excess = limits[3 * process + _CEILING] - floor
                if not limits[0]:
                    wavers = limits[3 * process + _BENDING] * window > _MOST_BENDING * floor
                    excess -= 0.0 if wavers else TOLERANCE * floor
                steady &= excess * window <= _NEGLIGIBLE
        if steady:
            break
        window *= 0.5
    return window


@inlined
def _spread_box(ahead: Lookahead, work: Work, values: Floats, leap: float) -> None:
    """Make the box hold every state that the leap may visit. `results` has its midpoint rates."""
    moves = ahead.moves
    moves.fill(0.0)
    for entry in range(len(work.changes)):
        process, row, step = work.changes[entry, 0], work.changes[entry, 1], work.changes[entry, 2]
        if row < work.populations and not work.critical[process]:
            first, mean = work.rates[process] * leap, work.results[process] * leap
            moves[_TO_MIDPOINT, row] += 0.5 * step * first
            moves[_TO_END, row] += step * mean
            moves[_VARIANCE, row] += step * step * max(first, mean)
            moves[_CURVE, row] += abs(step * (mean - first))
            moves[_STEP, row] = max(moves[_STEP, row], abs(step) if first or mean else 0.0)
    _shrink_box_to(ahead, work, values)
    for row in range(work.populations):
        # The expected path is a parabola, which stays between these three points.
        path = (0.0, moves[_TO_MIDPOINT, row], moves[_TO_END, row])
        margin = _DEVIATIONS * math.sqrt(moves[_VARIANCE, row]) + 2.0 * moves[_STEP, row]
        # Averaging the rates moves the path by a small part of its curve.
        margin += 0.25 * moves[_CURVE, row]
        ahead.box[row] = max(0.0, values[row] + min(path) - margin)
        ahead.box[len(values) + row] += max(path) + margin
    ahead.quietest.fill(math.inf)
    for entry in range(len(work.changes)):
        process, row, step = work.changes[entry, 0], work.changes[entry, 1], work.changes[entry, 2]
        if row < work.populations:
            variance = moves[_VARIANCE, row] / (step * step)
            ahead.quietest[process] = min(ahead.quietest[process], variance)


@inlined
def _leaping_rate(work: Work, flag: int) -> float:
    """The total rate of the processes that have this flag and are not critical."""
    total = 0.0
    for process in range(work.processes):
        if work.roles[process, flag] and not work.critical[process]:
            total += max(work.rates[process], work.results[process])
    return total


@inlined
def _obstacle(
    program: Program, work: Work, ahead: Lookahead, values: Floats, time: float, leap: float
) -> int:
    """The flag of the processes that would carry the leap into a switch or a steep rate."""
    _spread_box(ahead, work, values, leap)
    _bound(program, ahead, time, leap)
    if ahead.limits[0] and _leaping_rate(work, MOVES_SWITCH):
        return MOVES_SWITCH
    for process in range(work.processes):
        if work.roles[process, IS_STEEP]:
            floor = ahead.limits[3 * process + _FLOOR]
            excess = ahead.limits[3 * process + _CEILING] - floor - _WIDEST_RANGE * max(floor, 0.0)
            variance = ahead.quietest[process]
            lost_in_noise = 0.25 * min(variance, math.sqrt(variance)) + _NEGLIGIBLE
            if not excess * leap <= lost_in_noise:
                return MOVES_STEEP
    return _CLEAR


@inlined
def clear_leap(
    program: Program,
    work: Work,
    ahead: Lookahead,
    values: Floats,
    time: float,
    longest: float,
    reach: float,
    grain: float,
) -> tuple[float, float, float]:
    """Returns a leap, the `reach` to try first next time, and how many events it blurs, if any.

    Processes that cannot leap at all become critical. A leap of at most `grain` events is allowed
    whatever it meets. `results` goes from the rates at the start to those at the midpoint.
    """
    stiffness, leap = work.results[work.processes + 1], min(longest, reach)
    reach = max(reach, 1.25 * leap)
    while True:
        midpoint(program, work, values, time, leap)
        movers = _obstacle(program, work, ahead, values, time, leap)
        if movers == _CLEAR and stiffness * leap > _MOST_PULL:
            movers = MOVES_STEEP
        if movers == _CLEAR:
            return leap, reach, 0.0
        events = _leaping_rate(work, movers) * leap
        if events <= grain:
            return leap, reach, events
        if events < 2.0 * FEWEST_EVENTS:
            for process in range(work.processes):
                work.critical[process] |= work.roles[process, movers] != 0
            leap, reach = longest, leap * FEWEST_EVENTS / events
        else:
            leap = reach = 0.5 * leap
