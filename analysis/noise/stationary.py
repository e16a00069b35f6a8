"""`equilibrium_noise`: the lasting fluctuations about a stable equilibrium, and their spectrum."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import null_space, solve_continuous_lyapunov, solve_discrete_lyapunov

from abm import Declaration, InputError
from abm.inner import Derived
from abm.inner.basics import Floats, real_number, warn
from analysis import figures, wording
from analysis.attractors.basins import ON_A_BOUNDARY, starts_on_a_boundary
from analysis.attractors.equilibria import Equilibrium, growth_signs, is_singular
from analysis.attractors.fates import Fate
from analysis.attractors.search import Search
from analysis.noise.census import noise_at_census
from analysis.noise.escape import ESCAPES, can_escape
from analysis.noise.expansion import Expansion
from analysis.noise.limits import RARE, Thresholds, doubtful, hangs_on_the_rare
from analysis.periodic.year_map import is_periodic

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class EquilibriumNoise(Derived):
    """The linear noise approximation at a stable equilibrium.

    `covariance` is that of the densities, and `shift` the correction of order 1/size to their mean.
    Times `size`, the first is the covariance of the counts divided by size, and the second is in
    individuals; neither then depends on the size. Both are NaN for a population that only collects.
    """

    size: float
    state: Floats
    covariance: Floats
    shift: Floats
    _jacobian: Floats
    _noise: Floats
    _doubt: str | None = None  # a reason against it that its own numbers do not show
    census_interval: float | None = None  # for a model with pulses or seasons, as in `Stability`

    @property
    def _step(self) -> float | None:
        return 1 if self.model.discrete else self.census_interval

    @property
    def sd(self) -> Floats:
        """The predicted standard deviation of each density."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    @property
    def holds(self) -> bool:
        """Whether the size is large enough for the approximation to be trusted."""
        failing = doubtful(self.model, self.state, self.sd, self.shift) & np.isfinite(self.shift)
        return not (failing.any() or self._doubt)

    @property
    def peak_periods(self) -> Mapping[str, float]:
        """The period of each population's noise-driven cycle; infinite if its spectrum only falls."""
        frequencies = self._frequencies(4001)
        power = self.spectrum(frequencies)
        # A flat spectrum has no peak, whatever rounding makes of it.
        rises = power.max(axis=0) > power[0] * (1 + (1e-4 if self.census_interval else 1e-9))
        peaks = frequencies[power.argmax(axis=0) * rises].tolist()
        return {
            n: 1 / f if f else math.inf for n, f in zip(self.model.populations, peaks, strict=True)
        }

    def spectrum(self, frequencies: Sequence[float] | Floats) -> Floats:
        """One-sided power by frequency (cycles per unit of time) and population.

        Its integral over the frequencies is the variance of the density.
        """
        turns = 2j * np.pi * np.asarray(frequencies, dtype=float)[:, None, None]
        response = np.linalg.inv(
            (np.expm1(turns * self._step) if self._step else turns) * np.eye(len(self.state))
            - self._jacobian
        )
        power = np.einsum("fij,jk,fik->fi", response, self._noise, response.conj()).real
        return np.asarray(2 * power * (self._step or 1) / self.size)

    def __str__(self) -> str:
        frame = self.to_frame()
        table = wording.table([name.replace("_", " ") for name in frame], frame.itertuples(False))
        doubt = "" if self.holds else "\nAt this size the approximation does not hold."
        if self._doubt:
            doubt = f"\nThe approximation does not hold: {self._doubt}."
        census = f", at a census every {self.census_interval or 0:g}" * bool(self.census_interval)
        return (
            f"Predicted noise in {self.model.name} at equilibrium, size {self.size:g}{census}\n"
            f"{table}{doubt}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per population."""
        return pd.DataFrame(
            {
                "population": self.model.populations,
                "equilibrium": self.state,
                "sd": self.sd,
                "count_variance_per_size": self.covariance.diagonal() * self.size,
                "shift_in_individuals": self.shift * self.size,
                "peak_period": list(self.peak_periods.values()),
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The spectrum of each population."""
        frequencies = self._frequencies(400)
        with figures.drawing(ax) as ax:
            for index, power in enumerate(self.spectrum(frequencies).T):
                if power.any():
                    ax.plot(
                        frequencies,
                        power,
                        color=figures.colour(index),
                        label=figures.plain(self.model.populations[index]),
                    )
            ax.set(xlabel="frequency (cycles per unit of time)", ylabel="power", yscale="log")
            figures.legend_beside(ax)
        return ax

    def _frequencies(self, count: int) -> Floats:
        eigenvalues = np.linalg.eigvals(self._jacobian)
        fastest = max(2.5 * np.abs(eigenvalues.imag).max(), 4 * np.abs(eigenvalues).min())
        return np.linspace(0, 0.5 / self._step if self._step else fastest / (2 * np.pi), count)


def equilibrium_noise(model: Declaration, *, size: float | None = None) -> EquilibriumNoise:
    """Predict the fluctuations about the stable equilibrium that the equations go to."""
    periodic = is_periodic(model)
    size = real_number("size", model.size if size is None else size, above=0)
    if periodic:
        return EquilibriumNoise(model, size, *noise_at_census(model, size))
    expansion = Expansion(model, collectors=False)
    dynamics, search = expansion.dynamics, Search(model)
    found, collected = _resting_state(search)
    point = found.densities
    present = np.outer(point > 0, point > 0)
    rates = dynamics.rates(point)
    if not model.discrete and (rates.min() < 0 or (point.any() and not rates.any())):
        net = "net ones, which say nothing of the noise. Give gains and losses a process each."
        raise InputError(
            f"the rates of {model.name} are {net}"
            if rates.any()
            else f"every process of {model.name} stops at its equilibrium. Either there is no noise "
            f"there, as after an epidemic, or the rates are {net}"
        )
    jacobian, noise, _ = expansion.terms(point, np.zeros((dynamics.size,) * 2))
    totals = dynamics.conserved * (point > 0)
    if (
        np.abs(totals @ noise @ totals.T) > 1e-9 * np.abs(totals) @ np.abs(noise) @ np.abs(totals).T
    ).any():
        raise InputError(
            f"a total of {model.name} is constant only because its gains and losses balance, so among "
            "individuals it wanders ever further; use predicted_noise"
        )
    # No noise enters along a conserved total or an absent population, so any damping there will do.
    jacobian = np.where(present, jacobian, 0.0)
    damping = 1.0 if model.discrete else np.abs(np.linalg.eigvals(jacobian)).max() or 1.0
    free = null_space(np.r_[totals, np.diag(point == 0)])
    jacobian = jacobian - damping * (np.eye(dynamics.size) - free @ free.T)
    # In units of each density, the solvers lose no digits between rare and common populations.
    units = np.where(point > 0, point, 1.0)
    scaled, shocks = jacobian * units / units[:, None], noise / np.outer(units, units)
    if model.discrete:
        covariance = solve_discrete_lyapunov(scaled + np.eye(dynamics.size), shocks)
    else:
        covariance = solve_continuous_lyapunov(scaled / damping, -shocks / damping)
    covariance = np.where(present, covariance * np.outer(units, units), 0.0)
    shift = -np.linalg.solve(jacobian, expansion.terms(point, covariance)[2])
    shift[point == 0] = 0.0
    doubt, resting = None, Fate("equilibrium", point, found)
    spread = np.sqrt(np.abs(covariance.diagonal()) / size)
    if (Thresholds(dynamics).deviations(point, covariance / size) < 2.5).any():
        doubt = "the noise reaches a bend or jump in the rates"
    elif not model.discrete and hangs_on_the_rare(dynamics, point, spread):
        doubt = RARE
    elif can_escape(search.solvers, resting, point, covariance / size):
        doubt = ESCAPES

    def for_everyone(values: Floats, otherwise: Floats | float) -> Floats:
        whole = np.zeros((len(dynamics.kept),) * values.ndim) + otherwise
        whole[np.ix_(*[dynamics.kept] * values.ndim)] = values
        return whole

    return EquilibriumNoise(
        model,
        size,
        search.with_collectors(found, np.zeros(0), collected).densities,
        for_everyone(covariance / size, np.nan),
        for_everyone(shift / size, np.nan),
        for_everyone(jacobian, -damping * np.eye(len(dynamics.kept))),
        for_everyone(noise, 0.0),
        doubt,
    )


def _resting_state(search: Search) -> tuple[Equilibrium, Floats | None]:
    """The equilibrium, and what any collectors hold on reaching it."""
    dynamics, model = search.dynamics, search.dynamics.model
    survey = search.survey(np.zeros(0), far_and_wide=False)
    reached = model.attainable([name for name, density in model.initial.items() if density > 0])
    within = np.isin(dynamics.names, list(reached))

    def attracts(found: Equilibrium) -> bool:
        if found.on_threshold or found.densities[~within].any():
            return False
        if is_singular(found) and np.count_nonzero(within & (found.densities == 0)) > 1:
            return False
        return bool((growth_signs(dynamics, found.densities, within)[1] < 0).all())

    end = survey.fate.found
    if isinstance(end, Equilibrium):
        if attracts(end):
            if starts_on_a_boundary(search.solvers, survey.fate, np.zeros(0)):
                warn(f"the start of {model.name} {ON_A_BOUNDARY}. This is the noise at one end.")
            return end, survey.fate.collected
        where = (
            "on a threshold in the rates"
            if end.on_threshold
            else f"at a point of the kind {end.kind!r}"
        )
        raise InputError(
            f"{model.name} has no stable equilibrium here that the approximation covers: its "
            f"equations come to rest {where}. Use replicates, or predicted_noise along its course."
        )
    stable = list(filter(attracts, survey.equilibria))
    if not stable:
        raise InputError(
            f"{model.name} has no stable equilibrium here; use predicted_noise along its course"
        )
    nearest = min(stable, key=lambda e: float(np.linalg.norm(e.densities - survey.fate.densities)))
    warn(
        f"from its start, the equations of {model.name} do not come to rest. This is the noise about "
        "a stable equilibrium that they reach only from elsewhere."
    )
    return nearest, None
