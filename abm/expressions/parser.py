"""Text to expression tree. Only what is listed here can be written, and nothing is executed.

Python's own parser would not do: `lambda` is a fine name for a rate, and `^` means a power.
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache

from abm.errors import InputError, unknown
from abm.expressions.draws import DISTRIBUTIONS
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import SUMMARIES, Serial, owned
from abm.expressions.tree import Expr, apply, combine, names_in, number, symbol, walk, where

MAX_LENGTH = 20_000
MAX_NESTING = 60
MAX_EXPONENT = 1_000

NAME = r"`[^`]+`|[^\W\d]\w*"
_KEYWORDS = ("and", "or", "not")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<mark>\*\*|[<>=!]=|\S))"
)


def _truth(value: Expr) -> Expr:
    return where(value, 1, 0)


def _primitive(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


# Name: (number of arguments, or None for two and more; how it is built from primitives).
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Expr]]] = {
    **{op: (1, _primitive(op)) for op in ("abs", "sqrt", "exp", "log", "sin", "cos", "tanh")},
    "ln": (1, _primitive("log")),
    "log10": (1, lambda x: apply("log", x) / math.log(10)),
    "tan": (1, lambda x: apply("sin", x) / apply("cos", x)),
    "floor": (1, _primitive("floor")),
    "ceil": (1, lambda x: -apply("floor", -x)),
    "mod": (2, lambda x, period: x - period * apply("floor", x / period)),
    "min": (None, lambda *args: combine("min", args)),
    "max": (None, lambda *args: combine("max", args)),
    "where": (3, where),
    **{op: (1, _primitive(op)) for op in SUMMARIES},
}

# Mark: (how tightly it binds, how it is built).
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 7, 8
_OPERATORS: dict[str, tuple[int, Callable[[Expr, Expr], Expr]]] = {
    "or": (1, lambda a, b: where(a, 1, _truth(b))),
    "and": (2, lambda a, b: where(a, _truth(b), 0)),
    "<": (_COMPARISON, _primitive("lt")),
    "<=": (_COMPARISON, _primitive("le")),
    ">": (_COMPARISON, lambda a, b: apply("lt", b, a)),
    ">=": (_COMPARISON, lambda a, b: apply("le", b, a)),
    "==": (_COMPARISON, _primitive("eq")),
    "!=": (_COMPARISON, lambda a, b: where(apply("eq", a, b), 0, 1)),
    "+": (5, _primitive("add")),
    "-": (5, _primitive("sub")),
    "*": (6, _primitive("mul")),
    "/": (6, _primitive("div")),
    "^": (_POWER, _primitive("pow")),
    "**": (_POWER, _primitive("pow")),
}


def quoted(name: str) -> str:
    """`name` as it is written in an expression or event: in backticks unless it is one word."""
    return name if re.fullmatch(r"[^\W\d]\w*", name) and name not in _KEYWORDS else f"`{name}`"


@lru_cache(maxsize=8192)
def parse(text: str, draws: bool = False, numbered: bool = False) -> Expr:
    """With `draws`, the names of distributions are operations too, `numbered` or not."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}"
        )
    return _Parser(text, draws, numbered).whole()


class _Parser:
    """Precedence climbing over (kind, text, position) tokens."""

    def __init__(self, text: str, draws: bool, numbered: bool) -> None:
        self.text, self.draws, self.numbered = text, draws, numbered
        matches = ((str(match.lastgroup), match) for match in _TOKEN.finditer(text.rstrip()))
        self.tokens = [(kind, match[kind], match.start(kind)) for kind, match in matches]
        self.tokens.append(("end", "", len(text)))
        self.index = 0
        self.depth = 0

    @property
    def ahead(self) -> str:
        return self.tokens[self.index][1]

    def take(self) -> tuple[str, str]:
        self.index += 1
        return self.tokens[self.index - 1][:2]

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"{cause} in {shown!r}")

    def unexpected(self, expected: str) -> InputError:
        kind, text, position = self.tokens[self.index]
        found = "the end" if kind == "end" else f"{text[:20]!r} at character {position + 1}"
        return self.error(f"expected {expected} but found {found}")

    def whole(self) -> Expr:
        result = self.expression(0)
        if self.ahead:
            raise self.unexpected("an operator (+ - * / ^)")
        return result

    def expression(self, floor: int) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"more than {MAX_NESTING} levels of nesting")
        left = self.operand()
        previous = None
        while self.ahead in _OPERATORS and _OPERATORS[self.ahead][0] > floor:
            binding, build = _OPERATORS[self.take()[1]]
            if binding == previous == _COMPARISON:
                raise self.error("comparisons cannot be chained; join them with 'and'")
            if binding == _POWER:
                left = self.power(left, self.expression(_POWER - 1))
            else:
                left = build(left, self.expression(binding))
            previous = binding
        self.depth -= 1
        return left

    def power(self, base: Expr, exponent: Expr) -> Expr:
        if not names_in(exponent) and all(x.op not in DISTRIBUTIONS for x in walk([exponent])):
            exponent = number(evaluate([exponent], {})[0])
            if not abs(exponent.value) <= MAX_EXPONENT:
                raise self.error(f"an exponent is past the limit of {MAX_EXPONENT:,}")
        return apply("pow", base, exponent)

    def operand(self) -> Expr:
        kind, text, _ = self.tokens[self.index]
        is_name = kind == "name" and text not in _KEYWORDS
        if not (is_name or kind == "number" or text in ("(", "-", "+", "not")):
            raise self.unexpected("a number, a name or '('")
        self.take()
        if kind == "number":
            if math.isinf(float(text)):
                raise self.error(f"the number {text[:20]} is too large")
            return number(float(text))
        if is_name and self.ahead == "." and self.tokens[self.index + 1][0] == "name":
            self.take()
            return owned(text.strip("`"), self.take()[1].strip("`"))
        if is_name:
            return self.call(text) if self.ahead == "(" else symbol(text.strip("`"))
        if text == "not":
            return where(self.expression(_NOT), 0, 1)
        if text == "(":
            inner = self.expression(0)
            self.close()
            return inner
        signed = self.expression(_SIGN)
        return -signed if text == "-" else signed

    def call(self, name: str) -> Expr:
        if name in DISTRIBUTIONS and not self.draws:
            raise InputError(
                f"{name}(...) is a random draw, which can stand only in a `litter` or in `bears`, "
                "in a trait, or in a process's `after` or `set`. "
                f"For a parameter that differs from year to year, use Years. To multiply, write "
                f"{name} * (...)."
            )
        if name not in FUNCTIONS and name not in DISTRIBUTIONS:
            error = unknown("function", name, [*DISTRIBUTIONS] * self.draws + [*FUNCTIONS])
            if name == "exponential" and self.draws:
                raise InputError(f"{error} An exponential draw is gamma(1, mean).")
            raise InputError(f"{error} To multiply, write {name} * (...).")
        args: list[Expr] = []
        while not args or self.ahead == ",":
            self.take()
            args.append(self.expression(0))
        self.close()
        if name in DISTRIBUTIONS:
            if len(args) != len(expected := DISTRIBUTIONS[name].arguments):
                raise self.error(f"write it as {name}({', '.join(expected)})")
            return apply(name, *args, *[symbol(Serial(self.index))] * self.numbered)
        arity, build = FUNCTIONS[name]
        if len(args) != (arity or max(len(args), 2)):
            raise self.error(f"{name} takes {arity or '2 or more'} argument(s), not {len(args)},")
        return build(*args)

    def close(self) -> None:
        if self.ahead != ")":
            raise self.unexpected("')'")
        self.take()
