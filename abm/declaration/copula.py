"""Yearly values with given means, standard deviations and correlations, from normal numbers.

Each parameter is a rising function of its own normal score, tabulated on a fine grid. The scores'
correlations are adjusted until those of the parameters themselves are the ones that were asked for.
"""

from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple, cast

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import Declaration, constant
from abm.declaration.years import Years
from abm.errors import InputError, real_number

REACH, STEPS_PER_SD = 8, 256
_SCORES = np.linspace(-REACH, REACH, 2 * REACH * STEPS_PER_SD + 1)


class Marginal(NamedTuple):
    name: str
    shape: str
    mean: float
    sd: float


def marginals(model: Declaration, years: Years) -> list[Marginal]:
    assert not isinstance(years.distribution, str)  # it is spelt out for each parameter
    found = []
    for name, text in years.sd.items():
        shape, mean = years.distribution[name], model.parameters[name]
        sd = real_number(f"years: the sd of {name}", constant(model, text), minimum=0)
        if sd and shape == "beta" and not (0 < mean < 1 and sd**2 < mean * (1 - mean)):
            most = f"can have an sd below {np.sqrt(max(mean * (1 - mean), 0)):.4g}, not {sd:g}"
            raise InputError(
                f"years: {name} has the mean {mean:g}, and a beta distribution "
                + (f"with that mean {most}" if 0 < mean < 1 else "lies between 0 and 1")
            )
        if sd and shape in ("lognormal", "gamma") and mean <= 0:
            raise InputError(
                f"years: a {shape} distribution needs a mean above 0, but {name} is {mean:g}"
            )
        found.append(Marginal(name, shape, mean, sd))
    return found


@lru_cache(maxsize=256)
def quantiles(marginal: Marginal) -> Floats:
    """The parameter's value at each score of the grid."""
    from scipy import special

    _, shape, mean, sd = marginal
    if shape == "normal" or sd <= 1e-5 * abs(mean):
        return mean + sd * _SCORES
    if shape == "lognormal":
        spread = np.sqrt(np.log1p((sd / mean) ** 2))
        return np.asarray(mean * np.exp(spread * _SCORES - spread**2 / 2))
    tail, low = special.ndtr(-np.abs(_SCORES)), _SCORES < 0
    if shape == "gamma":
        k = (mean / sd) ** 2
        return np.where(low, special.gammaincinv(k, tail), special.gammainccinv(k, tail)) * mean / k
    a, b = np.array([mean, 1 - mean]) * (mean * (1 - mean) / sd**2 - 1)
    values = np.where(low, special.betaincinv(a, b, tail), 1 - special.betaincinv(b, a, tail))
    return np.where(np.isnan(values), ~low, values)


def correlations(model: Declaration, years: Years) -> Floats:
    """Those between the parameters, as they were asked for."""
    names, given = list(years.sd), cast(Any, years.correlation)
    pairs = given if isinstance(given, tuple) else [(*p, given) for p in combinations(names, 2)]
    matrix = np.eye(len(names))
    for first, second, text in pairs:
        place = f"years: the correlation of {first} and {second}"
        value = real_number(place, constant(model, text, place), minimum=-1, maximum=1)
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = value
    return matrix


def loadings(model: Declaration, years: Years) -> Floats:
    """The lower triangle L for which L z are the scores, if z are independent normal numbers."""
    parts, scores = marginals(model, years), correlations(model, years)
    for i, j in combinations(range(len(parts)), 2):
        scores[i, j] = scores[j, i] = _of_scores(parts[i], parts[j], float(scores[i, j]))
    factor = np.zeros(scores.shape)
    for j in range(len(parts)):  # Cholesky's method, but with correlations of 1 allowed
        rest = scores[j:, j] - factor[j:] @ factor[j]
        factor[j:, j] = rest / np.sqrt(rest[0]) if rest[0] > 1e-9 else 0
    if np.abs(factor @ factor.T - scores).max() > 1e-4:
        raise InputError(
            f"years: the correlations among {', '.join(years.sd)} cannot all hold at once. "
            "A pair that is not listed has the correlation 0."
        )
    return factor


@lru_cache(maxsize=4096)
def _of_scores(first: Marginal, second: Marginal, wanted: float) -> float:
    if not (wanted and first.sd and second.sd):
        return 0.0
    from scipy.optimize import brentq

    grid = _SCORES[::16]
    weights = np.exp(-(grid**2) / 2)
    weights /= weights.sum()
    ours, theirs = (quantiles(part) - weights @ quantiles(part)[::16] for part in (first, second))
    scale = np.sqrt((weights @ ours[::16] ** 2) * (weights @ theirs[::16] ** 2))

    def achieved(rho: float) -> float:
        others = np.interp(rho * grid[:, None] + np.sqrt(1 - rho**2) * grid, _SCORES, theirs)
        return float((weights * ours[::16]) @ others @ weights / scale)

    least, most = achieved(-1), achieved(1)
    if not least - 1e-3 <= wanted <= most + 1e-3:
        raise InputError(
            f"years: with their distributions, the correlation of {first.name} and {second.name} "
            f"can only be between {least + 5e-4:.3f} and {most - 5e-4:.3f}, not {wanted:g}"
        )
    if not least < wanted < most:
        return float(np.sign(wanted))
    return float(brentq(lambda rho: achieved(rho) - wanted, -1, 1, xtol=1e-9))
