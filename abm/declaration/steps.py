"""A trait that moves in steps lands exactly on round values: ten steps of 0.1 make 1."""

from collections.abc import Collection

from abm.expressions.draws import DISTRIBUTIONS
from abm.expressions.owners import AGE, Owned, Serial, free_in
from abm.expressions.tree import COMPARISONS, Expr, apply, fold, where

_ROUNDING = 1e-11  # of the terms of a sum, which many steps may have gathered


def without_creep(value: Expr, parameters: Collection[str]) -> Expr:
    if value.op in ("where", "min", "max"):
        first = int(value.op == "where")
        outcomes = (without_creep(arg, parameters) for arg in value.args[first:])
        return apply(value.op, *value.args[:first], *outcomes)
    if value.op not in ("add", "sub") or not free_in(value) or not _is_stepwise(value, parameters):
        return value
    rounded = apply("floor", value * 1e9 + 0.5) / 1e9
    slack = (apply("abs", value.args[0]) + apply("abs", value.args[1])) * _ROUNDING
    return where(apply("lt", apply("abs", rounded - value), slack), rounded, value)


def _is_stepwise(value: Expr, parameters: Collection[str]) -> bool:
    def visit(node: Expr, args: list[bool]) -> bool:
        if isinstance(node.value, Owned):
            return node.value.name != AGE
        if node.op == "name":
            return isinstance(node.value, Serial) or node.value in parameters
        if node.op in DISTRIBUTIONS:
            return DISTRIBUTIONS[node.op].moments is not None
        return node.op in COMPARISONS or all(args)

    return fold([value], visit)[0]
