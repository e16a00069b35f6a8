"""What an engine answers: consecutive replicates as arrays, and those as columns of a table."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from abm.basics.arrays import Floats, Integers, Numbers
from abm.declaration.base import Declaration
from abm.experiment import Experiment, reported


@dataclass(frozen=True)
class Batch:
    """The outcome of consecutive replicates. Every array's first axis is the replicate."""

    counts: Numbers  # by time and population, -1 after a stop; floats if a pool is continuous
    events: Integers  # by time and process, cumulative; no columns unless tallied
    readings: Numbers  # by time and reported quantity; any objects, if there are reporters
    absent_since: Floats  # by population; infinite if it is present at the end
    stopped_at: Floats  # infinite if the stop condition was never met

    @property
    def arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: slice) -> Batch:
        return Batch(*(array[rows] for array in self.arrays))

    def equals(self, other: Batch) -> bool:
        """Apart from what reporters returned, which need not be comparable."""
        pairs = zip(self.arrays, other.arrays, strict=True)
        return all(a.dtype == object or np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        return cls(*map(np.concatenate, zip(*(batch.arrays for batch in batches), strict=True)))

    def blank(self, replicates: int) -> Batch:
        """Room for `replicates` outcomes of the same shape."""
        return Batch(*(np.empty((replicates, *a.shape[1:]), a.dtype) for a in self.arrays))


def as_numbers(values: Numbers) -> Numbers:
    """A reporter's values as floats, with NaN for None, if all are numbers."""
    if values.dtype != object:
        return values
    plain = all(x is None or isinstance(x, numbers.Real | np.bool_) for x in values.flat)
    return values.astype(float) if plain else values


def stacked(values: Numbers) -> Numbers:
    """The same, and with further axes if all are lists or arrays of numbers of one shape."""
    values = as_numbers(values)
    if values.dtype == object and all(
        isinstance(x, list | tuple | np.ndarray) for x in values.flat
    ):
        with suppress(ValueError):  # their shapes differ
            if (whole := np.array(values.tolist())).dtype.kind in "biuf":
                return whole.astype(float)
    return values


def population_of(model: Declaration, counts: Numbers, name: str) -> Numbers:
    column = counts[..., model.index(name)]
    return column if name in model.continuous else column.astype(np.int64, copy=False)


def columns_of(experiment: Experiment, batch: Batch, first_replicate: int) -> dict[str, Numbers]:
    model, replicates = experiment.model, np.arange(first_replicate, first_replicate + len(batch))
    columns = {
        "replicate": np.repeat(replicates, len(experiment.times)),
        "time": np.tile(experiment.times, len(batch)),
        **{name: population_of(model, batch.counts, name).ravel() for name in model.populations},
        **{
            name: as_numbers(batch.readings[..., index].ravel())
            for index, name in enumerate(reported(experiment))
        },
    }
    return columns | {name: columns[name].astype(np.int64) for name in experiment.patch_columns}
