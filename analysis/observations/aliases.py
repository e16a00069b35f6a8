"""Periods that the sampling times could mistake for one another.

Samples that come in bursts, such as one field season a year, see a wave of frequency f much as they
see one of F + f or F - f, where F is the frequency of the bursts. The second also reverses the lag.
"""

import math

import numpy as np
from scipy import signal

from abm.inner.basics import Floats
from analysis.cycles.red_noise import Record, periodogram
from analysis.observations.stretches import Series

# Times have a rhythm if their phases in it have a mean at least this long. It is 1 for even steps.
_RHYTHM = 0.5
# The evidence, from both series, by which one period must beat another: odds of about 50 to 1.
_DECISIVE = 8.0
_MOST_FITTED = 4
# Nearer aliases, as a share of the frequency, lie within the peak by which the period is measured.
_NEAR = 0.1


def ranked_periods(pair: tuple[Series, Series], period: float) -> tuple[list[float], list[float]]:
    """Of a period and its aliases: those that fit best and about equally, and those that do not."""
    step = max(_short_gap(times) for times, _ in pair)
    records = [Record(times, values, step) for times, values in pair]
    found = 2 * math.pi * step / period
    aliases = _aliases(records, found)
    if not aliases:
        return [period], []

    def evidence(frequency: float) -> float:
        return sum(record.fit_near(frequency, 1.5 / record.duration).evidence for record in records)

    fits = {frequency: evidence(frequency) for frequency in (found, *aliases)}
    ranked = sorted(fits, key=lambda frequency: -fits[frequency])
    tied = sum(fits[frequency] > fits[ranked[0]] - _DECISIVE for frequency in ranked)
    periods = [2 * math.pi * step / frequency for frequency in ranked]
    return periods[:tied], periods[tied:]


def _short_gap(times: Floats) -> float:
    """The usual gap within a burst of samples."""
    gaps = np.diff(times)
    return float(max(np.quantile(gaps, 0.25), gaps.mean() / 30))


def _rhythms(record: Record) -> list[float]:
    """The frequencies at which the sampling times themselves repeat."""
    frequencies, power = periodogram(record.times, np.ones(len(record.times)))
    # Few random times have a long mean by chance, but then their aliases are as real.
    peaks = signal.find_peaks(power, height=(_RHYTHM * len(record.times)) ** 2)[0]
    return [frequency for frequency in frequencies[peaks].tolist() if frequency < 2 * math.pi]


def _aliases(records: list[Record], found: float) -> list[float]:
    """The few that carry most of the series' variance."""
    rhythms = [rhythm for record in records for rhythm in _rhythms(record)]
    aliases = [alias for rhythm in rhythms for alias in (rhythm + found, abs(rhythm - found))]
    slowest, width = records[0].slowest, math.pi / records[0].duration
    searched = [
        alias
        for alias in aliases
        if slowest < alias < math.pi and abs(alias - found) > max(_NEAR * found, width)
    ]
    spectra = [periodogram(record.times, record.scores) for record in records]
    searched.sort(key=lambda alias: -sum(np.interp(alias, *spectrum) for spectrum in spectra))
    chosen: list[float] = []
    for alias in searched:
        if len(chosen) < _MOST_FITTED and all(abs(alias - other) > width for other in chosen):
            chosen.append(alias)
    return chosen
