"""Where the equations go from one start, however long that takes in the model's units of time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm.arrays import Flags, Floats
from abm.declaration.model import Model
from analysis.attractors import cycles, equilibria, roots, thresholds
from analysis.attractors.cycles import Cycle
from analysis.attractors.equilibria import Equilibrium
from analysis.attractors.legs import CarefulRun, Leg, SmoothRun, YearlyRun
from analysis.attractors.orbits import LOWEST_LOG, Orbits
from analysis.equations.dynamics import Dynamics
from analysis.equations.field import Field

MOST_POPULATIONS_FOR_CYCLES = 16
_MOST_LEGS = 70
_VANISHED = math.log(1e-9)  # of a population's own highest density
_STILL = 1e-5  # in logarithms


@dataclass(frozen=True)
class Fate:
    """`kind` is "equilibrium", "cycle", "chaos", "heteroclinic", "unbounded" or "unknown".

    `densities` are where the run ended, or those that grow for "unbounded". `collected` holds the
    densities of all the model's populations at that time, if the solver had them.
    """

    kind: str
    densities: Floats
    found: Equilibrium | Cycle | None = None
    detail: str = ""
    collected: Floats | None = None


class Follower:
    """Runs one model's equations to their end. It keeps what it compiles.

    `patience` is the work allowed for one run, in evaluations of a compiled flow.
    """

    def __init__(self, dynamics: Dynamics, patience: float) -> None:
        self.dynamics = dynamics
        self._orbits: dict[bytes, Orbits] = {}
        self.careful_effort = 0.0
        self.patience = patience

    @cached_property
    def field(self) -> Field:
        assert isinstance(self.dynamics.model, Model)
        return Field(self.dynamics.model, self.dynamics.free_names)

    @cached_property
    def jumps(self) -> bool:
        """Whether a rate jumps at some threshold other than zero."""
        if self.dynamics.discrete:
            return False
        field = self.field
        return bool((field.jumps & field.on_state & field.affects.any(axis=1))[field.size :].any())

    @cached_property
    def empties(self) -> bool:
        """Whether some process can take a population's last individuals in a finite time."""
        dynamics = self.dynamics
        if dynamics.discrete:
            return False
        values = [
            dynamics.model.parameters[dynamics.model._members(k)[0]] or 1 for k in dynamics.free
        ]
        for row, insistent in enumerate(self.field.flow.insistent.T[dynamics.kept]):
            points = np.tile(np.r_[np.ones(dynamics.size), values], (2, 1))
            points[:, row] = 1e-40, 1e-80
            rare, rarer = np.abs(dynamics.unchecked_rates(points)[:, insistent])
            if (rarer > 1e-39 * rare).any():
                return True
        return False

    @property
    def compiles(self) -> bool:
        small = self.dynamics.size <= MOST_POPULATIONS_FOR_CYCLES
        return small and not self.dynamics.discrete and not self.jumps

    @property
    def evaluations(self) -> float:
        """All the work so far, in evaluations of a compiled flow."""
        return 30 * self.careful_effort + sum(
            orbits.evaluations for orbits in self._orbits.values()
        )

    def orbits(self, present: Flags) -> Orbits:
        if present.tobytes() not in self._orbits:
            self._orbits[present.tobytes()] = Orbits(self.dynamics, present)
        return self._orbits[present.tobytes()]

    def fate(self, start: Floats, values: Floats, *, thorough: bool = True) -> Fate:
        """Unless `thorough`, less effort is spent, and `start` must hold all that can arise."""
        with np.errstate(all="ignore"):
            journey = _Journey(self, start, values, thorough)
            fate = journey.follow()
        if isinstance(journey.careful, CarefulRun):
            self.careful_effort += journey.careful.integration.effort
        return fate


class _Journey:
    def __init__(self, follower: Follower, start: Floats, values: Floats, thorough: bool) -> None:
        self.follower, self.dynamics, self.values = follower, follower.dynamics, values
        self.logs = self.highest = np.log(start)
        self.evaluations = follower.patience * (1 if thorough else 0.2)
        self.careful: CarefulRun | None = None
        self.run: CarefulRun | SmoothRun | YearlyRun
        if self.dynamics.discrete:
            self.run = YearlyRun(self.dynamics, start, values)
        elif follower.compiles and not thorough and not follower.empties and start.any():
            self.run = self._smooth_run()
        else:
            effort = follower.patience / (15 if thorough else 100)
            self.run = self.careful = CarefulRun(
                self.dynamics, follower.field, start, values, effort
            )
        self.on_trial = False  # whether the last leg was a very long one, to confirm a rest
        self.troughs = _Troughs(self.dynamics.size)

    def follow(self) -> Fate:
        duration, turns, trials = self._first_duration(), 0.0, 0
        elapsed, rising_since = 0.0, np.full(self.dynamics.size, duration)
        for _ in range(_MOST_LEGS):
            leg, before = self.run.run(duration, turns), self.logs
            self.logs, self.highest = leg.logs[-1], np.maximum(self.highest, leg.logs.max(axis=0))
            elapsed += leg.times[-1]
            rising_since[~(self.logs > before + 1e-3)] = elapsed
            if leg.runs_away or (elapsed > 1e24 * rising_since).any():
                fastest = leg.runs_away & (self.logs > self.logs.max() / 2)
                return Fate("unbounded", 1.0 * (fastest | (elapsed > 1e16 * rising_since)))
            if leg.failure is not None:
                return self._fate("unknown", detail=leg.failure)
            late, turns = leg.late, leg.turns
            gone = self._vanishing(late)
            still = bool((late.swings[~gone] < _STILL).all())
            fate = self._rest(leg, gone) if still else self._oscillation(leg, gone, turns)
            if fate is not None:
                return fate
            if self.run.spent or trials > 3:
                break
            self.on_trial = still and not self.on_trial and self.run is self.careful
            trials += self.on_trial
            factor = (
                1e7
                if self.on_trial
                else 10
                if turns < 2
                else 4
                if turns < 16
                else 2
                if turns < 128
                else 1
            )
            duration, turns = factor * (leg.times[-1] or duration), factor * turns
            if self.run is self.careful and not still and turns > 16 and self._can_hand_over(leg):
                self.run = self._smooth_run()
        return self._restless(leg, gone)

    def _first_duration(self) -> float:
        point = np.r_[np.exp(self.logs), self.values]
        densities, present = point[: self.dynamics.size], np.isfinite(self.logs)
        speeds = np.abs(self.dynamics.change(point))[present] / densities[present]
        slopes = np.sqrt(np.abs(self.dynamics.jacobian(point)[np.ix_(present, present)]))
        fastest = np.r_[np.nan_to_num(speeds), (slopes * slopes.T).ravel()].max(initial=0)
        return 3 / fastest if 0 < fastest < math.inf else self.dynamics.model.until

    def _smooth_run(self) -> SmoothRun:
        orbits = self.follower.orbits(np.isfinite(self.logs))
        return SmoothRun(orbits, self.logs, self.values, self.evaluations)

    def _can_hand_over(self, leg: Leg) -> bool:
        if not self.follower.compiles:
            return False
        present = np.isfinite(leg.late.logs)
        kept_away = not self.follower.empties or leg.late.swings.max() < 10
        return bool((present == present[-1]).all()) and kept_away

    def _vanishing(self, late: Leg) -> Flags:
        """The populations that are absent, or far below their own past and still falling."""
        if len(late.times) < 4:
            earlier, later = late.logs[0], late.logs[-1]
        else:
            halves = late.times < (late.times[0] + late.times[-1]) / 2
            halves[0], halves[-1] = True, False
            earlier, later = late.logs[halves].max(axis=0), late.logs[~halves].max(axis=0)
        falling = (later < earlier - 0.02) & (later < self.highest + _VANISHED)
        return falling | (later < LOWEST_LOG + 20)

    def _rest(self, leg: Leg, gone: Flags, reach: float = 1e-3) -> Fate | None:
        """The equilibrium beside the run's end, if it attracts or has held the run for very long."""
        dynamics, end = self.dynamics, np.r_[np.where(gone, 0, np.exp(self.logs)), self.values]
        tried = self.on_trial or self.run is not self.careful or self.run.spent
        for point in roots.solve_from(dynamics, end[None], iterations=40):
            if np.allclose(point, end, rtol=reach, atol=0):
                signs = equilibria.growth_signs(dynamics, point, np.isfinite(self.logs))[1]
                on_trial = self.on_trial and leg.swings[~gone].max(initial=0) < 10 * _STILL
                if (signs < 0).all() or (on_trial or (tried and (signs <= 0).all())):
                    return self._fate("equilibrium", equilibria.classify(dynamics, point), leg)
        if (
            self.on_trial
            and self.careful is not None
            and leg.late.swings[~gone].max(initial=0) < 1e-7
        ):
            found = thresholds.sliding_equilibrium(dynamics, self.careful.integration.state, end)
            return None if found is None else self._fate("equilibrium", found)
        return None

    def _oscillation(self, leg: Leg, gone: Flags, turns: float) -> Fate | None:
        """The cycle that the run has nearly closed, or a heteroclinic one that it is nearing."""
        if self.dynamics.discrete:
            return None
        if self.troughs.deepen_for_ever(leg.logs - self.highest):
            return Fate("heteroclinic", np.isfinite(self.logs) * 1.0)
        late, staying = leg.late, ~gone
        if turns < 3 or staying.sum() < 2:
            return None
        if self.run is not self.careful:
            found = self._closed(late, staying)
        elif not self._can_hand_over(leg):
            found = self._repeated(late, staying)
        else:
            return None
        if found is None or (found.kind == "unstable cycle" and self._invaded(found, gone)):
            return None
        return self._fate("cycle", found)

    def _invaded(self, cycle: Cycle, gone: Flags) -> bool:
        """Whether a population that seemed to be vanishing would come back on this cycle."""
        seeds = np.flatnonzero(gone & np.isfinite(self.logs))
        points = np.c_[cycle._orbit[::16], np.tile(self.values, (len(cycle._orbit[::16]), 1))]
        mean = np.mean([self.dynamics.jacobian(point)[np.ix_(seeds, seeds)] for point in points], 0)
        return bool(len(seeds)) and np.linalg.eigvals(mean).real.max() > 0

    def _closed(self, late: Leg, staying: Flags) -> Cycle | None:
        path = late.logs[:, staying]
        if np.ptp(path, axis=0).max() < cycles.SMALLEST_SWING:
            return None
        if (repetition := cycles.repetition(late.times, path)) is None:
            return None
        row, period = repetition
        cycle = cycles.close(self.follower.orbits(staying), path[row], period, self.values)
        if cycle is None:
            return None
        # Newton's method can hop to a cycle that the run would never reach.
        distance = (
            np.abs(np.log(cycle._orbit[:, staying] + 1e-300) - path[row].clip(-690))
            .max(axis=1)
            .min()
        )
        return cycle if distance < 0.05 * cycles.swing(cycle) or self.run.spent else None

    def _repeated(self, late: Leg, staying: Flags) -> Cycle | None:
        densities = np.exp(late.logs) * staying
        scaled = densities[:, staying] / densities[:, staying].max(axis=0)
        if np.ptp(scaled, axis=0).max() < cycles.SMALLEST_SWING:
            return None
        if (repetition := cycles.repetition(late.times, scaled)) is None:
            return None
        field, (row, period) = self.follower.field, repetition
        return thresholds.repeating_cycle(self.dynamics, field, densities[row], period, self.values)

    def _restless(self, leg: Leg, gone: Flags) -> Fate:
        """What can be said once the effort is spent."""
        late, staying = leg.late, ~gone
        halves = [np.ptp(half[:, staying], axis=0) for half in np.array_split(late.logs, 2)]
        if (
            staying.any()
            and (halves[1] < 0.9999 * halves[0] + 1e-7).all()
            and _dies_down(late, staying)
        ):
            self.logs = np.where(gone, self.logs, late.logs.mean(axis=0))
            if (fate := self._rest(leg, gone, reach=max(halves[1].max(), 1e-3))) is not None:
                return fate
        if isinstance(self.run, SmoothRun) and late.turns > 8 and staying.sum() >= 3:
            exponent = self._divergence(staying, late.times[-1] / 2 / late.turns)
            if exponent is not None:
                detail = f"neighbouring paths part at a rate of {exponent:.2g}"
                return Fate("chaos", np.exp(self.logs.clip(LOWEST_LOG)) * staying, None, detail)
        return self._fate("unknown")

    def _divergence(self, present: Flags, turn: float) -> float | None:
        """The largest Lyapunov exponent, if it is clearly positive."""
        orbits, logs, growths = self.follower.orbits(present), self.logs[present], []
        offset, times = orbits.velocity(logs, self.values)[::-1] + 1e-9, np.array([0, 8 * turn])
        for _ in range(40):
            nearby = logs + 1e-6 * offset / np.linalg.norm(offset)
            logs, other = (orbits.path(x, self.values, times, 1e-9)[-1] for x in (logs, nearby))
            offset = other - logs
            growths.append(np.log(np.linalg.norm(offset) / 1e-6))
        # A torus or a neutral cycle gains a few e-folds in all, and passing chaos none at the end.
        early, late = np.sum(growths[:20]), np.sum(growths[20:])
        return float(np.mean(growths) / times[1]) if min(early, late) > 4.5 else None

    def _fate(
        self,
        kind: str,
        found: Equilibrium | Cycle | None = None,
        leg: Leg | None = None,
        detail: str = "",
    ) -> Fate:
        collected = None
        if self.careful is not None and not self.dynamics.kept.all():
            if leg is not None:
                self.careful.run(4 * leg.times[-1], 0)
            collected = self.careful.integration.state.densities
        densities = found.densities if isinstance(found, Equilibrium) else np.exp(self.logs)
        return Fate(
            kind,
            found._orbit[0] if isinstance(found, Cycle) else densities,
            found,
            detail,
            collected,
        )


class _Troughs:
    """The depths of the troughs that each population has come back from."""

    def __init__(self, size: int) -> None:
        self._depths: list[list[float]] = [[] for _ in range(size)]
        self._lowest = np.zeros(size)

    def deepen_for_ever(self, below_peak: Floats) -> bool:
        """Take a further leg, as logarithms below each population's highest."""
        for row, column in enumerate(below_peak.T):
            if not np.isfinite(column).all() or min(column.min(), self._lowest[row]) > -20:
                continue
            returns = np.flatnonzero((column[1:] > -7) & (column[:-1] <= -7)) + 1
            lows = np.minimum.reduceat(column, np.r_[0, returns])
            lows[0] = min(lows[0], self._lowest[row])
            self._depths[row] += lows[:-1].tolist()
            self._lowest[row] = lows[-1]
        latest = (np.array(depths[-4:]) for depths in self._depths if len(depths) > 3)
        return any(d[-1] < -1000 and (d[1:] < 1.005 * d[:-1]).all() for d in latest)


def _dies_down(late: Leg, staying: Flags) -> bool:
    """Whether each stretch swings less than the last, as in a slow spiral."""
    pieces = np.array_split(late.logs[:, staying], min(8, max(late.turns // 2, 2)))
    swings = [np.ptp(piece, axis=0).max() for piece in pieces if len(piece)]
    return bool((np.diff(swings) < 1e-7).all())
