"""What both ways of solving a life cycle give."""

from typing import NamedTuple

import numpy as np

from abm import Model
from abm.inner import tidy_times
from abm.inner.basics import Floats
from analysis.equations.schedules import period_of, reads_the_clock, starts_in_step
from analysis.extinction.long_run import LongRun


class Answer(NamedTuple):
    """The risk at each output time lies between `risk` and `risk + bound`."""

    risk: Floats
    bound: Floats
    long_run: LongRun
    method: str


def steady_period(model: Model, otherwise: float) -> float | None:
    """A time with which the model repeats from just after time 0. Without pulses, any will do."""
    if not model.pulses:
        return None if reads_the_clock(model) else otherwise
    period = period_of(model) if starts_in_step(model) else None
    return period and float(tidy_times(np.array(period)))


def at_least(times: Floats, risk: Floats, bound: Floats) -> LongRun:
    """What the curve alone says about the mean time."""
    alive = float(np.diff(times) @ np.maximum(1 - risk - bound, 0)[1:])
    return LongRun((np.log(alive) if alive else -np.inf, np.inf))
