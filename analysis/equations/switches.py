"""The places where a rate or a condition jumps or bends: comparisons, floor, min, max and abs.

Each is replaced by a *mode*, a number that the solver holds fixed. What remains is smooth, and a
*gap* for each switch tells when its mode is out of date.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from abm.inner.formulas import Expr, apply, fold, symbol, where


@dataclass(frozen=True)
class Switch:
    """`kind` says how the mode follows from the gap.

    For "lt" and "presence" it is 1 while the gap is positive, for "le" while it is not negative,
    and for "floor" it is the gap's whole part.
    """

    kind: str
    gap: Expr


class Switches:
    """Collects switches as it takes them out of expressions. A gap may hold earlier modes."""

    def __init__(self) -> None:
        self.modes: dict[Switch, Expr] = {}
        self.jumping: set[Switch] = set()  # the others only bend

    def mode(self, kind: str, gap: Expr, jumps: bool = True) -> Expr:
        switch = Switch(kind, gap)
        if jumps:
            self.jumping.add(switch)
        return self.modes.setdefault(switch, symbol(("mode", len(self.modes))))

    def take_from(self, roots: Iterable[Expr], moving: Collection[Expr]) -> list[Expr]:
        """The roots with a mode for each switch that depends on the `moving` parts."""

        def visit(node: Expr, results: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
            if node in moving or not results:
                return node, node in moving
            args = [arg for arg, _ in results]
            if not any(moves for _, moves in results):
                return apply(node.op, *args), False
            return self._replace(node.op, args)

        return [smooth for smooth, _ in fold(roots, visit)]

    def _replace(self, op: str, args: list[Expr]) -> tuple[Expr, bool]:
        """What stands for the operation, and whether that still moves between switches."""
        first, last = args[0], args[-1]
        match op:
            case "lt" | "le":
                return self.mode(op, last - first), False
            case "eq":
                return self.mode("le", last - first) * self.mode("le", first - last), False
            case "floor":
                return self.mode(op, first), False
            case "min":
                return where(self.mode("lt", last - first, jumps=False), first, last), True
            case "max":
                return where(self.mode("lt", last - first, jumps=False), last, first), True
            case "abs":
                return where(self.mode("lt", first, jumps=False), first, -first), True
        return apply(op, *args), True
