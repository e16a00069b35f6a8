"""The Mesa model of a declaration with patches. It runs the engine's code, and the agents follow."""

from __future__ import annotations

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from abm.agents.actions import Cast, as_the_event_reads, performer
from abm.agents.individual import Individual
from abm.agents.pulses import Step, share_out
from abm.agents.settled import Settled
from abm.agents.well_mixed import MOST_FROM_A_PULSE, BrokenEvent
from abm.basics.arrays import Floats
from abm.declaration.base import behaviour, setup_of
from abm.declaration.own_code import words_in
from abm.declaration.parts import Process
from abm.engines.patches import parts
from abm.engines.patches.code import functions
from abm.engines.patches.events import run_events
from abm.engines.patches.instants import advance, begin, record, settle_patch
from abm.engines.patches.keeping import change, enqueue
from abm.engines.patches.moves import run_errands
from abm.engines.patches.outcome import columns_of, error_of
from abm.engines.patches.parts import Luck, Memory, Program, Tables
from abm.engines.patches.plan import PatchPlan
from abm.engines.patches.tables import memory_for, tables_of
from abm.engines.shared.settling import Change
from abm.engines.shared.streams import Stream, Uniforms, generator
from abm.errors import InputError, SimulationError
from abm.expressions.evaluation import evaluate
from abm.expressions.source import PYTHON, defined, python_function
from abm.expressions.tree import TIME

# What `_wire` makes from the rest, and a copy must make anew.
_WIRING = ("_plan", "_tables", "_memory", "_program", "_luck", "_performers", "_rule_formulas")
_STREAMS = (Stream.EVENTS, Stream.ENVIRONMENT, Stream.CASUALTIES)
_MOVING = {"cell", "move_to", "move_relative", "move"}


class InPatches(Settled):
    """A community in which individuals meet only those of their own patch."""

    def __init__(
        self, plan: PatchPlan, tables: Tables, replicate: int, keep_histories: bool
    ) -> None:
        super().__init__(plan.whole, replicate, keep_histories)
        self._arrays = memory_for(plan, tables)
        self._streams = [Uniforms(generator(self.seed, stream, replicate)) for stream in _STREAMS]
        self._may_move = self._runs_own_code and bool(_MOVING & words_in(behaviour(plan.model)))
        self._actors: tuple[Any, ...] = ()  # of a litter that is yet to be drawn
        self._steps: list[Step] = []
        self._newborn: dict[int, list[Individual]] = {}  # by patch, from its last event or pulse
        self._on_the_way: list[tuple[Individual, int]] = []
        self._wire(plan, tables)
        begin(self._tables, self._memory, self._luck)
        self._populate()
        self._run(0.0)
        self._begin()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _WIRING}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._wire(plan := PatchPlan(self._experiment), tables_of(plan))

    def _wire(self, plan: PatchPlan, tables: Tables) -> None:
        """Views of the arrays give plain floats, which are quicker and do not warn of overflow."""
        self._plan, self._tables = plan, tables._replace(constants=tables.constants.tolist())
        self._memory = Memory(*map(memoryview, self._arrays))  # type: ignore[arg-type]
        self._luck = Luck(*map(iter, self._streams))  # type: ignore[arg-type]
        self._performers: dict[tuple[int, int], Callable[[], object]] = {}
        self._rule_formulas = python_function(plan.formulas, plan.variables, plan.constants)
        code: dict[str, Any] = dict.fromkeys(Program._fields)
        code |= {name: defined(text, name) for name, text in functions(plan, PYTHON).items()}
        code |= {part.__name__: part for part in (run_events, settle_patch, run_errands)}
        code["rules"] = SimpleNamespace(compute=self._compute_rules, acted=self._follow_rule)
        code["follower"] = SimpleNamespace(
            happen=self._happen, attend=self._attend, send=self._send, land=self._land
        )
        self._program = Program(**code)

    def count(self, population: str) -> int:
        if population in self._members:
            return len(self._members[population])
        return int(self._memory.totals[self.declaration.index(population)])

    def value(self, expression: str) -> float:
        """Within an event it is that in its patch, and otherwise the mean over the whole area."""
        plan, chosen = self._plan, slice(None) if self._here is None else self._here
        values = dict(zip(plan.variables, self._rows()[chosen].T, strict=False))
        values = plan.known | {name: x[chosen] for name, x in plan.own_values.items()} | values
        [found] = evaluate([plan.read(expression)], values | {TIME.value: self.now})
        return float(found if self._here is not None else np.sum(found * self._tables.weights))

    def _rows(self) -> Floats:
        return self._arrays.state.reshape(self._tables.patches, -1)

    def _populate(self) -> None:
        """Individuals that the setup makes are among the founders."""
        if (setup := setup_of(self.declaration)) is not None:
            self._set_up(setup)
            self._follow_hands()
        for patch in range(self._tables.patches):
            for name, wanted in zip(
                self.declaration.populations, self._rows()[patch], strict=False
            ):
                if (made := len(self._residents.get((patch, name), ()))) > wanted:
                    raise InputError(
                        f"the setup made {made} of {name} in patch {self._names[patch]}, which "
                        f"starts with {wanted:.0f}"
                    )
            self._attend(patch)
            self._match_counts(self._rows()[patch], "making the founders")
        self._here = None

    def _record(self) -> list[float]:
        row = [0.0] * columns_of(self._plan, self._tables)
        record(self._program, self._tables, self._memory, self.now, row)
        return row

    def _absent_since(self) -> list[float]:
        pairs = zip(self._memory.totals, self._memory.since, strict=True)
        return [math.inf if total else since for total, since in pairs]

    def _advance(self) -> bool:
        self._take_in_changes()
        clock = self._memory.clock
        self._run(self._event_list.horizon)
        coming = (parts.NEXT, parts.APPOINTMENT, parts.STRIKE, parts.WINDOW_END)
        return min(clock[cell] for cell in coming) < math.inf

    def _run(self, horizon: float) -> None:
        """An agent may schedule something for an earlier time, so with own code it goes event by event."""
        clock, most = self._memory.clock, 1 if self._runs_own_code else 100_000
        while not advance(self._program, self._tables, self._memory, self._luck, horizon, most):
            horizon = min(horizon, self._event_list.next_time())
        self._here = None
        if clock[parts.FAULT]:
            raise error_of(self._plan, self._tables, self._memory, self.replicate)
        self._stopped_at = clock[parts.STOPPED_AT]

    def _take_in_changes(self) -> None:
        """The counts may have been changed by hand, or by a scheduled event."""
        self._follow_hands()
        memory, rows = self._memory, self._rows()
        for (patch, name), residents in self._residents.items():
            column = self.declaration.index(name)
            if step := len(residents) - rows[patch, column]:
                memory.clock[parts.NOW] = self.now
                change(self._tables, memory, patch, column, float(step))
                enqueue(self._tables, memory, patch)

    def _attend(self, patch: int) -> None:
        self._here, self.now, self._young = patch, self._memory.clock[parts.NOW], []

    def _cast(self, patch: int) -> Cast:
        members = {name: self._residents[patch, name] for name in self._members}
        return Cast(self, members, self._classes, lambda *_: None)

    def _happen(self, patch: int, index: int) -> None:
        self._attend(patch)
        if index >= len(self.declaration.processes):
            return
        process = self.declaration.processes[index]
        if (patch, index) not in self._performers:
            postponed = None if process.litter is None else self._postpone
            self._performers[patch, index] = performer(
                self._cast(patch), process, lambda: None, postponed
            )
        self._cause = process.name
        self._performers[patch, index]()
        self._newborn[patch] = self._young
        if self._runs_own_code:
            counts = self._rows()[patch].copy()
            for row, step in self._plan.changes[index]:
                counts[row] += step
            self._expect(counts, f"the action of process {process.name!r}")

    def _postpone(self, *actors: Any) -> None:
        self._actors = actors

    def _expect(self, counts: Any, culprit: str) -> None:
        assert self._here is not None
        for name, count in zip(self.declaration.populations, counts, strict=False):
            if name in self._members and len(self._residents[self._here, name]) != count:
                raise BrokenEvent(
                    f"{culprit} did not do what its event says: at time {self.now:.6g} {name} should "
                    f"number {count:.0f} in patch {self._names[self._here]}, but there are "
                    f"{len(self._residents[self._here, name])}."
                )
        if self._may_move:
            self._check_nobody_moved(self._here, culprit)

    def _check_room(self, counts: Any) -> None:
        pairs = zip(self.declaration.populations, counts, strict=False)
        if (
            agents := len(self.agents) + sum(n for x, n in pairs if x in self._members)
        ) > MOST_FROM_A_PULSE:
            raise SimulationError(
                f"at time {self.now:.6g} there would be {agents:,.0f} Mesa agents"
            )

    def _match_counts(self, counts: Any, culprit: str) -> None:
        """Add agents, or remove some at random, until this patch has these counts."""
        assert self._here is not None
        self._check_room(counts)
        for name, count in zip(self.declaration.populations, counts, strict=False):
            if name in self._members:
                residents = self._residents[self._here, name]
                for agent in self.random.sample(residents, max(len(residents) - int(count), 0)):
                    agent.die()
                for _ in range(int(count) - len(residents)):
                    self._classes[name](self, name, None)
        if self._runs_own_code:
            self._expect(counts, culprit)

    def _compute_rules(self, values: Any, _: Any) -> None:
        self._arrays.results[:] = self._rule_formulas(*values)

    def _follow_rule(self, effect: int, drawn: float, values: Any) -> None:
        """An intervention is followed effect by effect, and a pulse or litter once it is complete."""
        plan, names = self._plan, self.declaration.populations
        rule, how, row = plan.effects[effect].tolist()
        self._cause, cause = plan.rule_names[rule], plan.causes[rule]
        if cause is None:
            if row < len(names):
                self._match_counts(values, f"intervention {self._cause!r}")
            return
        if how >= Change.AMONG and row < len(names):
            amount = self._memory.results[len(plan.rule_names) + effect]
            self._steps.append(Step(how, names[row], amount, int(min(drawn, 1e18))))
        if effect + 1 == len(plan.effects) or plan.effects[effect + 1, 0] != rule:
            self._breed(cause, values)

    def _breed(self, cause: Any, counts: Any) -> None:
        assert self._here is not None
        self._check_room(counts)
        cast, steps = self._cast(self._here), self._steps
        self._young = self._newborn[self._here] = []
        if isinstance(cause, Process):
            litter = sum(step.drawn for step in steps if Change.WITH < step.change < Change.AGAIN)
            as_the_event_reads(cast, cause)(*self._actors, litter=litter)
        else:
            share_out(cast, steps)
        self._actors, self._steps = (), []
        if self._runs_own_code:
            self._expect(counts, f"an agent's method in {cause.name!r}")

    def _send(self, index: int, source: int, target: int, sent: int, arrived: int) -> None:
        errand = self._plan.errands[index]
        if errand.population not in self._members:
            return
        self._cause = "dispersal" if errand.partner is None else errand.cause
        if errand.is_natal:
            leavers = self._some_newborn(source, errand.population, sent)
        else:
            leavers = self.random.sample(self._residents[source, errand.population], sent)
        for number, agent in enumerate(leavers):
            self._note_move(agent, source, target, number < arrived)
            if number < arrived:
                self._take_out(agent)
                self._on_the_way.append((agent, target))
            else:
                agent.die()

    def _some_newborn(self, patch: int, population: str, count: int) -> list[Individual]:
        young, chosen = self._newborn[patch], list[Individual]()
        while len(chosen) < count:
            place = self.random.randrange(len(young))
            if young[place].population == population:
                young[place], young[-1] = young[-1], young[place]
                chosen.append(young.pop())
        return chosen

    def _land(self) -> None:
        for agent, patch in self._on_the_way:
            self._settle_in(agent, patch)
        self._on_the_way.clear()
