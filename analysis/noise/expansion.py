"""The terms of van Kampen's expansion in 1/size, from the declaration.

With J the Jacobian, D the noise of the events and H the second derivatives, size times the
covariance of the densities follows S' = J S + S J^T + D, and size times the shift of their mean
follows m' = J m + H:S / 2.
"""

import numpy as np

from abm import Declaration, InputError
from abm.inner import of_processes, structure, with_litters, without_idle_parts, yearly_map
from abm.inner.basics import Floats
from analysis.equations.dynamics import NEGLIGIBLE, Dynamics
from analysis.equations.moments import Shocks, event_shocks

MOST_POPULATIONS = 60


class Expansion:
    def __init__(
        self, model: Declaration, collectors: bool = True, shocks: Shocks | None = None
    ) -> None:
        """`shocks` stand for the noise of the model's own events."""
        if own := structure(model):
            raise InputError(f"the linear noise approximation does not cover {own[0]}")
        if model.patches is not None:
            raise InputError("the linear noise approximation does not cover patches")
        model = without_idle_parts(model)
        self.year = yearly_map(model)
        free = self.year.varying if self.year else []
        self.dynamics = dynamics = Dynamics(model, free, collectors)
        obstacle = model.beyond_equations()
        if model.interventions and obstacle is None:
            obstacle = "it has interventions"
        if dynamics.size > MOST_POPULATIONS:
            obstacle = f"it has over {MOST_POPULATIONS} populations"
        if obstacle is not None:
            raise InputError(
                f"the linear noise approximation does not cover {model.name}: {obstacle}"
            )
        rows, columns, slopes, _ = dynamics.first_derivatives
        which, others, curvatures = dynamics.derivatives_of(slopes)
        self._curvatures = dynamics.function(curvatures)
        self._places = np.array([np.take(rows, which), np.take(columns, which), others], dtype=int)
        self._shocks = event_shocks(of_processes(model)) if with_litters(model) else shocks
        if self._shocks is not None:
            self._weights = dynamics.function(self._shocks.weights)
        if self.year:
            terms = self.year.expressions(self.year.noise_terms)
            self._noise_terms = dynamics.function(dynamics.freed(terms))

    def terms(
        self, point: Floats, covariance: Floats, time: float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """J, D and H:S / 2. For a map, J is that of the change over a year."""
        dynamics, size = self.dynamics, self.dynamics.size
        jacobian = dynamics.slopes(point, time)[:, :size]
        if not point[:size].all():
            # An absent population that nothing produces has no noise, however steep its rates.
            jacobian = np.nan_to_num(jacobian).clip(-1e30, 1e30)
        process, first, second = self._places
        kept = (first < size) & (second < size)
        spread = np.zeros(len(process))
        spread[kept] = covariance[first[kept], second[kept]]
        weights = np.where(spread != 0, self._curvatures(point, time), 0.0) * spread
        bend = np.bincount(process, weights, len(dynamics.expressions)) @ dynamics.changes / 2
        if self.year:
            noise, bias = self.year.noise(point[:size], self._noise_terms(point))
            return jacobian, noise, bend + bias
        if self._shocks is not None:
            # Collectors are read by nothing, so a point that lacks them will do.
            weights = np.nan_to_num(self._weights(point, time))
            noise = self._shocks.covariance(weights * (np.abs(weights) > NEGLIGIBLE))
            return jacobian, noise[np.ix_(dynamics.kept, dynamics.kept)], bend
        return jacobian, dynamics.changes.T * dynamics.rates(point, time) @ dynamics.changes, bend
