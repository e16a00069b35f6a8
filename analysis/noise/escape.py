"""Whether noise can carry replicates to another attractor, which the approximation cannot see.

The equations are run from the fringe of the predicted spread. The fringe is wide because the
restoring force fades towards the edge of a basin: if that lies z standard deviations away, about
exp(-z²/6) / 2π of the replicates cross it in each relaxation time, far more than a normal tail holds.
"""

from collections.abc import Iterator

import numpy as np

from abm import Declaration
from abm.inner.basics import Floats
from analysis.attractors.basins import is_elsewhere, is_isolated
from analysis.attractors.fates import Fate, fate_of
from analysis.attractors.solvers import Solvers
from analysis.periodic import fates
from analysis.periodic.survey import leads_elsewhere
from analysis.periodic.year_map import YearMap

ESCAPES = "noise can carry replicates to another attractor"
_FRINGE = 7.0  # standard deviations
_LEAST_LEFT = 0.05  # of each density, since the loss of a population is doubted separately
_DIRECTIONS = 3
_TIMES = 6
_NO_VALUES = np.zeros(0)


def can_escape(solvers: Solvers, own: Fate, point: Floats, covariance: Floats) -> bool:
    """`own` is where the equations go from `point`."""
    return is_isolated(solvers, own) and any(
        is_elsewhere(solvers, own, fate_of(solvers, start, _NO_VALUES, thorough=False))
        for start in _fringe(point, covariance)
    )


def first_escape(solvers: Solvers, points: Floats, covariances: Floats) -> int | None:
    """Of the points along a course, the first after the last that was found safe."""
    own, safe = fate_of(solvers, points[-1], _NO_VALUES, thorough=False), 0
    # Cycles and chaos are costly to tell, so only the end of such a course is tried.
    times = _TIMES if own.kind == "equilibrium" else 1
    for index in np.unique(np.geomspace(len(points) - 1, 1, times).round().astype(int)).tolist():
        if can_escape(solvers, own, points[index], covariances[index]):
            return safe + 1
        safe = index
    return None


def escapes_by_census(year: YearMap, point: Floats, covariance: Floats) -> bool:
    """The same for a model with pulses or seasons, among the populations of its map."""
    own = fates.fate_of(year, point)
    return any(leads_elsewhere(year, own, start) for start in _fringe(point, covariance))


def first_escape_by_census(
    model: Declaration, times: Floats, points: Floats, covariances: Floats
) -> float:
    year, safe = YearMap(model), 0
    kept, laps = year.formulas.kept, times / year.period
    rows = np.flatnonzero((np.abs(laps - laps.round()) < 1e-9) & (times > 0))
    chosen = np.geomspace(1, len(rows), _TIMES).round().astype(int) if len(rows) else rows
    for row in rows[np.unique(chosen) - 1].tolist():
        if escapes_by_census(year, points[row, kept], covariances[row][np.ix_(kept, kept)]):
            return float(times[safe + 1])
        safe = row
    return np.inf


def _fringe(point: Floats, covariance: Floats) -> Iterator[Floats]:
    """Each way along the main axes of the spread, which keep conserved totals as they are."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0)) * (point > 0)
    weights = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(weights, weights))
    for variance, axis in zip(variances[-_DIRECTIONS:], axes.T[-_DIRECTIONS:], strict=True):
        for sign in (1, -1) if variance > 1e-9 else ():
            step = sign * _FRINGE * np.sqrt(variance) * axis * sd
            falling = step < 0
            room = ((1 - _LEAST_LEFT) * point[falling] / -step[falling]).min(initial=1.0)
            yield point + room * step
