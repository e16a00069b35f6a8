"""The Mesa model of a continuous-time declaration, simulated event by event."""

from __future__ import annotations

import math
from collections.abc import Callable, Sized
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from abm.agents import timing
from abm.agents.actions import Cast, as_the_event_reads, performer
from abm.agents.community import Community
from abm.agents.pulses import Step, share_out
from abm.basics.arrays import Floats
from abm.declaration.base import setup_of
from abm.declaration.parts import Process
from abm.engines.plan import Alarm, Plan
from abm.engines.plan.outcome import BAD_STATE, fault
from abm.engines.shared.settling import Change, settle
from abm.engines.shared.streams import EventDraws, Stream, Uniforms, generator
from abm.errors import InputError, SimulationError
from abm.expressions.source import Reader, python_function
from abm.expressions.tree import TIME, ZERO


class _Pool:
    """A counted amount that has a length, like a list of agents."""

    amount = 0

    def __len__(self) -> int:
        return self.amount


class BrokenEvent(SimulationError):
    """The user's code changed the counts otherwise than the model declares."""


# What `_wire` makes from the rest, and a copy must make anew.
_WIRING = ("_plan", "_readers", "_formulas", "_propose", "_performers", "_rule_formulas", "_cast")
MOST_FROM_A_PULSE = 10_000_000  # agents


class WellMixed(Community):
    """A community in which anyone can meet anyone, in exact continuous time."""

    def __init__(self, plan: Plan, replicate: int, keep_histories: bool) -> None:
        super().__init__(plan.experiment, replicate, keep_histories)
        names = plan.model.populations
        self._pools = {name: _Pool() for name in names if name not in self._members}
        sized: dict[str, Sized] = {**self._members, **self._pools}
        self._sized = [sized[name] for name in names]
        self._others: list[float] = plan.start[len(names) :].tolist()
        self._process_names = [process.name for process in plan.model.processes]
        self._fired = [0] * len(plan.model.processes)
        self._clock = timing.Clock(EventDraws(generator(self.seed, Stream.EVENTS, replicate)))
        streams = (Stream.ENVIRONMENT, Stream.CASUALTIES) if plan.rule_names else ()
        self._luck = [Uniforms(generator(self.seed, stream, replicate)) for stream in streams]
        self._alarm_waits = False
        self._actors: tuple[Any, ...] = ()  # of a litter that is yet to be drawn
        self._wire(plan)
        self._populate()
        self._rules_due = self._settle() if plan.rule_names else math.inf
        self._pending = self._propose(self.now)
        self._proposed_for = self._values()
        self._begin()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _WIRING}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._wire(Plan(self._experiment))

    def _wire(self, plan: Plan) -> None:
        """Make the functions that run at every event. They read the counts from the agents."""
        self._plan = plan
        others = [partial(self._others.__getitem__, i) for i in range(len(self._others))]
        readers: list[Reader] = [*self._sized, *others]
        self._readers = dict(zip(plan.variables, readers, strict=True))
        self._formulas: dict[str, Callable[[float], tuple[float, ...]]] = {}
        self._propose = timing.proposer(plan, self._clock, self._readers)
        if plan.alarm is not ZERO:
            alarm = python_function([plan.alarm], [], plan.constants, self._readers)
            self._propose = partial(self._heeding, alarm, self._propose)
        self._cast = Cast(self, self._members, self._classes, self._change_pool)
        self._performers = [self._performer(index) for index in range(len(self._fired))]
        if plan.rule_names:
            self._rule_formulas = python_function(plan.formulas, plan.variables, plan.constants)

    def _populate(self) -> None:
        """Individuals that the setup makes are among the founders."""
        if (setup := setup_of(self.declaration)) is not None:
            self._set_up(setup)
        for name, wanted in zip(self.declaration.populations, self._plan.start, strict=False):
            if self.count(name) > wanted:
                raise InputError(
                    f"the setup made {self.count(name)} of {name}, but the model starts with "
                    f"{wanted:.0f}. Make no more than its starting density times the size."
                )
        self._match_counts(self._plan.start, "making the founders")

    def count(self, population: str) -> int:
        return len(self._sized[self.declaration.index(population)])

    def value(self, expression: str) -> float:
        if expression not in self._formulas:
            tree, known = self._plan.read(expression), self._plan.known
            self._formulas[expression] = python_function([tree], [TIME.value], known, self._readers)
        return self._formulas[expression](self.now)[0]

    def _record(self) -> list[float]:
        values, populations = self._values(), len(self._sized)
        if self._plan.experiment.tally:
            values[populations : populations + len(self._fired)] = self._fired
        return values[: self._plan.recorded]

    def _values(self) -> list[float]:
        return [*map(float, map(len, self._sized)), *map(float, self._others)]

    def _advance(self) -> bool:
        # The counts may have been changed by hand, or by a scheduled event.
        if self._alarm_waits or self._values() != self._proposed_for:
            self._pending = self._propose(self.now)
        names, agenda = self._process_names, self._event_list
        performers, fired, propose = self._performers, self._fired, self._propose
        time, process = self._pending
        while time <= agenda.horizon or self._rules_due <= agenda.horizon:
            if self._rules_due < time:
                time = self.now = self._rules_due
                self._rules_due = self._settle()
            elif process >= 0:
                self.now = time
                self._cause = names[process]
                performers[process]()
                fired[process] += 1
            elif process == timing.FAULT:
                raise fault(self._plan, BAD_STATE, self.replicate, time, np.array(self._values()))
            else:
                self.now = time
            time, process = propose(time)
        self._pending, self._proposed_for = (time, process), self._values()
        return min(time, self._rules_due) < math.inf

    def _heeding(
        self, alarm: Callable[[], tuple[float, ...]], propose: timing.Proposer, now: float
    ) -> tuple[float, int]:
        """The next event, once any threshold that was just crossed has been dealt with."""
        while True:
            proposal, [reason] = propose(now), alarm()
            # A count that scheduled events restore at the same instant has crossed nothing.
            self._alarm_waits = reason != Alarm.NONE and self._event_list.next_time() <= now
            if reason == Alarm.NONE or self._alarm_waits:
                return proposal
            if reason == Alarm.STOP:
                self._stopped_at, self._rules_due = now, math.inf
                return math.inf, timing.NOTHING
            self._rules_due = self._settle()

    def _performer(self, index: int) -> Callable[[], object]:
        """Where there is code of the user's, each event is checked against what it should change."""
        process, fired, sized = self._plan.model.processes[index], self._fired, self._sized

        def declined() -> None:
            fired[index] -= 1  # every candidate is counted as an event

        def postponed(*actors: Any) -> None:
            self._actors = actors
            self._others[self._plan.pending[process.name] - len(sized)] = 1.0

        perform = performer(
            self._cast, process, declined, None if process.litter is None else postponed
        )
        if not self._runs_own_code:
            return perform
        changes = [(row, step) for row, step in self._plan.changes[index] if row < len(sized)]
        culprit = f"the action of process {process.name!r}"

        def checked() -> None:
            expected, before = list(map(len, sized)), fired[index]
            perform()
            if fired[index] == before:
                for row, step in changes:
                    expected[row] += step
            self._expect(expected, culprit)

        return checked

    def _expect(self, counts: list[int], culprit: str) -> None:
        if self._dead_in_spaces:
            self._clear_spaces()
        if counts == list(map(len, self._sized)):
            return
        name, count = next(
            pair
            for pair in zip(self.declaration.populations, counts, strict=True)
            if self.count(pair[0]) != pair[1]
        )
        raise BrokenEvent(
            f"{culprit} did not do what its event says: at time {self.now:.6g} {name} should "
            f"number {count}, but there are {self.count(name)}. Each outcome needs a process of its "
            "own, and one that may fail a `chance`. Scheduled events may make any change."
        )

    def _change_pool(self, name: str, step: int) -> None:
        self._pools[name].amount += step
        if step and not self._pools[name].amount:
            self._emptied_at[name] = self.now

    def _match_counts(self, values: Floats, culprit: str) -> None:
        """Add agents, or remove some at random, until the counts are those in `values`."""
        if values[: len(self._sized)].max() > self._experiment.max_count:
            raise fault(self._plan, BAD_STATE, self.replicate, self.now, values)
        counts = [int(value) for value in values[: len(self._sized)]]
        shortfalls = [count - len(sized) for count, sized in zip(counts, self._sized, strict=True)]
        for name, missing in zip(self.declaration.populations, shortfalls, strict=True):
            if name in self._pools:
                self._change_pool(name, missing)
            elif missing < 0:
                for agent in self.random.sample(self._members[name], -missing):
                    agent.die()
            else:
                for _ in range(missing):
                    self._classes[name](self, name, None)
        if self._runs_own_code:
            self._expect(counts, culprit)

    def _settle(self) -> float:
        """Run the rules that are due, and return when the next may be."""
        plan, values = self._plan, np.array(self._values())
        results, rules = np.empty(len(plan.formulas)), len(plan.rule_names)
        empty = {name: at for name, at in self._emptied_at.items() if not self.count(name)}
        host = SimpleNamespace(
            compute=self._compute_rules, acted=partial(self._follow, results, [])
        )
        due = settle(
            host, self.now, values, results, plan.effects, rules, plan.data, *map(iter, self._luck)
        )
        if due < 0:
            raise fault(plan, due, self.replicate, self.now, values)
        self._others[:] = values[len(self._sized) :].tolist()
        self._emptied_at |= empty  # those who came and went within this instant were never there
        return float(due)

    def _compute_rules(self, values: Floats, results: Floats) -> None:
        results[:] = self._rule_formulas(*values.tolist())

    def _follow(
        self, results: Floats, steps: list[Step], effect: int, drawn: float, values: Floats
    ) -> None:
        """An intervention is followed effect by effect, and a pulse or litter once it is complete."""
        plan, names = self._plan, self.declaration.populations
        rule, change, row = plan.effects[effect].tolist()
        self._cause, cause = plan.rule_names[rule], plan.causes[rule]
        if cause is None:
            if row < len(names):
                self._match_counts(values, f"intervention {self._cause!r}")
            return
        if change >= Change.AMONG and row < len(names):
            amount = results[len(plan.rule_names) + effect]
            steps.append(Step(change, names[row], amount, int(min(drawn, 1e18))))
        if effect + 1 == len(plan.effects) or plan.effects[effect + 1, 0] != rule:
            self._breed(cause, steps, values)
            steps.clear()

    def _breed(self, cause: Any, steps: list[Step], values: Floats) -> None:
        names = self.declaration.populations
        if values[: len(names)].max() > self._experiment.max_count:
            raise fault(self._plan, BAD_STATE, self.replicate, self.now, values)
        counts = {name: int(value) for name, value in zip(names, values, strict=False)}
        if (agents := sum(counts[name] for name in self._members)) > MOST_FROM_A_PULSE:
            raise SimulationError(f"at time {self.now:.6g} there would be {agents:,} Mesa agents")
        if isinstance(cause, Process):
            litter = sum(step.drawn for step in steps if Change.WITH < step.change < Change.AGAIN)
            as_the_event_reads(self._cast, cause)(*self._actors, litter=litter)
            self._actors = ()
        else:
            share_out(self._cast, steps)
        for name, pool in self._pools.items():
            self._change_pool(name, counts[name] - pool.amount)
        if self._runs_own_code:
            self._expect(list(counts.values()), f"an agent's method in {cause.name!r}")
