"""What a comparison says beyond the mean: the predicted spread, and cycles that the mean hides."""

import numpy as np

from abm.arrays import Floats
from abm.ensemble import Ensemble
from abm.errors import InputError
from analysis import wording
from analysis.comparison.summary import Summary
from analysis.cycles.replicates import FEWEST_POINTS, measure
from analysis.intervals import TAIL, Interval, mean_interval, student_quantile
from analysis.noise.forecast import doubtful, forecast

# How far the observed spread may clearly be from the predicted one while that is said to hold.
_SPREAD_TOLERANCE = 0.2


def spread(runs: Ensemble, summary: Summary, equations: Floats) -> tuple[Floats, str]:
    """The predicted standard deviation, NaN while it fails, and a sentence about it."""
    try:
        predicted = forecast(runs.model, runs.size, runs.times, equations)
    except InputError as obstacle:
        return np.full(equations.shape, np.nan), f"{str(obstacle)[0].upper()}{str(obstacle)[1:]}."
    expected, observed = predicted.sd, np.sqrt(summary.variance)
    squares = np.square(summary.sample - summary.mean)
    # The error of a variance, but never less than a normal distribution or a single event gives.
    error = np.maximum(squares.std(axis=0), np.sqrt(2) * expected**2) / np.sqrt(runs.replicates)
    error = np.maximum(error, 1 / (runs.size**2 * runs.replicates))
    margin = error * student_quantile(runs.replicates, TAIL / observed.size)
    wrong = (observed**2 - margin > (expected * (1 + _SPREAD_TOLERANCE)) ** 2) | (
        observed**2 + margin < (expected / (1 + _SPREAD_TOLERANCE)) ** 2
    )
    failing = np.flatnonzero(
        (wrong | doubtful(runs.model, equations, expected, predicted.shift)).any(axis=1)
    )
    if not len(failing):
        ratio = np.sqrt(np.square(observed).sum() / (np.square(expected).sum() or np.inf))
        return (
            expected,
            f"The linear noise approximation holds: the spread is {ratio:.2f} times the predicted one.",
        )
    first, last = failing[0], failing[-1]
    recovers = last < 0.75 * len(runs.times)
    span = f"from t={runs.times[first]:g}" + (f" to t={runs.times[last]:g}" if recovers else " on")
    why = "the predicted noise is too large for it"
    if wrong.any() and np.isfinite(expected).all():
        excess = np.where(wrong, np.abs(np.log((observed + 1e-12) / (expected + 1e-12))), 0)
        time, population = np.unravel_index(excess.argmax(), excess.shape)
        ratio = observed[time, population] / max(expected[time, population], 1e-300)
        why = (
            f"at t={runs.times[time]:g} the spread of {runs.populations[population]} "
            f"is {ratio:.2g} times the predicted one"
        )
    expected[first : last + 1 if recovers else None] = np.nan
    return expected, f"The linear noise approximation does not hold {span}: {why}."


def cycles(
    runs: Ensemble, summary: Summary, equations: Floats
) -> tuple[tuple[float, Interval] | None, str]:
    """The mean period of single replicates, if most of the intact ones cycle, and a sentence."""
    late = slice(len(equations) // 4, -1)
    sample = summary.sample[summary.sample_intact[:, -1], late][:500]
    if len(sample) < 2 or sample.shape[1] < FEWEST_POINTS:
        return None, ""
    index = int((sample.std(axis=1) / (sample.mean(axis=1) + 1e-300)).mean(axis=0).argmax())
    paths, step = sample[..., index], runs.provenance.experiment.every
    periods = measure(paths, paths, step)[0]
    periods = periods[np.isfinite(periods)]
    # Noise without a rhythm also has a highest peak, but not the same one in every replicate.
    quartiles = np.quantile(periods, [0.25, 0.75]) if len(periods) else np.zeros(2)
    if len(periods) < 0.7 * len(paths) or quartiles[1] > 1.3 * quartiles[0]:
        return None, ""
    periods = periods[np.abs(np.log(periods / np.median(periods))) < np.log(1.5)]
    low, high = mean_interval(periods)
    course = equations[None, late, index]
    [own] = measure(course, course, step)[0]
    swing = float(np.median(paths.std(axis=1)))
    driven = np.isnan(own) or course[0, len(course[0]) // 2 :].std() < 0.2 * swing
    source = (
        "driven by noise, for the equations settle"
        if driven
        else f"against {own:.3g} in the equations"
    )
    return (float(periods.mean()), (low, high)), (
        "Measured one by one, replicates cycle with period "
        f"{periods.mean():.3g} ({low:.3g} to {high:.3g}), "
        f"{source}. After t={runs.times[late][0]:g}, the mean of {runs.populations[index]} swings "
        f"{wording.percent(paths.mean(axis=0).std() / swing)} as much as a single replicate does."
    )
