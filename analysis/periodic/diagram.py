"""The attractors of a pulsed or seasonal model along one parameter."""

from collections.abc import Iterable
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from abm import Declaration
from abm.inner.basics import Floats, progress
from analysis import wording
from analysis.attractors.branches import Bifurcation, Branch
from analysis.attractors.continuation import SPAN
from analysis.attractors.curves import Axis
from analysis.attractors.regimes import SEARCHED_AT, Regime
from analysis.periodic.branches import Follower, Line
from analysis.periodic.fates import Fate, beside, fate_of, fixed_points, other_starts
from analysis.periodic.orbits import Orbit
from analysis.periodic.survey import general_caveats
from analysis.periodic.year_map import YearMap

_STRAYS = {
    "chaos": "chaos",
    "quasi-periodic": "quasi-periodic swings",
    "unbounded": "unbounded growth",
    "trough": "troughs too deep to follow",
}


class Found(NamedTuple):
    bifurcations: tuple[Bifurcation, ...]
    regimes: tuple[Regime, ...]
    caveats: tuple[str, ...]
    branches: tuple[Branch, ...]
    cloud: dict[str, Floats]  # by population: values of the parameter, and densities on attractors


def diagram(model: Declaration, parameter: str, axis: Axis) -> Found:
    count = 60 if model.processes else 160
    # The inner values are shifted, to miss round thresholds.
    grid = [axis.low, *(axis.value(SPAN * (i + 0.4871) / count) for i in range(count)), axis.high]
    atlas = _Atlas(Follower(model, parameter, axis, grid))
    bifurcations = atlas.follower.all_bifurcations()
    regimes = atlas.regimes(bifurcations)
    middle = atlas.follower.year_at(grid[count // 2])
    caveats = [
        *general_caveats(middle),
        f"The equations were run at {len(atlas.fates)} values of {parameter}. Whatever lies wholly "
        "between two of them is missed, and an edge that is no listed bifurcation, such as that of "
        "chaos, lies somewhere between two.",
        f"Cycles of up to {atlas.follower.longest} censuses are followed, until they are very unstable.",
    ]
    if atlas.follower.spent:
        caveats.append(
            "The limit on effort was reached, so some branches and bifurcations are missing."
        )
    branches = tuple(map(_branch, atlas.follower.lines))
    return Found(tuple(bifurcations), tuple(regimes), tuple(caveats), branches, atlas.cloud(middle))


class _Atlas:
    def __init__(self, follower: Follower) -> None:
        self.follower, grid = follower, follower.grid
        self.fates: dict[float, list[Fate]] = {}
        self._ways_to: dict[float, dict[str, Floats]] = {}
        with progress.task("following branches", len(SEARCHED_AT) + len(grid)) as report:
            for done, share in enumerate(SEARCHED_AT):
                self._search(grid[1 + int(share * (len(grid) - 2))], check=done < 3)
                report(done)
            for done, value in enumerate(grid[1:-1], len(SEARCHED_AT)):
                self._run(value, seed=done)
                report(done)
        for values in (grid[1:-1], grid[-2:0:-1]):
            for before, value in pairwise(values):
                self._carry_over(before, value)
        for _ in range(3):
            edges = [grid[0], *(point.value for point in follower.all_bifurcations()), grid[-1]]
            for low, high in pairwise(edges):
                wide = high - low > 1e-6 * follower.axis.scale(low)
                if wide and not any(low < value < high for value in self.fates):
                    self._run((low + high) / 2, seed=0)
                    self._carry_over(min(grid[1:-1], key=lambda x: abs(x - low)), (low + high) / 2)

    def _search(self, value: float, check: bool) -> None:
        year = self.follower.year_at(value)
        if check:
            year.check()
        own = fate_of(year, year.start)
        hints = [own.tail.mean(axis=0)] if own.kind not in ("unbounded", "impossible") else []
        for orbit in fixed_points(year, hints):
            self.follower.follow(value, orbit)
        self._try(value, other_starts(year, 6))

    def _run(self, value: float, seed: int) -> None:
        """From the start, from another state and, now and then, from beside unstable equilibria."""
        year = self.follower.year_at(value)
        starts = [year.start, *list(other_starts(year, 2, seed))[seed % 2 :][:1]]
        for orbit in self._orbits(value) if seed % 4 == 0 else ():
            starts += list(beside(year, orbit)) if len(orbit) == 1 and not orbit.stable else []
        self._try(value, starts)

    def _carry_over(self, before: float, value: float) -> None:
        """What has no branch is looked for from where it was met at the neighbouring value."""
        missing = _STRAYS.keys() - {fate.kind for fate in self.fates[value]}
        ways = self._ways_to.get(before, {})
        self._try(value, [ways[kind] for kind in sorted(missing & ways.keys())])

    def _try(self, value: float, starts: Iterable[Floats]) -> None:
        for start in starts:
            self.follower.check_effort()
            fate = fate_of(self.follower.year_at(value), start)
            self.fates.setdefault(value, []).append(fate)
            on_attractor = fate.kind in ("chaos", "quasi-periodic")
            self._ways_to.setdefault(value, {})[fate.kind] = (
                fate.tail[-1] if on_attractor else start
            )
            if fate.orbit and fate.orbit.stable:
                self.follower.follow(value, fate.orbit)

    def _orbits(self, value: float) -> list[Orbit]:
        found = (self.follower.on(line, value) for line in self.follower.lines)
        return [orbit for orbit in found if orbit]

    def _attractors(self, value: float) -> tuple[str, ...]:
        orbits: list[Orbit] = []
        for orbit in [*self._orbits(value), *(fate.orbit for fate in self.fates[value])]:
            if orbit and orbit.stable and not any(map(orbit.is_same, orbits)):
                orbits.append(orbit)
        strays = {_STRAYS[fate.kind] for fate in self.fates[value] if fate.kind in _STRAYS}
        if orbits or len(strays) > 1:  # it is no attractor, and is named only for want of one
            strays.discard(_STRAYS["trough"])
        return (*sorted(map(_label, orbits)), *sorted(strays))

    def regimes(self, bifurcations: list[Bifurcation]) -> list[Regime]:
        axis, sharp = self.follower.axis, [point.value for point in bifurcations]
        groups = [
            (key, list(values)) for key, values in groupby(sorted(self.fates), self._attractors)
        ]
        edges = [axis.low]
        for (_, below), (_, above) in pairwise(groups):
            between = [value for value in sharp if below[-1] < value < above[0]]
            edges.append(between[0] if between else (below[-1] + above[0]) / 2)
        spans = pairwise([*edges, axis.high])
        return [Regime(*span, key) for span, (key, _) in zip(spans, groups, strict=True)]

    def cloud(self, year: YearMap) -> dict[str, Floats]:
        rows = [np.zeros((0, year.size + 1))]
        for value, fates in self.fates.items():
            for fate in fates:
                if fate.kind in ("chaos", "quasi-periodic") or (fate.orbit and len(fate.orbit) > 2):
                    states = fate.orbit.states if fate.orbit else fate.tail[-80:]
                    rows.append(np.c_[np.full(len(states), value), states])
        table = np.concatenate(rows)
        return {name: table[:, [0, column]] for column, name in enumerate(year.names, 1)}


def _present(orbit: Orbit) -> tuple[str, ...]:
    present = np.asarray(orbit.states.any(axis=0))
    return tuple(name for name, there in zip(orbit.year.names, present, strict=True) if there)


def _label(orbit: Orbit) -> str:
    present = _present(orbit)
    who = "all populations" if len(present) == orbit.year.size else wording.listing(present)
    what = "equilibrium" if len(orbit) == 1 else f"cycle of {len(orbit)} censuses"
    return f"{what} with {who or 'nothing'}"


def _branch(line: Line) -> Branch:
    values = np.array([value for value, _ in line])
    found = tuple(orbit.described() for _, orbit in line)
    return Branch(values, values, found, _present(line[0][1]))  # type: ignore[arg-type]
