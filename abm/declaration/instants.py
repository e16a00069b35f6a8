"""Times that differ only by rounding are one instant.

Twelve steps of 1/12 need not add up to the same float as three of 1/3. A time that is a short decimal
is made exact. Any other on a schedule comes a hair `EARLY`, so that it precedes the output at that
time, and all that is due within `SAME` of it happens then too, in the usual order.
"""

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import Declaration, constant
from abm.declaration.environment import Intervention, Pulse
from abm.expressions.owners import AGE, all_owned
from abm.expressions.tree import TIME, Expr, apply, fold, names_in, where

EARLY, SAME = 1 - 4e-15, 1 + 1e-13
TIE = 2.0**-40  # of the time and of what is compared


def tidy_times(times: Floats) -> Floats:
    """Times without the rounding error of a product, so that 3 * 0.1 is 0.3."""
    tidy = np.floor(times * 1e9 + 0.5) / 1e9
    return np.where(np.abs(tidy - times) < 1e-15 * times, tidy, times)


def due_times(times: Floats) -> Floats:
    """When what is scheduled for these times acts."""
    tidy = np.floor(times * 1e9 + 0.5) / 1e9
    return np.where(np.abs(tidy - times) < 1e-15 * times, tidy, times * EARLY)


def tidy(time: Expr, otherwise: float = 1.0) -> Expr:
    """`tidy_times` as an expression or, given `EARLY`, `due_times`."""
    rounded = apply("floor", time * 1e9 + 0.5) / 1e9
    return where(apply("lt", apply("abs", rounded - time), time * 1e-15), rounded, time * otherwise)


def is_untidy(model: Declaration, item: Intervention | Pulse) -> bool:
    """Whether it repeats at times that are no short decimals."""
    texts = [text for text in (item.every, item.start) if text is not None]
    times = np.array([constant(model, text) for text in texts])
    return bool((np.abs(due_times(times) - times) > 2e-15 * times).any())


def at_an_instant(model: Declaration, tree: Expr) -> Expr:
    """For a pulse, which may fall exactly on the edge of a season: ties in time are exact ties."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return node
        is_step = node.op in ("lt", "le", "eq", "floor") and _reads_a_clock(node)
        if not is_step or not set(names_in(node)).isdisjoint(model.populations):
            return apply(node.op, *args)
        first, last = args[0], args[-1]
        slack = (TIME + apply("abs", first) + 1) * TIE
        if node.op == "floor":
            return apply("floor", first + slack)
        if node.op == "eq":
            return apply("le", apply("abs", first - last), slack)
        return apply(node.op, first, last - slack if node.op == "lt" else last + slack)

    return fold([tree], visit)[0] if _reads_a_clock(tree) else tree


def _reads_a_clock(tree: Expr) -> bool:
    return TIME.value in names_in(tree) or any(name.name == AGE for name in all_owned(tree))
