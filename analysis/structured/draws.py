"""An expression with draws as the values that it can take, each with its chance."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from abm.inner.basics import Floats
from abm.inner.formulas import DISTRIBUTIONS, Expr, evaluate, is_random, substitute, symbol, walk

_MOST_VALUES = 6e6
_FEWEST_POINTS = 11
FURTHEST = 7.5  # standard deviations, past which a tail is lost to rounding
_SCIPY: dict[str, Any] = {
    "poisson": stats.poisson,
    "binomial": stats.binom,
    "negative_binomial": lambda mean, k: stats.nbinom(k, k / (k + mean)),
    "uniform": lambda low, high: stats.uniform(low, high - low + 1e-300),
    "normal": lambda mean, sd: stats.norm(mean, sd + 1e-300),
    "lognormal": lambda mean, sd: stats.lognorm(sd + 1e-300, scale=np.exp(mean)),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale + 1e-300),
    "beta": stats.beta,
}


class TooFineError(Exception):
    """The grid would take more work or memory than is allowed."""


def steps_in(tree: Expr) -> list[Expr]:
    """Its random parts, inner ones first. A draw that is only compared with something is a coin."""
    nodes = walk([tree])
    uses = Counter(arg for node in nodes for arg in node.args)
    coins = {
        node: draw
        for node in nodes
        if node.op in ("lt", "le")
        for draw, other in (node.args, node.args[::-1])
        if is_continuous(draw) and uses[draw] == 1 and not is_random(other)
    }
    hidden = set(coins.values())
    return [x for x in nodes if x in coins or (x.op in DISTRIBUTIONS and x not in hidden)]


def is_continuous(node: Expr) -> bool:
    return node.op in DISTRIBUTIONS and DISTRIBUTIONS[node.op].moments is None


def possibilities(
    tree: Expr, values: Mapping[Any, Any], points: int, reach: float
) -> tuple[Floats, Floats]:
    """Both along a first axis, before the four that the `values` have.

    A continuous draw takes up to so many `points`, to within `reach` of the normal scale.
    """
    steps, known, weights = steps_in(tree), dict(values), np.ones((1, 1, 1, 1))
    cells = np.prod(
        np.broadcast_shapes(*(np.shape(values.get(x.value, 0.0)) for x in walk([tree])))
    )
    continuous = sum(map(is_continuous, steps))
    room = _MOST_VALUES / cells / 2 ** (len(steps) - continuous)
    points = min(points, int(room ** (1 / max(continuous, 1))))
    if continuous and points < _FEWEST_POINTS:
        raise TooFineError
    names: dict[Expr, Expr] = {}
    for step in steps:
        shape = (-1, *[1] * weights.ndim)
        draw = next(x for x in (step, *step.args) if x.op in DISTRIBUTIONS)
        args = evaluate(substitute(draw.args[:-1], names), known)
        if draw is step:
            taken, chances = _of_draw(step.op, args, shape, points, reach)
        else:
            [edge] = evaluate([step.args[step.args[0] is draw]], known)
            below = _SCIPY[draw.op](*args).cdf(edge)
            taken = np.array([0.0, 1.0]).reshape(shape)
            chances = np.where(taken == (step.args[0] is draw), below, 1 - below)
        names[step] = symbol(("drawn", len(names)))
        known[names[step].value], weights = taken, weights * chances
        if weights.size > 4 * _MOST_VALUES:
            raise TooFineError
    results, weights = np.broadcast_arrays(evaluate(substitute([tree], names), known)[0], weights)
    return results.reshape(-1, *results.shape[-4:]), weights.reshape(-1, *weights.shape[-4:])


def _of_draw(
    kind: str, args: list[Any], shape: tuple[int, ...], points: int, reach: float
) -> tuple[Floats, Floats]:
    if DISTRIBUTIONS[kind].moments is not None:
        distribution = _SCIPY[kind](*args)
        highest = np.nanmax(np.r_[np.ravel(distribution.isf(special.ndtr(-min(reach, 7)))), 0])
        if highest > 1e5:
            raise TooFineError
        taken = np.arange(highest + 1).reshape(shape)
        chances = distribution.pmf(taken)
        return taken, chances / chances.sum(axis=0)
    if kind == "uniform":
        shares = ((np.arange(points) + 0.5) / points).reshape(shape)
        width = np.where(args[1] >= args[0], np.subtract(args[1], args[0]), np.nan)
        return args[0] + width * shares, np.full(shares.shape, 1 / points)
    scores = np.linspace(-reach, reach, points).reshape(shape)
    chances = np.exp(-(scores**2) / 2)
    if kind in ("normal", "lognormal"):
        taken = args[0] + np.where(args[1] >= 0, args[1], np.nan) * scores
        taken = taken if kind == "normal" else np.exp(taken)
    else:
        taken = _SCIPY[kind](*args).ppf(special.ndtr(scores))
    return taken, chances / chances.sum()
