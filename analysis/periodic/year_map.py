"""The map from one census to the next: the equations, followed through one period."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from abm import Declaration, InputError, Model, Pulse
from abm.inner import check_model, of_processes, tidy_times, yearly_map
from abm.inner.basics import Floats
from abm.inner.formulas import TIME, evaluate
from analysis.equations.flow import refuse_structure
from analysis.equations.schedules import (
    first_and_every,
    period_of,
    reads_the_clock,
    scheduled,
    timetable,
)
from analysis.equations.solution import course
from analysis.periodic.formulas import LANDMARK, Formulas

PRECISE, ROUGH = 1e-10, 1e-7
_COMPILED: dict[str, Any] = {}


def is_periodic(model: Declaration) -> bool:
    """Whether the model's equations differ from time to time, and repeat."""
    check_model(model)
    refuse_structure(model)
    varies = not yearly_map(model) and (scheduled(model) or reads_the_clock(model))
    return bool(varies) and period_of(model) is not None


class YearMap:
    """A census is taken at each multiple of the `period`, after all that happens at that instant.

    States are the densities of the populations in `names`.
    """

    def __init__(self, model: Declaration, formulas: Formulas | None = None) -> None:
        self.model: Model = of_processes(model)
        period = period_of(model)
        if period is None:
            raise InputError(f"the schedules and seasons of {model!r} have no common period")
        self.period, self.formulas = period, formulas or Formulas(self.model, [])
        self.names, self.size = self.formulas.names, len(self.formulas.names)
        self._given = np.array([*model.parameters.values(), 0.0])
        # The first census comes once all schedules run, and all parameters have been set.
        rhythms = [first_and_every(model, item) for item in scheduled(model)]
        late = max((first - every for first, every in rhythms), default=0)
        laps = math.ceil(max(late, 0) / period - 1e-9) + bool(self.formulas.set)
        self._begin, end = tidy_times(np.array([laps, laps + 1]) * period).tolist()
        whole = self._schedule(end)
        self._year = np.r_[[[self._begin, 0, 0]], whole[whole[:, 0] > self._begin]]
        initial = np.array(list(model.initial.values()))[self.formulas.kept]
        first = np.r_[initial, [model.parameters[name] for name in self.formulas.set]][None]
        self._carry(first, np.r_[[[0, 0, 0]], whole[whole[:, 0] <= self._begin]], 1, PRECISE)
        self.start, self._settings = first[0, : self.size], first[0, self.size :]

    def path(self, state: Floats, periods: int, error: float = ROUGH) -> Floats:
        """The states at the following censuses. Past 1e100, or an impossible value, they stay."""
        return self._carry(self._whole(state[None]), self._year, periods, error)[:, : self.size]

    def following(self, states: Floats, periods: int = 1, error: float = PRECISE) -> Floats:
        """For states that lie close together."""
        whole = self._whole(states)
        self._carry(whole, self._year, periods, error)
        return whole[:, : self.size]

    def round_trip(self, state: Floats, periods: int, error: float) -> tuple[Floats, Floats]:
        """The states from this one on, and the Jacobian of the last in the first."""
        path, jacobian = self._whole(np.tile(state, (periods + 1, 1))), np.eye(self.size)
        self._call("carry_with_slopes", self._year, error, jacobian, path)
        return path[:, : self.size], jacobian

    @cached_property
    def typical(self) -> Floats:
        """A positive density for each population, of the size that it has in the first years."""
        early = np.r_[self.start[None], self.path(self.start, 2 * self.size + 3)]
        highest = np.where(early < 1e50, early, 0).max(axis=0)
        highest = np.where(self.start > 0, self.start, highest)
        return np.where(highest > 0, highest, highest.max() or 1.0)

    @cached_property
    def conserved(self) -> Floats:
        """The weights of the totals that stay at their starting values."""
        random, changes = np.random.default_rng(0), []
        for scale in np.tile([1, 0.1, 10, 0.01], 2 * self.size + 4):
            state = self.typical * scale * random.uniform(0.2, 1.5, self.size)
            following = self.following(state[None])[0]
            if (following < 1e50).all():
                largest = (np.maximum(state, following) / self.typical).max()
                changes.append((following - state) / self.typical / largest)
        if len(changes) < self.size + 2:
            return np.zeros((0, self.size))
        _, sizes, directions = np.linalg.svd(changes)
        totals = null_space(directions[sizes > 1e-9]).T if sizes.max() > 1e-9 else directions
        return np.where(np.abs(totals) > 1e-7, totals, 0) / self.typical

    def check(self) -> None:
        """The careful solver must agree on the first two periods. It also names impossible values."""
        times = tidy_times(self._begin + self.period * np.arange(3))
        with warnings.catch_warnings(action="ignore"):
            initial = np.array(list(self.model.initial.values()))
            careful = course(self.model, initial, times)[:, self.formulas.kept]
        ours = np.r_[self.start[None], self.path(self.start, 2, PRECISE)]
        if not np.allclose(ours, careful, rtol=1e-4, atol=1e-8 * careful.max() + 1e-200):
            raise InputError(
                f"the map of {self.model.name} from one census to the next cannot be computed "
                "reliably: its rates are too stiff or too abrupt, or it is chaotic within a period. "
                "Look at it with `solve`."
            )

    def _whole(self, states: Floats) -> Floats:
        whole = np.empty((len(states), self.size + len(self._settings)))
        whole[:, : self.size], whole[:, self.size :] = states, self._settings
        return whole

    def _carry(self, states: Floats, schedule: Floats, periods: int, error: float) -> Floats:
        path = np.empty((periods, states.shape[1]))
        self._call("carry", schedule, error, states, path)
        return path

    def _call(self, name: str, schedule: Floats, error: float, *arrays: Floats) -> None:
        own = self.formulas
        arguments = (own.act, self._given, schedule, own.kinds, error * own.flows, *arrays)
        if name not in _COMPILED:
            from numba import typeof

            from analysis.periodic import stepping  # only now, since it imports Numba

            # Finding the types anew at each call would take longer than most calls.
            _COMPILED[name] = getattr(stepping, name).compile(tuple(map(typeof, arguments)))
        own.work += _COMPILED[name](*arguments)

    def _schedule(self, end: float) -> Floats:
        rows = [(time, LANDMARK, 0) for time in (self._begin, end, *self._landmarks(end))]
        items = scheduled(self.model)
        for time, due in timetable(self.model, items, end).items():
            # Interventions at one instant all read the state before the first of them.
            fresh = [True, *(isinstance(item, Pulse) for item in due[:-1])]
            rows += zip([time] * len(due), map(items.index, due), fresh, strict=True)
        return np.array(sorted(rows), dtype=float)

    def _landmarks(self, end: float) -> list[float]:
        """The times at which a rate jumps or bends."""
        if not self.formulas.switches:
            return []

        def sides(times: Floats) -> Floats:
            values = {**self.model.parameters, TIME.value: times}
            return np.transpose(evaluate(self.formulas.switches, values))

        grid = np.linspace(0, end, 4099 * min(round(end / self.period), 50) + 1)
        rows, columns = np.nonzero(np.diff(on_grid := sides(grid), axis=0))
        low, high, before = grid[rows], grid[rows + 1], on_grid[rows, columns]
        for _ in range(42 * bool(len(rows))):
            middle = (low + high) / 2
            same = sides(middle)[np.arange(len(rows)), columns] == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return list(np.unique(np.round(high / self.period, 13) * self.period).clip(0, end).tolist())
