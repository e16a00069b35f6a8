"""One solution of the structured equations, on one grid."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import RK23, RK45

from abm import SimulationError
from abm.inner import SAME
from abm.inner.basics import Floats
from abm.inner.formulas import TIME, names_in
from analysis.structured.draws import TooFineError
from analysis.structured.instants import Instants, landmarks
from analysis.structured.state import State
from analysis.structured.step import Step

_TOLERANCE = 3e-5  # of a step, at the coarsest level
_HUGE = 1e100


class ChatterError(Exception):
    """A rate switches back and forth faster than steps can follow, as at a ceiling."""


class Course(NamedTuple):
    """`readings` are those of the state, by time. `activity` sums all that came and went."""

    readings: Floats
    extremes: Floats
    activity: Floats


class Stepper:
    def __init__(self, state: State, times: Floats, level: int, most_work: float) -> None:
        self._state, self._times, self._level, self._most_work = state, times, level, most_work
        self._until = until = float(times[-1])
        self._instants = Instants(state, until)
        self._landmarks = sorted({*landmarks(state, until), until})
        self._has_cohorts = any(own.kinds for own in state.cohorts.values())
        self._moves = [*state.moves, *(wait.move for wait in state.waits)]
        timed = TIME.value in names_in(*(x for move in state.moves for x in move.event.expressions))
        self._longest = until / (500 * level) if timed else np.inf
        self._shortest = until / (5000 * level)  # below which a step may be chatter
        self._length, self._solver_step = state.stage.step / 8, until * 1e-6
        self._short_steps = 0
        self._rows: list[list[float]] = []
        self._activity, self._activities = np.zeros(len(state.cohorts)), list[Floats]()
        self._extremes = np.array([[np.inf], [0.0]]).repeat(len(state.cohorts), axis=1)

    def solve(self, start: Mapping[str, float]) -> Course:
        state = self._state
        self._instants.found(start)
        while True:
            self._instants.settle()
            self._note(state.densities)
            while (
                len(self._rows) < len(self._times)
                and self._times[len(self._rows)] <= state.time * SAME
            ):
                self._record(state.densities)
            if len(self._rows) == len(self._times):
                return Course(np.array(self._rows), self._extremes, np.array(self._activities))
            self._step(self._next_end())

    def _next_end(self) -> float:
        state, marks = self._state, self._landmarks
        end = min(
            marks[min(bisect_right(marks, state.time * SAME), len(marks) - 1)],
            self._instants.next_time,
        )
        if self._has_cohorts:
            # A cohort must be short beside the lives of its members.
            turnover = max(
                state.stage.losses[name] / (own.densities.sum() + 1e-300)
                for name, own in state.cohorts.items()
                if own.kinds
            )
            usual, level = state.stage.step, self._level
            fitting = max(min(usual, 0.5 / (level * turnover + 1e-300)), usual / 100)
            self._length = min(fitting, self._length * (1 + 0.5 / level))
            end = end if end - state.time < 1.2 * self._length else state.time + self._length
        for wait in state.waits:
            end = wait.step_end(state.time, end)
        return end

    def _step(self, end: float) -> None:
        state, instants, start = self._state, self._instants, self._state.time
        stamp = state.open(self._moves, end)
        step = Step(
            state,
            end,
            stamp,
            fastest=20 / self._length if self._has_cohorts else 1 / self._shortest,
        )
        solver = (RK23 if self._has_cohorts else RK45)(
            step.slopes,
            start,
            step.first,
            end,
            first_step=min(self._solver_step, end - start),
            max_step=self._longest,
            rtol=1e-12,
        )
        while solver.status == "running":
            before = solver.t
            solver.atol = self._tolerances(step, solver)
            solver.step()
            state.stage.check(solver.t)
            self._short_steps += (
                solver.status == "running" and solver.t - before < self._shortest / 5
            )
            if self._short_steps > 300 and state.could_chatter:
                raise ChatterError
            if state.stage.work > self._most_work:
                raise TooFineError
            if solver.status == "failed" or not solver.y.max(initial=0) < _HUGE:
                name = state.outline.model.name
                other = ", or change too abruptly to be followed" * (solver.status == "failed")
                raise SimulationError(
                    f"the equations of {name} grow without bound by time {solver.t:.6g}{other}"
                )
            if solver.status == "running" or solver.h_abs > self._solver_step:
                self._solver_step = solver.h_abs
            self._activity += (solver.t - before) * np.array(list(state.stage.activity.values()))
            time, densities = solver.t, step.densities(solver.t, solver.y)
            turned = instants.have_turned(state.values(densities, time / SAME))
            if turned:
                time, densities = self._first_turn(step, solver, before)
            self._record_within(step, solver, time)
            self._note(densities)
            state.check_edges(densities)
            if turned:
                break
            instants.note(state.values(densities, time / SAME))
        state.time = time
        state.become(densities)
        state.stamps.close(
            stamp, time, state.values(densities, time) if state.stamps.states else {}
        )

    def _tolerances(self, step: Step, solver: Any) -> Floats:
        """Each cell's, from its population's total and what is about to flow into that."""
        sizes = [len(part) for part in step.parts(solver.y)]
        totals = np.array(
            [part.sum() for part in step.parts(np.abs(solver.y) + solver.h_abs * np.abs(solver.f))]
        )
        # One that is still empty may begin to fill at any instant, as at an age of maturity.
        floors = np.where(totals > 0, 1e-30, 1e-4) * self._extremes[1].max()
        allowed = _TOLERANCE / self._level**2 * np.maximum(totals, floors)
        return np.repeat((allowed + 1e-280) / np.sqrt(sum(sizes)), sizes)

    def _first_turn(
        self, step: Step, solver: Any, before: float
    ) -> tuple[float, dict[str, Floats]]:
        path, low, high = solver.dense_output(), before, solver.t
        for _ in range(40):
            middle = (low + high) / 2
            values = self._state.values(step.densities(middle, path(middle)), middle)
            low, high = (low, middle) if self._instants.have_turned(values) else (middle, high)
        high = min(high + 1e-9 * (solver.t - before), solver.t)
        return high, step.densities(high, path(high))

    def _record_within(self, step: Step, solver: Any, end: float) -> None:
        """An output at the very end waits for what happens then."""
        times, path = self._times, None
        while len(self._rows) < len(times) and (time := times[len(self._rows)]) * SAME < end:
            path = path or solver.dense_output()
            self._record(step.densities(time, path(time)))

    def _record(self, densities: Mapping[str, Floats]) -> None:
        self._rows.append(self._state.readings(densities))
        self._activities.append(self._activity.copy())

    def _note(self, densities: Mapping[str, Floats]) -> None:
        totals = [own.sum() for own in densities.values()]
        self._extremes = np.array(
            [np.minimum(self._extremes[0], totals), np.maximum(self._extremes[1], totals)]
        )
