"""`observed_cycles`: whether an observed predator and prey cycle, and with what period and lag."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from abm import InputError
from abm.inner.basics import Displayed, checked_call, warn
from analysis import figures, wording
from analysis.intervals import TAIL, Interval
from analysis.observations.aliases import ranked_periods
from analysis.observations.census import paired
from analysis.observations.common_cycle import NoClearCycle, common_cycle
from analysis.observations.rhythms import lesser_rhythm
from analysis.observations.stretches import Series, estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 20_000
_LEAST_COHERENCE = 0.3
# Even without noise, the method is no more exact than this: in radians, or as a share of the period.
_LEAST_MARGIN = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class ObservedCycles(Displayed):
    """The dominant period, and the predator's lag at it in radians, with 95% intervals.

    `coherence`, from 0 to 1, says how steady the relation between the two is at that period.
    If the series share no clear cycle, `clear` is false, `verdict` says why, and the numbers are NaN.
    """

    period: float
    period_interval: Interval
    lag: float
    lag_interval: Interval
    coherence: float
    _series: tuple[Series, Series]
    verdict: str = "a clear cycle"

    @property
    def clear(self) -> bool:
        """Whether both series show one cycle that red noise and trends do not explain."""
        return math.isfinite(self.period)

    def __str__(self) -> str:
        (prey_times, _), (predator_times, _) = self._series
        values = f"{len(prey_times):,} prey and {len(predator_times):,} predator values"
        if not self.clear:
            return f"The series show {self.verdict}.\n  no period or lag, from {values}"
        cycles = np.ptp(_overlap(self._series)) / self.period
        caution = f"\n  only {cycles:.1f} cycles were seen, so later ones may differ"
        return (
            f"Period {self.period:.4g} (95% interval {self.period_interval[0]:.4g} "
            f"to {self.period_interval[1]:.4g})\n"
            f"The predator lags by {self.lag:.3f} radians ({self.lag_interval[0]:.3f} "
            f"to {self.lag_interval[1]:.3f}), or {self.lag / (2 * math.pi):.2f} of a cycle\n"
            f"  coherence {self.coherence:.2f}, from {values}{caution if cycles < 3 else ''}"
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for the period, and one for the lag."""
        rows = [
            ("period", self.period, *self.period_interval),
            ("lag", self.lag, *self.lag_interval),
        ]
        return pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Both series, each as a multiple of its own mean."""
        title = f"The series show {self.verdict}".replace(": ", ":\n", 1)
        if self.clear:
            title = (
                "Period {:.3g} ({:.3g} to {:.3g}), lag {:.2f} radians ({:.2f} to {:.2f})".format(
                    self.period, *self.period_interval, self.lag, *self.lag_interval
                )
            )
        signed = any(values.min() < 0 for _, values in self._series)
        with figures.drawing(ax, (10, 3.4)) as ax:
            for index, (name, (times, values)) in enumerate(
                zip(("prey", "predator"), self._series, strict=True)
            ):
                scaled = values / np.abs(values).mean()
                ax.plot(
                    times, scaled, ".-", color=figures.colour(2 * index), ms=3, lw=0.8, label=name
                )
            ylabel = f"relative to its mean{' absolute value' if signed else ''}"
            ax.set(xlabel="time", ylabel=ylabel, title=title)
            ax.locator_params(axis="x", steps=[1, 2, 5, 10])
            figures.legend_beside(ax)
        return ax


def _overlap(pair: tuple[Series, Series]) -> Interval:
    return max(times[0] for times, _ in pair), min(times[-1] for times, _ in pair)


def _checked(times: ArrayLike, values: ArrayLike, name: str) -> Series:
    """One value for each time, in order. Repeated counts at one time are averaged."""
    times, values = paired(times, values, name)
    times, which, repeats = np.unique(times, return_inverse=True, return_counts=True)
    if not 16 <= len(times) <= MAX_POINTS:
        raise InputError(
            f"the {name} needs values at 16 to {MAX_POINTS:,} times, not {len(times):,}"
        )
    values = np.bincount(which, values) / repeats
    if not np.ptp(values):
        raise InputError(f"the {name} never changes, so it has no cycle")
    return times, values


def _step(pair: tuple[Series, Series]) -> float:
    """The usual gap between samples of the sparser series. Bursts of samples count for less."""
    gaps = [np.diff(times) for times, _ in pair]
    return float(max(max(np.median(own), own.mean() / 10) for own in gaps))


def _aliased(periods: list[float]) -> str:
    listed = wording.listing([f"{period:.3g}" for period in sorted(periods)])
    return f"the samples come in bursts, which cannot tell the periods {listed} apart"


def _measured(pair: tuple[Series, Series], step: float) -> ObservedCycles:
    cycle = common_cycle(pair, step)
    (period, *as_good), worse = ranked_periods(pair, cycle.period)
    if as_good:
        raise NoClearCycle(_aliased([period, *as_good]))
    step = min(step, period / 3) if worse else step
    # A few huge values can hide the peak, which their ranks then still show.
    found = estimate(pair, period, step) or estimate(cycle.scores, period, step)
    if found is None or found.coherence < _LEAST_COHERENCE or found.lag_margin > math.pi / 2:
        raise NoClearCycle(
            f"both seem to cycle with a period near {period:.3g}, but keep no steady lag"
        )
    if any(abs(found.period - alias) < abs(found.period - period) for alias in worse):
        raise NoClearCycle(_aliased([period, found.period]))
    # Slips of phase stay in the series when the jackknife leaves a block out, so they are added.
    slip = math.sqrt(cycle.wander / np.ptp(_overlap(pair))) * found.period / (2 * math.pi)
    from_slips = float(-special.ndtri(TAIL)) * slip
    factor = math.exp(max(math.hypot(found.period_margin, from_slips), _LEAST_MARGIN))
    margin = max(found.lag_margin, _LEAST_MARGIN)
    return ObservedCycles(
        found.period,
        (found.period / factor, found.period * factor),
        found.lag,
        (found.lag - margin, found.lag + margin),
        found.coherence,
        pair,
    )


def _largest(pair: tuple[Series, Series], step: float) -> ObservedCycles:
    try:
        found = _measured(pair, step)
    except NoClearCycle:
        if hidden := _beneath_a_rhythm(pair, step, None):
            return hidden
        raise
    return _beneath_a_rhythm(pair, step, found.period) or found


def _beneath_a_rhythm(
    pair: tuple[Series, Series], step: float, seen: float | None
) -> ObservedCycles | None:
    """A larger cycle, if no period was `seen` or only that of a lesser rhythm."""
    rhythm = lesser_rhythm(pair, step)
    if rhythm is None or not (seen is None or math.isclose(seen, rhythm.period, rel_tol=0.1)):
        return None
    with suppress(NoClearCycle):
        found = _measured(rhythm.rest, step)
        if math.isclose(found.period, rhythm.slower_period, rel_tol=0.2):
            warn(f"a lesser rhythm with a period of {rhythm.period:.3g} was first taken out")
            return replace(found, _series=pair)
    if seen is not None:
        warn(
            f"this cycle is not the largest swing. That has a period near {rhythm.slower_period:.3g}, "
            "but cannot be told from red noise"
        )
    return None


@checked_call
def observed_cycles(times: ArrayLike, prey: ArrayLike, predator: ArrayLike) -> ObservedCycles:
    """Test an observed cycle against red noise and trends, and measure it if it is clear.

    Sampling may be uneven, and either series may have NaN.
    """
    pair = _checked(times, prey, "prey"), _checked(times, predator, "predator")
    step, (start, end) = _step(pair), _overlap(pair)
    if end - start < 12 * step:
        raise InputError("the two series overlap too little in time")
    try:
        return _largest(pair, step)
    except NoClearCycle as reason:
        verdict = f"no clear cycle: {reason}"
    warn(f"{verdict}. With no clear common cycle, there is no period or lag to give")
    unknown = math.nan, math.nan
    return ObservedCycles(math.nan, unknown, math.nan, unknown, math.nan, pair, verdict)
