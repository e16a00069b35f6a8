"""The mean correlation between patches, from sums that take one pass over the replicates.

Pairs are weighted by their standard deviations, so that the variance of the total holds all their
covariances (Loreau and de Mazancourt 2008).
"""

import numpy as np

from abm.inner.basics import Floats, Integers
from analysis.intervals import Interval, student_quantile

_MOST_GROUPS = 40
_MOST_SUMS = 10_000_000


class Synchrony:
    """Replicates are dealt into groups, which the jackknife leaves out in turn."""

    def __init__(self, replicates: int, times: int, patches: int) -> None:
        groups = min(replicates, _MOST_GROUPS, max(_MOST_SUMS // (times * patches), 3))
        self._seen = np.zeros(groups)
        # The last column is the total over all patches.
        self._sums = np.zeros((groups, times, patches + 1))
        self._squares = np.zeros((groups, patches + 1))

    def add(self, counts: Integers) -> None:
        """One replicate, by time and patch."""
        group, values = int(self._seen.argmin()), np.c_[counts, counts.sum(axis=1)].astype(float)
        self._seen[group] += 1
        self._sums[group] += values
        self._squares[group] += np.square(values).sum(axis=0)

    def found(self, about_each_time: bool) -> tuple[float, Interval]:
        """About each patch's mean at each time, or about its mean over all of them."""
        parts = (self._seen, self._sums, self._squares)
        seen, sums, squares = (part.sum(axis=0) for part in parts)
        whole, groups = _correlation(seen, sums, squares, about_each_time), len(self._seen)
        others = [
            _correlation(seen - a, sums - b, squares - c, about_each_time)
            for a, b, c in zip(*parts, strict=True)
        ]
        if np.isnan(others).any():
            return whole, (np.nan, np.nan)
        margin = float(student_quantile(groups) * np.sqrt((groups - 1) * np.var(others)))
        return whole, (max(whole - margin, -1.0), min(whole + margin, 1.0))


def _correlation(replicates: float, sums: Floats, squares: Floats, about_each_time: bool) -> float:
    if replicates < 1 + about_each_time:
        return np.nan
    means = np.square(sums).sum(axis=0) if about_each_time else sums.sum(axis=0) ** 2 / len(sums)
    spreads = squares - means / replicates
    spreads = np.where(spreads > 1e-14 * squares, spreads, 0.0)
    own, total = spreads[:-1], spreads[-1]
    if np.count_nonzero(own) < 2:
        return np.nan
    return float((total - own.sum()) / (np.sqrt(own).sum() ** 2 - own.sum()))
