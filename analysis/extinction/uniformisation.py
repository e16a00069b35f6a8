"""The chance of extinction by a time, from the master equation.

The process is watched at the ticks of a Poisson clock that is faster than any state's total rate.
Only non-negative numbers are added and multiplied, so a chance of 1e-100 keeps its digits.
"""

import math

import numpy as np
from scipy import sparse, special

from abm import progress
from abm.arrays import Floats
from abm.errors import InputError
from analysis.extinction.states import INSTEAD, StateSpace

_MOST_WORK = 1e11  # multiplications
_MOST_TICKS = 20_000_000


def _reach(ticks: float) -> float:
    return 15 * math.sqrt(ticks) + 200


def absorbed(space: StateSpace, times: Floats) -> Floats:
    """By time: the chance of extinction, then of having left the box through each population."""
    exits = np.c_[space.dying, space.leaving]
    totals = space.moves.sum(axis=1) + exits.sum(axis=1)
    clock = 1.05 * totals.max() or 1.0
    step = (
        sparse.vstack([(space.moves + sparse.diags_array(clock - totals)).T, exits.T]).tocsr()
        / clock
    )
    flows, settled = _tick(
        step, len(totals), math.ceil(clock * times[-1] + _reach(clock * times[-1]))
    )
    done = len(flows)
    history = np.r_[np.zeros((1, exits.shape[1])), np.cumsum(flows, axis=0)]
    # Once the survivors' distribution stands still, the rest decays at one constant rate.
    hazard = flows[-1].sum() / settled if settled else 0.0
    remainder = flows[-1] * (1 - hazard) / hazard if hazard else np.zeros(exits.shape[1])
    decay = math.log1p(-hazard)
    rows = []
    for mean in (clock * times).tolist():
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


def _tick(step: sparse.csr_array, states: int, needed: int) -> tuple[Floats, float]:
    """What leaves at each tick; and, if it stopped early, the chance of being alive before the last."""
    alive = np.eye(1, states)[0]
    earlier, check_at = alive, 64
    flows = np.zeros((min(needed, _MOST_TICKS), step.shape[0] - states))
    with progress.task(f"master equation, {states:,} states", needed) as report:
        for tick in range(needed):
            if tick == _MOST_TICKS or tick * step.nnz > _MOST_WORK:
                raise InputError(
                    f"the exact method needs too many steps on {states:,} states. {INSTEAD}"
                )
            moved = step @ alive
            flows[tick] = moved[states:]
            if tick == check_at:
                total = float(alive.sum())
                if total < 1e-280:
                    return flows[: tick + 1], 0.0
                if np.allclose(alive / total, earlier, rtol=1e-10, atol=1e-290):
                    return flows[: tick + 1], total
                earlier, check_at = alive / total, int(tick * 1.2)
            if tick % 512 == 0:
                report(tick)
            alive = moved[:states]
    return flows, 0.0
