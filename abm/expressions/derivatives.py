"""Exact derivatives of expressions."""

from collections.abc import Iterable, Mapping
from typing import Any

from abm.expressions.curves import Curve
from abm.expressions.tree import ONE, ZERO, Expr, apply, combine, fold, where

ROUNDING = 2.0**-52


def differentiate(roots: Iterable[Expr], name: Any) -> list[Expr]:
    """Each root's derivative with respect to `name`. Steps count as flat."""

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if node.op == "name":
            return ONE if node.value == name else ZERO
        return ZERO if all(slope is ZERO for slope in slopes) else _chain_rule(node, slopes)

    return fold(roots, visit)


def uncertainties(roots: Iterable[Expr], errors: Mapping[Expr, Expr]) -> list[Expr]:
    """How far each root may be off, from the `errors` of some names and from rounding."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in errors:
            return errors[node]
        if all(error is ZERO for error in args):
            return ZERO
        if node.op in ("where", "min", "max", "floor", "lt", "le", "eq"):
            return _chain_rule(node, args)
        terms = [node * ROUNDING]
        for index, error in enumerate(args):
            if error is not ZERO:
                alone = [error if other == index else ZERO for other in range(len(args))]
                terms.append(_chain_rule(node, alone))
        return combine("add", [apply("abs", term) for term in terms])

    return fold(roots, visit)


def _times(slope: Expr, factor: Expr) -> Expr:
    return ZERO if slope is ZERO else slope * factor


def _chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    (a, b), (da, db) = (node.args[0], node.args[-1]), (slopes[0], slopes[-1])
    match node.op:
        case Curve():
            return ZERO if node.op.stepped else da * apply(node.op.slope, a)
        case "add" | "sub" | "neg":
            return apply(node.op, *slopes)
        case "mul":
            return _times(da, b) + _times(db, a)
        case "div":
            return (da - _times(db, node)) / b
        case "pow":
            return _times(da, b * apply("pow", a, b - 1)) + _times(db, node * apply("log", a))
        case "min":
            return where(apply("lt", a, b), da, db)
        case "max":
            return where(apply("lt", b, a), da, db)
        case "where":
            return where(a, slopes[1], slopes[2])
        case "floor" | "lt" | "le" | "eq":
            return ZERO
    outer = {
        "abs": where(apply("lt", a, 0), -1, 1),
        "sqrt": ONE / (node * 2),
        "exp": node,
        "expm1": node + 1,
        "log": ONE / a,
        "tanh": ONE - node * node,
        "sin": apply("cos", a),
        "cos": -apply("sin", a),
    }
    return da * outer[node.op]
