"""`observed_cycles`: the period and lag of a predator and prey that were sampled unevenly.

Real cycles wander in phase, so one spectrum of the whole series is ragged. Instead, sinusoids are
fitted by least squares to overlapping stretches several cycles long, which needs no even sampling and
no filling of gaps, and the stretches' cross-spectra are added up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.arrays import Floats
from abm.errors import InputError, warn
from analysis import figures
from analysis.intervals import Interval, student_quantile
from analysis.observations.census import paired

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Series = tuple[Floats, Floats]
MAX_POINTS = 20_000
_CYCLES_PER_STRETCH = 6
_BLOCKS = 10


def _amplitudes(series: Series, centre: float, length: float, frequencies: Floats) -> np.ndarray:
    """Complex amplitudes within one stretch, after a straight line; zero if it has too few points."""
    inside = slice(*np.searchsorted(series[0], [centre - length / 2, centre + length / 2]))
    times, values = series[0][inside] - centre, series[1][inside]
    taper = np.cos(np.pi * times / length)
    if np.square(taper).sum() < 3:
        return np.zeros(len(frequencies), dtype=complex)
    line = np.linalg.qr(np.c_[taper, taper * times])[0]
    waves = np.exp(2j * np.pi * np.outer(times, frequencies)) * taper[:, None]
    waves, rest = (x - line @ (line.T @ x) for x in (waves, values * taper))
    # The normal equations for Re(a wave), kept from blowing up where sine and cosine look alike.
    power, twist, overlap = (
        np.square(np.abs(waves)).sum(0) + 0.02 * taper @ taper,
        np.square(waves).sum(0),
        rest @ waves,
    )
    amplitudes = (power * overlap.conj() - twist.conj() * overlap) / (power**2 - np.abs(twist) ** 2)
    return amplitudes * math.sqrt(taper @ taper)


def _cross_spectra(
    prey: Series, predator: Series, span: Interval, length: float, frequencies: Floats
) -> np.ndarray:
    count = max(1, round(4 * (span[1] - span[0] - length / 2) / length))
    centres = np.linspace(span[0] + length / 4, span[1] - length / 4, count + 1)
    first, second = (
        np.array([_amplitudes(s, c, length, frequencies) for c in centres])
        for s in (prey, predator)
    )
    return np.array(
        [
            (first * second.conj()).sum(0),
            np.square(np.abs(first)).sum(0),
            np.square(np.abs(second)).sum(0),
        ]
    )


def _peak(frequencies: Floats, cross: np.ndarray) -> tuple[float, float]:
    """The period and lag where the cross-spectrum is largest, between its samples."""
    top = int(np.abs(cross).argmax().clip(1, len(cross) - 2))
    before, at, after = np.abs(cross[top - 1 : top + 2])
    place = top + float(
        np.clip((before - after) / min(2 * (before - 2 * at + after), -1e-300), -1, 1)
    )
    steps = np.arange(len(cross))
    return 1 / float(np.interp(place, steps, frequencies)), float(
        np.angle(np.interp(place, steps, cross)) % (2 * math.pi)
    )


@dataclass(frozen=True, eq=False, repr=False)
class ObservedCycles:
    """The dominant period, and the predator's lag at it in radians, with 95% intervals.

    `coherence`, from 0 to 1, says how steady the relation between the two is at that period.
    """

    period: float
    period_interval: Interval
    lag: float
    lag_interval: Interval
    coherence: float
    _series: tuple[Series, Series]

    def __str__(self) -> str:
        return (
            f"Period {self.period:.4g} (95% interval {self.period_interval[0]:.4g} "
            f"to {self.period_interval[1]:.4g})\n"
            f"The predator lags by {self.lag:.3f} radians ({self.lag_interval[0]:.3f} "
            f"to {self.lag_interval[1]:.3f}), "
            f"or {self.lag / (2 * math.pi):.2f} of a cycle\n  coherence {self.coherence:.2f}, from "
            f"{len(self._series[0][0]):,} prey and {len(self._series[1][0]):,} predator values"
        )

    __repr__ = __str__

    def to_frame(self) -> pd.DataFrame:
        """A row for the period, and one for the lag."""
        rows = [
            ("period", self.period, *self.period_interval),
            ("lag", self.lag, *self.lag_interval),
        ]
        return pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Both series, each as a multiple of its own mean."""
        with figures.drawing(ax, (10, 3.4)) as ax:
            for index, (name, (times, values)) in enumerate(
                zip(("prey", "predator"), self._series, strict=True)
            ):
                scaled = values / np.abs(values).mean()
                ax.plot(
                    times, scaled, ".-", color=figures.colour(2 * index), ms=3, lw=0.8, label=name
                )
            ax.set(
                xlabel="time",
                ylabel="relative to its mean",
                title=f"Period {self.period:.3g}, lag {self.lag:.2f} radians",
            )
            figures.legend_beside(ax)
        return ax


def _wander(pair: tuple[Series, Series], span: Interval, period: float) -> float:
    """The period's margin from slips of phase, which stay in the series when a block is left out."""
    count = min(_BLOCKS, int((span[1] - span[0]) / (1.5 * period)))
    if count < 4:
        return 0.0
    length, frequency = (span[1] - span[0]) / count, np.array([1 / period])
    centres = span[0] + length * (np.arange(count) + 0.5)
    waves = np.array([[_amplitudes(s, c, length, frequency)[0] for c in centres] for s in pair])
    advances = (waves[:, 1:] * waves[:, :-1].conj()).sum(axis=0)
    slips = np.angle(advances[advances != 0] * advances.sum().conj())
    if len(slips) < 3:
        return 0.0
    error = slips.std(ddof=1) / math.sqrt(len(slips)) / (2 * np.pi * length)
    return float(student_quantile(len(slips)) * error * period**2)


def observed_cycles(times: ArrayLike, prey: ArrayLike, predator: ArrayLike) -> ObservedCycles:
    """Measure an observed cycle. Sampling may be uneven, and either series may have NaN."""
    pair = paired(times, prey, "prey"), paired(times, predator, "predator")
    for name, (own, values) in zip(("prey", "predator"), pair, strict=True):
        if not 16 <= len(np.unique(own)) <= MAX_POINTS:
            raise InputError(
                f"the {name} needs values at 16 to {MAX_POINTS:,} times, not {len(np.unique(own)):,}"
            )
        if not np.ptp(values):
            raise InputError(f"the {name} never changes, so it has no cycle")
    span = max(own[0] for own, _ in pair), min(own[-1] for own, _ in pair)
    duration, step = (
        span[1] - span[0],
        max(float(np.median(np.diff(np.unique(own)))) for own, _ in pair),
    )
    if duration < 12 * step:
        raise InputError("the two series overlap too little in time")

    # Each octave of periods is searched with stretches that suit it.
    best, longest = (-1.0, 0.0), duration / 2
    while longest > 2.5 * step:
        frequencies = 1 / np.geomspace(longest, max(longest / 2, 2.5 * step), 17)
        length = min(_CYCLES_PER_STRETCH * longest, duration)
        stretches = max(1, round(4 * (duration - length / 2) / length)) + 1
        strength = np.abs(_cross_spectra(*pair, span, length, frequencies)[0]) / (
            stretches * length
        )
        best, longest = (
            max(best, (float(strength.max()), float(frequencies[strength.argmax()]))),
            longest / 2,
        )
    frequencies, length = (
        best[1] * np.linspace(0.7, 1.3, 49),
        min(_CYCLES_PER_STRETCH * 1.5 / best[1], duration),
    )
    cross, *powers = _cross_spectra(*pair, span, length, frequencies)
    period, lag = _peak(frequencies, cross)
    top = np.abs(cross).argmax()
    coherence = float(abs(cross[top]) ** 2 / abs(powers[0][top] * powers[1][top]))

    edges, partial = np.linspace(span[0], np.nextafter(span[1], math.inf), _BLOCKS + 1), []
    for low, high in pairwise(edges):
        kept = [
            (own[keep], values[keep])
            for own, values in pair
            for keep in [(own < low) | (own >= high)]
        ]
        partial.append(
            _peak(frequencies, _cross_spectra(kept[0], kept[1], span, length, frequencies)[0])
        )
    periods, lags = np.transpose(partial)
    deviations = periods, np.angle(np.exp(1j * (lags - lag)))
    margins = [
        student_quantile(_BLOCKS) * math.sqrt(_BLOCKS - 1) * float(x.std()) for x in deviations
    ]
    margins[0] = max(margins[0], _wander(pair, span, period))
    if duration < 3 * period or coherence < 0.3 or top in (0, len(frequencies) - 1):
        warn(
            "the series shows no clear common cycle, or fewer than three; "
            "do not rely on this period and lag"
        )
    return ObservedCycles(
        period,
        (period - margins[0], period + margins[0]),
        lag,
        (lag - margins[1], lag + margins[1]),
        coherence,
        pair,
    )
