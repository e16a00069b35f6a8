"""A Mesa model of individuals: who is alive, who has lived, and the clock that steps them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from typing import TYPE_CHECKING

import mesa
import numpy as np

from abm.engines.agents import histories
from abm.engines.agents.individual import Individual
from abm.engines.agents.mesa_versions import MesaModel
from abm.engines.streams import Stream, generator
from abm.errors import InputError, real_number, unknown
from abm.experiment import Experiment, tidy_times
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse
from abm.expressions.tree import names_in

if TYPE_CHECKING:
    import pandas as pd

BY_HAND = "by hand"


class _Members(dict[str, list[Individual]]):
    def __missing__(self, name: str) -> list[Individual]:
        raise unknown("population of agents", name, self)


class Community(MesaModel, ABC):
    """One replicate as an ordinary Mesa model. Make one with `as_agents` or `Ensemble.replay`.

    Each `step` moves on to the next output time and feeds `datacollector`. `running` turns false
    at `until`, or once nothing more can happen. Agents may be added or removed between steps.
    """

    def __init__(self, experiment: Experiment, replicate: int, keep_histories: bool) -> None:
        super().__init__(generator(experiment.seed, Stream.INDIVIDUALS, replicate).random_raw())
        self.declaration = experiment.model
        self.size, self.seed, self.replicate = experiment.size, experiment.seed, replicate
        # The time of the event under way. Mesa's `time` follows it at the end of each step.
        self.now = 0.0
        self.running = True
        self._experiment = experiment
        self._cause = "start"
        self._stopped_at = math.inf
        # For agents to keep running sums of their traits in.
        self.totals: defaultdict[str, float] = defaultdict(float)
        specs = {name: self.declaration.population(name) for name in self.declaration.populations}
        self._classes = {name: s.agent or Individual for name, s in specs.items() if not s.pool}
        self._members = _Members({name: [] for name in self._classes})
        self._emptied_at = dict.fromkeys(specs, 0.0)
        self._departed: list[histories.Life] | None = [] if keep_histories else None
        # A function with a list of arguments, since Mesa 3.4.1 and 3.4.2 refuse a `partial`.
        reporters = {name: [self.count, [name]] for name in specs}
        self.datacollector = mesa.DataCollector({"time": "now", **reporters})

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
        self.steps += 1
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

    def life_histories(self) -> pd.DataFrame:
        """One row per individual, living or dead: birth, parent, last change of kind, death."""
        return histories.life_histories(self._lives())

    def stages(self) -> pd.DataFrame:
        """One row per stay of an individual in a population, with how it began and ended."""
        return histories.stages(self._lives())

    @abstractmethod
    def _advance(self, until: float) -> bool:
        """Carry out everything up to and including `until`. False if nothing more can happen."""

    @abstractmethod
    def _record(self) -> list[float]:
        """What an ensemble keeps at each output time: the counts, then anything else."""

    def _move_to(self, time: float) -> None:
        while (due := self._next_scheduled()) <= time:
            self._advance(due)
            self.time = self.now = due
            self._run_next_scheduled()
        active = self._advance(time) or self._next_scheduled() < math.inf
        self.time = self.now = time
        self.running = active and time < self._experiment.until

    def _next_output(self) -> float:
        times, every = self._experiment.times, self._experiment.every
        if self.now < times[-1]:
            return float(times[np.searchsorted(times, self.now, side="right")])
        return float(tidy_times(np.array((math.floor(self.now / every + 1e-9) + 1) * every)))

    def _lives(self) -> list[histories.Life]:
        if self._departed is None:
            raise InputError("this model keeps no life histories; make it with histories=True")
        living = (agent for members in self._members.values() for agent in members)
        return [*self._departed, *((a.unique_id, a.parent_id, a.route, None, None) for a in living)]

    def _population_of(self, agent_class: type[Individual]) -> str:
        names = [name for name, kind in self._classes.items() if issubclass(agent_class, kind)]
        if len(names) != 1:
            raise InputError(
                f"say which population the {agent_class.__name__} joins: {', '.join(self._classes)}"
            )
        return names[0]
