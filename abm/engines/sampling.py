"""Random variates from a stream of uniform numbers, run as Python and also compiled.

NumPy's own samplers cannot follow a replicate from lane to lane, and may change between releases.
"""

from typing import Any

from abm.expressions.arithmetic import cos, floor, log, sqrt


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


SHARED = (exponential, normal, gamma, binomial)
