"""Rates in densities, rewritten as rates in counts that are cheap and safe to compute."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from abm.declaration.parts import Process
from abm.expressions.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    apply,
    combine,
    fold,
    symbol,
    walk,
    where,
)

SIZE = symbol(("size",))
_PER_SIZE = ONE / SIZE
_LONGEST_PRODUCT = 8


class _Term(NamedTuple):
    """A value as coefficient * rest, where the coefficient is constant, and also as written."""

    coefficient: Expr
    rest: Expr
    written: Expr

    @property
    def value(self) -> Expr:
        return self.rest / SIZE if self.coefficient is _PER_SIZE else self.coefficient * self.rest


def in_counts(
    rates: Sequence[Expr], counts: Mapping[str, Expr], constant: Collection[Any]
) -> list[Expr]:
    """size * rate(counts / size), with each product's constants gathered into one factor."""

    def visit(node: Expr, args: list[_Term]) -> _Term:
        if node.op == "name" and node.value in counts:
            return _Term(_PER_SIZE, counts[node.value], counts[node.value] / SIZE)
        if not args:
            fixed = node.op == "number" or node.value in constant
            return _Term(node, ONE, node) if fixed else _Term(ONE, node, node)
        written = apply(node.op, *(arg.written for arg in args))
        first, last = args[0], args[-1]
        if all(arg.rest is ONE for arg in args):
            return _Term(written, ONE, written)
        if node.op in ("mul", "div"):
            coefficient = apply(node.op, first.coefficient, last.coefficient)
            return _Term(coefficient, apply(node.op, first.rest, last.rest), written)
        # Regrouping moves the last digit, which a step function could turn into a whole step.
        if node.op in COMPARISONS or node.op == "floor":
            return _Term(ONE, written, written)
        return _Term(ONE, apply(node.op, *(arg.value for arg in args)), written)

    terms = fold(fold(rates, _multiply_out), visit)
    return [(SIZE * term.coefficient) * term.rest for term in terms]


def _multiply_out(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "pow" and args[1].op == "number":
        exponent = args[1].value
        if exponent == 0.5:
            return apply("sqrt", args[0])
        if exponent.is_integer() and abs(exponent) <= _LONGEST_PRODUCT:
            product = combine("mul", [args[0]] * int(abs(exponent)), empty=ONE)
            return product if exponent >= 0 else ONE / product
    return apply(node.op, *args) if args else node


def without_rounding_error(rates: Sequence[Expr]) -> list[Expr]:
    """Rates in which a difference of equal terms is exactly zero.

    At x = K the factor 1 - x/K may come out as -1e-16, which must not count as a negative rate.
    """

    class Sum(NamedTuple):
        guarded: Expr
        magnitude: Expr
        signed: bool

    def visit(node: Expr, args: list[Sum]) -> Sum:
        if node.op in ("add", "sub"):
            magnitude = args[0].magnitude + args[1].magnitude
            if node.op == "sub" or args[0].signed or args[1].signed:
                vanished = apply("lt", apply("abs", node), magnitude * 1e-15)
                return Sum(where(vanished, 0, node), magnitude, True)
        if node.op in ("add", "mul", "sqrt", "pow", "neg"):
            guarded = apply(node.op, *(arg.guarded for arg in args))
        elif node.op == "div":
            guarded = args[0].guarded / node.args[1]
        elif node.op == "where":
            guarded = where(node.args[0], args[1].guarded, args[2].guarded)
        else:
            guarded = node
        return Sum(guarded, apply("abs", node), node.op == "neg")

    return [result.guarded for result in fold(rates, visit)]


def gated(
    rate: Expr, process: Process, counts: Mapping[str, Expr], constant: Collection[Any]
) -> Expr:
    """`rate` while everything on the left of the event is present, and zero otherwise."""
    [factors] = fold([rate], lambda node, args: _plain_factors(node, args, constant))
    finite = factors is not None and factors <= set(counts.values())
    for name, needed in process.needs.items():
        if not (finite and needed == 1 and counts[name] in walk([rate])):
            rate = where(apply("lt", needed - 1, counts[name]), rate, ZERO)
    return rate


def _plain_factors(
    node: Expr, args: list[set[Expr] | None], constant: Collection[Any]
) -> set[Expr] | None:
    """The variables of which `node` is a constant multiple of the product, if it is one."""
    if node.op == "name":
        return set() if node.value in constant else {node}
    known = [arg for arg in args if arg is not None]
    if len(known) == len(args) and (node.op == "mul" or not any(known)):
        return set().union(*known)
    return None
