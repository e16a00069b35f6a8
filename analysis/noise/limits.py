"""Where the linear noise approximation cannot be trusted."""

import numpy as np

from abm import Declaration
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import COMPARISONS, Expr, apply, differentiate, names_in, walk
from analysis.equations.dynamics import NEGLIGIBLE, Dynamics

RARE = "the rates hang on a population that is often absent"


def doubtful(model: Declaration, densities: Floats, sd: Floats, shift: Floats) -> Flags:
    """Where the approximation fails by its own account.

    That is where the shift of the mean is not small beside the spread, or where a population that
    can be lost comes within two standard deviations of zero. One that has yet to get clear of zero,
    as from an empty start, is at no risk while others that are clear of it supply it.
    """
    # What the trace of an absent population causes is no noise.
    near_zero = 2 * sd > densities + NEGLIGIBLE
    shifted = np.abs(shift) > 0.5 * sd + 1e-3 * densities + NEGLIGIBLE
    losable = ~np.isin(model.populations, list(model.attainable(())))
    safe = np.atleast_2d(~near_zero & (densities > 0))
    filling = ~np.logical_or.accumulate(safe) & _restorable(model, safe)
    return ~np.isfinite(sd) | shifted | (losable & near_zero & ~filling.reshape(sd.shape))


def _restorable(model: Declaration, safe: Flags) -> Flags:
    """The populations that the `safe` ones can give rise to, by time."""
    names = np.array(model.populations, dtype=object)
    patterns, which = np.unique(safe, axis=0, return_inverse=True)
    reached = [np.isin(names, list(model.attainable(tuple(names[row])))) for row in patterns]
    return np.array(reached)[which.ravel()]


def hangs_on_the_rare(dynamics: Dynamics, point: Floats, sd: Floats, time: float = 0.0) -> bool:
    """Whether a population that is often absent matters otherwise than in proportion to its density.

    Being restored again and again, it is not doubted as one that can be lost is.
    """
    rates, sizes = dynamics.rates(point, time), np.abs(dynamics.changes)
    for column in np.flatnonzero((2 * sd > point) & (point > NEGLIGIBLE)):
        step = point * (np.arange(len(point)) == column)
        bend = dynamics.rates(point - step, time) - 2 * rates + dynamics.rates(point + step, time)
        harmed = np.abs(bend @ dynamics.changes) > 0.1 * np.abs(rates) @ sizes
        if (harmed & (2 * sd < point)).any():
            return True
    return False


class Thresholds:
    """The jumps and bends in a model's rates, of which the approximation sees only one side."""

    def __init__(self, dynamics: Dynamics) -> None:
        found = [] if dynamics.discrete else [_gap(node) for node in walk(dynamics.expressions)]
        # A test for mere presence matters only near zero, which is doubted anyway.
        gaps = [
            (gap, jumps)
            for gap, jumps in filter(None, found)
            if gap.op != "name" and set(names_in(gap)) & set(dynamics.names)
        ]
        self.jumps: Flags = np.array([jumps for _, jumps in gaps], dtype=bool)
        self._gaps = dynamics.function([gap for gap, _ in gaps])
        slopes = [differentiate([gap], name)[0] for gap, _ in gaps for name in dynamics.names]
        self._slopes = dynamics.function(slopes)

    def deviations(self, point: Floats, covariance: Floats, time: float = 0.0) -> Floats:
        """How many standard deviations away each one is."""
        slopes = self._slopes(point, time).reshape(len(self.jumps), len(covariance))
        with np.errstate(all="ignore"):
            spread = np.sqrt(np.einsum("gi,ij,gj->g", slopes, covariance, slopes))
            return np.where(spread > 0, np.abs(self._gaps(point, time)) / spread, np.inf)


def _gap(node: Expr) -> tuple[Expr, bool] | None:
    """What is zero at this node's threshold, and whether the node jumps there."""
    if node.op in (*COMPARISONS, "min", "max"):
        return node.args[1] - node.args[0], node.op in COMPARISONS
    if node.op == "floor":
        return node.args[0] - apply("floor", node.args[0] + 0.5), True
    return (node.args[0], False) if node.op == "abs" else None
