"""The quasi-stationary distribution: where a population is, given that it has lasted very long.

Inverse iteration from the start finds the class of states that is left most slowly, and all that
follows it. Where that converges slowly, the decay rate common to all states is taken out, as in
Noda's iteration. That is done by tilting the moves, so that no rate becomes negative.

Moves out of the box are dropped here. If they ended the run, a long-lived state near the edge would
look short-lived and be passed over. This way it wins, and shows that the box is too small.
"""

import math
from dataclasses import dataclass

import numpy as np

from abm.inner.basics import Floats
from analysis.extinction.effort import Effort
from analysis.extinction.elimination import CUT_OFF, Elimination, log
from analysis.extinction.states import StateSpace

_SHIFTS = 40
_PRECISION = 1e-11
_FAINT = -550  # the logarithm of a share that plain floats can still work with


@dataclass(frozen=True)
class Lingering:
    """Survivors die out at the rate `decay`, and meet the box's edge `edge` times as often."""

    shares: Floats
    decay: float
    edge: float


def lingering(space: StateSpace, logs: bool, effort: Effort) -> Lingering | None:
    """None if the iteration does not settle."""
    last = _last_stop(space)
    if last is None:
        return _iterate(space, logs, effort)
    # Every later state is left faster, and its excess rate balances what flows in.
    excess = space.totals - space.totals[last]
    moves, shares = space.moves, np.full(len(excess), -np.inf)
    shares[last] = 0
    for state in space.layout.order.tolist():
        if shares[state] > -np.inf:
            shares[state] -= 0 if state == last else math.log(excess[state])
            links = slice(moves.indptr[state], moves.indptr[state + 1])
            np.logaddexp.at(shares, moves.indices[links], shares[state] + log(moves.data[links]))
    return _judged(space, _normalised(shares), _normalised(shares))


def _last_stop(space: StateSpace) -> int | None:
    """Where no state can be visited twice: the last of the states that are left most slowly."""
    if not space.closed or len(space.layout.classes) <= len(space.states):
        return None
    slowest = space.totals <= space.totals.min() * (1 + _PRECISION)
    final = np.flatnonzero(slowest & (space.moves @ (space.leads_to(slowest) * 1.0) == 0))
    return int(final[0]) if len(final) == 1 else None


def _iterate(space: StateSpace, logs: bool, effort: Effort) -> Lingering | None:
    count, layout = len(space.states), space.layout
    solver = Elimination(layout, log(space.dying + (0 if logs else CUT_OFF)), effort, logs)
    floor = -np.inf if logs else _FAINT
    # `shares` is the distribution times the tilt, and `prospects` each state's chance to last.
    shares, prospects, tilt = log(np.eye(1, count)[0]), np.zeros(count), np.zeros(count)
    rounds = int(np.clip(layout.factorising / layout.solving / 2, 12, 60))
    for _ in range(_SHIFTS):
        for _ in range(rounds):
            earlier = np.maximum(shares, floor)
            shares = _normalised(solver.occupancy(earlier))
            before = prospects
            gained = solver.expected(before)
            prospects = np.maximum(gained - gained.max(), floor / 2)
            if _has_settled(earlier, shares, tilt, floor):
                found = _judged(space, _normalised(shares - tilt), _normalised(shares + prospects))
                return found if logs or found.decay > 1e20 * CUT_OFF else None
        # Tilted by `gained`, each state ends at this rate, and the least of them can be taken out.
        exits = before - gained
        exits += np.log1p(-(1 - 1e-4) * np.exp(exits.min() - exits))
        gained -= gained.max()
        tilt, shares, prospects = tilt + gained, _normalised(shares + gained), np.zeros(count)
        solver = Elimination(layout, exits, effort, logs, tilt)
    return None


def _sum(logs: Floats) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()) if top > -np.inf else top)


def _normalised(logs: Floats) -> Floats:
    return logs - _sum(logs)


def _has_settled(earlier: Floats, shares: Floats, tilt: Floats, floor: float) -> bool:
    """Nothing changes, and no state gains on the others, however faint it is so far."""
    visible = shares > floor + 60
    noise = 1e-14 * (np.abs(shares) + np.abs(tilt))[visible]
    earlier, shares = _normalised(earlier - tilt), _normalised(shares - tilt)
    if (shares[visible] - earlier[visible] > 1e-8 + noise).any():
        return False
    change = np.abs(np.exp(shares) - np.exp(earlier)).sum()
    return bool(change + np.exp(shares[~visible]).sum() < _PRECISION)


def _judged(space: StateSpace, shares: Floats, paths: Floats) -> Lingering:
    """`paths` says where those that will last much longer still are."""
    decay = _sum(shares + log(space.dying))
    leaving = _sum(np.maximum(shares, paths) + log(space.escaping))
    edge = math.exp(min(0, leaving - decay)) if leaving > -math.inf else 0.0
    return Lingering(np.exp(shares), math.exp(decay), edge)
