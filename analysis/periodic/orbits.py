"""Fixed points and cycles of a yearly map, by Newton's method in the logarithms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abm.inner.basics import Flags, Floats
from analysis.attractors.cycles import Cycle, cycle_of
from analysis.attractors.equilibria import SINGULAR, Equilibrium, spectrum
from analysis.periodic.year_map import PRECISE, ROUGH, YearMap

NEUTRAL = 1e-7  # a multiplier this near the unit circle may be on it
_SAME = 1e-5
SMALLEST = 1e-4  # multiplier among present populations that an integration resolves
BOUNDLESS = 1e60  # a trace that grows by this much may no longer be one


def distance(state: Floats, others: Floats) -> Floats:
    """The largest difference in a logarithm; infinite if other populations are present."""
    with np.errstate(all="ignore"):
        apart = np.where(state == others, 0, np.abs(np.log(state) - np.log(others)))
    return np.asarray(np.nan_to_num(apart, nan=np.inf, posinf=np.inf).max(axis=-1))


@dataclass(frozen=True)
class Orbit:
    """The states at successive censuses, and the Jacobian of the whole round from the first."""

    year: YearMap
    states: Floats
    jacobian: Floats

    def __len__(self) -> int:
        return len(self.states)

    def is_same(self, other: "Orbit") -> bool:
        return len(self) == len(other) and distance(self.states[0], other.states).min() < 10 * _SAME

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The largest first."""
        return self.among(np.ones(self.year.size, dtype=bool))

    @property
    def stable(self) -> bool:
        return bool(np.abs(self.multipliers).max(initial=0) < 1 - NEUTRAL)

    @property
    def is_on_a_line(self) -> bool:
        """Of equilibria, as a multiplier of 1 among the present suggests."""
        return bool((np.abs(self.among(self.states[0] > 0) - 1) < 1e-4).any())

    def among(self, populations: Flags) -> np.ndarray:
        """The multipliers when only these can be present."""
        return np.nan_to_num(self._resolved(populations), posinf=np.inf)

    def _resolved(self, populations: Flags) -> np.ndarray:
        """Largest first. One that is lost in the error of the others is 0 if small, and else NaN."""
        state, absent = self.states[0], populations & (self.states[0] == 0)
        jacobian = np.nan_to_num(self.jacobian).clip(-1e100, 1e100)
        growth = self._joint_growth(absent)
        present = spectrum(jacobian, state, self.year.conserved, populations & (state > 0))
        traces = np.array([growth], dtype=complex)
        if growth is None:
            traces = spectrum(jacobian, state, self.year.conserved, populations)[len(present) :]
        blocks = []
        for values, least in (
            (present, SMALLEST if self.year.formulas.flows else 1e-9),
            (traces, 0),
        ):
            error = max(least, 1e-8 * np.abs(values).max(initial=0))
            blocks.append(np.where(np.abs(values) < error, 0 if error < 1e-3 else np.nan, values))
        values = np.concatenate(blocks)
        return values[np.lexsort((-values.imag, -np.nan_to_num(np.abs(values)).round(11)))]

    def _joint_growth(self, absent: Flags) -> float | None:
        """The growth of traces whose ratios matter, as with two sexes. None if they do not."""
        if absent.sum() < 2 or not np.abs(self.jacobian[:, absent]).max() < BOUNDLESS:
            return None
        state, scale = self.states[0], 1e-100 * self.year.typical * absent
        trace = scale * (1 + np.cos(np.arange(len(state))) / 2)
        logs: list[float] = []
        for lap in range(300):
            following = self.year.following((state + trace)[None], len(self))[0] * absent
            expected = (self.jacobian @ trace) * absent
            if not lap and np.allclose(following, expected, rtol=1e-4, atol=1e-6 * scale.max()):
                return None
            growth = float(following.sum() / trace.sum())
            if not 0 < growth < np.inf:
                return float(np.nan_to_num(growth, nan=np.inf))
            if np.allclose(following / growth, trace, rtol=1e-10, atol=0):
                return growth
            trace = following / growth
            logs.append(np.log(growth))
        return float(np.exp(np.mean(logs[-120:])))

    def described(self) -> Equilibrium | Cycle:
        names, values = self.year.names, self.multipliers
        if len(self) > 1:
            return cycle_of(names, len(self) * self.year.period, self.states, values, NEUTRAL)
        growth = np.abs(values) - 1
        turns = np.abs(values.imag) > 1e-3 * np.abs(values) + 1e-6
        if self._joint_growth(self.states[0] == 0) is not None:
            kind = SINGULAR
        elif self.stable:
            kind = "stable focus" if turns.any() else "stable node"
        elif not (growth > NEUTRAL).any():
            kind = "neutral"
        elif turns[growth > NEUTRAL].any():
            kind = "unstable focus"
        else:
            kind = "saddle" if (growth < -NEUTRAL).any() else "unstable node"
        shown = self._resolved(np.ones(self.year.size, dtype=bool))
        values = np.where(growth > BOUNDLESS, np.inf, shown)
        state = dict(zip(names, self.states[0].tolist(), strict=True))
        return Equilibrium(state, self.stable, kind, tuple(values.tolist()))


def with_totals(year: YearMap, state: Floats) -> Floats | None:
    """A state near this one that has the start's conserved totals."""
    for _ in range(60):
        misses, slopes = _excess(year, state)
        if not np.abs(misses).max(initial=0) > 1e-13:
            return state
        state = state * np.exp(np.linalg.lstsq(slopes, -misses, rcond=None)[0].clip(-1, 1))
    return None


def converged(year: YearMap, guess: Floats, length: int = 1, tries: int = 40) -> Orbit | None:
    """The orbit of this length, or of one that divides it, with the same populations as `guess`."""
    state, present, best, stalled = guess, guess > 0, np.inf, 0
    for _ in range(tries):
        precise = best < 1e-3 or not year.formulas.flows
        path, jacobian = year.round_trip(state, length, PRECISE if precise else 10 * ROUGH)
        states, end = path[:-1], path[-1]
        with np.errstate(all="ignore"):
            in_logs = (jacobian * state / end[:, None] - np.eye(year.size))[present][:, present]
            excess, of_totals = _excess(year, state)
            misses = np.r_[np.log(end[present] / state[present]), excess]
        if ((end > 0) != present).any() or not np.isfinite([*misses, *in_logs.flat, *end]).all():
            return None
        miss, step = np.abs(misses).max(initial=0), np.zeros(0)
        if present.any():
            step = np.linalg.lstsq(np.r_[in_logs, of_totals[:, present]], -misses, rcond=1e-9)[0]
        longest = np.abs(step).max(initial=0)
        if precise and miss < 1e-8 and (longest < 1e-10 or (longest < 1e-6 and miss > 0.3 * best)):
            return _shortest(Orbit(year, states, jacobian))
        best, stalled = min(best, miss), (stalled + 1) * (miss > 0.99 * best)
        if stalled > tries // 7:
            return None
        state = state.copy()
        state[present] *= np.exp(step * min(1, 2 / (longest + 1e-300)))
    return None


def _shortest(orbit: Orbit) -> Orbit | None:
    returns = np.flatnonzero(distance(orbit.states[0], orbit.states[1:]) < _SAME) + 1
    return converged(orbit.year, orbit.states[0], int(returns[0])) if len(returns) else orbit


def _excess(year: YearMap, state: Floats) -> tuple[Floats, Floats]:
    """By how much each conserved total is off, and its slopes in the logarithms."""
    scales = np.abs(year.conserved) @ (state + year.start) + 1e-300
    return year.conserved @ (state - year.start) / scales, year.conserved * state / scales[:, None]
