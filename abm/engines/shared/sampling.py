"""Random variates from a stream of uniform numbers, run as Python and also compiled.

NumPy's own samplers cannot follow a replicate from lane to lane, and may change between releases.
"""

import math
from typing import Any

from abm.expressions.arithmetic import cos, exp, floor, log, sqrt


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


SHARED = (exponential, normal, gamma, binomial, poisson, _log_poisson)
