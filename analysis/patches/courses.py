"""A course of the equations of patches at given times, and a check on it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from abm import Model, SimulationError
from abm.inner import landscape, tidy_times
from abm.inner.basics import Floats, warn
from analysis.patches.alike import couplings_of, typical_patch
from analysis.patches.solving import MOST_EFFORT, TOLERANCE, Integration

MOST_KEPT = 50_000_000  # densities, by time, population and patch


class Course(NamedTuple):
    """Means over the whole area by time and population, and by patch too if there is room."""

    densities: Floats
    extremes: Floats
    by_patch: Floats | None


def course_of(
    model: Model,
    start: Floats,
    times: Floats,
    check: bool,
    solve_plain: Callable[[Model, Floats], tuple[Floats, Floats]],
) -> Course:
    """`start` is by patch and population."""
    areas = landscape(model).areas
    if not np.ptp(start, axis=0).any() and (couplings := couplings_of(model)) is not None:
        densities, extremes = solve_plain(typical_patch(model, couplings), start[0])
        return Course(
            densities,
            extremes,
            np.broadcast_to(densities[..., None], (*densities.shape, len(areas))),
        )
    times, integration = np.maximum.accumulate(tidy_times(times)), Integration(model, start.T)
    densities = np.empty((len(times), start.shape[1]))
    by_patch = (
        np.empty((len(times), *start.T.shape)) if len(times) * start.size <= MOST_KEPT else None
    )
    for row, state in enumerate(integration.states(times)):
        densities[row] = state @ areas / areas.sum()
        if by_patch is not None:
            by_patch[row] = state
    if check and by_patch is not None:
        _check_again(model, start, times, by_patch)
    return Course(densities, np.array([integration.lowest, integration.highest]), by_patch)


def _check_again(model: Model, start: Floats, times: Floats, found: Floats) -> None:
    """With a hundred times the error, and a start that is off by rounding."""
    nudged = start.T * (1 + 1e-14 * np.cos(np.arange(start.size)).reshape(start.T.shape))
    rough, apart = Integration(model, nudged, 100 * TOLERANCE, MOST_EFFORT / 10), []
    allowed = 0.05 * found.max(axis=(0, 2))[:, None] + 1e-200
    with suppress(SimulationError):
        for row, state in enumerate(rough.states(times)):
            apart += [row] * bool((np.abs(state - found[row]) > allowed).any())
    # One output may fall on a jump, which the two solutions put a hair to either side of it.
    if len(apart) > (len(times) > 20) * (1 + 0.02 * len(times) * bool(model.interventions)):
        warn(
            f"from t={times[apart[0]]:g} on, the equations of {model.name} magnify the smallest "
            "error, as in chaos or where patches fall out of step. The course is then one of many; "
            "do not rely on its values at particular times."
        )
