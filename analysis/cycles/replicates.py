"""`replicate_cycles`: the period and lag of each noisy replicate, which a mean would hide."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from abm import Ensemble, InputError
from abm.inner import Traceable, batches_of, check_runs
from abm.inner.basics import Flags, Floats, real_number, warn
from analysis import figures
from analysis.cycles.red_noise import Record
from analysis.groups import Group, columns_of, label_of
from analysis.intervals import Interval, angle_interval, mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_POINTS = 16
_FEWEST_CYCLES = 2.5
_PADDING = 8
# Cycles count as such if this share of the variance lies within 25% of their frequency.
_CONCENTRATED = 0.3
# So many replicates are tested against red noise, which passes less often than `_FALSE_ALARMS`.
_TESTED = 40
_FALSE_ALARMS = 0.04


def measure(first: Floats, second: Floats, step: float) -> tuple[Floats, Floats]:
    """Each row's dominant period, and the lag of `second` at it. NaN where no peak stands out.

    Red noise often has such a peak, so a period from here is no proof of a cycle.
    """
    length = first.shape[1]
    spectra = [
        np.fft.rfft(
            (x - x.mean(axis=1, keepdims=True)) * np.hanning(length + 2)[1:-1], _PADDING * length
        )
        for x in (first, second)
    ]
    cross = spectra[0] * spectra[1].conj()
    power, rows = np.abs(cross) + 1e-300, np.arange(len(first))
    peak = power[:, :-1].argmax(axis=1).clip(1)
    before, at, after = (np.log(power[rows, peak + shift]) for shift in (-1, 0, 1))
    bins = peak + (before - after) / np.minimum(2 * (before - 2 * at + after), -1e-12)
    distance = np.abs(np.arange(power.shape[1]) - peak[:, None])
    near = distance <= np.maximum(0.25 * peak, 1.5 * _PADDING)[:, None]
    cycling = (peak >= _FEWEST_CYCLES * _PADDING) & (
        power.sum(1, where=near) > _CONCENTRATED * power.sum(1)
    )
    lag = np.angle(cross.sum(axis=1, where=near)) % (2 * math.pi)
    return np.where(
        cycling, _PADDING * length * step / np.where(cycling, bins, 1), np.nan
    ), np.where(cycling, lag, np.nan)


def _clear_period(first: Floats, second: Floats, period: float, step: float) -> float:
    """The period of a cycle in either series that red noise does not explain, or NaN."""
    if math.isnan(period):
        return math.nan
    # A dozen values to a cycle, and a thousand in all, are enough for the test.
    stride = max(1, int(period / step / 12))
    for values in (first[::stride][-1000:], second[::stride][-1000:]):
        if cycles := Record(np.arange(len(values), dtype=float), values, 1).cycles:
            return 2 * math.pi * stride * step / cycles[0].frequency
    return math.nan


def _beyond_doubt(period: float, tested: Floats) -> bool:
    """Whether so many replicates have a clear cycle like this one that a further test is needless."""
    alike = np.abs(np.log(tested / period)) < math.log(1.2)
    return bool(stats.binom.sf(alike.sum() - 1, len(tested), _FALSE_ALARMS) < 1e-6)


def _confirmed(periods: Floats, tested: Floats) -> Flags:
    """Which periods are like the clear ones among `tested`, if those are too many for chance."""
    clear = tested[np.isfinite(tested)]
    chance = stats.binom.sf(len(clear) - 1, len(tested), _FALSE_ALARMS)
    if chance > 0.05:
        return np.zeros(len(periods), dtype=bool)
    return np.abs(np.log(periods[:, None] / clear)).min(axis=1) < math.log(1.5)


@dataclass(frozen=True, eq=False, repr=False)
class ReplicateCycles(Traceable):
    """Each replicate's period and Fourier lag, and their means with 95% intervals.

    `periods` and `lags` are NaN for a replicate in which either group is absent at the end, or which
    shows no clear cycle. The means leave those out. All are NaN unless more replicates pass a test
    against red noise than chance would let through.
    """

    prey: str
    predator: str
    periods: Floats
    lags: Floats

    @property
    def cycling(self) -> int:
        """How many replicates were measured."""
        return int(np.isfinite(self.periods).sum())

    @property
    def period(self) -> float:
        """The mean period."""
        return float(np.nanmean(self.periods)) if self.cycling else math.nan

    @property
    def period_interval(self) -> Interval:
        """The interval of the mean period."""
        return mean_interval(self.periods[np.isfinite(self.periods)])

    @property
    def lag(self) -> float:
        """The mean direction of the lags, in radians from 0 to 2 pi."""
        return angle_interval(self.lags[np.isfinite(self.lags)])[0]

    @property
    def lag_interval(self) -> Interval:
        """The interval of the mean lag. Its ends may lie outside 0 to 2 pi."""
        return angle_interval(self.lags[np.isfinite(self.lags)])[1]

    def __str__(self) -> str:
        head = f"{self.provenance}\n  {self.cycling:,} of {self.replicates:,} replicates survive and cycle"
        if not self.cycling:
            return f"{head}\n  no clear cycle: the replicates die out, or cannot be told from red noise"
        if self.cycling < 2:
            return head
        return (
            f"{head}\n  period {self.period:.4g} ({self.period_interval[0]:.4g} "
            f"to {self.period_interval[1]:.4g})"
            f"\n  {self.predator} lag {self.prey} by {self.lag:.3f} radians "
            f"({self.lag_interval[0]:.3f} to {self.lag_interval[1]:.3f})"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per replicate."""
        return pd.DataFrame(
            {"replicate": np.arange(self.replicates), "period": self.periods, "lag": self.lags}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each replicate's lag against its period."""
        with figures.drawing(ax, (5, 3.8)) as ax:
            ax.plot(self.periods, self.lags, "o", color=figures.colour(1), ms=3, alpha=0.5)
            ax.set(xlabel="period", ylabel="lag (radians)")
            if not self.cycling:
                ax.set(title="No clear cycle", xticks=[])
            figures.radians_axis(ax)
        return ax


def replicate_cycles(
    runs: Ensemble, prey: Group, predator: Group, *, start: float | None = None
) -> ReplicateCycles:
    """Measure each replicate's cycle from the time `start` on; by default, after the first fifth."""
    check_runs(runs)
    times, step = runs.times, runs.provenance.experiment.every
    start = times[-1] / 5 if start is None else real_number("start", start, minimum=0)
    used = (times >= start) & np.isclose(times, np.arange(len(times)) * step)
    if used.sum() < FEWEST_POINTS:
        raise InputError(
            f"measuring cycles needs {FEWEST_POINTS} output times or more after t={start:g}"
        )
    members = [columns_of(runs.model, group) for group in (prey, predator)]
    parts = []
    tested: list[float] = []
    for batch in batches_of(runs):
        first, second = (
            batch.counts[:, used][..., columns].sum(axis=-1) * 1.0 for columns in members
        )
        alive = (first[:, -1] > 0) & (second[:, -1] > 0)
        periods, lags = np.where(alive, measure(first, second, step), np.nan)
        parts.append((periods, lags))
        for row in np.flatnonzero(alive)[: _TESTED - len(tested)]:
            if not _beyond_doubt(periods[row], np.array(tested)):
                tested.append(_clear_period(first[row], second[row], periods[row], step))
    periods, lags = np.concatenate(parts, axis=1)
    periods, lags = np.where(_confirmed(periods, np.array(tested)), (periods, lags), np.nan)
    names = [label_of(runs.model, group) for group in (prey, predator)]
    result = ReplicateCycles(runs.provenance, names[0], names[1], periods, lags)
    if result.period < 4 * step:
        warn(
            f"a period of {result.period:.3g} is hardly resolved by every={step:g}; use a smaller `every`"
        )
    return result
