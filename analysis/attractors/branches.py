"""Branches of equilibria and of cycles along one parameter, and the bifurcations on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from abm import progress
from abm.arrays import Flags, Floats
from analysis.attractors import continuation, cycles, equilibria
from analysis.attractors.continuation import SPAN, Step
from analysis.attractors.cycles import Cycle
from analysis.attractors.equilibria import Equilibrium
from analysis.attractors.search import Search

SEARCHED_AT = (0.47, 0.011, 0.989, 0.23, 0.77, 0.09, 0.61)  # uneven, to miss round thresholds
_FIRST_SWING = 0.02


@dataclass(frozen=True)
class Bifurcation:
    """A parameter value at which something changes kind.

    `kind` is "hopf", "transcritical", "fold", "fold-of-cycles", "flip" or "torus". `state` is the
    equilibrium there, or a cycle's highest densities.
    """

    kind: str
    value: float
    state: Mapping[str, float]
    detail: str


@dataclass(frozen=True)
class Branch:
    """Equilibria or cycles, in order along a curve. The parameter may turn back."""

    values: Floats
    found: tuple[Equilibrium, ...] | tuple[Cycle, ...]
    present: tuple[str, ...]

    @property
    def of_cycles(self) -> bool:
        return isinstance(self.found[0], Cycle)

    def crossings(self, value: float) -> Iterator[tuple[int, float]]:
        """Each segment that spans `value`, and how far along it that is."""
        for index, (a, b) in enumerate(pairwise(self.values.tolist())):
            if min(a, b) <= value < max(a, b):
                yield index, (value - a) / (b - a)

    def holds(self, value: float, signature: Floats) -> bool:
        for index, share in self.crossings(value):
            ends = [_signature(found) for found in self.found[index : index + 2]]
            slack = 0.3 * np.abs(ends[1] - ends[0]) + 0.01 * signature
            if (np.abs(ends[0] + share * (ends[1] - ends[0]) - signature) <= slack).all():
                return True
        return False


def _signature(found: Equilibrium | Cycle) -> Floats:
    if isinstance(found, Cycle):
        return np.array([*found.highest.values(), found.period])
    return np.r_[found.densities, 0.0]


class _Curve:
    """A position is the logarithms of the present densities, more for cycles, then the parameter."""

    tolerance: float

    def __init__(self, search: Search, present: Flags, low: float, high: float) -> None:
        self.search, self.dynamics, self.present = search, search.dynamics, present
        self.low, self.unit = low, (high - low) / SPAN

    def values(self, position: Floats) -> Floats:
        return self.low + self.unit * position[-1:]


class _Equilibria(_Curve):
    tolerance = 1e-10

    def equations(self, position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        miss, slopes = equilibria.logarithmic(
            self.dynamics, self.present, position[:-1], self.values(position)
        )
        slopes[:, -1] *= self.unit
        return miss, slopes

    def examine(self, position: Floats, slopes: Floats) -> tuple[Equilibrium, int]:
        point = np.r_[np.zeros(self.dynamics.size), self.values(position)]
        point[:-1][self.present] = np.exp(position[:-1])
        found = equilibria.classify(self.dynamics, point)
        return found, int(
            np.count_nonzero(self.dynamics.growth(np.array(found.eigenvalues)) > 1e-13)
        )

    def ends(self, steps: list[Step]) -> bool:
        """Once a density has all but vanished, or run away."""
        logs = np.array([step.position[:-1] for step in steps])
        return bool((logs[-1] < logs.max(axis=0) - 11).any() or (logs[-1] > logs[0] + 25).any())

    def bifurcation(self, step: Step, turned: bool) -> tuple[str, str]:
        eigenvalues = np.array(step.found.eigenvalues)
        critical = eigenvalues[np.abs(self.dynamics.growth(eigenvalues)).argmin()]
        if abs(critical.imag) > 1e-6:
            turn = abs(np.angle(critical)) if self.dynamics.discrete else abs(critical.imag)
            return "hopf", f"period {2 * np.pi / turn:.4g}"
        if self.dynamics.discrete and critical.real < 0:
            return "flip", "an alternation of period 2 begins"
        if turned:
            return "fold", "two equilibria meet and vanish"
        point = np.r_[step.found.densities, self.values(step.position)]
        nearest = np.abs(self.dynamics.jacobian(point).diagonal())
        names = np.array(self.dynamics.model.populations, dtype=object)
        alone = names[~self.present & (nearest < 1e-6)]
        return (
            "transcritical",
            f"threshold for {', '.join(alone if len(alone) else names[~self.present]) or 'a branch'}",
        )


class _Cycles(_Curve):
    tolerance = 1e-6

    def equations(self, position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        orbits, period = self.search.orbits(self.present), float(np.exp(position[-2]))
        miss, slopes = cycles.closing(
            orbits, position[:-2] * _DEPTH, period, self.values(position), anchor[:-2] * _DEPTH
        )
        return miss, slopes * self._scales(position)

    def examine(self, position: Floats, slopes: Floats) -> tuple[Cycle, int]:
        orbits, period = self.search.orbits(self.present), float(np.exp(position[-2]))
        cycle = cycles.describe(
            orbits,
            position[:-2] * _DEPTH,
            period,
            self.values(position),
            slopes / self._scales(position),
        )
        return replace(cycle, _orbit=cycle._orbit[::32]), int(
            np.count_nonzero(np.abs(cycle.multipliers) > 1)
        )

    def _scales(self, position: Floats) -> Floats:
        return np.r_[np.full(len(position) - 2, _DEPTH), 1.0, self.unit]

    def ends(self, steps: list[Step]) -> bool:
        """Once it has shrunk to a Hopf point, or its period or its troughs run away."""
        first, before, last = (steps[index].found for index in (0, -2, -1))
        stride = _DEPTH * float(np.linalg.norm(steps[-1].position - steps[-2].position))
        shrinking = cycles.swing(last) < min(cycles.swing(before), 3 * stride)
        vanishing = any(0 < last.highest[n] < 1e-5 * first.highest[n] for n in last.highest)
        return (shrinking and cycles.swing(last) < 0.15) or vanishing

    def bifurcation(self, step: Step, turned: bool) -> tuple[str, str]:
        multipliers = np.array(step.found.multipliers)
        critical = multipliers[np.abs(np.abs(multipliers) - 1).argmin()]
        detail = f"a cycle of period {step.found.period:.4g}"
        if abs(critical.imag) > 1e-3:
            return "torus", detail
        return (
            "flip" if critical.real < 0 else "fold-of-cycles" if turned else "transcritical",
            detail,
        )


# Cycles move far in logarithms as their troughs deepen, so a step may cover this much more.
_DEPTH = 2.0


class Tracer:
    """Follows every branch through whatever the search finds at a few values of the parameter."""

    def __init__(self, search: Search, low: float, high: float) -> None:
        self.search, self.low, self.high = search, low, high
        self.branches: list[Branch] = []
        self.bifurcations: list[Bifurcation] = []
        values = [low + share * (high - low) for share in SEARCHED_AT]
        with progress.task("following branches", 2 * len(values)) as report:
            points = [search.points(np.array([value])) for value in values]
            for done, (value, found) in enumerate(zip(values, points, strict=True)):
                for point in found:
                    self._through(value, equilibria.classify(search.dynamics, point))
                report(done)
            for index, bifurcation in enumerate(self.bifurcations.copy()):
                if bifurcation.kind == "hopf" and search.follows_cycles:
                    self.bifurcations[index] = self._from_hopf(bifurcation)
            for done, (value, found) in enumerate(zip(values, points, strict=True)):
                for cycle in search.cycles(np.array([value]), found):
                    if cycle.kind == "neutral cycle":
                        search.note(
                            "The equations have families of neutral cycles, which are not drawn."
                        )
                    else:
                        self._through(value, cycle)
                report(len(values) + done)
        self.bifurcations.sort(key=lambda bifurcation: bifurcation.value)

    def _through(self, value: float, found: Equilibrium | Cycle) -> None:
        if any(branch.holds(value, _signature(found)) for branch in self.branches):
            return
        curve: _Equilibria | _Cycles
        if isinstance(found, Cycle):
            state = found._orbit[np.log(found._orbit + 1e-300).sum(axis=1).argmax()]
            curve = _Cycles(self.search, state > 0, self.low, self.high)
            position = np.r_[np.log(state[state > 0]) / _DEPTH, np.log(found.period)]
        else:
            curve = _Equilibria(self.search, found.densities > 0, self.low, self.high)
            position = np.log(found.densities[curve.present])
        position = np.r_[position, (value - self.low) / curve.unit]
        along = np.eye(len(position))[-1]
        first = continuation.correct(curve, position, along, along)
        if first is None:
            self.search.note("Some solutions are not isolated, so they could not be followed.")
            return
        back = self._follow(curve, first._replace(tangent=-first.tangent))
        turned = [step._replace(tangent=-step.tangent) for step in back[:0:-1]]
        self._add(curve, turned + self._follow(curve, first))

    def _from_hopf(self, hopf: Bifurcation) -> Bifurcation:
        state, dynamics = np.array(list(hopf.state.values())), self.search.dynamics
        curve = _Cycles(self.search, state > 0, self.low, self.high)
        jacobian = dynamics.jacobian(np.r_[state, hopf.value])[np.ix_(curve.present, curve.present)]
        eigenvalues, vectors = np.linalg.eig(jacobian)
        index = np.where(eigenvalues.imag > 0, np.abs(eigenvalues.real), np.inf).argmin()
        if eigenvalues[index].imag <= 0:
            return hopf
        outward = (vectors[:, index] / state[curve.present]).real
        outward = np.r_[outward / np.linalg.norm(outward), 0, 0]
        period = 2 * np.pi / eigenvalues[index].imag
        centre = np.r_[
            np.log(state[curve.present]) / _DEPTH,
            np.log(period),
            (hopf.value - self.low) / curve.unit,
        ]
        first = continuation.correct(
            curve, centre + _FIRST_SWING / _DEPTH * outward, outward, outward
        )
        if first is None:
            self.search.note(f"The cycles born at {hopf.value:.6g} could not be followed.")
            return hopf
        # Of the small cycle's multipliers, the one near 1 says which way its size runs.
        multipliers = np.array(first.found.multipliers)
        radial = multipliers[np.abs(multipliers - 1).argmin()].real
        ends = (found for b in self.branches if b.of_cycles for found in (b.found[0], b.found[-1]))
        if not any(
            cycles.same(first.found, found, tolerance=0.15)
            for found in ends
            if isinstance(found, Cycle)
        ):
            self._add(curve, self._follow(curve, first), origin=hopf.value)
        return replace(
            hopf, detail=f"{'subcritical' if radial > 1 else 'supercritical'}, {hopf.detail}"
        )

    def _follow(self, curve: _Equilibria | _Cycles, first: Step) -> list[Step]:
        steps, ended = continuation.follow(curve, first)
        if not ended:
            kind = "cycles" if isinstance(curve, _Cycles) else "equilibria"
            value = curve.values(steps[-1].position)[0]
            self.search.note(f"A branch of {kind} could not be followed past {value:.5g}.")
        return steps

    def _add(
        self, curve: _Equilibria | _Cycles, steps: list[Step], origin: float | None = None
    ) -> None:
        refined = steps[:1]
        for before, after in pairwise(steps):
            turned = before.tangent[-1] * after.tangent[-1] < 0
            for near, far in continuation.changes(curve, before, after):
                refined += [near, far]
                kind, detail = curve.bifurcation(near, turned)
                value = float(curve.values((near.position + far.position) / 2)[0])
                state = near.found.highest if isinstance(near.found, Cycle) else near.found.state
                self._keep(Bifurcation(kind, value, state, detail))
            refined.append(after)
        values = np.array([curve.values(step.position)[0] for step in refined])
        if origin is not None:
            values[0] = origin
        names = np.array(self.search.dynamics.model.populations, dtype=object)
        self.branches.append(
            Branch(values, tuple(step.found for step in refined), tuple(names[curve.present]))
        )

    def _keep(self, new: Bifurcation) -> None:
        margin = 1e-7 * (self.high - self.low)
        for old in self.bifurcations:
            states = [list(bifurcation.state.values()) for bifurcation in (old, new)]
            if (
                old.kind == new.kind
                and abs(old.value - new.value) < 100 * margin
                and np.allclose(states[0], states[1], rtol=1e-2, atol=1e-6)
            ):
                return
        if self.low + margin < new.value < self.high - margin:
            self.bifurcations.append(new)
