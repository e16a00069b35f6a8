"""What can be told about an expression from its shape."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from operator import or_
from typing import Any

from abm.expressions.curves import Curve
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import COMPARISONS, ONE, TIME, Expr, combine, fold, names_in, walk

_ZERO_IF_ALL_ARE = (
    "neg",
    "abs",
    "sqrt",
    "expm1",
    "tanh",
    "sin",
    "floor",
    "add",
    "sub",
    "min",
    "max",
)


def vanishing(
    roots: Iterable[Expr], known: Mapping[Any, float], positive: Collection[Any] = ()
) -> list[bool]:
    """Which roots are certainly zero given the `known` values, if no `positive` name is negative."""

    def is_zero(node: Expr, zero: list[bool]) -> bool:
        match node.op:
            case "number":
                return bool(node.value == 0)
            case "name":
                return known.get(node.value) == 0
            case "mul":
                return any(zero)
            case "div":
                return zero[0]
            case "pow":
                exponent = node.args[1]
                value = exponent.value if exponent.op == "number" else known.get(exponent.value, 0)
                return zero[0] and value > 0
            case "where":
                return zero[2] and (zero[0] or zero[1])
            case "min" if any(zero) and positive:
                return all(map(or_, zero, never_negative(node.args, positive)))
        return node.op in _ZERO_IF_ALL_ARE and all(zero)

    return fold(roots, is_zero)


def never_negative(roots: Iterable[Expr], names: Collection[Any]) -> list[bool]:
    """Which roots certainly cannot be negative, given that the `names` are not."""

    def visit(node: Expr, args: list[bool]) -> bool:
        match node.op:
            case "number":
                return bool(node.value >= 0)
            case "name":
                return node.value in names
            case Curve():
                return node.op.range[0] >= 0
            case "pow" if node.args[1].op == "number" and node.args[1].value % 2 == 0:
                return True
            case "add" | "mul" | "div" | "min":
                return all(args)
            case "pow" | "floor" | "tanh" | "expm1":
                return args[0]
            case "max":
                return any(args)
            case "where":
                return all(args[1:])
        return node.op in ("abs", "exp", "sqrt", *COMPARISONS)

    return fold(roots, visit)


def order_at_zero(roots: Iterable[Expr], name: Any, known: Mapping[Any, float]) -> list[float]:
    """For each root, a k such that it vanishes at least as fast as x^k when `name` x does."""

    def visit(node: Expr, orders: list[float]) -> float:
        match node.op:
            case "name":
                return float(node.value == name)
            case "number":
                return math.inf if node.value == 0 else 0.0
            case "mul":
                return sum(orders)
            case "div":
                return orders[0] - orders[1]
            case "sqrt":
                return orders[0] / 2
            case "pow" if orders[0] and known.keys() >= set(names_in(node.args[1])):
                return orders[0] * float(evaluate(node.args[1:], known)[0])
            case "pow":
                return -math.inf if orders[0] else 0.0
            case "where":
                return min(orders[1:])
            case "expm1" | "tanh" | "sin":
                return max(orders[0], 0.0)
        return min(orders) if node.op in _ZERO_IF_ALL_ARE else 0.0

    return fold(roots, visit)


def time_thresholds(condition: Expr) -> list[Expr] | None:
    """What the time is compared with, or None if it also appears in some other way."""
    thresholds = []
    for node in walk([condition]):
        if TIME in node.args and node.op in COMPARISONS:
            thresholds.append(node.args[1] if node.args[0] is TIME else node.args[0])
        elif TIME in node.args or condition is TIME:
            return None
    return None if TIME.value in names_in(*thresholds) else thresholds


def factors_of(product: Expr) -> Counter[Expr]:
    """Each with its power, which is negative for a divisor."""
    powers: Counter[Expr] = Counter()
    waiting = [(product, 1)]
    while waiting:
        node, sign = waiting.pop()
        if node.op in ("mul", "div"):
            waiting += [(node.args[1], -sign if node.op == "div" else sign), (node.args[0], sign)]
        else:
            powers[node] += sign
    return powers


def product_of(factors: Mapping[Expr, int]) -> Expr:
    above, below = (
        combine("mul", [node for node, power in factors.items() for _ in range(sign * power)], ONE)
        for sign in (1, -1)
    )
    return above / below
