"""Rates that count a population as what is left of a total, as 1 - p counts the empty patches.

As written, such a rate hides that it stops with that population, and loses its digits as it does.
"""

from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any

import numpy as np

from abm import Model
from abm.inner.basics import Floats
from abm.inner.formulas import (
    ONE,
    TIME,
    ZERO,
    Expr,
    combine,
    evaluate,
    fold,
    names_in,
    substitute,
    symbol,
    walk,
)
from analysis.equations.conservation import kept_by_events

_ROUNDING = 1e-13
_TRIALS = 5

Polynomial = dict[int, Expr]  # coefficients by power


def with_remainders_named(
    model: Model, rates: list[Expr], changes: Floats, start: Sequence[Expr], varied: Collection[str]
) -> list[Expr]:
    """The same rates for all states with the totals of `start`, whatever the `varied` parameters."""
    differences = [node for node in walk(rates) if node.op in ("add", "sub")]
    moved = {name for item in model.interventions for _, name, _ in item.effects}
    if not differences or moved & set(model.populations):
        return rates
    random = np.random.default_rng(0)
    values: dict[Any, Any] = dict(model.parameters)
    values |= {name: (values[name] or 1) * random.uniform(0.5, 1.5, _TRIALS) for name in varied}
    values |= {name: random.uniform(0.5, 1.5, _TRIALS) for name in (TIME.value, *model.populations)}
    # A population that only collects is left out of analyses, so no rate may come to read it.
    readable = {*names_in(*rates), *np.array(model.populations)[(changes < 0).any(axis=0)]}
    named = {}
    for row in kept_by_events(changes):
        weights = {n: w for n, w in zip(model.populations, row.tolist(), strict=True) if w}
        if min(weights.values()) > 0 and weights.keys() <= readable:
            total = sum(w * x for w, x in zip(row, evaluate(list(start), values), strict=True))
            for node in differences:
                if factored := _factored(node, weights, total, values):
                    named[node] = factored
    return substitute(rates, named) if named else rates


def _factored(
    node: Expr, weights: dict[str, float], total: Any, values: dict[Any, Any]
) -> Expr | None:
    """If `node` is zero whenever its own populations make up the total, the same with the sum of
    the other populations as a factor."""
    used = set(names_in(node))
    parts, rest = [n for n in weights if n in used], [n for n in weights if n not in used]
    if not parts or not rest or (powers := _coefficients(node, parts[0])) is None:
        return None
    share = total / sum(weights[name] * values[name] for name in parts)
    with np.errstate(all="ignore"):
        [at_total], [short_of_it] = (
            evaluate([node], values | {name: values[name] * share * x for name in parts})
            for x in (1.0, 0.6)
        )
    if not np.all(np.abs(at_total) < _ROUNDING * np.abs(short_of_it)):
        return None
    # Divide the polynomial by (root - first), which is the remainder.
    first = symbol(parts[0])
    remainder = combine("add", [symbol(n) * (weights[n] / weights[parts[0]]) for n in rest])
    lowest, highest = min(powers), max(powers)
    quotient = coefficient = -powers[highest]
    for power in range(highest - 1, lowest, -1):
        coefficient = coefficient * (first + remainder) - powers.get(power, ZERO)
        quotient = quotient * first + coefficient
    return combine("mul", [quotient, remainder, *[first] * lowest]) if highest > lowest else None


def _coefficients(root: Expr, name: str) -> Polynomial | None:
    """None unless `root` is a polynomial in `name`."""

    def visit(node: Expr, args: list[Polynomial | None]) -> Polynomial | None:
        known = [arg for arg in args if arg is not None]
        if node is symbol(name):
            return {1: ONE}
        if len(known) < len(args):
            return None
        if all(arg.keys() == {0} for arg in known):
            return {0: node}
        first, last = known[0], known[-1]
        if node.op in ("add", "sub", "neg"):
            signed = last if node.op == "add" else {power: -x for power, x in last.items()}
            return _sum([*(first.items() if len(known) > 1 else ()), *signed.items()])
        if node.op == "div" and last.keys() == {0}:
            return {power: x / last[0] for power, x in first.items()}
        if node.op == "pow" and node.args[1].op == "number" and node.args[1].value in (2, 3, 4):
            return reduce(_product, [first] * int(node.args[1].value))
        return _product(first, last) if node.op == "mul" else None

    return fold([root], visit)[0]


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    return _sum([(i + j, a * b) for i, a in first.items() for j, b in second.items()])


def _sum(terms: list[tuple[int, Expr]]) -> Polynomial:
    total: Polynomial = {}
    for power, coefficient in terms:
        total[power] = total.get(power, ZERO) + coefficient
    return total
