"""Proofs that a population which leaves the explored states comes back, and how soon.

If a weighted total of the counts falls on average by at least c per unit of time in every state
outside, then from a total of V the way back takes at most V / c on average (Foster's criterion).
No long-lived state can then hide out there, however improbable the way to it.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from abm.inner import MAX_COUNT
from abm.inner.basics import Flags, Floats, Integers
from analysis.extinction.cells import MOST_POPULATIONS, doubts, grid
from analysis.extinction.chain import Chain
from analysis.extinction.effort import Effort
from analysis.extinction.enclosures import enclose
from analysis.extinction.states import StateSpace


@dataclass(frozen=True)
class _Decline:
    """The total with these `weights` falls by at least `margin`, except in the listed `states`."""

    weights: Floats
    margin: float
    states: Integers
    drifts: Floats


class Returning:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._found: _Decline | None = None

    def times(self, space: StateSpace, effort: Effort) -> Floats | None:
        """For each state of the rim, a bound on the mean time to come back or die out."""
        if len(self._chain.kept) > MOST_POPULATIONS:
            return None
        if self._found is None or (len(self._chain.kept) > 1 and _speed(self._found, space) <= 0):
            effort.spend(0.02 if len(self._chain.kept) == 1 else 0.4)
            self._found = self._decline(space)
        if self._found is None or (speed := _speed(self._found, space)) <= 0:
            return None
        return space.rim @ self._found.weights / speed

    def is_certain(self, space: StateSpace) -> bool:
        """Whether a single population comes back at all: it never tends to rise, and can fall."""
        chain = self._chain
        if len(chain.kept) > 1:
            return False
        steps = chain.changes[:, 0] * 1.0
        rising = doubts(chain, steps, chain.limits, zero_passes=True).states()
        stuck = doubts(chain, np.minimum(steps, 0), chain.limits).states()
        if rising is None or stuck is None:
            return False
        return not _unexplored(_possible(chain, np.r_[rising, stuck]), space).any()

    def is_faster_than(self, decay: float, space: StateSpace) -> bool:
        """Whether a single population leaves the states outside faster than at the rate `decay`.

        It does if exp(tilt * count) falls faster there. Long survivors then cannot gather outside.
        """
        chain = self._chain
        if len(chain.kept) > 1:
            return True
        low, high = grid(chain.limits, 5000)
        beyond = high[:, 0] >= space.rim.min()
        low, high = np.maximum(low[beyond], space.rim.min()), high[beyond]
        steps = chain.changes[:, 0] / np.abs(chain.changes).max()
        return any(
            (enclose(chain, np.expm1(tilt * steps), low, high)[1] < -decay).all()
            for tilt in 3.0 ** -np.arange(13)
        )

    def _decline(self, space: StateSpace) -> _Decline | None:
        chain, limits = self._chain, self._ceilings(space)
        weights = best_weights(chain, limits, space.states.max(axis=0), np.ones(len(limits), bool))
        if weights is None:
            return None
        steps = chain.changes @ weights
        doubtful = doubts(chain, steps, limits)
        if (states := doubtful.states()) is None:
            return None
        states = _possible(chain, states)
        rates = chain.rates(states)
        drifts = rates @ steps + 1e-14 * (rates @ np.abs(steps))
        return _Decline(weights, doubtful.margin, states, drifts)

    def _ceilings(self, space: StateSpace) -> Floats:
        """The chain's limits, lowered where no event can lead past the highest count seen."""
        chain, limits = self._chain, self._chain.limits.copy()
        highest = space.states.max(axis=0)
        for column in np.flatnonzero((space.rim <= highest).all(axis=0) & (highest < limits)):
            low, high = grid(np.where(np.arange(len(limits)) == column, 0, limits), 2000)
            high[:, column] = highest[column]
            for process in np.flatnonzero(chain.changes[:, column] > 0):
                low[:, column] = max(0, highest[column] + 1 - chain.changes[process, column])
                alone = np.eye(len(chain.changes))[process]
                if (enclose(chain, alone, low, high)[1] > 0).any():
                    break
            else:
                limits[column] = highest[column]
        return limits


def best_weights(
    chain: Chain, limits: Floats, near: Floats | Integers, used: Flags, sign: int = 1
) -> Floats | None:
    """Weights for the `used` populations whose total falls (or with sign -1, rises) far out.

    This is only a guess, from a sample of the states with a count above `near`.
    """
    if used.sum() == 1:
        return used * 1.0
    points = grid(limits, 3000)[0]
    points = np.r_[points, grid(np.minimum(limits, 8 * np.asarray(near) + 8), 1500)[1]]
    points = points[~chain.extinct(points)]
    rates = chain.rates(points)
    with np.errstate(all="ignore"):
        drifts = sign * rates @ chain.changes[:, used]
        drifts /= np.abs(drifts).sum(axis=1, keepdims=True)
    valid = (rates >= 0).all(axis=1) & np.isfinite(drifts).all(axis=1)
    for scale in (1, 4, 32, 1000):
        far = drifts[valid & (points > scale * near)[:, used].any(axis=1)]
        far = np.unique(far.round(9), axis=0)
        if not len(far):
            break
        # The last unknown is the margin, which is made as wide as possible.
        best = linprog(
            np.r_[np.zeros(used.sum()), -1],
            A_ub=np.c_[far, np.ones(len(far))],
            b_ub=np.zeros(len(far)),
            A_eq=[np.r_[np.ones(used.sum()), 0]],
            b_eq=[1],
            bounds=[(1e-6 * (limit >= MAX_COUNT), None) for limit in limits[used]] + [(0, 1)],
        )
        if best.status == 0 and best.x[-1] > 1e-9:
            weights = np.zeros(len(used))
            weights[used] = best.x[:-1]
            return weights / weights.max()
    return None


def _possible(chain: Chain, states: Integers) -> Integers:
    """The living states that the events allow, and in which every rate makes sense."""
    states = states[~chain.extinct(states) & chain.conceivable(states)]
    rates = chain.rates(states)
    return states[((rates >= 0) & (rates < math.inf)).all(axis=1)]


def _unexplored(states: Integers, space: StateSpace) -> Flags:
    if not len(states):
        return np.zeros(0, bool)
    explored = pd.MultiIndex.from_arrays(space.states.T)
    return np.asarray(explored.get_indexer(pd.MultiIndex.from_arrays(states.T)) < 0)


def _speed(decline: _Decline, space: StateSpace) -> float:
    """The slowest decline in any state that has not been explored."""
    outside = decline.drifts[_unexplored(decline.states, space)]
    return min(decline.margin, -outside.max(initial=-np.inf))
