"""The expression tree. Equal expressions are one object, so common parts are computed once."""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

COMPARISONS = frozenset({"lt", "le", "eq"})


class Expr:
    """A number, a name, or an operation on other expressions. Truth is 1 and falsehood 0."""

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        with _interning:
            node = _interned.get((op, args, value))
            if node is None:
                node = _interned[op, args, value] = super().__new__(cls)
                node.op, node.args, node.value = op, args, value
            return node

    def __reduce__(self) -> tuple[Any, ...]:
        # A flat list, because pickling a long sum node by node would overflow the stack.
        order = {node: index for index, node in enumerate(walk([self]))}
        return _rebuild, ([(n.op, [order[arg] for arg in n.args], n.value) for n in order],)

    def __repr__(self) -> str:
        return f"{self.op}({', '.join(map(repr, self.args))})" if self.args else repr(self.value)

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


_interned: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_interning = threading.RLock()


def _rebuild(rows: list[tuple[str, list[int], Any]]) -> Expr:
    nodes: list[Expr] = []
    for op, args, value in rows:
        nodes.append(Expr(op, tuple(nodes[index] for index in args), value))
    return nodes[-1]


def number(value: float) -> Expr:
    # One NaN object, so that it equals itself as a key; the sum turns -0.0 into 0.0.
    return Expr("number", value=math.nan if value != value else float(value) + 0.0)


def symbol(name: Any) -> Expr:
    """A named value. Users' names are strings, so internal ones are tuples and cannot clash."""
    return Expr("name", value=name)


ZERO, ONE, TIME = number(0), number(1), symbol("t")


def apply(op: str, *operands: Expr | float) -> Expr:
    """The operation `op`, without the additions of 0 and multiplications by 1."""
    args = tuple(arg if isinstance(arg, Expr) else number(arg) for arg in operands)
    first, last = args[0], args[-1]
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if op == "neg" and first.op == "number":
        return number(-first.value)
    # 1 - exp(-x) cancels to nothing when x is tiny, which is when troughs are decided.
    if op == "sub" and first is ONE and last.op == "exp":
        return -Expr("expm1", last.args)
    if op == "sub" and last is ONE and first.op == "exp":
        return Expr("expm1", first.args)
    return Expr(op, args)


def where(condition: Expr, then: Expr | float, otherwise: Expr | float) -> Expr:
    return apply("where", condition, then, otherwise)


def combine(op: str, terms: Iterable[Expr], empty: Expr = ZERO) -> Expr:
    """`op` applied from left to right over `terms`."""
    result = None
    for term in terms:
        result = term if result is None else apply(op, result, term)
    return empty if result is None else result


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every distinct node, each after its arguments. No recursion, so any depth will do."""
    done: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def fold(roots: Iterable[Expr], visit: Callable[[Expr, list[T]], T]) -> list[T]:
    """For each root, `visit(node, results for its arguments)` applied from the leaves up."""
    roots = list(roots)
    results: dict[Expr, T] = {}
    for node in walk(roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def substitute(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node in replacements:
            return replacements[node]
        return apply(node.op, *args) if args else node

    return fold(roots, visit)


def names_in(*roots: Expr) -> list[Any]:
    """The names used, in order of first appearance."""
    return [node.value for node in walk(roots) if node.op == "name"]
