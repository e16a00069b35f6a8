"""The replicates of one experiment."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from abm.agents.community import Community
from abm.basics.arguments import checked_call
from abm.basics.arrays import Floats, Integers, Numbers
from abm.basics.display import Table, preview, sampled
from abm.batch import Batch, columns_of, population_of, stacked
from abm.declaration.base import landscape
from abm.declaration.space.movement import check_placed, located
from abm.design import check_agents
from abm.errors import InputError, SimulationError, real_number, unknown, whole_number
from abm.experiment import Stop, reported
from abm.provenance import Traceable
from abm.running import execution
from abm.running.blocks import bytes_per_replicate
from abm.running.engines import community_for
from abm.running.execution import Resources

_BATCH_CELLS = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Traceable):
    """Replicates of a model, as `simulate` returns them. `runs["eggs"]` is one population.

    One that lives in a run folder is read into memory only by `counts` and what builds on it. The
    analyses read it in pieces.
    """

    _source: Batch | Callable[[range], Iterator[Batch]]
    _resources: Resources

    def __len__(self) -> int:
        return self.replicates

    def __getitem__(self, name: str) -> Numbers:
        """A population's counts, or a reported quantity, by replicate and time."""
        if not isinstance(name, str):
            raise InputError(
                f"runs[...] takes one name, as in runs[{self.populations[0]!r}], not {name!r:.60}. "
                "runs.counts holds everything, by replicate, time and population."
            )
        names = reported(experiment := self.provenance.experiment)
        if name in names:
            values = stacked(self._whole.readings[..., names.index(name)])
            return values.astype(np.int64) if name in experiment.patch_columns else values
        if self.model.patches is not None and (place := located(self.model, name)):
            return self.by_patch(place[0])[..., place[1]]
        if names and name not in self.populations:
            raise unknown("name", name, [*self.populations, *names], self.model.name)
        return population_of(self.model, self.counts, name)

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
        """`counts` on the scale of the equations."""
        return self.counts / self.provenance.experiment.units

    @checked_call
    def by_patch(self, population: str) -> Numbers:
        """One population's counts by replicate, time and patch, in the order of `model.patch_names`.

        Unless `simulate` was told to keep them, the same replicates are run again.
        """
        column = self.model.index(population)
        check_placed(self.model)
        shape = self.replicates, len(self.times), len(landscape(self.model).areas)
        execution.check_memory(2 * 8 * shape[0] * shape[1] * shape[2])
        return np.concatenate([counts[:, :, column].copy() for counts in patch_counts(self)])

    def to_frame(self) -> pd.DataFrame:
        """One row per replicate and time, and one column per population."""
        return pd.DataFrame(columns_of(self.provenance.experiment, self._whole, 0))

    @checked_call
    def replay(self, replicate: int, *, until: float | None = None) -> Community:
        """One replicate as Mesa agents, run to its end, or only to `until` to be stepped by hand."""
        replicate = whole_number("replicate", replicate, maximum=self.replicates - 1)
        experiment = self.provenance.experiment
        if self.provenance.approximate:
            raise InputError(
                "the leap engine skips over single events, so its runs cannot be replayed"
            )
        check_agents(experiment.model, experiment.start)
        until = experiment.until if until is None else real_number("until", until, minimum=0)
        reporters = {name: f for name, f in experiment.reporters.items() if f is not None}
        as_agents = replace(experiment, engine="agents", reporters=reporters, by_patch=False)
        model, counts = community_for(as_agents, replicate, keep_histories=True), []
        for time in self.times[self.times <= until]:
            model.run_until(time)
            counts.append(list(model.counts.values()))
        model.run_until(until)
        [stored] = batches_of(self, range(replicate, replicate + 1))
        if not np.array_equal(counts, stored.counts[0, : len(counts)]):
            raise SimulationError(
                f"the agents did not reproduce replicate {replicate}. Their methods must draw random "
                "numbers from self.random or self.rng only, and open_runs must be given their model."
            )
        return model

    def _preview(self) -> list[Table]:
        """Only the first replicate, so that a run folder is not read whole."""
        [first] = batches_of(self, range(1))
        frame = pd.DataFrame(columns_of(self.provenance.experiment, first, 0))
        table = preview(frame.iloc[sampled(len(frame))], len(frame) * self.replicates)
        only = f"Only the first replicate: {table.note}"
        return [replace(table, note=only) if self.replicates > 1 else table]

    @cached_property
    def _whole(self) -> Batch:
        if isinstance(self._source, Batch):
            return self._source
        return execution.gathered(self.provenance.experiment, self.replicates, batches_of(self))


def in_memory(runs: Ensemble) -> Ensemble:
    return Ensemble(runs.provenance, runs._whole, runs._resources)


def batches_of(runs: Ensemble, replicates: range | None = None) -> Iterator[Batch]:
    """The replicates in order, in pieces small enough to compute with."""
    replicates = replicates or range(runs.replicates)
    if not isinstance(runs._source, Batch):
        yield from runs._source(replicates)
        return
    step = max(1, _BATCH_CELLS // runs._source.counts[0].size)
    for first in replicates[::step]:
        yield runs._source[first : min(first + step, replicates.stop)]


def frames_of(runs: Ensemble) -> Iterator[pd.DataFrame]:
    first = 0
    for batch in batches_of(runs):
        yield pd.DataFrame(columns_of(runs.provenance.experiment, batch, first))
        first += len(batch)


def run_again(runs: Ensemble, *, tally: bool = False, stop: Stop | None = None) -> Iterator[Batch]:
    """The very same replicates, to see something that was not recorded."""
    experiment = replace(runs.provenance.experiment, reporters={}, tally=tally, stop=stop)
    experiment = replace(experiment, by_patch=False)
    if hasattr(runs._source, "check_agents"):  # a run folder
        runs._source.check_agents("this needs more of the run than was stored")
    if stop is not None:
        experiment = replace(experiment, every=experiment.until)
    return execution.batches(experiment, range(runs.replicates), runs._resources)


def patch_counts(
    runs: Ensemble, replicates: range | None = None, every: float | None = None
) -> Iterator[Integers]:
    """In pieces, by replicate, time, population and patch."""
    experiment, replicates = runs.provenance.experiment, replicates or range(runs.replicates)
    if experiment.by_patch and every in (None, experiment.every):
        batches = batches_of(runs, replicates)
    else:
        if hasattr(runs._source, "check_agents"):
            runs._source.check_agents("this needs more of the run than was stored")
        experiment = replace(
            experiment, reporters={}, by_patch=True, every=every or experiment.every
        )
        execution.check_memory(4 * bytes_per_replicate(experiment))
        batches = execution.batches(experiment, replicates, runs._resources)
    first, columns = len(runs.model.report), len(experiment.patch_columns)
    for batch in batches:
        counts = batch.readings[..., first : first + columns].astype(np.int64)
        yield counts.reshape(*counts.shape[:2], len(runs.populations), -1)


def check_runs(runs: object) -> None:
    if not isinstance(runs, Ensemble):
        raise InputError(f"expected the replicates that simulate(...) returns, not {runs!r:.60}")
