"""Replicates of the Mesa model, recorded as the compiled engine records them."""

import math

import numpy as np

from abm.engines.agents.well_mixed import WellMixed
from abm.engines.job import Batch, Job, Monitor
from abm.engines.outcome import batch_from
from abm.engines.plan import Plan


class AgentEngine:
    threaded = False

    def __init__(self, job: Job) -> None:
        self._plan = Plan(job)

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        plan = self._plan
        times, names = plan.job.experiment.times.tolist(), plan.model.populations
        recorded = np.full((len(replicates), len(times), plan.recorded), -1.0)
        absent_since = np.empty((len(replicates), len(names)))
        stopped_at = np.empty(len(replicates))
        for row, replicate in enumerate(replicates):
            model = WellMixed(plan, replicate, keep_histories=False)
            for column, time in enumerate(times):
                model._advance(time)
                if model._stopped_at <= time:
                    break
                values = model._values()
                if plan.job.tally:
                    values[len(names) : len(names) + len(model._fired)] = model._fired
                recorded[row, column] = values[: plan.recorded]
                monitor.report(row + time / times[-1])
            absent_since[row] = [
                math.inf if model.count(n) else model._emptied_at[n] for n in names
            ]
            stopped_at[row] = model._stopped_at
        return batch_from(plan, recorded, absent_since, stopped_at)
