"""What a comparison says beyond the mean: the predicted spread, and cycles that the mean hides."""

import numpy as np
from scipy import special

from abm import InputError
from abm.inner import of_processes, structure
from abm.inner.basics import Flags, Floats
from analysis import wording
from analysis.comparison.gap import Measured
from analysis.comparison.omissions import omissions, ran_own_code
from analysis.comparison.trials import UntestableError, quietly
from analysis.cycles.replicates import FEWEST_POINTS, measure
from analysis.equations.solution import course
from analysis.intervals import TAIL, Interval, mean_interval, student_quantile
from analysis.noise.forecast import PredictedNoise, forecast, uncomputed
from analysis.noise.limits import doubtful

# How far the observed spread may clearly be from the predicted one while that is said to hold.
_SPREAD_TOLERANCE = 0.2
_NOTABLE_LOSS = 0.1  # of the replicates


def prediction(found: Measured) -> PredictedNoise | str:
    """The linear noise approximation, or a sentence on why there is none."""
    runs = found.runs
    try:
        experiment = runs.provenance.experiment
        start = experiment.start / experiment.units
        return forecast(runs.model, runs.size, runs.times, found.equations, start)
    except InputError as obstacle:
        return f"{str(obstacle)[0].upper()}{str(obstacle)[1:]}."


def spread(found: Measured, predicted: PredictedNoise | str) -> tuple[Floats, str]:
    """The predicted standard deviation, NaN while it fails, and a sentence about it."""
    runs, summary, equations = found.runs, found.summary, found.equations
    if isinstance(predicted, str):
        return np.full(equations.shape, np.nan), predicted
    expected, observed = predicted.sd.copy(), np.sqrt(summary.variance)
    error = _error_of_variance(found, expected)
    margin = error * student_quantile(runs.replicates, TAIL / observed.size)
    wrong = (observed**2 - margin > (expected * (1 + _SPREAD_TOLERANCE)) ** 2) | (
        observed**2 + margin < (expected / (1 + _SPREAD_TOLERANCE)) ** 2
    )
    computed = ~uncomputed(predicted)
    doubted = doubtful(runs.model, equations, expected, predicted.shift).any(axis=1) & computed
    # As replicates die out their spread rises and falls, and passes the predicted one on its way.
    thinned = (summary.intact[:, 0] < 1 - _NOTABLE_LOSS) & found.apart.any(axis=1) & computed
    failing = np.flatnonzero(wrong.any(axis=1) | doubted | thinned)
    if len(failing):
        first, last = failing[0], failing[-1]
        recovers = last < 0.75 * computed.sum()
        span = f"from t={runs.times[first]:g}"
        span += f" to t={runs.times[last]:g}" if recovers else " on"
        if wrong[first].any() or doubted[first]:
            evidence = _evidence(found, predicted, wrong, first)
        else:
            lost = wording.percent(1 - summary.intact[first, 0])
            evidence = f"by then {lost} of the replicates have lost a population"
        sentence = f"The linear noise approximation does not hold {span}: {evidence}."
        expected[first : last + 1 if recovers else None] = np.nan
        if not recovers:
            return expected, sentence
    elif computed[1]:
        sentence = _agreement(found, expected, error, computed)
    else:
        return expected, "The linear noise approximation could not be computed."
    if not computed.all():
        sentence += (
            f" From t={runs.times[computed.argmin()]:g} on it could not be computed, so whether it "
            "holds there is not known."
        )
    return expected, sentence


def _agreement(found: Measured, expected: Floats, error: Floats, computed: Flags) -> str:
    runs, predicted = found.runs, np.square(expected[computed]).sum()
    span = "" if computed.all() else f" until t={runs.times[computed][-1]:g}"
    if error[computed].sum() > 0.5 * predicted:
        return (
            f"{runs.replicates:,} replicates are too few to test the spread that the linear noise "
            f"approximation predicts{span}."
        )
    if not predicted:
        return f"The linear noise approximation predicts no spread{span}."
    ratio = np.sqrt(found.summary.variance[computed].sum() / predicted)
    return (
        f"The linear noise approximation holds{span}: the spread is {ratio:.2f} times the "
        "predicted one."
    )


def _evidence(found: Measured, predicted: PredictedNoise, wrong: Flags, first: int) -> str:
    """Why the approximation fails at the `first` time, and where the spread is furthest from it."""
    runs, expected, observed = found.runs, predicted.sd, np.sqrt(found.summary.variance)

    def worst_of(cells: Flags) -> str:
        excess = np.where(cells, np.abs(np.log((observed + 1e-12) / (expected + 1e-12))), -1)
        time, population = np.unravel_index(excess.argmax(), excess.shape)
        ratio = observed[time, population] / max(expected[time, population], 1e-300)
        amount = f"{ratio:.2g} times" if ratio < 1e6 else "far above"
        return (
            f"at t={runs.times[time]:g} the spread of {runs.populations[population]} "
            f"is {amount} the predicted one"
        )

    at_first = wrong & (runs.times == runs.times[first])[:, None]
    reasons = [worst_of(at_first) if at_first.any() else str(predicted.doubt)]
    if wrong.any():
        reasons.append(worst_of(wrong))
    return ", and ".join(dict.fromkeys(reasons))


def _error_of_variance(found: Measured, expected: Floats) -> Floats:
    """The standard error of the variance that was seen, allowing for large outcomes that were not."""
    runs, summary = found.runs, found.summary
    litter = np.ones(len(runs.populations))
    if runs.model.processes:
        litter = np.abs(of_processes(runs.model).stoichiometry).max(axis=0, initial=1)
    # Individuals come in litters, or in families that number about the variance over the mean.
    with np.errstate(all="ignore"):
        family = np.nan_to_num(expected**2 / found.equations, posinf=0)
    clump = np.maximum(litter / runs.size, family)
    by_model = np.sqrt(2 * expected**4 + 6 * (expected * clump) ** 2)
    seen = np.square(summary.sample - summary.mean).std(axis=0)
    error = np.maximum(seen, by_model) / np.sqrt(runs.replicates)
    return np.maximum(error, 1 / (runs.size**2 * runs.replicates))


def cycles(found: Measured) -> tuple[tuple[float, Interval] | None, str]:
    """The mean period of single replicates, if most of the intact ones cycle, and a sentence."""
    runs, summary, equations = found.runs, found.summary, found.equations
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
    expected = equations[None, late, index]
    [own] = measure(expected, expected, step)[0]
    swing = float(np.median(paths.std(axis=1)))
    settled = expected[0, expected.shape[1] // 2 :].std() < 0.2 * swing
    foreseen = not settled and abs(own / periods.mean() - 1) < 0.25
    if len(periods) < 2 or not (foreseen or _has_rhythm(paths, periods.mean() / step)):
        return None, ""
    low, high = mean_interval(periods)
    if settled:
        source = _source_of_cycles(found, index, swing)
    elif np.isnan(own):
        source = "while the equations show no clear period"
    else:
        source = f"against {own:.3g} in the equations, measured alike over this run"
    return (float(periods.mean()), (low, high)), (
        "Measured one by one, replicates cycle with period "
        f"{periods.mean():.3g} ({low:.3g} to {high:.3g}), "
        f"{source}. After t={runs.times[late][0]:g}, the mean of {runs.populations[index]} swings "
        f"{wording.percent(paths.mean(axis=0).std() / swing)} as much as a single replicate does."
    )


def _has_rhythm(paths: Floats, period: float) -> bool:
    """Whether there is clearly more power at this period, in steps, than at longer ones.

    Noise without a rhythm, whether white or red, has no less power at the longer ones.
    """
    power = np.square(np.abs(np.fft.rfft(paths))).mean(axis=0)
    cycles = paths.shape[1] / period
    peak, slower = (
        power[int(cycles) : int(cycles) + 2].max(),
        power[1 : max(int(0.7 * cycles), 1) + 1],
    )
    freedom = 2 * len(paths)
    chance = special.fdtrc(freedom, freedom * len(slower), peak / (slower.mean() + 1e-300))
    return bool(chance < TAIL / len(power))


def _source_of_cycles(found: Measured, index: int, swing: float) -> str:
    """What can be said of cycles that the equations lack."""
    model, summary = found.runs.model, found.summary
    # Delays and neighbourhoods can make cycles of their own, without any noise.
    if ran_own_code(found.runs) or structure(model) or (model.discrete and omissions(found.runs)):
        return "which the equations lack. What drives them was not tested"
    if model.patches:
        return "which the equations lack"
    state = summary.sample[summary.sample_intact[:, -1]][0, -1]
    try:
        with quietly():
            path = course(model, state, found.runs.times)[:, index]
    except UntestableError:
        return "which the equations lack"
    if path[3 * len(path) // 4 :].std() < 0.2 * swing:
        return "driven by noise, for the equations settle, even from a replicate's own state"
    return "which the equations keep up from a replicate's own state, but not from the start"
