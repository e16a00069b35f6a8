"""A bound on how much of a smooth pulse could hide within one step of the solver.

A solver sees the rates only at the ends of its steps. That is safe while every curved function in
them (exp, tanh, sin, a quotient, a high power) is given a range of arguments no wider than its own
features. Where one is given more, it may take any value in its range, and that uncertainty is
carried up through the expression by interval arithmetic.
"""

from collections.abc import Collection, Mapping, Sequence

from abm.inner.formulas import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    Interval,
    apply,
    bounds_within,
    combine,
    evaluate,
    fold,
    names_in,
    walk,
    where,
)

_WIDEST_ARGUMENT = {"exp": 2.0, "expm1": 2.0, "tanh": 1.0, "sin": 1.0, "cos": 1.0}
_GENTLE_POWER = 4


class Pulses:
    """`hidden` holds the bound for each root. It is zero unless `too_wide` is positive.

    Both are expressions in the ends of the `ranges`. The `smooth` parts are taken on trust.
    """

    def __init__(
        self,
        roots: Sequence[Expr],
        ranges: Mapping[Expr, Interval],
        constants: Mapping[str, float],
        smooth: Collection[Expr] = (),
    ) -> None:
        roots = fold(roots, _with_reciprocals)
        nodes = walk(roots)
        self._bounds = dict(zip(nodes, bounds_within(nodes, ranges), strict=True))
        self._constants, self._smooth = constants, set(smooth)
        self._tests: dict[Expr, None] = {}
        self.hidden = fold(roots, self._hidden)
        self.too_wide = combine("add", [where(narrow, 0, 1) for narrow in self._tests])

    def _hidden(self, node: Expr, args: list[Expr]) -> Expr:
        low, high = self._bounds[node]
        if low is high or not args or node in self._smooth or node.op in COMPARISONS:
            return ZERO
        match node.op:
            case "add" | "sub" | "neg" | "min" | "max":
                return combine("add", args)
            case "where":
                fixed = self._bounds[node.args[0]][0] is node.args[0]
                either = args[1] + args[2]
                return where(node.args[0], *args[1:]) if fixed and either is not ZERO else either
            case "mul":
                return self._times(args[0], node.args[1]) + self._times(args[1], node.args[0])
        width = where(apply("lt", low, high), high - low, 0)
        passed_on = ZERO
        for arg, hidden in zip(node.args, args, strict=True):
            if hidden is not ZERO:
                room = self._bounds[arg][1] - self._bounds[arg][0]
                share = where(apply("lt", hidden, room), hidden / room, 1)
                passed_on += where(hidden, share * width, 0)
        if (narrow := self._narrow(node)) is None:
            return passed_on
        self._tests[narrow] = None
        return where(narrow, passed_on, width)

    def _times(self, hidden: Expr, factor: Expr) -> Expr:
        if hidden is ZERO:
            return ZERO
        largest = self._sizes(factor)[1]
        return where(hidden, where(largest, hidden * largest, 0), 0)

    def _narrow(self, node: Expr) -> Expr | None:
        """Whether the function's argument is narrow enough; None if it always is."""
        if node.op in _WIDEST_ARGUMENT:
            low, high = self._bounds[node.args[0]]
            return apply("le", high - low, _WIDEST_ARGUMENT[node.op])
        if node.op == "div":
            least, most = self._sizes(node.args[1])
            return apply("le", most, least * 2)
        if node.op == "pow" and not self._gentle(node.args[1]):
            least, most = self._sizes(node)
            return apply("le", most, least * 4)
        return None

    def _gentle(self, exponent: Expr) -> bool:
        if not self._constants.keys() >= set(names_in(exponent)):
            return False
        return bool(0 <= evaluate([exponent], self._constants)[0] <= _GENTLE_POWER)

    def _sizes(self, node: Expr) -> Interval:
        """The least and the largest absolute value."""
        low, high = self._bounds[node]
        return combine("max", [low, -high, ZERO]), apply("max", -low, high)


def _with_reciprocals(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "div":
        return args[0] * (ONE / args[1])
    return apply(node.op, *args) if args else node
