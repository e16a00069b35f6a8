"""Equilibria at which the ratios of absent populations matter, as for S * I / N with no hosts.

They have no eigenvalues: whether a path arrives depends on the direction that it comes from.
"""

from dataclasses import replace

import numpy as np

from abm.inner.basics import Floats
from analysis.attractors import roots
from analysis.attractors.equilibria import PARTLY_ATTRACTING, SINGULAR, Equilibrium
from analysis.attractors.fates import Fate, fate_of
from analysis.attractors.solvers import Solvers
from analysis.equations.dynamics import Dynamics

CAVEAT = (
    "A singular point has no eigenvalues, because how the absent populations change beside it depends "
    "on their ratios. So may its other densities, which are given for equal traces of the absent. Its "
    "kind is told from runs that start near it."
)
_MOST_LEADERS = 6


def probed(
    solvers: Solvers, point: Equilibrium, values: Floats, known: list[Fate]
) -> tuple[Equilibrium, list[Fate]]:
    """The point with its kind, from runs that start beside it, and those of them that return."""
    dynamics, absent = solvers.dynamics, np.flatnonzero(point.densities == 0).tolist()
    typical = np.max([dynamics.start(values), point.densities], axis=0)
    rare = 1e-6 * np.where(typical > 0, typical, typical.max() or 1.0) * (point.densities == 0)
    leading = [np.where(np.arange(len(rare)) == row, 1.0, 1e-4) for row in absent[:_MOST_LEADERS]]
    ends = []
    for shares in (1.0, *leading):
        start = roots.with_totals(dynamics, np.r_[point.densities + rare * shares, values])
        if start is not None:
            ends.append(fate_of(solvers, start[: dynamics.size], values, thorough=False))
    arrivals = [end for end in ends if _arrives(end, point)]
    left = any(_grows_alone(dynamics, np.r_[point.densities, values], row) for row in absent)
    if arrivals and len(arrivals) == len(ends) and not left:
        return replace(point, stable=True, kind=f"stable {SINGULAR}"), arrivals
    attracts = arrivals or any(_arrives(end, point) for end in known)
    return replace(point, kind=PARTLY_ATTRACTING if attracts else SINGULAR), arrivals


def _arrives(end: Fate, point: Equilibrium) -> bool:
    if not isinstance(end.found, Equilibrium) or end.found.kind != PARTLY_ATTRACTING:
        return False
    return np.allclose(end.found.densities, point.densities, rtol=1e-4, atol=0)


def _grows_alone(dynamics: Dynamics, point: Floats, row: int) -> bool:
    absent = point[: dynamics.size] == 0
    point[row] = 1e-30
    change = dynamics.change(point)
    return bool(change[row] > 0 and np.count_nonzero(change[absent]) == 1)
