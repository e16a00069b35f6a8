"""Letting a parameter follow an expression or a measured series, by making it a definition."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm.declaration.base import Declaration, changed, expression, parsed
from abm.declaration.forcing import Forcing, as_forcing, segments
from abm.declaration.parts import Parameter, Population
from abm.errors import InputError, warn
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse, quoted
from abm.expressions.printing import unparse
from abm.expressions.tree import TIME, Expr, names_in, number, substitute, symbol


def understood(model: Declaration, name: str, given: Any) -> Any:
    """A `Forcing`, a text that reads something else, or what should be a number."""
    if not isinstance(given, str):
        return as_forcing(name, given) or given
    try:
        parsed(model, given, "as an expression")
    except InputError as error:
        raise InputError(
            f"parameter {name} must be a number, not {given!r:.60}, nor can that be read {error}"
        ) from None
    tree, own = parse(given), {"pi": np.pi, name: model.parameters[name]}
    if set(names_in(tree)) <= {name} | ({"pi"} - model.parameters.keys()):
        return float(evaluate([tree], own)[0])
    return given


def without_itself(model: Declaration, name: str, given: str | Forcing) -> str | Forcing:
    if isinstance(given, Forcing) or name not in names_in(parse(given)):
        return given
    return unparse(substitute([parse(given)], {symbol(name): number(model.parameters[name])})[0])


def with_own_value(name: str, text: str | float, value: float) -> str | float:
    """For a text that may hold draws."""
    if not isinstance(text, str) or name not in names_in(tree := parse(text, draws=True)):
        return text
    return unparse(substitute([tree], {symbol(name): number(value)})[0])


def frozen_starts(
    model: Declaration, followed: Mapping[str, str | Forcing]
) -> dict[str, Population]:
    """The populations. A start that reads one of the `followed` takes its value at time 0."""
    populations = {name: model.population(name) for name in model.populations}
    starts = {name: expression(model, spec.initial) for name, spec in populations.items()}
    if not followed.keys() & set(names_in(*starts.values())):
        return populations
    definitions = {**getattr(model, "definitions", {}), **followed}
    at_zero = changed(
        model,
        _populations={name: replace(spec, initial=0) for name, spec in populations.items()},
        _parameters={n: model.parameter(n) for n in model.parameters if n not in followed},
        _definitions={
            name: float(segments(x).values[0]) if isinstance(x, Forcing) else x
            for name, x in definitions.items()
        },
    )
    for name, spec in populations.items():
        if followed.keys() & set(names_in(starts[name])):
            [start] = substitute([expression(at_zero, spec.initial)], {TIME: number(0)})
            populations[name] = replace(spec, initial=unparse(start))
    return populations


def mention_limits(model: Declaration, name: str, declared: Parameter) -> None:
    """As far as the clock alone decides its values."""
    tree: Expr = expression(model, quoted(name))
    if not set(names_in(tree)) <= {TIME.value, *model.parameters}:
        return
    times = np.r_[0, np.arange(1, 20_000) * (np.sqrt(5) - 1) / 2 % 1 * model.until]
    given = getattr(model, "definitions", {})[name]
    times = segments(given).times if isinstance(given, Forcing) else times
    values = np.broadcast_to(
        evaluate([tree], {**model.parameters, TIME.value: times})[0], len(times)
    )
    order = np.argsort(times)
    times, values = times[order], values[order]
    lows, highs = (np.diff(f.accumulate(values), prepend=np.nan) for f in (np.minimum, np.maximum))
    for row in np.flatnonzero((lows != 0) | (highs != 0)):
        try:
            declared.checked(name, values[row])
        except InputError as error:
            warn(f"at t={times[row]:.4g}, {error}")
            return
