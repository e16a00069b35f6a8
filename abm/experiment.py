"""Everything that decides the outcome of a replicate, apart from its number, and what to watch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import (
    Declaration,
    check_model,
    check_span,
    landscape,
    starting_counts,
    units,
)
from abm.declaration.heredity import trait_summaries
from abm.declaration.instants import tidy_times
from abm.declaration.life_cycle import census_interval
from abm.errors import InputError, real_number

DEFAULT_INTERVALS = 200
MAX_TIMES = 1_000_000
# Counts are held as floats while running, which are exact up to 2^53.
MAX_COUNT = 10**15


class Stop(NamedTuple):
    """End a replicate once the total count of any of the groups is below `level`.

    With a `goal`, it also ends once all of them have reached that. The last output of a replicate
    that was stopped then holds the counts at which it was.
    """

    groups: Sequence[Sequence[str]]
    level: float
    goal: float | None = None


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
    # Watching never changes what happens.
    reporters: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    tally: bool = field(default=False, repr=False)  # whether to count each process's events
    stop: Stop | None = field(default=None, repr=False)
    # Populations whose lowest total so far is the one reading, in place of the model's `report`.
    lowest_of: tuple[str, ...] = field(default=(), repr=False)
    # For the rare method: the populations whose draws in pulses each state can tilt.
    tilted: tuple[str, ...] = field(default=(), repr=False)
    # For a run folder that was begun when every amount was rounded to the nearest individual, and
    # an intervention could fall just after the output at its own time.
    first_rounding: bool = field(default=False, repr=False)
    by_patch: bool = field(default=False, repr=False)  # whether each patch's counts are readings

    @cached_property
    def times(self) -> Floats:
        """The output times: 0, `every`, twice that and so on, and always `until`."""
        return output_times(self.until, self.every)

    @cached_property
    def patch_columns(self) -> tuple[str, ...]:
        """The names of each patch's counts, population by population, if they are kept."""
        names = landscape(self.model).geography.names if self.by_patch else ()
        return tuple(f"{kind}[{patch}]" for kind in self.model.populations for patch in names)

    @property
    def start(self) -> Floats:
        """The starting densities as whole individuals."""
        return starting_counts(self.model, self.size)

    @property
    def units(self) -> Floats:
        """Each population's count per unit of density."""
        return units(self.model, self.size)


def reported(experiment: Experiment) -> tuple[str, ...]:
    """The names of what is recorded beside the counts."""
    model = experiment.model
    return (
        *model.report,
        *trait_summaries(model),
        *experiment.patch_columns,
        *experiment.reporters,
    )


def output_times(until: float, every: float) -> Floats:
    steps = np.arange(math.ceil(until / every * (1 - 1e-12)))
    times = np.append(tidy_times(steps * every), until)
    times.flags.writeable = False
    return times


def time_span(
    model: Declaration, until: float | None, every: float | None, intervals: int = DEFAULT_INTERVALS
) -> tuple[float, float]:
    """`until` and `every`, checked, with the omitted ones filled in."""
    check_model(model)
    until = real_number("until", model.until if until is None else until, above=0)
    check_span(model, until)
    if every is None and (year := 1 if model.discrete else census_interval(model)):
        every = max(1, round(until / year / intervals)) * year
    elif every is None:
        every = until / intervals
    every = real_number("every", every, above=0)
    if model.discrete and not (until.is_integer() and every.is_integer()):
        raise InputError(f"{model.name} moves in whole years, so `until` and `every` must be whole")
    if until / every > MAX_TIMES:
        raise InputError(
            f"until={until:g} and every={every:g} give {until / every:,.0f} output times; the "
            f"limit is {MAX_TIMES:,}. Use a larger `every`."
        )
    return until, every
