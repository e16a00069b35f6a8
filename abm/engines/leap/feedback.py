"""Draws a leap's events in two halves, so that chance in the first acts on the second.

One draw would leave a leap's own noise undamped until the next leap. Variances would be off by about
the share that turns over, and risks in the tail by many times that. Here the second half's rates
answer twice as strongly as they would, since the first half's do not answer at all.
"""

import math

from abm.basics.arrays import Floats, Words
from abm.engines.compiled.driver import Program
from abm.engines.compiled.primitives import jitable
from abm.engines.leap.work import Work, evaluate
from abm.engines.shared.sampling import poisson


@jitable
def draw_events(
    program: Program, work: Work, values: Floats, time: float, leap: float, stream: Words
) -> None:
    """Turn `fired` from the expected numbers of events into random ones. Overwrites `results`."""
    middle = time + 0.5 * leap if work.timed else time
    sound = evaluate(program, work, values, 0.5, middle, middle)
    for process in range(work.processes):
        half = 0.5 * work.fired[process]
        work.halves[process], work.undisturbed[process] = half, work.results[process]
        work.fired[process] = poisson(stream, half) if half else 0.0
    sound &= evaluate(program, work, values, 1.0, middle, middle)
    for process in range(work.processes):
        half = work.halves[process]
        if half:
            answer = leap * (work.results[process] - work.undisturbed[process])
            if sound and abs(answer) < math.inf:
                half = max(0.0, half + answer)
            work.fired[process] += poisson(stream, half)
