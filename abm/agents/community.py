"""A Mesa model of individuals: who is alive, who has lived, and the clock that steps them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

from abm.agents import copying, histories, reporters
from abm.agents.agenda import Agenda, Appointment, Recurrence
from abm.agents.individual import Home, Individual
from abm.basics.arrays import Floats, Numbers
from abm.declaration.base import check_span
from abm.declaration.instants import tidy_times
from abm.engines.shared.streams import Stream, generator
from abm.errors import InputError, SimulationError, real_number, unknown, warn
from abm.experiment import Experiment
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse
from abm.expressions.tree import names_in

if TYPE_CHECKING:
    import pandas as pd

BY_HAND, SCHEDULED = "by hand", "scheduled"
_NOT_TO_REPLACE = ("declaration", "size", "seed", "replicate", "now", "totals")
_USUAL_PRIORITY = 5  # Mesa's Priority.DEFAULT
_MOST_AT_ONE_TIME = 100_000  # scheduled events, beyond ten for each agent


class Community(Home, ABC):
    """One replicate as an ordinary Mesa model. Make one with `as_agents` or `Ensemble.replay`.

    Each `step` moves on to the next output time and feeds `datacollector`. `running` turns false
    at `until`, or once nothing more can happen. Between steps, agents may be added or removed, and
    the model may be copied or pickled. `now` and `time` are the time of the event under way.
    """

    def __init__(self, experiment: Experiment, replicate: int, keep_histories: bool) -> None:
        seed = generator(experiment.seed, Stream.INDIVIDUALS, replicate).random_raw()
        super().__init__(seed, experiment.model, keep_histories)
        self.declaration = experiment.model
        self.size, self.seed, self.replicate = experiment.size, experiment.seed, replicate
        self.now = 0.0
        self.running = True
        # For agents to keep running sums of their traits in.
        self.totals: defaultdict[str, float] = defaultdict(float)
        self._experiment = experiment
        self._stopped_at = math.inf
        self._collected_at = 0.0
        self._within_step = True
        self._event_list = Agenda(
            experiment.every
        )  # under the name that Mesa's recurring events look for
        self._event_list.cause = SCHEDULED
        # A function with a list of arguments, since Mesa 3.4.1 and 3.4.2 refuse a `partial`.
        columns = {name: [self.count, [name]] for name in self.declaration.populations}
        columns |= {name: [self._reported, [name]] for name in experiment.reporters}
        self.datacollector = mesa.DataCollector({"time": "now", **columns})

    def __reduce__(self) -> tuple[Any, ...]:
        return copying.reduced(self)

    @property
    def counts(self) -> dict[str, float]:
        """The present size of each population."""
        return {name: self.count(name) for name in self.declaration.populations}

    def count(self, population: str) -> float:
        """The present size of one population."""
        return len(self._members[population])

    def members(self, population: str) -> list[Individual]:
        """The living agents of one population."""
        return list(self._members[population])

    def value(self, expression: str) -> float:
        """The present value of a parameter, a density, or any expression of the model."""
        state = dict(zip(self.counts, self._record() / self._experiment.units, strict=True))
        values = {**self.declaration.parameters, **state, "t": self.now}
        for name in set(names_in(parse(expression))) - values.keys():
            raise unknown("name", name, values)
        return float(evaluate([parse(expression)], values)[0])

    def step(self) -> None:
        """Move on to the next output time, and collect data there."""
        self._move_to(self._next_output())
        self.steps, self._collected_at = self.steps + 1, self.now
        self.datacollector.collect(self)

    def run_until(self, end_time: float) -> None:
        """Run to any later time, collecting data at each output time on the way."""
        end_time = real_number("the end time", end_time, minimum=self.now)
        while self._next_output() <= end_time:
            self.step()
        self._move_to(end_time)

    def run_for(self, duration: float) -> None:
        """Run for a length of model time."""
        self.run_until(self.now + real_number("the duration", duration, minimum=0))

    def schedule_event(
        self,
        function: Callable[[], object],
        *,
        at: float | None = None,
        after: float | None = None,
        priority: int = _USUAL_PRIORITY,
    ) -> Any:
        """Call a function `at` a time, or `after` so long, unless the result's `cancel` is called.

        An agent's method is not called if the agent dies in between. Events at one time run in the
        order of `priority`, lowest first, and then in the order of scheduling.
        """
        if (at is None) == (after is None):
            raise InputError("give exactly one of `at` and `after`")
        time = self.now + after if at is None and after is not None else at
        if time is None or not time >= self.now:
            raise InputError(f"an event cannot be scheduled for time {time} at time {self.now:.6g}")
        event = Appointment(function, time, priority)
        self._event_list.add_event(event)
        return event

    def schedule_recurring(self, function: Callable[[], object], *more: Any, **named: Any) -> Any:
        """Mesa 3.5's, with a `Schedule`. An agent's method recurs until the agent dies."""
        if not hasattr(mesa.Model, "schedule_recurring"):
            raise InputError(
                "schedule_recurring needs Mesa 3.5. On any Mesa, a function can call schedule_event "
                "for its own next time."
            )
        recurrence = Recurrence(function)
        generator = recurrence.generator = super().schedule_recurring(recurrence, *more, **named)
        generator.recurrence = recurrence  # Mesa holds it only weakly
        return generator

    def life_histories(self) -> pd.DataFrame:
        """One row per individual, living or dead: birth, parent, last change of kind, death."""
        return histories.life_histories(self._lives())

    def stages(self) -> pd.DataFrame:
        """One row per stay of an individual in a population, with how it began and ended."""
        return histories.stages(self._lives())

    @abstractmethod
    def _advance(self) -> bool:
        """Run the processes up to the agenda's horizon, inclusive. False if none can ever act."""

    @abstractmethod
    def _record(self) -> list[float]:
        """What an ensemble keeps at each output time: the counts, then anything else."""

    def _set_up(self, setup: Callable[[Any], object]) -> None:
        ours = {name: value for name, value in vars(self).items() if name in _NOT_TO_REPLACE}
        setup(self)
        for name, value in vars(self).items():
            is_method = name in vars(Community) and not name.startswith("_")
            if is_method or ours.get(name, value) is not value:
                raise InputError(
                    f"the setup replaces model.{name}, which mesocosm uses; choose another name. "
                    "To have a function called from time to time, use model.schedule_event."
                )

    def _begin(self) -> None:
        """Call this once the first individuals are there."""
        self._cause = self._event_list.cause = BY_HAND
        self._within_step = False
        if self._event_list.next_time() == 0:
            self._move_to(0.0)
        self.datacollector.collect(self)

    def _move_to(self, time: float) -> bool:
        """Returns whether the agents asked to stop, by setting `running`."""
        if self._within_step:
            raise SimulationError(
                "this model is in the middle of an event, or is a copy that was made there, so it "
                "cannot be stepped. Step it, and copy it, only between steps."
            )
        check_span(self.declaration, time)
        self._within_step, self.running, self._event_list.cause = True, True, SCHEDULED
        try:
            active = self._run_events(time)
        finally:
            self._within_step, self._cause, self._event_list.cause = False, BY_HAND, BY_HAND
        self.time, halted = self.now, not self.running
        self.running = not halted and active and time < self._experiment.until
        return halted

    def _run_events(self, until: float) -> bool:
        """The processes' events, and the scheduled ones in between. False if no more can come."""
        agenda, allowance, last_time = self._event_list, 0, math.nan
        while True:
            self._clear_spaces()
            agenda.horizon = min(until, agenda.next_time())
            active = self._advance()
            self.now = max(self.now, agenda.horizon)
            if self._stopped_at < math.inf:
                return False
            if agenda.next_time() <= self.now:
                if self.now != last_time:
                    last_time, allowance = self.now, _MOST_AT_ONE_TIME + 10 * len(self.agents)
                if (allowance := allowance - 1) < 0:
                    raise SimulationError(
                        f"events keep scheduling others for the same time, {self.now:.6g}, so time "
                        "cannot move on. Give them a delay above 0."
                    )
                self._run_scheduled()
            elif self.now >= until:
                self._clear_spaces()
                self._check_register()
                return active or agenda.next_time() < math.inf

    def _run_scheduled(self) -> None:
        agenda = self._event_list
        function, self._cause = agenda.pop()
        agenda.cause = self._cause
        function()
        agenda.cause = SCHEDULED

    def _reported(self, name: str) -> Any:
        return reporters.read(name, self._experiment.reporters[name], self)

    def _next_output(self) -> float:
        times, every, last = self._experiment.times, self._experiment.every, self._collected_at
        if last < times[-1]:
            return float(times[np.searchsorted(times, last, side="right")])
        return float(tidy_times(np.array((math.floor(last / every + 1e-9) + 1) * every)))

    def _absent_since(self) -> list[float]:
        return [math.inf if self.count(name) else at for name, at in self._emptied_at.items()]

    def _lives(self) -> list[histories.Life]:
        if self._departed is None:
            raise InputError("this model keeps no life histories; make it with histories=True")
        living = (agent for members in self._members.values() for agent in members)
        return [*self._departed, *((a.unique_id, a.parent_id, a.route, None, None) for a in living)]


def experiment_of(community: Community) -> Experiment:
    return community._experiment


def absent_since(community: Community) -> list[float]:
    """By population, when its last individual went. Infinite for those that are present."""
    return community._absent_since()


def follow(community: Community, report: Callable[[float], None]) -> tuple[Floats, Numbers, float]:
    """Run a new community to its end. By output time: its record and its reporters' values.

    The last is when it met the experiment's `stop`. From then on the record is -1.
    """
    experiment = community._experiment
    times, names = experiment.times.tolist(), list(experiment.reporters)
    recorded = np.full((len(times), len(community._record())), -1.0)
    reported = np.empty((len(times), len(names)), dtype=object)
    for row, time in enumerate(times):
        if community._move_to(time):
            warn(
                "the agents set model.running to False, but a replicate always runs to `until`. To "
                "end at an extinction, use simulated_extinction."
            )
        if community._stopped_at <= time:
            if experiment.stop is not None and experiment.stop.goal is not None:
                recorded[-1] = community._record()
            break
        community.steps, recorded[row] = row, community._record()
        for column, name in enumerate(names):
            reported[row, column] = community._reported(name)
        report(time / times[-1])
    return recorded, reported, community._stopped_at
