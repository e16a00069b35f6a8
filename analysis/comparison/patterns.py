"""Causes that can be tested on the replicates at hand, or by running the equations again.

Each function returns the cause with its evidence, or None if the test fails.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial.distance import cdist

from abm import Ensemble, Intervention
from abm.inner import (
    Amounts,
    Feature,
    census_interval,
    changed,
    expression,
    features,
    landscape,
    patch_counts,
    rate_expressions,
    rounded_at_random,
    structure,
    yearly_map,
)
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import TIME, names_in
from analysis.comparison.gap import Measured
from analysis.equations.schedules import first_and_every, period_of, reads_the_clock, scheduled
from analysis.equations.solution import Solution, course
from analysis.wording import listing, percent

_MOST_PATHS = 200
_NUDGE = 1e-5
_NUDGED: WeakKeyDictionary[Solution, Floats] = WeakKeyDictionary()
_AMPLIFIED = 100  # times the nudge; on a stable cycle it stays near 1


def losses(found: Measured) -> str:
    """Which population most replicates lose while the equations keep it, if any."""
    summary, runs = found.summary, found.runs
    lost = np.where(summary.kept, 1 - summary.surviving, 0)
    shares = lost.max(axis=0)
    if not shares.any():
        return ""
    names = [name for name, s in zip(runs.populations, shares, strict=True) if s == shares.max()]
    last = runs.times[summary.kept[:, shares.argmax()]][-1]
    verb = "keep" if last == runs.times[-1] else "keep until then"
    return (
        f"by t={last:g}, {percent(shares.max())} of replicates have lost {listing(names)}, "
        f"which the equations {verb}"
    )


def extinction(found: Measured) -> str | None:
    """Whether replicates that have lost a population make most of the gap."""
    summary, where = found.summary, found.apart
    # The gap is the sum of what intact replicates add to it and what the others do.
    whole = ((summary.mean - found.equations) / found.scale)[where]
    intact = summary.intact * np.nan_to_num(summary.intact_mean - found.equations) / found.scale
    share = float(1 - intact[where] @ whole / (whole @ whole))
    # Past 2, the others make up for most of the losses, as they do in any branching process.
    if not 0.5 <= share <= 2 or not losses(found):
        return None
    amount = "all" if share > 0.995 else percent(share)
    return f"of extinction: {losses(found)}. Replicates with such a loss make {amount} of the gap"


def _survivors_are_typical(found: Measured) -> bool:
    """Whether a test may look only at replicates that are intact at the end, and speak for all."""
    parting = [gap.parts_at is not None for gap in found.gaps.values()]
    return extinction(replace(found, apart=found.detected & parting)) is None


def rounding(found: Measured) -> str | None:
    model, experiment = found.runs.model, found.runs.provenance.experiment

    unbiased = set() if experiment.first_rounding else rounded_at_random(model)

    def whole(item: Intervention, effect: str) -> Amounts:
        size = experiment.size
        return {
            name: f"floor(({x}) * {size!r} + 0.5) / {size!r}"
            if name in model.populations and (item.name, effect, name) not in unbiased
            else x
            for name, x in getattr(item, effect).items()
        }

    rounded = tuple(
        replace(item, add=whole(item, "add"), remove=whole(item, "remove"), set=whole(item, "set"))
        for item in model.interventions
    )
    if rounded == model.interventions or model.patches:
        return None
    start = experiment.start / experiment.units
    equations = course(changed(model, interventions=rounded), start, experiment.times)
    left = found.size_of(found.summary.mean - equations)
    if left > found.gap / 3:
        return None
    return (
        "interventions are rounded to whole individuals: with the same rounding in the equations, "
        f"{_fall(found, left)}"
    )


def keeps_no_clock(found: Measured) -> bool:
    """Whether the equations can go on alike from the densities at any output time."""
    return not found.runs.model.patches and _is_timeless(found)


def _is_timeless(found: Measured) -> bool:
    model = found.runs.model
    if year := yearly_map(model):
        return not year.timed
    if Feature.SCHEDULES in features(model) or structure(model):
        return False
    if model.pulses:
        period = period_of(model)
        if period is None or census_interval(model) is None or reads_the_clock(model):
            return False
        laps, rhythms = (
            found.runs.times / period,
            (first_and_every(model, x) for x in scheduled(model)),
        )
        return np.allclose(laps, laps.round()) and all(
            0 < first <= every for first, every in rhythms
        )
    trees = list(rate_expressions(model))
    for item in model.interventions:
        if item.at or item.every is not None:
            return False
        texts = [item.when or 0, *(amount for _, _, amount in item.effects)]
        trees += [expression(model, text) for text in texts]
    return TIME.value not in names_in(*trees)


def phase_drift(found: Measured) -> str | None:
    """Whether late in the run the equations and single replicates swing, but the mean far less."""
    summary, index = found.summary, found.first
    late = slice(len(found.equations) // 2, None)
    expected = found.equations[:, index]
    paths = summary.sample[summary.sample_intact[:, -1], :, index]
    crossings = np.count_nonzero(np.diff(expected[late] > expected[late].mean()))
    if len(paths) < 2 or crossings < 2 or not _is_timeless(found):
        return None
    if not _survivors_are_typical(found):
        return None
    if found.runs.model.patches:
        paths = _single_patches(found, index)
    # The same must hold where they are apart, taken with half a cycle on either side.
    rows, half_cycle = np.flatnonzero(found.apart[:, index]), len(expected[late]) // crossings
    around = slice(max(rows[0] - half_cycle, 0), rows[-1] + half_cycle + 1)
    swings = _flattening(paths[:, late], expected[late])
    if swings is None or _flattening(paths[:, around], expected[around]) is None:
        return None
    single, together = swings
    if instability(found) or instability(replace(found, apart=found.detected)):
        return None  # chaos flattens a mean too
    one = "patch" if found.runs.model.patches else "replicate"
    return (
        f"cycles drift out of phase: each {one} goes on cycling, but their mean flattens. In the "
        f"second half of the run, {found.runs.populations[index]} swings {percent(single)} as "
        f"much as in the equations in a single {one}, and {percent(together)} in the mean"
    )


def _single_patches(found: Measured, index: int) -> Floats:
    """Densities by patch and time, in the first replicates."""
    runs, areas = found.runs, landscape(found.runs.model).areas
    enough = range(min(runs.replicates, max(_MOST_PATHS // len(areas), 1)))
    counts = np.concatenate([part[:, :, index] for part in patch_counts(runs, enough)])
    return (counts / (runs.size * areas)).transpose(0, 2, 1).reshape(-1, len(runs.times))


def _flattening(paths: Floats, expected: Floats) -> tuple[float, float] | None:
    """The swings of a single path and of the mean, as shares of the equations', if they show drift."""
    mean = paths.mean(axis=0)
    single, together, swing = np.median(paths.std(axis=1)), mean.std(), expected.std()
    # What the mean has lost of the swing is much of the gap, and single replicates have kept it.
    flattened = swing - together
    if flattened < _size(mean - expected) / 3 or single - together < flattened / 2:
        return None
    return float(single / swing), float(together / swing)


def instability(found: Measured) -> str | None:
    """Whether the equations magnify a tiny nudge, and the replicates have scattered accordingly."""
    experiment = found.runs.provenance.experiment
    # On a grid, the error would hide so small a nudge.
    if (
        structure(experiment.model)
        or found.size_of(np.sqrt(found.summary.variance)) < found.gap / 3
    ):
        return None
    moved = _nudged(found.solution, found.runs) / np.maximum(found.scale, found.equations)
    # Not the largest, which may be a sudden step that comes a moment later.
    growth = float(np.quantile(moved[found.apart], 0.75)) / _NUDGE
    if growth < _AMPLIFIED:
        return None
    return (
        "the equations' course is unstable, as in chaos or from a start on a knife edge: in the "
        f"equations themselves, a change of {percent(_NUDGE)} in the start grows "
        f"{float(f'{growth:.2g}'):,.0f}-fold, so chance soon sends each replicate its own way"
    )


def _nudged(solution: Solution, runs: Ensemble) -> Floats:
    """How far a start that is a hair off moves the equations. Several causes ask for that."""
    if solution not in _NUDGED:
        model, experiment = runs.model, runs.provenance.experiment
        start = experiment.start / experiment.units
        other = start * (1 - _NUDGE * np.linspace(1, 0.3, len(start)))
        _NUDGED[solution] = np.abs(
            course(model, other, runs.times) - course(model, start, runs.times)
        )
    return _NUDGED[solution]


def timing(found: Measured) -> str | None:
    """Whether each replicate takes the equations' course, only earlier or later."""
    summary, times = found.summary, found.runs.times
    chosen = summary.sample[summary.sample_intact[:, -1]][:_MOST_PATHS]
    if len(chosen) < 2 or not keeps_no_clock(found) or not _survivors_are_typical(found):
        return None
    solution, parting = found.solution, np.flatnonzero(found.apart.any(axis=0))[:10]
    rows = np.linspace(0, len(times) - 1, 400).round().astype(int)
    rows = np.union1d(rows, [found.apart.any(axis=1).argmax()])
    scale, delays = found.scale[parting], np.linspace(-0.5, 0.5, 401) * times[-1]
    paths = chosen[:, rows][:, :, parting] / scale
    delayed = np.stack(
        [
            np.interp(times[rows] - delays[:, None], solution.times, solution.densities[:, index])
            for index in parting
        ],
        axis=-1,
    )
    delayed /= scale
    flat = delayed.reshape(len(delays), -1)
    best = cdist(paths.reshape(len(paths), -1), flat, "sqeuclidean").argmin(axis=1)
    where: Flags = found.apart[rows][:, parting]
    before, after = paths - delayed[len(delays) // 2], paths - delayed[best]
    left = _size(after.mean(axis=0)[where])
    low, high = np.quantile(delays[best], [0.05, 0.95])
    # A delay that all replicates share is not chance.
    scattered = high - low > abs(np.median(delays[best]))
    if not (scattered and left < found.gap / 3 and _size(after) < _size(before) / 3):
        return None
    return (
        "of random timing: each replicate takes the equations' course, but earlier or later, which "
        f"blurs their mean. Nine in ten have a delay between {low:.2g} and {high:.2g}, and allowing "
        f"for it, {_fall(found, left)}"
    )


def _fall(found: Measured, left: float) -> str:
    return f"the gap where they part falls from {percent(found.gap)} to {percent(left)}"


def _size(values: Floats) -> float:
    return float(np.sqrt(np.square(values).mean()))
