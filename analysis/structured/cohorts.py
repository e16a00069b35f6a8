"""A population's densities, by cohort and by the node of its trait.

A cohort is all who were born, or joined, within one step. Its stamps say when that was, and never
change, so growing older costs no accuracy. Those who came at one instant have a stamp of no length.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.inner.basics import Floats, Integers
from analysis.structured.draws import TooFineError
from analysis.structured.grids import Grid

_BITS = 20
_FADED = 1e-11  # of what a cohort once was


class Stamps:
    """Spans of time, by number. `states` has what the delays read, as it was within each."""

    def __init__(self, read: list[Any]) -> None:
        self.starts, self.ends, self._count = np.zeros(64), np.zeros(64), 0
        self.states = {name: np.zeros(64) for name in read}

    def new(self, start: float, end: float, state: Mapping[Any, Any] = {}) -> int:
        if self._count == len(self.starts):
            if self._count >= 2**_BITS:
                raise TooFineError
            self.starts, self.ends = np.tile(self.starts, 2), np.tile(self.ends, 2)
            self.states = {name: np.tile(column, 2) for name, column in self.states.items()}
        self.starts[self._count], self.ends[self._count] = start, end
        for name, column in self.states.items():
            column[self._count] = state.get(name, 0.0)
        self._count += 1
        return self._count - 1

    def finish(self, time: float, state: Mapping[Any, Any]) -> bool:
        """Give the state to the stamps of this instant, and say whether there are any."""
        now = np.flatnonzero(
            (self.starts[: self._count] == time) & (self.ends[: self._count] == time)
        )
        for name, column in self.states.items():
            column[now] = state[name]
        return bool(len(now))

    def close(self, stamp: int, end: float, state: Mapping[Any, Any]) -> None:
        self.ends[stamp] = end
        for name, column in self.states.items():
            column[stamp] = np.nanmean([column[stamp], state[name]])


class Cohorts:
    """`keys` has each cohort's stamps as one number, in rising order."""

    def __init__(self, kinds: list[str | int], grid: Grid | None) -> None:
        self.kinds, self.grid = kinds, grid
        self.keys: Integers = np.zeros(0 if kinds else 1, dtype=np.int64)
        self.densities: Floats = np.zeros((len(self.keys), len(grid.nodes) if grid else 1))
        self._peaks: Floats = np.zeros(len(self.keys))

    def stamps(self, kind: str | int) -> Integers:
        return self.keys >> (_BITS * self.kinds.index(kind)) & (2**_BITS - 1)

    def key_of(self, stamps: Mapping[str | int, Any]) -> Integers:
        keys = sum(stamps[kind] << (_BITS * place) for place, kind in enumerate(self.kinds))
        return np.atleast_1d(keys)

    def admit(self, keys: Integers) -> bool:
        """Make room for these cohorts, and say whether any was new."""
        joined = np.union1d(self.keys, keys)
        if len(joined) == len(self.keys):
            return False
        rows = np.searchsorted(joined, self.keys)
        densities, peaks = np.zeros((len(joined), self.densities.shape[1])), np.zeros(len(joined))
        densities[rows], peaks[rows] = self.densities, self._peaks
        self.keys, self.densities, self._peaks = joined, densities, peaks
        return True

    def drop_faded(self) -> None:
        if self.kinds:
            totals = self.densities.sum(axis=1)
            peaks = np.maximum(self._peaks, totals)
            kept = totals > _FADED * peaks
            self.keys, self.densities, self._peaks = (
                self.keys[kept],
                self.densities[kept],
                peaks[kept],
            )
