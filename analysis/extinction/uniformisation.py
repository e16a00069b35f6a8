"""The chance of extinction by a time, from the master equation.

The process is watched at the ticks of a Poisson clock that is faster than any state's total rate.
Only non-negative numbers are added and multiplied, so a chance of 1e-100 keeps its digits.
"""

import math

import numpy as np
from scipy import sparse, special

from abm.inner.basics import Floats, progress
from analysis.extinction.effort import Effort
from analysis.extinction.states import StateSpace

_MOST_TICKS = 4_000_000  # more than any allowance of effort pays for
_BATCH = 512


def _reach(ticks: float) -> float:
    return 15 * math.sqrt(ticks) + 200


def _clock(space: StateSpace) -> float:
    return 1.05 * float(space.totals.max()) or 1.0


def _seconds_per_tick(space: StateSpace) -> float:
    return 1e-5 + 1.5e-9 * (space.moves.nnz + 3 * len(space.states))


def cost(space: StateSpace, until: float) -> float:
    """In seconds, unless the survivors' distribution stands still before the end."""
    ticks = _clock(space) * until
    return (ticks + _reach(ticks)) * _seconds_per_tick(space)


def absorbed(space: StateSpace, exits: Floats, times: Floats, effort: Effort) -> Floats:
    """By time, the chance of having ended in each way. `exits` has the rates by state and way."""
    totals, clock = space.totals, _clock(space)
    step = (
        sparse.vstack([(space.moves + sparse.diags_array(clock - totals)).T, exits.T]).tocsr()
        / clock
    )
    ticks_needed = min(clock * float(times[-1]), 1e300)
    needed = math.ceil(ticks_needed + _reach(ticks_needed))
    flows, settled = _tick(step, needed, _seconds_per_tick(space), effort)
    done = len(flows)
    history = np.r_[np.zeros((1, exits.shape[1])), np.cumsum(flows, axis=0)]
    # Once the survivors' distribution stands still, the rest decays at one constant rate.
    hazard = flows[-1].sum() / settled if settled else 0.0
    remainder = flows[-1] * (1 - hazard) / hazard if hazard else np.zeros(exits.shape[1])
    decay = math.log1p(-hazard)
    rows = []
    for mean in (min(clock * time, 1e300) for time in times.tolist()):
        if mean - _reach(mean) > done:
            rows.append(history[-1] - remainder * math.expm1(-mean * hazard - done * decay))
            continue
        ticks = np.arange(max(0, int(mean - _reach(mean))), int(mean + _reach(mean)))
        logs = special.xlogy(ticks, mean) - special.gammaln(ticks + 1.0)
        weights = np.exp(logs - logs.max())
        later = -np.expm1(np.maximum(ticks - done, 0) * decay)
        rows.append(
            weights
            @ (history[np.minimum(ticks, done)] + np.outer(later, remainder))
            / weights.sum()
        )
    return np.minimum(rows, 1.0)


def _tick(
    step: sparse.csr_array, needed: int, seconds: float, effort: Effort
) -> tuple[Floats, float]:
    """What leaves at each tick; and, if it stopped early, the chance of being alive before the last."""
    states = step.shape[1]
    alive = np.eye(1, states)[0]
    earlier, check_at = alive, 64
    flows = np.zeros((min(needed, _MOST_TICKS), step.shape[0] - states))
    with progress.task(f"master equation, {states:,} states", needed) as report:
        for tick in range(needed):
            if tick % _BATCH == 0:
                effort.spend(min(_BATCH, needed - tick) * seconds)
                report(tick)
            if tick % 16 == 0:
                alive[alive < 1e-305] = 0  # arithmetic on subnormal numbers is very slow
            moved = step @ alive
            flows[tick] = moved[states:]
            if tick == check_at:
                total = float(alive.sum())
                if total < 1e-280:
                    return flows[: tick + 1], 0.0
                # A change too slow to see here must still be too slow to matter by the end.
                stillness = 1e-9 * tick / needed
                if np.allclose(alive / total, earlier, rtol=stillness, atol=1e-290):
                    return flows[: tick + 1], total
                earlier, check_at = alive / total, int(tick * 1.2)
            alive = moved[:states]
    return flows, 0.0
