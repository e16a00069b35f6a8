"""With traits, ages, delays or patches, no formula gives the spread of replicates. Extra runs do."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from abm import SimulationError
from abm.inner import Experiment, behaviour, own_code, run, structure
from abm.inner.basics import Floats
from analysis.equations.solution import Solution, activity_of
from analysis.intervals import Moments

_EVENTS, _MOST_REPLICATES, _ENOUGH = 2e7, 3000, 200
_FIRST_REPLICATE = 10**12  # past any of the user's
_MOST_SECONDS = 30


def variance_by_pilot(experiment: Experiment, solution: Solution, replicates: int) -> Floats:
    """A small sample may lack the rare lines, such as rescued ones, that carry most of the mean."""
    path, size, activity = solution.densities, experiment.units.max(), activity_of(solution)
    rows, moments = np.searchsorted(solution.times, experiment.times), Moments()
    events = size * (activity[-1].sum() + path[rows].sum() / 10) + len(rows)
    events += len(experiment.model.patch_names) * (1 + len(rows) * bool(experiment.model.noise))
    count = int(min(_EVENTS / events, _MOST_REPLICATES))
    pilot = replace(experiment, engine="compiled", reporters={}, by_patch=False)
    if count > replicates and not own_code(behaviour(pilot.model)):
        with suppress(SimulationError):
            if not would_crawl(pilot, count):
                for batch in run(pilot, range(_FIRST_REPLICATE, _FIRST_REPLICATE + count), 1):
                    moments.add(batch.counts / experiment.units)
                if count >= _ENOUGH:
                    return moments.variance
    # Failing that, a small sample is guarded by the variance of free drift. A population that starts
    # empty is filled from elsewhere, and so keeps no trace of its first few.
    lines = np.where(path[0] > 0, path, np.maximum(path, 0.1 * path.mean(axis=0)))
    drift = np.cumsum(np.diff(activity, axis=0, prepend=0) / (size * lines**2 + 1e-300), axis=0)
    return np.asarray(path**2 * np.minimum(drift, 1))[rows] * min(1, 10 / replicates)


def would_crawl(experiment: Experiment, replicates: int) -> bool:
    """Whether so many would take long, as they do where most candidates come to nothing."""
    if not (structure(experiment.model) or experiment.model.patches):
        return False
    seconds = []
    # The first compiles it, and the second takes only the time to set out.
    for share in (1e-9, 1e-9, 1):
        start = time.perf_counter()
        list(run(replace(experiment, until=experiment.until * share), range(1), 1))
        seconds.append(time.perf_counter() - start)
    return seconds[2] > 0.2 and (seconds[2] - 2 * seconds[1]) * replicates > _MOST_SECONDS
