"""Pulses and litters as expressions, and the limits that their chances and draws must keep."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from abm.declaration.base import Declaration, constant, expression
from abm.declaration.environment import Pulse
from abm.declaration.instants import at_an_instant
from abm.declaration.parts import Process
from abm.errors import blaming
from abm.expressions.draws import FIXED, Draw, moments_of, whole_draws
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import Expr, apply, combine, where

SLACK = 1e-9  # by which rounding may take a chance past 0 or 1


class Outcomes(NamedTuple):
    """For each population, its chance of becoming each other, and the draws of what it bears."""

    chances: dict[str, dict[str, Expr]]
    litters: dict[str, dict[str, list[Draw]]]

    @property
    def flows(self) -> list[tuple[str, str, Expr]]:
        """(from, to, how many each individual leaves there on average)."""
        moves = [(a, b, chance) for a, row in self.chances.items() for b, chance in row.items()]
        rows = self.litters.items()
        return moves + [(a, b, moments_of(x)[0]) for a, row in rows for b, x in row.items()]


class Limit(NamedTuple):
    """A value that must be possible while there are any of `source`."""

    source: str
    what: str
    value: Expr
    lowest: float = 0.0
    highest: float = 1e300
    whole: bool = False

    @property
    def holds(self) -> Expr:
        within = apply("le", self.lowest, self.value) * apply("le", self.value, self.highest)
        whole = apply("eq", apply("floor", self.value), self.value)
        return where(within, whole, 0) if self.whole else within

    def complaint(self, values: Mapping[Any, Any]) -> str | None:
        value, holds = evaluate([self.value, self.holds], values)
        if holds:
            return None
        allowed = "finite and " + ("above 0" if self.lowest > 0 else "at least 0")
        allowed = "between 0 and 1" if self.highest < 2 else allowed
        shown = "undefined" if math.isnan(value) else f"{value:.10g}"
        return f"{self.what} is {shown}, but must be {'whole, ' * self.whole}{allowed}"


def outcomes(model: Declaration, pulse: Pulse) -> Outcomes:
    place = f"pulse {pulse.name!r}"
    chances = {
        source: {
            name: _read(model, text, f"{place}: the chance that {source} becomes {name}")
            for name, text in row.items()
        }
        for source, row in pulse.becomes.items()
    }
    litters = {
        source: {
            name: _draws(model, text, f"{place}: the {name} that {source} bears", _read)
            for name, text in row.items()
        }
        for source, row in pulse.bears.items()
    }
    return Outcomes(chances, litters)


def litter_of(model: Declaration, process: Process) -> list[Draw]:
    assert process.litter is not None
    return _draws(model, process.litter, f"the litter of process {process.name!r}")


def limits(model: Declaration, cause: Pulse | Process) -> Iterator[Limit]:
    if isinstance(cause, Process):
        yield from _of_draws("", "its litter", litter_of(model, cause))
        return
    chances, litters = outcomes(model, cause)
    for source, row in chances.items():
        for name, chance in row.items():
            what = f"the chance that one of {source} becomes {name}"
            yield Limit(source, what, chance, -SLACK, 1 + SLACK)
        if len(row) > 1:
            total = combine("add", row.values())
            yield Limit(source, f"the sum of the chances of {source}", total, -1, 1 + SLACK)
    for source, young in litters.items():
        for name, draws in young.items():
            yield from _of_draws(source, f"the {name} that {source} bears", draws)


def with_litters(model: Declaration) -> list[Process]:
    return [process for process in model.processes if process.litter is not None]


def life_cycle_expressions(model: Declaration) -> list[Expr]:
    """All that the pulses and litters read."""
    causes: list[Pulse | Process] = [*model.pulses, *with_litters(model)]
    return [limit.value for cause in causes for limit in limits(model, cause)]


def census_interval(model: Declaration) -> float | None:
    """The longest time between repeats of a pulse, in a model that has nothing but jumps."""
    if model.processes or not model.pulses or any(i.rate is not None for i in model.interventions):
        return None
    intervals = [constant(model, pulse.every) for pulse in model.pulses if pulse.every is not None]
    return max(intervals, default=None)


def _read(model: Declaration, text: str | float, place: str, draws: bool = False) -> Expr:
    return at_an_instant(model, expression(model, text, place, draws))


def _draws(
    model: Declaration, text: str | float, place: str, read: Callable[..., Expr] = expression
) -> list[Draw]:
    tree = read(model, text, place, draws=True)
    with blaming(place):
        return whole_draws(tree)


def _of_draws(source: str, what: str, draws: list[Draw]) -> Iterator[Limit]:
    for kind, args in draws:
        if kind == "binomial":
            yield Limit(source, f"n in {what}", args[0], whole=True)
            yield Limit(source, f"p in {what}", args[1], -SLACK, 1 + SLACK)
            continue
        yield Limit(source, f"the {'number' if kind == FIXED else 'mean'} of {what}", args[0])
        if kind == "negative_binomial":
            yield Limit(source, f"k in {what}", args[1], 1e-300)
