"""Where a yearly map leads from a state, and a search for all the places that it may lead to."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from abm.inner.basics import Flags, Floats
from analysis.periodic.orbits import NEUTRAL, Orbit, converged, distance, with_totals
from analysis.periodic.year_map import YearMap

LONGEST_CYCLE = 128
_UNDERFLOW = 1e-250


class Patience(NamedTuple):
    periods: int
    work: float
    chaotic_after: int  # periods, so that most chaotic transients are over


THOROUGH, QUICK = Patience(2**18, 6e7, 2**13), Patience(2**12, 1e6, 2**9)


class Fate(NamedTuple):
    """`kind` is "orbit", "chaos", "quasi-periodic", "unbounded", "trough", "impossible" or "unknown"."""

    kind: str
    tail: Floats  # the last states
    orbit: Orbit | None = None
    exponent: float = 0.0  # Lyapunov's, per period


def fate_of(year: YearMap, start: Floats, patience: Patience = QUICK) -> Fate:
    state, count, done, limit = start, 64, 0, year.formulas.work + patience.work
    peaks = start.copy()
    while True:
        path = year.path(state, count)
        state, done, tail = path[-1], done + count, path[-200:]
        if np.isnan(state).any():
            return Fate("impossible", path[~np.isnan(path).any(axis=1)][-1:])
        if state.max() > 1e100:
            return Fate("trough" if _escapes_by_a_loss(year, path, peaks) else "unbounded", tail)
        peaks = np.maximum(peaks, path.max(axis=0))
        last = done >= patience.periods or year.formulas.work > limit
        if (orbit := _settled(year, path, peaks, last)) is not None:
            lost = (peaks > 0) & (path[count // 2 :].max(axis=0) < _UNDERFLOW)
            could_return = lost.any() and _repels(orbit, peaks > 0)
            return Fate("trough", tail) if could_return else Fate("orbit", tail, orbit)
        if last or done >= patience.chaotic_after:
            exponent, error = _lyapunov(year, state, min(count, 2000))
            if exponent > 3 * error + 0.003 and _is_steady(path, 0.5):
                return Fate("chaos", tail, exponent=exponent)
            winds = abs(exponent) < 3 * error + 0.003 and _is_steady(path, 0.002)
            # One number alone, moved by a smooth map, cannot go round and round.
            if (
                winds
                and last
                and (np.ptp(tail, axis=0) > 1e-9 * tail.max(axis=0)).sum() > 1
                and distance(state, path[-17:-1]).min() > 1e-4
            ):
                return Fate("quasi-periodic", tail)
        if last:
            early, late = (part.max() for part in np.array_split(path, 2))
            grows = late > 1.5 * early and late > 1e15 * year.typical.max()
            return Fate("unbounded" if grows else "unknown", tail)
        count = done


def _escapes_by_a_loss(year: YearMap, path: Floats, peaks: Floats) -> bool:
    """Whether what grows has lost an enemy, perhaps only to rounding, of which a trace would return."""
    lost = (np.maximum(peaks, path.max(axis=0)) > 0) & (path[-1] < _UNDERFLOW)
    for scale in (1e3, 1e9) if lost.any() else ():
        state = np.minimum(path[-1], scale * year.typical)
        trace = 1e-9 * state.max() * lost
        if (year.path(state + trace, year.size + 1)[-2:] > trace)[:, lost].any():
            return True
    return False


def _repels(orbit: Orbit, among: Flags) -> bool:
    return bool(np.abs(orbit.among(among)).max(initial=0) > 1 + NEUTRAL)


def _settled(year: YearMap, path: Floats, peaks: Floats, last: bool) -> Orbit | None:
    """With the last of the patience, a slow approach to a stable orbit counts too."""
    present = np.asarray(path[len(path) // 2 :].max(axis=0) > 0)
    for kept in _without_the_fading(path, peaks, last):
        misses = distance(kept[-1], kept[-2 : -LONGEST_CYCLE - 2 : -1])[: len(path) // 2]
        records = np.flatnonzero(misses < 0.3 * np.minimum.accumulate(np.r_[np.inf, misses[:-1]]))
        for length in (records[misses[records] < (0.1 if last else 1e-3)] + 1)[:4].tolist():
            orbit = converged(year, kept[-1], length, tries=15)
            if orbit is None:
                continue
            away, before = (
                max(distance(x, orbit.states).min() for x in part)
                for part in (kept[-2 * length :], kept[: 2 * length])
            )
            largest = np.abs(orbit.among(present)).max(initial=0)
            if largest < 1 - NEUTRAL and (away < 1e-3 or (last and away < min(before, 0.3))):
                return orbit
            # It may be exactly there, unless something is still fading that could come back.
            exact = distance(kept[-1], kept[-1 - length]) < 1e-12 and away < 1e-7
            negligible = 1e-30 * peaks if largest < 1 + NEUTRAL else _UNDERFLOW
            if exact and ((path - kept)[-length:] <= negligible).all():
                return orbit
    return None


def _without_the_fading(path: Floats, peaks: Floats, last: bool) -> Iterator[Floats]:
    """The path with zeros for whatever may be on its way out, in several readings."""
    early, late = (part.max(axis=0) for part in np.array_split(path[len(path) // 2 :], 2))
    fading = ((late < early) & (late < (0.5 if last else 1e-6) * peaks)) | (late < _UNDERFLOW)
    readings = [path * ~fading, path]
    # A cohort that is excluded by another is in each stage only every so many years.
    for share in (1e-8, 0.1)[: 1 + last]:
        readings.append(readings[0] * (path > share * late))
    for index, reading in enumerate(readings):
        if not any(np.array_equal(reading[-8:], other[-8:]) for other in readings[:index]):
            yield reading


def _is_steady(path: Floats, tolerance: float) -> bool:
    """Whether the swings keep their height, and their troughs their depth."""
    for scaled in (path, np.log(np.maximum(path, 1e-300))):
        early, late = (np.ptp(part, axis=0) for part in np.array_split(scaled, 2))
        room = (tolerance if scaled is path else 5 * tolerance) * early + 1e-9 * early.max()
        if (
            (np.abs(late - early) > room)
            & (path[-len(path) // 2 :].max(axis=0) > 1e-9 * path.max(axis=0))
        ).any():
            return False
    return True


def _lyapunov(year: YearMap, state: Floats, periods: int) -> tuple[float, float]:
    """The largest exponent, and its standard error."""
    direction, logs = np.cos(1 + np.arange(year.size)), []
    for _ in range(periods // 4):
        pair = year.following(np.array([state, state * np.exp(1e-8 * direction)]), 4, 1e-9)
        with np.errstate(all="ignore"):
            apart = np.nan_to_num(np.log(pair[1] / pair[0]), posinf=0, neginf=0)
        apart *= pair[0] > _UNDERFLOW
        growth = np.abs(apart).max() / 1e-8
        if not growth > 0:
            return -np.inf, 0.0
        state, direction = pair[0], apart / (1e-8 * growth)
        logs.append(np.log(growth) / 4)
    blocks = [part.mean() for part in np.array_split(np.array(logs), 8)]
    return float(np.mean(blocks)), float(np.std(blocks, ddof=1) / np.sqrt(8))


def fixed_points(year: YearMap, hints: list[Floats]) -> list[Orbit]:
    """From guesses over twelve orders of magnitude, with each set of populations that can last."""
    random, found = np.random.default_rng(0), list[Orbit]()
    scales = [*10.0 ** np.array([0, -0.5, 0.5, -1, 1, -1.5, 1.5, -2, 2, -3, 3, -4, 4, -6, 6])]
    scales += list(10 ** random.uniform(-2, 1.5, (10 * (year.size > 1), year.size)))
    on_lines: list[Orbit] = []  # one stands for all
    for face in _faces(year):
        guesses = [year.typical * scale for scale in scales] if face.any() else [year.typical]
        for guess in [*(np.where(x > 0, x, 1e-3 * year.typical) for x in hints), *guesses]:
            state = with_totals(year, guess * face)
            orbit = None if state is None else converged(year, state)
            if orbit is not None and not any(map(orbit.is_same, found)) and not orbit.is_on_a_line:
                found.append(orbit)
            elif orbit is not None and orbit.is_on_a_line and not on_lines:
                on_lines.append(orbit)
    return found + on_lines


def other_starts(year: YearMap, count: int, seed: int = 0) -> Iterator[Floats]:
    random = np.random.default_rng(seed)
    for index in range(count):
        spread = 10 ** random.uniform(-1.5, 1, year.size if index % 2 else 1)
        state = with_totals(year, year.typical * spread * random.uniform(0.7, 1.3, year.size))
        if state is not None:
            yield state


def beside(year: YearMap, orbit: Orbit) -> Iterator[Floats]:
    """A state to either side of it, with a trace of each absent population."""
    state, wobble = orbit.states[0], 0.01 * np.cos(2.4 * np.arange(year.size))
    for factor in (1 + wobble, 1 - wobble)[: 1 + state.any()]:
        near = with_totals(year, np.where(state > 0, state, 1e-4 * year.typical) * factor)
        if near is not None:
            yield near


def _faces(year: YearMap) -> list[Flags]:
    """Each set is filled up with those that it gives rise to."""
    size = year.size
    seeds = np.r_[np.eye(size), 1 - np.eye(size), np.zeros((1, size)), np.ones((1, size))]
    seeds = np.array(list(product([0, 1], repeat=size))) if size <= 6 else seeds
    faces: dict[bytes, Flags] = {}
    for seed in seeds:
        for scale in (1, 1e-3):
            path = year.path(year.typical * seed * scale, size + 2)
            face = np.asarray((path[-2:] > 0).any(axis=0))
            faces[face.tobytes()] = face
        # Where a few die out at once, as under a quota, more may yet last.
        if not (year.path(year.typical * seed, 1)[0] > 0)[seed == 0].any():
            faces[(seed > 0).tobytes()] = seed > 0
    return sorted(faces.values(), key=np.count_nonzero)
