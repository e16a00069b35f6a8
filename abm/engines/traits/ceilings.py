"""A ceiling on a rate, from the ranges of the traits, ages and time that it reads.

Plain interval arithmetic forgets that two factors are the same, which makes x^4 negative and
exp(x) / (1 + exp(x)) huge. So a product is bounded as a whole.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from abm.expressions.bounds import Interval, bounds_of
from abm.expressions.structure import factors_of, never_negative, product_of
from abm.expressions.tree import ONE, Expr, apply, combine, number, walk, where

_INFINITY = number(math.inf)


def ceiling_of(rate: Expr, ranges: Mapping[Expr, Interval], positive: Collection[Any]) -> Expr:
    """On its size, so that a negative rate is met as readily as any other, and then refused.

    A rate that reads none of the `ranges` is its own ceiling, or NaN if it is negative.
    """
    bounds = _Bounds(rate, ranges, positive)
    low, high = bounds.of[rate]
    if bounds.positive[rate]:
        return high
    return where(apply("le", 0, rate), rate, math.nan) if low is high else apply("max", high, -low)


class _Bounds:
    def __init__(
        self, root: Expr, ranges: Mapping[Expr, Interval], positive: Collection[Any]
    ) -> None:
        nodes = walk([root])
        self.positive = dict(zip(nodes, never_negative(nodes, positive), strict=True))
        self.of: dict[Expr, Interval] = {}
        for node in nodes:
            if node in ranges:
                self.of[node] = ranges[node]
            elif not any(map(self._varies, node.args)):
                self.of[node] = node, node
            elif node.op in ("mul", "div"):
                self.of[node] = self._quotient(factors_of(node))
            else:
                self.of[node] = bounds_of(node.op, [self.of[arg] for arg in node.args])

    def _varies(self, node: Expr) -> bool:
        return self.of[node][0] is not self.of[node][1]

    def _quotient(self, factors: Counter[Expr]) -> Interval:
        """What varies is bounded apart from the rest, which changes at every event."""
        varying = Counter({node: power for node, power in factors.items() if self._varies(node)})
        low, high = self._product(varying)
        for divisor in (node for node, power in varying.items() if power == -1):
            if other := self._saturating(varying, divisor):
                low = where(apply("lt", low, other[0]), other[0], low)
                high = where(
                    apply("le", high, other[1]), high, where(_is_nan(other[1]), high, other[1])
                )
        fixed = Counter({node: power for node, power in factors.items() if node not in varying})
        return self._scaled((low, high), fixed)

    def _scaled(self, interval: Interval, fixed: Counter[Expr]) -> Interval:
        low, high = (end * product_of(fixed) for end in interval)
        if all(self.positive[node] for node in fixed):
            return low, high
        return apply("min", low, high), apply("max", low, high)

    def _saturating(self, factors: Counter[Expr], divisor: Expr) -> Interval | None:
        """x / (k + x) as 1 / (k / x + 1), in which x stands once."""
        top = Counter({node: power for node, power in factors.items() if node is not divisor})
        terms = [factors_of(term) for term in _terms(divisor)]
        if len(terms) < 2 or not any(top.keys() & term.keys() for term in terms):
            return None
        shares = []
        for term in terms:
            term.subtract(top)
            varying = Counter({n: k for n, k in term.items() if k and self._varies(n)})
            fixed = Counter({n: k for n, k in term.items() if not self._varies(n)})
            shares.append(self._scaled(self._product(varying), fixed))
        low, high = (combine("add", ends) for ends in zip(*shares, strict=True))
        return _reciprocal((low, high))

    def _product(self, factors: Counter[Expr]) -> Interval:
        total, positive = (ONE, ONE), True
        for node, power in factors.items():
            own = self.of[node]
            if abs(power) != 1:
                own = bounds_of("pow", [own, (number(abs(power)),) * 2])
            own = _reciprocal(own) if power < 0 else own
            positive &= self.positive[node] or power % 2 == 0
            if total[0] is ONE is total[1]:
                total = own
            elif positive:
                total = _times(total[0], own[0]), _times(total[1], own[1])
            else:
                corners = [_times(first, second) for first in total for second in own]
                total = combine("min", corners), combine("max", corners)
        return total


def _is_nan(value: Expr) -> Expr:
    return where(apply("eq", value, value), 0, 1)


def _times(first: Expr, second: Expr) -> Expr:
    """Zero times a bound that is infinite is still zero."""
    return where(first, where(second, first * second, 0), 0)


def _reciprocal(interval: Interval) -> Interval:
    low, high = interval
    crosses = apply("lt", low, 0) * apply("le", 0, high)
    ends = where(high, ONE / high, 0), where(low, ONE / low, _INFINITY)
    return where(crosses, -_INFINITY, ends[0]), where(crosses, _INFINITY, ends[1])


def _terms(total: Expr) -> list[Expr]:
    terms, waiting = [], [total]
    while waiting:
        if (node := waiting.pop()).op == "add":
            waiting += node.args
        else:
            terms.append(node)
    return terms
