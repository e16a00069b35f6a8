"""What every engine is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np

from abm.arrays import Floats, Integers, Numbers
from abm.experiment import Experiment


class Stop(NamedTuple):
    """End a replicate once the total count of any of the groups is below `level`."""

    groups: Sequence[Sequence[str]]
    level: float


@dataclass(frozen=True)
class Job:
    """An experiment, with what to watch. Watching never changes what happens."""

    experiment: Experiment
    tally: bool = False
    stop: Stop | None = None


@dataclass(frozen=True)
class Batch:
    """The outcome of consecutive replicates. Every array's first axis is the replicate."""

    counts: Numbers  # by time and population, -1 after a stop; floats if a pool is continuous
    events: Integers  # by time and process, cumulative; no columns unless tallied
    readings: Floats  # by time and reported quantity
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
        pairs = zip(self.arrays, other.arrays, strict=True)
        return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        return cls(*map(np.concatenate, zip(*(batch.arrays for batch in batches), strict=True)))

    def blank(self, replicates: int) -> Batch:
        """Room for `replicates` outcomes of the same shape."""
        return Batch(*(np.empty((replicates, *a.shape[1:]), a.dtype) for a in self.arrays))


class Monitor:
    """Two numbers shared with a running block: replicates done so far, and a request to stop."""

    DONE, CANCELLED = 0, 1

    def __init__(self, listener: Callable[[float], None] | None = None) -> None:
        self.signals: Floats = np.zeros(2)
        self._listener = listener

    def report(self, done: float) -> None:
        """For engines that run Python: pass the progress on."""
        if self._listener is not None:
            self._listener(done)


class Engine(Protocol):
    # Whether `run` releases the GIL, so that threads are enough to use all cores.
    threaded: bool

    def run(self, replicates: range, monitor: Monitor) -> Batch: ...
