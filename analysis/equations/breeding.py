"""A pulse as a jump in the solution of the equations."""

import math
from collections.abc import Mapping

from abm import Model, Pulse, SimulationError
from abm.inner import limits
from abm.inner.basics import warn
from abm.inner.formulas import TIME, Expr, apply, fold, quick_function, symbol, where
from analysis.equations.moments import after_pulse

_FLOOR = 1e-250  # what is not lost outright is kept at this, for it may recover


class MeanPulse:
    def __init__(self, model: Model, pulse: Pulse) -> None:
        self._model, self.pulse, self._limits = model, pulse, list(limits(model, pulse))
        self._names = [TIME.value, *model.populations, *model.parameters]
        after = after_pulse(model, pulse)
        possible = [where(symbol(limit.source), limit.holds, 1) for limit in self._limits]
        self._after = quick_function([*after, *possible], self._names, {})
        self._without_underflow = quick_function(fold(after, _limited), self._names, {})
        self._floored: set[int] = set()
        self._warned = False

    def apply(
        self, time: float, densities: list[float], parameters: Mapping[str, float]
    ) -> list[float]:
        given = [parameters[name] for name in self._model.parameters]
        results = self._after(time, *densities, *given)
        after, possible = list(results[: len(densities)]), results[len(densities) :]
        if not all(possible):
            values = dict(zip(self._names, [time, *densities, *given], strict=True))
            complaint = self._limits[possible.index(0)].complaint(values)
            raise SimulationError(
                f"in the equations, at time {time:g} in pulse {self.pulse.name!r}, {complaint}"
            )
        if min(after) < _FLOOR:
            lifted = [x and max(x, 1e-30) for x in densities]
            for row, x in enumerate(self._without_underflow(time, *lifted, *given)):
                if after[row] < _FLOOR:
                    after[row] = _FLOOR * (0 < x < math.inf)
                    self._floored |= {row} if after[row] else set()
        self._mention_recovery(time, after)
        return after

    def _mention_recovery(self, time: float, after: list[float]) -> None:
        """On its way up, that is. A stage may also be refilled at once, from a cohort that thrives."""
        recovered = [row for row in self._floored if 1e20 * _FLOOR < after[row] < 1e-100]
        if recovered and not self._warned:
            self._warned = True
            warn(
                f"in the equations, {self._model.populations[recovered[0]]} falls below {_FLOOR:g}, "
                f"and grows again by t={time:g}. When it recovers is not reliable."
            )


def _limited(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "exp":
        args = [apply("max", args[0], -100)]
    return apply(node.op, *args) if args else node
