"""Whether one series cycles: a likelihood ratio test of an oscillation against red noise and a trend.

The ratio has no simple distribution, so its thresholds were set by simulation.
`benchmarks/phase_alarms.py` measures the false alarms that they give.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, optimize, special, stats

from abm.inner.basics import Floats
from analysis.cycles.likelihood import CYCLE_VARIANCE, DAMPING, FREQUENCY, deviances, surprises

# A wave that fits into the series fewer times than this is taken for a trend.
FEWEST_CYCLES = 1.5
# Damping over frequency. At this value a swing keeps 8% of its height after one period.
_MOST_DAMPING = 0.4
# The evidence needed at a frequency that was known beforehand, and at one that was searched for.
# Each also grows with the number of frequencies that could have been chosen.
_NEEDED_IF_KNOWN, _NEEDED_IF_SEARCHED = 4.0, 7.5
_LOG_VARIANCES = (-9.0, 9.0)


@dataclass(frozen=True)
class Fit:
    """A model with a cycle, and its evidence: twice its log likelihood ratio over red noise."""

    model: Floats
    evidence: float

    @property
    def frequency(self) -> float:
        """In radians per step."""
        return float(self.model[FREQUENCY])

    @property
    def damping(self) -> float:
        """The rate at which the phase is forgotten, which is half the width of the spectral peak."""
        return math.exp(self.model[DAMPING])


def periodogram(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Frequencies and their power. Times are in steps from zero, and are rounded to an eighth of
    one, which is close enough to propose frequencies."""
    gridded = np.bincount(np.rint(8 * times).astype(int), values)
    length = fft.next_fast_len(4 * len(gridded), real=True)
    return 2 * math.pi * fft.rfftfreq(length, 1 / 8), np.square(np.abs(fft.rfft(gridded, length)))


class Record:
    """One series, ready to be searched for cycles. Its unit of time is the sampling `step`.

    The test uses only the order of the values, so skew, outliers and the choice of scale do not matter.
    """

    def __init__(self, times: Floats, values: Floats, step: float) -> None:
        self.times = (times - times[0]) / step
        self.duration = float(self.times[-1])
        self.slowest = 2 * math.pi * FEWEST_CYCLES / self.duration
        # Normal scores with short tails, which leave a wave nearly a sinusoid.
        shares = (stats.rankdata(values) - 0.5) / len(values)
        self.scores = self._without_line(special.ndtri(0.1 + 0.8 * shares))
        self._values = self._without_line(values)
        self._only_rises_or_falls = (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all()

    @cached_property
    def cycles(self) -> list[Fit]:
        """The cycles that red noise does not explain, the largest first, and none a harmonic."""
        if self._only_rises_or_falls:
            return []
        fits = [self.fit_near(frequency, 0.25 * frequency) for frequency in self._candidates()]
        clear = [self._fundamental(fit) for fit in fits if self._is_clear(fit)]
        return sorted(clear, key=lambda fit: self._height(fit.frequency, fit.damping), reverse=True)

    def alternates(self) -> bool:
        """Whether it swings with a period of about two steps, at the edge of what can be seen."""
        fit = self.fit_near(0.97 * math.pi, 0.03 * math.pi + math.pi / self.duration)
        return fit.evidence > _NEEDED_IF_SEARCHED + 2 * math.log(self.duration / 2)

    def cycle_like(self, known: Fit) -> Fit | None:
        """The cycle within the peak of one that was found elsewhere, if there is one."""
        reach = known.damping + 1.5 / self.duration
        fit = self.fit_near(known.frequency, reach)
        needed = _NEEDED_IF_KNOWN + 2 * math.log(max(1, reach * self.duration / math.pi))
        return fit if fit.evidence > needed else None

    def fit_near(self, frequency: float, reach: float) -> Fit:
        """The best cycle whose frequency is within `reach` of this one."""
        dampings = np.log(np.geomspace(0.3 / self.duration, 0.3 * frequency, 4))
        red_rates = np.log([3 / self.duration, 0.3])
        starts = itertools.product([frequency], dampings, (-3, -1, 1, 4), red_rates, (-2, 1))
        low, high = np.clip([frequency - reach, frequency + reach], self.slowest, math.pi)
        most_damping = 1.25 * _MOST_DAMPING * frequency
        model, deviance = self._polish(np.array(list(starts)), (low, high), most_damping)
        without = self._noise[1]
        if without - deviance > _NEEDED_IF_KNOWN:
            # The search for the cycle may have come upon better red noise too.
            stilled = model.copy()
            stilled[CYCLE_VARIANCE] = -3
            without = min(without, self._polish(stilled[None], (0, 0), 5)[1])
        return Fit(model, without - deviance)

    def is_peak(self, fit: Fit) -> bool:
        """Whether this is a peak inside the range of the search, and not a slope at its edge."""
        below_fastest = math.pi - max(fit.damping, math.pi / self.duration)
        return (
            1.02 * self.slowest < fit.frequency < below_fastest
            and fit.damping < _MOST_DAMPING * fit.frequency
        )

    def likely_damping(self, fit: Fit) -> float:
        """An average over the dampings that fit, for a short series cannot show that there is none.

        The prior leans towards small ones, as far as lets intervals cover simulated periods.
        """
        dampings = np.geomspace(0.01 / self.duration, _MOST_DAMPING * fit.frequency, 30)
        models = np.tile(fit.model, (len(dampings), 1))
        models[:, DAMPING] = np.log(dampings)
        weights = special.softmax(-self._deviances(models) / 2 + np.log(dampings) / 4)
        return float(weights @ np.sqrt(dampings)) ** 2

    def _without_line(self, values: Floats) -> Floats:
        return values - np.polynomial.Polynomial.fit(self.times, values, 1)(self.times)

    def _is_clear(self, fit: Fit) -> bool:
        cycles = fit.frequency * self.duration / (2 * math.pi)
        return self.is_peak(fit) and fit.evidence > _NEEDED_IF_SEARCHED + 2 * math.log(cycles)

    def _fundamental(self, fit: Fit) -> Fit:
        """Sharp peaks have harmonics, which can stand out from red noise more than they do.

        In the values themselves, no harmonic is much higher than the fundamental.
        """
        for multiple in range(min(8, int(fit.frequency / self.slowest)), 1, -1):
            frequency, reach = (
                fit.frequency / multiple,
                (fit.damping + 2 / self.duration) / multiple,
            )
            # The fundamental, and each harmonic below this one, must be there.
            lowest = min(self._height(k * frequency, k * reach) for k in range(1, multiple))
            if lowest > 0.6 * self._height(fit.frequency, multiple * reach):
                lower = self.fit_near(frequency, reach)
                between = max(self._height(k * frequency, reach) for k in (0.5, 1.5))
                stands_out = lowest > 3 * between or lower.evidence > _NEEDED_IF_KNOWN
                if self.is_peak(lower) and stands_out:
                    return lower
        return fit

    def _height(self, frequency: float, reach: float) -> float:
        """The highest power of the values within `reach` of this frequency."""
        frequencies, power = self._spectrum
        return float(
            power[np.abs(frequencies - frequency) < reach + 1 / self.duration].max(initial=0)
        )

    def _deviances(self, models: Floats) -> Floats:
        # Shrunk as in Bartlett's correction, because few values are too easy to fit.
        return deviances(self.times, self.scores, models) * (1 - 3 / len(self.times))

    def _polish(
        self, starts: Floats, frequencies: tuple[float, float], most_damping: float
    ) -> tuple[Floats, float]:
        """The best model near the best of `starts`, and its deviance."""
        least_rate = math.log(0.02 / self.duration)
        dampings, red_rates = (least_rate, math.log(most_damping)), (least_rate, 2)
        bounds = np.array([frequencies, dampings, _LOG_VARIANCES, red_rates, _LOG_VARIANCES])
        starts = starts.clip(bounds[:, 0], bounds[:, 1])
        start = starts[self._deviances(starts).argmin()]
        # The frequency is measured in about its own standard error.
        units = np.ones(5)
        units[FREQUENCY] = math.sqrt(1 + math.exp(start[DAMPING]) * self.duration) / self.duration
        nudges = 1e-5 * np.vstack([np.zeros(5), np.eye(5)])

        def with_slopes(point: Floats) -> tuple[float, Floats]:
            found = self._deviances((point + nudges) * units)
            return found[0], (found[1:] - found[0]) / 1e-5

        best = optimize.minimize(
            with_slopes,
            start / units,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds / units[:, None],
            options={"maxfun": 60, "ftol": 1e-4 / len(self.times), "gtol": 0.03},
        )
        return best.x * units, float(best.fun)

    @cached_property
    def _noise(self) -> tuple[Floats, float]:
        """The best model without a cycle, and its deviance."""
        rates = np.log(np.geomspace(2 / self.duration, 1.5, 5))
        mostly_smooth = itertools.product([0], rates, (0, 2, 5), rates, [-2])
        mostly_rough = itertools.product([0], rates, [-2], rates, (-1, 1, 4))
        fits = [
            self._polish(np.array(list(starts)), (0, 0), 5)
            for starts in (mostly_smooth, mostly_rough)
        ]
        return min(fits, key=lambda fit: fit[1])

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        return self._periodogram(self._values)

    def _periodogram(self, values: Floats) -> tuple[Floats, Floats]:
        frequencies, power = periodogram(self.times, values)
        searched = (frequencies >= self.slowest) & (frequencies <= math.pi)
        return frequencies[searched], power[searched]

    def _candidates(self) -> list[float]:
        """The highest peak, and the sharp and the broad one that red noise explains least."""
        frequencies, power = self._periodogram(self.scores)
        _, excess = self._periodogram(surprises(self.times, self.scores, self._noise[0]))
        excess = excess / (excess.mean() or 1) - 1
        widths = 4 * 3 ** np.arange(1, max(2, math.log(len(excess) / 16, 3))).astype(int)
        broad = np.max([ndimage.uniform_filter1d(excess, w) * math.sqrt(w) for w in widths], axis=0)
        chosen: list[float] = []
        for heights in (power, excess, broad):
            frequency = float(frequencies[heights.argmax()])
            if all(abs(frequency - other) * self.duration > math.pi for other in chosen):
                chosen.append(frequency)
        return chosen
