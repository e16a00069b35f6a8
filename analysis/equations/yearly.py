"""The deterministic map of a lottery, year by year."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from abm.arrays import Floats
from abm.declaration.lottery import Lottery, map_formulas
from abm.engines.lattice.chance import DELTA, SEEDS, draw_year
from abm.engines.lattice.plan import traits_of, year_states
from abm.engines.streams import generator_at, uniform_draws
from abm.errors import SimulationError
from abm.expressions.parser import parse
from abm.expressions.source import quick_function
from abm.expressions.tree import Expr, substitute, symbol

_MOST_YEARS = 3_000_000


def map_expressions(model: Lottery, texts: list[str] | None = None) -> list[Expr]:
    """Each population's value a year on, or other formulas in the map's terms."""
    parts, following = map_formulas(model)
    meanings: dict[Expr, Expr] = {}
    for name, text in parts.items():
        [meanings[symbol(name)]] = substitute([parse(text)], meanings)
    return substitute(map(parse, texts or following.values()), meanings)


def yearly_names(model: Lottery) -> list[str]:
    """The parameters that fluctuating years change."""
    return [*model._members("beta"), *model._members("delta")] if model.fluctuates else []


def years(model: Lottery) -> Iterator[list[float]]:
    """Those parameters' values in the years that all replicates share, or else in average ones."""
    traits = traits_of(model)
    beta, delta = traits[SEEDS].copy(), traits[DELTA].copy()
    if not model.fluctuates or model.arrangement.years is None:
        yield from repeat([*beta.tolist(), *delta.tolist()][: len(yearly_names(model))])
    stream = uniform_draws(generator_at(year_states(model, 0, range(1))[0]))
    while True:
        draw_year(stream, traits, beta, delta)
        yield [*beta.tolist(), *delta.tolist()]


def iterate(model: Lottery, start: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The densities at `times`, which are whole years, and their lowest and highest in any year."""
    arguments = [*model.populations, *yearly_names(model)]
    step = quick_function(map_expressions(model), arguments, model.parameters)
    state, year, rows, rates = tuple(start.tolist()), 0.0, [], years(model)
    constant, lowest, highest = not model.fluctuates, state, state
    for time in times.tolist():
        while year < time:
            before, state = state, step(*state, *next(rates))
            lowest, highest = tuple(map(min, lowest, state)), tuple(map(max, highest, state))
            year += 1
            if year > _MOST_YEARS:
                raise SimulationError(
                    f"the equations of {model.name} are followed for at most {_MOST_YEARS:,} years, "
                    "unless they come to rest. Use a shorter `until` (--until)."
                )
            if constant and year % 64 == 0 and np.allclose(state, before, rtol=1e-15, atol=0):
                year = times[-1]
        rows.append(state)
    return np.array(rows), np.array([lowest, highest])
