"""Following the orbits of a yearly map along a parameter, and naming where they change."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from abm import Declaration, InputError
from abm.inner import members, of_processes
from abm.inner.basics import Floats
from analysis import wording
from analysis.attractors.branches import Bifurcation
from analysis.attractors.curves import Axis
from analysis.periodic.formulas import Formulas
from analysis.periodic.orbits import NEUTRAL, Orbit, converged, distance
from analysis.periodic.year_map import YearMap

MOST_BRANCHES = 60
_MOST_WORK = 6e8  # evaluations: about a minute
Point = tuple[float, Orbit]
Line = list[Point]  # in order of the parameter


class Follower:
    def __init__(self, model: Declaration, parameter: str, axis: Axis, grid: list[float]) -> None:
        self.axis, self.grid, self._model, self._parameter = axis, grid, model, parameter
        self._formulas = Formulas(of_processes(model), members(model, parameter))
        self.longest = 8 if self._formulas.flows else 16  # censuses in a cycle that is followed
        self.year_at = lru_cache(maxsize=2048)(self._year_at)
        # Totals that are conserved only at special values would break the branches there.
        self._conserves = True
        self._conserves = all(len(self.year_at(x).conserved) for x in grid[1 : -1 : len(grid) // 3])
        self.year_at.cache_clear()
        self.lines: list[Line] = []
        self.bifurcations: list[Bifurcation] = []
        self._ends: list[Bifurcation] = []

    def _year_at(self, value: float) -> YearMap:
        year = YearMap(self._model.with_parameters({self._parameter: value}), self._formulas)
        if not self._conserves:
            year.conserved = np.zeros((0, year.size))
        return year

    @property
    def spent(self) -> bool:
        return len(self.lines) >= MOST_BRANCHES or self._formulas.work > _MOST_WORK

    def check_effort(self) -> None:
        if self._formulas.work > 4 * _MOST_WORK:
            raise InputError(
                f"following {self._model.name} from census to census would take too long. Use a "
                f"narrower range of {self._parameter}, or `stability` at single values."
            )

    def on(self, line: Line, value: float) -> Orbit | None:
        """The line's orbit at this value, if it reaches there."""
        if not line[0][0] <= value <= line[-1][0]:
            return None
        nearest = min(line, key=lambda point: abs(point[0] - value))
        if nearest[0] == value:
            return nearest[1]
        steps = self._walk([nearest], value)
        return steps[-1][1] if steps and steps[-1][0] == value else None

    def follow(self, value: float, orbit: Orbit) -> None:
        """Add the branch through this orbit, unless it is known, and those that spring from it."""
        alike = (line for line in self.lines if len(line[0][1]) == len(orbit))
        if len(orbit) > self.longest or self.spent:
            return
        if any((own := self.on(line, value)) and own.is_same(orbit) for line in alike):
            return
        line = [(value, orbit)]
        for targets in (
            [x for x in self.grid if x < value][::-1],
            [x for x in self.grid if x > value],
        ):
            line.reverse()
            for target in targets:
                line += self._walk(line[-2:], target)
                if line[-1][0] != target or _is_remote(line[-1][1]):
                    break
        self.lines.append(line)
        seeds = [seed for pair in pairwise(line) for seed in self._changes(*pair)]
        seeds += [seed for inwards in (line, line[::-1]) for seed in self._ending(inwards)]
        for seed in seeds:
            self.follow(*seed)

    def all_bifurcations(self) -> list[Bifurcation]:
        """Where a branch ends on another, the other's change of stability is the sharper value."""
        found: list[Bifurcation] = []
        for point in sorted(self.bifurcations, key=lambda point: point.kind == "unclassified"):
            twins = [
                x for x in found if abs(x.value - point.value) < 1e-7 * self.axis.unit(x.value)
            ]
            if not any(point.kind == "unclassified" or x.detail == point.detail for x in twins):
                found.append(point)
        for end in self._ends:
            near = (2e-3 if end.kind in ("transcritical", "flip") else 1e-5) * self.axis.scale(
                end.value
            )
            if not any(abs(other.value - end.value) < near for other in found):
                found.append(end)
        return sorted(found, key=lambda point: point.value)

    def _walk(self, behind: Line, target: float) -> Line:
        """Towards the target in steps short enough to stay on the branch, as far as it goes."""
        points, step = list(behind), target - behind[-1][0]
        while points[-1][0] != target and len(points) < 400:
            self.check_effort()
            value, orbit = points[-1]
            if abs(step) < 3e-9 * self.axis.scale(value):
                break
            trial = target if abs(step) >= abs(target - value) else value + step
            guess = _extended(points[-2:], trial)
            found = converged(self.year_at(trial), guess[0], len(orbit), tries=13)
            if found and len(found) == len(orbit) and distance(found.states, guess).max() < 0.4:
                points.append((trial, found))
                step = 1.5 * (trial - value)
            else:
                step = (trial - value) / 3
        return points[len(behind) :]

    def _changes(self, low: Point, high: Point) -> Iterator[Point]:
        """Note each multiplier that crosses the unit circle, and give the cycles that are born."""
        while _outside(low[1]) != _outside(high[1]):
            near, far = low, high
            while far[0] - near[0] > 1e-8 * self.axis.scale(near[0]):
                middle = (near[0] + far[0]) / 2
                steps = self._walk([far, near], middle)
                if not steps or steps[-1][0] != middle:
                    break
                near, far = (
                    (steps[-1], far)
                    if _outside(steps[-1][1]) == _outside(low[1])
                    else (near, steps[-1])
                )
            low, value = far, self._crossing(near, far)
            kind, detail = _named(near[1], far[1])
            if self._is_inside(value) and kind:
                state = dict(
                    zip(near[1].year.names, near[1].states.max(axis=0).tolist(), strict=True)
                )
                self.bifurcations.append(Bifurcation(kind, value, state, detail))
                yield from self._doubled(near) if kind == "flip" else ()

    def _crossing(self, near: Point, far: Point) -> float:
        """Where the multiplier is exactly on the circle, which `_outside` leaves a margin round."""
        value, rank = near[0], min(_outside(near[1]), _outside(far[1]))
        beside = value + 1e-5 * (self.axis.scale(value) + self.axis.unit(value) / 10) * (
            1 if value < self.grid[-2] else -1
        )
        for other, orbit in self._walk([near], beside)[-1:]:
            here, there = (abs(x.multipliers[rank]) - 1 for x in (near[1], orbit))
            if abs(here) < 0.5 * abs(there - here):
                return float(value - here * (other - value) / (there - here))
        return value

    def _doubled(self, point: Point) -> Iterator[Point]:
        value, orbit = point
        values, vectors = np.linalg.eig(np.nan_to_num(orbit.jacobian))
        state = orbit.states[0]
        direction = vectors[:, np.abs(values + 1).argmin()].real / np.where(
            state > 0, state, np.inf
        )
        for offset in np.array([1e-3, -1e-3]) * self.axis.scale(value) / len(orbit) ** 2:
            for size in (0.03, 0.1, 0.3, 0.01) if self._is_inside(value + offset) else ():
                guess = state * np.exp(size * direction / (np.abs(direction).max() + 1e-300))
                found = converged(self.year_at(value + offset), guess, 2 * len(orbit))
                if found and len(found) == 2 * len(orbit):
                    yield float(value + offset), found
                    break

    def _ending(self, line: Line) -> Iterator[Point]:
        """Say why a branch ends at its first point. At a fold, give the branch that it meets."""
        value, orbit = line[0]
        if not self._is_inside(value) or _is_remote(orbit):
            return
        names, highest = orbit.year.names, orbit.states.max(axis=0)
        far = (x for other, x in line if abs(other - value) > 2e-3 * self.axis.scale(value))
        nearby = next(far, line[-1][1]).states.max(axis=0)
        present = orbit.states[0] > 0
        critical = np.abs(orbit.among(present) - 1).min(initial=1) < 0.03
        vanishing = [n for n, gone in zip(names, highest < 0.1 * nearby, strict=True) if gone]
        what = "an equilibrium" if len(orbit) == 1 else f"a cycle of {len(orbit)} censuses"
        if (highest > 30 * nearby).any():
            kind, detail = "unclassified", f"{what} moves off to infinity"
        elif vanishing:
            kind, detail = "transcritical", f"{wording.listing(vanishing)} can invade on one side"
        elif len(orbit) > 1 and distance(orbit.states[0], orbit.states[1:]).min() < 5e-3:
            kind, detail = "flip", f"{what} begins"
        elif critical:
            kind, detail = (
                "fold" if len(orbit) == 1 else "fold-of-cycles",
                f"{what} meets another, and both end",
            )
        else:
            kind, detail = "unclassified", f"{what} ends abruptly, or could not be followed"
        self._ends.append(
            Bifurcation(kind, value, dict(zip(names, highest.tolist(), strict=True)), detail)
        )
        for other, back in line[1:] if kind.startswith("fold") else ():
            if distance(orbit.states[0], back.states[0]) > 3e-3:
                mirrored = orbit.states[0] ** 2 / np.where(present, back.states[0], 1)
                found = converged(self.year_at(other), mirrored, len(orbit))
                yield from [(other, found)] if found else ()
                return

    def _is_inside(self, value: float) -> bool:
        margin = 1e-5 * self.axis.scale(value)
        return self.axis.low + margin < value < self.axis.high - margin


def _extended(points: Line, value: float) -> Floats:
    """The states at this value, along a straight line in the logarithms."""
    (before, earlier), (last, latest) = points[0], points[-1]
    if before == last:
        return latest.states
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.log(latest.states / earlier.states))
        return latest.states * np.exp((change * (value - last) / (last - before)).clip(-3, 3))


def _is_remote(orbit: Orbit) -> bool:
    """A cycle so unstable that following it further is not worth the work."""
    return len(orbit) > 1 and bool(np.abs(orbit.among(orbit.states[0] > 0)).max() > 30)


def _outside(orbit: Orbit) -> int:
    return int((np.abs(orbit.multipliers) > 1 + NEUTRAL).sum())


def _named(near: Orbit, far: Orbit) -> tuple[str, str]:
    """The kind of a change of stability. It is empty if only negative densities would be involved."""
    rank, length = min(_outside(near), _outside(far)), len(near)
    critical = near.multipliers[rank]
    if max(abs(abs(orbit.multipliers[rank]) - 1) for orbit in (near, far)) > 2e-3:
        return "unclassified", "stability changes abruptly, at a bend or jump in the rates"
    state = near.states[0]
    if not np.isclose(near.among(state > 0), critical, rtol=1e-6, atol=0).any():
        absent = np.flatnonzero(state == 0)
        block = np.nan_to_num(near.jacobian[np.ix_(absent, absent)])
        values, vectors = np.linalg.eig(block)
        crossing = np.abs(values - 1) < 4e-3
        mix = vectors[:, crossing].real
        if not crossing.any() and abs(critical - 1) < 4e-3:  # a singular point
            mix = np.ones((len(absent), 1))
        elif not crossing.any() or (crossing.sum() == 1 and mix.min() < -1e-6 and mix.max() > 1e-6):
            return "", ""
        invaders = [near.year.names[i] for i in absent[(np.abs(mix) > 1e-9).any(axis=1)]]
        return "transcritical", f"{wording.listing(invaders)} can invade on one side"
    if abs(critical.imag) > 1e-3:
        period = 2 * np.pi / abs(np.angle(critical)) * length * near.year.period
        return "torus", f"Neimark-Sacker: swings with a period of about {period:.4g} begin"
    if critical.real < 0:
        return "flip", f"a cycle of {2 * length} censuses begins"
    return "unclassified", "a multiplier passes 1, as where two branches cross"
