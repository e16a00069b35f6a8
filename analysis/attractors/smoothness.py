"""Points at which the rates have no single set of slopes, so that eigenvalues would mislead."""

import numpy as np

from abm.inner.basics import Floats
from analysis.equations.dynamics import NEGLIGIBLE, TRACE, Dynamics

_NUDGE = 1e-8


def is_singular(dynamics: Dynamics, point: Floats) -> bool:
    """Whether the ratios of absent populations matter, as they do to S * I / N or min(F, M)."""
    absent = np.flatnonzero(point[: dynamics.size] == 0)
    if dynamics.discrete or len(absent) < 2:
        return False
    with np.errstate(all="ignore"):
        if any(_hangs_on_others(dynamics, point, row) for row in absent.tolist()):
            return True
        if not (dynamics.has_bends or dynamics.has_ratio):
            return False
        rows, columns, _, compute = dynamics.first_derivatives
        alone = np.eye(len(absent))
        probes = np.tile(point, (2 * len(absent) + 1, 1))
        probes[:, absent] = TRACE * 1e12 ** np.r_[alone, -alone, [np.zeros(len(absent))]]
        # Such a ratio may also drive a population that is present, as budworms per branch do.
        on_the_present = dynamics.changes[:, point[: dynamics.size] > 0].any(axis=1)
        driving = dynamics.unchecked_rates(probes)[:, on_the_present]
        if (np.ptp(driving, axis=0) > 1e-6 * np.abs(driving).max(axis=0) + 1e-20).any():
            return True
        slopes = compute(probes)
        probes[:, absent] *= 3
        # Against each slope's largest value, since its smallest is mostly rounding.
        noise = 1e-6 * np.abs(slopes).max(axis=0) + NEGLIGIBLE
        proportional = (np.abs(slopes - compute(probes)) < noise).all(axis=0)
        differ = np.ptp(slopes, axis=0) > noise
    felt = (columns < dynamics.size) & dynamics.changes[rows][:, absent].any(axis=1)
    return bool((felt & proportional & differ).any())


def _hangs_on_others(dynamics: Dynamics, point: Floats, row: int) -> bool:
    """Whether traces of other absent populations can take from this one without bound per head,
    as through sqrt(prey) * predators."""
    if dynamics.multiplicative[row]:
        return False
    probes = np.tile(point, (3, 1))
    probes[:, np.flatnonzero(point[: dynamics.size] == 0)] = np.array([[1e-10], [1e-10], [1e-20]])
    probes[:, row] = 1e-100, 1e-200, 1e-200
    rare, rarer, alone = dynamics.unchecked_rates(probes) / probes[:, row, None]
    taking = dynamics.changes[:, row] < 0
    return bool((taking & (rarer > 2 * rare) & (rarer > 2 * alone) & (rare > 0)).any())


def sides(dynamics: Dynamics, point: Floats) -> list[Floats]:
    """Points just beside this one at which the slopes are others, if it lies on a bend."""
    if not dynamics.has_bends:
        return []
    nudges = _NUDGE * np.random.default_rng(0).normal(size=(3, dynamics.size))
    beside = np.tile(point, (6, 1))
    beside[:, : dynamics.size] *= 1 + np.r_[nudges, -nudges]
    with np.errstate(all="ignore"):
        own, densities = dynamics.rate_slopes(point)[:, : dynamics.size], point[: dynamics.size]
        least = 1e-3 * (np.abs(dynamics.changes.T) @ np.abs(own * densities)).max(axis=1)[:, None]
        others = [dynamics.rate_slopes(side)[:, : dynamics.size] for side in beside]
        gaps = [np.abs(dynamics.changes.T @ ((other - own) * densities)) for other in others]
    return [
        side for side, gap in zip(beside, gaps, strict=True) if (gap > least + NEGLIGIBLE).any()
    ]
