"""Between libSBML's formulas and expression trees."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import libsbml

from abm.errors import InputError
from abm.expressions.parser import parse
from abm.expressions.tree import (
    TIME,
    Expr,
    apply,
    combine,
    fold,
    names_in,
    number,
    substitute,
    symbol,
    where,
)

_MOST_NODES = 200_000
_MOST_DEPTH = 300
# Functions of one or two arguments, in the project's own language.
_FORMULAS = {
    "DIVIDE": "a / b",
    "POWER": "a^b",
    "FUNCTION_POWER": "a^b",
    "FUNCTION_ABS": "abs(a)",
    "FUNCTION_CEILING": "ceil(a)",
    "FUNCTION_FLOOR": "floor(a)",
    "FUNCTION_EXP": "exp(a)",
    "FUNCTION_LN": "log(a)",
    "FUNCTION_LOG": "log(b) / log(a)",
    "FUNCTION_ROOT": "b^(1 / a)",
    "FUNCTION_SIN": "sin(a)",
    "FUNCTION_COS": "cos(a)",
    "FUNCTION_TAN": "tan(a)",
    "FUNCTION_SEC": "1 / cos(a)",
    "FUNCTION_CSC": "1 / sin(a)",
    "FUNCTION_COT": "cos(a) / sin(a)",
    "FUNCTION_SINH": "(exp(a) - exp(-a)) / 2",
    "FUNCTION_COSH": "(exp(a) + exp(-a)) / 2",
    "FUNCTION_TANH": "tanh(a)",
    "FUNCTION_SECH": "2 / (exp(a) + exp(-a))",
    "FUNCTION_CSCH": "2 / (exp(a) - exp(-a))",
    "FUNCTION_COTH": "1 / tanh(a)",
    "FUNCTION_ARCSINH": "where(a < 0, -1, 1) * log(abs(a) + sqrt(a^2 + 1))",
    "FUNCTION_ARCCOSH": "log(a + sqrt(a^2 - 1))",
    "FUNCTION_ARCTANH": "log((1 + a) / (1 - a)) / 2",
    "FUNCTION_ARCSECH": "log((1 + sqrt(1 - a^2)) / a)",
    "FUNCTION_ARCCSCH": "where(a < 0, -1, 1) * log((1 + sqrt(1 + a^2)) / abs(a))",
    "FUNCTION_ARCCOTH": "log((a + 1) / (a - 1)) / 2",
    "FUNCTION_QUOTIENT": "where(a / b < 0, ceil(a / b), floor(a / b))",
    "FUNCTION_REM": "a - b * where(a / b < 0, ceil(a / b), floor(a / b))",
    "LOGICAL_NOT": "not a",
    "LOGICAL_IMPLIES": "not a or b",
    "RELATIONAL_NEQ": "a != b",
}
# Those of any number of arguments: how two are joined, and the value with none.
_FOLDS = {
    "PLUS": ("a + b", 0),
    "TIMES": ("a * b", 1),
    "FUNCTION_MIN": ("min(a, b)", math.inf),
    "FUNCTION_MAX": ("max(a, b)", -math.inf),
    "LOGICAL_AND": ("a and b", 1),
    "LOGICAL_OR": ("a or b", 0),
    "LOGICAL_XOR": ("(not a) != (not b)", 0),
}
_CHAINS = {"LT": "a < b", "LEQ": "a <= b", "GT": "a > b", "GEQ": "a >= b", "EQ": "a == b"}
_CONSTANTS = {
    "CONSTANT_E": math.e,
    "CONSTANT_PI": math.pi,
    "CONSTANT_TRUE": 1,
    "CONSTANT_FALSE": 0,
    "NAME_AVOGADRO": 6.02214179e23,
}
_KINDS = {
    value: name[4:]
    for name, value in vars(libsbml).items()
    if name.startswith("AST_") and isinstance(value, int)
}


def _formula(text: str, args: list[Expr] | tuple[Expr, ...]) -> Expr:
    return substitute([parse(text)], dict(zip(map(symbol, "ab"), args, strict=False)))[0]


class Reader:
    """Turns formulas into trees, with the model's function definitions written out."""

    def __init__(self, functions: Mapping[str, Any]) -> None:
        self._functions, self._nodes = functions, 0

    def read(self, node: Any, meaning: Callable[[str], Expr], depth: int = 0) -> Expr:
        if node is None:
            raise InputError("it has no formula")
        self._nodes = self._nodes + 1 if depth else 0
        if self._nodes > _MOST_NODES or depth > _MOST_DEPTH:
            raise InputError("the formula is too large or too deeply nested")
        kind = _KINDS.get(node.getType(), "")
        args = [
            self.read(node.getChild(i), meaning, depth + 1) for i in range(node.getNumChildren())
        ]
        if node.isNumber():
            return number(node.getValue())
        if kind in _CONSTANTS:
            return number(_CONSTANTS[kind])
        if kind in ("NAME", "NAME_TIME"):
            return meaning(node.getName()) if kind == "NAME" else TIME
        if kind == "FUNCTION" and node.getName() in self._functions:
            return self._call(self._functions[node.getName()], args, depth)
        if kind == "MINUS" and len(args) in (1, 2):
            return -args[0] if len(args) == 1 else args[0] - args[1]
        if kind == "FUNCTION_PIECEWISE":
            result = args.pop() if len(args) % 2 else number(math.nan)
            while args:
                result = where(args.pop(), args.pop(), result)
            return result
        if kind == "FUNCTION_ROOT" and args[:-1] in ([], [number(2)]):
            return apply("sqrt", args[-1])
        if kind in _FOLDS:
            text, empty = _FOLDS[kind]
            # A lone argument of `and` must still become true or false.
            result, *rest = args if len(args) > 1 else [*args, number(empty)]
            for arg in rest:
                result = _formula(text, (result, arg))
            return result
        if (chain := _CHAINS.get(kind.removeprefix("RELATIONAL_"))) and len(args) > 1:
            return combine("mul", [_formula(chain, pair) for pair in pairwise(args)])
        if kind in _FORMULAS and len(args) == 1 + ("b" in names_in(parse(_FORMULAS[kind]))):
            return _formula(_FORMULAS[kind], args)
        # A csymbol may go by any name.
        name = {"FUNCTION_DELAY": "delay", "FUNCTION_RATE_OF": "rateOf"}.get(kind, node.getName())
        raise InputError(f"the function {name or kind.lower()} is not supported")

    def _call(self, function: Any, args: list[Expr], depth: int) -> Expr:
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(args):
            raise InputError(
                f"the function {function.getId()} takes {len(names)} argument(s), not {len(args)}"
            )

        def argument(name: str) -> Expr:
            if name not in names:
                raise InputError(
                    f"the function {function.getId()} uses {name}, which is not an argument of it"
                )
            return args[names.index(name)]

        return self.read(function.getBody(), argument, depth + 1)


_WRITTEN = {
    "add": "PLUS",
    "sub": "MINUS",
    "neg": "MINUS",
    "mul": "TIMES",
    "div": "DIVIDE",
    "pow": "FUNCTION_POWER",
    "log": "FUNCTION_LN",
    "lt": "RELATIONAL_LT",
    "le": "RELATIONAL_LEQ",
    "eq": "RELATIONAL_EQ",
}


def _node(kind: str, *children: Any) -> Any:
    node = libsbml.ASTNode(getattr(libsbml, f"AST_{kind}"))
    for child in children:
        node.addChild(child.deepCopy())
    return node


def write(expression: Expr, ids: Mapping[str, str], *, condition: bool = False) -> Any:
    """The formula of a tree. MathML keeps truth and numbers apart, so each is converted as needed."""

    def constant(value: float) -> Any:
        node = _node("REAL")
        node.setValue(float(value))
        return node

    def as_number(node: Any) -> Any:
        return (
            _node("FUNCTION_PIECEWISE", constant(1), node, constant(0))
            if node.isRelational()
            else node
        )

    def as_truth(node: Any) -> Any:
        return node if node.isRelational() else _node("RELATIONAL_NEQ", node, constant(0))

    def visit(tree: Expr, args: list[Any]) -> Any:
        numbers = [as_number(arg) for arg in args]
        if tree.op == "number":
            return constant(tree.value)
        if tree.op == "name":
            node = _node(
                "NAME_TIME" if tree is TIME else "NAME" if tree.value in ids else "CONSTANT_PI"
            )
            if tree is TIME or tree.value in ids:
                node.setName(ids.get(tree.value, "time"))
            return node
        if tree.op == "where":
            return _node("FUNCTION_PIECEWISE", numbers[1], as_truth(args[0]), numbers[2])
        if tree.op == "expm1":
            return _node("MINUS", _node("FUNCTION_EXP", *numbers), constant(1))
        if tree.op == "sqrt":
            return _node("FUNCTION_ROOT", constant(2), *numbers)
        return _node(_WRITTEN.get(tree.op, f"FUNCTION_{tree.op.upper()}"), *numbers)

    return (as_truth if condition else as_number)(fold([expression], visit)[0])
