"""A sharp, lesser rhythm, such as the seasons, which can hide a slower and larger cycle.

The test of a cycle fits one oscillation, and must put any other down to red noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from abm.inner.basics import Floats
from analysis.cycles.red_noise import FEWEST_CYCLES, periodogram
from analysis.observations.stretches import Series

_SHARP = 40  # times the median power around it, which noise passes about once in 1e6 frequencies
_REACH = 16  # of that median each way, in cycles over the whole series
_LONGEST_GAP = 6  # steps. With longer ones, the lesser peak may be an alias of the larger


class Rhythm(NamedTuple):
    period: float
    slower_period: float  # that of the highest peak
    rest: tuple[Series, Series]  # the series without the rhythm


def lesser_rhythm(pair: tuple[Series, Series], step: float) -> Rhythm | None:
    if any(np.diff(times).max() > _LONGEST_GAP * step for times, _ in pair):
        return None
    for times, values in pair:
        if periods := _two_periods((times - times[0]) / step, values):
            fast, slow = (step * period for period in periods)
            return Rhythm(
                fast, slow, (_without(pair[0], fast, slow), _without(pair[1], fast, slow))
            )
    return None


def _two_periods(times: Floats, values: Floats) -> tuple[float, float] | None:
    """Of the highest sharp peak that is faster than the highest of all, and of that one."""
    level = values - np.polynomial.Polynomial.fit(times, values, 1)(times)
    frequencies, power = periodogram(times, level * np.sin(math.pi * times / times[-1]) ** 2)
    cycles = frequencies * times[-1] / (2 * math.pi)
    searched = (cycles >= FEWEST_CYCLES) & (frequencies < math.pi)
    cycles, power = cycles[searched], power[searched]
    top = int(power.argmax())
    around = ndimage.median_filter(power, 2 * round(_REACH / (cycles[1] - cycles[0])) + 1)
    peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    sharp = peaks & (power > _SHARP * around) & (power > 1e-3 * power[top])
    sharp &= cycles > cycles[top] + 4
    if not (top and sharp.any()):
        return None
    line = int((power * sharp).argmax())
    near = slice(line - 3, line + 4)
    return float(times[-1] / np.average(cycles[near], weights=power[near])), times[-1] / cycles[top]


def _without(series: Series, period: float, other: float) -> Series:
    times, values = series
    place = (times - times.mean()) / np.ptp(times)
    fast, slow = (np.exp(2j * math.pi * (times - times[0]) / own) for own in (period, other))
    # Its height and phase may drift, which also makes up for a period that is slightly out.
    waves = np.c_[fast, fast * place]
    rhythm = np.c_[waves.real, waves.imag]
    terms = np.c_[rhythm, slow.real, slow.imag, place, np.ones(len(times))]
    return times, values - rhythm @ np.linalg.lstsq(terms, values)[0][:4]
