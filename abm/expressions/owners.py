"""Names that belong to an individual, such as other.x, and summaries of them over a population."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from abm.expressions.structure import vanishing
from abm.expressions.tree import (
    COMPARISONS,
    ZERO,
    Expr,
    apply,
    combine,
    fold,
    names_in,
    symbol,
    walk,
    where,
)

AGE = "age"
SUMMARIES = ("mean", "variance", "sum")


@dataclass(frozen=True)
class Owned:
    """A trait or the age. As written, the `owner` is a word or empty; within an event, a number."""

    owner: Any
    name: str


@dataclass(frozen=True)
class Serial:
    """The last argument of a draw, which keeps it apart from others that are written alike."""

    number: int


def owned(owner: str | int, name: str) -> Expr:
    return symbol(Owned(owner, name))


def all_owned(*roots: Expr) -> list[Owned]:
    return [name for name in names_in(*roots) if isinstance(name, Owned)]


def free_in(*roots: Expr) -> list[Owned]:
    """Those outside any summary."""

    def visit(node: Expr, args: list[list[Owned]]) -> list[Owned]:
        if isinstance(node.value, Owned):
            return [node.value]
        return [] if node.op in SUMMARIES else list(dict.fromkeys(x for arg in args for x in arg))

    return list(dict.fromkeys(name for found in fold(roots, visit) for name in found))


def with_free(root: Expr, replacement: Callable[[Owned], Expr]) -> Expr:
    """With something else for each name outside the summaries."""
    replacements = {name: replacement(name) for name in free_in(root)}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in SUMMARIES:
            return node
        return apply(node.op, *args) if args else replacements.get(node.value, node)

    return fold([root], visit)[0]


def summaries_in(roots: Iterable[Expr]) -> list[Expr]:
    """Inner ones first."""
    return [node for node in walk(roots) if node.op in SUMMARIES]


def population_in(summary: Expr) -> str:
    return str(free_in(summary.args[0])[0].owner)


def is_random(*roots: Expr) -> bool:
    return any(isinstance(name, Serial) for name in names_in(*roots))


def with_absence(root: Expr) -> Expr:
    """An absent population has no mean, but mean(prey.x) * prey is then zero all the same."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        result = apply(node.op, *args) if args and node.op not in SUMMARIES else node
        if node.op in ("mul", "div"):
            averaged = (population_in(x) for x in summaries_in([node]) if x.op != "sum")
            for name in dict.fromkeys(averaged):
                if vanishing([node], {name: 0})[0]:
                    result = where(symbol(name), result, 0)
        return result

    return fold([root], visit)[0] if summaries_in([root]) else root


def without_hidden_absence(root: Expr, present: Collection[str]) -> Expr:
    """NaN wherever it rests on the mean of nobody, even through a comparison, which would hide that."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in SUMMARIES:
            name = population_in(node)
            return ZERO if node.op == "sum" or name in present else where(symbol(name), 0, 1)
        if node.op == "where" and args[1:] != [ZERO, ZERO]:
            return args[0] + where(node.args[0], args[1], args[2])
        return combine("add", args)

    tests = [
        x.args[0] if x.op == "where" else x for x in walk([root]) if x.op in (*COMPARISONS, "where")
    ]
    if not summaries_in(tests) or (undefined := fold([with_absence(root)], visit)[0]) is ZERO:
        return root
    return where(undefined, math.nan, root)
