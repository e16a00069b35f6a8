"""Rates at densities too small for floating point, such as the 1e-400 of a deep trough.

Holding such densities at a floor is harmless, unless a rate depends on their ratios: as when stages
feed each other, or prey are shared among predators. So each part of an expression is kept as a
factor times an exponential, and the exponents cancel before anything is computed.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from abm.inner.formulas import ZERO, Expr, apply, combine, fold, where

NOWHERE = -1e100  # the logarithm of an absent population
_LARGEST_EXPONENT = 500
_NEARLY_ZERO = -300
_PROPORTIONAL_NEAR_ZERO = ("expm1", "tanh", "sin")


class Scaled(NamedTuple):
    """`factor` times exp of the sum of the `logs`, each with its weight."""

    factor: Expr
    logs: Mapping[Expr, float]

    @property
    def value(self) -> Expr:
        if not self.logs or self.factor is ZERO:
            return self.factor
        return self.factor * apply("exp", apply("min", _exponent(self.logs), _LARGEST_EXPONENT))


def at_any_depth(
    roots: Sequence[Expr], densities: Mapping[Expr, Scaled], zeros: Collection[str]
) -> list[Expr]:
    """The same expressions, from the logarithms of the `densities`. `zeros` name constants."""

    def visit(node: Expr, args: list[Scaled]) -> Scaled:
        if node in densities:
            return densities[node]
        if not args:
            return Scaled(ZERO if node.op == "name" and node.value in zeros else node, {})
        return _operation(node, args)

    return [root.value for root in fold(roots, visit)]


def has_ratio(rates: Sequence[Expr], densities: Collection[Expr], zeros: Collection[str]) -> bool:
    """Whether a rate divides by, or takes the logarithm of, what vanishes with the densities."""
    found = False

    def vanishes(node: Expr, args: list[bool]) -> bool:
        nonlocal found
        if node in densities or node is ZERO or (node.op == "name" and node.value in zeros):
            return True
        found |= (node.op in ("div", "log") and args[-1]) or (
            node.op == "pow" and _root(node, args)
        )
        match node.op:
            case "mul" | "min":
                return any(args)
            case "add" | "sub" | "max":
                return all(args)
            case "where":
                return all(args[1:])
        return node.op in ("div", "pow", "neg", "abs", "sqrt", *_PROPORTIONAL_NEAR_ZERO) and args[0]

    fold(rates, vanishes)
    return found


def _root(power: Expr, vanishing: list[bool]) -> bool:
    """Whether a power of something that vanishes may be a small or negative one."""
    return vanishing[0] and not (power.args[1].op == "number" and power.args[1].value >= 1)


def _operation(node: Expr, args: list[Scaled]) -> Scaled:
    first, last = args[0], args[-1]
    match node.op:
        case "mul" if ZERO in (first.factor, last.factor):
            return Scaled(ZERO, {})
        case "mul" | "div":
            logs = _sum(first.logs, last.logs, 1 if node.op == "mul" else -1)
            return Scaled(apply(node.op, first.factor, last.factor), logs)
        case "neg" | "abs":
            return Scaled(apply(node.op, first.factor), first.logs)
        case "sqrt":
            return Scaled(apply("sqrt", first.factor), _sum({}, first.logs, 0.5))
        case "pow" if first.logs:
            power, factor = last.value, apply("pow", first.factor, last.value)
            if power.op == "number":
                return Scaled(factor, _sum({}, first.logs, power.value))
            return Scaled(factor, {_exponent(first.logs) * power: 1})
        case "add" | "sub" | "min" | "max" | "lt" | "le" | "eq":
            left, right, logs = _on_one_scale(first, last)
            compares = node.op in ("lt", "le", "eq")
            return Scaled(apply(node.op, left, right), {} if compares else logs)
        case "where":
            return _either(first.value, args[1], last)
        case "log" if first.logs:
            return Scaled(apply("log", first.factor) + _exponent(first.logs), {})
        case op if op in _PROPORTIONAL_NEAR_ZERO and first.logs:
            exponent = apply("min", _exponent(first.logs), _LARGEST_EXPONENT)
            scale = apply("exp", apply("max", exponent, _NEARLY_ZERO))
            return Scaled(apply(op, first.factor * scale) / scale, first.logs)
    return Scaled(apply(node.op, *(arg.value for arg in args)), {})


def _either(condition: Expr, then: Scaled, otherwise: Scaled) -> Scaled:
    factor = where(condition, then.factor, otherwise.factor)
    if ZERO in (then.factor, otherwise.factor):
        return Scaled(factor, otherwise.logs if then.factor is ZERO else then.logs)
    shared, rests = _shared(then, otherwise)
    if rests == (ZERO, ZERO):
        return Scaled(factor, shared)
    return Scaled(factor, _sum(shared, {where(condition, *rests): 1}))


def _on_one_scale(first: Scaled, last: Scaled) -> tuple[Expr, Expr, Mapping[Expr, float]]:
    """Both factors for the larger of the two exponents, and that exponent."""
    if ZERO in (first.factor, last.factor):
        return first.factor, last.factor, last.logs if first.factor is ZERO else first.logs
    shared, rests = _shared(first, last)
    if rests == (ZERO, ZERO):
        return first.factor, last.factor, shared
    # A term that is switched off must not set the scale.
    larger = where(first.factor, where(last.factor, apply("max", *rests), rests[0]), rests[1])
    shares = [apply("exp", apply("min", rest - larger, _LARGEST_EXPONENT)) for rest in rests]
    return first.factor * shares[0], last.factor * shares[1], _sum(shared, {larger: 1})


def _shared(first: Scaled, last: Scaled) -> tuple[Mapping[Expr, float], tuple[Expr, Expr]]:
    """The logarithms that two terms have in common, and what is left of each exponent."""
    shared = {log: min(x, last.logs[log]) for log, x in first.logs.items() if log in last.logs}
    return shared, (_exponent(_sum(first.logs, shared, -1)), _exponent(_sum(last.logs, shared, -1)))


def _sum(
    first: Mapping[Expr, float], last: Mapping[Expr, float], weight: float = 1
) -> Mapping[Expr, float]:
    total = {log: first.get(log, 0) + weight * last.get(log, 0) for log in {**first, **last}}
    return {log: x for log, x in total.items() if x}


def _exponent(logs: Mapping[Expr, float]) -> Expr:
    return combine("add", [log * weight for log, weight in logs.items()])
