"""The time spent in each state before extinction, without a single subtraction.

A mean time of 1e12 means that the matrix's rows sum to almost nothing, and an ordinary solve loses
that in rounding. Grassmann, Taksar and Heyman's elimination rebuilds each pivot as a sum of the
rates that remain, so every digit survives.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.blas import dtbsv
from scipy.sparse.csgraph import reverse_cuthill_mckee

from abm.arrays import Floats
from analysis.extinction.states import StateSpace, TooLarge

_MOST_CELLS, _MOST_WORK = 1.2e8, 3e10


class Elimination:
    """Moves out of the box are dropped. `endless` says that some states never lead to extinction."""

    def __init__(self, space: StateSpace) -> None:
        self._order = reverse_cuthill_mckee(
            (space.moves + space.moves.T).tocsr(), symmetric_mode=True
        )
        moves = space.moves[self._order][:, self._order].tocoo()
        count = moves.shape[0]
        self._width = width = max(1, int(np.abs(moves.row - moves.col).max(initial=0)))
        if count * (2 * width + 1) > _MOST_CELLS or count * width**2 > _MOST_WORK:
            raise TooLarge
        # Row i holds the rates to states i - width to i + width.
        band = np.zeros((count + width + 1, 2 * width + 1))
        band[moves.row, moves.col - moves.row + width] = moves.data
        dying = np.r_[space.dying[self._order], np.zeros(width)]
        square = as_strided(band.ravel()[width:], (count + width,) * 2, (band.strides[0] - 8, 8))
        self.endless = False
        for k in range(count):
            rest = slice(k + 1, k + 1 + width)
            pivot = dying[k] + square[k, rest].sum()
            if pivot == 0:
                self.endless = True
                return
            square[k, k] = -pivot
            square[rest, k] /= pivot
            square[rest, rest] += np.outer(square[rest, k], square[k, rest])
            dying[rest] += square[rest, k] * dying[k]
        # In BLAS's banded layout these are the transposes of the two triangular factors.
        self._upper = np.asfortranarray(-band[:count, width:].T)
        self._lower = np.asfortranarray(-band[:count, : width + 1].T)

    def occupancy(self, start: Floats) -> Floats:
        """The expected time in each state, from a starting distribution."""
        passed = dtbsv(self._width, self._upper, start[self._order], lower=1)
        times = np.empty(len(start))
        times[self._order] = dtbsv(self._width, self._lower, passed, diag=1)
        return times

    def quasi_stationary(self, start: Floats) -> Floats | None:
        """The distribution that survivors approach, by inverse iteration; None if that is too slow."""
        for _ in range(400):
            earlier, start = start, self.occupancy(start)
            start = start / start.sum()
            if np.abs(start - earlier).sum() < 1e-11:
                return start
        return None
