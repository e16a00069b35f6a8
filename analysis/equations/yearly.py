"""A yearly model's deterministic map, year by year."""

import numpy as np

from abm import Declaration, SimulationError
from abm.inner import YearlyMap
from abm.inner.basics import Floats
from abm.inner.formulas import quick_function

_MOST_YEARS = 3_000_000


def iterate(
    model: Declaration, equations: YearlyMap, start: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The densities at `times`, which are whole years, and their lowest and highest in any year."""
    arguments = [*model.populations, *equations.varying]
    step = quick_function(equations.expressions(), arguments, model.parameters)
    state, year, rows, rates = tuple(start.tolist()), 0.0, [], equations.years()
    constant, lowest, highest = not equations.varying, state, state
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
