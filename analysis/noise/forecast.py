"""`predicted_noise`: the spread and the shift of the mean along a trajectory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, RK45

from abm.arrays import Flags, Floats
from abm.declaration.base import Declaration
from abm.declaration.lottery import Lottery
from abm.errors import real_number
from abm.experiment import output_times, time_span
from abm.provenance import Derived
from analysis import figures, wording
from analysis.equations.solution import course
from analysis.equations.yearly import years
from analysis.frames import by_population
from analysis.noise.expansion import Expansion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 20_000


def doubtful(model: Declaration, densities: Floats, sd: Floats, shift: Floats) -> Flags:
    """Where the approximation fails by its own account.

    That is where the shift of the mean is not small beside the spread, or where a population that
    can be lost comes within two standard deviations of zero.
    """
    losable = ~np.isin(model.populations, list(model.attainable(())))
    near_zero = losable & (2 * sd > densities)
    return ~np.isfinite(sd) | (np.abs(shift) > 0.5 * sd + 1e-3 * densities) | near_zero


@dataclass(frozen=True, eq=False, repr=False)
class PredictedNoise(Derived):
    """The linear noise approximation at one size. Arrays hold densities, by time and population.

    `shift` is the correction of order 1/size to the equations' mean. From the time `fails_at` on, the
    approximation should not be trusted; it is None if there is no such time.
    """

    size: float
    times: Floats
    equations: Floats
    covariance: Floats
    shift: Floats

    @property
    def sd(self) -> Floats:
        """The predicted standard deviation among replicates."""
        return np.sqrt(np.maximum(self.covariance.diagonal(axis1=1, axis2=2), 0))

    @property
    def fails_at(self) -> float | None:
        failing = doubtful(self.model, self.equations, self.sd, self.shift).any(axis=1)
        return float(self.times[failing.argmax()]) if failing.any() else None

    def __str__(self) -> str:
        rows = zip(
            self.model.populations, self.equations[-1], self.sd[-1], self.shift[-1], strict=True
        )
        table = wording.table(["population", "equations", "sd", "shift of the mean"], rows)
        doubt = (
            ""
            if self.fails_at is None
            else f"\nThe approximation does not hold from t={self.fails_at:g}."
        )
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
                ax.plot(self.times, mean, color=colour, label=figures.plain(name))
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
    return forecast(
        model, size, times, course(model, np.array(list(model.initial.values())), times)
    )


def forecast(model: Declaration, size: float, times: Floats, equations: Floats) -> PredictedNoise:
    expansion, count = Expansion(model), len(model.populations)
    start = np.r_[equations[0], np.zeros(count + count**2)]
    with np.errstate(all="ignore"):
        rows = (_yearly if isinstance(model, Lottery) else _continuous)(
            expansion, start, times, size
        )
    # Where this solution strays from the careful one, a trough or a pulse has defeated it.
    strayed = ~np.isclose(rows[:, :count], equations, rtol=1e-3, atol=1e-6 * equations.max()).all(
        axis=1
    )
    rows[np.logical_or.accumulate(strayed)] = np.nan
    covariance = rows[:, 2 * count :].reshape(-1, count, count)
    return PredictedNoise(
        model, size, times, equations, covariance / size, rows[:, count : 2 * count] / size
    )


def _continuous(expansion: Expansion, start: Floats, times: Floats, size: float) -> Floats:
    dynamics, count = expansion.dynamics, expansion.dynamics.size

    def slope(time: float, state: Floats) -> Floats:
        point, shift = np.maximum(state[:count], 0), state[count : 2 * count]
        covariance = state[2 * count :].reshape(count, count)
        jacobian, noise, bend = expansion.terms(point, covariance, time)
        growth = jacobian @ covariance
        return np.r_[
            dynamics.change(point, time),
            jacobian @ shift + bend,
            (growth + growth.T + noise).ravel(),
        ]

    method = LSODA if count <= 12 else RK45
    longest = times[-1] / 500 if dynamics.timed else math.inf
    solver = method(
        slope, 0, start, times[-1], rtol=3e-7, atol=1e-11 * (start.max() or 1), max_step=longest
    )
    rows = np.full((len(times), len(start)), np.nan)
    rows[0] = start
    for _ in range(_MOST_STEPS):
        solver.step()
        spread = np.sqrt(np.abs(solver.y[2 * count :]).max() / size)
        if solver.status == "failed" or not spread < 5 * (solver.y[:count].max() + 1 / size):
            break
        passed = slice(*np.searchsorted(times, [solver.t_old, solver.t], side="right"))
        rows[passed] = solver.dense_output()(times[passed]).T
        if solver.status == "finished":
            break
    return rows


def _yearly(expansion: Expansion, start: Floats, times: Floats, size: float) -> Floats:
    dynamics, count = expansion.dynamics, expansion.dynamics.size
    assert isinstance(dynamics.model, Lottery)
    state, shift, covariance = start[:count], np.zeros(count), np.zeros((count, count))
    rows, year, rates = [], 0, years(dynamics.model)
    for time in times:
        while year < time and np.abs(covariance).max() < 1e6 * size:
            point = np.r_[state, next(rates)]
            jacobian, noise, bend = expansion.terms(point, covariance)
            jacobian += np.eye(count)
            state, shift = state + dynamics.change(point), jacobian @ shift + bend
            covariance, year = jacobian @ covariance @ jacobian.T + noise, year + 1
        rows.append(np.r_[state, shift, covariance.ravel()] * (1 if year == time else np.nan))
    return np.array(rows)
