"""Expressions as straight-line source code, for Python or for Numba.

The code holds numbers, fixed templates and the variable names chosen by the caller. Users' names
never reach it.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Sized
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from abm.expressions import arithmetic
from abm.expressions.curves import Curve
from abm.expressions.tree import Expr, fold, names_in, walk

_SHARED = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "neg": "-{0}",
    "pow": "power({0}, {1})",
    "min": "minimum({0}, {1})",
    "max": "maximum({0}, {1})",
    **{op: op + "({0})" for op in ("abs", "sqrt", "floor", "exp", "expm1", "log")},
    **{op: op + "({0})" for op in ("tanh", "sin", "cos")},
}
_LONGEST_INLINE = 160
_TESTS = {"lt": "{0} < {1}", "le": "{0} <= {1}", "eq": "{0} == {1}"}
PYTHON = _SHARED | {
    "div": "{0} / {1} if {1} else {0} * copysign(inf, {1})",
    "where": "{1} if {0} else {2}",
}
NUMBA = _SHARED | {"div": "{0} / {1}", "where": "select({0}, {1}, {2})"}


class Writer:
    """Collects lines of code, writing each distinct subexpression once."""

    def __init__(
        self,
        dialect: Mapping[str, str],
        variables: Mapping[Any, str],
        inline: Collection[Expr] = (),
    ) -> None:
        self.lines: list[str] = []
        self.defined: list[Expr] = []  # what each line computes
        self._inline = inline
        self._dialect = dialect
        self._variables = variables
        self._written: dict[Expr, str] = {}

    def write(self, roots: Iterable[Expr]) -> list[str]:
        """Add the lines that compute `roots`, and return the code that stands for each."""
        roots = list(roots)
        return list(map(self._as_number, roots, fold(roots, self._visit)))

    def inputs(self, nodes: Iterable[Expr]) -> list[str]:
        """The variables in the code that stands for these expressions."""
        found = []
        for node in nodes:
            if node.op == "name":
                found.append(self._variables[node.value])
            else:
                found += [self._written[node]] if node in self._written else self.inputs(node.args)
        return found

    def _visit(self, node: Expr, args: list[str]) -> str:
        if node.op == "number":
            return f"({node.value!r})"
        if node.op == "name":
            return self._variables[node.value]
        numbers = list(map(self._as_number, node.args, args))
        if node.op in _TESTS:
            return _TESTS[node.op].format(*numbers)
        if node.op == "where":
            numbers[0] = args[0] if node.args[0].op in _TESTS else f"{args[0]} != 0.0"
        template = node.op + "({0})" if isinstance(node.op, Curve) else self._dialect[node.op]
        code = template.format(*numbers)
        if node in self._inline and len(code) < _LONGEST_INLINE:
            return f"({code})"
        if node not in self._written:
            self._written[node] = f"v{len(self._written)}"
            self.lines.append(f"{self._written[node]} = {code}")
            self.defined.append(node)
        return self._written[node]

    def _as_number(self, node: Expr, code: str) -> str:
        if node.op not in _TESTS:
            return code
        return f"({self._dialect['where'].format(code, '1.0', '0.0')})"


def indented(lines: Iterable[str], levels: int) -> str:
    return "\n".join("    " * levels + line for line in lines)


# A function that gives a value, or a collection whose length is the value.
Reader = Callable[[], float] | Sized

# The same few counts recur, so remembering results makes the slow polynomials cheap in Python.
_PORTABLE = {f.__name__: f for f in arithmetic.CHEAP}
_PORTABLE |= {f.__name__: lru_cache(maxsize=8192)(f) for f in arithmetic.COSTLY}
_SYSTEM: dict[str, Any] = {
    f.__name__: getattr(math, f.__name__, math.pow) for f in arithmetic.COSTLY
}
_SYSTEM |= {
    "minimum": lambda a, b: a if a < b or a != a else b,
    "maximum": lambda a, b: a if a > b or a != a else b,
}


def python_function(
    roots: Sequence[Expr],
    arguments: Sequence[Any],
    constants: Mapping[Any, float],
    readers: Mapping[Any, Reader] | None = None,
) -> Callable[..., tuple[float, ...]]:
    """A function of the names in `arguments` that returns the values of `roots`.

    The names in `readers` get their values from those, each time.
    """
    readers = readers or {}
    namespace: dict[str, Any] = {"inf": math.inf, "nan": math.nan, "copysign": math.copysign}
    namespace |= _PORTABLE | {f"c{i}": float(value) for i, value in enumerate(constants.values())}
    namespace |= {f"read{i}": reader for i, reader in enumerate(readers.values())}
    read = tuple((name, callable(reader)) for name, reader in readers.items())
    code, curves = _compiled(tuple(roots), tuple(arguments), tuple(constants), read)
    namespace |= {curve[:]: curve.at for curve in curves}
    exec(code, namespace)
    return namespace.pop("function")


def defined(source: str, name: str) -> Callable[..., Any]:
    """The function of this name in source code that was written in the PYTHON dialect."""
    namespace: dict[str, Any] = {"inf": math.inf, "nan": math.nan, "copysign": math.copysign}
    namespace |= _PORTABLE
    exec(compile(source, "<generated>", "exec"), namespace)
    return namespace.pop(name)


def array_function(roots: Sequence[Expr]) -> Callable[[Mapping[Any, Any]], tuple[Any, ...]]:
    """Like `evaluate`, for what is computed often. The caller silences NumPy's warnings."""
    names = {f"n{index}": name for index, name in enumerate(names_in(*roots))}
    writer = Writer(NUMBA, {name: f"values[{key}]" for key, name in names.items()})
    results = "".join(f"{result}, " for result in writer.write(roots))
    namespace: dict[str, Any] = {"inf": np.inf, "nan": np.nan, "select": np.where, **names}
    namespace |= {f.__name__: getattr(np, f.__name__) for f in arithmetic.CHEAP + arithmetic.COSTLY}
    namespace |= {node.op[:]: node.op.at_all for node in walk(roots) if isinstance(node.op, Curve)}
    exec(f"def function(values):\n{indented([*writer.lines, f'return ({results})'], 1)}", namespace)
    return namespace.pop("function")


def quick_function(
    roots: Sequence[Expr], arguments: Sequence[Any], constants: Mapping[Any, float]
) -> Callable[..., tuple[float, ...]]:
    """Like `python_function`, but on the system's math library, whose last digits may vary."""
    careful = python_function(roots, arguments, constants)
    quick = FunctionType(careful.__code__, careful.__globals__ | _SYSTEM)

    def function(*values: float) -> tuple[float, ...]:
        try:
            return quick(*values)
        except (OverflowError, ValueError):  # where the careful one gives infinity or NaN
            return careful(*values)

    return function


@lru_cache(maxsize=256)
def _compiled(
    roots: tuple[Expr, ...],
    arguments: tuple[Any, ...],
    constants: tuple[Any, ...],
    read: tuple[tuple[Any, bool], ...],
) -> tuple[Any, set[Curve]]:
    variables = {name: f"c{i}" for i, name in enumerate(constants)}
    variables |= {name: f"a{i}" for i, name in enumerate(arguments)}
    variables |= {name: f"r{i}" for i, (name, _) in enumerate(read)}
    uses = Counter([*roots, *(arg for node in walk(roots) for arg in node.args)])
    # A divisor is written twice, so it always gets a name.
    divisors = {node.args[1] for node in uses if node.op == "div"}
    writer = Writer(PYTHON, variables, {node for node in uses if uses[node] == 1} - divisors)
    used = set(names_in(*roots))
    writer.lines += [
        f"r{i} = 0.0 + " + (f"read{i}()" if called else f"len(read{i})")
        for i, (name, called) in enumerate(read)
        if name in used
    ]
    results = "".join(f"{result}, " for result in writer.write(roots))
    signature = ", ".join(variables[name] for name in arguments)
    body = indented([*writer.lines, f"return ({results})"], 1)
    code = compile(f"def function({signature}):\n{body}", "<generated>", "exec")
    return code, {node.op for node in uses if isinstance(node.op, Curve)}
