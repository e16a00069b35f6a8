"""The linear noise approximation across a pulse: the same terms as for a flow, applied at once."""

import numpy as np

from abm import Model, Pulse
from abm.inner.basics import Floats
from analysis.equations.breeding import MeanPulse
from analysis.equations.moments import as_processes, pulse_shocks
from analysis.noise.expansion import Expansion
from analysis.noise.limits import Thresholds


class NoisyPulse:
    def __init__(self, model: Model, pulse: Pulse) -> None:
        self._parameters, self._mean = model.parameters, MeanPulse(model, pulse)
        self._expansion = Expansion(as_processes(model, pulse), shocks=pulse_shocks(model, pulse))
        self._thresholds = Thresholds(self._expansion.dynamics)

    def is_at_a_bend(self, point: Floats, covariance: Floats, time: float) -> bool:
        return bool((self._thresholds.deviations(point, covariance, time) < 2.5).any())

    def apply(self, state: Floats, time: float) -> Floats:
        """A state is the densities, the shift and the covariance, the last two times the size."""
        count = self._expansion.dynamics.size
        point, shift = np.maximum(state[:count], 0), state[count : 2 * count]
        covariance = state[2 * count :].reshape(count, count)
        jacobian, noise, bend = self._expansion.terms(point, covariance, time)
        jacobian = jacobian + np.eye(count)
        after = self._mean.apply(time, point.tolist(), self._parameters)
        covariance = jacobian @ covariance @ jacobian.T + noise
        return np.r_[after, jacobian @ shift + bend, covariance.ravel()]
