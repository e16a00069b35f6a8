"""Where a solution is: its time and point, which side of each switch, and what it slides along."""

import math
from collections.abc import Mapping

import numpy as np

from abm.inner.basics import Flags, Floats
from abm.inner.formulas import ROUNDING
from analysis.equations.field import Field
from analysis.equations.sliding import Slide, Threshold

# A slide ends once a share is this far outside 0 to 1, so that the path then clearly leaves.
SHARE_MARGIN = 1e-9
_FAINTEST = 1e-275  # a density that neither arrives nor runs out, since it is the solver's noise


class State:
    """The modes, not the point, say which side of a switch the solution is on. They are read from
    a gap only when something other than the flow has moved it."""

    def __init__(
        self, field: Field, densities: Floats, parameters: Mapping[str, float], tolerance: float
    ) -> None:
        self.field, self.parameters, self.tolerance = field, dict(parameters), tolerance
        self.time, self.point = 0.0, field.point_of(densities)
        kinds = np.array([switch.kind for switch in field.switches])
        self._floors, self._inclusive = kinds == "floor", kinds == "le"
        self._presences = kinds == "presence"
        modes = np.zeros(len(kinds))
        modes[: field.size] = densities > 0
        with np.errstate(all="ignore"):
            self.modes = self.read_at(0.0, self.point, modes)
        self.slide: Slide | None = None
        self.shares: Floats = np.zeros(0)

    @property
    def settings(self) -> list[float]:
        return self.field.settings_for(self.modes.tolist(), self.parameters)

    @property
    def variants(self) -> list[list[float]]:
        """All the settings that act now: several during a slide."""
        return self.slide.variants if self.slide else [self.settings]

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        return self.slide.thresholds if self.slide else ()

    @property
    def present(self) -> Flags:
        return self.modes[: self.field.size] > 0

    @property
    def densities(self) -> Floats:
        return self.field.densities_of(self.point, self.present)

    @property
    def conditions(self) -> Flags:
        return np.array(self.field.conditions(self.time, *self.point.tolist(), *self.settings)) != 0

    def gap(self, switch: int) -> float:
        return float(self._gaps(self.modes)[switch])

    def limits(self, settings: list[float]) -> tuple[Floats, Floats]:
        """The range of each gap within which these settings hold; no limit for those that slide."""
        modes, size = np.array(settings[: len(self.modes)]), self.field.size
        lower = np.where(self._floors, modes, np.where(modes > 0, 0.0, -math.inf))
        upper = np.where(self._floors, modes + 1, np.where(modes > 0, math.inf, 0.0))
        lower[:size][~self.field.flow.exhaustible] = -math.inf
        for threshold in self.thresholds:
            lower[list(threshold.sides[0])], upper[list(threshold.sides[0])] = -math.inf, math.inf
        return lower, upper

    def margins(self, time: float, values: list[float], settings: list[float]) -> Floats:
        """How far past a limit each gap must be for that not to be the solver's own error."""
        errors = np.array(self.field.gap_errors(time, *values, *settings, 10 * self.tolerance))
        return np.where(errors < math.inf, errors, 0.0) + _FAINTEST * self._presences

    def read_at(self, time: float, point: Floats, modes: Floats) -> Floats:
        """The modes that the gaps there call for."""
        return self._read(time, point, modes, np.full(len(modes), np.nan), self._presences)

    def jump(self, densities: Floats, parameters: Mapping[str, float], assigned: Flags) -> None:
        """Take the densities and parameters that an intervention leaves.

        An `assigned` population is exactly at its value, even if that is the threshold just passed.
        """
        before, changed = self._gaps(self.modes), assigned | (densities != self.densities)
        before[self.field.reads[:, assigned].any(axis=1)] = np.nan
        self.point = np.where(changed, self.field.point_of(densities), self.point)
        self.parameters, modes = dict(parameters), self.modes.copy()
        modes[: self.field.size][changed] = densities[changed] > 0
        self.modes = self._read(self.time, self.point, modes, before, self._presences)
        unmoved = self._gaps(self.modes) == before
        self.slide_along([t for t in self.thresholds if unmoved[t.switch]])

    def threshold_at(self, switch: int, level: float) -> Threshold:
        """The threshold of one switch, with all the others that lie on it."""
        gaps, values, settings = self._gaps(self.modes), self.point.tolist(), self.settings
        levels = np.where(self._floors, np.round(gaps), 0.0)
        levels[switch] = level
        directions = {switch: 1.0}
        if self.field.on_state[switch] and not self._presences[switch]:
            near = np.abs(gaps - levels) <= 10 * self.margins(self.time, values, settings)
            own = self._direction(switch)
            for other in np.flatnonzero(near & ~self._presences & self.field.on_state).tolist():
                alignment = float(own @ self._direction(other))
                if abs(alignment) > 1 - 1e-12:
                    directions[other] = alignment
        lowest = levels - self._floors
        below = {k: float(lowest[k] + (way < 0)) for k, way in directions.items()}
        above = {k: float(lowest[k] + (way > 0)) for k, way in directions.items()}
        return Threshold(switch, level, (below, above))

    def touch(self, threshold: Threshold) -> None:
        """Take the modes that hold exactly on a threshold."""
        below, above = threshold.sides
        if self._presences[threshold.switch]:
            self.point[threshold.switch] = 0.0
            self._set(below)
            return
        inclusive = self._inclusive | self._floors
        self._set({k: (max if inclusive[k] else min)(below[k], above[k]) for k in below})

    def pass_to(self, threshold: Threshold, upwards: bool) -> None:
        self._set(threshold.sides[upwards])

    def slide_if_pushed_back(self, threshold: Threshold, upwards: bool) -> None:
        """Go on along a threshold that was just passed, if its far side pushes back."""
        members, before = list(threshold.sides[0]), list(self.thresholds)
        acts = self.field.jumps[members].any() and self.field.affects[members].any()
        if acts and self.field.on_state[threshold.switch]:
            trial = Slide(self.field, [*before, threshold], self._settings_with)
            blend = trial.blend(self.time, self.point.tolist())
            shares = np.append(self.shares, float(upwards))
            if before:
                shares = blend.possible_shares(shares)
            below, above = (drifts[-1] for drifts in blend.drifts_beside(shares, len(before)))
            if below > above and (above < 0 if upwards else below > 0):
                if self._presences[threshold.switch]:
                    self.touch(threshold)
                before.append(threshold)
        self.slide_along(before)

    def leave(self, index: int, upwards: bool) -> None:
        """Stop sliding along one threshold."""
        threshold = self.thresholds[index]
        self.stay_on_thresholds()
        self._set(threshold.sides[upwards])
        self.slide_along([other for other in self.thresholds if other is not threshold])

    def stay_on_thresholds(self) -> None:
        """Undo the solver's small drift off what it slides along."""
        if self.slide is None:
            return
        gaps = self._gaps(self.modes)
        misses = [gaps[threshold.switch] - threshold.level for threshold in self.thresholds]
        scales = self._scales()
        normals = self.slide.normals(self.time, self.point.tolist())[:, 1:] * scales
        lengths = np.abs(normals).max(axis=1) + 1e-300
        if np.isfinite(normals).all():
            step = np.linalg.lstsq(normals / lengths[:, None], misses / lengths, rcond=1e-10)[0]
            self.point = self.point - scales * step

    def slide_along(self, thresholds: list[Threshold]) -> None:
        """Slide along those of the thresholds that can hold the path together, and leave the rest."""
        while thresholds:
            slide = Slide(self.field, thresholds, self._settings_with)
            blend = slide.blend(self.time, self.point.tolist())
            possible = blend.possible_shares(np.full(len(thresholds), 0.5))
            shares = blend.shares(possible)
            sides = [blend.drifts_beside(possible, index) for index in range(len(thresholds))]
            attracts = np.array([below[i] > above[i] for i, (below, above) in enumerate(sides)])
            holds = attracts & (np.abs(shares - 0.5) <= 0.5 + SHARE_MARGIN / 2)
            if holds.all():
                self.slide, self.shares = slide, shares
                return
            leaving = int(np.where(holds, -1, np.abs(possible - 0.5) + ~attracts).argmax())
            self._set(thresholds.pop(leaving).sides[bool(possible[leaving] > 0.5)])
        self.slide, self.shares = None, np.zeros(0)

    def _scales(self) -> Floats:
        return np.where(self.field.logged, 1.0, np.abs(self.point)) * self.present

    def _direction(self, switch: int) -> Floats:
        gradient = self.field.gradients(switch)(self.time, *self.point.tolist(), *self.settings)
        scaled = np.array(gradient) * np.r_[self.time, self._scales()]
        return scaled / np.linalg.norm(scaled)

    def _set(self, chosen: Mapping[int, float]) -> None:
        self.modes = self._modes_with(chosen)

    def _settings_with(self, chosen: Mapping[int, float]) -> list[float]:
        return self.field.settings_for(self._modes_with(chosen).tolist(), self.parameters)

    def _modes_with(self, chosen: Mapping[int, float]) -> Floats:
        modes, fixed = self.modes.copy(), self._presences.copy()
        modes[list(chosen)], fixed[list(chosen)] = list(chosen.values()), True
        return self._read(self.time, self.point, modes, self._gaps(self.modes), fixed)

    def _gaps(self, modes: Floats) -> Floats:
        settings = self.field.settings_for(modes.tolist(), self.parameters)
        return np.array(self.field.gaps(self.time, *self.point.tolist(), *settings))

    def _read(
        self, time: float, point: Floats, modes: Floats, known: Floats, fixed: Flags
    ) -> Floats:
        """`modes`, read afresh wherever a gap is no longer the `known` one, inner switches first."""
        given = modes
        for _ in given:
            settings = self.field.settings_for(modes.tolist(), self.parameters)
            gaps = np.array(self.field.gaps(time, *point.tolist(), *settings))
            # A density of 2 must not pass for more because its logarithm was rounded.
            errors = self.field.gap_errors(time, *point.tolist(), *settings, 2 * ROUNDING)
            levels = np.where(self._floors, np.round(gaps), 0.0)
            exact = np.where(np.abs(gaps - levels) < errors, levels, gaps)
            above = (exact > 0) | self._inclusive & (exact == 0)
            read = np.where(self._floors, np.floor(exact), above)
            before, modes = modes, np.where(fixed | (gaps == known), given, read)
            if (before == modes).all():
                break
        return modes
