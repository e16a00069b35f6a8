"""Running the equations on, one leg at a time, to see where they go.

`CarefulRun` is the solver of `solve`, for any model. `SmoothRun` is some twenty times as fast, for
long oscillations of smooth rates. `YearlyRun` iterates a map.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from abm import MesocosmWarning, SimulationError
from abm.inner.basics import Flags, Floats
from analysis.attractors.orbits import HIGHEST_LOG, LOWEST_LOG, Orbits
from analysis.equations.dynamics import Dynamics
from analysis.equations.field import Field
from analysis.equations.integration import Integration, OutOfEffort, Runaway
from analysis.equations.state import State
from analysis.equations.stretch import DEEP

_LEG_EFFORT = 1500


class Leg(NamedTuple):
    """Log densities by time and population, minus infinity for the absent. Times start at zero."""

    times: Floats
    logs: Floats
    runs_away: bool = False
    failure: str | None = None

    @property
    def late(self) -> "Leg":
        """The second half, with at least the last step."""
        first = min(int(np.searchsorted(self.times, self.times[-1] / 2)) - 1, len(self.times) - 2)
        return Leg(self.times[max(first, 0) :], self.logs[max(first, 0) :])

    @property
    def swings(self) -> Floats:
        """Each population's range of logarithms; zero if it is absent throughout."""
        return np.ptp(np.maximum(self.logs, -1e300), axis=0)

    @property
    def turns(self) -> int:
        """The most peaks that any population has, beyond the solver's own noise."""
        logs = np.maximum(self.logs, -1e300)
        counts = [0]
        for column in logs.T[self.swings > 1e-6]:
            steps = np.diff(column)
            rising = steps[np.abs(steps) > 1e-8] > 0
            counts.append(int(np.count_nonzero(rising[:-1] & ~rising[1:])))
        return max(counts)

    @property
    def climbing(self) -> Flags:
        """The populations that rise throughout."""
        logs = np.maximum(self.logs, -1e300)
        return (np.diff(logs, axis=0) > -1e-9).all(axis=0) & (logs[-1] > logs[0] + 0.01)

    def vanishing(self, highest: Floats) -> Flags:
        """The populations that are absent, or far below their `highest` logarithms and falling."""
        first_half = self.times < (self.times[0] + self.times[-1]) / 2
        first_half[0], first_half[-1] = True, False
        earlier, later = self.logs[first_half].max(axis=0), self.logs[~first_half].max(axis=0)
        falling = (later < earlier - 0.02) & (later < highest + math.log(1e-9))
        return falling | (later < LOWEST_LOG + 20)

    def dies_down(self, among: Flags) -> bool:
        """Whether each part swings less than the one before, as in a slow spiral."""
        logs = self.logs[:, among]
        if not among.any() or len(logs) < 16:
            return False
        first, second = (np.ptp(half, axis=0) for half in np.array_split(logs, 2))
        parts = np.array_split(logs, min(8, max(self.turns // 2, 2)))
        swings = [np.ptp(part, axis=0).max() for part in parts]
        return bool((second < 0.9999 * first + 1e-7).all() and (np.diff(swings) < 1e-7).all())


def integration_from(
    dynamics: Dynamics, field: Field, densities: Floats, values: Floats, **options: Any
) -> Integration:
    """The careful solver, from the densities of the populations that `dynamics` keeps."""
    start = dynamics.starts(values)[0]
    start[dynamics.kept] = densities
    return Integration(field, start, dynamics.parameters_at(values), **options)


class CarefulRun:
    def __init__(
        self, dynamics: Dynamics, field: Field, densities: Floats, values: Floats, effort: float
    ) -> None:
        self._kept, self._effort = dynamics.kept, effort
        self._visited: list[tuple[float, Floats, Floats]] = []
        watched = ~field.logged & ~field.flow.exhaustible
        self._in_ratios = np.flatnonzero(watched & field.has_ratio(np.ones_like(watched)))
        self._ratios_lost = False
        self.integration = integration_from(
            dynamics, field, densities, values, tolerance=1e-10, observer=self._watch
        )

    @property
    def spent(self) -> bool:
        return self.integration.effort >= self._effort

    @property
    def too_deep(self) -> bool:
        """Whether populations have fallen so low that the run can no longer be trusted."""
        return self._ratios_lost or self.integration.too_deep

    def run(self, duration: float, turns: float) -> Leg:
        integration, state = self.integration, self.integration.state
        integration.most_effort = integration.effort + max(_LEG_EFFORT, integration.effort / 2)
        self._visited.clear()
        self._visit(state)
        runs_away, failure = False, None
        with warnings.catch_warnings(action="ignore", category=MesocosmWarning):
            try:
                integration.advance(np.array([state.time + duration]))
            except OutOfEffort:
                pass
            except Runaway:
                runs_away = True
            except SimulationError as error:
                failure = str(error)
        self._visit(state)
        times, points, modes = map(np.array, zip(*self._visited, strict=True))
        logs = np.where(state.field.logged, points, np.log(np.maximum(points, 1e-300)))
        logs = np.where(modes[:, : state.field.size] > 0, logs, -math.inf)
        return Leg(times - times[0], logs[:, self._kept], runs_away, failure)

    def _visit(self, state: State) -> None:
        self._visited.append((state.time, state.point, state.modes))

    def _watch(self, state: State) -> None:
        self._visit(state)
        if any(0 < x < 1e-250 for x in state.point[self._in_ratios].tolist()):
            deep = state.densities < DEEP
            self._ratios_lost = (deep & state.present).sum() > 1 and state.field.has_ratio(deep)
            if self._ratios_lost:
                raise OutOfEffort


class SmoothRun:
    def __init__(self, orbits: Orbits, logs: Floats, values: Floats, evaluations: float) -> None:
        self._orbits, self._logs, self._values = orbits, logs[orbits.present], values
        self._last = orbits.evaluations + evaluations

    @property
    def spent(self) -> bool:
        return self._orbits.evaluations >= self._last

    def run(self, duration: float, turns: float) -> Leg:
        """`turns` is about how many are expected."""
        times = np.linspace(0, duration, int(np.clip(128 * turns, 200, 32_000)))
        path = self._orbits.path(self._logs, self._values, times, tolerance=1e-9)
        failure = None if np.isfinite(path).all() else "the solver could not go on"
        if failure:
            times, path = times[:2], np.array([self._logs, self._logs])
        self._logs = path[-1]
        logs = np.full((len(times), len(self._orbits.present)), -math.inf)
        logs[:, self._orbits.present] = path
        return Leg(times, logs, bool(path.max() > HIGHEST_LOG - 10), failure)


class YearlyRun:
    def __init__(self, dynamics: Dynamics, densities: Floats, values: Floats) -> None:
        self._dynamics, self._point, self._years = dynamics, np.r_[densities, values], 0

    @property
    def spent(self) -> bool:
        return self._years >= 20_000

    def run(self, duration: float, turns: float) -> Leg:
        size, rows = self._dynamics.size, [self._point[: self._dynamics.size].copy()]
        for _ in range(int(np.clip(duration, 16, 5000))):
            following = np.maximum(rows[-1] + self._dynamics.change(self._point), 0)
            self._point[:size] = np.where(rows[-1] > 0, np.maximum(following, 1e-90), following)
            rows.append(self._point[:size].copy())
        self._years += len(rows) - 1
        return Leg(np.arange(len(rows), dtype=float), np.log(rows))


class Troughs:
    """The depths of the troughs that each population has come back from."""

    def __init__(self, size: int) -> None:
        self._depths: list[list[float]] = [[] for _ in range(size)]
        self._lowest = np.zeros(size)

    def deepen_for_ever(self, below_peak: Floats) -> bool:
        """Take a further leg, as logarithms below each population's highest."""
        for row, column in enumerate(below_peak.T):
            if not np.isfinite(column).all() or min(column.min(), self._lowest[row]) > -20:
                continue
            returns = np.flatnonzero((column[1:] > -7) & (column[:-1] <= -7)) + 1
            lows = np.minimum.reduceat(column, np.r_[0, returns])
            lows[0] = min(lows[0], self._lowest[row])
            self._depths[row] += lows[:-1].tolist()
            self._lowest[row] = lows[-1]
        latest = (np.array(depths[-4:]) for depths in self._depths if len(depths) > 3)
        return any(map(_ever_deeper, latest))


def _ever_deeper(depths: Floats) -> bool:
    """On the way to a cycle, however deep, each trough adds less than the one before."""
    added = -np.diff(depths)
    keeps_up = (added[1:] > 0.999 * added[:-1]).all()
    return bool(depths[-1] < -1000 and (added > -0.005 * depths[:-1]).all() and keeps_up)
