"""What a rule is, and the hidden variables, constants and data that rules are made with."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from abm.declaration.base import expression
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.instants import SAME, tidy
from abm.declaration.model import Model
from abm.declaration.parts import Process
from abm.engines.plan.rates import SIZE
from abm.engines.shared.settling import Change
from abm.expressions.tree import TIME, Expr, apply, number, substitute, symbol, where

Effect = tuple[Change, Expr, Expr]  # how, which variable, by what amount


@dataclass(frozen=True)
class Rule:
    name: str
    condition: Expr
    effects: list[Effect]
    held_at_start: bool = False
    cause: Pulse | Process | None = None  # if individuals are drawn for it
    wakes: list[Expr] | None = None  # by default, the times that its condition names


class Variables:
    """`starts` has each variable's first value, and `meanings` what parameters now stand for."""

    def __init__(self, model: Model, counts: Mapping[str, Expr]) -> None:
        self.model, self.counts = model, counts
        self.starts: dict[Expr, float] = {}
        self.meanings: dict[Expr, Expr] = {}
        self.known: dict[Any, float] = {}
        self.data: list[float] = []
        self.opening: list[Effect] = []  # the first draws

    def new(self, start: float) -> Expr:
        variable = symbol(("variable", len(self.starts)))
        self.starts[variable] = start
        return variable

    def constant(self, value: float) -> Expr:
        """A number that is no part of the kernel's source, so that others need no compilation."""
        name = ("given", len(self.known))
        self.known[name] = float(value)
        return symbol(name)

    def stored(self, values: Iterable[float]) -> Expr:
        """The place in the data at which these begin."""
        place = self.constant(len(self.data))
        self.data += values
        return place

    def read(self, text: str | float | Expr) -> Expr:
        """An expression of the model, in the variables."""
        tree = text if isinstance(text, Expr) else expression(self.model, text)
        densities = {symbol(name): count / SIZE for name, count in self.counts.items()}
        return substitute([tree], self.meanings | densities)[0]

    def due(self, item: Intervention | Pulse, done: Expr, early: float) -> Expr:
        """The next time on a schedule."""
        if item.every is not None:
            every = self.read(item.every)
            return tidy(
                (every if item.start is None else self.read(item.start)) + done * every, early
            )
        due = number(math.inf)
        for index, time in enumerate(item.at):
            due = where(apply("eq", done, index), time, due)
        return due


def reached(due: Expr) -> Expr:
    return apply("le", due, TIME)


def nearly_reached(due: Expr) -> Expr:
    """A rule with this condition says itself when it `wakes`."""
    return apply("le", due, TIME * SAME)
