"""Orbits of a flow and their sensitivities, in logarithms, with a compiled right-hand side.

Following cycles takes thousands of integrations. SciPy does them, but calls machine code.
"""

import warnings
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from abm.arrays import Flags, Floats
from abm.expressions.derivatives import differentiate
from abm.expressions.source import NUMBA, Writer, indented
from abm.expressions.tree import ZERO, apply, combine, substitute, symbol
from analysis.equations.dynamics import Dynamics

_MODULE = """\
from math import cos, exp, expm1, inf, log, nan, sin, tanh

import numpy as np
from numba import njit
from numpy import power

from abm.engines.compiled.primitives import OPTIONS
from abm.expressions.arithmetic import floor, maximum, minimum, select, sqrt

@njit("float64[::1](float64[::1], float64, float64[::1])", cache=True, **OPTIONS)
def slope(y, t, c):
    out = np.zeros(len(y))
{flow}
    if len(y) > {n}:
        slopes = np.zeros(({n}, {columns}))
{slopes}
        for i in range({n}):
            for j in range({columns}):
                total = slopes[i, j] if j >= {n} else 0.0
                for k in range({n}):
                    total += slopes[i, k] * y[{n} + k * {columns} + j]
                out[{n} + i * {columns} + j] = total
    return out
"""


class Orbits:
    """The flow among the `present` populations."""

    def __init__(self, dynamics: Dynamics, present: Flags) -> None:
        from abm.engines.compiled.cache import load

        self.dynamics, self.present = dynamics, present
        self.size, names = int(present.sum()), dynamics.model.populations
        logs = [symbol(("log", row)) for row in np.flatnonzero(present).tolist()]
        # The limits keep rates finite, in the deepest trough and when a trial step overshoots.
        densities = dict.fromkeys(map(symbol, names), ZERO)
        densities |= {
            symbol(names[y.value[1]]): apply("exp", apply("min", apply("max", y, -200), 60))
            for y in logs
        }
        idle = dynamics.idle_at(present * 1.0)
        rates = substitute(dynamics.expressions, densities)
        pull = dynamics.conserved.T @ dynamics.conserved / (dynamics.start.sum() or 1)
        per_head = []
        for row in np.flatnonzero(present):
            steps = np.where(idle, 0, dynamics.changes[:, row]).tolist()
            terms = [rate * step for rate, step in zip(rates, steps, strict=True) if step]
            offsets = zip(
                densities.values(), dynamics.start.tolist(), pull[row].tolist(), strict=True
            )
            # Pulling per head keeps the densities positive.
            pulled = [(x - start) * -weight for x, start, weight in offsets if weight]
            per_head.append(
                combine("add", [combine("add", terms) / densities[symbol(names[row])], *pulled])
            )

        free = dynamics.arguments[dynamics.size :]
        constants = [*free, *dynamics.model.parameters]
        variables: dict[Any, str] = {y.value: f"y[{i}]" for i, y in enumerate(logs)}
        writer = Writer(NUMBA, variables | {name: f"c[{i}]" for i, name in enumerate(constants)})
        codes = writer.write(per_head)
        writer.lines += [f"out[{row}] = {code}" for row, code in enumerate(codes)]
        flow = writer.lines.copy()
        for column, name in enumerate([*variables, *free]):
            codes = writer.write(differentiate(per_head, name))
            writer.lines += [f"slopes[{row}, {column}] = {code}" for row, code in enumerate(codes)]
        self._columns = self.size + len(free)
        source = _MODULE.format(
            flow=indented(flow, 1),
            slopes=indented(writer.lines[len(flow) :], 2),
            n=self.size,
            columns=self._columns,
        )
        self._slope = load(source).slope
        self._parameters = np.array(list(dynamics.model.parameters.values()))

    def velocity(self, logs: Floats, values: Floats) -> Floats:
        return self._slope(np.array(logs), 0.0, np.r_[values, self._parameters])

    def path(self, logs: Floats, values: Floats, times: Floats, tolerance: float = 1e-10) -> Floats:
        """The logarithms at `times`; NaN if the solver fails."""
        constants = np.r_[values, self._parameters]
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                return odeint(
                    self._slope,
                    logs,
                    times,
                    (constants,),
                    rtol=tolerance,
                    atol=tolerance,
                    mxstep=100_000,
                )
            except ODEintWarning:
                return np.full((len(times), len(logs)), np.nan)

    def shoot(self, logs: Floats, values: Floats, duration: float) -> tuple[Floats, Floats]:
        """Where the orbit is after `duration`, and its slopes in the start and the free values."""
        start = np.r_[logs, np.eye(self.size, self._columns).ravel()]
        end = self.path(start, values, np.array([0, duration]), tolerance=1e-11)[-1]
        return end[: self.size], end[self.size :].reshape(self.size, -1)
