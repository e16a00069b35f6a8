"""Sliding along thresholds that attract from both sides, as a harvest rule or a ceiling does.

Individuals cross such a threshold back and forth, and spend the share of their time on each side
that keeps them on it. The equations do the same (Filippov's rule). An empty stock that is taken from
as fast as it is supplied is the same thing, at the threshold of zero.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from abm.inner.basics import Floats
from analysis.equations.field import Field

MOST_ENTANGLED = 6  # thresholds that act on the same processes, since each doubles the work


class TooEntangled(Exception):
    pass


@dataclass(frozen=True)
class Threshold:
    """Where a switch's gap is at `level`, with the modes below and above of all that switch there."""

    switch: int
    level: float
    sides: tuple[Mapping[int, float], Mapping[int, float]]


class Blend:
    """The slopes on every side of some thresholds, at one point. A share is the time spent above."""

    def __init__(
        self, base: Floats, groups: list[tuple[list[int], Floats]], normals: Floats
    ) -> None:
        self._base, self._groups, self._normals = base, groups, normals

    def slopes(self, shares: Floats) -> Floats:
        slopes = self._base
        for members, differences in self._groups:
            for share in shares[members]:
                differences = (1 - share) * differences[0] + share * differences[1]
            slopes = slopes + differences
        return slopes

    def drifts(self, shares: Floats) -> Floats:
        """How fast each threshold's gap changes."""
        return self._normals[:, 0] + self._normals[:, 1:] @ self.slopes(shares)

    def drifts_beside(self, shares: Floats, index: int) -> tuple[Floats, Floats]:
        """The same from below and from above one of the thresholds."""
        below, above = shares.copy(), shares.copy()
        below[index], above[index] = 0.0, 1.0
        return self.drifts(below), self.drifts(above)

    def shares(self, guess: Floats) -> Floats:
        """Those that keep every gap still. They may lie outside 0 to 1, or be NaN."""
        if len(guess) == 1:
            below, above = self.drifts_beside(guess, 0)
            return below / (below - above)
        shares = guess
        for _ in range(12):
            pairs = [self.drifts_beside(shares, index) for index in range(len(shares))]
            effects = np.transpose([above - below for below, above in pairs])
            scales = np.abs(effects).max(axis=1)
            if not (np.isfinite(effects).all() and scales.all()):
                break
            misses = self.drifts(shares) / scales
            step = np.linalg.lstsq(effects / scales[:, None], misses, rcond=1e-12)[0]
            shares = shares - step
            if np.abs(misses).max() < 1e-9:
                return shares
        return np.full(len(guess), np.nan)

    def possible_shares(self, guess: Floats) -> Floats:
        """Shares within 0 and 1. One at either end means that the path leaves on that side."""
        shares = guess.copy()
        for _ in range(500):
            before = shares.copy()
            for index in range(len(shares)):
                below, above = (drifts[index] for drifts in self.drifts_beside(shares, index))
                if below > above:
                    shares[index] = min(max(below / (below - above), 0.0), 1.0)
                else:
                    shares[index] = float(below > 0 or (above >= 0 and shares[index] > 0.5))
            if np.abs(shares - before).max() < 1e-12:
                break
        return shares


class Slide:
    """The settings on every side of some thresholds. `settings_with` gives them for chosen modes."""

    def __init__(
        self,
        field: Field,
        thresholds: Sequence[Threshold],
        settings_with: Callable[[Mapping[int, float]], list[float]],
    ) -> None:
        self._field, self.thresholds = field, tuple(thresholds)
        below = {k: mode for threshold in thresholds for k, mode in threshold.sides[0].items()}
        self._base = settings_with(below)
        self.variants = [self._base]
        self._groups: list[tuple[list[int], list[list[float]]]] = []
        for members in self._entangled():
            corners = []
            for sides in product(*(thresholds[index].sides for index in members)):
                modes = {k: mode for side in sides for k, mode in side.items()}
                corners.append(settings_with(below | modes))
            self._groups.append((members, corners[1:]))
            self.variants += corners[1:]

    def normals(self, time: float, values: list[float]) -> Floats:
        """By threshold: the gap's slopes in the time and the coordinates."""
        gradients = (self._field.gradients(threshold.switch) for threshold in self.thresholds)
        return np.array([gradient(time, *values, *self.variants[-1]) for gradient in gradients])

    def blend(self, time: float, values: list[float]) -> Blend:
        slopes = self._field.slopes
        base = slopes(time, *values, *self._base)
        groups = []
        for members, corners in self._groups:
            around = np.array([base, *(slopes(time, *values, *corner) for corner in corners)])
            groups.append((members, (around - around[0]).reshape(*[2] * len(members), -1)))
        return Blend(np.array(base), groups, self.normals(time, values))

    def _entangled(self) -> list[list[int]]:
        if len(self.thresholds) == 1:
            return [[0]]
        affected = np.array(
            [self._field.affects[list(t.sides[0])].any(axis=0) for t in self.thresholds]
        )
        count, labels = connected_components(affected @ affected.T)
        groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
        if max(map(len, groups)) > MOST_ENTANGLED:
            raise TooEntangled
        return groups
