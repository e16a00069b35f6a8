"""Equilibria and cycles as curves to follow along a parameter.

A position is the logarithms of the present densities, then a cycle's log period, then the parameter's
place on its axis.
"""

import math
from dataclasses import dataclass

import numpy as np

from abm.inner.basics import Flags, Floats
from analysis.attractors import cycles, equilibria, roots
from analysis.attractors.continuation import LONGEST_STEP, SPAN, Step
from analysis.attractors.cycles import Cycle, orbit_of, with_orbit
from analysis.attractors.equilibria import Equilibrium
from analysis.attractors.solvers import Solvers

FIRST_SWING = 0.02
# Cycles move far in logarithms as their troughs deepen, so a step may cover this much more.
DEPTH = 2.0


@dataclass(frozen=True)
class Axis:
    """The parameter's range, from place 0 to `SPAN`. A wide positive range is taken in ratios."""

    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return 0 < 100 * self.low <= self.high

    def value(self, place: float) -> float:
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** (place / SPAN))
        return float(self.low + (self.high - self.low) * place / SPAN)

    def place(self, value: float) -> float:
        if self.logarithmic:
            return SPAN * math.log(value / self.low) / math.log(self.high / self.low)
        return SPAN * (value - self.low) / (self.high - self.low)

    def unit(self, value: float) -> float:
        """How much the value changes in one place."""
        if self.logarithmic:
            return value * math.log(self.high / self.low) / SPAN
        return (self.high - self.low) / SPAN

    def scale(self, value: float) -> float:
        """What a difference between two values near this one is small or large beside."""
        return min(SPAN * self.unit(value), abs(value) + 1e-4 * SPAN * self.unit(value))

    def between(self, low: float, high: float) -> float:
        return self.value((self.place(low) + self.place(high)) / 2)


class Curve:
    tolerance: float
    turns_corners: bool

    def __init__(self, solvers: Solvers, present: Flags, axis: Axis) -> None:
        self.solvers, self.dynamics = solvers, solvers.dynamics
        self.present, self.axis = present, axis

    def values(self, position: Floats) -> Floats:
        return np.array([self.axis.value(position[-1])])

    def steepness(self, step: Step) -> float:
        """How much the parameter changes along the curve, beside its own size."""
        value = self.axis.value(step.position[-1])
        return abs(step.tangent[-1]) * self.axis.unit(value) / self.axis.scale(value)

    def resolution(self, step: Step) -> float:
        value = self.axis.value(step.position[-1])
        return 10 * self.tolerance * min(1, abs(value) / self.axis.unit(value) + 1e-5)

    def stands_still(self, steps: list[Step]) -> bool:
        """Whether the curve runs off while the parameter no longer changes."""
        latest = [self.steepness(step) for step in steps[-3:]]
        return len(steps) > 5 and latest[-1] < 1e-6 and latest[0] < 1e-3 and latest[1] < 1e-4


class EquilibriumCurve(Curve):
    tolerance = 1e-9
    turns_corners = True

    def position(self, found: Equilibrium, value: float) -> Floats:
        return np.r_[np.log(found.densities[self.present]), self.axis.place(value)]

    def point(self, position: Floats) -> Floats:
        point = np.r_[np.zeros(self.dynamics.size), self.values(position)]
        point[:-1][self.present] = np.exp(position[:-1])
        return point

    def equations(self, position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        point = self.point(position)
        [miss], [slopes] = roots.imbalance(self.dynamics, point[None])
        slopes[:, -1] *= self.axis.unit(point[-1])
        return miss, slopes[:, np.r_[self.present, True]]

    def examine(self, position: Floats, slopes: Floats) -> tuple[Equilibrium, int] | None:
        point = self.point(position)
        if not roots.is_closed(self.dynamics, point):
            return None
        values, signs = equilibria.growth_signs(self.dynamics, point)
        return equilibria.described(self.dynamics, point, values, signs), int((signs > 0).sum())

    def longest_step(self, last: Step) -> float:
        return LONGEST_STEP * (
            4 if self.steepness(last) < 1e-3 and abs(last.tangent[-1]) < 0.01 else 1
        )

    def ends(self, steps: list[Step]) -> bool:
        travelled = np.abs(steps[-1].position - steps[0].position).max()
        return self.stands_still(steps) or bool(travelled > 60)

    def bifurcation(
        self, steps: tuple[Step, Step, Step, Step], turned: bool
    ) -> tuple[str, str] | None:
        """`steps` are the two on either side of it: those taken, and between them two very close."""
        dynamics, near = self.dynamics, steps[1]
        rank = min(step.unstable for step in steps[1:3])
        critical = np.array([step.found.eigenvalues[rank] for step in steps])
        growths = np.abs(equilibria.growth(dynamics, critical))
        if growths[1:3].max() > 0.05 * max(growths[[0, 3]].max(), 1e-3 * abs(critical[1])):
            return "unclassified", "stability changes abruptly, at a bend or jump in the rates"
        # Where a Hopf point falls on a fold, the pair turns ever more slowly.
        slowing = turned and abs(critical[1]) < 0.05 * np.abs(critical[[0, 3]]).max()
        if abs(critical[1].imag) > 1e3 * growths[1] and not slowing:
            within = equilibria.eigenvalues(dynamics, self.point(near.position), self.present)
            if not np.isclose(within, critical[1], rtol=2e-3, atol=0).any():
                return None  # absent stages could only cycle through negative densities
            turn = abs(np.angle(critical[1])) if dynamics.discrete else abs(critical[1].imag)
            return "hopf", f"period {2 * np.pi / turn:.4g}"
        if dynamics.discrete and critical[1].real < 0:
            return "flip", "an alternation of period 2 begins"
        absent = np.flatnonzero(~self.present)
        values, vectors = np.linalg.eig(
            dynamics.jacobian(self.point(near.position))[np.ix_(absent, absent)]
        )
        crossing = np.abs(values) <= 2 * growths[1:3].max()
        invaders = absent[(np.abs(vectors[:, crossing]) > 1e-9).any(axis=1)]
        mix = vectors[:, crossing].real
        if crossing.sum() == 1 and mix.min() < -1e-6 and mix.max() > 1e-6:
            return None  # the branch that crosses here has a negative density
        if len(invaders):
            return (
                "transcritical",
                f"threshold for {', '.join(dynamics.names[i] for i in invaders)}",
            )
        if turned:
            return "fold", "two equilibria meet and vanish"
        return "transcritical", "another branch crosses this one"


class CycleCurve(Curve):
    tolerance = 1e-6
    turns_corners = False

    def position(self, logs: Floats, period: float, value: float) -> Floats:
        return np.r_[logs / DEPTH, np.log(period), self.axis.place(value)]

    def equations(self, position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
        miss, slopes = cycles.closing(*self._orbit(position), anchor[:-2] * DEPTH)
        return miss, slopes * self._scales(position)

    def examine(self, position: Floats, slopes: Floats) -> tuple[Cycle, int] | None:
        slopes = slopes / self._scales(position)
        cycle = cycles.describe(*self._orbit(position), slopes)
        size = len(position) - 2
        # Near a saddle, the timing is so sensitive that it drowns the multipliers' digits.
        error = 1e-9 * np.abs(slopes[:size, :size]).max()
        sizes = np.abs(cycle.multipliers)
        if not np.isfinite(orbit_of(cycle)).all() or (
            error > 0.01 and (np.abs(sizes - 1) < 10 * error).any()
        ):
            return None
        # Where the period grows fast, a step can land on a shorter cycle that is run twice.
        if cycles.laps(cycle) > 1:
            return None
        if self.solvers.at_a_brim(
            orbit_of(cycle).min(axis=0), orbit_of(cycle), self.values(position)
        ):
            return None
        return with_orbit(cycle, orbit_of(cycle)[::16]), int(np.count_nonzero(sizes > 1))

    def longest_step(self, last: Step) -> float:
        return min(LONGEST_STEP, max(cycles.unlikeness(last.found), FIRST_SWING) / (2 * DEPTH))

    def shrunk(self, steps: list[Step]) -> bool:
        """Whether it has closed on an equilibrium, or on the cycle that it is the double of."""
        if len(steps) < 2:
            return False
        before, last = (cycles.unlikeness(step.found) for step in steps[-2:])
        return last < min(before, 3 * FIRST_SWING)

    def ends(self, steps: list[Step]) -> bool:
        lingers = steps[-1].found.period > 10 * min(step.found.period for step in steps)
        looping = lingers and self.steepness(steps[-1]) < 5e-4
        return looping or self.shrunk(steps) or self.stands_still(steps)

    def bifurcation(self, steps: tuple[Step, Step, Step, Step], turned: bool) -> tuple[str, str]:
        rank = min(step.unstable for step in steps[1:3])
        critical = np.array([step.found.multipliers[rank] for step in steps[1:3]])
        detail = f"a cycle of period {steps[1].found.period:.4g}"
        if np.abs(np.abs(critical) - 1).max() > 0.1:
            return "unclassified", f"{detail} changes its stability abruptly"
        if abs(critical[0].imag) > 1e-3:
            return "torus", detail
        if critical[0].real < 0:
            return "flip", f"{detail} doubles"
        return "fold-of-cycles" if turned else "transcritical", detail

    def doubling(self, step: Step) -> tuple[Floats, Floats]:
        """At a flip: the same orbit run twice, and the direction in which its laps come apart."""
        size = len(step.position) - 2
        slopes = self.equations(step.position, step.position)[1] / self._scales(step.position)
        multipliers, vectors = np.linalg.eig(cycles.return_map(slopes, size)[0])
        apart = np.r_[vectors[:, np.abs(multipliers + 1).argmin()].real, 0, 0]
        return step.position + np.r_[np.zeros(size), np.log(2), 0], apart / np.linalg.norm(apart)

    def _orbit(self, position: Floats) -> tuple[cycles.Orbits, Floats, float, Floats]:
        orbits = self.solvers.orbits(self.present)
        return orbits, position[:-2] * DEPTH, float(np.exp(position[-2])), self.values(position)

    def _scales(self, position: Floats) -> Floats:
        unit = self.axis.unit(self.axis.value(position[-1]))
        return np.r_[np.full(len(position) - 2, DEPTH), 1.0, unit]
