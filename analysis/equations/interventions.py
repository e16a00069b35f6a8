"""Scheduled and triggered interventions, as jumps in the solution of the equations."""

import math

import numpy as np

from abm.arrays import Flags, Floats
from abm.declaration.environment import Intervention
from abm.declaration.model import Model, expression
from abm.engines.settling import MAX_ROUNDS
from abm.errors import SimulationError
from abm.experiment import tidy_times
from abm.expressions.evaluation import evaluate
from abm.expressions.source import quick_function
from abm.expressions.structure import time_thresholds
from abm.expressions.tree import TIME


class Interventions:
    """Keeps track of which are due, and of the parameters that they have changed."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.parameters = dict(model.parameters)
        self._all = [item for item in model.interventions if item.rate is None]
        conditions = [expression(model, item.when or 0) for item in self._all]
        self._thresholds = [time for tree in conditions for time in time_thresholds(tree) or []]
        arguments = [TIME.value, *model.populations, *self.parameters]
        self._conditions = quick_function(conditions, arguments, {})
        self._held = np.array([not item.at_start and item.when is not None for item in self._all])
        self._done = [0] * len(self._all)

    def turned(self, time: float, densities: Floats) -> bool:
        return bool(self._all) and bool((self._holding(time, densities) != self._held).any())

    def next_time(self, time: float) -> float:
        thresholds = evaluate(self._thresholds, self.parameters)
        thresholds = [math.nextafter(time, math.inf) if due == time else due for due in thresholds]
        scheduled = map(self._due, self._all, self._done)
        return min((due for due in [*thresholds, *scheduled] if due > time), default=math.inf)

    def settle(self, time: float, densities: Floats) -> Floats:
        """The densities after everything that is due."""
        for _ in range(MAX_ROUNDS):
            holding = self._holding(time, densities)
            due = [
                index
                for index, item in enumerate(self._all)
                if (holding[index] and not self._held[index])
                or self._due(item, self._done[index]) <= time
            ]
            self._held = holding
            if not due:
                return densities
            state = dict(zip(self._model.populations, densities.tolist(), strict=True))
            before = {**self.parameters, **state, TIME.value: time}
            for index in due:
                self._done[index] += 1
                self._apply(self._all[index], before, state)
            densities = np.array(list(state.values()))
        raise SimulationError(
            f"in the equations, interventions trigger each other at time {time:g}"
        )

    def _holding(self, time: float, densities: Floats) -> Flags:
        return np.array(self._conditions(time, *densities.tolist(), *self.parameters.values())) != 0

    def _due(self, item: Intervention, done: int) -> float:
        if item.every is None:
            return item.at[done] if done < len(item.at) else math.inf
        texts = (item.every, item.every if item.start is None else item.start)
        every, start = evaluate([expression(self._model, text) for text in texts], self.parameters)
        return float(tidy_times(np.array(start + done * every)))

    def _apply(self, item: Intervention, before: dict[str, float], state: dict[str, float]) -> None:
        for effect, name, text in item.effects:
            amount = float(evaluate([expression(self._model, text)], before)[0])
            lowest = 0 if name in state else -math.inf
            if not (
                math.isfinite(amount) and lowest <= amount <= (1 if effect == "kill" else math.inf)
            ):
                raise SimulationError(
                    f"in the equations, intervention {item.name!r} has the impossible amount "
                    f"{amount:g} for {name} at time {before[TIME.value]:g}"
                )
            if name not in state:
                self.parameters = {**self.parameters, name: amount}
                continue
            now = state[name]
            after = {"kill": now * (1 - amount), "remove": now - amount, "add": now + amount}
            state[name] = max(after.get(effect, amount), 0.0)
