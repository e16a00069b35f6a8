"""The differential equations of a continuous-time model: each process's change times its rate."""

from collections.abc import Mapping

import numpy as np

from abm.arrays import Flags, Floats
from abm.declaration.model import Model, expression, rate_expressions, reachable
from abm.errors import SimulationError
from abm.expressions.source import quick_function
from abm.expressions.structure import magnitudes, never_negative, order_at_zero, vanishing
from abm.expressions.tree import TIME, ZERO, Expr, apply, names_in, symbol


def mean_processes(model: Model) -> tuple[list[str], list[Expr], Floats]:
    """Names, rates and changes (by process and population) of all that acts continuously.

    Random catastrophes are among them, as their average effect per unit of time.
    """
    names, rates = [process.name for process in model.processes], list(rate_expressions(model))
    changes = model.stoichiometry.astype(float).tolist()
    for intervention in model.interventions:
        for effect, name, text in intervention.effects if intervention.rate is not None else ():
            if name not in model.populations:
                continue
            frequency = expression(model, intervention.rate or 0)
            amount = expression(model, text)
            flows = {
                "kill": [(-1, amount * symbol(name))],
                "remove": [(-1, amount)],
                "add": [(1, amount)],
                "set": [(1, amount), (-1, symbol(name))],
            }
            for sign, flow in flows[effect]:
                names.append(intervention.name)
                rates.append(frequency * flow)
                changes.append([sign * (other == name) for other in model.populations])
    return names, rates, np.array(changes, dtype=float).reshape(-1, len(model.populations))


class Flow:
    """The rates of change of the densities, for one set of parameter values."""

    def __init__(self, model: Model, parameters: Mapping[str, float]) -> None:
        self.model = model
        self.names, self.expressions, self.changes = mean_processes(model)
        arguments = [TIME.value, *model.populations]
        self._rates = quick_function(self.expressions, arguments, parameters)
        cancelled = [
            ZERO if safe else magnitude - apply("abs", rate)
            for rate, magnitude, safe in zip(
                self.expressions,
                magnitudes(self.expressions),
                never_negative(self.expressions, {*arguments, *parameters}),
                strict=True,
            )
        ]
        self.cancels = any(part is not ZERO for part in cancelled)
        self._cancelled = quick_function(cancelled, arguments, parameters)
        self._parameters = parameters
        self.needs: Flags = self.changes < 0
        for row, process in enumerate(model.processes):
            self.needs[row, [model.index(name) for name in process.needs]] = True
        orders = np.zeros(self.changes.shape)
        for column, name in enumerate(model.populations):
            rows = np.flatnonzero(self.needs[:, column] | (self.changes[:, column] != 0))
            orders[rows, column] = order_at_zero(
                [self.expressions[j] for j in rows], name, parameters
            )
        # Processes that go on taking from a population however few are left can empty it.
        self._insistent: Flags = (self.changes < 0) & ~(orders >= 1)
        self._catalysed: Flags = self.needs & ~self._insistent
        self.exhaustible: Flags = np.asarray(self._insistent.any(axis=0))
        # Populations whose whole rate of change is proportional to themselves.
        self.multiplicative: Flags = np.asarray(
            ((self.changes == 0) | (orders > 0.999)).all(axis=0)
        )
        self.multiplicative &= ~self.exhaustible
        self.timed = TIME.value in names_in(*self.expressions)

    def rates(self, time: float, densities: Floats) -> Floats:
        """Each process's rate. One that needs an absent population waits for it to be supplied."""
        rates = np.array(self._rates(time, *densities.tolist()))
        if densities.all():
            return rates
        absent = densities == 0
        rates[self._catalysed[:, absent].any(axis=1)] = 0.0
        short = np.flatnonzero(absent & self.exhaustible)
        rates[np.isnan(rates) & self.needs[:, short].any(axis=1)] = 0.0
        # Slowing one process can starve another, so go round until the supply is shared out.
        for column in np.tile(short, len(short)):
            flows = self.changes[:, column] * rates
            supply, demand = flows[flows > 0].sum(), -flows[flows < 0].sum()
            if demand > supply:
                rates[flows < 0] *= supply / demand
        return rates

    def drift(self, time: float, densities: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return self.rates(time, densities) @ self.changes

    def rounding(self, time: float, densities: Floats) -> Floats:
        """The error that terms which cancel, as in 1 - tanh, put into one typical solver step."""
        turnover = np.abs(self.rates(time, densities)).sum() / densities.sum()
        if not (self.cancels and turnover > 0):
            return np.zeros(len(densities))
        cancelled = np.nan_to_num(self._cancelled(time, *densities.tolist()), posinf=0)
        return 1e-16 * np.abs(cancelled) @ np.abs(self.changes) / turnover

    def can_change(self, densities: Floats) -> Flags:
        """Which populations are present or can arise. The others stay at exactly zero."""
        names = self.model.populations
        present = {name for name, density in zip(names, densities, strict=True) if density > 0}
        extra = slice(len(self.model.processes), None)
        idle = vanishing(self.expressions[extra], self._parameters)
        for changes, stopped in zip(self.changes[extra], idle, strict=True):
            present |= {names[i] for i in np.flatnonzero(changes > 0) if not stopped}
        reached = reachable(self.model, present)
        return np.array([name in reached for name in names])

    def fault(self, time: float, densities: Floats, problem: str) -> SimulationError:
        pairs = list(zip(self.model.populations, densities, strict=True))[:30]
        state = ", ".join(f"{name}={density:.6g}" for name, density in pairs)
        return SimulationError(f"in the equations, {problem} at time {time:.6g}, with {state}")
