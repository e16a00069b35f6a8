"""One step of the solver, and what lies between its ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.inner.basics import Flags, Floats

_FRACTIONS = np.linspace(0, 1, 33)


class Step:
    """`low` and `high` bound the coordinates. Times are counted from the start of the solver's run.

    The path between the ends can be asked for only until the solver takes its next step.
    """

    __slots__ = ("_path", "_solver", "end", "first", "high", "last", "low", "start")

    def __init__(self, solver: Any, start: float, end: float, first: Floats, last: Floats) -> None:
        self._solver, self.start, self.end, self.first, self.last = solver, start, end, first, last
        self.low, self.high = np.minimum(first, last), np.maximum(first, last)
        self._path: Callable[..., Floats] | None = None

    def path(self, times: Floats | float) -> Floats:
        """The coordinates, by coordinate and time."""
        if self._path is None:
            self._path = self._solver.dense_output()
        return self._path(times)

    def at(self, time: float) -> Floats:
        if time in (self.start, self.end):
            return self.first if time == self.start else self.last
        return self.path(time)

    def part(self, start: float, end: float) -> "Step":
        part = Step(self._solver, start, end, self.at(start), self.at(end))
        part._path = self._path
        part.look_for_turns()
        return part

    def moves_far(self, logged: Flags, share: float = 0.1, noise: Floats | float = 0.0) -> bool:
        """Whether some density changes by more than this share."""
        sizes = np.where(logged, 1.0, np.abs(self.last))
        return bool((self.high - self.low > share * sizes + noise).any())

    def look_for_turns(self) -> None:
        """Widen `low` and `high` to any peak or trough within the step."""
        samples = self.path(self.start + (self.end - self.start) * _FRACTIONS)
        for sign, ends in ((1, self.high), (-1, self.low)):
            places = (sign * samples).argmax(axis=1).clip(1, len(_FRACTIONS) - 2)
            rows = np.arange(len(samples))
            before, at, after = (samples[rows, places + shift] for shift in (-1, 0, 1))
            bend = before - 2 * at + after
            turns = (sign * bend < 0) & (np.abs(after - before) < 2 * np.abs(bend))
            if turns.any():
                tips = at - (after - before) ** 2 / (8 * bend)
                np.copyto(ends, tips, where=turns & (sign * tips > sign * ends))
