"""Solves the equations so that troughs are followed to any depth and zero stays zero.

Time is cut into stretches within which everything is smooth. In each, populations that are lost
are left out, those that only multiply are solved as logarithms, and the rest are held to a
relative error.
"""

import math
import warnings
from collections.abc import Callable, Iterable

import numpy as np
from scipy.integrate import LSODA

from abm.arrays import Flags, Floats
from abm.declaration.model import Model
from abm.errors import warn
from analysis.equations.flow import Flow
from analysis.equations.interventions import Interventions
from analysis.equations.switches import switching_times

_TOLERANCE = 1e-11
_SMALLEST = 1e-150  # below this, rates per head no longer depend on the density
_LARGEST = 1e100
# After a long trough a trial step may overshoot wildly. Finite rates let the solver reject it.
_LARGEST_LOG = math.log(2 * _LARGEST)
_MOST_STEPS = 200_000  # between two output times
_COARSE = (
    1e-14  # absolute error, relative to the largest density, where relative error cannot be had
)


class _Stalled(Exception):
    pass


def integrate(model: Model, start: Floats, times: Floats) -> Floats:
    """The densities at `times`, which rise from 0."""
    try:
        return _Integration(model, start, times, relative=True).run()
    except _Stalled:
        pass
    try:
        densities = _Integration(model, start, times, relative=False).run()
    except _Stalled as stalled:
        raise stalled.args[0] from None
    warn(
        f"the equations of {model.name} could be solved only to an absolute accuracy: do not rely "
        f"on densities below {1e3 * _COARSE:g} times the largest"
    )
    return densities


class _Stretch:
    """The solver's coordinates between two restarts."""

    def __init__(self, flow: Flow, logs: Floats, span: tuple[float, float]) -> None:
        self.flow = flow
        present = logs > -math.inf
        self.active: Flags = flow.can_change(present * 1.0)
        self.logged: Flags = (flow.multiplicative & present)[self.active]
        self.empty: Flags = self.active & ~present
        self.floor: Floats = np.where(present, 1e-300, 0.0)
        self.floor[flow.multiplicative & present] = _SMALLEST
        self._rows, self._logged_at = np.flatnonzero(self.active), np.flatnonzero(self.logged)
        self._changes = np.ascontiguousarray(flow.changes[:, self.active])
        # A rate may jump at either end, so it is only ever asked for in between.
        margin = min(1e-13 * span[1], (span[1] - span[0]) / 4) if flow.timed else 0.0
        self.inside = (span[0] + margin, span[1] - margin)

    def densities(self, point: Floats) -> Floats:
        values = np.maximum(point, 0.0)
        values[self._logged_at] = np.exp(np.minimum(point[self._logged_at], _LARGEST_LOG))
        if len(values) == len(self.active):
            return values
        densities = np.zeros(len(self.active))
        densities[self._rows] = values
        return densities

    def logs(self, point: Floats) -> Floats:
        logs = _log(self.densities(point))
        logs[np.flatnonzero(self.active)[self.logged]] = point[self.logged]
        return logs

    def rates(self, time: float, densities: Floats) -> Floats:
        time = min(max(time, self.inside[0]), self.inside[1])
        return self.flow.rates(time, np.maximum(densities, self.floor))

    def slope(self, time: float, point: Floats) -> Floats:
        densities = np.maximum(self.densities(point), self.floor)
        slope = (
            self.flow.rates(min(max(time, self.inside[0]), self.inside[1]), densities)
            @ self._changes
        )
        slope[self._logged_at] /= densities[self._rows[self._logged_at]]
        return (
            slope
            if math.isfinite(slope.sum())
            else np.nan_to_num(slope, nan=1e150).clip(-1e150, 1e150)
        )


def _log(densities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(densities)


class _Integration:
    def __init__(self, model: Model, start: Floats, times: Floats, relative: bool) -> None:
        self.model, self.times, self.relative = model, times, relative
        self.until = float(times[-1])
        self.interventions = Interventions(model)
        self.time, self.densities = 0.0, np.asarray(start, dtype=float)
        # Kept beside the densities, because a trough may be deeper than a float can hold.
        self.logs = _log(self.densities)
        self.solution: list[Floats] = []
        self.busiest = 0.0
        self.steps = 0

    def run(self) -> Floats:
        parameters = None
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            while True:
                settled = self.interventions.settle(self.time, self.densities)
                self.logs = np.where(settled == self.densities, self.logs, _log(settled))
                self.densities = settled
                if self.times[len(self.solution)] <= self.time:
                    self.solution.append(settled)
                if len(self.solution) == len(self.times):
                    return np.array(self.solution)
                if parameters is not self.interventions.parameters:
                    parameters = self.interventions.parameters
                    flow = Flow(self.model, parameters)
                    switches = switching_times(flow.expressions, parameters, self.until)
                    switches = np.append(switches, math.inf)
                switch = switches[np.searchsorted(switches, self.time, side="right")]
                self._stretch(
                    flow, min(self.until, switch, self.interventions.next_time(self.time))
                )

    def _stretch(self, flow: Flow, end: float) -> None:
        stretch = _Stretch(flow, self.logs, (self.time, end))
        self._check(stretch, self.time, self.densities)
        if end - self.time < 1e-14 * self.until or not stretch.active.any():
            self._record(end, lambda times: [self.densities] * len(times))
            self.time = end
            return
        scale = self.densities.max() or 1.0
        absolute = np.where(stretch.empty | (not self.relative), _COARSE * scale, 1e-280)
        # No step size can beat the rounding error of the rates themselves.
        rounding = flow.rounding(self.time, self.densities)
        absolute = np.maximum(absolute, rounding)
        solver = LSODA(
            stretch.slope,
            self.time,
            np.where(stretch.logged, self.logs[stretch.active], self.densities[stretch.active]),
            end,
            first_step=min(1e-9 * self.until, end - self.time),
            rtol=np.where(stretch.logged, 1e-13, _TOLERANCE),
            atol=np.where(stretch.logged, _TOLERANCE, absolute[stretch.active]),
            max_step=self.until / 2000 if flow.timed or self.model.interventions else math.inf,
        )

        def exhausted(time: float, densities: Floats) -> Flags:
            if not flow.exhaustible.any():
                return flow.exhaustible
            fall = -(stretch.rates(time, densities) @ flow.changes)
            return flow.exhaustible & ~stretch.empty & (densities <= fall * 1e-12 * self.until)

        watchful = bool(self.model.interventions) or flow.exhaustible.any()

        def interrupted(time: float, point: Floats) -> bool:
            densities = stretch.densities(point)
            return bool(exhausted(time, densities).any()) or self.interventions.turned(
                time, densities
            )

        taken = 0
        while solver.status == "running":
            solver.step()
            time, point = solver.t, solver.y
            self.steps += 1
            if solver.status == "failed" or self.steps > _MOST_STEPS or np.isnan(point).any():
                self._check(stretch, time, stretch.densities(point))
                raise _Stalled(flow.fault(time, stretch.densities(point), "the solver stalled"))
            stop = watchful and interrupted(time, point)
            if stop or self.times[len(self.solution)] < time:
                path = solver.dense_output()
                if stop:
                    time = _first(lambda t, path=path: interrupted(t, path(t)), solver.t_old, time)
                    point = path(time)
                self._record(time, lambda times, path=path: map(stretch.densities, path(times).T))
            densities = stretch.densities(point)
            self._check(stretch, time, densities)
            # Once a population that started at zero is established, it too gets relative accuracy.
            if stop or (densities[stretch.empty] > 1e7 * _COARSE * scale).any():
                break
            if flow.cancels and (taken := taken + 1) % 16 == 0:
                allowed = absolute + _TOLERANCE * densities
                needed = flow.rounding(time, densities) + _TOLERANCE * densities
                outdated = (needed > 10 * allowed) | (allowed > 1e3 * needed) & (rounding > 0)
                if outdated[stretch.active][~stretch.logged].any():
                    break
        gone = exhausted(time, densities) | (
            stretch.empty & (densities < 10 * _COARSE * scale) & flow.exhaustible
        )
        self.time, self.densities = time, np.where(gone, 0.0, densities)
        self.logs = np.where(gone, -math.inf, stretch.logs(point))

    def _record(self, time: float, densities: Callable[..., Iterable[Floats]]) -> None:
        """Record the output times before `time`."""
        if len(due := self.times[len(self.solution) : np.searchsorted(self.times, time)]):
            self.solution += densities(due)
            self.steps = 0

    def _check(self, stretch: _Stretch, time: float, densities: Floats) -> None:
        flow = stretch.flow
        if densities.max() > _LARGEST:
            name = self.model.populations[int(densities.argmax())]
            raise flow.fault(time, densities, f"{name} grew past {_LARGEST:g}")
        rates = stretch.rates(time, densities)
        self.busiest = max(self.busiest, rates.max(initial=0.0))
        if rates.min(initial=0.0) >= 0 and self.busiest < math.inf:
            return
        # The solver's own error may carry a rate like 1 - x/K a hair below zero.
        possible = np.isfinite(rates) & ~(rates < -1e-7 * self.busiest - 1e-15)
        if not possible.all() and not np.isnan(densities).any():
            j = int(possible.argmin())
            raise flow.fault(
                time, densities, f"process {flow.names[j]!r} has the rate {rates[j]:.6g}"
            )


def _first(holds: Callable[..., bool], before: float, after: float) -> float:
    """The earliest time at which `holds`, given that it does `after` but not `before`."""
    while before < (middle := (before + after) / 2) < after:
        before, after = (before, middle) if holds(middle) else (middle, after)
    return after
