"""A model's equations with their exact derivatives, as functions of the state and some parameters.

Flows and maps look the same here: `change` is the rate of change of a flow, and the change over
one step of a map. Equilibria are where it is zero.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from abm import Declaration, InputError
from abm.inner import check_model, members, of_processes, yearly_map
from abm.inner.basics import Flags, Floats, Integers
from abm.inner.formulas import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    apply,
    differentiate,
    evaluate,
    fold,
    names_in,
    number,
    quick_function,
    substitute,
    symbol,
    walk,
)
from analysis.equations.conservation import conserved_totals
from analysis.equations.depths import has_ratio
from analysis.equations.flow import Flow, declared_start
from analysis.equations.schedules import period_of, rhythms_of

# An absent population is given this density, so that singular rates take their limits.
TRACE = 1e-100
NEGLIGIBLE = 1e-45  # no more than such a trace can cause
UNBOUNDED = 1e20  # a growth per head beyond this stands for an infinite one


class Dynamics:
    """A point is the densities followed by the values of the `free` parameters, or groups.

    `rates`, `change` and `excess` also take many points, with the coordinates along the last axis.
    Without `collectors`, populations that only collect are left out, and `kept` marks the others.
    The equations are then meant only for states with the start's conserved totals.
    """

    def __init__(
        self, model: Declaration, free: Sequence[str] = (), collectors: bool = True
    ) -> None:
        check_model(model)
        self.model, self.free, self.discrete = model, tuple(free), model.discrete
        self._varied = {
            symbol(name): symbol(("free", key)) for key in free for name in members(model, key)
        }
        self.free_names = [name.value for name in self._varied]
        everyone = np.array(model.populations, dtype=object)
        self.kept: Flags = np.ones(len(everyone), dtype=bool)
        starts = [number(density) for density in model.initial.values()]
        if year := yearly_map(model):
            pairs = zip(year.expressions(), model.populations, strict=True)
            rates = [following - symbol(name) for following, name in pairs]
            self.all_changes: Floats = np.eye(len(everyone))
            self.multiplicative: Flags = ~np.isin(model.populations, model.continuous)
            forward = backward = np.diag(self.multiplicative)
            self.reversible: Flags = self.kept
        else:
            model = of_processes(model)
            starts = declared_start(model)
            flow = Flow(model, self.free_names, None if collectors else starts)
            if not collectors and not flow.collecting.all():
                self.kept = ~flow.collecting
            rates, self.all_changes, self.reversible = flow.rates, flow.changes, flow.reversible
            self.multiplicative = flow.multiplicative[self.kept]
            forward, backward = flow.stops_forward, flow.stops_backward
        self.names: tuple[str, ...] = tuple(everyone[self.kept])
        self.size, self.changes = len(self.names), self.all_changes[:, self.kept]
        self._stops = forward[:, self.kept].T * 1.0, backward[:, self.kept].T * 1.0
        self.expressions = self.freed(rates)
        self.arguments = [*self.names, *(("free", key) for key in free)]
        self.timed = TIME.value in names_in(*rates)
        self.unchecked_rates = self.function(self.expressions)
        starts = self.freed(starts)
        moved = [slope for key in free for slope in differentiate(starts, ("free", key))]
        self._starts = quick_function(
            [*starts, *moved], self.arguments[self.size :], model.parameters
        )

    def require_autonomous(self, purpose: str) -> None:
        model, obstacle = self.model, "rates that depend on time" * self.timed
        if (year := yearly_map(model)) and year.varying:
            obstacle = "fluctuating years (see invasion_rates)"
        elif any(item.rate is None for item in model.interventions):
            obstacle = "interventions"
        elif model.pulses:
            obstacle = "pulses"
        if not obstacle:
            return
        message = f"{purpose} needs equations that stay the same, but {model.name} has {obstacle}"
        if not self.discrete:
            message += ". `stability` also takes them if all repeat with one common period."
            rhythms = sorted({f"{x:.10g}" for x in rhythms_of(model)}, key=float)
            if len(rhythms) > 1 and period_of(model) is None:
                message += f" None was found for the intervals {', '.join(rhythms[:6])}."
        raise InputError(message)

    def freed(self, expressions: Sequence[Expr]) -> list[Expr]:
        """The model's expressions, with the free parameters taken from the point."""
        return substitute(expressions, self._varied)

    def function(self, expressions: Sequence[Expr]) -> Callable[..., Floats]:
        """The expressions as a function of a point and, optionally, the time."""
        parameters = self.model.parameters
        compute = quick_function(expressions, [TIME.value, *self.arguments], parameters)

        def at(point: Floats, time: float = 0.0) -> Floats:
            if point.ndim == 1:
                values = point.tolist()
                values[: self.size] = [x or TRACE for x in values[: self.size]]
                return np.array(compute(time, *values))
            if len(point) < 8:
                return np.array([at(one, time) for one in point])
            columns = point.T.copy()
            columns[: self.size][columns[: self.size] == 0] = TRACE
            known = {**parameters, TIME.value: time} | dict(
                zip(self.arguments, columns, strict=True)
            )
            results = np.empty((len(point), len(expressions)))
            for column, result in enumerate(evaluate(expressions, known)):
                results[:, column] = result
            return results

        return at

    def model_at(self, values: Floats) -> Declaration:
        """The model with the free parameters at these values."""
        return self.model.with_parameters(dict(zip(self.free, values.tolist(), strict=True)))

    def parameters_at(self, values: Floats) -> dict[str, float]:
        given = dict(zip(self.free, values.tolist(), strict=True))
        varied = {name.value: given[free.value[1]] for name, free in self._varied.items()}
        return {**self.model.parameters, **varied}

    def starts(self, values: Floats) -> Floats:
        """All the model's starting densities, and below them their slopes in each free value."""
        return np.reshape(self._starts(*values.tolist()), (-1, len(self.kept)))

    def start(self, values: Floats) -> Floats:
        return self.starts(values)[0, self.kept]

    @cached_property
    def conserved(self) -> Floats:
        """The weights of each total that stays at its starting value."""
        if self.discrete:
            return np.zeros((0, self.size))
        initial = np.array(list(self.model.initial.values()))[self.kept]
        typical = np.where(initial > 0, initial, initial.max() or 1.0).tolist()
        typical += [self.model.parameters[members(self.model, key)[0]] or 1.0 for key in self.free]
        varied = dict(zip(self.arguments, typical, strict=True)) | {TIME.value: 1.0}
        return conserved_totals(self.expressions, self.changes, varied, self.model.parameters)

    @cached_property
    def has_bends(self) -> bool:
        """Whether a rate bends or jumps somewhere."""
        sharp = {"min", "max", "abs", "floor", *COMPARISONS}
        return not self.discrete and any(node.op in sharp for node in walk(self.expressions))

    @cached_property
    def has_ratio(self) -> bool:
        zeros = [name for name, value in self.model.parameters.items() if value == 0]
        return has_ratio(self.expressions, set(map(symbol, self.names)), zeros)

    def excess(self, point: Floats) -> tuple[Floats, Floats]:
        """Each conserved total less its starting value, and the slopes of that in the log densities
        and the free values. All are shares of the total. Many points have the same free values."""
        densities = point[..., : self.size]
        starts = self.starts(np.atleast_2d(point)[0, self.size :])[:, self.kept] @ self.conserved.T
        parts = self.conserved * densities[..., None, :]
        scales = np.abs(parts).sum(axis=-1) + np.abs(starts[0]) + 1e-300
        moved = np.broadcast_to(-starts[1:].T, (*scales.shape, len(self.free)))
        slopes = np.concatenate([parts, moved], axis=-1)
        return (parts.sum(axis=-1) - starts[0]) / scales, slopes / scales[..., None]

    def rates(self, point: Floats, time: float = 0.0) -> Floats:
        rates = self.unchecked_rates(point, time)
        stopped = np.abs(rates) < NEGLIGIBLE
        if np.count_nonzero(point) < point.size:
            stopped |= self.idle(point[..., : self.size] == 0, rates)
        return np.where(stopped, 0.0, rates)

    @cached_property
    def rates_without_underflow(self) -> Callable[..., Floats]:
        """Like `unchecked_rates`, but no exponential reaches zero or infinity."""

        def limited(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "exp":
                args = [apply("max", apply("min", args[0], 150), -150)]
            return apply(node.op, *args) if args else node

        return self.function(fold(self.expressions, limited))

    def change(self, point: Floats, time: float = 0.0) -> Floats:
        return self.rates(point, time) @ self.changes

    def rate_slopes(self, point: Floats, time: float = 0.0) -> Floats:
        """The derivatives of the rates, by process and coordinate of one point."""
        rows, columns, _, compute = self.first_derivatives
        slopes = np.zeros((len(self.expressions), len(self.arguments)))
        slopes[rows, columns] = compute(point, time)
        if np.count_nonzero(point) < point.size:
            slopes[self._blocked_by_others(point, self.unchecked_rates(point, time))] = 0.0
            slopes[np.abs(slopes) < NEGLIGIBLE] = 0.0
        return slopes

    def slopes(self, point: Floats, time: float = 0.0) -> Floats:
        """The derivatives of `change`, by population and coordinate of one point."""
        return self.changes.T @ self.rate_slopes(point, time)

    def jacobian(self, point: Floats) -> Floats:
        """The derivatives of `change` in the densities, at one point."""
        jacobian = self.changes.T @ np.nan_to_num(self.rate_slopes(point)[:, : self.size]).clip(
            -1 / TRACE, 1 / TRACE
        )
        absent = point[: self.size] == 0
        if absent.any():
            # Where a rate is not smooth at zero, what counts is a newcomer's growth per head.
            (per_head, _), (rarer, gross) = (self._per_head(point, x) for x in (TRACE, 1e-140))
            diverges = np.abs(rarer) > np.abs(per_head) + 1e-3 * gross + NEGLIGIBLE
            for index in np.flatnonzero(absent & (diverges | (np.abs(per_head) > UNBOUNDED))):
                jacobian[index] = 0.0
                jacobian[index, index] = np.sign(rarer[index]) / TRACE
        return jacobian

    def _per_head(self, point: Floats, trace: float) -> tuple[Floats, Floats]:
        """The net and gross change per head of absent populations, at a trace of each."""
        seeded = point.copy()
        seeded[: self.size][point[: self.size] == 0] = trace
        rates = self.unchecked_rates(seeded)
        acting = np.where(self._blocked_by_others(point, rates), 0.0, rates[:, None])
        flows = acting[:, : self.size] * self.changes / trace
        return flows.sum(axis=0), np.abs(flows).sum(axis=0)

    @cached_property
    def first_derivatives(self) -> tuple[Integers, Integers, list[Expr], Callable[..., Floats]]:
        """Rows, columns and expressions of the derivatives that are not zero, and their function."""
        rows, columns, slopes = self.derivatives_of(self.expressions)
        slopes = self._on_one_side(slopes) if self.has_bends else slopes
        return np.array(rows, int), np.array(columns, int), slopes, self.function(slopes)

    def _on_one_side(self, slopes: list[Expr]) -> list[Expr]:
        """Decide every comparison at one point just beside the given one. At a tie, max(0, g) and
        max(0, -g) would otherwise both take their flat side, which is no side of the equations."""
        nudges = 1 + 1e-11 * np.random.default_rng(0).uniform(-1, 1, self.size)
        beside = {
            symbol(n): symbol(n) * x for n, x in zip(self.names, nudges.tolist(), strict=True)
        }
        tests = [node for node in walk(slopes) if node.op in ("lt", "le")]
        return substitute(slopes, dict(zip(tests, substitute(tests, beside), strict=True)))

    def derivatives_of(
        self, expressions: Sequence[Expr]
    ) -> tuple[list[int], list[int], list[Expr]]:
        column = {name: index for index, name in enumerate(self.arguments)}
        found = [
            (row, column[name], slope)
            for row, rate in enumerate(expressions)
            for name in names_in(rate)
            if name in column and (slope := differentiate([rate], name)[0]) is not ZERO
        ]
        return [f[0] for f in found], [f[1] for f in found], [f[2] for f in found]

    def idle(self, absent: Flags, rates: Floats) -> Flags:
        """The processes that cannot run at these rates while some populations are absent."""
        forward, backward = (absent @ stops > 0 for stops in self._stops)
        return np.where(rates < 0, backward, forward)

    def _blocked_by_others(self, point: Floats, rates: Floats) -> Flags:
        """By process and coordinate: whether the process stays stopped when that one moves."""
        stops = np.where(rates < 0, self._stops[1], self._stops[0])
        blocks = (point[: self.size, None] == 0) & (stops > 0)
        own = np.r_[blocks, np.zeros((len(self.free), len(rates)), dtype=bool)]
        return np.transpose(blocks.sum(axis=0) > own)
