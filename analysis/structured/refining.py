"""The structured equations, solved on ever finer grids until two of them agree."""

from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from abm import Model, SimulationError
from abm.inner.basics import Floats
from abm.inner.formulas import quoted
from analysis.structured.draws import TooFineError
from analysis.structured.grids import Span, first_spans
from analysis.structured.outline import Outline
from analysis.structured.resolution import first_step
from analysis.structured.state import State, TooNarrowError
from analysis.structured.stepping import ChatterError, Course, Stepper

_TARGET = 1e-3
_MOST_WORK = 2e7  # roughly in microseconds
_MOST_WIDENINGS = 60
_RAMP = 0.02  # at the coarsest level


class Refined(NamedTuple):
    """Arrays are by time and population, and `errors` by time."""

    densities: Floats
    extremes: Floats
    summaries: dict[str, Floats]
    errors: Floats
    activity: Floats


def refined(model: Model, start: Floats, times: Floats) -> Refined:
    founders = dict(zip(model.populations, map(float, start), strict=True))
    with np.errstate(all="ignore"):
        try:
            outline = Outline(model, founders)
            courses = _courses(outline, founders, times)
        except TooFineError:
            raise SimulationError(
                f"the equations of {model.name} need a finer grid than can be afforded. Solve them "
                "for a shorter time, or make the fastest rates slower and the shortest delays longer."
            ) from None
        best, errors = _best(courses, len(founders))
        errors = np.maximum(errors, _still_to_come(courses, len(founders)))
    names = [
        f"{summary}({quoted(population)}.{quoted(trait)})"
        for population, trait in outline.traits.items()
        for summary in ("mean", "variance")
    ]
    summaries = dict(zip(names, best.readings[:, len(founders) :].T, strict=True))
    densities = best.readings[:, : len(founders)].clip(0)
    return Refined(densities, best.extremes.clip(0), summaries, errors, best.activity)


def _courses(outline: Outline, founders: Mapping[str, float], times: Floats) -> list[Course]:
    """Each on a grid that is twice as fine as the one before."""
    spans, left = first_spans(outline), _MOST_WORK
    step = first_step(outline, spans, float(times[-1]))
    courses: list[Course] = []
    widenings, costs, ramp = count(), [1.0], 0.0
    while True:
        level, state = 2 ** len(courses), None
        try:
            state = State(outline, spans, level, step / level, ramp / level)
            courses.append(Stepper(state, times, level, left).solve(founders))
        except TooNarrowError as error:
            spans, courses = _widened(spans, *error.args), []
            left -= state.stage.work if state else 0
            if next(widenings) == _MOST_WIDENINGS:
                raise outline.refusal(
                    f"{error.args[0]} spreads without bound; give it limits"
                ) from None
            continue
        except ChatterError:
            courses, ramp = [], _RAMP
            continue
        except TooFineError:
            if len(courses) < 2:
                raise
            return courses
        costs.append(state.stage.work)
        left -= state.stage.work
        exact = (
            not ramp
            and all(grid.is_exact for grid in state.grids.values())
            and not any(outline.stamps.values())
        )
        if len(courses) >= 3 - exact and _is_enough(_best(courses, len(founders))[1]):
            return courses
        if len(courses) > 1 and (costs[-1] * max(costs[-1] / costs[-2], 2) > left or level == 64):
            return courses


def lasting(errors: Floats) -> Floats:
    """Right at a kink in the course, an error falls slowly, and a moderate one says little."""
    return np.maximum(median_filter(errors, 3, mode="nearest"), errors / 5)


def _is_enough(errors: Floats) -> bool:
    return bool(np.quantile(errors, 0.95) < _TARGET and lasting(errors).max() < 5 * _TARGET)


def _widened(spans: dict[str, Span], trait: str, beyond: float) -> dict[str, Span]:
    return spans | {trait: spans[trait].widened(beyond)}


def _best(courses: list[Course], populations: int) -> tuple[Course, Floats]:
    """The finest, with how far it is from the one before.

    Errors that fall with the spacing, or with its square, can be taken out, if that agrees better.
    """
    options = [(courses[-1], _distance(courses[-1], courses[-2], populations))]
    for gain in (4, 2) if len(courses) > 2 else ():
        coarse, fine = (_extrapolated(courses[k], courses[k + 1], gain) for k in (-3, -2))
        options.append((fine, _distance(fine, coarse, populations)))
    return min(options, key=lambda option: option[1].max())


def _still_to_come(courses: list[Course], populations: int) -> Floats | float:
    """Where each halving changes nearly as much as the last, the changes to come add up to more."""
    if len(courses) < 4:
        return 0.0
    first, second, last = (_distance(courses[k + 1], courses[k], populations) for k in (-4, -3, -2))
    earlier, later = second / first, last / second
    overall = _distance(courses[-1], courses[-4], populations)
    creeping = (
        (later > 0.6) & (np.abs(later - earlier) < 0.15) & (overall > 0.9 * (first + second + last))
    )
    return np.where(creeping, last * later / np.maximum(1 - later, 0.05), 0.0)


def _extrapolated(coarse: Course, fine: Course, gain: int) -> Course:
    readings, extremes = (
        b + np.nan_to_num(b - a) / (gain - 1) for a, b in zip(coarse[:2], fine[:2], strict=True)
    )
    return Course(readings, extremes, fine.activity)


def _distance(fine: Course, coarse: Course, populations: int) -> Floats:
    """By time, the largest difference: as a share of a density, or of the range of a trait's summary."""
    densities, summaries = np.split(fine.readings, [populations], axis=1)
    # A trough, or a population that is only beginning to fill, is judged by the times around it.
    around = maximum_filter1d(densities, 1 + 2 * max(len(densities) // 25, 1), axis=0)
    highest = fine.extremes[1]
    least = np.where(np.maximum.accumulate(densities) < 0.1 * highest, 0.1, 0.001) * highest
    scales = [np.maximum(densities, np.maximum(0.25 * around, least))]
    for means, variances in zip(summaries.T[::2], summaries.T[1::2], strict=True):
        known = np.isfinite(means)
        variance = variances[known].max(initial=0)
        spread = np.sqrt(variance) + (np.ptp(means[known]) if known.any() else 0)
        scales.append(np.tile([spread, variance + 1e-4 * spread**2], (len(means), 1)))
    differences = np.abs(fine.readings - coarse.readings) / (np.hstack(scales) + 1e-300)
    return np.asarray(np.nan_to_num(differences).max(axis=1))
