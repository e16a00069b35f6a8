"""Everything that decides the outcome of a replicate, apart from its number."""

from __future__ import annotations

import math
import secrets
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm.arguments import checked_call
from abm.arrays import Floats
from abm.declaration.base import Declaration
from abm.errors import InputError, real_number, unknown, whole_number

ENGINES = ("auto", "agents", "compiled", "leap")
DEFAULT_INTERVALS = 200
MAX_TIMES = 1_000_000
MAX_AGENTS = 2_000_000
# Counts are held as floats while running, which are exact up to 2^53.
MAX_COUNT = 10**15


@dataclass(frozen=True)
class Experiment:
    """A model with the size, times, seed and engine it is run with."""

    model: Declaration
    size: float
    until: float
    every: float
    seed: int
    engine: str
    max_count: int

    @cached_property
    def times(self) -> Floats:
        """The output times: 0, `every`, twice that and so on, and always `until`."""
        return output_times(self.until, self.every)

    @property
    def start(self) -> Floats:
        """The starting densities as whole individuals."""
        return self.model._start(self.size)

    @property
    def units(self) -> Floats:
        """Each population's count per unit of density."""
        return self.model._units(self.size)


def output_times(until: float, every: float) -> Floats:
    steps = np.arange(math.ceil(until / every * (1 - 1e-12)))
    times = np.append(tidy_times(steps * every), until)
    times.flags.writeable = False
    return times


def tidy_times(times: Floats) -> Floats:
    """Times without the rounding error of a product, so that 3 * 0.1 is 0.3."""
    tidy = np.floor(times * 1e9 + 0.5) / 1e9
    return np.where(np.abs(tidy - times) < 1e-15 * times, tidy, times)


def time_span(
    model: Declaration, until: float | None, every: float | None, intervals: int = DEFAULT_INTERVALS
) -> tuple[float, float]:
    """`until` and `every`, checked, with the omitted ones filled in."""
    check_model(model)
    until = real_number("until", model.until if until is None else until, above=0)
    if every is None:
        every = max(1, round(until / intervals)) if model.discrete else until / intervals
    every = real_number("every", every, above=0)
    if model.discrete and not (until.is_integer() and every.is_integer()):
        raise InputError(f"{model.name} moves in whole years, so `until` and `every` must be whole")
    if until / every > MAX_TIMES:
        raise InputError(
            f"until={until:g} and every={every:g} give {until / every:,.0f} output times; the "
            f"limit is {MAX_TIMES:,}. Use a larger `every`."
        )
    return until, every


def check_model(model: object) -> None:
    if not isinstance(model, Declaration):
        hint = f"; call it, as in {model.__name__}()" if hasattr(model, "__name__") else ""
        raise InputError(f"expected a model, such as dormancy(K=15), not {model!r:.60}{hint}")


@checked_call
def design(
    model: Declaration,
    *,
    size: float | None = None,
    until: float | None = None,
    every: float | None = None,
    seed: int | None = None,
    engine: str = "auto",
    max_count: int | None = None,
) -> Experiment:
    """Check a user's settings and fill in the omitted ones."""
    until, every = time_span(model, until, every)
    size = real_number("size", model.size if size is None else size, above=0)
    seed = secrets.randbelow(2**31) if seed is None else whole_number("seed", seed)
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if engine == "auto":
        engine = "agents" if model.individuals_differ else "compiled"
    if model.individuals_differ and engine != "agents":
        raise InputError(
            f"the individuals of {model.name} differ, so only the agents engine can run it"
        )
    if model.discrete and engine == "leap":
        raise InputError(f"{model.name} already moves a year at a time, so leaping does not apply")
    counts = model._start(size)
    max_count = _limit(model, counts, engine, max_count)
    model._mention_size(size)
    return Experiment(model, size, until, every, seed, engine, max_count)


def _limit(model: Declaration, counts: Floats, engine: str, max_count: int | None) -> int:
    """The count past which a population is taken to have exploded."""
    if max_count is not None:
        limit = whole_number("max_count", max_count, minimum=1, maximum=MAX_COUNT)
    else:
        limit = int(min(max(10**7, 1000 * counts.sum()), MAX_COUNT))
    if engine == "agents" and max_count is None:
        check_agents(model, counts)
        pools = [model.population(name).pool for name in model.populations]
        limit = int(min(max(MAX_AGENTS, 1000 * counts[pools].sum()), MAX_COUNT))
    if counts.max() > limit:
        name = model.populations[int(counts.argmax())]
        raise InputError(f"{name} would start at {counts.max():.4g}, past the limit of {limit:,}")
    return limit


def check_agents(model: Declaration, counts: Floats) -> None:
    agents = counts[[not model.population(name).pool for name in model.populations]].sum()
    if agents > MAX_AGENTS:
        raise InputError(
            f"{agents:,.0f} agents are past the limit of {MAX_AGENTS:,}. Use a smaller size, or counts "
            "from the compiled engine."
        )
