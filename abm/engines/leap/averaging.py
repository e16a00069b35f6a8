"""The rates averaged along a leap's expected path, by the classical Runge-Kutta rule.

The midpoint alone errs by some 1e-4 of a population each time that it turns over. That adds up,
and from about a million individuals it is as large as the spread of the replicates.
"""

import math

from abm.basics.arrays import Floats
from abm.engines.compiled.driver import Program
from abm.engines.compiled.primitives import inlined, jitable
from abm.engines.leap.work import Work, evaluate

_MIDDLE, _MIDDLE_AGAIN, _END = range(3)


@jitable
def average_rates(program: Program, work: Work, values: Floats, time: float, leap: float) -> None:
    """Turn `results` from the rates at the midpoint into their averages, and fill in `sag`."""
    stages, sound = work.stages, True
    for process in range(work.processes):
        stages[_MIDDLE, process] = work.results[process]
    for stage in range(_MIDDLE_AGAIN, _END + 1):
        share = 0.5 * stage
        for process in range(work.processes):
            events = stages[stage - 1, process] * leap
            work.fired[process] = 0.0 if work.critical[process] else events
        moment = time + share * leap if work.timed else time
        sound &= evaluate(program, work, values, share, moment, moment)
        for process in range(work.processes):
            stages[stage, process] = work.results[process]
            sound &= 0.0 <= work.results[process] < math.inf
    for process in range(work.processes):
        # If the path leaves what is possible, the midpoint serves, and the next step names any fault.
        work.results[process] = stages[_MIDDLE, process]
        if sound:
            ends = work.rates[process] + stages[_END, process]
            middles = stages[_MIDDLE, process] + stages[_MIDDLE_AGAIN, process]
            work.results[process] = (ends + 2.0 * middles) / 6.0
            work.sag[process] = ends - 2.0 * work.results[process]


@inlined
def shortfall(work: Work, process: int, share: float) -> float:
    """How far a rate's average over the first `share` of a leap is below that of a straight line."""
    return work.sag[process] * share * (1.0 - share)
