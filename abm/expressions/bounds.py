"""Interval arithmetic: expressions that bound another while its names range over intervals."""

import math
from collections.abc import Iterable, Mapping

from abm.expressions.curves import Curve
from abm.expressions.tree import TIME, ZERO, Expr, apply, combine, fold, number, where

Interval = tuple[Expr, Expr]

_RISING = ("exp", "expm1", "tanh", "floor")
_INFINITY = number(math.inf)


def bounds(roots: Iterable[Expr], start: Expr, end: Expr) -> list[Interval]:
    """For each root, a lower and an upper bound while the time runs from `start` to `end`."""
    return bounds_within(roots, {TIME: (start, end)})


def bounds_within(roots: Iterable[Expr], ranges: Mapping[Expr, Interval]) -> list[Interval]:
    """For each root, a lower and an upper bound while the given names stay within their ranges."""

    def visit(node: Expr, args: list[Interval]) -> Interval:
        if node in ranges:
            return ranges[node]
        if args == [(arg, arg) for arg in node.args]:
            return node, node
        if node.op == "mul" and node.args[0] is node.args[1]:
            low, high = _absolute(args[0])
            return low * low, high * high
        return bounds_of(node.op, args)

    return fold(roots, visit)


def bounds_of(op: str, args: list[Interval]) -> Interval:
    """Bounds on one operation, from those on its arguments."""
    (low, high), (other_low, other_high) = args[0], args[-1]
    match op:
        case _ if op in _RISING or (isinstance(op, Curve) and op.rises):
            return apply(op, low), apply(op, high)
        case Curve():
            one, value = apply("eq", low, high), apply(op, low)
            return where(one, value, op.range[0]), where(one, value, op.range[1])
        case "log" | "sqrt":
            return apply(op, apply("max", low, 0)), apply(op, high)
        case "add" | "min" | "max":
            return apply(op, low, other_low), apply(op, high, other_high)
        case "sub":
            return low - other_high, high - other_low
        case "neg":
            return -high, -low
        case "abs":
            return _absolute(args[0])
        case "mul":
            return _corners(op, *args)
        case "div":
            return _unless(_holds_zero(args[1]), _corners(op, *args))
        case "pow":
            return _power(*args)
        case "sin" | "cos":
            return _wave(op, low, high)
        case "lt" | "le":
            return apply(op, high, other_low), apply(op, low, other_high)
        case "eq":
            certain = apply("eq", low, other_high) * apply("eq", high, other_low)
            return certain, _holds_zero((low - other_high, high - other_low))
        case "where":
            return _choice(*args)
    raise AssertionError(f"no bounds for {op}")


def _holds_zero(interval: Interval) -> Expr:
    return apply("le", interval[0], 0) * apply("le", 0, interval[1])


def _unless(unbounded: Expr, interval: Interval) -> Interval:
    return where(unbounded, -_INFINITY, interval[0]), where(unbounded, _INFINITY, interval[1])


def _absolute(interval: Interval) -> Interval:
    low, high = interval
    return combine("max", [low, -high, ZERO]), apply("max", -low, high)


def _corners(op: str, first: Interval, second: Interval) -> Interval:
    corners = dict.fromkeys(apply(op, a, b) for a in first for b in second)
    return combine("min", corners), combine("max", corners)


def _power(base: Interval, exponent: Interval) -> Interval:
    # A power is monotone on each side of zero, so zero is the only other place to look.
    nearest_zero = apply("max", base[0], apply("min", base[1], 0))
    whole = apply("eq", apply("floor", exponent[0]), exponent[1])
    lowest = where(whole, base[0], apply("max", base[0], 0))
    outer = _corners("pow", (lowest, base[1]), exponent)
    inner = _corners("pow", (nearest_zero, nearest_zero), exponent)
    return apply("min", outer[0], inner[0]), apply("max", outer[1], inner[1])


def _wave(op: str, low: Expr, high: Expr) -> Interval:
    def passes(phase: float) -> Expr:
        first, last = (apply("floor", x * (0.5 / math.pi) - phase) for x in (low, high))
        return apply("lt", first, last)

    crest = 0.25 if op == "sin" else 0.0
    ends = apply(op, low), apply(op, high)
    return (
        where(passes(crest + 0.5), -1, apply("min", *ends)),
        where(passes(crest), 1, apply("max", *ends)),
    )


def _choice(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    def bound(side: int, op: str) -> Expr:
        if condition[0] is condition[1]:
            return where(condition[0], then[side], otherwise[side])
        may_hold = _absolute(condition)[1]
        undecided = where(may_hold, apply(op, then[side], otherwise[side]), otherwise[side])
        return where(_holds_zero(condition), undecided, then[side])

    return bound(0, "min"), bound(1, "max")
