"""Pulses, and scheduled and triggered interventions, as jumps in the solution of the equations."""

import math

import numpy as np

from abm import Intervention, Model, Pulse, SimulationError
from abm.inner import MAX_ROUNDS, SAME, due_times, expression
from abm.inner.formulas import TIME, evaluate, time_thresholds
from analysis.equations.breeding import MeanPulse
from analysis.equations.schedules import first_and_every
from analysis.equations.state import State


class Interventions:
    """Keeps track of which are due. Random ones are left to the flow, as their average effect."""

    def __init__(self, model: Model) -> None:
        self._model, self._all = model, model.interventions
        conditions = [expression(model, item.when) for item in self._all if item.when is not None]
        self.any_conditions = bool(conditions)
        self._thresholds = [time for tree in conditions for time in time_thresholds(tree) or []]
        self._held = np.array([not item.at_start and item.when is not None for item in self._all])
        self._done = [0] * len(self._all)
        items: list[Intervention | Pulse] = [*self._all, *model.pulses]
        self._rhythms = {x.name: first_and_every(model, x) for x in items if x.every is not None}
        self._next = [self._due(item, 0) for item in self._all]
        self._pulses = [MeanPulse(model, pulse) for pulse in model.pulses]
        self._pulsed = [0] * len(model.pulses)
        self._next_pulses = [self._due(pulse, 0) for pulse in model.pulses]

    def next_time(self, state: State) -> float:
        time, thresholds = state.time, evaluate(self._thresholds, state.parameters)
        # The next float after zero is too short a step for the solver.
        just_after = max(math.nextafter(time, math.inf), 1e-200)
        thresholds = [just_after if due == time else due for due in thresholds]
        coming = [*thresholds, *self._next, *self._next_pulses]
        return min((due for due in coming if due > time), default=math.inf)

    def settle(self, state: State) -> None:
        """Carry out everything that is due."""
        if min(self._next_pulses, default=math.inf) <= state.time * SAME:
            self._pulse(state)
        for _ in range(MAX_ROUNDS):
            holding = state.conditions
            due = [
                index
                for index, scheduled in enumerate(self._next)
                if (holding[index] and not self._held[index]) or scheduled <= state.time * SAME
            ]
            self._held = holding
            if not due:
                return
            densities = dict(zip(self._model.populations, state.densities.tolist(), strict=True))
            before = {**state.parameters, **densities, TIME.value: state.time}
            after = {**state.parameters, **densities}
            for index in due:
                self._done[index] += 1
                self._next[index] = self._due(self._all[index], self._done[index])
                self._apply(self._all[index], before, after)
            assigned = [any(name in self._all[index].set for index in due) for name in densities]
            state.jump(np.array([after.pop(name) for name in densities]), after, np.array(assigned))
        raise SimulationError(
            f"in the equations, interventions trigger each other at time {state.time:g}"
        )

    def _pulse(self, state: State) -> None:
        densities = state.densities.tolist()
        for index, mean in enumerate(self._pulses):
            if self._next_pulses[index] <= state.time * SAME:
                densities = mean.apply(state.time, densities, state.parameters)
                self._pulsed[index] += 1
                self._next_pulses[index] = self._due(mean.pulse, self._pulsed[index])
        after = np.array(densities)
        state.jump(after, state.parameters, after != state.densities)

    def _due(self, item: Intervention | Pulse, done: int) -> float:
        if item.every is None:
            return item.at[done] if done < len(item.at) else math.inf
        first, every = self._rhythms[item.name]
        return float(due_times(np.array(first + done * every)))

    def _apply(self, item: Intervention, before: dict[str, float], after: dict[str, float]) -> None:
        for effect, name, text in item.effects:
            amount = float(evaluate([expression(self._model, text)], before)[0])
            lowest = 0 if name in self._model.populations else -math.inf
            if not (
                math.isfinite(amount) and lowest <= amount <= (1 if effect == "kill" else math.inf)
            ):
                raise SimulationError(
                    f"in the equations, intervention {item.name!r} has the impossible amount "
                    f"{amount:g} for {name} at time {before[TIME.value]:g}"
                )
            now = after[name]
            results = {"kill": now * (1 - amount), "remove": now - amount, "add": now + amount}
            after[name] = max(results.get(effect, amount), lowest)
