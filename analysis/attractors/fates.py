"""Where the equations go from one start, however long that takes in the model's units of time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from abm.inner.basics import Flags, Floats
from analysis import wording
from analysis.attractors import cycles, equilibria, roots, smoothness, thresholds
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.equilibria import Equilibrium
from analysis.attractors.legs import CarefulRun, Leg, SmoothRun, Troughs, YearlyRun
from analysis.attractors.orbits import LOWEST_LOG
from analysis.attractors.solvers import Solvers

_MOST_LEGS = 70
_STILL = 1e-5  # in logarithms
_BEYOND_RETURN = -1e6  # a logarithm
STALLED = (
    "they were still rising when the net change was lost in the rounding of gains and losses, "
    "and may rise for ever"
)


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


def fate_of(solvers: Solvers, start: Floats, values: Floats, *, thorough: bool = True) -> Fate:
    """Unless `thorough`, less effort is spent, and `start` must hold all that can arise."""
    with np.errstate(all="ignore"):
        journey = _Journey(solvers, start, values, thorough)
        fate = journey.follow()
    if isinstance(fate.found, Cycle):
        journey.watch_brims(orbit_of(fate.found))
    if journey.trouble:
        settled = isinstance(fate.found, Equilibrium) and fate.found.stable
        if not settled or solvers.at_a_brim(start, fate.densities[None], values, past=True):
            fate = Fate("unknown", start, detail=journey.trouble)
    if journey.careful is not None:
        solvers.careful_effort += journey.careful.integration.effort
    return fate


class _Journey:
    def __init__(self, solvers: Solvers, start: Floats, values: Floats, thorough: bool) -> None:
        self.solvers, self.dynamics, self.values = solvers, solvers.dynamics, values
        self.logs = self.highest = np.log(start)
        self.evaluations = solvers.patience * (1 if thorough else 0.2)
        self.thorough = thorough
        self.start = start
        self.trouble: str | None = None  # why the run cannot be trusted
        self.careful: CarefulRun | None = None
        self.run: CarefulRun | SmoothRun | YearlyRun
        if self.dynamics.discrete:
            self.run = YearlyRun(self.dynamics, start, values)
        elif solvers.compiles and not thorough and not solvers.empties and start.any():
            self.run = self._smooth_run()
        else:
            effort = solvers.patience / (15 if thorough else 100)
            self.run = self.careful = CarefulRun(
                self.dynamics, solvers.field, start, values, effort
            )
        self.on_trial = False  # whether the last leg was a very long one, to confirm a rest
        self.sound = self.logs  # the last state that the careful solver held to all its digits
        self.elapsed, self.troughs = 0.0, Troughs(self.dynamics.size)
        self.last_rose = np.zeros(self.dynamics.size)  # the start of the last leg in which each did

    def watch_brims(self, states: Floats) -> None:
        self.trouble = self.trouble or self.solvers.at_a_brim(self.start, states, self.values)

    def follow(self) -> Fate:
        duration, turns, trials = self._first_duration(), 0.0, 0
        rising_since = np.full(self.dynamics.size, duration)
        for _ in range(_MOST_LEGS):
            before, leg = self.logs, self._next_leg(duration, turns)
            self.logs, self.highest = leg.logs[-1], np.maximum(self.highest, leg.logs.max(axis=0))
            self.elapsed += leg.times[-1]
            self.watch_brims(np.exp(leg.logs))
            self.last_rose[self.logs > before + 1e-3] = self.elapsed - leg.times[-1]
            rising_since[~(self.logs > before + 1e-3)] = self.elapsed
            if leg.runs_away or (self.elapsed > 1e24 * rising_since).any():
                fastest = leg.runs_away & ((self.logs > self.logs.max() / 2) | leg.late.climbing)
                growing = fastest | (self.elapsed > 1e16 * rising_since)
                seen = (
                    f"densities pass {np.exp(min(self.logs.max(), 230)):.0e}"
                    if leg.runs_away
                    else ""
                )
                return Fate("unbounded", 1.0 * growing, detail=seen)
            if leg.failure is not None:
                return self._fate("unknown", detail=leg.failure)
            late, turns = leg.late, leg.turns
            gone = late.vanishing(self.highest)
            still = bool((late.swings[~gone] < _STILL).all())
            fate = self._rest(leg, gone) if still else self._oscillation(leg, gone, turns)
            if fate is not None:
                return fate
            if self.run.spent or trials > 3:
                break
            self.on_trial = still and not self.on_trial and self.run is self.careful
            trials += self.on_trial
            factor = 1e7 if self.on_trial else _lengthening(turns)
            duration, turns = factor * (leg.times[-1] or duration), factor * turns
            lasting = turns > 16 or (
                turns > 3 and self.careful and self.careful.integration.effort > 900
            )
            if self.run is self.careful and not still and lasting and self._can_hand_over(leg):
                self.run = self._smooth_run()
        return self._restless(leg, gone)

    def _next_leg(self, duration: float, turns: float) -> Leg:
        leg, careful = self.run.run(duration, turns), self.careful
        if careful is None or self.run is not careful:
            return leg
        if not careful.too_deep:
            if not (np.isfinite(leg.logs[-1]) & (leg.logs[-1] < LOWEST_LOG)).any():
                self.sound = leg.logs[-1]
            return leg
        if not self.solvers.compiles:
            return leg._replace(failure="populations fall too low for their ratios to be followed")
        self.logs, self.careful, self.on_trial = self.sound, None, False
        self.run, self.troughs = self._smooth_run(), Troughs(self.dynamics.size)
        return self.run.run(min(duration, 10 * self.elapsed or duration), turns)

    def _first_duration(self) -> float:
        point = np.r_[np.exp(self.logs), self.values]
        densities, present = point[: self.dynamics.size], np.isfinite(self.logs)
        speeds = np.abs(self.dynamics.change(point))[present] / densities[present]
        slopes = np.sqrt(np.abs(self.dynamics.jacobian(point)[np.ix_(present, present)]))
        fastest = np.r_[np.nan_to_num(speeds), (slopes * slopes.T).ravel()].max(initial=0)
        return 3 / fastest if 0 < fastest < math.inf else self.dynamics.model.until

    def _smooth_run(self) -> SmoothRun:
        orbits = self.solvers.orbits(np.isfinite(self.logs))
        return SmoothRun(orbits, self.logs, self.values, self.evaluations)

    def _can_hand_over(self, leg: Leg) -> bool:
        if not self.solvers.compiles:
            return False
        present = np.isfinite(leg.late.logs)
        kept_away = not self.solvers.empties or leg.late.swings.max() < 10
        return bool((present == present[-1]).all()) and kept_away

    def _rest(self, leg: Leg, gone: Flags, reach: float = 1e-3) -> Fate | None:
        """The equilibrium beside the run's end, if it attracts or has held the run for very long."""
        dynamics, end = self.dynamics, np.r_[np.where(gone, 0, np.exp(self.logs)), self.values]
        tried = self.on_trial or self.run is not self.careful or self.run.spent
        for point in roots.solve_from(dynamics, end[None], iterations=40):
            if not np.allclose(point, end, rtol=reach, atol=0):
                continue
            on_trial = self.on_trial and leg.swings[~gone].max(initial=0) < 10 * _STILL
            if smoothness.is_singular(dynamics, point):
                return self._singular_fate(point) if self._beyond_return(leg, gone) else None
            signs = equilibria.growth_signs(dynamics, point, np.isfinite(self.logs))[1]
            if (signs < 0).all() or on_trial or (tried and (signs <= 0).all()):
                if (signs >= 0).any() and self._stalled_by_rounding(point):
                    return self._fate("unknown", detail=STALLED)
                return self._fate("equilibrium", equilibria.classify(dynamics, point))
        if (
            self.on_trial
            and self.careful is not None
            and leg.late.swings[~gone].max(initial=0) < 1e-7
        ):
            found = thresholds.sliding_equilibrium(dynamics, self.careful.integration.state, end)
            return None if found is None else self._fate("equilibrium", found)
        return None

    def _stalled_by_rounding(self, point: Floats) -> bool:
        """Whether a population still rose after so many turnovers that its net gain is lost in them."""
        turnover = np.abs(self.dynamics.rates(point)) @ np.abs(self.dynamics.changes)
        densities = point[: self.dynamics.size]
        return bool(((self.last_rose * turnover > 1e13 * densities) & (densities > 0)).any())

    def _beyond_return(self, leg: Leg, gone: Flags) -> bool:
        """Whether the vanishing populations have fallen too long for their ratios to turn them."""
        lost = self.logs < _BEYOND_RETURN
        if self.run is self.careful and not (lost | self.dynamics.multiplicative)[gone].all():
            # That solver follows such populations only so far.
            if self._can_hand_over(leg):
                self.run = self._smooth_run()
            elif self.on_trial:
                lost |= ~self.dynamics.multiplicative
        return bool(lost[gone].all())

    def _singular_fate(self, point: Floats) -> Fate:
        """Its `densities` are a little way back along the approach, for other runs to start from."""
        found = equilibria.classify(self.dynamics, point)
        if not np.isfinite(self.highest).all():
            return self._fate("equilibrium", found)
        fate = self._fate("equilibrium", replace(found, kind=equilibria.PARTLY_ATTRACTING))
        absent = found.densities == 0
        depths = np.maximum(self.logs - self.highest, -1e300)
        shares = 1e-6 * np.exp((depths - depths[absent].max()).clip(-14, 0) + self.highest)
        return replace(fate, densities=np.where(absent, shares, found.densities))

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
        points = np.c_[orbit_of(cycle)[::16], np.tile(self.values, (len(orbit_of(cycle)[::16]), 1))]
        mean = np.mean([self.dynamics.jacobian(point)[np.ix_(seeds, seeds)] for point in points], 0)
        return bool(len(seeds)) and np.linalg.eigvals(mean).real.max() > 0

    def _closed(self, late: Leg, staying: Flags) -> Cycle | None:
        path = late.logs[:, staying]
        if np.ptp(path, axis=0).max() < cycles.SMALLEST_SWING:
            return None
        if (repetition := cycles.repetition(late.times, path)) is None:
            return None
        row, period = repetition
        orbits = self.solvers.orbits(staying)
        cycle = cycles.close(orbits, path[row], period, self.values)
        if cycle is None and np.ptp(path, axis=0).max() > 20:
            # At the peak of a sharp spike, the least error in the timing throws Newton's method.
            row = int(np.searchsorted(late.times, late.times[row] - period / 2))
            cycle = cycles.close(orbits, path[row], period, self.values)
        if cycle is None:
            return None
        # Newton's method can hop to a cycle that the run would never reach.
        offsets = np.log(orbit_of(cycle)[:, staying] + 1e-300) - path[row].clip(-690)
        distance = np.abs(offsets).max(axis=1).min()
        return cycle if distance < 0.05 * cycles.swing(cycle) or self.run.spent else None

    def _repeated(self, late: Leg, staying: Flags) -> Cycle | None:
        densities = np.exp(late.logs) * staying
        scaled = densities[:, staying] / densities[:, staying].max(axis=0)
        if np.ptp(scaled, axis=0).max() < cycles.SMALLEST_SWING:
            return None
        if (repetition := cycles.repetition(late.times, scaled)) is None:
            return None
        field, (row, period) = self.solvers.field, repetition
        return thresholds.repeating_cycle(self.dynamics, field, densities[row], period, self.values)

    def _restless(self, leg: Leg, gone: Flags) -> Fate:
        """What can be said once the effort is spent."""
        late, staying = leg.late, ~gone
        if late.dies_down(staying):
            self.logs = np.where(gone, self.logs, late.logs.mean(axis=0))
            reach = max(late.swings[staying].max(), 1e-3)
            if (fate := self._rest(leg, gone, reach)) is not None:
                return fate
        if isinstance(self.run, SmoothRun) and late.turns > 8 and staying.sum() >= 3:
            exponent = self._divergence(staying, late.times[-1] / 2 / late.turns)
            if exponent is not None:
                detail = f"neighbouring paths part at a rate of {exponent:.2g}"
                return Fate("chaos", np.exp(self.logs.clip(LOWEST_LOG)) * staying, None, detail)
        falling = np.array(self.dynamics.names)[gone & np.isfinite(self.logs)].tolist()
        if falling and (late.swings[staying] < _STILL).all():
            return self._fate("unknown", detail=f"{wording.listing(falling)} went on dwindling")
        return self._fate("unknown")

    def _divergence(self, present: Flags, turn: float) -> float | None:
        """The largest Lyapunov exponent, if it is clearly positive."""
        orbits, logs, growths = self.solvers.orbits(present), self.logs[present], []
        offset, times = orbits.velocity(logs, self.values)[::-1] + 1e-9, np.array([0, 8 * turn])
        # The nudge must stand well above the solver's own error, which would pass for divergence.
        rough, fine = (orbits.path(logs, self.values, times, error)[-1] for error in (1e-9, 1e-11))
        if not (nudge := max(1e-6, 30 * np.linalg.norm(rough - fine))) < 1e-2:
            return None
        for _ in range(40):
            nearby = logs + nudge * offset / np.linalg.norm(offset)
            logs, other = (orbits.path(x, self.values, times, 1e-9)[-1] for x in (logs, nearby))
            offset = other - logs
            growths.append(np.log(np.linalg.norm(offset) / nudge))
        # A torus or a neutral cycle gains a few e-folds in all, and passing chaos none at the end.
        early, late = np.sum(growths[:20]), np.sum(growths[20:])
        return float(np.mean(growths) / times[1]) if min(early, late) > 4.5 else None

    def _fate(self, kind: str, found: Equilibrium | Cycle | None = None, detail: str = "") -> Fate:
        if found is None:
            return Fate(kind, np.exp(self.logs), None, detail)
        densities = orbit_of(found)[0] if isinstance(found, Cycle) else found.densities
        return Fate(kind, densities, found, detail, self._collected(densities))

    def _collected(self, densities: Floats) -> Floats | None:
        """What populations that only collect end with, or NaN if the run cannot get that far."""
        dynamics, careful = self.dynamics, self.careful
        if careful is None or dynamics.kept.all() or not self.thorough:
            return None
        state = careful.integration.state
        inflows = dynamics.rates(np.r_[densities, self.values]) @ dynamics.all_changes
        while not inflows[~dynamics.kept].all() and state.time < 2 * self.elapsed:
            if careful.run(3 * self.elapsed - state.time, 0).failure or careful.spent:
                return np.full(len(dynamics.kept), np.nan)
        return state.densities


def _lengthening(turns: float) -> int:
    """How many times longer the next leg is, so that legs hold up to a few hundred turns."""
    return next((factor for most, factor in ((2, 10), (16, 4), (128, 2)) if turns < most), 1)
