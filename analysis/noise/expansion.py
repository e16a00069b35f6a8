"""The terms of van Kampen's expansion in 1/size, from the declaration.

With J the Jacobian, D the noise of the events and H the second derivatives, size times the
covariance of the densities follows S' = J S + S J^T + D, and size times the shift of their mean
follows m' = J m + H:S / 2.
"""

import numpy as np

from abm.arrays import Floats
from abm.declaration.base import Declaration
from abm.declaration.lottery import Lottery
from abm.declaration.model import Model
from abm.errors import InputError
from analysis.equations.dynamics import Dynamics
from analysis.equations.yearly import map_expressions, yearly_names

MOST_POPULATIONS = 60


class Expansion:
    def __init__(self, model: Declaration, collectors: bool = True) -> None:
        model = model._acting if isinstance(model, Model) else model
        free = yearly_names(model) if isinstance(model, Lottery) else []
        self.dynamics = dynamics = Dynamics(model, free, collectors)
        obstacle = model.beyond_equations()
        if isinstance(model, Model) and model.interventions and obstacle is None:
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
        if isinstance(model, Lottery):
            numbers = range(1, len(model.species) + 1)
            texts = [f"delta{i}" for i in numbers] + [f"beta{i} * species{i}" for i in numbers]
            parts = map_expressions(model, [*texts, "max(vacant, 0)", "seeds", "tickets"])
            self._yearly = dynamics.function(dynamics.freed(parts))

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
        if dynamics.discrete:
            noise, bias = self._one_year(point)
            return jacobian, noise, bend + bias
        return jacobian, dynamics.changes.T * dynamics.rates(point, time) @ dynamics.changes, bend

    def _one_year(self, point: Floats) -> tuple[Floats, Floats]:
        """The covariance that a lottery's year adds, and the bias of its mean.

        Deaths are binomial, and recruits multinomial over the vacancies that the deaths leave.
        """
        values, size = self._yearly(point), self.dynamics.size
        (delta, own_seeds), (vacant, seeds, tickets) = values[:-3].reshape(2, -1), values[-3:]
        plants = point[: len(delta)]
        chances = np.where(plants > 0, own_seeds / max(tickets, 1e-300), 0.0)
        limited = bool(self.dynamics.model.continuous)
        per_vacancy = chances * (seeds / max(tickets, 1e-300) if limited else 1.0)
        effect, deaths = per_vacancy[:, None] - np.eye(len(delta)), delta * (1 - delta) * plants
        noise, bias = np.zeros((size, size)), np.zeros(size)
        noise[: len(delta), : len(delta)] = effect * deaths @ effect.T + vacant * (
            np.diag(chances) - np.outer(chances, chances)
        )
        bias[: len(delta)] = -limited * per_vacancy / max(tickets, 1e-300) * deaths.sum()
        return noise, bias
