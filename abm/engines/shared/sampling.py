"""Random variates from a stream of uniform numbers, run as Python and also compiled.

NumPy's own samplers cannot follow a replicate from lane to lane, and may change between releases.
"""

import math
from typing import Any

from abm.expressions.arithmetic import cos, exp, floor, log, log_positive, sqrt


def uniform(stream: Any) -> float:
    """The next number of an iterator; compiled, of the SFC64 state in an array of four words."""
    return next(stream)


def exponential(stream: Any) -> float:
    return -log(uniform(stream))


def normal(stream: Any) -> float:
    radius = sqrt(2.0 * exponential(stream))
    return radius * cos(6.283185307179586 * uniform(stream))


def gamma(stream: Any, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1.0 / 3.0
    while True:
        x = normal(stream)
        root = 1.0 + x / sqrt(9.0 * d)
        v = root * root * root
        u = uniform(stream)
        squeezed = u < 1.0 - 0.0331 * (x * x) * (x * x)
        if v > 0.0 and (squeezed or log(u) < 0.5 * x * x + d * (1.0 - v + log(v))):
            return d * v


def binomial(stream: Any, trials: float, chance: float) -> float:
    """Exact for any number of trials: the median of the trials' uniforms halves the problem."""
    successes = 0.0
    while trials > 24.0 and 0.0 < chance < 1.0:
        rank = floor(0.5 * trials) + 1.0
        below = gamma(stream, rank)
        median = below / (below + gamma(stream, trials + 1.0 - rank))
        if median < chance:
            successes += rank
            trials -= rank
            chance = (chance - median) / (1.0 - median)
        else:
            trials = rank - 1.0
            chance = chance / median
    if not 0.0 < chance < 1.0:
        return successes + (trials if chance >= 1.0 else 0.0)
    for _ in range(int(trials)):
        if uniform(stream) < chance:
            successes += 1.0
    return successes


def quick_binomial(stream: Any, trials: float, chance: float) -> float:
    """At the same cost for any number of trials. `binomial` stays, for the released counts."""
    rarer = min(chance, 1.0 - chance)
    if not rarer > 0.0:
        return trials if chance > 0.5 else 0.0
    if trials * rarer < (24.0 if trials < 1024.0 else 10.0):
        count = _by_inversion(stream, trials, rarer)
    else:
        count = _by_rejection(stream, trials, rarer)
    return count if chance <= 0.5 else trials - count


def _by_inversion(stream: Any, trials: float, chance: float) -> float:
    if trials < 1024.0:
        term, factor, bits = 1.0, 1.0 - chance, int(trials)
        while bits:
            term *= factor if bits & 1 else 1.0
            factor *= factor
            bits >>= 1
    else:
        # A series for the logarithm of 1 - chance, which loses no digits when that is nearly 1.
        half = chance / (2.0 - chance)
        square = half * half
        term = exp(-2.0 * trials * half * (1.0 + square * (1 / 3 + square * (1 / 5 + square / 7))))
    count, rest = 0.0, uniform(stream) - term
    if rest > 0.0:
        odds = chance / (1.0 - chance)
        while rest > 0.0 and count < trials and term > 1e-18:
            term *= odds * ((trials - count) / (count + 1.0))
            count += 1.0
            rest -= term
    return count


def _by_rejection(stream: Any, trials: float, chance: float) -> float:
    """Hörmann's transformed rejection, for a chance of at most a half."""
    mean = trials * chance
    sd = sqrt(mean * (1.0 - chance))
    b = 1.15 + 2.53 * sd
    a = 0.0248 * b + 0.01 * chance - 0.0873
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = floor((2.0 * a / edge + b) * u + mean + 0.5)
        if count < 0.0 or count > trials:
            continue
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return count
        hat = v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)
        mode = floor((trials + 1.0) * chance)
        gap, variance = abs(count - mode), sd * sd
        if gap < 0.5 * variance - 1.0:
            # Kachitvichyanukul and Schmeiser's bounds about the normal curve settle most of the rest.
            share = gap / variance
            excess = log_positive(hat) + 0.5 * gap * share
            if abs(excess) > share * (((gap / 3 + 0.625) * gap + 1 / 6) / variance + 0.5):
                if excess < 0.0:
                    return count
                continue
        if gap <= 40.0:
            # The ratio of the two probabilities, step by step.
            up, down, step = 1.0, 1.0, min(count, mode)
            rise, fall = chance / mean, (1.0 - chance) / mean
            while step < max(count, mode):
                up *= (trials - step) * rise
                step += 1.0
                down *= step * fall
            if (hat * down <= up) if count >= mode else (hat * up <= down):
                return count
        else:
            # A binomial probability is in proportion to the product of two Poisson ones.
            rest = trials - mean
            ratio = _log_poisson(count, mean) + _log_poisson(trials - count, rest)
            if log(hat) <= ratio - _log_poisson(mode, mean) - _log_poisson(trials - mode, rest):
                return count


def negative_binomial(stream: Any, mean: float, k: float) -> float:
    """A Poisson number whose own mean is drawn from a gamma distribution."""
    if k >= 1.0:
        return poisson(stream, mean * (gamma(stream, k) / k))
    boosted = gamma(stream, k + 1.0)
    return poisson(stream, mean * (boosted * exp(log(uniform(stream)) / k) / k))


def poisson(stream: Any, mean: float) -> float:
    """By inversion for a small mean, and otherwise by Hörmann's transformed rejection."""
    if mean < 10.0:
        count, term = 0.0, exp(-mean)
        rest = uniform(stream) - term
        while rest > 0.0 and term > 1e-18:
            count += 1.0
            term *= mean / count
            rest -= term
        return count
    if mean > 1e20:  # far past any limit on the counts
        return mean
    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = floor((2.0 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return count
        if count >= 0.0 and (edge >= 0.013 or v <= edge):
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if log(hat) <= _log_poisson(count, mean):
                return count


def _log_poisson(count: float, mean: float) -> float:
    if count < 1000.0:
        return count * log(mean) - mean - math.lgamma(count + 1.0)
    # Stirling's form, because the plain one is a small difference of huge terms.
    excess = count - mean
    return (
        excess
        - count * math.log1p(excess / mean)
        - 0.5 * log(6.283185307179586 * count)
        - 1.0 / (12.0 * count)
    )


SHARED = (exponential, normal, gamma, binomial, negative_binomial, _log_poisson)
# These are inside the loop of a pulse.
INLINED = (quick_binomial, _by_inversion, _by_rejection, poisson)
