"""Pulses and interventions in the equations of patches."""

from typing import Any

import numpy as np

from abm import Intervention, Model, Pulse, SimulationError
from abm.inner import MAX_ROUNDS, acting_in, expression, landscape, limits
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import TIME, array_function, evaluate
from analysis.patches.steps import after_interventions, gate, steps_of
from analysis.patches.system import System


class Jumps:
    """`values` are the parameters and gates, which interventions may change."""

    def __init__(self, model: Model) -> None:
        self._model, own = model, landscape(model)
        self.values: dict[Any, Any] = {n: np.float64(x) for n, x in model.parameters.items()}
        self._acting = {item.name: acting_in(model, item.patches) for item in model.interventions}
        self.values |= own.parameters | {gate(n).value: 1.0 * x for n, x in self._acting.items()}
        self.systems = {
            x.name: [System(model, step) for step in steps_of(model, x)] for x in model.pulses
        }
        self._limits = {pulse.name: list(limits(model, pulse)) for pulse in model.pulses}
        self._after = after_interventions(model)
        self.watching = [item for item in model.interventions if item.when is not None]
        self.conditions = [expression(model, item.when or 0) for item in self.watching]
        self._conditions = array_function(self.conditions)
        self.held: Flags = np.outer([not x.at_start for x in self.watching], own.areas) > 0

    def known(self, state: Floats, time: float) -> dict[Any, Any]:
        densities = dict(zip(self._model.populations, np.maximum(state, 0), strict=True))
        return self.values | densities | {TIME.value: np.float64(time)}

    def holding(self, state: Floats, time: float) -> Flags:
        """By intervention with a `when`, and by patch."""
        pairs = zip(self.watching, self._conditions(self.known(state, time)), strict=True)
        return np.reshape(
            [(x != 0) & self._acting[item.name] for item, x in pairs], self.held.shape
        ).astype(bool)

    def settle(self, state: Floats, time: float, due: list[Intervention | Pulse]) -> Floats:
        for pulse in (item for item in due if isinstance(item, Pulse)):
            self._check(pulse, self.known(state, time))
            for system in self.systems[pulse.name]:
                state = np.maximum(system(state, self.known(state, time), check=True), 0)
        acting = {x.name: self._acting[x.name] for x in due if isinstance(x, Intervention)}
        for _ in range(MAX_ROUNDS):
            holding = self.holding(state, time)
            turned = zip(self.watching, holding & ~self.held, strict=True)
            acting, self.held = (
                acting | {x.name: where for x, where in turned if where.any()},
                holding,
            )
            if not acting:
                return state
            state, acting = self._intervene(state, time, acting), {}
        raise SimulationError(
            f"in the equations, interventions trigger each other at time {time:g}"
        )

    def _check(self, pulse: Pulse, known: dict[Any, Any]) -> None:
        for limit in self._limits[pulse.name]:
            broken = (evaluate([limit.holds], known)[0] == 0) & (known[limit.source] > 0)
            for patch in np.flatnonzero(broken)[:1]:
                there = {name: x[patch] if np.ndim(x) else x for name, x in known.items()}
                raise SimulationError(
                    f"in the equations, at time {known[TIME.value]:g} in pulse {pulse.name!r} in patch "
                    f"{self._model.patch_names[patch]}, {limit.complaint(there)}"
                )

    def _intervene(self, state: Floats, time: float, acting: dict[str, Flags]) -> Floats:
        model, known = self._model, self.known(state, time)
        known |= {gate(name).value: acting.get(name, False) * 1.0 for name in self._acting}
        after = dict(zip(self._after, evaluate(self._after.values(), known), strict=True))
        state = np.array(
            [np.broadcast_to(after.pop(name), state.shape[1]) for name in model.populations]
        )
        self.values |= after
        for item in (item for item in model.interventions if item.name in acting):
            state = state + self.carried(item, state, known, acting[item.name])
        if not ((state > -1e-9 * state.max()) | (state == 0)).all():
            raise SimulationError(
                f"in the equations, at time {time:g} intervention {next(iter(acting))!r} has an "
                "impossible amount"
            )
        return np.maximum(state, 0)

    def carried(
        self, item: Intervention, state: Floats, known: dict[Any, Any], acting: Flags
    ) -> Floats:
        """The change that its `move` makes."""
        own, change = landscape(self._model), np.zeros(state.shape)
        partner = item.origin if item.to is None else item.to
        if partner not in own.geography.names:
            return change
        other = own.geography.names.index(partner)
        for name, text in item.move.items():
            row = self._model.index(name)
            amounts = (
                np.where(acting, evaluate([expression(self._model, text)], known)[0], 0) * own.areas
            )
            if not (amounts >= -1e-9).all():
                raise SimulationError(
                    f"in the equations, {item.name!r} would move a negative amount"
                )
            amounts[other], there = 0.0, np.maximum(state[row], 0) * own.areas
            if item.to is None:  # those that come first are served first
                amounts = -np.diff(np.minimum(np.cumsum(amounts), there[other]), prepend=0)
            else:
                amounts = np.minimum(amounts, there)
            amounts[other] = -amounts.sum()
            change[row] = -amounts / own.areas
        return change
