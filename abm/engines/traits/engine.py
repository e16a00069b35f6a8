"""The compiled engine for individuals that differ. It holds them in arrays, one replicate at a time."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from abm.basics.arrays import Floats
from abm.batch import Batch
from abm.engines.compiled.cache import load
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.kernel import formulas_source
from abm.engines.contract import Monitor
from abm.engines.plan.outcome import batch_from
from abm.engines.shared.streams import Stream, starting_states
from abm.engines.traits import cells
from abm.engines.traits.faults import error_of
from abm.engines.traits.kernel import kernel_of
from abm.engines.traits.plan import TraitPlan
from abm.experiment import Experiment

_DRIVER = """\
from numba import njit

from abm.engines.compiled.primitives import OPTIONS
from abm.engines.traits import machine

@njit(machine.SIGNATURE, cache=True, nogil=True, **OPTIONS)
def drive(program, start, s, m, block, first, signals):
    return machine.drive(program, start, s, m, block, first, signals)
"""
_STREAMS = (Stream.EVENTS, Stream.ENVIRONMENT, Stream.CASUALTIES)
_MOST_BYTES = 2**32  # for the individuals of one replicate

# By population, then by trait or "age".
Census = dict[str, dict[str, Floats]]


class TraitEngine:
    threaded = True

    def __init__(self, experiment: Experiment) -> None:
        self.plan = plan = TraitPlan(experiment)
        self._kernel = kernel_of(plan, for_agents=False)
        self._entry, self._drive = load(self._kernel.source).entry.address, load(_DRIVER).drive
        rules = formulas_source(plan, plan.formulas)
        self._formulas = load(rules).formulas.address if plan.rule_names else 0
        self._most_rows = min(
            experiment.max_count + 1, _MOST_BYTES // (8 * sum(self._kernel.widths) + 1)
        )
        # Rows take no memory until they are used.
        self._rows = min(max(2**16, 4 * int(experiment.start.max())), self._most_rows)

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        block = self._block(replicates, self.plan.experiment.times)
        self._run(block, replicates, monitor)
        if (stop := self.plan.experiment.stop) is not None and stop.goal is not None:
            block.recorded[:, -1] = block.values[:, : self.plan.recorded]
        return batch_from(self.plan, block.recorded, block.absent_since, block.stopped_at)

    def censuses(self, replicate: int, times: Floats) -> Iterator[Census]:
        """Everyone who is held in a table, at each of these times."""
        own, monitor = range(replicate, replicate + 1), Monitor()
        self._run(self._block(own, times), own, monitor)  # which finds how many rows are needed
        block, (start, m) = self._block(own, times), self._memory(self._rows)
        s = start.copy()
        for time in times.tolist():
            until = block._replace(times=np.array([time]))
            self._drive(self._program(), start, s, m, until, 0, monitor.signals)
            start = start[:0]
            yield {name: self._census(name, s, m, time) for name in self._kernel.tables}

    def _census(self, population: str, s: Floats, m: Floats, time: float) -> dict[str, Floats]:
        places, table = self._kernel.places, self._kernel.tables[population]
        first, size = int(s[places["region", table.region]]), int(s[places[table.size]])
        born, *others = m[first : first + size * table.stride].reshape(size, table.stride).T.copy()
        return dict(zip(table.columns, [np.maximum(time - born, 0), *others], strict=False))

    def _run(self, block: States, replicates: range, monitor: Monitor) -> None:
        """A replicate that outgrows its tables is begun again in larger ones."""
        program, first, rows = self._program(), 0, self._rows
        luck = block.environment.copy(), block.casualties.copy()
        while True:
            start, m = self._memory(rows)
            s = start.copy()
            first = self._drive(program, start, s, m, block, first, monitor.signals)
            if first < 0:
                self._rows = max(self._rows, rows)
                return
            if s[cells.FAULT] != cells.FULL or rows == self._most_rows:
                raise error_of(self.plan, self._kernel, s.tolist(), replicates[first])
            block.environment[first], block.casualties[first] = luck[0][first], luck[1][first]
            rows = min(8 * rows, self._most_rows)

    def _memory(self, rows: int) -> tuple[Floats, Floats]:
        """The first state, and room for so many rows in each table and heap."""
        start = np.array(self._kernel.start)
        *firsts, end = accumulate((rows * width for width in self._kernel.widths), initial=0)
        start[[self._kernel.places["region", k] for k in range(len(firsts))]] = firsts
        start[cells.CAPACITY] = rows
        return start, np.empty(end + 1)

    def _program(self) -> Program:
        plan = self.plan
        constants = np.array([*plan.constants.values(), 0.0])
        rules = (plan.effects, len(plan.rule_names), plan.data, np.empty(len(plan.formulas)))
        return Program(self._entry, self._formulas, constants, np.zeros(1), *rules)

    def _block(self, replicates: range, times: Floats) -> States:
        plan, count = self.plan, len(replicates)
        events, environment, casualties = (
            starting_states(plan.experiment.seed, stream, replicates) for stream in _STREAMS
        )
        return States(
            times.copy(),
            np.zeros(count),
            np.zeros((count, len(plan.variables))),
            events,
            environment,
            casualties,
            recorded=np.full((count, len(times), plan.recorded), -1.0),
            absent_since=np.zeros((count, len(plan.model.populations))),
            stopped_at=np.empty(count),
        )
