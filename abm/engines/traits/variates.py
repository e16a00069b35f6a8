"""One draw from each distribution, run as Python and also compiled. NaN if it is impossible."""

import math
from typing import Any

from abm.engines.shared import sampling
from abm.expressions.arithmetic import exp, floor, log

_HUGE = 1e300


def draw_fixed(stream: Any, amount: float) -> float:
    """Rounded at random."""
    if not 0.0 <= amount < _HUGE:
        return math.nan
    whole = floor(amount)
    return whole + 1.0 if amount > whole and sampling.uniform(stream) < amount - whole else whole


def draw_poisson(stream: Any, mean: float) -> float:
    return sampling.poisson(stream, mean) if 0.0 <= mean < _HUGE else math.nan


def draw_binomial(stream: Any, trials: float, chance: float) -> float:
    if not (0.0 <= trials < _HUGE and floor(trials) == trials and -1e-9 <= chance <= 1.0 + 1e-9):
        return math.nan
    return sampling.quick_binomial(stream, trials, chance) if trials else 0.0


def draw_negative_binomial(stream: Any, mean: float, k: float) -> float:
    possible = 0.0 <= mean < _HUGE and 0.0 < k < _HUGE
    return sampling.negative_binomial(stream, mean, k) if possible else math.nan


def draw_uniform(stream: Any, low: float, high: float) -> float:
    return low + (high - low) * sampling.uniform(stream) if low <= high else math.nan


def draw_normal(stream: Any, mean: float, sd: float) -> float:
    return mean + sd * sampling.normal(stream) if sd >= 0.0 else math.nan


def draw_lognormal(stream: Any, log_mean: float, sd: float) -> float:
    return exp(draw_normal(stream, log_mean, sd))


def draw_gamma(stream: Any, shape: float, scale: float) -> float:
    if not (0.0 < shape < _HUGE and scale >= 0.0):
        return math.nan
    return scale * (
        sampling.gamma(stream, shape) if shape >= 1.0 else exp(_log_gamma(stream, shape))
    )


def draw_beta(stream: Any, a: float, b: float) -> float:
    if not (0.0 < a < _HUGE and 0.0 < b < _HUGE):
        return math.nan
    first = _log_gamma(stream, a)
    return 1.0 / (1.0 + exp(_log_gamma(stream, b) - first))


def _log_gamma(stream: Any, shape: float) -> float:
    """The logarithm of a draw, which does not underflow for a small shape."""
    boosted = log(sampling.gamma(stream, shape + 1.0))
    return boosted + log(sampling.uniform(stream)) / shape


SHARED = (
    *(draw_fixed, draw_poisson, draw_binomial, draw_negative_binomial, draw_uniform, draw_normal),
    *(draw_lognormal, draw_gamma, draw_beta, _log_gamma),
)
