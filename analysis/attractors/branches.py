"""Branches of equilibria and of cycles along one parameter, and the bifurcations on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abm.inner.basics import Floats
from analysis.attractors import continuation, cycles
from analysis.attractors.continuation import Step
from analysis.attractors.curves import DEPTH, FIRST_SWING, Axis, CycleCurve, EquilibriumCurve
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.equilibria import Equilibrium, is_singular
from analysis.attractors.search import Search

_MOST_DOUBLINGS = 2
MOST_EVALUATIONS = 20_000_000  # of a compiled flow, for the whole diagram


@dataclass(frozen=True)
class Bifurcation:
    """A parameter value at which something changes kind.

    `kind` is "hopf", "transcritical", "fold", "fold-of-cycles", "flip", "torus", "homoclinic",
    "heteroclinic", "chaos" or "unclassified". `state` is the equilibrium there, or a cycle's highest
    densities.
    """

    kind: str
    value: float
    state: Mapping[str, float]
    detail: str


@dataclass(frozen=True)
class Branch:
    """Equilibria or cycles, in order along a curve. The parameter may turn back.

    `values` are those at which they were `computed`, except that the ends reach their bifurcations.
    """

    values: Floats
    computed: Floats
    found: tuple[Equilibrium, ...] | tuple[Cycle, ...]
    present: tuple[str, ...]
    doubled: bool = False

    @property
    def of_cycles(self) -> bool:
        return isinstance(self.found[0], Cycle)

    def crossings(self, value: float) -> Iterator[tuple[int, float]]:
        """Each segment that spans `value`, and how far along it that is."""
        for index, (a, b) in enumerate(pairwise(self.values.tolist())):
            if min(a, b) <= value < max(a, b):
                yield index, (value - a) / (b - a)

    def stable_in(self, segment: int) -> bool:
        return self.found[segment].stable or self.found[segment + 1].stable

    def segment_holding(self, value: float, found: Equilibrium | Cycle) -> int | None:
        own, matches = signature(found), []
        for index, share in self.crossings(value):
            first, second = (signature(end) for end in self.found[index : index + 2])
            slack = 0.3 * np.abs(second - first) + (0.02 if self.of_cycles else 0.002) * own
            misses = np.abs(first + share * (second - first) - own)
            if (misses <= slack).all() and ((own > 0) == (first > 0)).all():
                matches.append((misses.sum(), index))
        return min(matches)[1] if matches else None


def signature(found: Equilibrium | Cycle) -> Floats:
    if isinstance(found, Cycle):
        return np.array([*found.highest.values(), found.period])
    return np.r_[found.densities, 0.0]


def state_of(found: Equilibrium | Cycle) -> Mapping[str, float]:
    return found.highest if isinstance(found, Cycle) else found.state


class LooseEnd(NamedTuple):
    """Where a branch stops within the range. `steps` lead there; `side` is 0 or -1 of its values."""

    branch: Branch
    side: int
    curve: EquilibriumCurve | CycleCurve
    steps: list[Step]


class Tracer:
    """Follows the branch through whatever it is given, and the cycles that are born on it."""

    def __init__(self, search: Search, axis: Axis) -> None:
        self.search, self.axis = search, axis
        self.branches: list[Branch] = []
        self.bifurcations: list[Bifurcation] = []
        self.loose_ends: list[LooseEnd] = []

    @property
    def spent(self) -> bool:
        return self.search.solvers.evaluations > MOST_EVALUATIONS

    def holder(self, value: float, found: Equilibrium | Cycle) -> tuple[Branch, int] | None:
        """The branch, and its segment, on which something lies; a stable one if there is a choice."""
        segments = ((branch, branch.segment_holding(value, found)) for branch in self.branches)
        held = [(branch, index) for branch, index in segments if index is not None]
        return max(held, key=lambda pair: pair[0].stable_in(pair[1]), default=None)

    def trace(self, value: float, found: Equilibrium | Cycle) -> None:
        """Add the branch through something, unless it is known or cannot be followed."""
        solvers, holder = self.search.solvers, self.holder(value, found)
        if holder is not None and (holder[0].stable_in(holder[1]) or not found.stable):
            return
        curve: EquilibriumCurve | CycleCurve
        if isinstance(found, Equilibrium):
            if found.on_threshold or is_singular(found):
                return
            curve = EquilibriumCurve(solvers, found.densities > 0, self.axis)
            position = curve.position(found, value)
        elif solvers.compiles and found.kind != "neutral cycle" and not self.spent:
            present = orbit_of(found).max(axis=0) > 0
            logs = np.log(orbit_of(found)[:, present] + 1e-300)
            curve = CycleCurve(solvers, present, self.axis)
            position = curve.position(logs[logs.sum(axis=1).argmax()], found.period, value)
        else:
            return
        along = np.eye(len(position))[-1]
        if (first := continuation.correct(curve, position, along, along)) is not None:
            back = continuation.follow(curve, first._replace(tangent=-first.tangent))[0]
            circle = len(back) > 20 and np.linalg.norm(back[-1].position - position) < 0.2
            onwards = [first] if circle else continuation.follow(curve, first)[0]
            self._add(curve, back, onwards, circle=bool(circle))

    def keep(self, new: Bifurcation) -> bool:
        """Add a bifurcation, unless it is known or at the range's edge."""
        margin = 1e-6 * self.axis.scale(new.value) + 3e-8 * self.axis.unit(new.value)
        for old in self.bifurcations:
            states = [list(bifurcation.state.values()) for bifurcation in (old, new)]
            alike = np.allclose(states[0], states[1], rtol=2e-2, atol=1e-6 * max(states[0]))
            # Beside its Hopf point, a cycle's multiplier is 1 to within rounding.
            if (old.kind, new.kind) == ("hopf", "fold-of-cycles") and abs(
                old.value - new.value
            ) < 3 * margin:
                return False
            if old.kind == new.kind and abs(old.value - new.value) < 30 * margin and alike:
                return False
        if inside := self.axis.low + margin < new.value < self.axis.high - margin:
            self.bifurcations.append(new)
        return inside

    def _add(
        self,
        curve: EquilibriumCurve | CycleCurve,
        back: list[Step],
        onwards: list[Step],
        *,
        circle: bool = False,
        origin: float | None = None,
        doublings: int = 0,
    ) -> None:
        """Both lists of steps begin at the same one. A branch born at an `origin` has no way back."""
        steps = [step._replace(tangent=-step.tangent) for step in back[:0:-1]] + onwards
        steps += steps[:1] * circle
        refined, births = steps[:1], []
        for before, after in pairwise(steps):
            turned = before.tangent[-1] * after.tangent[-1] < 0
            for near, far in continuation.changes(curve, before, after):
                refined += [near, far]
                if (change := curve.bifurcation((before, near, far, after), turned)) is None:
                    continue
                kind, detail = change
                value = float(curve.values((near.position + far.position) / 2)[0])
                if self.keep(Bifurcation(kind, value, state_of(near.found), detail)):
                    births.append(
                        (len(self.bifurcations) - 1, near, near.found.stable or far.found.stable)
                    )
            refined.append(after)
        computed = np.array([curve.values(step.position)[0] for step in refined])
        values = computed.copy()
        values[0] = values[0] if origin is None else origin
        names = np.array(self.search.dynamics.names, dtype=object)
        # In a plane, a path cannot cross itself to go round twice.
        roomy = isinstance(curve, CycleCurve) and curve.present.sum() > 2
        halves = [steps[0].found, steps[-1].found] if roomy else []
        doubled = bool(doublings) or any(_is_doubled(cycle) for cycle in halves)
        found = tuple(step.found for step in refined)
        branch = Branch(values, computed, found, tuple(names[curve.present]), doubled)
        self.branches.append(branch)
        for side, way in ((0, back), (-1, onwards)):
            if way and continuation.at_an_edge(way[-1]):
                values[side] = self.axis.low if way[-1].position[-1] < 1 else self.axis.high
            elif way and not circle:
                self.loose_ends.append(LooseEnd(branch, side, curve, way))
        for index, step, attracts in births:
            kind = self.bifurcations[index].kind
            if kind == "hopf" and self.search.solvers.compiles and not self.spent:
                self._from_hopf(index)
            elif kind == "flip" and isinstance(curve, CycleCurve) and attracts:
                self._from_flip(index, curve, step, doublings + 1)

    def _from_hopf(self, index: int) -> None:
        hopf = self.bifurcations[index]
        state, dynamics = np.array(list(hopf.state.values())), self.search.dynamics
        curve = CycleCurve(self.search.solvers, state > 0, self.axis)
        jacobian = dynamics.jacobian(np.r_[state, hopf.value])[np.ix_(curve.present, curve.present)]
        eigenvalues, vectors = np.linalg.eig(jacobian)
        slant = np.abs(eigenvalues.real) / (np.abs(eigenvalues.imag) + 1e-300)
        pair = np.where(eigenvalues.imag > 0, slant, np.inf).argmin()
        if not slant[pair] < 1e-3:
            return
        outward = vectors[:, pair] / state[curve.present]
        outward = np.r_[(outward / outward[np.abs(outward).argmax()]).real, 0, 0]
        period = 2 * np.pi / eigenvalues[pair].imag
        centre = curve.position(np.log(state[curve.present]), period, hopf.value)
        first = self._born(curve, centre, outward / np.linalg.norm(outward), hopf.value, 0)
        if first is not None:
            self.bifurcations[index] = replace(hopf, detail=f"{_way(curve, first)}, {hopf.detail}")

    def _from_flip(self, index: int, curve: CycleCurve, step: Step, doublings: int) -> None:
        value = self.bifurcations[index].value
        if doublings > _MOST_DOUBLINGS or self.spent:
            self.search.note(f"The doubled cycles born at {value:.6g} were not followed.")
        else:
            self._born(curve, *curve.doubling(step), value, doublings)

    def _born(
        self, curve: CycleCurve, centre: Floats, outward: Floats, value: float, doublings: int
    ) -> Step | None:
        """Follow the cycles that grow out of `centre`, and return the first of them."""
        for swing in FIRST_SWING / (1 + doublings) * np.array([1, 0.2, 0.02]):
            first = continuation.correct(curve, centre + swing / DEPTH * outward, outward, outward)
            if first is not None:
                break
        if first is None:
            self.search.note(f"The cycles born at {value:.6g} could not be followed.")
            return None
        known = any(
            isinstance(end.curve, CycleCurve)
            and end.curve.shrunk(end.steps)
            and abs(end.steps[-1].position[-1] - centre[-1]) < 0.2
            and cycles.same(first.found, end.steps[-1].found, tolerance=0.1)
            for end in self.loose_ends
        )
        if not known and (doublings or not _all_neutral(curve, first)):
            steps = continuation.follow(curve, first)[0]
            self._add(curve, [], steps, origin=value, doublings=doublings)
        return first


def _excess(step: Step) -> float:
    """Of a small cycle's multipliers, the one near 1 says which way its size runs."""
    multipliers = np.array(step.found.multipliers)
    return float(multipliers[np.abs(multipliers - 1).argmin()].real - 1)


def _all_neutral(curve: CycleCurve, first: Step) -> bool:
    """Whether cycles far larger than the first are still neutral, as round a centre."""
    step, length = first, FIRST_SWING / DEPTH
    for _ in range(30):
        if abs(_excess(step)) > cycles.NEUTRAL or cycles.swing(step.found) > 15 * FIRST_SWING:
            break
        ahead = step.position + length * step.tangent
        following = continuation.correct(curve, ahead, step.tangent, step.tangent)
        step, length = (step, length / 2) if following is None else (following, length * 1.5)
    return abs(_excess(step)) < cycles.NEUTRAL and step is not first


def _way(curve: CycleCurve, first: Step) -> str:
    if _all_neutral(curve, first):
        return "degenerate (neutral cycles at this value alone)"
    return "subcritical" if _excess(first) > 0 else "supercritical"


def _is_doubled(cycle: Equilibrium | Cycle) -> bool:
    """Whether a cycle goes round almost the same loop twice."""
    if not isinstance(cycle, Cycle):
        return False
    return bool(
        cycles.unlikeness(cycle) < 0.1 * np.ptp(np.log(orbit_of(cycle) + 1e-300), axis=0).max()
    )
