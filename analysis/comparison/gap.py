"""How far an ensemble's mean is from the equations, when they part, and why."""

from dataclasses import dataclass

import numpy as np

from abm.arrays import Floats
from abm.ensemble import Ensemble
from analysis import wording
from analysis.comparison.summary import Summary
from analysis.intervals import TAIL, Interval, student_quantile


@dataclass(frozen=True)
class Gap:
    """One population's distance from the equations, as shares of its typical density.

    `total` is the root mean square over time of mean minus equations. `noise` is what sampling
    alone would give, and `departure` is what remains without it. `detectable` says that the gap
    somewhere exceeds a 95% band that holds for all times and populations at once, and `parts_at`
    is the first time that it does so by more than the tolerance.
    """

    total: float
    noise: float
    departure: float
    detectable: bool
    parts_at: float | None

    @property
    def interval(self) -> Interval:
        """Bounds on the departure that hold with at least 95% confidence."""
        return max(self.total - 1.96 * self.noise, 0.0), self.total + 1.96 * self.noise


def typical_density(equations: Floats, mean: Floats) -> Floats:
    """The equations' root mean square over time or, where they stay at zero, the mean's."""
    level, fallback = _rms(equations), _rms(mean)
    return np.where(level > 0, level, np.where(fallback > 0, fallback, 1.0))


def measure(
    runs: Ensemble, summary: Summary, equations: Floats, tolerance: float
) -> dict[str, Gap]:
    scale = typical_density(equations, summary.mean)
    distance = np.abs(summary.mean - equations) / scale
    error = np.sqrt(summary.variance / runs.replicates) / scale
    # Replicates that all agree do not show that the next one would.
    cautious = np.maximum(error, 1 / (runs.size * runs.replicates * scale))
    excess = distance - cautious * student_quantile(runs.replicates, TAIL / distance.size)
    total, noise = _rms(distance), _rms(error)
    gaps = {}
    for index, name in enumerate(runs.populations):
        parted = np.flatnonzero(excess[:, index] > tolerance)
        gaps[name] = Gap(
            float(total[index]),
            float(noise[index]),
            float(np.sqrt(max(total[index] ** 2 - noise[index] ** 2, 0))),
            bool((excess[:, index] > 0).any()),
            float(runs.times[parted[0]]) if len(parted) else None,
        )
    return gaps


def explain(
    runs: Ensemble, summary: Summary, equations: Floats, gaps: dict[str, Gap], tolerance: float
) -> tuple[str | None, str]:
    """The main reason for the gap, as a keyword, and a plain sentence."""
    parted = {name: gap.parts_at for name, gap in gaps.items() if gap.parts_at is not None}
    lost = _losses(runs, summary, equations)
    if not parted:
        return None, _agreement(gaps, tolerance) + (f" Even so, {lost}." if lost else "")
    first = min(parted, key=parted.__getitem__)
    opening = f"The mean parts from the equations at t={parted[first]:g} ({first} first)"
    after = np.outer(runs.times >= parted[first], [name in parted for name in runs.populations])
    scale = typical_density(equations, summary.mean)
    # The gap is the sum of what intact replicates add to it and what the others do.
    among_intact = summary.intact * np.nan_to_num(summary.intact_mean - equations) / scale
    through_loss = (summary.mean - equations) / scale - among_intact
    if lost and np.square(through_loss)[after].mean() >= np.square(among_intact)[after].mean():
        return "extinction", f"{opening}, mainly because of extinction: {lost}."
    also = f" Also, {lost}." if lost else ""
    if (beyond := runs.model.beyond_equations()) is not None:
        return "beyond the equations", f"{opening}, most likely because {beyond}.{also}"
    if _drifts(summary, equations, runs.model.index(first), tolerance):
        return "phase drift", (
            f"{opening}, mainly because cycles drift out of phase: each replicate goes on cycling, "
            f"but their mean flattens.{also}"
        )
    counted = (equations > 0) & ~np.isin(runs.populations, runs.model.continuous)
    counts = np.where(counted, equations * runs.size, np.inf)
    time, rarest = np.unravel_index(counts.argmin(), counts.shape)
    return "small numbers", (
        f"{opening}, mainly because of small numbers: chance swings do not average out when rates "
        f"are nonlinear, and the equations have only {counts[time, rarest]:.3g} "
        f"{runs.populations[rarest]} at t={runs.times[time]:g}.{also}"
    )


def _agreement(gaps: dict[str, Gap], tolerance: float) -> str:
    noise = wording.percent(max(gap.noise for gap in gaps.values()))
    if not any(gap.detectable for gap in gaps.values()):
        return f"The mean follows the equations within sampling noise, which is up to {noise}."
    largest = max(gaps, key=lambda name: gaps[name].departure)
    return (
        f"The mean departs detectably from the equations ({largest} most, by "
        f"{wording.percent(gaps[largest].departure)}), but never clearly by more than the "
        f"tolerance of {wording.percent(tolerance)}."
    )


def _losses(runs: Ensemble, summary: Summary, equations: Floats) -> str:
    shares = np.where(equations[-1] > 0, 1 - summary.surviving[-1], 0)
    if not shares.any():
        return ""
    names = [name for name, s in zip(runs.populations, shares, strict=True) if s == shares.max()]
    return (
        f"by t={runs.times[-1]:g}, {wording.percent(shares.max())} of replicates have lost "
        f"{wording.listing(names)}, which the equations keep"
    )


def _drifts(summary: Summary, equations: Floats, index: int, tolerance: float) -> bool:
    """Whether late in the run the equations and single replicates swing, but the mean far less."""
    late = slice(len(equations) // 2, None)
    course, paths = (
        equations[late, index],
        summary.sample[summary.sample_intact[:, -1], late, index],
    )
    crossings = np.count_nonzero(np.diff(course > course.mean()))
    if len(paths) < 2 or crossings < 2 or course.std() < tolerance * course.mean():
        return False
    single, together = np.median(paths.std(axis=1)), paths.mean(axis=0).std()
    # What the mean has lost of the equations' swing is mostly not lost by single replicates.
    return bool(together < course.std() and single - together > (course.std() - together) / 2)


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.square(values).mean(axis=0))
