"""The lasting fluctuations of a pulsed or seasonal model, from one census to the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_discrete_lyapunov

from abm import Declaration, InputError
from abm.inner import changed
from abm.inner.basics import Floats
from analysis.equations.schedules import first_and_every
from analysis.equations.solution import course
from analysis.noise.escape import ESCAPES, escapes_by_census
from analysis.noise.expansion import Expansion
from analysis.noise.forecast import PredictedNoise, forecast
from analysis.periodic.fates import THOROUGH, fate_of
from analysis.periodic.year_map import YearMap

_HUGE_SIZE = 1e12  # at which no threshold is within reach of the noise


class CensusNoise(NamedTuple):
    state: Floats
    covariance: Floats
    shift: Floats
    jacobian: Floats  # of the change over a period
    noise: Floats
    doubt: str | None
    period: float


def noise_at_census(model: Declaration, size: float) -> CensusNoise:
    Expansion(model)  # which refuses what the approximation does not cover
    year = YearMap(model)
    year.check()
    orbit = fate_of(year, year.start, THOROUGH).orbit
    if (
        orbit is None
        or len(orbit) > 1
        or np.abs(orbit.among(orbit.states[0] > 0)).max(initial=0) >= 1
    ):
        raise InputError(
            f"from its start, {model.name} does not settle to an isolated, stable state at each "
            "census; use predicted_noise along its course"
        )
    kept, count = year.formulas.kept, len(model.populations)
    state, within = np.zeros(count), np.ix_(kept, kept)
    state[kept] = point = orbit.states[0]
    times, in_step = np.linspace(0, year.period, 41 if model.processes else 2), _in_step(model)

    def one_year(at_size: float, spread: Floats | None = None) -> PredictedNoise:
        return forecast(in_step, at_size, times, course(in_step, state, times), state, spread)

    noise = one_year(_HUGE_SIZE).covariance[-1] * _HUGE_SIZE
    totals = year.conserved * (point > 0)
    spread_of_totals, gross = (
        f(totals) @ f(noise[within]) @ f(totals).T for f in (np.real, np.abs)
    )
    if not np.isfinite(noise).all() or (np.abs(spread_of_totals) > 1e-6 * gross).any():
        raise InputError(
            f"the linear noise approximation does not cover {model.name} at its equilibrium: that "
            "lies on a threshold, a rate is negative, or a total wanders freely. Use replicates."
        )
    # No noise enters along a conserved total, an absent population or a collector.
    free = null_space(np.r_[totals, np.diag(point == 0)])
    jacobian, covariance = np.zeros((count, count)), np.zeros((count, count))
    jacobian[within] = np.where(np.outer(point, point) > 0, orbit.jacobian, 0) @ free @ free.T
    noise = noise * np.outer(kept, kept)
    units = np.where(state > 0, state, 1.0)
    scaled = jacobian * units / units[:, None], noise / np.outer(units, units)
    covariance = solve_discrete_lyapunov(*scaled) * np.outer(units, units)
    bias = one_year(_HUGE_SIZE, covariance / _HUGE_SIZE).shift[-1] * _HUGE_SIZE
    shift = np.linalg.solve(np.eye(count) - jacobian, bias * kept)
    doubt = one_year(size, covariance / size).doubt
    if doubt is None and escapes_by_census(year, point, covariance[within] / size):
        doubt = ESCAPES
    unknown = np.where(kept, 1, np.nan)
    return CensusNoise(
        state * unknown,
        covariance / size * np.outer(unknown, unknown),
        shift / size * unknown,
        jacobian - np.eye(count),
        noise,
        doubt,
        year.period,
    )


def _in_step(model: Declaration) -> Declaration:
    """The model from a census on, when that instant's pulses are over and all schedules run."""
    pulses = []
    for pulse in model.pulses:
        first, every = first_and_every(model, pulse)
        phase = round(first / every % 1, 12) % 1
        pulses.append(replace(pulse, start=phase * every or every))
    return changed(model, pulses=tuple(pulses))
