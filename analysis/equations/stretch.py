"""One run of SciPy's solver, over a stretch of time in which the equations are smooth.

Every step is checked for a pulse that it may have stepped over, and for a switch that flips in it.
The solver's clock starts at zero, so that its steps can be tiny however late the stretch is.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import LSODA, Radau

from abm.inner.basics import Flags, Floats
from abm.inner.formulas import ROUNDING
from analysis.equations.crossings import Crossing, Lookout
from analysis.equations.state import State
from analysis.equations.steps import Step

SMALLEST = 1e-280  # the least density that is held to a relative error, unless it is a logarithm
DEEP = 1e-200
_REVIEWED_EVERY = 64


@dataclass
class Pace:
    """What one stretch has learnt about step lengths, for the next."""

    usual: float
    longest: float = math.inf
    horizon: float = math.inf  # the time up to which no pulse can hide
    since_pulse: int = 1000  # steps
    failures: int = 0
    stiff: bool = False


class Stretch:
    """Afterwards `crossing` is what ended it, if anything, and `undefined` any state at which the
    rates could not be computed."""

    def __init__(self, state: State, pace: Pace, spend: Callable[[int], None]) -> None:
        self._state, self._field, self._pace, self._spend = state, state.field, pace, spend
        self._origin, self._settings, self._variants = state.time, state.settings, state.variants
        self._lookout = Lookout(state, spend)
        self._logged, self._present, self._first = self._field.logged, state.present, state.point
        self._relative = np.where(self._logged, 1e-13, state.tolerance)
        self._absolute = np.where(self._logged, state.tolerance, SMALLEST)
        self._held = [t.switch for t in state.thresholds if t.switch < self._field.size]
        self.crossing: Crossing | None = None
        self.undefined: tuple[float, Floats] | None = None

    def steps(self, duration: float) -> Iterator[Step]:
        """The accepted steps. They may end early, for a fresh start."""
        pace, point = self._pace, self._state.point
        solver = self._solver(duration)
        reviewed_every = max(_REVIEWED_EVERY, 4 * len(point))
        last_slope, last_length, taken, jacobians = 0 * point, 0.0, 0, 0
        while solver.status == "running":
            start = solver.t
            self._spend(10 if pace.stiff else 1)
            if not _advanced(solver):
                pace.failures += 1
                pace.stiff = pace.failures > 2
                return
            step, length = Step(solver, start, solver.t, point, solver.y), solver.t - start
            change = step.last - point
            bend = np.abs(change - last_slope * length)
            unforeseen = bend + bend > np.abs(change) + self._turn_noise
            if unforeseen.any() or (length > 2.5 * last_length and self._moves_far(step)):
                step.look_for_turns()
            if self._field.has_pulses and self._may_hide_pulse(step):
                self._approach_pulse(step)
                return
            if not self._lookout.idle and (crossing := self._lookout.first(step)):
                self.crossing, pace.usual = crossing, _after_a_change(length, pace)
                yield step
                return
            yield step
            point, last_slope, last_length, taken = step.last, change / length, length, taken + 1
            pace.since_pulse += 1
            if length < 1e-11 * step.end and solver.status == "running":
                return
            if taken % reviewed_every == 0:
                pace.usual, pace.failures = length, 0
                if self._outdated(step, taken):
                    return
            if taken % 1024 == 0 and solver.njev == jacobians and self._held_back(step):
                pace.stiff = True
                return
            jacobians = solver.njev if taken % 1024 == 0 else jacobians
        pace.usual, pace.failures = _after_a_change(last_length, pace), 0

    def slope(self, time: float, point: Floats) -> Any:
        state, now, values = self._state, self._origin + time, point.tolist()
        slopes: Any
        if state.slide is None:
            slopes = self._field.slopes(now, *values, *self._settings)
        else:
            self._spend(len(self._variants) // 2)
            blend = state.slide.blend(now, values)
            slopes = blend.slopes(np.nan_to_num(blend.shares(state.shares)).clip(-1, 2))
            slopes[self._held] = 0.0
        if math.isfinite(sum(slopes)):
            return slopes
        # Past a switch, the formula for this side of it may have no value.
        modes = state.read_at(now, point, state.modes).tolist()
        slopes = self._field.slopes(now, *values, *modes, *self._settings[len(modes) :])
        if math.isfinite(sum(slopes)):
            return slopes
        if np.isfinite(point).all():
            self.undefined = now, point.copy()
        return np.nan_to_num(slopes, nan=1e150).clip(-1e150, 1e150)

    def jacobian(self, time: float, point: Floats) -> Floats:
        """By central differences, on each coordinate's own scale. The absent affect nothing."""
        self._spend(len(point) // 4)
        jacobian = np.zeros((len(point), len(point)))
        sizes = np.maximum(np.abs(point), self._absolute / self._relative)
        shifts = np.where(self._logged, 1e-6 + 1e-13 * np.abs(point), 1e-6 * sizes)
        for column in np.flatnonzero(self._present):
            below, above = point.copy(), point.copy()
            if self._logged[column] or point[column] > shifts[column]:
                below[column] -= shifts[column]
            above[column] += shifts[column]
            rise = np.subtract(self.slope(time, above), self.slope(time, below))
            jacobian[:, column] = rise / (above[column] - below[column])
        return np.nan_to_num(jacobian).clip(-1e200, 1e200)

    def running_out(self, time: float, point: Floats) -> Flags:
        """The populations that will be gone sooner than the clock can tell."""
        exhaustible = self._field.flow.exhaustible & (point > 0)
        if not exhaustible.any():
            return exhaustible
        fall = -np.array(self.slope(time, point))
        return exhaustible & (point < fall * 1e-13 * (self._origin + time))

    def _solver(self, duration: float) -> Any:
        pace, point = self._pace, self._state.point
        self._spend(15)
        fastest = max(
            self._fastest_response(0.0, point),
            np.abs(self.slope(0.0, point))[self._logged].max(initial=0.0),
            1 / min(duration, pace.longest, 1e6 * pace.usual),
        )
        first = max(1e-6 / fastest * 1e-3 ** min(pace.failures, 8), 1e-250)
        self._arrivals = self._first_arrivals(first)
        self._absolute = self._tolerances(0.0, point, pace.usual)
        self._turn_noise = 10 * self._allowed(point, self._absolute)
        relative = np.maximum(self._relative, 1e-12) if pace.stiff else self._relative
        return (Radau if pace.stiff else LSODA)(
            self.slope,
            0.0,
            point,
            duration,
            first_step=first,
            max_step=pace.longest,
            rtol=float(relative.min()) if pace.stiff else relative,
            atol=self._absolute,
            jac=self.jacobian,
        )

    def _fastest_response(self, time: float, point: Floats) -> float:
        roots = np.sqrt(np.abs(self.jacobian(time, point)))
        return float((roots * roots.T).max())

    def _held_back(self, step: Step) -> bool:
        """Whether stiffness limits the steps. LSODA can fail to notice when almost nothing moves."""
        limited = self._fastest_response(step.end, step.last) * (step.end - step.start) > 0.1
        return limited and not self._moves_far(step, 1e-5)

    def _first_arrivals(self, length: float) -> Floats:
        """Roughly what the first step brings to each population, which may start from nothing."""
        point = self._state.point
        arrivals = np.zeros(len(point))
        for _ in point:
            brought = np.where(
                self._logged, 0, length * np.abs(self.slope(length, point + arrivals))
            )
            if not (brought > 2 * np.maximum(arrivals, np.abs(point))).any():
                break
            arrivals = np.maximum(arrivals, np.where(brought > np.abs(point), brought, 0))
        return arrivals

    def _tolerances(self, time: float, point: Floats, length: float) -> Floats:
        """Absolute errors. No step size can beat the rounding error of the rates themselves."""
        tolerance, now, values = self._state.tolerance, self._origin + time, point.tolist()
        least = np.where(self._logged, tolerance, SMALLEST + tolerance * self._arrivals)
        errors = [
            [self._field.slope_errors(moment, *values, *s, ROUNDING) for s in self._variants]
            for moment in (now, now + length)
        ]
        # The lesser of two times, since at the foot of a square root the error is briefly huge.
        noise = 100 * np.nan_to_num(np.fmin.reduce(errors), posinf=0.0).max(axis=0)
        if (noise * length > self._allowed(point, least))[self._present].any():
            # Errors do not pile up for longer than a population takes to forget them.
            jacobian = np.abs(self.jacobian(time, point))
            sensitivity = jacobian @ np.where(self._logged, 1.0, np.abs(point))
            forgetting = np.where(self._logged, sensitivity, jacobian.diagonal())
            least = np.maximum(least, noise / np.maximum(forgetting, 1 / length))
        # The coordinate of an absent population only tells when something arrives.
        return np.where(self._present, least, 1e200)

    def _allowed(self, point: Floats, absolute: Floats) -> Floats:
        return absolute + self._relative * np.abs(point)

    def _moves_far(self, step: Step, share: float = 1e-3) -> bool:
        return step.moves_far(self._logged, share, self._turn_noise)

    def _outdated(self, step: Step, taken: int) -> bool:
        """Whether the solver's settings no longer suit, or a population has run out."""
        pace = self._pace
        if (pace.longest < math.inf and pace.since_pulse > 200) or (pace.stiff and taken > 200):
            pace.longest, pace.stiff = math.inf, False
            return True
        self._arrivals = np.minimum(self._arrivals, np.abs(step.last))
        used = self._allowed(step.last, self._absolute)
        suitable = self._allowed(step.last, self._tolerances(step.end, step.last, pace.usual))
        self._turn_noise = 10 * used
        unsuitable = (suitable > 10 * used) | (used > 1e3 * suitable)
        # The caller keeps an eye on populations that pass into or out of the depths.
        unsuitable |= ~self._logged & ((step.last < DEEP) != (self._first < DEEP))
        return bool(unsuitable.any() or self.running_out(step.end, step.last).any())

    def _may_hide_pulse(self, step: Step) -> bool:
        box, length = self._lookout.box(step), step.end - step.start
        for settings in self._variants:
            if self._field.too_wide(*box, *settings)[0] and length > 1e-14 * box[1]:
                self._spend(1)
                hidden = np.array(self._field.hidden_slopes(*box, *settings)) * length
                absolute = np.where(self._present, self._absolute, SMALLEST)
                if not (hidden <= 100 * self._allowed(step.high, absolute)).all():
                    return True
        return False

    def _approach_pulse(self, step: Step) -> None:
        """Have the next stretch stop short of what this step may have hidden."""
        pace, safe, unsafe = self._pace, 0.0, step.end - step.start
        for _ in range(60):
            self._spend(3)
            length = (safe + unsafe) / 2 if safe else unsafe / 4
            if self._may_hide_pulse(step.part(step.start, step.start + length)):
                unsafe = length
            else:
                safe = length
            # Close in on the foot of a pulse, unless steps are too long for the rates all along.
            if unsafe - safe < (0.3 if pace.since_pulse < 100 else 1e-3) * safe:
                break
        now = self._origin + step.start
        safe = max(safe or unsafe, 4 * ROUNDING * now)
        pace.longest = safe if pace.since_pulse < 100 else math.inf
        pace.horizon = math.inf if pace.since_pulse < 100 else now + safe
        pace.usual, pace.since_pulse = safe, 0


def _after_a_change(length: float, pace: Pace) -> float:
    """A cautious guess at the steps to come, since the rates may then be much faster."""
    return max(1e-4 * length, pace.usual * (1e-4 if length > pace.usual else 0.5))


def _advanced(solver: Any) -> bool:
    before = solver.t
    try:
        solver.step()
    except (ValueError, np.linalg.LinAlgError):
        return False
    return solver.status != "failed" and solver.t > before and math.isfinite(solver.y.sum())
