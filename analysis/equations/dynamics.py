"""A model's equations with their exact derivatives, as functions of the state and some parameters.

Flows and maps look the same here: `change` is the rate of change of a flow, and the change over
one step of a map. Equilibria are where it is zero.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from abm.arrays import Flags, Floats, Integers
from abm.declaration.base import Declaration
from abm.declaration.lottery import Lottery
from abm.declaration.model import Model
from abm.errors import InputError
from abm.experiment import check_model
from abm.expressions.derivatives import differentiate
from abm.expressions.source import quick_function
from abm.expressions.tree import TIME, ZERO, Expr, names_in, substitute, symbol
from analysis.equations.flow import Flow
from analysis.equations.yearly import map_expressions

# An absent population is given this density, so that singular rates take their limits.
TRACE = 1e-100


class Dynamics:
    """A point is the densities followed by the values of the `free` parameters, or groups."""

    def __init__(self, model: Declaration, free: Sequence[str] = ()) -> None:
        check_model(model)
        self.model, self.free = model, tuple(free)
        self.size = len(model.populations)
        self.discrete = model.discrete
        if isinstance(model, Lottery):
            pairs = zip(map_expressions(model), model.populations, strict=True)
            rates = [following - symbol(name) for following, name in pairs]
            self.changes: Floats = np.eye(self.size)
            self._needs: Flags = np.diag(np.isin(model.populations, model.species))
            self._per_head: Flags = self._needs.diagonal()
        else:
            assert isinstance(model, Model)
            flow = Flow(model)
            rates, self.changes = flow.rates, flow.changes
            self._needs, self._per_head = flow.stops_forward, flow.exhaustible
        self._varied = {
            symbol(name): symbol(("free", key)) for key in free for name in model._members(key)
        }
        self.expressions = self.freed(rates)
        self.free_names = [name.value for name in self._varied]
        self.arguments = [*model.populations, *(("free", key) for key in free)]
        self.timed = TIME.value in names_in(*rates)
        self._rates = self.function(self.expressions)
        # Totals that no process changes. Solvers add a pull towards their starting values, which
        # makes isolated points of what would be whole lines of equilibria.
        self.conserved: Floats = null_space(self.changes).T if len(rates) else np.eye(self.size)
        self.start: Floats = np.array(list(model.initial.values()))

    def require_autonomous(self, purpose: str) -> None:
        model, obstacle = self.model, "rates that depend on time" * self.timed
        if isinstance(model, Lottery) and model.fluctuates:
            obstacle = "fluctuating years (see invasion_rates)"
        elif isinstance(model, Model) and any(item.rate is None for item in model.interventions):
            obstacle = "interventions"
        if obstacle:
            raise InputError(
                f"{purpose} needs equations that stay the same, but {model.name} has {obstacle}"
            )

    def freed(self, expressions: Sequence[Expr]) -> list[Expr]:
        """The model's expressions, with the free parameters taken from the point."""
        return substitute(expressions, self._varied)

    def function(self, expressions: Sequence[Expr]) -> Callable[..., Floats]:
        """The expressions as a function of a point and, optionally, the time."""
        compute = quick_function(expressions, [TIME.value, *self.arguments], self.model.parameters)

        def at(point: Floats, time: float = 0.0) -> Floats:
            values = point.tolist()
            values[: self.size] = [x or TRACE for x in values[: self.size]]
            return np.array(compute(time, *values))

        return at

    def model_at(self, values: Floats) -> Declaration:
        """The model with the free parameters at these values."""
        return self.model.with_parameters(dict(zip(self.free, values.tolist(), strict=True)))

    def rates(self, point: Floats, time: float = 0.0) -> Floats:
        rates = self._rates(point, time)
        return rates if point.all() else np.where(self.idle_at(point), 0.0, rates)

    def change(self, point: Floats, time: float = 0.0) -> Floats:
        return self.rates(point, time) @ self.changes

    def rate_slopes(self, point: Floats, time: float = 0.0) -> Floats:
        """The derivatives of the rates, by process and coordinate of the point."""
        rows, columns, _, compute = self.first_derivatives
        slopes = np.zeros((len(self.expressions), len(self.arguments)))
        slopes[rows, columns] = compute(point, time)
        if not point.all():
            slopes[self.idle_at(point)[:, None] & self._moving(point)] = 0.0
        return slopes

    def slopes(self, point: Floats, time: float = 0.0) -> Floats:
        """The derivatives of `change`, by population and coordinate of the point."""
        return self.changes.T @ self.rate_slopes(point, time)

    def pulled(self, point: Floats) -> tuple[Floats, Floats]:
        """`change` and `slopes`, with the pull on the conserved totals."""
        change, slopes = self.change(point), self.slopes(point)
        if len(self.conserved):
            pull = self.conserved.T @ self.conserved
            change = change - pull @ (point[: self.size] - self.start)
            slopes[:, : self.size] -= pull
        return change, slopes

    def jacobian(self, point: Floats) -> Floats:
        """The derivatives of `change` in the densities."""
        jacobian = self.slopes(point)[:, : self.size]
        for index in np.flatnonzero((point[: self.size] == 0) & self._per_head):
            # Where a rate is not smooth at zero, what counts is a newcomer's growth per head.
            jacobian[index] = 0.0
            jacobian[index, index] = self._rates(point) @ self.changes[:, index] / TRACE
        return jacobian

    def eigenvalues(self, point: Floats, among: Flags | None = None) -> np.ndarray:
        """Of the flow or the map, most unstable first, for all populations or some."""
        jacobian, absent = self.jacobian(point), point[: self.size] == 0
        among = np.ones(self.size, dtype=bool) if among is None else among
        # The absent cannot arise from the present, so the two blocks can be taken apart.
        blocks = [jacobian[np.ix_(part, part)] for part in (among & absent, among & ~absent)]
        values = np.concatenate([np.linalg.eigvals(np.nan_to_num(block)) for block in blocks])
        values = values[np.argsort(np.abs(values))][len(self.conserved) * among.all() :]
        values = values.astype(complex) + self.discrete
        return values[np.lexsort((-values.imag, -self.growth(values)))]

    def growth(self, eigenvalues: np.ndarray) -> Floats:
        """Positive for each eigenvalue along which a disturbance grows."""
        return np.abs(eigenvalues) - 1 if self.discrete else eigenvalues.real

    @cached_property
    def first_derivatives(self) -> tuple[Integers, Integers, list[Expr], Callable[..., Floats]]:
        """Rows, columns and expressions of the derivatives that are not zero, and their function."""
        rows, columns, slopes = self.derivatives_of(self.expressions)
        return np.array(rows, int), np.array(columns, int), slopes, self.function(slopes)

    def derivatives_of(
        self, expressions: Sequence[Expr]
    ) -> tuple[list[int], list[int], list[Expr]]:
        column = {name: index for index, name in enumerate(self.arguments)}
        found = [
            (row, column[name], slope)
            for row, expression in enumerate(expressions)
            for name in names_in(expression)
            if name in column and (slope := differentiate([expression], name)[0]) is not ZERO
        ]
        return [f[0] for f in found], [f[1] for f in found], [f[2] for f in found]

    def _moving(self, point: Floats) -> Flags:
        return (point != 0) | (np.arange(len(point)) >= self.size)

    def idle_at(self, point: Floats) -> Flags:
        return np.asarray(self._needs @ (point[: self.size] == 0))

    def equilibrium_near(
        self, point: Floats, present: Flags, iterations: int = 30
    ) -> Floats | None:
        """Newton's method among the `present` populations. The result may have negative densities."""
        point, rows = point.copy(), np.flatnonzero(present)
        point[: self.size][~present] = 0.0
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                try:
                    change, slopes = self.pulled(point)
                    step = np.linalg.solve(slopes[np.ix_(rows, rows)], change[rows])
                except np.linalg.LinAlgError:
                    return None
                point[rows] -= step
                if not np.isfinite(point).all():
                    return None
                if (np.abs(step) <= 1e-9 * np.abs(point[rows]) + 1e-14 * np.abs(point).max()).all():
                    return point
        return None
