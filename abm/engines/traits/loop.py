"""The run from event to event, which is the same for every model, as Python and compiled.

Candidates come at the sum of the processes' ceilings. Each picks its actors at random, and goes ahead
with the chance rate / ceiling, which makes the process exact. Nothing depends on the output times.

`s` is the state and `m` the individuals. A kernel takes a copy of these functions with `bind`, in
which the names that are only declared here are those of its own functions.
"""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

from abm.declaration.instants import SAME
from abm.engines.shared.sampling import uniform
from abm.engines.traits.cells import (
    CANDIDATE,
    ENDLESS_DELAYS,
    FAULT,
    HORIZON,
    LOOSE_CEILING,
    NO_CEILING,
    NOW,
    PATIENCE,
    PAUSED,
    REACHED,
    REFUSED,
    SOONEST,
    STALE,
    STATUS,
    THOROUGH,
    TIES,
    UNTIL,
    WASTED,
    WINDOW,
    WINDOW_END,
    WINDOW_START,
)
from abm.engines.traits.keeping import fail
from abm.expressions.arithmetic import log_positive

# ruff: noqa: F821
TIMED: bool  # whether any rate reads the time or an age
STEPS: int  # between two chances to stop
stream_of: Callable[[Any], Any]
crowd: Callable[[Any], float]  # the rows in all tables
refresh: Callable[[Any], None]  # the parts of the ceilings that seldom change
ceilings: Callable[[Any], float]  # their sum
narrow: Callable[[Any, Any], None]  # the ranges, to the individuals that are present
scan: Callable[[Any, Any, float], None]  # the highest rates, once that is THOROUGH
alarm: Callable[[Any], float]
soonest: Callable[[Any, Any], float]  # the next end of a delay
end_delay: Callable[[Any, Any, float], None]
attempt: Callable[[Any, Any, float, float], bool]  # whether the candidate went ahead

_HOPELESS = 1e10  # candidates to the end of the run


def advance(s: Any, m: Any) -> None:
    stream, t, candidate = stream_of(s), s[NOW], s[CANDIDATE]
    status, total, changed = PAUSED, 0.0, True
    for _ in range(STEPS):
        if s[FAULT]:
            break
        due = soonest(s, m)
        at_once = due <= t * SAME
        if not at_once:  # what is due at one instant is one event to the rates and the alarm
            if changed and alarm(s) != 0.0:
                status = alarm(s)
                break
            if s[PATIENCE] <= 0.0 or t >= s[WINDOW_END]:
                review(s, m, t, total)
                changed, candidate = True, -1.0
            if changed:
                total, changed = finite_ceilings(s, m, t), False
            if candidate < 0.0:
                wait = -log_positive(uniform(stream))
                candidate = t + wait / total if total > 0.0 else math.inf
        if at_once or (due <= candidate and due <= s[WINDOW_END]):
            if due > s[HORIZON] * SAME:
                status = REACHED
                break
            s[TIES] = s[TIES] + 1.0 if due <= t * (1.0 + 1e-12) + 1e-290 else -100.0 * crowd(s)
            if s[TIES] > 1e5 + 100.0 * crowd(s) * (t < 1e-290):
                fail(s, ENDLESS_DELAYS, int(s[SOONEST]), 0.0)
            t, candidate, changed = max(t, due), -1.0, True
            end_delay(s, m, t)
        elif min(candidate, s[WINDOW_END]) > s[HORIZON]:
            status = REACHED
            break
        elif s[WINDOW_END] < candidate:
            t = s[WINDOW_END]
            s[PATIENCE] -= 8.0
        else:
            t, candidate = candidate, -1.0
            changed = attempt(s, m, t, total * uniform(stream))
            s[REFUSED] = 0.0 if changed else s[REFUSED] + 1.0
            s[WASTED] += 0.01 * ((0.0 if changed else 1.0) - s[WASTED])
            s[PATIENCE] -= 1.0
    s[NOW], s[CANDIDATE], s[STATUS] = t, candidate, status


def finite_ceilings(s: Any, m: Any, t: float) -> float:
    if s[STALE] > 1.0:
        scan(s, m, t)
    if s[STALE]:
        refresh(s)
    total = ceilings(s)
    # It may be the fault of someone who is gone or of too long a window, or else of the ranges.
    for thorough in (s[THOROUGH], 1.0):
        if total < math.inf:
            return total
        s[PATIENCE], s[THOROUGH] = 0.0, thorough
        total = review(s, m, t, 0.0)
    if total < math.inf:
        return total
    fail(s, NO_CEILING, 0, 0.0)
    return 0.0


def review(s: Any, m: Any, t: float, total: float) -> float:
    """Narrowing looks at everyone, and so waits for as many candidates. That keeps its cost level."""
    if s[REFUSED] > 2e6 + 100.0 * crowd(s) and total * (s[UNTIL] - t) > _HOPELESS:
        fail(s, LOOSE_CEILING, 0, s[REFUSED])
    if s[PATIENCE] <= 0.0:
        narrow(s, m)
        s[PATIENCE] = 32.0 + 0.5 * crowd(s)
    if s[WASTED] > 0.95:
        s[THOROUGH] = 1.0
    if not TIMED:
        return within(s, m, t, math.inf)
    # The window is as long as it can be without wasting many candidates.
    least, window = within(s, m, t, 0.0), min(2.0 * s[WINDOW], 1e6 * (t + 1.0))
    if not least < math.inf:
        return least
    while True:
        s[WINDOW], total = window, within(s, m, t, window)
        if (total - 1.1 * least) * window <= 2.0 or window < 1e-15 * t + 1e-200:
            return total
        window *= 0.5


def within(s: Any, m: Any, t: float, window: float) -> float:
    """The ceilings for a window that opens now."""
    s[WINDOW_START], s[WINDOW_END] = t, t + window
    scan(s, m, t)
    refresh(s)
    return ceilings(s)


def bind(namespace: dict[str, Any]) -> list[Any]:
    """Put these functions among a kernel's own, and return them."""
    namespace |= {name: x for name, x in globals().items() if name not in namespace}
    own: list[Any] = [advance, finite_ceilings, review, within]
    copies = {each.__name__: FunctionType(each.__code__, namespace) for each in own}
    namespace |= copies
    return list(copies.values())
