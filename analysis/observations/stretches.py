"""The period and lag of a cycle that is known to be there, with their sampling errors.

Real cycles wander in phase, so one spectrum of the whole series is ragged. Instead, sinusoids are
fitted by least squares to overlapping stretches several cycles long, which needs no even sampling and
no filling of gaps, and the stretches' cross-spectra are added up.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from abm.inner.basics import Flags, Floats
from analysis.intervals import Interval, student_quantile

Series = tuple[Floats, Floats]
_CYCLES_PER_STRETCH = 9
_BLOCKS = 10


@dataclass(frozen=True)
class Estimate:
    """The margins are half the widths of 95% intervals. The period's is for its logarithm."""

    period: float
    period_margin: float
    lag: float
    lag_margin: float
    coherence: float


class _Stretches:
    """One series, cut into tapered stretches about the given centres."""

    def __init__(self, series: Series, centres: Floats, length: float, frequencies: Floats) -> None:
        self.times, values = series
        self.values = (values - values.mean()) / np.ptp(values)
        firsts, ends = np.searchsorted(self.times, [centres - length / 2, centres + length / 2])
        columns = np.concatenate([np.arange(*span) for span in zip(firsts, ends, strict=True)])
        rows = np.repeat(np.arange(len(centres)), ends - firsts)
        place = (self.times[columns] - centres[rows]) / length
        weights = np.cos(np.pi * place) ** 2
        shape = len(centres), len(values)
        self.moments = [
            sparse.csr_array((weights * place**power, (rows, columns)), shape) for power in range(3)
        ]
        self.waves = np.exp(2j * np.pi * np.outer(self.times - centres[0], frequencies))

    def amplitudes(self, kept: Flags) -> np.ndarray:
        """For each stretch and frequency, the wave's phase and the root of the variance it explains.

        Each stretch has a straight line of its own. One with too few values gives zero.
        """
        plain, by_place, _ = self.moments
        total, first, second = ((moment @ (1.0 * kept))[:, None] for moment in self.moments)
        enough, total = total >= 3, np.maximum(total, 3)
        spread = np.maximum(second - first**2 / total, 1e-9)

        def along_line(x: np.ndarray) -> np.ndarray:
            level = plain @ x
            slope = by_place @ x - level * first / total
            return np.array([level / np.sqrt(total), slope / np.sqrt(spread)])

        values, waves = (self.values * kept)[:, None], self.waves * kept[:, None]
        line_of_values, line_of_waves = along_line(values), along_line(waves)
        # The normal equations for Re(a wave), kept from blowing up where sine and cosine look alike.
        power = 1.002 * total - np.square(np.abs(line_of_waves)).sum(0)
        twist = plain @ np.square(waves) - np.square(line_of_waves).sum(0)
        overlap = plain @ (values * waves) - (line_of_values * line_of_waves).sum(0)
        fitted = (power * overlap.conj() - twist.conj() * overlap) / (power**2 - np.abs(twist) ** 2)
        explained = np.abs((fitted * overlap).real)
        return enough * np.sqrt(explained) * np.exp(1j * np.angle(fitted))


def _peak(frequencies: Floats, cross: np.ndarray) -> tuple[float, float]:
    """The period and lag where the cross-spectrum is largest, between its samples."""
    top = int(np.abs(cross).argmax().clip(1, len(cross) - 2))
    before, at, after = np.abs(cross[top - 1 : top + 2])
    shift = (before - after) / min(2 * (before - 2 * at + after), -1e-30)
    place, steps = top + float(np.clip(shift, -1, 1)), np.arange(len(cross))
    frequency, there = np.interp(place, steps, frequencies), np.interp(place, steps, cross)
    return 1 / float(frequency), float(np.angle(there) % (2 * math.pi))


def _cut(
    pair: tuple[Series, Series], span: Interval, period: float, step: float
) -> tuple[Floats, list[_Stretches]]:
    """Frequencies about that of `period`, and both series in stretches that suit them."""
    frequencies = np.linspace(0.7, 1.3, 49) / period
    frequencies = frequencies[frequencies < 0.5 / step]
    duration = span[1] - span[0]
    length = min(_CYCLES_PER_STRETCH * period, 2 * duration)
    count = max(0, round(4 * (duration - length / 2) / length))
    centres = np.linspace(span[0] + length / 4, span[1] - length / 4, count + 1)
    return frequencies, [_Stretches(series, centres, length, frequencies) for series in pair]


def _without(block: Interval, both: list[_Stretches]) -> list[np.ndarray]:
    return [one.amplitudes((one.times < block[0]) | (one.times >= block[1])) for one in both]


def estimate(pair: tuple[Series, Series], period: float, step: float) -> Estimate | None:
    """Measure the cycle near `period`. None if the cross-spectrum has no peak there."""
    span = max(times[0] for times, _ in pair), min(times[-1] for times, _ in pair)
    # The second round is centred on what the first one found.
    for _ in range(2):
        frequencies, both = _cut(pair, span, period, step)
        prey, predator = _without((0, 0), both)
        cross = (prey * predator.conj()).sum(0)
        top = int(np.abs(cross).argmax())
        if top in (0, len(cross) - 1):
            return None
        period, lag = _peak(frequencies, cross)
    norms = np.linalg.norm(prey[:, top]) * np.linalg.norm(predator[:, top])
    coherence = min(float(abs(cross[top]) / norms) ** 2, 1.0)

    # A jackknife, whose blocks hold equally many values.
    times = np.sort(np.concatenate([times for times, _ in pair]))
    times = times[(times >= span[0]) & (times <= span[1])]
    edges = [-math.inf, *np.quantile(times, np.arange(1, _BLOCKS) / _BLOCKS), math.inf]
    partial = []
    for block in pairwise(edges):
        prey, predator = _without(block, both)
        partial.append(_peak(frequencies, (prey * predator.conj()).sum(0)))
    periods, lags = np.transpose(partial)
    factor = student_quantile(_BLOCKS) * math.sqrt(_BLOCKS - 1)
    period_margin = factor * float(np.log(periods).std())
    lag_margin = factor * float(np.angle(np.exp(1j * (lags - lag))).std())
    return Estimate(period, period_margin, lag, lag_margin, coherence)
