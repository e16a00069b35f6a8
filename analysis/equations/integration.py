"""Solves the equations from one switch or intervention to the next, within a bounded effort."""

import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from abm import SimulationError
from abm.inner.basics import Flags, Floats, Integers, progress, warn
from analysis.equations.crossings import Crossing
from analysis.equations.field import LARGEST, Field
from analysis.equations.interventions import Interventions
from analysis.equations.sliding import MOST_ENTANGLED, TooEntangled
from analysis.equations.state import State
from analysis.equations.steps import Step
from analysis.equations.stretch import DEEP, SMALLEST, Pace, Stretch

TOLERANCE = 1e-11
MOST_EFFORT = 2_000_000  # in steps of the solver for a small model, or work as costly
_WINDOW = 50_000


class OutOfEffort(SimulationError):
    pass


class Runaway(SimulationError):
    pass


class Integration:
    """A solution that is carried on by `advance`, and keeps its `lowest` and `highest` densities.

    `observer` is shown the state after every step. `crossed` is the first time that the state
    passed a jump in the rates, such as a threshold or a population running out. `too_deep` says
    that a trough has been deeper than can be followed, and that it mattered.
    """

    def __init__(
        self,
        field: Field,
        start: Floats,
        parameters: Mapping[str, float] | None = None,
        *,
        tolerance: float = TOLERANCE,
        most_effort: float | None = None,
        observer: Callable[[State], None] | None = None,
    ) -> None:
        self.field, self._observer = field, observer
        self.state = State(field, start, parameters or field.model.parameters, tolerance)
        self.effort, self.most_effort = 0.0, most_effort or MOST_EFFORT
        self.lowest, self.highest = np.full(field.size, math.inf), np.zeros(field.size)
        self.crossed, self.too_deep = math.inf, False
        self.rows: list[Floats] = []
        self._interventions = Interventions(field.model)
        self._cost = 1 + len(field.flow.rates) / 100
        self._pace: Pace | None = None
        self._standstills, self._switched = 0, 0
        self._window = (0.0, 0.0)  # the effort and the time at its start
        self._afloat, self._lost = start > DEEP, np.zeros(field.size, dtype=bool)

    def advance(self, times: Floats) -> Floats:
        """The densities at `times`, which rise from the present time or later."""
        state, self._times, self.rows = self.state, times, []
        self._pace = self._pace or Pace(usual=1e-3 * float(times[-1]))
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(),
            progress.task("solving the equations", float(times[-1])) as self._report,
        ):
            warnings.filterwarnings("ignore", "lsoda|Diagonal number")
            try:
                while True:
                    self._interventions.settle(state)
                    self._note_extremes(state.point, state.point)
                    self._require_bounded()
                    due = np.searchsorted(times, state.time, side="right") - len(self.rows)
                    self.rows += [state.densities] * int(due)
                    if len(self.rows) == len(times):
                        return np.array(self.rows)
                    self._stretch(min(float(times[-1]), self._interventions.next_time(state)))
            except OutOfEffort:
                self._note_depths(state.point)
                raise
            except TooEntangled:
                raise self._fault(
                    f"over {MOST_ENTANGLED} thresholds hold the same processes at once", _SMOOTHER
                ) from None

    def _stretch(self, end: float) -> None:
        state, pace, origin = self.state, self._pace, self.state.time
        assert pace is not None
        if self.field.model.pulses and not self.field.flow.rates:
            self.rows += [state.densities] * int(np.searchsorted(self._times, end) - len(self.rows))
            state.time = end
            self._spend(4)
            if self._observer is not None:
                self._observer(state)
            return
        state.stay_on_thresholds()
        stretch = Stretch(state, pace, self._spend)
        for population in np.flatnonzero(stretch.running_out(0.0, state.point))[:1].tolist():
            self._cross(Crossing(0.0, population, False, 0.0))
            return
        self._require_rates(origin, state.point)
        if origin < pace.horizon < end:
            end = pace.horizon
        low, high = state.point.copy(), state.point.copy()
        for step in stretch.steps(end - origin):
            if stretch.crossing is not None:
                step = self._cut(step, stretch.crossing.time)
            time = end if step.end == end - origin else min(origin + step.end, end)
            if self._times[len(self.rows)] < time:
                due = self._times[len(self.rows) : np.searchsorted(self._times, time)]
                self.rows += list(self.field.densities_of(step.path(due - origin).T, state.present))
            np.minimum(low, step.low, out=low)
            np.maximum(high, step.high, out=high)
            state.time, state.point = time, step.last
            if stretch.undefined is not None:
                self._require_rates(time, step.last)
            if max(step.high.tolist()) > math.log(LARGEST):
                self._require_bounded()
            if self._observer is not None:
                self._observer(state)
        state.point = state.point.copy()
        self._note_extremes(low, high)
        self._note_depths(low)
        standstill = state.time <= origin * (1 + 1e-12)
        self._standstills = self._standstills + 1 if standstill else 0
        if stretch.crossing is not None:
            self._cross(stretch.crossing)
        elif standstill and stretch.undefined is not None and self._standstills > 2:
            self._require_rates(*stretch.undefined)
        elif pace.failures > 12:
            raise self._fault("the solver could not go on", "Check that the rates stay finite.")

    def _cut(self, step: Step, time: float) -> Step:
        """The step up to a crossing, or a little past it if switches keep undoing each other."""
        excess = self._standstills - 2 * len(self.field.switches)
        if excess > 0:
            least = 1e-15 * 4.0 ** min(excess, 8) * max(self.state.time, step.end)
            time = min(max(time, step.start + least), step.end)
        return step.part(step.start, time)

    def _cross(self, crossing: Crossing) -> None:
        state, field = self.state, self.field
        self._spend(10)
        self._switched += 1
        if crossing.level is None:
            state.leave(crossing.which, crossing.upwards)
            return
        threshold = state.threshold_at(crossing.which, crossing.level)
        arrives = crossing.which < field.size and crossing.upwards
        if not arrives and self._interventions.any_conditions:
            # The path meets the threshold before it passes it, as `when = "x == 1"` needs.
            state.touch(threshold)
            met = state.gap(crossing.which)
            self._interventions.settle(state)
            if state.gap(crossing.which) != met:
                return
        elif crossing.which < field.size and not arrives:
            state.touch(threshold)
        state.pass_to(threshold, crossing.upwards)
        state.slide_if_pushed_back(threshold, crossing.upwards)
        members = list(threshold.sides[0])
        faint = crossing.which < field.size and not field.flow.exhaustible[crossing.which]
        jumps = (field.jumps & field.on_state)[members].any() and field.affects[members].any()
        # Only a population that can run out has a threshold at zero. Others meet it by underflow.
        held = any(
            t.switch >= field.size or field.flow.exhaustible[t.switch] for t in state.thresholds
        )
        if held or (jumps and not arrives and not faint):
            self.crossed = min(self.crossed, state.time)

    def _note_extremes(self, low: Floats, high: Floats) -> None:
        least, most = self.field.densities_of(np.array([low, high]), self.state.present)
        self.lowest, self.highest = np.minimum(self.lowest, least), np.maximum(self.highest, most)

    def _note_depths(self, low: Floats) -> None:
        """Warn if populations have sunk beyond the reach of their digits, and could come back."""
        state, field = self.state, self.field
        self._lost |= self._afloat & ~field.logged & (low < 100 * SMALLEST)
        self._lost &= state.present
        rows, deep = np.flatnonzero(self._lost), state.densities < DEEP
        if not self.too_deep and (doubt := self._doubt_in_the_depths(rows, deep)) is not None:
            self.too_deep = True
            warn(f"in the equations, {doubt}")
        self._lost &= deep
        self._afloat = state.present & (self._afloat | ~deep)

    def _doubt_in_the_depths(self, lost: Integers, deep: Flags) -> str | None:
        field, time = self.field, self.state.time
        names, sunk = field.model.populations, deep & self.state.present
        fading = lost[~field.flow.exhaustible[lost]]
        if len(fading) and sunk.sum() > 1 and field.has_ratio(deep):
            return (
                f"{names[fading[0]]} falls below {SMALLEST:g} by t={time:g}, and a rate depends on the "
                "ratios of such populations. Whether and when they recover is not reliable."
            )
        if len(lost) and self._growth_when_rare(lost) > 0:
            return (
                f"{names[lost[0]]} falls below {SMALLEST:g}, and can grow again by t={time:g}. "
                "When it recovers is not reliable."
            )
        compared = (field.reads[field.size :] & sunk).sum(axis=1) > 1
        if (compared & ~(field.reads[field.size :] & ~deep).any(axis=1)).any():
            return (
                f"a rule compares populations that are all below {DEEP:g} by t={time:g}. "
                "Whether and when they recover is not reliable."
            )
        return None

    def _growth_when_rare(self, rows: Integers) -> float:
        state, points = self.state, np.tile(self.state.point, (len(rows) + 1, 1))
        points[:, rows] = DEEP * np.eye(len(rows) + 1, len(rows))
        slopes = np.array(
            [self.field.slopes(state.time, *p, *state.settings) for p in points.tolist()]
        )
        jacobian = np.nan_to_num((slopes[:-1] - slopes[-1])[:, rows] / DEEP).clip(-1e100, 1e100)
        return float(np.linalg.eigvals(jacobian).real.max() - 1e-9 * np.abs(jacobian).max())

    def _require_bounded(self) -> None:
        densities = self.state.densities
        if densities.max() > LARGEST:
            name = self.field.model.populations[int(densities.argmax())]
            advice = "Nothing limits its growth; use a shorter `until` (--until)."
            raise Runaway(*self._fault(f"{name} grew past {LARGEST:g}", advice).args)

    def _require_rates(self, time: float, point: Floats) -> None:
        state, field = self.state, self.field
        modes = state.read_at(time, point, state.modes).tolist()
        rates = field.rates(time, *point.tolist(), *field.settings_for(modes, state.parameters))
        for name, rate in zip(field.flow.names, rates, strict=True):
            if not math.isfinite(rate):
                densities = field.densities_of(point, state.present)
                problem = f"process {name!r} has the rate {rate}"
                raise field.fault(time, densities, problem, "Rates must stay finite.")

    def _spend(self, steps: int) -> None:
        self.effort += steps * self._cost
        if self.effort - self._window[0] < _WINDOW and self.effort < self.most_effort:
            return
        time, remaining = self.state.time, self._times[-1] - self.state.time
        # How far the whole of the allowed effort would get, at the pace of late.
        reach = (time - self._window[1]) * self.most_effort / (self.effort - self._window[0])
        stalled = reach < 0.01 * min(time, remaining)
        hopeless = self.effort > 0.15 * self.most_effort and 30 * reach < remaining
        if stalled or hopeless or self.effort >= self.most_effort:
            problem = (
                f"reaching t={self._times[-1]:g} would take too many steps; the solver gave up"
            )
            advice = _SMOOTHER if self._switched > _WINDOW / 500 else ""
            advice = f"Use a shorter `until` (--until). {advice}"
            raise OutOfEffort(*self._fault(problem, advice).args)
        self._window, self._switched = (self.effort, time), 0
        self._report(time)

    def _fault(self, problem: str, advice: str) -> SimulationError:
        return self.field.fault(self.state.time, self.state.densities, problem, advice)


_SMOOTHER = (
    "A threshold or an intervention acts ever more often here. Write it as a rate, and a sharp step "
    "such as (x > 1) as a smooth one such as (1 + tanh(100 * (x - 1))) / 2."
)
