"""Confidence intervals, and the running sums that they are computed from."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from abm.inner.basics import Flags, Floats

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2

Interval = tuple[float, float]


def binomial_bounds(successes: ArrayLike, trials: int) -> tuple[Floats, Floats]:
    """Clopper and Pearson's interval, which never covers less than it claims."""
    k = np.asarray(successes, dtype=float)
    low = special.betaincinv(np.maximum(k, 1), trials - k + 1, TAIL)
    high = special.betaincinv(k + 1, np.maximum(trials - k, 1), 1 - TAIL)
    return np.where(k > 0, low, 0.0), np.where(k < trials, high, 1.0)


def binomial_interval(successes: int, trials: int) -> Interval:
    low, high = binomial_bounds(successes, trials)
    return float(low), float(high)


def student_quantile(samples: float, tail: float = TAIL) -> float:
    """How many standard errors a mean of `samples` values exceeds with probability `tail`."""
    return float(-special.stdtrit(samples - 1, tail))


def mean_interval(values: Floats) -> Interval:
    if len(values) < 2:
        return np.nan, np.nan
    margin = student_quantile(len(values)) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - margin), float(values.mean() + margin)


class Moments:
    """The mean and variance along the first axis of arrays that arrive one after another."""

    def __init__(self) -> None:
        self.count: Floats = np.zeros(())
        self._mean: Floats = np.zeros(())
        self._squares: Floats = np.zeros(())

    def add(self, values: Floats, included: Flags | bool = True) -> None:
        mask = np.broadcast_to(included, values.shape)
        count = mask.sum(axis=0)
        mean = values.sum(axis=0, where=included) / np.maximum(count, 1)
        squares = np.square(values - mean).sum(axis=0, where=included)
        shift, weight = mean - self._mean, count / np.maximum(self.count + count, 1)
        self._squares = self._squares + squares + shift**2 * self.count * weight
        self._mean = self._mean + shift * weight
        self.count = self.count + count

    @property
    def mean(self) -> Floats:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def variance(self) -> Floats:
        return np.where(self.count > 1, self._squares / np.maximum(self.count - 1, 1), np.nan)


def angle_interval(angles: Floats) -> tuple[float, Interval]:
    """The mean direction, from 0 to 2 pi, and its interval."""
    if not len(angles):
        return np.nan, (np.nan, np.nan)
    resultant = np.exp(1j * angles).mean()
    direction = float(np.angle(resultant) % (2 * np.pi))
    return direction, mean_interval(direction + np.sin(angles - direction) / abs(resultant))


def paired_difference(first: Flags, second: Flags) -> tuple[float, Interval]:
    """The share of `second` minus that of `first`, with Bonett and Price's interval for pairs."""
    pairs = len(first)
    gained, lost = int((second & ~first).sum()), int((first & ~second).sum())
    up, down = (gained + 1) / (pairs + 2), (lost + 1) / (pairs + 2)
    margin = float(-special.ndtri(TAIL) * np.sqrt((up + down - (up - down) ** 2) / (pairs + 2)))
    return (gained - lost) / pairs, (max(up - down - margin, -1.0), min(up - down + margin, 1.0))
