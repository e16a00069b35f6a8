"""Whether two runs of the equations end at different attractors."""

import numpy as np

from abm.inner.basics import Floats
from analysis.attractors import roots
from analysis.attractors.cycles import Cycle
from analysis.attractors.fates import Fate, fate_of
from analysis.attractors.solvers import Solvers

ON_A_BOUNDARY = (
    "lies on the boundary between two basins, or within a millionth of it, so rounding may decide "
    "where the equations go"
)


def starts_on_a_boundary(solvers: Solvers, own: Fate, values: Floats) -> bool:
    """As equal competitors at equal densities do, if whichever leads wins."""
    dynamics = solvers.dynamics
    if own.found is None or not own.found.stable or not is_isolated(solvers, own):
        return False
    start, nudge = dynamics.start(values), 1e-6 * np.cos(2.4 * np.arange(dynamics.size))
    for factor in (1 + nudge, 1 - nudge):
        if (near := roots.with_totals(dynamics, np.r_[start * factor, values])) is not None:
            other = fate_of(solvers, near[: dynamics.size], values, thorough=not start.all())
            if is_elsewhere(solvers, own, other):
                return True
    return False


def is_isolated(solvers: Solvers, fate: Fate) -> bool:
    """Among neutral states, every start has an end of its own, and the approximation follows that."""
    found = fate.found
    if found is None:
        return fate.kind in ("chaos", "unbounded")
    if found.kind.startswith("neutral"):
        return False
    return isinstance(found, Cycle) or not roots.on_a_line(solvers.dynamics, found.densities)


def is_elsewhere(solvers: Solvers, own: Fate, other: Fate) -> bool:
    if not is_isolated(solvers, other):
        return False
    if own.kind == other.kind == "equilibrium":
        return not np.allclose(own.densities, other.densities, 1e-3, 1e-9 * own.densities.max())
    return own.kind != other.kind and "equilibrium" in (own.kind, other.kind)
