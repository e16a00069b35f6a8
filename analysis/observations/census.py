"""`census_risk`: the diffusion approximation for a series of counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from abm import InputError
from abm.inner.basics import Displayed, Floats, Table, checked_call, preview, real_number, sampled
from analysis import figures
from analysis.intervals import TAIL, Interval, student_quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 101


def first_passage(mu: ArrayLike, sigma2: ArrayLike, distance: float, time: float) -> Floats:
    """The chance that a Brownian motion with drift has fallen by `distance` within `time`."""
    mu, sigma2 = np.asarray(mu, dtype=float), np.maximum(sigma2, 1e-30)
    if distance <= 0 or time <= 0:
        return np.full(np.broadcast(mu, sigma2).shape, float(distance <= 0))
    spread = np.sqrt(sigma2 * time)
    ahead, mirrored = (-distance - mu * time) / spread, (mu * time - distance) / spread
    # Written with the scaled error function where the plain product would be infinity times zero.
    scaled = np.exp(-(ahead**2) / 2) * special.erfcx(np.abs(mirrored) / np.sqrt(2)) / 2
    plain = np.exp(np.minimum(-2 * mu * distance / sigma2, 0)) * special.ndtr(mirrored)
    return np.minimum(special.ndtr(ahead) + np.where(mirrored < 0, scaled, plain), 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class CensusRisk(Displayed):
    """The mean `mu` and variance `sigma2` of log growth per unit of time, and the risk they imply.

    The risk is that of falling from the last count to `below` within the time `until`. It takes
    growth to be independent of density, and the counts to be free of error. Intervals are 95%.
    """

    times: Floats
    counts: Floats
    below: float
    until: float
    mu: float
    sigma2: float

    @property
    def mu_interval(self) -> Interval:
        """Student's interval."""
        margin = student_quantile(len(self.times) - 1) * float(
            np.sqrt(self.sigma2 / np.ptp(self.times))
        )
        return self.mu - margin, self.mu + margin

    @property
    def sigma2_interval(self) -> Interval:
        """The chi-squared interval."""
        low, high = self._variances(np.array([TAIL, 1 - TAIL])).tolist()
        return low, high

    @property
    def probability(self) -> float:
        """The risk at the estimates."""
        return self._risk(self.until)[0]

    @property
    def interval(self) -> Interval:
        """The range of the risk over the values of mu and sigma2 that the counts allow."""
        return self._risk(self.until)[1:]

    def __str__(self) -> str:
        rows = (
            ("growth rate mu", self.mu, self.mu_interval),
            ("variance sigma2", self.sigma2, self.sigma2_interval),
            (
                f"risk of falling from {self.counts[-1]:g} to {self.below:g} within {self.until:g}",
                self.probability,
                self.interval,
            ),
        )
        lines = [
            f"  {name}: {x:.6g} (95% interval {low:.3g} to {high:.3g})"
            for name, x, (low, high) in rows
        ]
        head = (
            f"Diffusion approximation for {len(self.times)} counts, "
            f"from {self.times[0]:g} to {self.times[-1]:g}"
        )
        return "\n".join(
            [head, *lines, "It assumes no density dependence, and no error in the counts."]
        )

    def to_frame(self) -> pd.DataFrame:
        """The risk against time from the last count, with its interval."""
        return self._curve(np.linspace(0, self.until, _CURVE_POINTS))

    def _preview(self) -> list[Table]:
        times = np.linspace(0, self.until, _CURVE_POINTS)[sampled(_CURVE_POINTS)]
        return [preview(self._curve(times), _CURVE_POINTS)]

    def _curve(self, times: Floats) -> pd.DataFrame:
        rows = [(time, *self._risk(time)) for time in times.tolist()]
        return pd.DataFrame(rows, columns=["time", "probability", "low", "high"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The counts beside the risk curve or, given `ax`, the curve alone."""
        figures.check_axes(ax)
        curve = self.to_frame().iloc[1:]
        with figures.figure_style():
            if ax is None:
                history, ax = figures.panels(2, 2)[1]
                history.plot(self.times, self.counts, "o-", color=figures.colour(0), ms=3, lw=1)
                history.axhline(self.below, color="black", linestyle="--", linewidth=0.8)
                history.set(
                    xlabel="time",
                    ylabel="count",
                    ylim=(0, None),
                    title="The counts and the threshold",
                )
            ax.plot(curve["time"], curve["probability"], color=figures.colour(1))
            ax.fill_between(
                curve["time"], curve["low"], curve["high"], color=figures.colour(1), alpha=0.2, lw=0
            )
            ax.set(
                xlabel="time after the last count",
                ylabel="risk, with 95% band",
                xlim=(0, self.until),
            )
            ax.set(
                yscale="log",
                ylim=(max(self.probability / 1e4, 1e-300), 1),
                title=f"Falling to {self.below:g}",
            )
        return ax

    def _variances(self, quantiles: Floats) -> Floats:
        freedom = len(self.times) - 2
        return self.sigma2 * freedom / special.chdtri(freedom, quantiles)

    def _risk(self, time: float) -> tuple[float, float, float]:
        # Both pivots on an even grid of their quantiles, so that the interval needs no seed.
        grid = (np.arange(200) + 0.5) / 200
        sigma2 = self._variances(grid)[:, None]
        mu = self.mu + special.ndtri(grid) * np.sqrt(sigma2 / np.ptp(self.times))
        distance = float(np.log(self.counts[-1] / self.below))
        low, high = np.quantile(
            first_passage(mu, sigma2, distance, time), [TAIL, 1 - TAIL]
        ).tolist()
        return float(first_passage(self.mu, self.sigma2, distance, time)), low, high


def paired(times: ArrayLike, values: ArrayLike, name: str) -> tuple[Floats, Floats]:
    """Times and values in order of time, without those that are missing."""
    try:
        times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the times and the {name} must be numbers") from None
    if times.ndim != 1 or times.shape != values.shape or np.isinf([times, values]).any():
        raise InputError(
            f"the times and the {name} must be two equally long lists of finite numbers"
        )
    known = np.flatnonzero(~np.isnan(times + values))
    order = known[np.argsort(times[known], kind="stable")]
    return times[order], values[order]


@checked_call
def census_risk(times: ArrayLike, counts: ArrayLike, *, below: float, until: float) -> CensusRisk:
    """Estimate growth, its variance and the risk of quasi-extinction. Gaps and NaN are allowed."""
    below, until = real_number("below", below, above=0), real_number("until", until, above=0)
    times, counts = paired(times, counts, "counts")
    if len(times) < 4:
        raise InputError(f"a census needs at least 4 counts, not {len(times)}")
    for index in np.flatnonzero(counts <= 0)[:1]:
        raise InputError(
            f"the count at time {times[index]:g} is {counts[index]:g}, "
            "and log growth needs counts above 0. "
            "If there was no survey then, leave the cell empty."
        )
    gaps, growth = np.diff(times), np.diff(np.log(counts))
    if not gaps.all():
        raise InputError(f"there is more than one count at time {times[gaps.argmin()]:g}")
    mu = growth.sum() / gaps.sum()
    sigma2 = (np.square(growth - mu * gaps) / gaps).sum() / (len(gaps) - 1)
    return CensusRisk(times, counts, below, until, float(mu), float(sigma2))
