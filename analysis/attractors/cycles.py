"""Finding limit cycles: run the equations until they repeat, then close the orbit exactly."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy.linalg import expm, null_space

from abm.arrays import Floats
from analysis.attractors.orbits import Orbits

SAMPLES = 4096
SMALLEST_SWING = 1e-3  # in logarithms; anything smaller is taken for an equilibrium
NEUTRAL = 1e-6
_ROUNDS = 7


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


class Irregular(Exception):
    """The equations neither came to rest nor repeated themselves."""


def closing(
    orbits: Orbits, logs: Floats, period: float, values: Floats, anchor: Floats
) -> tuple[Floats, Floats]:
    """How far an orbit is from closing, and the slopes in its start, log period and free values.

    The last equation keeps the start on the plane through `anchor` across the flow.
    """
    end, slopes = orbits.shoot(logs, values, period)
    size, across = orbits.size, orbits.velocity(anchor, values)
    across = across / np.linalg.norm(across)
    top = np.c_[
        slopes[:, :size] - np.eye(size), orbits.velocity(end, values) * period, slopes[:, size:]
    ]
    return np.r_[end - logs, across @ (logs - anchor)], np.r_[
        top, [np.r_[across, np.zeros(1 + len(values))]]
    ]


def describe(orbits: Orbits, logs: Floats, period: float, values: Floats, slopes: Floats) -> Cycle:
    """`slopes` are those of `closing` there."""
    dynamics, size = orbits.dynamics, orbits.size
    orbit = np.zeros((SAMPLES, dynamics.size))
    orbit[:, orbits.present] = np.exp(
        orbits.path(logs, values, np.arange(SAMPLES) * period / SAMPLES)
    )
    across = null_space([orbits.velocity(logs, values)])
    multipliers = np.linalg.eigvals(across.T @ (slopes[:size, :size] + np.eye(size)) @ across)
    if not orbits.present.all():
        # Whether the absent could invade, from their linear growth along the orbit.
        absent = np.flatnonzero(~orbits.present)
        steps = [dynamics.jacobian(np.r_[x, values])[np.ix_(absent, absent)] for x in orbit[::32]]
        factors = expm(np.clip(np.array(steps) * period * 32 / SAMPLES, -5, 5))
        multipliers = np.r_[multipliers, np.linalg.eigvals(reduce(np.matmul, factors[::-1]))]
    multipliers = multipliers[np.argsort(-np.abs(multipliers))].astype(complex)
    excess = abs(multipliers[0]) - 1
    kind = "neutral" if abs(excess) < NEUTRAL else "stable" if excess < 0 else "unstable"
    names = dynamics.model.populations
    lowest, highest = (
        dict(zip(names, ends.tolist(), strict=True)) for ends in (orbit.min(0), orbit.max(0))
    )
    return Cycle(
        period,
        kind == "stable",
        f"{kind} cycle",
        lowest,
        highest,
        tuple(multipliers.tolist()),
        orbit,
    )


def attractor(orbits: Orbits, logs: Floats, values: Floats, horizon: float) -> Cycle | None:
    """The cycle that the equations approach from `logs`, or None if they settle or leave the face."""
    from scipy.signal import find_peaks  # half a second, which other commands should not pay

    with np.errstate(all="ignore"):
        for attempt in range(_ROUNDS):
            times = np.linspace(0, horizon * 2**attempt, 4001 * min(2**attempt, 8))
            path = orbits.path(logs, values, times, tolerance=1e-9)
            logs, late = path[-1], path[len(path) // 2 :]
            swings = np.ptp(late, axis=0)
            if swings.max() < SMALLEST_SWING or logs.max() > 60:
                return None
            if not np.isfinite(swings).all():
                raise Irregular
            peaks, _ = find_peaks(late[:, swings.argmax()], prominence=0.02 * swings.max())
            for back in range(1, min(len(peaks), 9)):
                start, peak = late[peaks[-1]], peaks[-1 - back]
                if np.abs(start - late[peak]).max() < 0.03 * swings.max():
                    cycle = _close(orbits, start, (peaks[-1] - peak) * times[1], values)
                    if cycle is not None:
                        return cycle
                    if back > 1 or _smooth(late[peaks, swings.argmax()]):
                        break
            # A population may be on its way out, or only in a trough that another is climbing from.
            earlier, later = (half.max(axis=0) for half in np.array_split(late, 2))
            trend = (later - earlier)[later < -25]
            if (
                attempt >= 2
                and len(trend)
                and (trend < -1).all()
                and (logs[later < -25] < later[later < -25]).all()
            ):
                return None
    # Only a spiral that is plainly dying down may pass for rest.
    halves = [np.ptp(half, axis=0).max() for half in np.array_split(late, 2)]
    if len(peaks) > 2 and not (
        halves[1] < 0.999 * halves[0] and _smooth(late[peaks, swings.argmax()])
    ):
        raise Irregular
    return None


def _smooth(peaks: Floats) -> bool:
    """Whether one peak is much like the last, as in a slow spiral."""
    return bool(np.abs(np.diff(peaks[-8:])).max() < 0.02)


def _close(orbits: Orbits, logs: Floats, period: float, values: Floats) -> Cycle | None:
    """The closed orbit near a nearly closed one, if it attracts within its face."""
    for iteration in range(20):
        if not np.linalg.norm(orbits.velocity(logs, values)) * period > SMALLEST_SWING:
            return None
        miss, slopes = closing(orbits, logs, period, values, anchor=logs)
        if not np.isfinite(slopes).all():
            return None
        if np.abs(miss).max() < 1e-8:
            cycle = describe(orbits, logs, period, values, slopes)
            within = np.linalg.eigvals(slopes[: orbits.size, : orbits.size] + np.eye(orbits.size))
            attracts = np.abs(within).max() < 1 + 1e-3
            if not attracts or swing(cycle) <= SMALLEST_SWING:
                return None
            laps = _laps(cycle)
            return cycle if laps == 1 else _close(orbits, logs, period / laps, values)
        # The period alone comes first: that closes a neutral cycle, for which the rest is singular.
        step, free = (
            np.zeros(orbits.size + 1),
            slice(orbits.size * (iteration < 4), orbits.size + 1),
        )
        step[free] = np.linalg.lstsq(slopes[:, free], -miss, rcond=1e-7)[0]
        step /= max(1.0, np.abs(step).max() / 2, abs(step[-1]) * 4)
        logs, period = logs + step[:-1], period * float(np.exp(step[-1]))
    return None


def swing(cycle: Cycle) -> float:
    """The largest range of any population's logarithm."""
    pairs = ((high, cycle.lowest[name]) for name, high in cycle.highest.items() if high > 0)
    return max((float(np.log(high / max(low, 1e-300))) for high, low in pairs), default=0.0)


def _laps(cycle: Cycle) -> int:
    """How often the orbit goes round, or a factor of that: then only some harmonics are there."""
    power = (np.abs(np.fft.rfft(cycle._orbit, axis=0)[1:]) ** 2).sum(axis=1)
    return next((n for n in (2, 3, 5, 7) if power[n - 1 :: n].sum() > (1 - 1e-10) * power.sum()), 1)


def same(first: Cycle, second: Cycle, tolerance: float = 1e-3) -> bool:
    ours, theirs = ([cycle.period, *cycle.highest.values()] for cycle in (first, second))
    return bool(np.allclose(ours, theirs, rtol=tolerance, atol=0))
