"""Orbits of a smooth flow and their sensitivities, in logarithms, with a compiled right-hand side.

Following cycles takes thousands of integrations. SciPy does them, but calls machine code.
"""

import warnings
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from abm.inner.basics import Flags, Floats
from abm.inner.formulas import (
    NUMBA,
    ONE,
    PREAMBLE,
    Writer,
    apply,
    combine,
    differentiate,
    indented,
    load,
    number,
    substitute,
    symbol,
)
from analysis.equations.depths import NOWHERE, Scaled, at_any_depth, has_ratio
from analysis.equations.dynamics import TRACE, Dynamics

# These limits keep rates finite, in the deepest trough and when a trial step overshoots.
LOWEST_LOG, HIGHEST_LOG = -200, 100

_MODULE = """\
from math import cos, exp, expm1, inf, log, nan, sin, tanh

import numpy as np
from numba import njit
from numpy import power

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
    """The flow among the `present` populations. `evaluations` counts the work done."""

    def __init__(self, dynamics: Dynamics, present: Flags) -> None:
        self.dynamics, self.present, self.evaluations = dynamics, present, 0
        self.size, names = int(present.sum()), dynamics.names
        logs = [symbol(("log", row)) for row in np.flatnonzero(present).tolist()]
        densities = dict.fromkeys(map(symbol, names), number(TRACE))
        scaled = dict.fromkeys(densities, Scaled(ONE, {number(NOWHERE): 1}))
        for y in logs:
            density, limited = symbol(names[y.value[1]]), apply("min", y, HIGHEST_LOG)
            densities[density] = apply("exp", apply("max", limited, LOWEST_LOG))
            scaled[density] = Scaled(ONE, {limited: 1})
        # On a face that the flow keeps to, whatever would change an absent population is still.
        idle = dynamics.idle(~present, np.ones(len(dynamics.changes)))
        idle |= dynamics.changes[:, ~present].any(axis=1)
        zeros = [name for name, x in dynamics.model.parameters.items() if x == 0]
        per_head = []
        for row in np.flatnonzero(present):
            steps = np.where(idle, 0, dynamics.changes[:, row]).tolist()
            pairs = zip(dynamics.expressions, steps, strict=True)
            terms = [rate * step for rate, step in pairs if step]
            slope = combine("add", terms) / symbol(names[row])
            if dynamics.multiplicative[row] and not has_ratio(terms, densities, zeros):
                per_head += substitute([slope], densities)
            else:
                slopes = [term / symbol(names[row]) for term in terms]
                per_head.append(combine("add", at_any_depth(slopes, scaled, zeros)))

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
        self._slope = load(PREAMBLE + source).slope
        self._parameters = np.array(list(dynamics.model.parameters.values()))
        self._identity = np.eye(self.size, self._columns).ravel()

    def point(self, logs: Floats, values: Floats) -> Floats:
        """The same place as the dynamics know it."""
        densities = np.zeros(len(self.present))
        densities[self.present] = np.exp(logs.clip(LOWEST_LOG, HIGHEST_LOG))
        return np.r_[densities, values]

    def velocity(self, logs: Floats, values: Floats) -> Floats:
        return self._slope(np.array(logs), 0.0, np.r_[values, self._parameters])

    def path(self, logs: Floats, values: Floats, times: Floats, tolerance: float = 1e-10) -> Floats:
        """The logarithms at `times`; NaN if the solver fails."""
        return self._solve(logs, values, times, tolerance, tolerance, self._jacobian)

    def shoot(self, logs: Floats, values: Floats, duration: float) -> tuple[Floats, Floats]:
        """Where the orbit is after `duration`, and its slopes in the start and the free values."""
        # A slope in a parameter has that parameter's units.
        units = np.r_[np.ones(self.size), 1 / np.where(values == 0, 1.0, np.abs(values))]
        errors = np.r_[np.full(self.size, 1e-11), 1e-9 * np.tile(units, self.size)]
        relative = np.r_[np.full(self.size, 1e-11), np.full(len(self._identity), 1e-9)]
        start, times = np.r_[logs, self._identity], np.array([0, duration])
        end = self._solve(start, values, times, relative, errors, None)[-1]
        return end[: self.size], end[self.size :].reshape(self.size, -1)

    def _jacobian(self, logs: Floats, time: float, constants: Floats) -> Floats:
        slopes = self._slope(np.concatenate([logs, self._identity]), time, constants)
        return slopes[self.size :].reshape(self.size, -1)[:, : self.size]

    def _solve(
        self,
        start: Floats,
        values: Floats,
        times: Floats,
        relative: Any,
        absolute: Any,
        jacobian: Any,
    ) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            path, notes = odeint(
                self._slope,
                start,
                times,
                (np.r_[values, self._parameters],),
                jacobian,
                full_output=True,
                rtol=relative,
                atol=absolute,
                mxstep=max(5000, 100_000 // len(times)),
            )
        succeeded = "successful" in notes["message"]
        self.evaluations += int(notes["nfe"][-1]) if succeeded else 100_000
        return path if succeeded else np.full(path.shape, np.nan)
