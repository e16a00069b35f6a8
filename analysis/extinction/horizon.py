"""The risk by each output time, between bounds, in a box that grows until they meet."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from abm.inner.basics import Floats
from analysis.extinction import long_steps, uniformisation
from analysis.extinction.effort import INSTEAD, MAX_STATES, Effort, TooLarge
from analysis.extinction.escaping import Escaping
from analysis.extinction.states import Explorer, StateSpace

NEGLIGIBLE = 1e-290
_PRECISION = 5e-9
_USELESS = 0.5  # bounds further apart than this are no answer
_QUICK = 0.05  # seconds
_FEW_STATES = 500  # up to here, a larger box costs less than a proof


@dataclass(frozen=True)
class Curve:
    """The risk lies between `risk` and `risk + bound`. `blame` is each population's part in that."""

    risk: Floats
    bound: Floats
    blame: Floats
    states: int

    def is_sharp(self, precision: float = _PRECISION) -> bool:
        return bool(self.blame.sum() <= precision * self.risk[-1] + NEGLIGIBLE)


def bounded_risk(explorer: Explorer, escaping: Escaping, times: Floats) -> Curve:
    sizing, solving, ends = Effort(12), Effort(25), times[[0, -1]]
    spaces: list[StateSpace] = []
    curve = None
    with suppress(TooLarge):
        while True:
            rough = _solve(explorer.space, escaping, ends, sizing, rough=True)
            if rough.bound[-1] <= _USELESS:
                spaces.append(explorer.space)
            if rough.is_sharp():
                curve = rough = _solve(spaces.pop(), escaping, times, solving)
                spaces.clear()
                if curve.is_sharp():
                    break
            if not explorer.enlarge(rough.blame, sizing):
                break
    if curve is None and not spaces and explorer.space.closed:
        spaces.append(explorer.space)
    # The largest box that can be afforded gives the closest bounds.
    solving = Effort(solving.left + sizing.left)
    for space in reversed(spaces):
        if space is spaces[0] or _cost(space, times) < solving.left:
            with suppress(TooLarge):
                curve = _solve(space, escaping, times, solving)
                break
    if curve is None or not curve.is_sharp(1e-6):
        explorer.check_rates()
    if curve is None or curve.bound[-1] > _USELESS:
        raise _refusal(explorer.space)
    return curve


def _refusal(space: StateSpace) -> TooLarge:
    count = len(space.states)
    need = f"{count:,}" if space.closed else f"over {count:,}"
    limit = f"its limit is {MAX_STATES:,}" if count >= MAX_STATES else "that would take too long"
    return TooLarge(
        f"the exact method would need {need} states, and {limit}. {INSTEAD} "
        "A shorter `until` or a longer `every` may also do."
    )


def _cost(space: StateSpace, times: Floats) -> float:
    ticking = uniformisation.cost(space, float(times[-1]))
    return min(ticking, long_steps.cost(space, len(times) - 1, rough=False))


def _solve(
    space: StateSpace, escaping: Escaping, times: Floats, effort: Effort, rough: bool = False
) -> Curve:
    """The ways to end are extinction, leaving with that still in store, and leaving for good."""
    until, chances = float(times[-1]), np.ones(len(space.rim))
    if len(space.states) > _FEW_STATES and not space.closed:
        chances = np.exp(escaping.chances(space.rim, math.log(until)))
    doubtful = space.leaving @ (space.sides * chances[:, None])
    exits = np.c_[space.dying, doubtful, space.leaving @ (1 - chances)]
    ticking = uniformisation.cost(space, until)
    stepping = math.inf
    if ticking > _QUICK or rough:
        stepping = long_steps.cost(space, len(times) - 1, rough)
    # Ticking may end early, so it is worth a try where neither can be afforded in full.
    if (ticking <= stepping and ticking <= effort.left) or stepping > 4 * effort.left:
        ended = uniformisation.absorbed(space, exits, times, effort)
        errors = np.zeros_like(ended)
    elif rough:
        ended = long_steps.roughly(space, exits, times, effort)
        errors = np.zeros_like(ended)
    else:
        ended, errors = long_steps.absorbed(space, exits, times, effort)
    # The risk never falls, so a bound at one time also holds on one side of it.
    low = np.maximum.accumulate(np.clip(ended[:, 0] - errors[:, 0], 0, 1))
    blame = np.clip(ended + errors, 0, 1)[:, 1:-1]
    bound = np.clip(ended[:, 0] - low + errors[:, 0], 0, 1) + blame.sum(axis=1)
    return Curve(low, np.minimum(bound, 1 - low), blame[-1], len(space.states))
