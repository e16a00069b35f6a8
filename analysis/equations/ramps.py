"""A rate that switches at a density, made to do so gradually, within a share of that density."""

from collections.abc import Collection

from abm.inner.formulas import ONE, TIME, ZERO, Expr, all_owned, apply, fold, names_in, where


def ramped(rate: Expr, parameters: Collection[str], ramp: float) -> Expr:
    def visit(node: Expr, args: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        """And whether it is a truth that may now lie between 0 and 1."""
        parts = [part for part, _ in args]
        is_test = node.op in ("lt", "le") and ZERO not in parts and not all_owned(node)
        if is_test and set(names_in(node)) - {*parameters, TIME.value}:
            width = (apply("abs", parts[0]) + apply("abs", parts[1])) * (ramp / 2) + 1e-300
            return apply("max", apply("min", (parts[1] - parts[0]) / width + 0.5, 1), 0), True
        if node.op == "where" and args[0][1]:
            share, (then, otherwise) = parts[0], parts[1:]
            blend = where(share, share * then, 0) + where(ONE - share, (ONE - share) * otherwise, 0)
            return blend, all(soft or part in (ZERO, ONE) for part, soft in args[1:])
        return (apply(node.op, *parts) if args else node), node.op == "where" and (
            args[1][1] or args[2][1]
        )

    return fold([rate], visit)[0][0]
