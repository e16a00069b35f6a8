"""Limit cycles: noticing that a path nearly repeats, closing the orbit, and telling its kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import expm

from abm.inner.basics import Floats
from analysis.attractors.equilibria import restricted
from analysis.attractors.orbits import Orbits

SAMPLES = 4096
SMALLEST_SWING = 1e-3  # in logarithms; anything smaller is taken for an equilibrium
NEUTRAL = 1e-6
_INVASION_SAMPLES = 256


@dataclass(frozen=True)
class Cycle:
    """A periodic orbit. `multipliers` are its Floquet multipliers, without the trivial one."""

    period: float
    stable: bool
    kind: str
    lowest: Mapping[str, float]
    highest: Mapping[str, float]
    multipliers: tuple[complex, ...]
    _orbit: Floats = field(repr=False, compare=False)  # densities at even steps over one period


def cycle_of(
    names: Sequence[str], period: float, orbit: Floats, multipliers: np.ndarray, doubt: float
) -> Cycle:
    multipliers = multipliers[np.argsort(-np.abs(multipliers))].astype(complex)
    excess = np.abs(multipliers).max(initial=0) - 1
    kind = "neutral" if abs(excess) < doubt else "stable" if excess < 0 else "unstable"
    lowest, highest = (
        dict(zip(names, ends.tolist(), strict=True)) for ends in (orbit.min(0), orbit.max(0))
    )
    found = tuple(multipliers.tolist())
    return Cycle(period, kind == "stable", f"{kind} cycle", lowest, highest, found, orbit)


def closest_returns(path: Floats, place: Floats) -> tuple[Floats, Floats]:
    """Each time that a path passes near a place: how near, and at which fractional row."""
    chords, offsets = np.diff(path, axis=0), place - path[:-1]
    shares = ((offsets * chords).sum(axis=1) / (np.square(chords).sum(axis=1) + 1e-300)).clip(0, 1)
    distances = np.abs(offsets - shares[:, None] * chords).max(axis=1)
    edges = np.flatnonzero(np.diff(np.r_[False, distances < 0.1, False]))
    rows = np.array([a + distances[a:b].argmin() for a, b in edges.reshape(-1, 2)], dtype=int)
    return distances[rows], rows + shares[rows]


def repetition(times: Floats, path: Floats) -> tuple[int, float] | None:
    """A late row of a path, and the period after which the path had nearly come back to it."""
    scaled = path / (np.ptp(path, axis=0) + 1e-2 * np.ptp(path, axis=0).max())
    widest = path[:, np.ptp(path, axis=0).argmax()]
    peaks = np.flatnonzero((widest[1:-1] > widest[:-2]) & (widest[1:-1] >= widest[2:])) + 1
    peaks = peaks[widest[peaks] > widest.max() - 0.3 * np.ptp(widest)]
    if not len(peaks):
        return None
    distances, rows = closest_returns(scaled[: peaks[-1] + 1], scaled[peaks[-1]])
    distances, rows = distances[:-1][-40:], rows[:-1][-40:]
    if not len(rows) or distances.min() > 0.02:
        return None
    latest = rows[distances < min(3 * distances.min() + 2e-3, 0.03)][-1]
    return int(peaks[-1]), float(times[peaks[-1]] - np.interp(latest, range(len(times)), times))


def closing(
    orbits: Orbits, logs: Floats, period: float, values: Floats, anchor: Floats
) -> tuple[Floats, Floats]:
    """How far an orbit is from closing, and the slopes in its start, log period and free values.

    A further equation keeps the start on the plane through `anchor` across the flow, and the last
    ones keep the conserved totals.
    """
    end, slopes = orbits.shoot(logs, values, period)
    size, across = orbits.size, orbits.velocity(anchor, values)
    across = across / np.linalg.norm(across)
    lap = orbits.velocity(end, values) * period
    excess, totals = orbits.dynamics.excess(orbits.point(logs, values))
    totals = totals[:, np.r_[orbits.present, np.ones(len(values), dtype=bool)]]
    return np.r_[end - logs, across @ (logs - anchor), excess], np.r_[
        np.c_[slopes[:, :size] - np.eye(size), lap, slopes[:, size:]],
        [np.r_[across, np.zeros(1 + len(values))]],
        np.insert(totals, size, 0.0, axis=1),
    ]


def return_map(slopes: Floats, size: int) -> tuple[Floats, Floats]:
    """From the slopes of `closing`: how a disturbance comes back to the plane across the flow, and
    the normals of the directions that it cannot take."""
    lap, across = slopes[:size, size], slopes[size, :size]
    onto_plane = np.eye(size) - np.outer(lap, across) / (across @ lap)
    return onto_plane @ (slopes[:size, :size] + np.eye(size)), slopes[size:, :size]


def describe(orbits: Orbits, logs: Floats, period: float, values: Floats, slopes: Floats) -> Cycle:
    """`slopes` are those of `closing` there."""
    dynamics = orbits.dynamics
    orbit = np.zeros((SAMPLES, dynamics.size))
    times = np.arange(SAMPLES) * period / SAMPLES
    path = orbits.path(logs, values, times)
    orbit[:, orbits.present] = np.exp(path)
    multipliers = np.linalg.eigvals(restricted(*return_map(slopes, orbits.size)))
    if not orbits.present.all():
        multipliers = np.r_[multipliers, invasion_multipliers(orbits, orbit, period, values)]
    cycle = cycle_of(dynamics.names, period, orbit, multipliers, NEUTRAL)
    names = np.array(dynamics.names, dtype=object)[orbits.present]
    peaks = np.exp(_peaks(orbits, path, times[1], values)).tolist()
    return replace(cycle, highest={**cycle.highest, **dict(zip(names, peaks, strict=True))})


def _peaks(orbits: Orbits, path: Floats, spacing: float, values: Floats) -> Floats:
    """The highest logarithms on an orbit, also of spikes that are narrow beside its samples."""
    peaks = path.max(axis=0)
    for column, row in enumerate(path.argmax(axis=0)):
        if peaks[column] - path[[row - 1, (row + 1) % len(path)], column].min() > 1e-3:
            between = orbits.path(path[row - 1], values, np.linspace(0, 2 * spacing, 500))
            peaks = np.fmax(peaks, between.max(axis=0))
    return peaks


def invasion_multipliers(
    orbits: Orbits, orbit: Floats, period: float, values: Floats
) -> np.ndarray:
    """Whether the absent could invade, from their linear growth along the orbit."""
    block = np.ix_(~orbits.present, ~orbits.present)
    states = np.maximum(orbit[:: SAMPLES // _INVASION_SAMPLES], 1e-90) * orbits.present
    steps = np.array([orbits.dynamics.jacobian(np.r_[x, values])[block] for x in states])
    steps = (steps * period / _INVASION_SAMPLES).clip(-1e6, 1e6)
    if not (steps * (1 - np.eye(steps.shape[1]))).any():
        return np.exp(np.minimum(steps.sum(axis=0).diagonal(), 600))
    product, log_scale = np.eye(steps.shape[1]), 0.0
    for factor in np.nan_to_num(expm(steps), posinf=1e100).clip(-1e100, 1e100):
        product = factor @ product
        largest = np.abs(product).max() + 1e-300
        product, log_scale = product / largest, log_scale + np.log(largest)
    return np.linalg.eigvals(product) * np.exp(min(log_scale, 600))


def close(orbits: Orbits, logs: Floats, period: float, values: Floats) -> Cycle | None:
    """The closed orbit near a nearly closed one, if it attracts within its face."""
    size = orbits.size
    for iteration in range(20):
        if not np.linalg.norm(orbits.velocity(logs, values)) * period > SMALLEST_SWING:
            return None
        miss, slopes = closing(orbits, logs, period, values, anchor=logs)
        if not np.isfinite(slopes).all():
            return None
        within = np.linalg.eigvals(np.nan_to_num(restricted(*return_map(slopes, size))))
        strongest = np.abs(within).max(initial=0)
        if np.abs(miss).max() < 1e-8 * max(1, np.abs(logs).max() / 10):
            cycle = describe(orbits, logs, period, values, slopes)
            if strongest > 1 + 1e-3 or not swing(cycle) > SMALLEST_SWING:
                return None
            return _single_lap(orbits, cycle, logs, values)
        if strongest > 3 and iteration > 1:
            return None
        # The period alone comes first: that closes a neutral cycle, for which the rest is singular.
        step, free = np.zeros(size + 1), slice(size * (iteration < 3), size + 1)
        step[free] = np.linalg.lstsq(slopes[:, free], -miss, rcond=1e-9)[0]
        step /= max(1.0, np.abs(step).max() / 2, abs(step[-1]) * 4)
        logs, period = logs + step[:-1], period * float(np.exp(step[-1]))
    return None


def _single_lap(orbits: Orbits, cycle: Cycle, logs: Floats, values: Floats) -> Cycle | None:
    """The cycle, unless it is a shorter one that has been run several times."""
    if (count := laps(cycle)) > 1:
        return close(orbits, logs, cycle.period / count, values)
    # The solver's errors can make the laps differ, where the path is very sensitive.
    path = np.log(cycle._orbit[:, orbits.present] + 1e-300)
    path /= np.ptp(path, axis=0) + 1e-2 * np.ptp(path, axis=0).max()
    distances, rows = closest_returns(path, path[0])
    early = rows[(distances < 1e-3) & (rows > 1) & (rows < 0.6 * SAMPLES)]
    # A sharp turn falls between the samples, and then only the harmonics show the laps.
    shares = [*(early[:1] / SAMPLES), *(1 / n for n in _possible_laps(cycle, 1e-4)[::-1][:3])]
    for share in shares:
        shorter = close(orbits, logs, cycle.period * share, values)
        if shorter is not None and shorter.stable:
            return shorter
    return cycle


def swing(cycle: Cycle) -> float:
    """The largest range of any population's logarithm."""
    pairs = ((high, cycle.lowest[name]) for name, high in cycle.highest.items() if high > 0)
    return max((float(np.log(high / max(low, 1e-300))) for high, low in pairs), default=0.0)


def unlikeness(cycle: Cycle) -> float:
    """How far the second half of an orbit is from the first, in logarithms. It shrinks to nothing
    as a cycle closes on an equilibrium, or as a doubled cycle closes on the single one."""
    first, second = np.split(np.log(cycle._orbit + 1e-300), 2)
    return float(np.abs(first - second).max())


def laps(cycle: Cycle) -> int:
    """How often the orbit goes round, or a factor of that."""
    return min(_possible_laps(cycle, 1e-7), default=1)


def _possible_laps(cycle: Cycle, tolerance: float) -> list[int]:
    """An orbit that goes round n times has only every nth harmonic."""
    logs = np.log(cycle._orbit + 1e-300)
    power = (np.abs(np.fft.rfft(logs, axis=0)[1:201]) ** 2).sum(axis=1)
    return [n for n in range(2, 50) if power[n - 1 :: n].sum() > (1 - tolerance) * power.sum()]


def same(first: Cycle, second: Cycle, tolerance: float = 1e-3) -> bool:
    """By the period and the highest densities."""
    ours, theirs = (list(cycle.highest.values()) for cycle in (first, second))
    alike = np.allclose(ours, theirs, rtol=max(tolerance, 1e-2), atol=0)
    return bool(alike and abs(first.period / second.period - 1) < tolerance)


def orbit_of(cycle: Cycle) -> Floats:
    return cycle._orbit


def with_orbit(cycle: Cycle, orbit: Floats) -> Cycle:
    return replace(cycle, _orbit=orbit)
