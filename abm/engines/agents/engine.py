"""Replicates of the Mesa model, recorded as the compiled engine records them."""

import math

import numpy as np

from abm.engines.agents.community import Community
from abm.engines.agents.meadow import Meadow
from abm.engines.agents.well_mixed import WellMixed
from abm.engines.job import Batch, Job, Monitor
from abm.engines.outcome import batch_from, lattice_batch
from abm.engines.plan import Plan


class AgentEngine:
    threaded = False

    def __init__(self, job: Job) -> None:
        self._job = job
        self._plan = None if job.experiment.model.discrete else Plan(job)

    def community(self, replicate: int, keep_histories: bool) -> Community:
        if self._plan is None:
            return Meadow(self._job, replicate, keep_histories)
        return WellMixed(self._plan, replicate, keep_histories)

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        plan, experiment = self._plan, self._job.experiment
        times, names = experiment.times.tolist(), experiment.model.populations
        recorded = np.full(
            (len(replicates), len(times), plan.recorded if plan else len(names)), -1.0
        )
        absent_since = np.empty((len(replicates), len(names)))
        stopped_at = np.empty(len(replicates))
        for row, replicate in enumerate(replicates):
            model = self.community(replicate, keep_histories=False)
            for column, time in enumerate(times):
                model._advance(time)
                if model._stopped_at <= time:
                    break
                recorded[row, column] = model._record()
                monitor.report(row + time / times[-1])
            absent_since[row] = [
                math.inf if model.count(n) else model._emptied_at[n] for n in names
            ]
            stopped_at[row] = model._stopped_at
        if plan is None:
            return lattice_batch(experiment.model, recorded, absent_since, stopped_at)
        return batch_from(plan, recorded, absent_since, stopped_at)
