"""What happens at an instant: founders come, delays end, and pulses and interventions act."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm import Intervention, Pulse, SimulationError
from abm.inner import MAX_ROUNDS, SAME, acting_expressions
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import COMPARISONS, TIME, array_function, evaluate, free_in, names_in, walk
from analysis.equations.schedules import scheduled, timetable
from analysis.structured.moves import Move
from analysis.structured.state import State

_LOOKS = 200_003  # for the times at which a rate jumps


def landmarks(state: State, until: float) -> list[float]:
    """The times at which a rate or a condition jumps by the clock."""
    steady = state.outline.steady
    switches = [
        node
        for node in walk(acting_expressions(state.outline.model))
        if node.op in (*COMPARISONS, "floor")
        and set(names_in(node)) - steady.keys() == {TIME.value}
    ]
    found = []
    for switch in switches:
        grid = np.linspace(0, until, _LOOKS)
        [sides] = evaluate([switch], steady | {TIME.value: grid})
        rows = np.flatnonzero(np.diff(sides))
        low, high = grid[rows], grid[rows + 1]
        for _ in range(40):
            same = evaluate([switch], steady | {TIME.value: (low + high) / 2})[0] == sides[rows]
            low, high = (
                np.where(same, (low + high) / 2, low),
                np.where(same, high, (low + high) / 2),
            )
        found += high.tolist()
    return found


class Instants:
    def __init__(self, state: State, until: float) -> None:
        self._state, outline = state, state.outline
        model, stage = outline.model, state.stage
        timed = [item for item in scheduled(model) if item.at or item.every is not None]
        self._due = list(timetable(model, timed, until).items())[::-1]
        self._watching = [item for item in model.interventions if item.when is not None]
        self._conditions = array_function([outline.read(item.when or 0) for item in self._watching])
        self._held = np.array([not item.at_start for item in self._watching], dtype=bool)
        items: list[Pulse | Intervention] = [*model.pulses, *model.interventions]
        self._rounds = {x.name: [Move(stage, e) for e in outline.round_of(x.name)] for x in items}
        self._arrivals = {name: Move(stage, event) for name, event in outline.founders.items()}

    @property
    def next_time(self) -> float:
        return self._due[-1][0] if self._due else np.inf

    def found(self, start: Mapping[str, float]) -> None:
        state = self._state
        values = state.values(state.densities, 0.0) | {n: np.float64(x) for n, x in start.items()}
        for name, density in start.items():
            self._add(name, density, values)

    def have_turned(self, values: Mapping[Any, Any]) -> bool:
        return bool(self._watching) and bool((self._holding(values) & ~self._held).any())

    def note(self, values: Mapping[Any, Any]) -> None:
        self._held = self._holding(values) if self._watching else self._held

    def settle(self) -> None:
        state = self._state
        self._end_waits()
        due = self._due.pop()[1] if self.next_time <= state.time * SAME else []
        for pulse in (item for item in due if isinstance(item, Pulse)):
            self._play(self._rounds[pulse.name])
        acting = [item for item in due if isinstance(item, Intervention)]
        for _ in range(MAX_ROUNDS):
            if not (acting or self._watching):
                break
            values = state.values(state.densities, state.time)
            holding = self._holding(values | {TIME.value: np.float64(state.time * SAME + 1e-200)})
            acting += [
                x for x, turned in zip(self._watching, holding & ~self._held, strict=True) if turned
            ]
            self._held = holding
            if not acting:
                break
            for item in sorted(acting, key=state.outline.model.interventions.index):
                self._intervene(item, values)
            acting = []
        else:
            raise SimulationError(
                f"in the equations, interventions trigger each other at time {state.time:g}"
            )
        self._end_waits()
        # Delays read the state once the instant of joining is over.
        if state.stamps.states and state.stamps.finish(
            state.time, state.values(state.densities, state.time)
        ):
            state.become(state.densities)

    def _holding(self, values: Mapping[Any, Any]) -> Flags:
        return np.array(self._conditions(values), dtype=float).reshape(-1) != 0

    def _end_waits(self) -> None:
        """All that end at one instant read the state before the first."""
        state, values = self._state, None
        for _ in range(MAX_ROUNDS):
            if (
                wait := next((x for x in state.waits if x.due_now(state.time).any()), None)
            ) is None:
                return
            state.open([wait.move], state.time)
            changes, values = (
                state.no_changes(),
                values or state.values(state.densities, state.time),
            )
            ending: Floats = state.densities[wait.population] * wait.due_now(state.time)
            wait.note_ended(state.time)
            wait.move.add_to(changes, values, [ending])
            changes[wait.population] -= ending
            state.change(changes)
        raise SimulationError(
            f"in the equations, delays of zero go round and round at time {state.time:g}"
        )

    def _play(self, moves: list[Move]) -> None:
        state = self._state
        state.open(moves, state.time)
        changes = state.no_changes()
        state.add_flows(moves, state.densities, state.values(state.densities, state.time), changes)
        state.change(changes)

    def _add(self, name: str, density: float, values: Mapping[Any, Any]) -> None:
        if density > 0:
            self._state.open([self._arrivals[name]], self._state.time)
            changes = self._state.no_changes()
            self._arrivals[name].add_to(changes, values, [], scale=density)
            self._state.change(changes)

    def _intervene(self, item: Intervention, before: Mapping[Any, Any]) -> None:
        state = self._state
        self._play(self._rounds[item.name])
        for effect, name, text in item.effects:
            if free_in(tree := state.outline.read(text)):
                continue
            amount = float(evaluate([tree], before)[0])
            lowest, highest = (
                0 if name in state.cohorts else -1e300,
                1 if effect == "kill" else 1e300,
            )
            if not lowest <= amount <= highest:
                raise SimulationError(
                    f"in the equations, intervention {item.name!r} has the impossible amount "
                    f"{amount:g} for {name} at time {state.time:g}"
                )
            if name not in state.cohorts:
                state.parameters[name] = np.float64(amount)
                continue
            now = state.densities[name].sum()
            results = {"kill": now * (1 - amount), "remove": now - amount, "add": now + amount}
            wanted = max(results.get(effect, amount), 0)
            if wanted < now:
                state.cohorts[name].densities *= wanted / now
            self._add(name, wanted - now, before)
