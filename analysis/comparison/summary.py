"""An ensemble's statistics by time and population, gathered in one pass and bounded memory."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from abm.arrays import Flags, Floats, Numbers
from abm.declaration.base import Declaration
from abm.ensemble import Ensemble
from analysis.intervals import Moments

# Quantiles and per-replicate measures come from the first replicates, up to this many numbers.
_SAMPLE_CELLS = 8_000_000


class Losses:
    """Tells populations that are lost for good from those that are absent but can return."""

    def __init__(self, model: Declaration) -> None:
        names = model.populations
        self._attainable = cache(model.attainable)
        self._names = np.array(names, dtype=object)
        self._final = np.array([n not in model.attainable(set(names) - {n}) for n in names])
        self._depends = ~self._final & ~np.isin(self._names, list(model.attainable(())))

    def __call__(self, counts: Numbers) -> Flags:
        absent = counts == 0
        lost = absent & self._final
        unsure = absent[..., self._depends].any(axis=-1)
        if unsure.any():
            packed = np.ascontiguousarray(np.packbits(absent[unsure], axis=-1))
            keys = packed.view(f"V{packed.shape[1]}").ravel()
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            reached = [self._attainable(tuple(self._names[~row])) for row in absent[unsure][first]]
            lost[unsure] = np.array([[n not in r for n in self._names] for r in reached])[which]
        return lost


@dataclass(frozen=True)
class Summary:
    """Densities by time and population. Intact replicates keep all that the equations keep."""

    mean: Floats
    variance: Floats
    survivors_mean: Floats
    surviving: Floats
    intact_mean: Floats
    intact: Floats
    sample: Floats  # by replicate too
    sample_intact: Flags  # by replicate and time


def summarise(runs: Ensemble, equations: Floats) -> Summary:
    losses = Losses(runs.model)
    kept = ~losses(equations)
    everyone, survivors, intact = Moments(), Moments(), Moments()
    samples, whole = [], []
    room = max(100, _SAMPLE_CELLS // equations.size)
    for batch in runs._batches():
        densities, lost = batch.counts / runs.provenance.experiment.units, losses(batch.counts)
        complete = np.asarray(~(lost & kept).any(axis=-1, keepdims=True))
        everyone.add(densities)
        survivors.add(densities, ~lost)
        intact.add(densities, complete)
        if room > 0:
            samples.append(densities[:room])
            whole.append(complete[:room, :, 0])
            room -= len(batch)
    return Summary(
        everyone.mean,
        everyone.variance,
        survivors.mean,
        survivors.count / runs.replicates,
        intact.mean,
        intact.count / runs.replicates,
        np.concatenate(samples),
        np.concatenate(whole),
    )
