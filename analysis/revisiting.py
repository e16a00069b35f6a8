"""`snapshots`: one replicate run again, to see more of it than its counts."""

import math
from dataclasses import replace
from typing import Any

from abm import Ensemble
from abm.inner import (
    as_lottery,
    check_memory,
    check_runs,
    lattices,
    patch_counts,
    structure,
    time_span,
)
from abm.inner.basics import whole_number
from analysis.individuals import trait_snapshots
from analysis.lattice.snapshots import Snapshots
from analysis.patches.snapshots import PatchSnapshots


def snapshots(runs: Ensemble, replicate: int = 0, *, every: float | None = None) -> Any:
    """Run one replicate again, keeping all of it at each output time or `every`.

    That gives `Snapshots` of a lottery's lattice, `TraitSnapshots` of individuals that have traits,
    ages or delays, or `PatchSnapshots`.
    """
    check_runs(runs)
    replicate = whole_number("replicate", replicate, maximum=runs.replicates - 1)
    experiment = runs.provenance.experiment
    if every is not None:
        experiment = replace(experiment, every=time_span(runs.model, experiment.until, every)[1])
    if runs.model.patches is not None:
        [[counts]] = patch_counts(runs, range(replicate, replicate + 1), experiment.every)
        return PatchSnapshots(
            runs.provenance, replicate, experiment.times, counts.transpose(0, 2, 1)
        )
    if structure(runs.model):
        return trait_snapshots(runs, replicate, experiment.times)
    lottery = as_lottery(
        runs.model, f"{runs.model.name} has no lattice or patches, and no traits, ages or delays"
    )
    check_memory(len(experiment.times) * math.prod(lottery.shape(runs.size)))
    return Snapshots(runs.provenance, replicate, experiment.times, lattices(experiment, replicate))
