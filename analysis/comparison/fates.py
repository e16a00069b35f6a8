"""Whether replicates end at other attractors than the equations, found by running the equations on."""

import numpy as np

from abm.arrays import Floats, Integers
from analysis.comparison.gap import Measured
from analysis.comparison.patterns import keeps_no_clock
from analysis.equations.solution import course
from analysis.wording import listing, percent

_MOST_STARTS = 6
_HORIZON = 2  # times the length of the run
_ALIKE = 0.1  # of the typical density


def split(found: Measured) -> str | None:
    """The cause with its evidence, or None if other attractors do not account for the gap."""
    late = slice(3 * len(found.equations) // 4, None)
    if not keeps_no_clock(found.runs.model) or not found.apart[late].any():
        return None
    finals, own = found.summary.sample[:, -1], found.equations[-1]
    scale = np.maximum(found.scale, finals.mean(axis=0))
    starts, nearest = _representatives(finals / scale)
    fates, fate_of, unsettled = [_fate(found, own)], [], 0
    for state in finals[starts]:
        fate = _fate(found, state)
        distances = [np.abs((fate - other) / scale).max() for other in fates]
        if min(distances) < _ALIKE:
            fate_of.append(int(np.argmin(distances)))
            continue
        # An attractor draws a state back after a push. A point on a neutral line does not.
        pushed = _fate(found, state + 0.05 * (own - state))
        if np.abs((pushed - fate) / scale).max() > 0.01 * distances[0]:
            unsettled += 1
            if unsettled == 2:
                return None
            fate_of.append(0)
            continue
        fate_of.append(len(fates))
        fates.append(fate)
    members = np.array(fate_of)[nearest]
    differences = (found.summary.sample[:, late] - found.equations[late]) / found.scale
    whole = differences.mean(axis=0)[found.apart[late]]
    elsewhere = (differences * (members > 0)[:, None, None]).mean(axis=0)[found.apart[late]]
    if elsewhere @ whole <= whole @ whole / 2:
        return None
    index = int((np.ptp(fates, axis=0).max(axis=0) / scale).argmax())
    shares = np.bincount(members, minlength=len(fates)) / len(members)
    places = [_place(fate[:, index], scale[index]) for fate in fates]
    ends = [f"{p} for about {percent(s)}" for p, s in zip(places, shares, strict=True) if s]
    what = "split between attractors" if len(ends) > 1 else "cross to another attractor"
    return (
        f"replicates {what}: run on from the replicates' final states, the equations take "
        f"{found.runs.populations[index]} to {listing(ends)}, while from the start they take "
        f"it to {places[0]}"
    )


def _representatives(points: Floats) -> tuple[list[int], Integers]:
    """A few points that lie far apart, and which of them each point is nearest to."""
    most = max(2, min(_MOST_STARTS, 30 // points.shape[1]))  # large models are slow to solve
    chosen = [int(np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin())]
    while True:
        distances = np.linalg.norm(points[:, None] - points[chosen], axis=2)
        apart = distances.min(axis=1)
        if len(chosen) == most or apart.max() < _ALIKE:
            return chosen, distances.argmin(axis=1)
        chosen.append(int(apart.argmax()))


def _fate(found: Measured, state: Floats) -> Floats:
    """The lowest and the highest densities that the equations keep to in the end, from `state`."""
    model = found.runs.model
    times = np.linspace(0, _HORIZON * found.runs.times[-1], 2001)
    path = course(model, state, np.unique(times.round()) if model.discrete else times)
    end = path[2 * len(path) // 3 :]
    return np.array([end.min(axis=0), end.max(axis=0)])


def _place(extremes: Floats, scale: float) -> str:
    low, high = np.where(extremes < 1e-6 * scale, 0, extremes)
    return f"{high:.3g}" if high - low < 0.02 * scale else f"swings from {low:.3g} to {high:.3g}"
