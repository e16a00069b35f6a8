"""Whether replicates end at other attractors than the equations, found by running the equations on."""

from typing import NamedTuple

import numpy as np

from abm.inner.basics import Flags, Floats, Integers
from analysis.comparison.gap import Measured
from analysis.comparison.patterns import keeps_no_clock
from analysis.comparison.summary import Losses
from analysis.equations.solution import course
from analysis.wording import listing, percent

_MOST_STARTS = 6  # to find the fates
_BORDER_EFFORT = 6  # times as many, to find the borders between them
_HORIZON = 2  # times the length of the run
_ALIKE = 0.1  # of the typical density
# Besides the numbers of the attractors, of which 0 is the equations' own.
_DEPLETED, _UNSETTLED = -1, -2
_FAR = 1e3  # typical densities
_TRACE = 1e-6  # of the typical density


class Split(NamedTuple):
    cause: str
    fatal: bool  # whether nothing lives at the other attractors


def split(found: Measured) -> Split | None:
    """The cause with its evidence, or None if other attractors do not account for the gap."""
    late = slice(3 * len(found.equations) // 4, None)
    if not keeps_no_clock(found) or not found.detected[late].any():
        return None
    survey = _Survey(found)
    members = survey.members()
    if members is None:
        return None
    differences = ((found.summary.sample - found.equations) / found.scale)[:, found.apart]
    whole = differences.mean(axis=0)
    parts = differences @ whole / (whole @ whole * len(members))
    elsewhere, depleted = parts[members > 0].sum(), parts[members == _DEPLETED].sum()
    # Losses may share the gap with the attractors, so that neither makes half of it alone.
    if elsewhere <= 1 / 2 and (elsewhere <= 1 / 4 or elsewhere + depleted <= 1 / 2):
        return None
    fates, scale = survey.attractors, survey.scale
    index = int((np.ptp(fates, axis=0).max(axis=0) / scale).argmax())
    shares = [float(np.mean(members == number)) for number in range(len(fates))]
    places = [_place(fate[:, index], scale[index]) for fate in fates]
    ends = [f"{p} for about {percent(s)}" for p, s in zip(places, shares, strict=True) if s]
    what = "split between attractors" if len(ends) > 1 else "cross to another attractor"
    cause = (
        f"replicates {what}: run on from the replicates' final states, the equations take "
        f"{found.runs.populations[index]} to {listing(ends)}, while from the start they take "
        f"it to {places[0]}"
    )
    if share := float(np.mean(members == _DEPLETED)):
        cause += f". About {percent(share)} end elsewhere only because a population is missing"
        if elsewhere <= 1 / 2:
            cause += (
                f". Those make {percent(depleted)} of the gap, and those at other "
                f"attractors {percent(elsewhere)}"
            )
    model = found.runs.model
    living = [not model.population(name).pool for name in model.populations]
    return Split(cause, all((fate[1] < _TRACE * scale)[living].all() for fate in fates[1:]))


class _Survey:
    """Runs the equations on from a few replicates, which stand for those that end near them."""

    def __init__(self, found: Measured) -> None:
        self._found, self._own = found, found.equations[-1]
        self._finals = found.summary.sample[:, -1]
        self.scale = np.maximum(found.scale, self._finals.mean(axis=0))
        self.attractors = [_fate(found, self._own)]
        self._losses = Losses(found.runs.model)
        self._lost = self._losses(self._finals)

    def members(self) -> Integers | None:
        """Each replicate's fate, or None if they do not settle to separate ones."""
        most = max(2, min(_MOST_STARTS, 30 // len(self._own)))  # large models are slow to solve
        # The equations' own end is the first state whose fate is known.
        distances = [self._distances(self._own, self._losses(self._own[None])[0])]
        fates = [0]
        while True:
            members, nearest = (
                np.take(fates, np.argmin(distances, axis=0)),
                np.min(distances, axis=0),
            )
            rival = np.where(np.c_[fates] != members, distances, np.inf).min(axis=0)
            doubt = nearest / (rival + 1e-300)
            exploring = len(fates) <= most and nearest.max() >= _ALIKE
            refining = len(self.attractors) > 1 and len(fates) <= _BORDER_EFFORT * most
            if not exploring and not (refining and doubt.max() > 1 / 3):
                return np.where(nearest < _FAR, members, _UNSETTLED)
            chosen = int((nearest if exploring else doubt).argmax())
            fates.append(self._classify(chosen))
            distances.append(self._distances(self._finals[chosen], self._lost[chosen]))
            if exploring and fates.count(_UNSETTLED) == 2:
                return None

    def _distances(self, state: Floats, lost: Flags) -> Floats:
        """However near, a state that has lost a population cannot stand for one that has not."""
        unlike = (self._lost != lost).any(axis=1)
        apart = np.linalg.norm((self._finals - state) / self.scale, axis=1)
        return np.asarray(apart + _FAR * unlike)

    def _classify(self, replicate: int) -> int:
        state = self._finals[replicate]
        fate = _fate(self._found, state)
        distances = [np.abs((fate - other) / self.scale).max() for other in self.attractors]
        if min(distances) < _ALIKE:
            return int(np.argmin(distances))

        def returns(push: Floats) -> bool:
            pushed = _fate(self._found, state + push)
            return bool(np.abs((pushed - fate) / self.scale).max() <= 0.01 * distances[0])

        # An attractor draws a state back after a push. A point on a neutral line does not.
        push, lost = 0.05 * (self._own - state), self._lost[replicate]
        if lost.any() and self._can_invade(state, lost):
            return _DEPLETED
        if returns(push):
            self.attractors.append(fate)
            return len(self.attractors) - 1
        return _DEPLETED if lost.any() and returns(push * ~lost) else _UNSETTLED

    def _can_invade(self, state: Floats, lost: Flags) -> bool:
        """Whether a trace of the lost populations would take off. A push may hold too few of them."""
        path = _onwards(self._found, state + _TRACE * self.scale * lost)
        return bool((path > _ALIKE * self.scale)[:, lost].any())


def _onwards(found: Measured, state: Floats) -> Floats:
    model = found.runs.model
    times = np.linspace(0, _HORIZON * found.runs.times[-1], 2001)
    return course(model, state, np.unique(times.round()) if model.discrete else times)


def _fate(found: Measured, state: Floats) -> Floats:
    """The lowest and the highest densities that the equations keep to in the end, from `state`."""
    path = _onwards(found, state)
    end = path[2 * len(path) // 3 :]
    return np.array([end.min(axis=0), end.max(axis=0)])


def _place(extremes: Floats, scale: float) -> str:
    low, high = np.where(extremes < _TRACE * scale, 0, extremes)
    return f"{high:.3g}" if high - low < 0.02 * scale else f"swings from {low:.3g} to {high:.3g}"
