"""Joins a plan, its generated kernel and the driver."""

from collections.abc import Collection

import numpy as np

from abm.basics.arrays import Floats, Integers
from abm.batch import Batch
from abm.engines.compiled.cache import load
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.kernel import Kernel, formulas_source
from abm.engines.compiled.lanes import lane_kernel
from abm.engines.compiled.layout import Layout
from abm.engines.compiled.sparse import sparse_kernel
from abm.engines.contract import Monitor
from abm.engines.plan import Plan
from abm.engines.plan.outcome import batch_from, fault
from abm.engines.shared.streams import Stream, starting_states
from abm.experiment import Experiment

_DRIVER = """\
from numba import njit

from abm.engines.compiled import driver
from abm.engines.compiled.primitives import OPTIONS

@njit(driver.SIGNATURE, cache=True, nogil=True, **OPTIONS)
def drive(program, layout, state, block, signals):
    return driver.drive(program, layout, state, block, signals)
"""
_JUMPING = _DRIVER.replace("import driver", "import driver, jumps").replace(
    "driver.drive(program, layout, state,", "jumps.drive(program, state[0],"
)


class CompiledEngine:
    threaded = True

    def __init__(self, experiment: Experiment, varied: Collection[str] = ()) -> None:
        self.plan = plan = Plan(experiment)
        plan.vary(varied)
        if plan.model.pulses and not plan.model.processes:
            constants = np.array([*plan.constants.values(), experiment.max_count], dtype=float)
            alarm = "" if experiment.stop is None else formulas_source(plan, [plan.alarm])
            kernel = Kernel(alarm, Layout(1, 0, 0, 1), constants, np.zeros(1, dtype=np.int64))
            self._use(kernel, "formulas", _JUMPING)
        else:
            self._use(sparse_kernel(plan) if plan.by_tree else lane_kernel(plan), "sweep", _DRIVER)

    def _use(self, kernel: Kernel, entry_point: str, driver: str) -> None:
        plan, self._kernel = self.plan, kernel
        self._sweep = getattr(load(kernel.source), entry_point).address if kernel.source else 0
        self._drive = load(driver).drive
        rules = formulas_source(plan, plan.formulas)
        self._formulas = load(rules).formulas.address if plan.rule_names else 0

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        clock, values = np.zeros(len(replicates)), np.tile(self.plan.start, (len(replicates), 1))
        block = self.resume(replicates, clock, values, self.plan.experiment.times, monitor)
        if (stop := self.plan.experiment.stop) is not None and stop.goal is not None:
            block.recorded[:, -1] = values[:, : self.plan.recorded]
        return batch_from(self.plan, block.recorded, block.absent_since, block.stopped_at)

    def resume(
        self,
        replicates: range,
        clock: Floats,
        values: Floats,
        times: Floats,
        monitor: Monitor,
        *branch: int,
    ) -> States:
        """Run on from `clock` and `values`, which are updated, on the random streams of a `branch`."""
        plan, kernel = self.plan, self._kernel
        experiment, count = plan.experiment, len(replicates)
        events = starting_states(experiment.seed, Stream.EVENTS, replicates, *branch)
        environment, casualties = (
            starting_states(experiment.seed, stream, replicates, *branch)
            if plan.rule_names
            else events
            for stream in (Stream.ENVIRONMENT, Stream.CASUALTIES)
        )
        block = States(
            times.copy(),
            clock,
            values,
            events,
            environment,
            casualties,
            recorded=np.full((count, len(times), plan.recorded), -1.0),
            absent_since=np.empty((count, len(plan.model.populations))),
            stopped_at=np.empty(count),
        )
        tables = self._tables()
        program = Program(
            self._sweep,
            self._formulas,
            kernel.constants,
            tables.view(np.float64),
            plan.effects,
            len(plan.rule_names),
            plan.data,
            results=np.empty(len(plan.formulas)),
        )
        state = _aligned(kernel.layout.rows + kernel.layout.scratch, kernel.layout.lanes)
        code, row = self._drive(program, kernel.layout, state, block, monitor.signals)
        if code:
            raise fault(plan, code, replicates[row], float(clock[row]), values[row])
        self._look_at(tables)
        return block

    def _tables(self) -> Integers:
        return self._kernel.tables

    def _look_at(self, tables: Integers) -> None:
        """For a driver that reports in its tables."""


def _aligned(rows: int, lanes: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * lanes + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * lanes].reshape(rows, lanes)
