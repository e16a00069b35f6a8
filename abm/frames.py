"""Replicates as the columns of a table."""

import numpy as np

from abm.arrays import Numbers
from abm.declaration.base import Declaration
from abm.engines.job import Batch
from abm.experiment import Experiment


def population_of(model: Declaration, counts: Numbers, name: str) -> Numbers:
    column = counts[..., model.index(name)]
    return column if name in model.continuous else column.astype(np.int64, copy=False)


def columns_of(experiment: Experiment, batch: Batch, first_replicate: int) -> dict[str, Numbers]:
    model, replicates = experiment.model, np.arange(first_replicate, first_replicate + len(batch))
    return {
        "replicate": np.repeat(replicates, len(experiment.times)),
        "time": np.tile(experiment.times, len(batch)),
        **{name: population_of(model, batch.counts, name).ravel() for name in model.populations},
        **{name: batch.readings[..., index].ravel() for index, name in enumerate(model.report)},
    }
