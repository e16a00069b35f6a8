"""The lottery's compiled engine, which joins its plan and its kernel."""

from pathlib import Path
from typing import Any

import numpy as np

from abm.basics.arrays import Numbers
from abm.batch import Batch
from abm.engines.compiled.cache import load
from abm.engines.contract import Monitor
from abm.engines.shared.streams import Stream, starting_states
from abm.experiment import Experiment
from abm.models.plants.lottery import as_lottery
from abm.models.plants.plan import lattice_batch, lattice_plan
from abm.models.plants.year import year_states

_KERNEL = """\
from numba import njit

from abm.engines.compiled.primitives import OPTIONS
from abm.models.plants import kernel

@njit(kernel.SIGNATURE, cache=True, nogil=True, **OPTIONS)
def run(plan, field, block, signals):
    kernel.run(plan, field, block, signals)
"""


class LatticeEngine:
    threaded = True

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._plan = experiment, lattice_plan(experiment)
        self._kernel = load(_KERNEL, Path(__file__).parent).run

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        block = self._run(replicates, monitor, snapshots=False)
        return lattice_batch(
            self._experiment.model, block.recorded, block.absent_since, block.stopped_at
        )

    def _run(self, replicates: range, monitor: Monitor, snapshots: bool) -> Any:
        from abm.models.plants.kernel import Block, Field  # only now, since it imports Numba

        plan, model, seed = self._plan, as_lottery(self._experiment.model), self._experiment.seed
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
            year_states(model.arrangement, seed, replicates),
            recorded=np.full((len(replicates), len(times), len(model.populations)), -1.0),
            absent_since=np.zeros((len(replicates), len(model.populations))),
            stopped_at=np.zeros(len(replicates)),
            snapshots=np.zeros((len(times) * snapshots, *shape), np.int8),
        )
        self._kernel(plan, field, block, monitor.signals)
        return block


def lattices(experiment: Experiment, replicate: int) -> Numbers:
    """One replicate's lattice at each output time: 0 for bare ground, and species from 1."""
    engine = LatticeEngine(experiment)
    return engine._run(range(replicate, replicate + 1), Monitor(), snapshots=True).snapshots
