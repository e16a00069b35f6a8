"""Exact event times when rates depend on time, run as Python and also compiled.

Candidates arrive at a ceiling that bounds the total rate over a window of time, and each is kept
with probability rate / ceiling. The window adapts to the run's own history alone, so the path does
not depend on the output times.
"""

import math

from abm.expressions.arithmetic import maximum, minimum, select

FIRST_WINDOW = 1.0


def propose(
    time: float, window: float, ceiling: float, lowest: float, wait: float
) -> tuple[float, bool, bool, bool]:
    """(next time, it is a candidate, the window must shrink first, no window would do).

    `lowest` bounds each rate from below. While it is negative the window stays short, so that a
    rate that does turn negative is caught within 0.1% of the time it happens.
    """
    unbounded = (ceiling == math.inf) | (ceiling != ceiling)
    doubtful = ((lowest < 0.0) | (lowest != lowest)) & (window > 1e-3 * time + 1e-9)
    stay = unbounded | doubtful
    candidate = time + select(ceiling > 0.0, wait / select(ceiling > 0.0, ceiling, 1.0), math.inf)
    inside = select(stay, math.inf, candidate) <= time + window
    later = select(stay, time, select(inside, candidate, time + window))
    return later, inside, stay, unbounded & (window <= _shortest(time))


def next_window(time: float, window: float, candidate: bool, kept: bool, shrink: bool) -> float:
    """Halve a window whose ceiling was too loose; double one that passed without a candidate."""
    factor = select(kept, 1.0, select(candidate | shrink, 0.5, 2.0))
    return minimum(maximum(window * factor, _shortest(time)), 1e300)


def _shortest(time: float) -> float:
    return 1e-15 * time + 1e-300


SHARED = (propose, next_window, _shortest)
