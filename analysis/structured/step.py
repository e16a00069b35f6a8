"""The ordinary equations that hold within one step, in which the cohorts stay the same.

Delays end evenly through a step. That is taken out as a known factor, so that they make nothing stiff.
"""

from itertools import pairwise

import numpy as np

from abm.inner.basics import Floats
from analysis.structured.state import State


class Step:
    """A point is every cell's density, as it would be if no older cohort's wait ended."""

    def __init__(self, state: State, end: float, stamp: int, fastest: float) -> None:
        self._state, self._start, self._end, self._fastest = state, state.time, end, fastest
        self._shapes = {name: own.shape for name, own in state.densities.items()}
        self._edges = np.cumsum([0, *(own.size for own in state.densities.values())]).tolist()
        self.first = np.concatenate([own.ravel() for own in state.densities.values()])
        self._waits = [(wait, *wait.in_step(state.time, end, stamp)) for wait in state.waits]

    def parts(self, point: Floats) -> list[Floats]:
        return [point[first:last] for first, last in pairwise(self._edges)]

    def densities(self, time: float, point: Floats) -> dict[str, Floats]:
        parts = zip(self._shapes.items(), self.parts(np.maximum(point, 0)), strict=True)
        densities = {name: part.reshape(shape) for (name, shape), part in parts}
        for wait, left, _ in self._waits:
            densities[wait.population] = densities[wait.population] * self._still(time, left)
        return densities

    def slopes(self, time: float, point: Floats) -> Floats:
        state, length = self._state, self._end - self._start
        densities = self.densities(time, point)
        # Just inside the step, since a rate may jump at either end of it.
        edge = min(1e-12 * self._end, length / 2)
        values = state.values(densities, min(max(time, self._start + edge), self._end - edge))
        changes, stage = state.no_changes(), state.stage
        stage.activity, stage.losses = dict.fromkeys(changes, 0.0), dict.fromkeys(changes, 0.0)
        stage.work += 40 + len(point) / 50 * (len(state.moves) + 2 * len(self._waits))
        state.add_flows(state.moves, densities, values, changes, self._fastest)
        for wait, left, rate in self._waits:
            waiting = densities[wait.population]
            ending = waiting * (rate + (1 - left) / (length * self._still(time, left)))
            if ending.size:
                wait.move.add_to(changes, values, [ending])
            changes[wait.population] -= waiting * rate
        for wait, left, _ in self._waits:
            changes[wait.population] /= self._still(time, left)
        return np.concatenate([change.ravel() for change in changes.values()])

    def _still(self, time: float, left: Floats) -> Floats:
        return np.maximum(
            1 - (1 - left) * ((time - self._start) / (self._end - self._start)), 1e-13
        )
