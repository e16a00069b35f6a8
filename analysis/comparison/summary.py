"""An ensemble's statistics by time and population, gathered in one pass and bounded memory."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from abm import Declaration, Ensemble
from abm.inner import Feature, batches_of, changed, features
from abm.inner.basics import Flags, Floats, Numbers
from analysis.intervals import Moments

# Quantiles and per-replicate measures come from the first replicates, up to this many numbers.
_SAMPLE_CELLS = 8_000_000
# The equations keep a population while it is still to reach this share of its typical density.
_KEPT = 0.25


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
            lost[unsure] = np.array([self._lost(row) for row in absent[unsure][first]])[which]
        return lost

    def _lost(self, absent: Flags) -> list[bool]:
        present = tuple(self._names[~absent])
        # Among many patches there are too many patterns to work out each, but one patch refills all.
        reached = set(present).union(*(self._attainable((name,)) for name in present[:3]))
        if len(reached) < len(self._names):
            reached = set(self._attainable(present))
        return [name not in reached for name in self._names]


class LossesOverTime:
    """`Losses` at given times, where an introduction that is over can bring nothing back.

    Scheduled events may bring anything back, so with them only the rest of the run can tell.
    """

    def __init__(self, model: Declaration, times: Floats) -> None:
        self._by_hindsight = Feature.SCHEDULES in features(model)
        self._periods = [(0, Losses(model))]
        ends = {
            item.name: int(np.searchsorted(times, item.at[-1], side="right"))
            for item in model.interventions
            if item.at and not item.set.keys() & model.parameters.keys()
        }
        for first in sorted(set(ends.values()) - {len(times)}):
            left = [item for item in model.interventions if ends.get(item.name, np.inf) > first]
            self._periods.append((first, Losses(changed(model, interventions=tuple(left)))))

    def __call__(self, counts: Numbers) -> Flags:
        """The last two axes of `counts` are the time and the population."""
        if self._by_hindsight:
            return np.flip(np.logical_and.accumulate(np.flip(counts == 0, -2), axis=-2), -2)
        lost = np.empty(counts.shape, dtype=bool)
        for first, losses in self._periods:
            lost[..., first:, :] = losses(counts[..., first:, :])
        return lost


@dataclass(frozen=True)
class Summary:
    """Densities by time and population.

    Intact replicates have not lost any population at a time when the equations `kept` it.
    """

    mean: Floats
    variance: Floats
    lowest: Floats
    highest: Floats
    survivors_mean: Floats
    surviving: Floats
    kept: Flags
    intact_mean: Floats
    intact: Floats
    sample: Floats  # by replicate too
    sample_intact: Flags  # by replicate and time


def summarise(runs: Ensemble, equations: Floats) -> Summary:
    losses = LossesOverTime(runs.model, runs.times)
    to_come = np.maximum.accumulate(equations[::-1])[::-1]
    kept = to_come > _KEPT * np.sqrt(np.square(equations).mean(axis=0))
    everyone, survivors, intact = Moments(), Moments(), Moments()
    lowest, highest = np.full(equations.shape, np.inf), np.zeros(equations.shape)
    samples, whole = [], []
    room = max(100, _SAMPLE_CELLS // equations.size)
    for batch in batches_of(runs):
        densities, lost = batch.counts / runs.provenance.experiment.units, losses(batch.counts)
        complete = ~np.logical_or.accumulate((lost & kept).any(axis=-1, keepdims=True), axis=1)
        everyone.add(densities)
        survivors.add(densities, ~lost)
        intact.add(densities, complete)
        lowest = np.minimum(lowest, densities.min(axis=0))
        highest = np.maximum(highest, densities.max(axis=0))
        if room > 0:
            samples.append(densities[:room])
            whole.append(complete[:room, :, 0])
            room -= len(batch)
    return Summary(
        everyone.mean,
        everyone.variance,
        lowest,
        highest,
        survivors.mean,
        survivors.count / runs.replicates,
        kept,
        intact.mean,
        intact.count / runs.replicates,
        np.concatenate(samples),
        np.concatenate(whole),
    )
