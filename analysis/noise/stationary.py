"""`equilibrium_noise`: the lasting fluctuations about a stable equilibrium, and their spectrum."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from abm.arrays import Floats
from abm.declaration.base import Declaration
from abm.errors import InputError, real_number
from abm.provenance import Derived
from analysis import figures, wording
from analysis.attractors.equilibria import growth_signs
from analysis.attractors.search import Search
from analysis.equations.solution import solve
from analysis.noise.expansion import Expansion
from analysis.noise.forecast import doubtful

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class EquilibriumNoise(Derived):
    """The linear noise approximation at a stable equilibrium.

    `covariance` is that of the densities, and `shift` the correction of order 1/size to their mean.
    Times `size`, the first is the covariance of the counts divided by size, and the second is in
    individuals; neither then depends on the size.
    """

    size: float
    state: Floats
    covariance: Floats
    shift: Floats
    _jacobian: Floats
    _noise: Floats

    @property
    def sd(self) -> Floats:
        """The predicted standard deviation of each density."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    @property
    def holds(self) -> bool:
        """Whether the size is large enough for the approximation to be trusted."""
        return not doubtful(self.model, self.state, self.sd, self.shift).any()

    @property
    def peak_periods(self) -> Mapping[str, float]:
        """The period of each population's noise-driven cycle; infinite if its spectrum only falls."""
        frequencies = self._frequencies(4001)
        peaks = frequencies[self.spectrum(frequencies).argmax(axis=0)].tolist()
        return {
            n: 1 / f if f else math.inf for n, f in zip(self.model.populations, peaks, strict=True)
        }

    def spectrum(self, frequencies: Sequence[float] | Floats) -> Floats:
        """One-sided power by frequency (cycles per unit of time) and population.

        Its integral over the frequencies is the variance of the density.
        """
        turns = 2j * np.pi * np.asarray(frequencies, dtype=float)[:, None, None]
        response = np.linalg.inv(
            (np.expm1(turns) if self.model.discrete else turns) * np.eye(len(self.state))
            - self._jacobian
        )
        return (
            2 * np.einsum("fij,jk,fik->fi", response, self._noise, response.conj()).real / self.size
        )

    def __str__(self) -> str:
        frame = self.to_frame()
        table = wording.table([name.replace("_", " ") for name in frame], frame.itertuples(False))
        doubt = "" if self.holds else "\nAt this size the approximation does not hold."
        return f"Predicted noise in {self.model.name} at equilibrium, size {self.size:g}\n{table}{doubt}"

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
        return np.linspace(0, 0.5 if self.model.discrete else fastest / (2 * np.pi), count)


def equilibrium_noise(model: Declaration, *, size: float | None = None) -> EquilibriumNoise:
    """Predict the fluctuations about the stable equilibrium nearest to where the equations go."""
    expansion = Expansion(model)
    size = real_number("size", model.size if size is None else size, above=0)
    dynamics = expansion.dynamics
    reached = model.attainable([name for name, density in model.initial.items() if density > 0])
    within = np.isin(model.populations, list(reached))
    points = [p for p in Search(dynamics).points(np.zeros(0)) if not p[~within].any()]
    stable = [
        p for p in points if (growth_signs(dynamics, dynamics.eigenvalues(p, within)) < 0).all()
    ]
    if not stable:
        raise InputError(
            f"{model.name} has no stable equilibrium here; use predicted_noise along its course"
        )
    end = solve(model).densities[-1]
    point = min(stable, key=lambda p: float(np.linalg.norm(p - end)))
    jacobian, noise, _ = expansion.terms(point, np.zeros((dynamics.size,) * 2))
    # No noise enters along a conserved total or an absent population, so any damping there will do.
    jacobian = np.where(
        np.outer(point > 0, point > 0), jacobian, -np.diag(point == 0).astype(float)
    )
    conserved = dynamics.conserved * (point > 0)
    jacobian = jacobian - conserved.T @ conserved
    if model.discrete:
        covariance = solve_discrete_lyapunov(jacobian + np.eye(dynamics.size), noise)
    else:
        covariance = solve_continuous_lyapunov(jacobian, -noise)
    covariance = np.where(np.outer(point > 0, point > 0), covariance, 0.0)
    shift = -np.linalg.solve(jacobian, expansion.terms(point, covariance)[2])
    return EquilibriumNoise(model, size, point, covariance / size, shift / size, jacobian, noise)
