"""An expression tree as text that parses back to the same tree."""

import math

from abm.errors import InputError
from abm.expressions.owners import Owned
from abm.expressions.parser import MAX_LENGTH, quoted
from abm.expressions.tree import Expr, fold

_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_INFIX = {
    "lt": ("<", _COMPARISON),
    "le": ("<=", _COMPARISON),
    "eq": ("==", _COMPARISON),
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
}


def unparse(expression: Expr) -> str:
    return fold([expression], _checked)[0][0]


def _checked(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
    text, binding = _text(node, args)
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression grows past the limit of {MAX_LENGTH:,} characters")
    return text, binding


def _text(node: Expr, args: list[tuple[str, int]]) -> tuple[str, int]:
    def operand(index: int, loosest: int) -> str:
        text, binding = args[index]
        return text if binding >= loosest else f"({text})"

    if isinstance(node.value, Owned):
        words = (node.value.owner, node.value.name)
        return ".".join(quoted(word) for word in words if word), _ATOM
    if node.op == "name":
        return quoted(node.value), _ATOM
    if node.op == "number":
        if not math.isfinite(node.value):
            return {"inf": "1 / 0", "-inf": "-1 / 0", "nan": "0 / 0"}[repr(node.value)], _PRODUCT
        return repr(node.value).removesuffix(".0"), _SIGN if node.value < 0 else _ATOM
    if node.op in _INFIX:
        mark, binding = _INFIX[node.op]
        left = operand(0, binding + (binding == _COMPARISON))
        return f"{left} {mark} {operand(1, binding + 1)}", binding
    if node.op == "neg":
        return f"-{operand(0, _POWER)}", _SIGN
    if node.op == "pow":
        return f"{operand(0, _ATOM)}^{operand(1, _ATOM)}", _POWER
    if node.op == "expm1":
        return f"exp({args[0][0]}) - 1", _SUM
    return f"{node.op}({', '.join(text for text, _ in args)})", _ATOM
