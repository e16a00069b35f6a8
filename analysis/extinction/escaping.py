"""Proofs that a population which leaves the explored states is unlikely to die out afterwards.

Let V be a weighted total of the counts. If exp(-tilt V) never tends to rise while V is above some
level, then the chance of falling from V to that level is at most exp(-tilt (V - level)).
"""

from dataclasses import dataclass

import numpy as np

from abm.inner import MAX_COUNT
from abm.inner.basics import Flags, Floats, Integers
from analysis.extinction.cells import MOST_POPULATIONS, doubts, grid
from analysis.extinction.chain import Chain
from analysis.extinction.elimination import log
from analysis.extinction.enclosures import enclose
from analysis.extinction.returning import best_weights
from analysis.extinction.states import StateSpace

_TILTS = 16 / 2.0 ** np.arange(20)
_MOST_TILTS = 3
_MOST_PROOFS = 12
_SAMPLE = 2000
_WIDE = 800  # a barrier of exp(-800) is as good as an endless one, at any time that a float holds


@dataclass(frozen=True)
class _Barrier:
    """Where growth ends at some far higher total, the chance rises by exp(`leak`) per unit of time."""

    weights: Floats
    tilt: float
    level: float
    leak: float


class Escaping:
    def __init__(self, chain: Chain) -> None:
        self._chain, self._proofs_left = chain, _MOST_PROOFS
        self._barriers: dict[tuple[bytes, int], list[_Barrier] | None] = {}

    def chances(self, states: Integers, log_time: float = np.inf) -> Floats:
        """The logarithm of a bound on the chance of dying out within a time, from each state."""
        chain, chances = self._chain, np.zeros(len(states))
        if len(chain.kept) > MOST_POPULATIONS:
            return chances
        patterns, which = np.unique(states > 0, axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            chosen, lost = which.ravel() == number, chain.lost_for_good(present)
            by_group = [
                _chances(self._barriers_of(lost, group), states[chosen], log_time)
                for group in range(len(chain.groups))
            ]
            chances[chosen] = np.minimum(np.logaddexp.reduce(by_group), 0)
        return chances

    def safe_times(self) -> list[float]:
        """Logarithms of times within which the barriers found so far can hardly leak."""
        found = [barrier for some in self._barriers.values() for barrier in some or ()]
        return sorted({-barrier.leak - 3 for barrier in found if barrier.leak > -np.inf})

    def is_one_way(self, space: StateSpace, can_die: Flags) -> bool:
        """Whether a single population could only come back to states that never lead to extinction."""
        if len(self._chain.kept) > 1 or space.closed:
            return False
        lowest = space.rim.min()
        landings = np.arange(lowest + min(self._chain.changes.min(), 0), lowest)[:, None]
        landings = landings[self._chain.conceivable(landings)]
        return bool(np.isin(landings, space.states[~can_die]).all())

    def wanders(self, space: StateSpace) -> bool:
        """Whether a single population takes an infinite mean time to come back from the rim.

        It does if it never tends to fall out there, and its rates grow at most in proportion to it.
        """
        chain = self._chain
        if len(chain.kept) > 1:
            return False
        steps = chain.changes[:, 0] * 1.0
        falling = doubts(chain, -steps, chain.limits, zero_passes=True)
        if falling.high.max(initial=0) >= space.rim.max():
            return False
        counts = np.array([[MAX_COUNT / 1e4], [MAX_COUNT]])
        per_head = enclose(chain, steps**2, counts, counts)[1] / counts[:, 0]
        return bool(per_head[1] <= (1 + 1e-6) * per_head[0] < np.inf)

    def _barriers_of(self, lost: Flags, group: int) -> list[_Barrier] | None:
        """None if the group cannot die out at all, once the `lost` populations are gone."""
        key = lost.tobytes(), group
        if key not in self._barriers:
            limits, members = np.where(lost, 0, self._chain.limits), self._chain.groups[group]
            mortal = self._can_end(limits, members)
            self._barriers[key] = self._search(limits, (members > 0) & ~lost) if mortal else None
        return self._barriers[key]

    def _can_end(self, limits: Floats, members: Integers) -> bool:
        chain, below = self._chain, self._chain.question.below
        for process, step in enumerate(chain.changes @ members):
            if step < 0:
                verge = np.where(members > 0, np.minimum(limits, below - step - 1), limits)
                alone = np.eye(len(chain.changes))[process]
                low, high = grid(verge, 2000)
                if members.sum() == 1:
                    low = np.maximum(low, below * members)
                living = ~chain.extinct(high)
                if (enclose(chain, alone, low[living], high[living])[1] > 0).any():
                    return True
        return False

    def _search(self, limits: Floats, used: Flags) -> list[_Barrier]:
        chain = self._chain
        if not self._proofs_left:
            return []
        weights = best_weights(chain, limits, chain.start + 50, used, sign=-1)
        if weights is None:
            return []
        points = grid(limits, _SAMPLE)[0]
        points = points[~chain.extinct(points)]
        rates, totals, barriers, tried = chain.rates(points), points @ weights, [], 0
        spacing = (limits.max() + 1) ** (2 / _SAMPLE ** (1 / max(1, int(np.count_nonzero(limits)))))
        for tilt in _TILTS:
            with np.errstate(all="ignore"):
                effects = np.expm1(-tilt * (chain.changes @ weights))
                failing = totals[~(rates @ effects <= 0)]
            # A sample spares the proof for a tilt that cannot work.
            gaps = _gaps(failing, failing, chain.question.below, tilt, totals.max(initial=0))
            if not np.isfinite(effects).all() or all(end < spacing * level for level, end in gaps):
                continue
            doubtful = doubts(chain, effects, limits, zero_passes=True)
            starts, ends = doubtful.low @ weights, doubtful.high @ weights
            for level, end in _gaps(
                starts, ends, chain.question.below - 1, tilt, float(limits @ weights)
            ):
                above = starts >= end
                leaks = log(doubtful.most[above]) - tilt * (starts[above] - level)
                barriers.append(_Barrier(weights, tilt, level, leaks.max(initial=-np.inf)))
            tried, self._proofs_left = tried + 1, self._proofs_left - 1
            if tried == _MOST_TILTS or not self._proofs_left:
                break
        return barriers


def _gaps(
    starts: Floats, ends: Floats, lowest: float, tilt: float, highest: float
) -> list[tuple[float, float]]:
    """The wide stretches between `lowest` and `highest` that no range touches."""
    order = np.argsort(starts)
    levels = np.maximum.accumulate(np.r_[lowest, ends[order]])
    nexts = np.r_[starts[order], highest]
    wide = np.flatnonzero((tilt * (nexts - levels) > _WIDE) & (nexts > 1.1 * levels))
    nexts[-1] = np.inf
    return [(levels[i], nexts[i]) for i in wide]


def _chances(barriers: list[_Barrier] | None, states: Integers, log_time: float) -> Floats:
    if barriers is None:
        return np.full(len(states), -np.inf)
    chances = np.zeros(len(states))
    for barrier in barriers:
        falling = -barrier.tilt * (states @ barrier.weights - barrier.level)
        leaked = barrier.leak + log_time if barrier.leak > -np.inf else -np.inf
        chances = np.minimum(chances, np.logaddexp(falling, leaked))
    return chances
