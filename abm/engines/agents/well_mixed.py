"""The Mesa model of a continuous-time declaration, simulated event by event."""

from __future__ import annotations

import math
from collections.abc import Callable, Sized
from functools import partial

import numpy as np

from abm.arrays import Floats
from abm.engines.agents import timing
from abm.engines.agents.actions import performer
from abm.engines.agents.community import BY_HAND, Community
from abm.engines.outcome import BAD_STATE, fault
from abm.engines.plan import Alarm, Plan
from abm.engines.settling import settle
from abm.engines.streams import Stream, generator, uniform_draws
from abm.errors import SimulationError
from abm.expressions.source import Reader, python_function
from abm.expressions.tree import TIME, ZERO


class _Pool:
    """A counted amount that has a length, like a list of agents."""

    amount = 0

    def __len__(self) -> int:
        return self.amount


class WellMixed(Community):
    """A community in which anyone can meet anyone, in exact continuous time."""

    def __init__(self, plan: Plan, replicate: int, keep_histories: bool) -> None:
        super().__init__(plan.job.experiment, replicate, keep_histories)
        self._plan = plan
        names = plan.model.populations
        self._pools = {name: _Pool() for name in names if name not in self._members}
        sized: dict[str, Sized] = {**self._members, **self._pools}
        self._sized = [sized[name] for name in names]
        self._others: list[float] = plan.start[len(names) :].tolist()
        # The plan's variables. The counts are read from the agents.
        others = [partial(self._other, i) for i in range(len(self._others))]
        self._readers: list[Reader] = [*self._sized, *others]
        readers = dict(zip(plan.variables, self._readers, strict=True))
        self._formulas: dict[str, Callable[[float], tuple[float, ...]]] = {}
        self._propose = timing.proposer(plan, replicate, readers)
        if plan.alarm is not ZERO:
            alarm = python_function([plan.alarm], [], plan.constants, readers)
            self._propose = partial(self._heeding, alarm, self._propose)
        self._process_names = [process.name for process in plan.model.processes]
        self._fired = [0] * len(plan.model.processes)
        self._performers = [self._checked_once(index) for index in range(len(self._fired))]
        self._appointment = math.inf
        self._match_counts(plan.start)
        if plan.rule_names:
            self._rules = _Rules(self)
            self._appointment = self._rules.settle()
        self._pending = self._propose(self.now)
        self._proposed_for = self._values()
        self._cause = BY_HAND
        self.datacollector.collect(self)

    def count(self, population: str) -> int:
        return len(self._sized[self.declaration.index(population)])

    def value(self, expression: str) -> float:
        if expression not in self._formulas:
            plan = self._plan
            readers = dict(zip(plan.variables, self._readers, strict=True))
            tree = plan.read(expression)
            self._formulas[expression] = python_function([tree], [TIME.value], plan.known, readers)
        return self._formulas[expression](self.now)[0]

    def _record(self) -> list[float]:
        values, populations = self._values(), len(self._sized)
        if self._plan.job.tally:
            values[populations : populations + len(self._fired)] = self._fired
        return values[: self._plan.recorded]

    def _other(self, index: int) -> float:
        return self._others[index]

    def _values(self) -> list[float]:
        return [*map(float, map(len, self._sized)), *map(float, self._others)]

    def _advance(self, until: float) -> bool:
        before, fired_before = self._values(), self._fired.copy()
        if before != self._proposed_for:  # agents were added or removed by hand
            self._pending = self._propose(self.now)
        names = self._process_names
        performers, fired, propose = self._performers, self._fired, self._propose
        time, process = self._pending
        while time <= until or self._appointment <= until:
            if self._appointment < time:
                time = self.now = self._appointment
                self._appointment = self._rules.settle()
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
        self._pending, self._proposed_for, self._cause = (time, process), self._values(), BY_HAND
        if not self._plan.rule_names:
            self._check_change(before, np.subtract(fired, fired_before), "an action")
        return min(time, self._appointment) < math.inf

    def _heeding(
        self, alarm: Callable[[], tuple[float, ...]], propose: timing.Proposer, now: float
    ) -> tuple[float, int]:
        """The next event, once any threshold that was just crossed has been dealt with."""
        while True:
            proposal, [reason] = propose(now), alarm()
            if reason == Alarm.NONE:
                return proposal
            if reason == Alarm.STOP:
                self._stopped_at, self._appointment = now, math.inf
                return math.inf, timing.NOTHING
            self._appointment = self._rules.settle()

    def _checked_once(self, index: int) -> Callable[[], object]:
        """A performer that first makes sure that the agents do what the event says."""
        process = self._plan.model.processes[index]

        def declined() -> None:
            self._fired[index] -= 1  # every candidate is counted as an event

        perform = performer(self, process, declined)

        def first_time() -> None:
            before, fired = self._values(), self._fired[index]
            perform()
            if self._fired[index] == fired:
                once = np.arange(len(self._fired)) == index
                self._check_change(before, once, f"the action of process {process.name!r}")
                self._performers[index] = perform

        return first_time

    def _check_change(self, before: list[float], firings: np.ndarray, culprit: str) -> None:
        expected = before[: len(self._sized)]
        for index in np.flatnonzero(firings):
            for row, step in self._plan.changes[index]:
                if row < len(expected):
                    expected[row] += step * int(firings[index])
        for name, count, sized in zip(
            self._plan.model.populations, expected, self._sized, strict=True
        ):
            if len(sized) != count:
                raise SimulationError(
                    f"{culprit} did not do what its event says: by time {self.now:.6g} {name} "
                    f"should number {count:.0f}, but there are {len(sized)}"
                )

    def _change_pool(self, name: str, step: int) -> None:
        self._pools[name].amount += step
        if step and not self._pools[name].amount:
            self._emptied_at[name] = self.now

    def _match_counts(self, values: Floats) -> None:
        """Add agents, or remove some at random, until the counts are those in `values`."""
        for name, sized, value in zip(
            self.declaration.populations, self._sized, values, strict=False
        ):
            if value > self._experiment.max_count:
                raise fault(self._plan, BAD_STATE, self.replicate, self.now, values)
            missing = int(value) - len(sized)
            if name in self._pools:
                self._change_pool(name, missing)
            elif missing < 0:
                for agent in self.random.sample(self._members[name], -missing):
                    agent.die()
            else:
                for _ in range(missing):
                    self._classes[name](self, name, None)


class _Rules:
    """Runs the plan's noise and interventions on the agents."""

    def __init__(self, model: WellMixed) -> None:
        self.model, plan = model, model._plan
        self.formulas = python_function(plan.formulas, plan.variables, plan.constants)
        self.environment, self.casualties = (
            uniform_draws(generator(model.seed, stream, model.replicate))
            for stream in (Stream.ENVIRONMENT, Stream.CASUALTIES)
        )

    def settle(self) -> float:
        model, plan = self.model, self.model._plan
        values, results = np.array(model._values()), np.empty(len(plan.formulas))
        rules = len(plan.rule_names)
        appointment = settle(
            self, model.now, values, results, plan.effects, rules, self.environment, self.casualties
        )
        if appointment < 0:
            raise fault(plan, appointment, model.replicate, model.now, np.array(model._values()))
        model._others[:] = values[len(model._sized) :].tolist()
        return float(appointment)

    def compute(self, values: Floats, results: Floats) -> None:
        results[:] = self.formulas(*values.tolist())

    def acted(self, rule: int, values: Floats) -> None:
        self.model._cause = self.model._plan.rule_names[rule]
        self.model._match_counts(values)
