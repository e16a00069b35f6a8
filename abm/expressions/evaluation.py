"""The value of an expression, for numbers or arrays, by walking its tree."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from abm.expressions.curves import Curve
from abm.expressions.tree import Expr, fold


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition != 0, then, otherwise)[()]


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "tanh": np.tanh,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "where": _where,
}


def evaluate(roots: Iterable[Expr], values: Mapping[Any, Any]) -> list[Any]:
    """Each root's value. Impossible arithmetic gives NaN or infinity, for the caller to judge."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "number":
            return node.value
        if isinstance(node.op, Curve):
            return node.op.at_all(*args)
        return values[node.value] if node.op == "name" else _OPERATIONS[node.op](*args)

    with np.errstate(all="ignore"):
        return fold(roots, visit)
