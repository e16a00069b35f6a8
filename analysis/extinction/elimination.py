"""The time spent in each state before extinction, without a single subtraction.

A mean time of 1e12 means that the matrix's rows sum to almost nothing, and an ordinary solve loses
that in rounding. Grassmann, Taksar and Heyman's elimination rebuilds each pivot as a sum of the
rates that remain, so every digit survives.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from abm.inner.basics import Floats
from analysis.extinction.effort import Effort

_MOST_CELLS = 1.2e8
_COST_OF_LOGS = 40
# Without logarithms, runs are cut off at this rate, so that no time overflows.
CUT_OFF = 1e-200


def log(values: Floats | float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


class Layout:
    """An order of the states that keeps the factors small, and what they then cost in seconds.

    States that can all reach each other form a class. Classes are solved one after another.
    """

    def __init__(self, moves: sparse.csr_array) -> None:
        count, links = moves.shape[0], moves.tocoo()
        labels = connected_components(moves, connection="strong")[1]
        # SciPy numbers the classes against the flow, but does not promise to.
        if (labels[links.row] < labels[links.col]).any():
            labels[:] = 0
        inner = labels[links.row] == labels[links.col]
        within = sparse.csr_array(
            (np.ones(inner.sum()), (links.row[inner], links.col[inner])), moves.shape
        )
        narrow = reverse_cuthill_mckee((within + within.T).tocsr(), symmetric_mode=True)
        self.order = narrow[np.argsort(-labels[narrow], kind="stable")]
        self.classes = np.r_[0, np.flatnonzero(np.diff(labels[self.order])) + 1, count]
        place = np.argsort(self.order)
        sources, targets = place[links.row], place[links.col]
        by_source = np.argsort(sources, kind="stable")
        self.sources, self.targets = sources[by_source], targets[by_source]
        self.rates, self.inner = links.data[by_source], inner[by_source]

        diagonal = np.arange(count)
        first, last = diagonal.copy(), diagonal.copy()
        np.minimum.at(first, sources[inner], targets[inner])
        np.maximum.at(last, sources[inner], targets[inner])
        last = np.maximum.accumulate(last)
        ends = np.cumsum(last - first + 1)
        self.rows, self.cells = (ends - 1 - last, first, last), int(ends[-1])
        self.solving = 1e-9 * self.cells + 8e-8 * count + 5e-6
        products = float((diagonal - first) @ (last - diagonal + 20.0))
        self.factorising = 5e-10 * products + 4 * self.solving
        if self.cells > _MOST_CELLS:
            self.factorising = math.inf

    def factorising_logs(self) -> float:
        return _COST_OF_LOGS * max(self.factorising - 4 * self.solving, 0) + 4 * self.solving


class Elimination:
    """Solves for a process that ends at the rates `exits`. All vectors are given as logarithms.

    With `logs` the arithmetic is in logarithms too: slower, but nothing can overflow. With `tilt`,
    each move's rate is multiplied by the tilt of its target over that of its source.
    """

    def __init__(
        self, layout: Layout, exits: Floats, effort: Effort, logs: bool, tilt: Floats | None = None
    ) -> None:
        from analysis.extinction import kernels  # Numba is slow to import

        effort.spend(layout.factorising_logs() if logs else layout.factorising)
        self.layout, self.logs, self._effort, self._kernels = layout, logs, effort, kernels
        rates, exits = log(layout.rates), exits[layout.order]
        if tilt is not None:
            tilt = tilt[layout.order]
            rates = rates + (tilt[layout.targets] - tilt[layout.sources])
        inner, outer = layout.inner, ~layout.inner
        np.logaddexp.at(exits, layout.sources[outer], rates[outer])
        if not logs:
            rates, exits = np.exp(rates), np.exp(exits)
        cells = np.full(layout.cells, -np.inf if logs else 0.0)
        cells[layout.rows[0][layout.sources[inner]] + layout.targets[inner]] = rates[inner]
        kernels.factorise(layout.rows, cells, exits, logs)
        starts = np.searchsorted(layout.sources[outer], np.arange(len(exits) + 1))
        links = starts, layout.targets[outer], rates[outer]
        self._factors = layout.rows, cells, layout.classes, links

    def occupancy(self, start: Floats) -> Floats:
        """The expected time in each state, from a starting distribution."""
        return self._solve(self._kernels.forwards, start)

    def expected(self, earnings: Floats) -> Floats:
        """From each start, the total of what the states earn per unit of time."""
        return self._solve(self._kernels.backwards, earnings)

    def occupy(self, ordered: Floats) -> None:
        """`occupancy` in place, for plain numbers in the layout's order."""
        self._kernels.forwards(*self._factors, ordered, False)

    def _solve(self, kernel: Callable[..., None], given: Floats) -> Floats:
        layout = self.layout
        self._effort.spend(5e-5 + layout.solving + self.logs * 3e-8 * layout.cells)
        scale = 0.0 if self.logs or given.max() == -np.inf else given.max()
        ordered = given[layout.order] if self.logs else np.exp(given[layout.order] - scale)
        kernel(*self._factors, ordered, self.logs)
        result = np.empty(len(given))
        result[layout.order] = ordered if self.logs else log(ordered) + scale
        return result
