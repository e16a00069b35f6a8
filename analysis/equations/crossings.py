"""The first time within a step at which a switch flips or a slide ends, however briefly."""

import math
from collections.abc import Callable
from operator import le
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from abm.inner.basics import Floats
from analysis.equations.sliding import Slide
from analysis.equations.state import SHARE_MARGIN, State
from analysis.equations.steps import Step

_SAMPLES = 7


class Crossing(NamedTuple):
    """Switch number `which` passes `level`. Without a level, the slide along that threshold ends."""

    time: float
    which: int
    upwards: bool
    level: float | None


class Lookout:
    """Watches the steps of one run of the solver, which starts at `state`."""

    def __init__(self, state: State, spend: Callable[[int], None]) -> None:
        self._state, self._field, self._origin = state, state.field, state.time
        self._spend = spend
        self._room: Floats | None = None
        self._watched = [
            (settings, *(ends.tolist() for ends in state.limits(settings)))
            for settings in state.variants
        ]
        self.idle = state.slide is None and not np.isfinite(self._watched[0][1:]).any()

    def box(self, step: Step) -> list[float]:
        times = self._origin + step.start, self._origin + step.end
        return [*times, *step.low.tolist(), *step.high.tolist()]

    def first(self, step: Step) -> Crossing | None:
        found = [self._of_switches(step, *watched) for watched in self._watched]
        if self._state.slide is not None:
            found.append(self._of_slide(step, self._state.slide))
        return min(filter(None, found), default=None)

    def _of_switches(
        self, step: Step, settings: list[float], lower: list[float], upper: list[float]
    ) -> Crossing | None:
        field, box, count = self._field, self.box(step), len(lower)
        limits, size = field.gap_limits(*box, *settings), field.size
        least = [*box[2 : 2 + size], *limits[: count - size]]
        most = [*box[2 + size :], *limits[count - size :]]
        if all(map(le, lower, least)) and all(map(le, most, upper)):
            return None
        self._spend(3)
        levels, ways = np.r_[lower, upper], np.repeat([1, -1], count)
        suspects = np.isfinite(levels) & ~(ways * (np.r_[least, most] - levels) >= 0)

        hidden = np.tile(field.hidden_gaps(*box, *settings), 2)
        spans = np.tile(np.subtract(most, least), 2)
        middle = (step.start + step.end) / 2
        divisible = step.end - step.start > 1e-13 * box[1]
        if divisible and (hidden > 1e-6 * np.minimum(spans, 1e300))[suspects].any():
            halves = ((step.start, middle), (middle, step.end))
            searches = (self._of_switches(step.part(*h), settings, lower, upper) for h in halves)
            return next(filter(None, searches), None)

        def room(time: float, margin: bool) -> Floats:
            now, values = self._origin + time, step.at(time).tolist()
            gaps = field.gaps(now, *values, *settings)
            room = ways * (np.array(gaps + gaps) - levels)
            if margin:
                room = (room.reshape(2, -1) + self._state.margins(now, values, settings)).ravel()
            return room

        if (found := _first_shortfall(room, step, np.flatnonzero(suspects))) is None:
            return None
        time, column = found
        return Crossing(time, column % count, column >= count, float(levels[column]))

    def _of_slide(self, step: Step, slide: Slide) -> Crossing | None:
        count = len(slide.thresholds)

        def room(time: float, _: bool) -> Floats:
            self._spend(count)
            blend = slide.blend(self._origin + time, step.at(time).tolist())
            shares = np.nan_to_num(blend.shares(self._state.shares), nan=-1).clip(-1, 2)
            return np.r_[shares, 1 - shares] + SHARE_MARGIN

        # Without seasons, shares follow the state, which a step moves only a little.
        before, self._room = self._room, room(step.end, True)
        unfelt = np.where(step.high < -50, np.inf, 0)
        sudden = self._field.flow.timed or step.moves_far(self._field.logged, 0.5, unfelt)
        ample = before is not None and (self._room > 4 * np.abs(self._room - before)).all()
        if ample and not sudden:
            return None
        if (found := _first_shortfall(room, step, np.arange(2 * count))) is None:
            return None
        time, column = found
        return Crossing(time, column % count, column >= count, None)


def _first_shortfall(
    room: Callable[[float, bool], Floats], step: Step, columns: np.ndarray
) -> tuple[float, int] | None:
    """When, and in which column, the room first runs out by more than its margin.

    The room is smooth over the step, so a dip between the samples shows in their curvature.
    """
    times = np.linspace(step.start, step.end, _SAMPLES).tolist()
    samples = np.array([room(time, True) for time in times])
    found = []
    for column in columns.tolist():

        def own(time: float, margin: bool = True, column: int = column) -> float:
            return float(np.clip(room(time, margin)[column], -1e300, 1e300))

        short = _short_at(own, times, samples[:, column])
        if short is not None:
            found.append((_root(own, [time for time in times if time < short], short), column))
    return min(found, default=None)


def _short_at(room: Callable[[float], float], times: list[float], samples: Floats) -> float | None:
    curvature = np.abs(np.diff(samples, 2)).max()
    padded = [math.inf, *samples.tolist(), math.inf]
    for index, time in enumerate(times):
        before, at, after = padded[index : index + 3]
        if at < 0:
            return time
        if at <= min(before, after, curvature) and curvature > 0:
            left, right = times[max(index - 1, 0)], times[min(index + 1, len(times) - 1)]
            dip = minimize_scalar(
                lambda share, left=left, right=right: room(left + share * (right - left)),
                bounds=(0, 1),
                method="bounded",
                options={"xatol": 1e-8},
            )
            if dip.fun < 0:
                return float(left + dip.x * (right - left))
    return None


def _root(room: Callable[..., float], earlier: list[float], short: float) -> float:
    """Where the room itself runs out or, if that was before this step, its margin does."""
    if not earlier:
        return short
    left = next((time for time in reversed(earlier) if room(time, False) > 0), None)
    margin, left = left is None, earlier[-1] if left is None else left
    if not room(left, margin) > 0 > room(short, margin):
        return left

    def defined(time: float) -> float:
        value = room(time, margin)
        return -1.0 if math.isnan(value) else value

    return float(brentq(defined, left, short, xtol=1e-16 * short + 1e-300, rtol=1e-15, disp=False))
