"""Where, among all counts up to the limits, a weighted sum of the rates may fail to be negative."""

import math
from dataclasses import dataclass

import numpy as np

from abm.inner.basics import Floats, Integers
from analysis.extinction.chain import Chain
from analysis.extinction.enclosures import enclose

MOST_POPULATIONS = 6
_MOST_CELLS = 400_000
_MOST_POINTS = 2_000_000
_SMALL_CELL = 16  # states


@dataclass(frozen=True)
class Doubts:
    """Cells with the corners `low` and `high`, in which the sum may be as much as `most`.

    In every other living state it is at most `-margin`.
    """

    low: Floats
    high: Floats
    most: Floats
    margin: float

    def states(self) -> Integers | None:
        """Every state in the cells, or None if they are too many."""
        sides = self.high - self.low + 1
        if sides.prod(axis=1).sum() > _MOST_POINTS:
            return None
        widths = sides.astype(np.int64)
        volumes = widths.prod(axis=1)
        cell = np.repeat(np.arange(len(volumes)), volumes)
        rest = np.arange(len(cell)) - (np.cumsum(volumes) - volumes)[cell]
        states = self.low[cell].astype(np.int64)
        for column in range(states.shape[1]):
            rest, offset = np.divmod(rest, widths[cell, column])
            states[:, column] += offset
        return states


def grid(limits: Floats, most: int) -> tuple[Floats, Floats]:
    """The corners of about `most` cells that cover all counts, and widen as the counts rise."""
    per_side = max(3, int(most ** (1 / max(1, int(np.count_nonzero(limits))))))
    edges = [
        np.unique(np.r_[0, np.floor(np.geomspace(1, limit + 1, per_side)[:-1]), limit + 1])
        for limit in limits
    ]
    lows = np.meshgrid(*(edge[:-1] for edge in edges))
    highs = np.meshgrid(*(edge[1:] - 1 for edge in edges))
    return np.stack(lows, -1).reshape(-1, len(limits)), np.stack(highs, -1).reshape(-1, len(limits))


def doubts(chain: Chain, weights: Floats, limits: Floats, zero_passes: bool = False) -> Doubts:
    """Halve the undecided cells until they are decided, small or too many."""
    low, high = grid(limits, 2000)
    kept, margin, examined = [], math.inf, 0
    while len(low):
        living = ~chain.extinct(high)
        low, high = low[living], high[living]
        examined += len(low) + 2000
        least, most = enclose(chain, weights, low, high)
        passes = most <= 0 if zero_passes else most < 0
        fails = least > 0 if zero_passes else least >= 0
        margin = min(margin, -most[passes].max(initial=-np.inf))
        small = (high - low + 1).prod(axis=1) <= _SMALL_CELL
        halve = ~(passes | fails | small)
        if examined + 2 * halve.sum() > _MOST_CELLS:
            halve[:] = False
        final = ~passes & ~halve
        kept.append((low[final], high[final], most[final]))
        low, high = _halves(low[halve], high[halve])
    low, high, most = map(np.concatenate, zip(*kept, strict=True))
    return Doubts(low, high, most, margin)


def _halves(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    side = np.arange(len(low)), ((high - low) / (low + 1)).argmax(axis=1)
    middle = np.floor(np.sqrt((low[side] + 1) * (high[side] + 1))) - 1
    lower_end, upper_start = high.copy(), low.copy()
    lower_end[side] = np.clip(middle, low[side], high[side] - 1)
    upper_start[side] = lower_end[side] + 1
    return np.r_[low, upper_start], np.r_[lower_end, high]
