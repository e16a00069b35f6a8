"""A model's equations as the solver sees them: smooth functions of a point and of fixed settings.

A point has a coordinate for each population: its logarithm if it only multiplies, so that troughs
are followed to any depth, and otherwise its density. The settings are the switches' modes, and then
the parameters that can change. The first switches say which populations are present.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from abm import Model, SimulationError
from abm.inner import expression
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import (
    ROUNDING,
    TIME,
    ZERO,
    Expr,
    apply,
    bounds_within,
    combine,
    differentiate,
    names_in,
    quick_function,
    substitute,
    symbol,
    uncertainties,
    where,
)
from analysis.equations.brims import Brims
from analysis.equations.depths import Scaled, at_any_depth, has_ratio
from analysis.equations.flow import Flow
from analysis.equations.pulses import Pulses
from analysis.equations.switches import Switches

Function = Callable[..., tuple[float, ...]]

LARGEST = 1e100
# Rates see no less than this of a population that is present, so that quotients keep their limits.
_TRACE = 1e-300
_LOWEST = 1e-150  # below this, a product of two densities underflows
_LOWEST_LOG = math.log(_LOWEST)
# After a long trough a trial step may overshoot wildly. Finite rates let the solver reject it.
_HIGHEST_LOG = math.log(2 * LARGEST)
_ACCURACY = symbol(("accuracy",))


class Field:
    """Functions of a point take the time, the coordinates and the settings. Functions of a box take
    two times, the lowest and the highest coordinates, and the settings."""

    def __init__(
        self, model: Model, free: Sequence[str] = (), start: Sequence[Expr] | None = None
    ) -> None:
        assigned = {name for intervention in model.interventions for name in intervention.set}
        self.model, self.size = model, len(model.populations)
        self.adjustable = [name for name in model.parameters if name in assigned or name in free]
        self._constants = {n: x for n, x in model.parameters.items() if n not in self.adjustable}
        self.flow = flow = Flow(model, self.adjustable, start)
        self.logged = flow.multiplicative

        found = Switches()
        self._coordinates = [symbol(("coordinate", row)) for row in range(self.size)]
        self._present = [found.mode("presence", coordinate) for coordinate in self._coordinates]
        self._densities = [self._density(row) for row in range(self.size)]
        meanings = dict(zip(map(symbol, model.populations), self._densities, strict=True))
        rates = found.take_from(substitute(flow.rates, meanings), {TIME, *self._densities})
        self._rates = [self._gated(rate, row) for row, rate in enumerate(rates)]
        # In a condition the time is only compared with constants, which the schedule sees to.
        conditions = [expression(model, item.when or 0) for item in model.interventions]
        conditions = found.take_from(substitute(conditions, meanings), set(self._densities))

        self.switches = list(found.modes)
        self._modes = list(found.modes.values())
        self._gaps = [switch.gap for switch in self.switches]
        self.jumps: Flags = np.array([switch in found.jumping for switch in self.switches])
        used = [set(names_in(gap)) for gap in self._gaps]
        self.reads: Flags = np.array([[x.value in u for x in self._coordinates] for u in used])
        self.on_state: Flags = np.asarray(self.reads.any(axis=1))

        self._settings = [*(mode.value for mode in self._modes), *self.adjustable]
        self._slopes = self._per_coordinate(self._rates, flow.changes, self._densities)
        self._zeros = [name for name, x in self._constants.items() if x == 0]
        self._ratios: dict[bytes, bool] = {}
        self.slopes = self._at_any_depth(self._of_point)
        self.rates = self._of_point(self._rates)
        self.gaps = self._of_point(self._gaps)
        self.conditions = self._of_point(conditions)

        self._ranges = {
            x: (symbol(("low", x.value)), symbol(("high", x.value)))
            for x in [TIME, *self._coordinates]
        }
        self._pulses = Pulses(self._rates, self._ranges, self._constants, self._densities)
        self.has_pulses = self._pulses.too_wide is not ZERO
        self.too_wide = self._of_box([self._pulses.too_wide])
        limits = bounds_within(self._gaps[self.size :], self._ranges)
        self.gap_limits = self._of_box([pair[side] for side in (0, 1) for pair in limits])

    @cached_property
    def brims(self) -> Brims:
        return Brims(self.model, self.flow)

    @cached_property
    def hidden_slopes(self) -> Function:
        """Of a box: how much of each coordinate's slope could hide in it."""
        highest = [high for _, high in bounds_within(self._densities, self._ranges)]
        changes = np.abs(self.flow.changes)
        return self._of_box(self._per_coordinate(self._pulses.hidden, changes, highest))

    @cached_property
    def hidden_gaps(self) -> Function:
        """Of a box: how much of each gap could hide in it."""
        return self._of_box(Pulses(self._gaps, self._ranges, self._constants).hidden)

    @cached_property
    def slope_errors(self) -> Function:
        """Of a point, and then its relative accuracy: how far each slope may be off."""
        return self._at_any_depth(self._errors_of)

    @cached_property
    def gap_errors(self) -> Function:
        """The same for each gap."""
        return self._errors_of(self._gaps)

    @cached_property
    def gradients(self) -> Callable[[int], Function]:
        """For a switch, a function of a point: its gap's slopes in the time and the coordinates."""
        known: dict[int, Function] = {}

        def gradient(switch: int) -> Function:
            if switch not in known:
                gap = self._gaps[switch]
                known[switch] = self._of_point(
                    [differentiate([gap], x.value)[0] for x in self._ranges]
                )
            return known[switch]

        return gradient

    @cached_property
    def affects(self) -> Flags:
        """By switch and process: whether the rate depends on the switch, directly or not."""
        rows = {mode.value: row for row, mode in enumerate(self._modes)}
        affects = np.zeros((len(rows), len(self._rates)), dtype=bool)
        for column, rate in enumerate(self._rates):
            affects[[rows[name] for name in names_in(rate) if name in rows], column] = True
        for row in reversed(range(len(rows))):
            for name in rows.keys() & names_in(self._gaps[row]):
                affects[rows[name]] |= affects[row]
        return affects

    def has_ratio(self, among: Flags) -> bool:
        """Whether some rate depends on the ratios of these populations, however rare they are."""
        if among.tobytes() not in self._ratios:
            vanishing = {self._densities[row] for row in np.flatnonzero(among)}
            self._ratios[among.tobytes()] = has_ratio(self._rates, vanishing, self._zeros)
        return self._ratios[among.tobytes()]

    def point_of(self, densities: Floats) -> Floats:
        positive = np.where(densities > 0, densities, 1.0)
        return np.where(self.logged, np.log(positive), densities)

    def densities_of(self, points: Floats, present: Flags) -> Floats:
        """The last axis is the population."""
        densities = np.where(self.logged, np.exp(np.minimum(points, _HIGHEST_LOG)), points)
        return np.where(present, np.maximum(densities, 0.0), 0.0)

    def settings_for(self, modes: Sequence[float], parameters: Mapping[str, float]) -> list[float]:
        return [*modes, *(parameters[name] for name in self.adjustable)]

    def fault(
        self, time: float, densities: Floats, problem: str, advice: str = ""
    ) -> SimulationError:
        pairs = list(zip(self.model.populations, densities, strict=True))[:30]
        state = ", ".join(f"{name}={density:.6g}" for name, density in pairs)
        return SimulationError(
            f"in the equations, {problem} at time {time:.6g}, with {state}. {advice}".rstrip()
        )

    def _density(self, row: int) -> Expr:
        coordinate = self._coordinates[row]
        if self.logged[row]:
            limited = apply("min", apply("max", coordinate, _LOWEST_LOG), _HIGHEST_LOG)
            return where(self._present[row], apply("exp", limited), 0)
        return where(self._present[row], apply("max", coordinate, _TRACE), 0)

    def _at_any_depth(self, make: Callable[[Sequence[Expr]], Function]) -> Function:
        """A function made from the slopes. In the depths, a slower form of them keeps all ratios."""
        usual, deep = make(self._slopes), cache(lambda: make(self._deep_slopes))
        ratios = self.has_ratio(np.ones(self.size, dtype=bool))
        logs = (1 + np.flatnonzero(self.logged)).tolist()
        others = (1 + np.flatnonzero(~self.logged & ratios)).tolist()
        if not ratios and not (logs and len(logs) < self.size):
            return usual

        def function(*values: float) -> tuple[float, ...]:
            for place in logs:
                if values[place] < _LOWEST_LOG:
                    return deep()(*values)
            for place in others:
                if 0 < values[place] < _LOWEST:
                    return deep()(*values)
            return usual(*values)

        return function

    @cached_property
    def _deep_slopes(self) -> list[Expr]:
        scaled, ratios = {}, self.has_ratio(np.ones(self.size, dtype=bool))
        for row, coordinate in enumerate(self._coordinates):
            log = apply("min", coordinate, _HIGHEST_LOG)
            if not self.logged[row]:
                log = apply("log", apply("max", coordinate, _TRACE))
            if self.logged[row] or ratios:
                scaled[self._densities[row]] = Scaled(self._present[row], {log: 1})
        return at_any_depth(self._slopes, scaled, self._zeros)

    def _gated(self, rate: Expr, process: int) -> Expr:
        """The rate, stopped in each direction that takes from an absent population."""
        forward, backward = self.flow.stops_forward[process], self.flow.stops_backward[process]
        for row in np.flatnonzero(forward | backward):
            left = ZERO
            if not forward[row]:
                left = where(apply("lt", 0, rate), rate, 0)
            elif self.flow.reversible[process] and not backward[row]:
                left = where(apply("lt", rate, 0), rate, 0)
            rate = where(self._present[row], rate, left)
        return rate

    def _per_coordinate(
        self, rates: Sequence[Expr], changes: Floats, densities: Sequence[Expr]
    ) -> list[Expr]:
        slopes = []
        for row, steps in enumerate(changes.T.tolist()):
            terms = [rate * step for rate, step in zip(rates, steps, strict=True) if step]
            total = combine("add", [term for term in terms if term is not ZERO])
            per_head = where(self._present[row], total / densities[row], 0)
            slopes.append(per_head if self.logged[row] else total)
        return slopes

    def _errors_of(self, roots: Sequence[Expr]) -> Function:
        errors = {TIME: TIME * (2 * ROUNDING)}
        for coordinate, logged in zip(self._coordinates, self.logged, strict=True):
            size = apply("abs", coordinate)
            errors[coordinate] = _ACCURACY + size * ROUNDING if logged else _ACCURACY * size
        return self._of_point(uncertainties(roots, errors), _ACCURACY.value)

    def _of_point(self, roots: Sequence[Expr], *more: object) -> Function:
        arguments = [TIME.value, *(x.value for x in self._coordinates), *self._settings, *more]
        return quick_function(roots, arguments, self._constants)

    def _of_box(self, roots: Sequence[Expr]) -> Function:
        times, *others = self._ranges.values()
        ends = [*times, *(low for low, _ in others), *(high for _, high in others)]
        return quick_function(roots, [*(x.value for x in ends), *self._settings], self._constants)
