"""Bounds on a weighted sum of rates over whole cells of states, by interval arithmetic.

Plain intervals cannot see that births b x and deaths b x cancel. So the rates are first multiplied
out into terms, and like terms are collected.
"""

from functools import cache, reduce

import numpy as np

from abm.inner.basics import Floats
from abm.inner.formulas import COMPARISONS, Expr, bounds_of, evaluate, fold, symbol
from analysis.extinction.chain import Chain

Range = tuple[Floats, Floats]  # the lowest and highest value in each cell
Terms = dict[tuple[int, ...], Range]  # the numbers of a product's factors, and its coefficient

_MOST_TERMS = 64
_ROUNDING = 1e-14


def enclose(chain: Chain, weights: Floats, low: Floats, high: Floats) -> Range:
    """The range of the rates times their `weights`, in cells with the corners `low` and `high`."""
    algebra = _Algebra(chain, low, high)
    used = np.flatnonzero(weights)
    with np.errstate(all="ignore"):
        rates = fold([chain.formulas[process] for process in used], algebra.visit)
        parts = [_scaled(rate, _exactly(w)) for rate, w in zip(rates, weights[used], strict=True)]
        least, most = algebra.range_of(_collected(parts))
    return np.broadcast_to(least, len(low)), np.broadcast_to(most, len(low))


class _Algebra:
    """Whatever cannot be multiplied out, such as exp(-x) or 1/(1 + x), becomes a new factor."""

    def __init__(self, chain: Chain, low: Floats, high: Floats) -> None:
        self._known = chain.plan.known
        self._numbers: dict[object, int] = {name: i for i, name in enumerate(chain.variables)}
        self._factors: list[Range] = list(zip(low.T, high.T, strict=True))

    def range_of(self, terms: Terms) -> Range:
        return _sum(
            [
                reduce(_product, (self._factors[number] for number in factors), coefficient)
                for factors, coefficient in terms.items()
            ]
        )

    def visit(self, node: Expr, args: list[Terms]) -> Terms:
        match node.op:
            case "name" if node.value in self._numbers:
                return {(self._numbers[node.value],): _exactly(1)}
            case "name" | "number":
                return {(): _exactly(self._known[node.value] if node.op == "name" else node.value)}
            case "add":
                return _collected(args)
            case "sub":
                return _difference(*args)
            case "neg":
                return _scaled(args[0], _exactly(-1))
            case "mul" if len(args[0]) * len(args[1]) <= _MOST_TERMS:
                return _multiplied(*args)
            case "div":
                inverse = self._factor(
                    ("inverse", node.args[1]), "div", [{(): _exactly(1)}, args[1]]
                )
                return _multiplied(args[0], inverse)
            case "where":
                is_zero = _apply("eq", [self.range_of(args[0]), _exactly(0)])
                return _either(is_zero, args[2], args[1])
            case "min" | "max":
                smaller = _apply("le", [self.range_of(_difference(*args)), _exactly(0)])
                return _either(smaller, *(args if node.op == "min" else args[::-1]))
        return self._factor(node, node.op, args)

    def _factor(self, key: object, op: str, args: list[Terms]) -> Terms:
        values = _apply(op, [self.range_of(arg) for arg in args])
        if op in COMPARISONS or not any(factors for arg in args for factors in arg):
            return {(): values}
        if key not in self._numbers:
            self._numbers[key] = len(self._factors)
            self._factors.append(values)
        return {(self._numbers[key],): _exactly(1)}


def _exactly(value: float) -> Range:
    return np.asarray(value, float), np.asarray(value, float)


@cache
def _formulas(op: str, arguments: int) -> tuple[Expr, Expr]:
    return bounds_of(op, [(symbol((i, 0)), symbol((i, 1))) for i in range(arguments)])


def _apply(op: str, args: list[Range]) -> Range:
    ends = {(i, side): arg[side] for i, arg in enumerate(args) for side in (0, 1)}
    return _widened(*evaluate(_formulas(op, len(args)), ends))


def _widened(low: Floats, high: Floats) -> Range:
    """Where the arithmetic failed, nothing is known."""
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _product(first: Range, second: Range) -> Range:
    # Zero times an unknown is zero; fmin and fmax pass over the NaN that it gives.
    corners = [a * b for a in first for b in second]
    low, high = reduce(np.fmin, corners), reduce(np.fmax, corners)
    return np.where(np.isnan(low), 0, low), np.where(np.isnan(high), 0, high)


def _sum(parts: list[Range]) -> Range:
    if len(parts) < 2:
        return parts[0] if parts else _exactly(0)

    def total(side: int) -> Floats:
        value = sum(part[side] for part in parts)
        size = sum(np.abs(part[side]) for part in parts)
        return np.where(np.abs(value) < _ROUNDING * size, 0, value)

    return _widened(total(0), total(1))


def _collected(parts: list[Terms]) -> Terms:
    products = dict.fromkeys(factors for part in parts for factors in part)
    return {key: _sum([part[key] for part in parts if key in part]) for key in products}


def _scaled(terms: Terms, scale: Range) -> Terms:
    return {factors: _product(coefficient, scale) for factors, coefficient in terms.items()}


def _difference(first: Terms, second: Terms) -> Terms:
    return _collected([first, _scaled(second, _exactly(-1))])


def _multiplied(first: Terms, second: Terms) -> Terms:
    return _collected(
        [
            {tuple(sorted(ours + theirs)): _product(a, b) for ours, a in first.items()}
            for theirs, b in second.items()
        ]
    )


def _either(truth: Range, then: Terms, otherwise: Terms) -> Terms:
    """A term in only one branch may be absent; one in both has one coefficient or the other."""
    result = {}
    for factors in then | otherwise:
        a, b = then.get(factors, _exactly(0)), otherwise.get(factors, _exactly(0))
        low = np.minimum(np.where(truth[1], a[0], np.inf), np.where(truth[0], np.inf, b[0]))
        high = np.maximum(np.where(truth[1], a[1], -np.inf), np.where(truth[0], -np.inf, b[1]))
        result[factors] = low, high
    return result
