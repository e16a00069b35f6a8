"""Joins a plan, its generated kernel and the driver."""

from typing import Any

import numpy as np

from abm.arrays import Floats
from abm.engines.compiled.cache import load
from abm.engines.compiled.driver import Block, Program
from abm.engines.compiled.kernel import Kernel, formulas_source
from abm.engines.compiled.lanes import lane_kernel
from abm.engines.compiled.sparse import sparse_kernel
from abm.engines.job import Batch, Job, Monitor
from abm.engines.outcome import batch_from, fault
from abm.engines.plan import Plan
from abm.engines.streams import Stream, starting_states

_DRIVER = """\
from numba import njit

from abm.engines.compiled import driver
from abm.engines.compiled.primitives import OPTIONS

@njit(driver.SIGNATURE, cache=True, nogil=True, **OPTIONS)
def drive(program, layout, state, block, signals):
    return driver.drive(program, layout, state, block, signals)
"""


class CompiledEngine:
    threaded = True

    def __init__(self, job: Job) -> None:
        self.plan = plan = Plan(job)
        self._kernel, self._sweep, self._drive = self._compile()
        rules = formulas_source(plan, plan.formulas)
        self._formulas = load(rules).formulas.address if plan.rule_names else 0

    def _compile(self) -> tuple[Kernel, int, Any]:
        """The kernel's data, the address of its entry point, and the driver that calls it."""
        kernel = sparse_kernel(self.plan) if self.plan.by_tree else lane_kernel(self.plan)
        return kernel, load(kernel.source).sweep.address, load(_DRIVER).drive

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        clock, values = np.zeros(len(replicates)), np.tile(self.plan.start, (len(replicates), 1))
        block = self.resume(replicates, clock, values, self.plan.job.experiment.times, monitor)
        return batch_from(self.plan, block.recorded, block.absent_since, block.stopped_at)

    def resume(
        self,
        replicates: range,
        clock: Floats,
        values: Floats,
        times: Floats,
        monitor: Monitor,
        *branch: int,
    ) -> Block:
        """Run on from `clock` and `values`, which are updated, on the random streams of a `branch`."""
        plan, kernel = self.plan, self._kernel
        experiment, count = plan.job.experiment, len(replicates)
        events = starting_states(experiment.seed, Stream.EVENTS, replicates, *branch)
        environment, casualties = (
            starting_states(experiment.seed, stream, replicates, *branch)
            if plan.rule_names
            else events
            for stream in (Stream.ENVIRONMENT, Stream.CASUALTIES)
        )
        block = Block(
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
        program = Program(
            self._sweep,
            self._formulas,
            kernel.constants,
            kernel.tables.view(np.float64),
            plan.effects,
            len(plan.rule_names),
            results=np.empty(len(plan.formulas)),
        )
        state = _aligned(kernel.layout.rows + kernel.layout.scratch, kernel.layout.lanes)
        code, row = self._drive(program, kernel.layout, state, block, monitor.signals)
        if code:
            raise fault(plan, code, replicates[row], float(clock[row]), values[row])
        return block


def _aligned(rows: int, lanes: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(rows * lanes + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * lanes].reshape(rows, lanes)
