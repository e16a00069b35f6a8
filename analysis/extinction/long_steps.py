"""The chance of extinction by a time, when events are too many to follow one by one.

An implicit Euler step is an elimination, so it may be any length and still subtracts nothing. Its
error is a power series in the step's length, which Richardson's extrapolation removes.
"""

import math
from collections.abc import Iterator

import numpy as np

from abm.inner.basics import Floats
from analysis.extinction.effort import Effort, TooLarge
from analysis.extinction.elimination import Elimination, log
from analysis.extinction.states import StateSpace

_PRECISION = 1e-9
_FEWEST_STEPS = 16
_ORDER = 7
_POLISH = 0.1  # seconds to spend on the early times, once the last is precise


def cost(space: StateSpace, intervals: int, rough: bool) -> float:
    """In seconds, for a usual case."""
    runs, refinement = (1, 1) if rough else (6, 24)
    steps = refinement * max(intervals, _FEWEST_STEPS)
    return runs * space.layout.factorising + steps * space.layout.solving


def roughly(space: StateSpace, exits: Floats, times: Floats, effort: Effort) -> Floats:
    """By time, the chance of having ended in each way. `exits` has the rates by state and way."""
    return _run(space, exits, times, _FEWEST_STEPS, effort)


def absorbed(
    space: StateSpace, exits: Floats, times: Floats, effort: Effort
) -> tuple[Floats, Floats]:
    """As `roughly` but extrapolated, with an estimate of the error."""
    counts: list[int] = []
    row: list[Floats] = []
    best: list[Floats] = []
    at_start = effort.left
    for steps in _refinements(math.ceil(_FEWEST_STEPS / (len(times) - 1))):
        try:
            newer = [_run(space, exits, times, steps, effort)]
        except TooLarge:
            if len(best) < 4:
                raise
            break
        for older, fewer in zip(row[: _ORDER - 1], reversed(counts), strict=False):
            newer.append(newer[-1] + (newer[-1] - older) / (steps / fewer - 1))
        row, counts, best = newer, [*counts, steps], [*best[-3:], newer[-1]]
        if len(best) < 4:
            continue
        errors = np.abs(best[-1] - best[-2]) + np.abs(best[-2] - best[-3])
        precise = errors[:, 0] <= _PRECISION * best[-1][:, 0] + 1e-300
        if precise.all() or (precise[-1] and at_start - effort.left > _POLISH):
            break
    return best[-1], errors


def _refinements(fewest: int) -> Iterator[int]:
    yield fewest
    while True:
        yield 2 * fewest
        yield 3 * fewest
        fewest *= 2


def _run(space: StateSpace, exits: Floats, times: Floats, steps: int, effort: Effort) -> Floats:
    """Take this many `steps` from each output time to the next."""
    layout, ending = space.layout, exits.sum(axis=1)
    alive, exits = np.eye(1, len(ending))[0][layout.order], exits[layout.order]
    flows = np.zeros((len(times), exits.shape[1]))
    length, settled, kept = math.inf, False, 1.0
    for index, interval in enumerate(np.diff(times).tolist(), 1):
        if not math.isclose(interval, length, rel_tol=1e-9):
            length, settled = interval, False
            solver = Elimination(layout, log(ending + steps / length), effort, logs=False)
        if settled:
            flows[index], alive = kept * flows[index - 1], kept * alive
            continue
        effort.spend(steps * layout.solving + 4e-5)
        earlier, occupied = alive.copy(), np.zeros(len(alive))
        for _ in range(steps):
            solver.occupy(alive)
            occupied += alive
            alive *= steps / length
        flows[index] = occupied @ exits
        if alive.sum() < 1e-280:
            break
        kept = alive.sum() / earlier.sum()
        # Once the survivors' distribution stands still, each interval repeats the last.
        settled = bool(
            (np.abs(alive - kept * earlier) <= 1e-11 / len(times) * alive + 1e-290).all()
        )
    return np.cumsum(flows, axis=0)
