"""Joins a lottery's plan and its kernel."""

import numpy as np

from abm.arrays import Numbers
from abm.declaration.lottery import Lottery
from abm.engines.compiled.cache import load
from abm.engines.job import Batch, Job, Monitor
from abm.engines.lattice.kernel import Block, Field
from abm.engines.lattice.plan import lattice_plan, year_states
from abm.engines.outcome import lattice_batch
from abm.engines.streams import Stream, starting_states

_KERNEL = """\
from numba import njit

from abm.engines.compiled.primitives import OPTIONS
from abm.engines.lattice import kernel

@njit(kernel.SIGNATURE, cache=True, nogil=True, **OPTIONS)
def run(plan, field, block, signals):
    kernel.run(plan, field, block, signals)
"""


class LatticeEngine:
    threaded = True

    def __init__(self, job: Job) -> None:
        self._experiment, self._plan = job.experiment, lattice_plan(job)
        self._kernel = load(_KERNEL).run

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        block = self._run(replicates, monitor, snapshots=False)
        return lattice_batch(
            self._experiment.model, block.recorded, block.absent_since, block.stopped_at
        )

    def snapshots(self, replicate: int, monitor: Monitor) -> Numbers:
        """The lattice at each output time: 0 for bare ground, and species from 1."""
        return self._run(range(replicate, replicate + 1), monitor, snapshots=True).snapshots

    def _run(self, replicates: range, monitor: Monitor, snapshots: bool) -> Block:
        plan, model, seed = self._plan, self._experiment.model, self._experiment.seed
        assert isinstance(model, Lottery)
        shape, times = (plan.rows, plan.columns), self._experiment.times.copy()
        plants, survivors, following = np.zeros((3, *shape), np.int8)
        stores, unmixed, crops = np.zeros((3, *(shape if plan.has_stores else (0, 0))))
        field = Field(
            plants, survivors, following, np.zeros(shape, np.uint32), stores, unmixed, crops
        )
        block = Block(
            times,
            starting_states(seed, Stream.EVENTS, replicates),
            starting_states(seed, Stream.PLACES, replicates),
            year_states(model, seed, replicates),
            recorded=np.full((len(replicates), len(times), len(model.populations)), -1.0),
            absent_since=np.zeros((len(replicates), len(model.populations))),
            stopped_at=np.zeros(len(replicates)),
            snapshots=np.zeros((len(times) * snapshots, *shape), np.int8),
        )
        self._kernel(plan, field, block, monitor.signals)
        return block
