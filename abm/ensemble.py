"""The replicates of one experiment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from abm import execution
from abm.arrays import Floats, Numbers
from abm.declaration.base import Declaration
from abm.engines.agents.community import Community
from abm.engines.agents.engine import AgentEngine
from abm.engines.job import Batch, Job, Stop
from abm.errors import InputError, SimulationError, real_number, whole_number
from abm.experiment import Experiment
from abm.provenance import Traceable

if TYPE_CHECKING:
    import pandas as pd

_BATCH_CELLS = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Traceable):
    """Replicates of a model, as `simulate` returns them. `runs["eggs"]` is one population."""

    _whole: Batch
    _workers: int | None = None

    def __len__(self) -> int:
        return self.replicates

    def __getitem__(self, name: str) -> Numbers:
        """A population's counts, or a reported quantity, by replicate and time."""
        if name in self.model.report:
            return self._whole.readings[..., self.model.report.index(name)]
        return _column(self.model, self.counts, name)

    @property
    def populations(self) -> tuple[str, ...]:
        """The names along the last axis of `counts`."""
        return self.model.populations

    @property
    def times(self) -> Floats:
        """The output times."""
        return self.provenance.experiment.times

    @property
    def counts(self) -> Numbers:
        """Individuals by replicate, time and population. The lottery's nutrient is a density."""
        return self._whole.counts

    @property
    def densities(self) -> Floats:
        """`counts` divided by the size: the scale of the equations."""
        return self.counts / self.provenance.experiment.units

    def to_frame(self) -> pd.DataFrame:
        """One row per replicate and time, and one column per population."""
        return frame_of(self.provenance.experiment, self._whole, 0)

    def replay(self, replicate: int, *, until: float | None = None) -> Community:
        """One replicate as Mesa agents, run to its end, or only to `until` to be stepped by hand."""
        replicate = whole_number("replicate", replicate, maximum=self.replicates - 1)
        experiment = self.provenance.experiment
        model = AgentEngine(Job(replace(experiment, engine="agents"))).community(replicate, True)
        model.run_until(
            experiment.until if until is None else real_number("until", until, minimum=0)
        )
        collected = np.transpose([model.datacollector.model_vars[n] for n in self.populations])
        stored = self._replicate(replicate).counts[0]
        if not np.array_equal(collected[: len(stored)], stored[: len(collected)]):
            raise SimulationError(f"the agents did not reproduce replicate {replicate}")
        return model

    def _replicate(self, index: int) -> Batch:
        return self._whole[index : index + 1]

    def _batches(self) -> Iterator[Batch]:
        """The replicates in order, in pieces small enough to compute with."""
        step = max(1, _BATCH_CELLS // self._whole.counts[0].size)
        for first in range(0, self.replicates, step):
            yield self._whole[first : first + step]

    def _frames(self) -> Iterator[pd.DataFrame]:
        first = 0
        for batch in self._batches():
            yield frame_of(self.provenance.experiment, batch, first)
            first += len(batch)

    def _again(self, *, tally: bool = False, stop: Stop | None = None) -> Iterator[Batch]:
        """The very same replicates, run again to see something that was not recorded."""
        experiment = self.provenance.experiment
        if stop is not None:
            experiment = replace(experiment, every=experiment.until)
        return execution.batches(
            Job(experiment, tally, stop), range(self.replicates), self._workers
        )


def frame_of(experiment: Experiment, batch: Batch, first_replicate: int) -> pd.DataFrame:
    import pandas as pd

    replicates = np.arange(first_replicate, first_replicate + len(batch))
    columns = {
        "replicate": np.repeat(replicates, len(experiment.times)),
        "time": np.tile(experiment.times, len(batch)),
    }
    model = experiment.model
    columns |= {name: _column(model, batch.counts, name).ravel() for name in model.populations}
    columns |= {name: batch.readings[..., i].ravel() for i, name in enumerate(model.report)}
    return pd.DataFrame(columns)


def _column(model: Declaration, counts: Numbers, name: str) -> Numbers:
    column = counts[..., model.index(name)]
    return column if name in model.continuous else column.astype(np.int64, copy=False)


def check_runs(runs: object) -> None:
    if not isinstance(runs, Ensemble):
        raise InputError(f"expected the replicates that simulate(...) returns, not {runs!r:.60}")
