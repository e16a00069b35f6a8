"""The equations of all patches, solved as one sparse system."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import BDF, DOP853

from abm import Model, SimulationError
from abm.inner import acting_expressions, acting_in, expression, landscape
from abm.inner.basics import Floats
from abm.inner.formulas import evaluate
from analysis.equations.ramps import ramped
from analysis.equations.schedules import scheduled, timetable
from analysis.patches.jumps import Jumps
from analysis.patches.paces import paces_of
from analysis.patches.steps import Step, flow_of
from analysis.patches.system import System

TOLERANCE = 1e-9
MOST_EFFORT = 6e9  # in numbers worked on, which is about a minute
_OVERHEAD = 4000  # of one look at the rates, in the same units
_RAMP = 1e-5
_STEPS_BETWEEN_LOOKS = 100


class EffortError(SimulationError):
    pass


class Integration:
    """`lowest` and `highest` are the extremes so far of the mean densities over the whole area."""

    def __init__(
        self, model: Model, start: Floats, tolerance: float = TOLERANCE, effort: float = MOST_EFFORT
    ) -> None:
        self.model, self.state, self.time = model, np.array(start, dtype=float), 0.0
        self._tolerance, self.effort_left = tolerance, effort
        self._typical = float(self.state.max()) or 1.0
        self.jumps, self.system = Jumps(model), System(model, flow_of(model, self._typical))
        self._carrying = [x for x in model.interventions if x.move and x.rate is not None]
        self._weights = landscape(model).areas / landscape(model).areas.sum()
        self.lowest = self.highest = self.state @ self._weights
        self._is_stiff, self._has_begun, self._step = False, False, 0.0
        random = any(item.rate is not None for item in model.interventions)
        self._flows = bool(model.processes or self.system.step.departures or random)
        self._steps_taken, self._looked_at = 0, 0.0

    def states(self, times: Floats) -> Iterator[Floats]:
        """By population and patch, at each of these times. It goes on from the last call."""
        model, until = self.model, float(times[-1])
        listed = [item for item in scheduled(model) if getattr(item, "when", None) is None]
        due = timetable(model, listed, until)
        with np.errstate(all="ignore"):
            paces = paces_of(acting_expressions(model), self.jumps.values, until)
        stops = {time: time for time in (0.0, *due, until)}
        stops |= {end: start for start, end in paces.jumps.tolist()}
        self._marks, self._until, output = paces.marks, until, 0
        for time in sorted(time for time in stops if time > self.time or not self._has_begun):
            self._has_begun = True
            for reached, state_at in self._stretches(stops[time]):
                while output < len(times) and times[output] < reached:
                    yield np.maximum(state_at(times[output]), 0).reshape(self.state.shape)
                    output += 1
            while output < len(times) and times[output] < time:
                yield self.state
                output += 1
            self.time = time
            self._settle(due.get(time, []))
        for _ in times[output:]:
            yield self.state

    def _settle(self, due: list[Any]) -> None:
        with np.errstate(all="ignore"):
            self._spend(3 + 3 * len(due))
            self.state = self.jumps.settle(self.state, self.time, due)
        self._note(self.state[..., None])

    def _stretches(self, end: float) -> Iterator[tuple[float, Callable[[float], Floats]]]:
        """Each step's end, and the states within it."""
        solver = None
        while self._flows and self.time < end:
            with np.errstate(all="ignore"):
                solver = solver or self._solver(end)
                before, turns = self.time, self._take_step(solver)
                self._note(
                    self._within(np.linspace(before, self.time, self._samples)).reshape(
                        *self.state.shape, -1
                    )
                )
            yield self.time, self._within
            if turns:
                self._settle([])
            with np.errstate(all="ignore"):
                solver = None if self._changes_method(solver) or turns else solver

    @property
    def _samples(self) -> int:
        return int(np.clip(100_000 // self.state.size, 2, 64))

    def _solver(self, end: float) -> Any:
        options: dict[str, Any] = {"rtol": self._tolerance, "atol": self._floors()}
        options["first_step"] = min(self._step or 1e-9 * self._until, end - self.time)
        if not self._is_stiff:
            return DOP853(self._slopes, self.time, self.state.ravel(), end, **options)
        options["rtol"] *= 10
        return BDF(self._slopes, self.time, self.state.ravel(), end, jac=self._jacobian, **options)

    def _floors(self) -> Floats:
        """Far below any patch's density, so that troughs and the edge of a front keep their digits."""
        highest = self.state.max(axis=1, keepdims=True)
        scales = np.where(highest > 0, highest, self._typical) * (
            1e-13 if self._is_stiff else 1e-24
        )
        return np.broadcast_to(scales + 1e-290, self.state.shape).ravel()

    def _take_step(self, solver: Any) -> bool:
        """True if it ends early, where an intervention's condition turns true."""
        coming = self._marks[np.searchsorted(self._marks, self.time, side="right") :][:2]
        solver.max_step = coming[-1] - self.time if len(coming) > 1 else np.inf
        solver.atol, factorised = self._floors(), solver.nlu
        solver.step()
        self._spend(100 * (solver.nlu - factorised))
        if solver.status == "failed" or not np.abs(solver.y).max() < 1e150:
            raise self._lost()
        self._within, self._step = solver.dense_output(), solver.h_abs
        turn = self._first_turn(self.time, solver.t) if self.jumps.watching else None
        self.time = solver.t if turn is None else turn
        self.state = np.maximum(self._within(self.time), 0).reshape(self.state.shape)
        if any(x.is_a_chance or x.survival.args for x in self.system.step.departures):
            self.system(self.state, self.jumps.known(self.state, self.time), check=True)
        return turn is not None

    def _first_turn(self, low: float, end: float) -> float | None:
        def holding(time: float) -> Any:
            self._spend(1)
            return self.jumps.holding(self._within(time).reshape(self.state.shape), time)

        for high in np.linspace(low, end, 5)[1:].tolist():
            if not ((found := holding(high)) & ~self.jumps.held).any():
                low, self.jumps.held = high, found
                continue
            for _ in range(36):
                middle = (low + high) / 2
                low, high = (
                    (low, middle) if (holding(middle) & ~self.jumps.held).any() else (middle, high)
                )
            return float(high)
        return None

    def _changes_method(self, solver: Any) -> bool:
        """Where steps stay short, rates chatter at a threshold, or the equations are stiff."""
        self._steps_taken += 1
        if self._steps_taken % _STEPS_BETWEEN_LOOKS:
            return False
        pace, self._looked_at = (self.time - self._looked_at) / _STEPS_BETWEEN_LOOKS, self.time
        steps_left = (self._until - self.time) / (pace + 1e-300)
        if steps_left > 30_000 and (gradual := self._gradual()) != self.system.step:
            self.system, self._is_stiff = System(self.model, gradual), True
            return True
        if self._is_stiff or steps_left < 2_000:
            return False
        fastest = np.abs(self._jacobian(self.time, solver.y).diagonal()).max()
        self._is_stiff = bool(fastest * pace > 1.5 or steps_left > 1e6)
        return self._is_stiff

    def _gradual(self) -> Step:
        def gradual(tree: Any) -> Any:
            return ramped(tree, self.model.parameters, _RAMP)

        step = flow_of(self.model, self._typical)
        departures = [
            x._replace(among=gradual(x.among), each=gradual(x.each), survival=gradual(x.survival))
            for x in step.departures
        ]
        return Step(list(map(gradual, step.own)), departures)

    def _slopes(self, time: float, flat: Floats) -> Floats:
        self._spend(1)
        state = flat.reshape(self.state.shape)
        slopes = self.system(state, self.jumps.values | {"t": np.float64(time)})
        for item in self._carrying:
            known, acting = self.jumps.known(state, time), acting_in(self.model, item.patches)
            [rate] = evaluate([expression(self.model, item.rate or 0)], known)
            slopes += np.max(np.where(acting, rate, 0)) * self.jumps.carried(
                item, state, known, acting
            )
        return slopes.ravel()

    def _jacobian(self, time: float, flat: Floats) -> Any:
        self._spend(20 * len(self.state) ** 2)
        return self.system.jacobian(flat.reshape(self.state.shape), self.jumps.values | {"t": time})

    def _note(self, states: Floats) -> None:
        means = np.einsum("pnt,n->pt", states, self._weights).clip(0)
        self.lowest = np.minimum(self.lowest, means.min(axis=1))
        self.highest = np.maximum(self.highest, means.max(axis=1))
        if not np.isfinite(means).all():
            raise self._lost()

    def _lost(self) -> SimulationError:
        return SimulationError(
            f"the equations of {self.model.name} cannot be followed past t={self.time:.6g}: a "
            "population grows without bound there, or a rate is undefined"
        )

    def _spend(self, looks: float) -> None:
        self.effort_left -= looks * (_OVERHEAD + 3 * self.state.size + self.system.links / 4)
        if self.effort_left < 0:
            raise EffortError(
                f"the equations of {self.model.name} take too long: they were followed only to "
                f"t={self.time:.6g}. Use a shorter `until`, or fewer patches."
            )
