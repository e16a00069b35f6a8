"""`predicted_noise`: the spread and the shift of the mean along a trajectory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, RK45

from abm import Declaration, InputError, Model, SimulationError
from abm.inner import Derived, of_processes, output_times, time_span
from abm.inner.basics import Flags, Floats, real_number
from analysis import figures, wording
from analysis.attractors.search import Search
from analysis.equations.dynamics import Dynamics
from analysis.equations.field import Field
from analysis.equations.flow import refuse_structure
from analysis.equations.integration import Integration
from analysis.equations.schedules import pulses_until
from analysis.equations.solution import course
from analysis.equations.state import State
from analysis.frames import by_population
from analysis.noise.escape import ESCAPES, first_escape, first_escape_by_census
from analysis.noise.expansion import Expansion
from analysis.noise.limits import RARE, Thresholds, doubtful, hangs_on_the_rare
from analysis.noise.pulsed import NoisyPulse
from analysis.periodic.year_map import is_periodic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 40_000
_TOO_LARGE = "the predicted noise is too large for it"
_NOT_COMPUTED = "it could not be computed that far"
_THRESHOLD = "replicates meet a threshold in the rates at different times"
_NEGATIVE = "a rate is negative, so individuals cannot follow it"


@dataclass(frozen=True, eq=False, repr=False)
class PredictedNoise(Derived):
    """The linear noise approximation at one size. Arrays hold densities, by time and population.

    `shift` is the correction of order 1/size to the equations' mean. From the time `fails_at` on, the
    approximation should not be trusted, and `doubt` says why. Both are None if there is no such time.
    The reason may be that it could not be computed that far, which says nothing against it.
    """

    size: float
    times: Floats
    equations: Floats
    covariance: Floats
    shift: Floats
    _cut_short: str = _TOO_LARGE  # why the arrays end in NaN, if they do
    _unseen: tuple[float, str] = (math.inf, "")  # from when and why it fails, though it looks sound

    @property
    def sd(self) -> Floats:
        """The predicted standard deviation among replicates."""
        return np.sqrt(np.maximum(self.covariance.diagonal(axis1=1, axis2=2), 0))

    @property
    def fails_at(self) -> float | None:
        failing = doubtful(self.model, self.equations, self.sd, self.shift).any(axis=1)
        failing |= self.times >= self._unseen[0]
        return float(self.times[failing.argmax()]) if failing.any() else None

    @property
    def doubt(self) -> str | None:
        if self.fails_at is None:
            return None
        if self.fails_at == self._unseen[0]:
            return self._unseen[1]
        cut_short = np.isnan(self.sd[np.searchsorted(self.times, self.fails_at)]).any()
        return self._cut_short if cut_short else _TOO_LARGE

    def __str__(self) -> str:
        rows = zip(
            self.model.populations, self.equations[-1], self.sd[-1], self.shift[-1], strict=True
        )
        table = wording.table(["population", "equations", "sd", "shift of the mean"], rows)
        doubt = ""
        if self.doubt == _NOT_COMPUTED:
            doubt = f"\nThe approximation could not be computed from t={self.fails_at:g} on."
        elif self.doubt is not None:
            doubt = f"\nThe approximation does not hold from t={self.fails_at:g}: {self.doubt}."
        return (
            f"Predicted noise in {self.model.name} at size {self.size:g}, "
            f"t={self.times[-1]:g}\n{table}{doubt}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per population and time."""
        columns = {"equations": self.equations, "sd": self.sd, "shift": self.shift}
        return by_population(self.model, self.times, columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The equations, with one predicted standard deviation each way while that holds."""
        holds = self.times < (math.inf if self.fails_at is None else self.fails_at)
        with figures.drawing(ax) as ax:
            for index, name in enumerate(self.model.populations):
                mean, sd, colour = (
                    self.equations[:, index],
                    self.sd[:, index],
                    figures.colour(index),
                )
                points = figures.by_census(self.model, self.times)
                ax.plot(self.times, mean, color=colour, label=figures.plain(name), **points)
                ax.fill_between(
                    self.times, mean - sd, mean + sd, holds.tolist(), color=colour, alpha=0.25, lw=0
                )
            ax.set(xlabel="time", ylabel="density ± predicted sd", ylim=(0, None))
            figures.legend_beside(ax)
        return ax


def predicted_noise(
    model: Declaration,
    *,
    size: float | None = None,
    until: float | None = None,
    every: float | None = None,
) -> PredictedNoise:
    """The spread of replicates and the shift of their mean, predicted without simulating."""
    times = output_times(*time_span(model, until, every))
    size = real_number("size", model.size if size is None else size, above=0)
    refuse_structure(model)
    start = np.array(list(model.initial.values()))
    predicted = forecast(model, size, times, course(model, start, times), start)
    predicted = replace(predicted, _unseen=(_first_rarity(predicted), RARE))
    return replace(predicted, _unseen=min(predicted._unseen, (_first_escape(predicted), ESCAPES)))


def _first_rarity(predicted: PredictedNoise) -> float:
    """A population that is merely filling up from an empty start is rare too briefly to count."""
    if not predicted.model.processes:
        return math.inf
    dynamics, end = Dynamics(predicted.model), predicted.fails_at or math.inf
    rows = zip(predicted.times.tolist(), predicted.equations, predicted.sd, strict=True)
    times = [t for t, point, sd in rows if t < end and hangs_on_the_rare(dynamics, point, sd, t)]
    return times[0] if len(times) > 0.1 * len(predicted.times) else math.inf


def _first_escape(predicted: PredictedNoise) -> float:
    """Looked for only while nothing else speaks against the approximation."""
    holding = predicted.times < (predicted.fails_at or math.inf)
    try:
        if is_periodic(predicted.model):
            parts = predicted.times, predicted.equations, predicted.covariance
            return first_escape_by_census(predicted.model, *(part[holding] for part in parts))
        solvers = Search(predicted.model).solvers
    except InputError:  # equations that never repeat have no attractors to search
        return math.inf
    kept = solvers.dynamics.kept
    if holding.sum() < 2 or not kept.any():
        return math.inf
    covariances = predicted.covariance[holding][:, kept][:, :, kept]
    index = first_escape(solvers, predicted.equations[holding][:, kept], covariances)
    return math.inf if index is None else float(predicted.times[index])


def uncomputed(predicted: PredictedNoise) -> Flags:
    """The times at which it is missing only because the solver gave up."""
    return np.asarray(np.isnan(predicted.sd).any(axis=1) & (predicted._cut_short == _NOT_COMPUTED))


def forecast(
    model: Declaration,
    size: float,
    times: Floats,
    equations: Floats,
    start: Floats | None = None,
    spread: Floats | None = None,
) -> PredictedNoise:
    """`start` is the state before any pulse at time 0, and `spread` its covariance."""
    expansion, count = Expansion(model), len(model.populations)
    spread = np.zeros(count**2) if spread is None else spread.ravel() * size
    start = np.r_[equations[0] if start is None else start, np.zeros(count), spread]
    with np.errstate(all="ignore"):
        if expansion.year:
            rows, why = _yearly(expansion, expansion.year.years(), start, times, size), _TOO_LARGE
        else:
            flow = of_processes(model)
            rows, why = _continuous(expansion, flow, start, times, size, equations.max())
    # Where this solution strays from the careful one, a trough has defeated it.
    close = np.isclose(rows[:, :count], equations, rtol=1e-3, atol=1e-6 * equations.max())
    strayed = np.logical_or.accumulate(~close.all(axis=1))
    if np.isfinite(rows[strayed]).any():
        why = _NOT_COMPUTED
    rows[strayed] = np.nan
    covariance, shift = rows[:, 2 * count :].reshape(-1, count, count), rows[:, count : 2 * count]
    return PredictedNoise(model, size, times, equations, covariance / size, shift / size, why)


def _landmarks(model: Model, start: Floats, until: float) -> tuple[list[float], str]:
    """Times to stop at, so that no pulse is stepped over; and why they end early, if they do."""
    field = Field(model)
    if not field.flow.rates or (
        len(field.switches) == field.size
        and not field.flow.exhaustible.any()
        and not field.flow.timed
    ):
        return [until], ""
    visits: list[tuple[float, Floats]] = []

    def visit(state: State) -> None:
        visits.append((state.time, state.modes))

    careful = Integration(field, start, tolerance=1e-8, most_effort=3 * _MOST_STEPS, observer=visit)
    with suppress(SimulationError):
        careful.advance(np.array([until]))
    end = min(careful.crossed, careful.state.time)
    switches = [time for (time, modes), (_, later) in pairwise(visits) if modes is not later]
    regular = [time for time, _ in visits[24::24] if field.flow.timed]
    marks = sorted({time for time in (*switches, *regular) if time < end})
    return [*marks, end], _THRESHOLD if careful.crossed == end else _NOT_COMPUTED


def _continuous(
    expansion: Expansion, model: Model, start: Floats, times: Floats, size: float, peak: float
) -> tuple[Floats, str]:
    """The state, shift and covariance by time, and why they end in NaN if they do."""
    dynamics, count = expansion.dynamics, expansion.dynamics.size

    def slope(first: float, last: float, time: float, state: Floats) -> Floats:
        # A rate may jump at either landmark, and the solver must not see its far side.
        inset = min(1e-10 * last, (last - first) / 4)
        time = min(max(time, first + inset), last - inset)
        point, shift = np.maximum(state[:count], 0), state[count : 2 * count]
        covariance = state[2 * count :].reshape(count, count)
        jacobian, noise, bend = expansion.terms(point, covariance, time)
        growth = jacobian @ covariance
        return np.concatenate(
            [
                dynamics.change(point, time),
                jacobian @ shift + bend,
                (growth + growth.T + noise).ravel(),
            ]
        )

    rows = np.full((len(times), len(start)), np.nan)
    rows[0], state, time, steps = start, start, 0.0, 0
    thresholds, lingering = Thresholds(dynamics), 0.0

    def flow_to(landmark: float) -> str | None:
        """Returns why it cannot, if so."""
        nonlocal state, time, steps, lingering
        method, error = LSODA if count <= 12 else RK45, 1e-11 * (start.max() or peak or 1.0)
        solver = method(
            partial(slope, time, landmark), time, state, landmark, rtol=3e-7, atol=error
        )
        while solver.status == "running":
            solver.step()
            time, state, steps = solver.t, solver.y, steps + 1
            point = np.maximum(state[:count], 0)
            covariance = state[2 * count :].reshape(count, count) / size
            if solver.status == "failed" or steps > _MOST_STEPS:
                return _NOT_COMPUTED
            if not np.sqrt(np.abs(covariance).max()) < 5 * (point.max() + 1 / size):
                return _TOO_LARGE
            if dynamics.reversible.any() and _has_negative_rate(dynamics, point, time):
                return _NEGATIVE
            if len(thresholds.jumps):
                # Passing a bend does little harm, but staying at one does.
                away = thresholds.deviations(point, covariance, time)
                lingering = (lingering + time - solver.t_old) * (away < 1).any()
                if (away[thresholds.jumps] < 2.5).any() or lingering > 0.1 * time:
                    return _THRESHOLD
            passed = slice(*np.searchsorted(times, [solver.t_old, time], side="right"))
            if passed.start < passed.stop:
                rows[passed] = solver.dense_output()(times[passed]).T
        return None

    landmarks, why = _landmarks(model, start[:count], float(times[-1]))
    due = pulses_until(model, landmarks[-1])
    pulses = {pulse.name: NoisyPulse(model, pulse) for pulse in model.pulses}
    for landmark in sorted({*landmarks, *due}):
        if landmark - time < 1e-13 * landmark + 1e-30 * times[-1] or not model.processes:
            rows[(times > time) & (times <= landmark)] = state
        elif trouble := flow_to(landmark):
            return rows, trouble
        time = landmark if landmark in due else time
        for pulse in (pulses[item.name] for item in due.get(landmark, ())):
            covariance = state[2 * count :].reshape(count, count) / size
            if pulse.is_at_a_bend(np.maximum(state[:count], 0), covariance, time):
                rows[times >= landmark] = np.nan
                return rows, _THRESHOLD
            state = rows[times == landmark] = pulse.apply(state, time)
        if not np.abs(state).max() < 1e150:
            rows[times >= landmark] = np.nan
            return rows, _TOO_LARGE
    return rows, why


def _has_negative_rate(dynamics: Dynamics, point: Floats, time: float) -> bool:
    rates = dynamics.rates(point, time)
    return bool(rates.min() < -1e-6 * np.abs(rates).max())


def _yearly(
    expansion: Expansion, rates: Iterator[list[float]], start: Floats, times: Floats, size: float
) -> Floats:
    dynamics, count = expansion.dynamics, expansion.dynamics.size
    state, shift, covariance = start[:count], np.zeros(count), np.zeros((count, count))
    rows, year = [], 0
    for time in times:
        while year < time and np.abs(covariance).max() < 1e6 * size:
            point = np.r_[state, next(rates)]
            jacobian, noise, bend = expansion.terms(point, covariance)
            jacobian += np.eye(count)
            state, shift = state + dynamics.change(point), jacobian @ shift + bend
            covariance, year = jacobian @ covariance @ jacobian.T + noise, year + 1
        rows.append(np.r_[state, shift, covariance.ravel()] * (1 if year == time else np.nan))
    return np.array(rows)
