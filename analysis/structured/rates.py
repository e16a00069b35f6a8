"""An event's rate for every cohort and trait of its actors, along the four axes of `along`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.inner.basics import Flags, Floats
from abm.inner.formulas import (
    AGE,
    COMPARISONS,
    Expr,
    Owned,
    all_owned,
    array_function,
    evaluate,
    factors_of,
    fold,
    names_in,
    product_of,
    symbol,
    walk,
)

Ages = Mapping[int, tuple[Floats, Floats]]  # by actor, each cohort's lowest and highest
_SLACK = 1e-9


class Rate:
    """A product of a plain number and of a table. `fixed` has the traits and steady parameters."""

    def __init__(self, tree: Expr, fixed: Mapping[Any, Any]) -> None:
        factors = factors_of(tree)
        own = [node for node in factors if all_owned(node)]
        self._fixed = dict(fixed)
        plain = product_of({node: power for node, power in factors.items() if node not in own})
        plain, table = self._with_fixed_parts([plain, product_of({n: factors[n] for n in own})])
        self._plain, self._table = array_function([plain]), array_function([table])
        self.aged = [name.owner for name in all_owned(table) if name.name == AGE]
        self._steps = {who: _steps(table, Owned(who, AGE)) for who in self.aged}
        self._gaps = {
            who: array_function([gap for gap, _ in self._steps[who]]) for who in self.aged
        }
        is_fixed = self._fixed.keys() >= set(names_in(table))
        self._kept = _cleaned(self._table(self._fixed), 1.0) if is_fixed else None
        self._signed = self._kept is not None and self._kept[1] is not None

    def at(self, values: Mapping[Any, Any], ages: Ages) -> tuple[float, Floats, Flags | None]:
        """The number, the table, and where in that the rate is impossible, if anywhere."""
        known = {**values, **self._fixed}
        factor = float(self._plain(known)[0])
        if self._kept is not None and not (self._signed and factor < 0):
            return factor, *self._kept
        known |= {Owned(who, AGE): (ages[who][0] + ages[who][1]) / 2 for who in self.aged}
        table = self._averaged(known, ages, [who for who in self.aged if self._steps[who]])
        return abs(factor), *_cleaned(table, np.sign(factor))

    def _averaged(self, known: dict[Any, Any], ages: Ages, actors: list[int]) -> Any:
        """Where a rate jumps at an age, a cohort that is passing it has some on either side."""
        if not actors:
            return self._table(known)[0]
        who, (low, high), split = actors[0], ages[actors[0]], np.array(0.5)
        age = Owned(who, AGE)
        ends = (self._gaps[who](known | {age: end}) for end in (low, high))
        for (_, is_floor), young, old in zip(self._steps[who], *ends, strict=True):
            edge = np.floor(np.maximum(young, old)) if is_floor else 0.0
            share = (young - edge) / (young - old)
            split = np.where((share > 0) & (share < 1), share, split)
        younger, older = (
            self._averaged(known | {age: low + (high - low) * share}, ages, actors[1:])
            for share in (split / 2, (1 + split) / 2)
        )
        return split * younger + (1 - split) * older

    def _with_fixed_parts(self, trees: list[Expr]) -> list[Expr]:
        """Each largest part that never changes is worked out once."""

        def named(node: Expr, is_fixed: bool) -> Expr:
            if not is_fixed:
                return node
            self._fixed["fixed", node] = np.asarray(evaluate([node], self._fixed)[0])[()]
            return symbol(("fixed", node))

        def visit(node: Expr, args: list[tuple[Expr, bool]]) -> tuple[Expr, bool]:
            if node.op == "name":
                return node, node.value in self._fixed
            if all(is_fixed for _, is_fixed in args):
                return node, True
            return Expr(node.op, tuple(named(*arg) for arg in args)), False

        return [named(*result) for result in fold(trees, visit)]


def _steps(tree: Expr, age: Owned) -> list[tuple[Expr, bool]]:
    """For each, what passes zero there or, for a `floor`, a whole number."""
    nodes = [x for x in walk([tree]) if x.op in (*COMPARISONS, "floor") and age in names_in(x)]
    return [(x.args[0], True) if x.op == "floor" else (x.args[0] - x.args[1], False) for x in nodes]


def _cleaned(table: Any, sign: float) -> tuple[Floats, Flags | None]:
    table = np.array(table, dtype=float, ndmin=4) * sign
    table = table.reshape(table.shape[-4:])
    if table.min(initial=0) >= 0 and table.max(initial=0) < np.inf:
        return table, None
    possible = (table >= -_SLACK) & (table < np.inf)
    return np.where(possible, np.maximum(table, 0), 0), None if possible.all() else ~possible
