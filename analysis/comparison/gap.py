"""How far an ensemble's mean is from the equations, and when they part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import rel_entr

from abm import Ensemble, InputError
from abm.inner.basics import Flags, Floats
from analysis.comparison.summary import Summary, summarise
from analysis.comparison.variance import expected_variance
from analysis.equations.solution import Solution, course_beside
from analysis.intervals import TAIL, Interval, student_quantile

TOLERANCE = 0.05
_TOO_WIDE = 0.3  # an upper bound on the departure that says nothing
_ORDINARY_SAMPLE = 20  # replicates
_PARTING = 1.1  # a parting lasts up to this multiple of its time
# A gap below this share of the density may be the solver's own.
SOLVER_ERROR = 1e-5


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
    _interval: Interval

    @property
    def interval(self) -> Interval:
        """95% bounds on the departure. The lower one is 0 unless the gap is `detectable`."""
        return self._interval


def too_noisy(gap: Gap) -> bool:
    """Whether the replicates are too few for their agreement with the equations to mean much."""
    unexplained = gap.departure > max(TOLERANCE, 2 * gap.noise)
    return not gap.detectable and (gap.interval[1] > _TOO_WIDE or unexplained)


@dataclass(frozen=True)
class Measured:
    """An ensemble beside the equations. Arrays are by time and population."""

    runs: Ensemble
    solution: Solution
    equations: Floats
    summary: Summary
    scale: Floats  # each population's typical density
    expected: Floats  # the variance that the model would give if the mean followed the equations
    apart: Flags  # where a population that parts is detectably away from the equations
    detected: Flags  # where any is, also within the tolerance
    gaps: dict[str, Gap]

    @property
    def first(self) -> int:
        """The population that parts first."""
        times = [np.inf if gap.parts_at is None else gap.parts_at for gap in self.gaps.values()]
        return int(np.argmin(times))

    def at_parting(self) -> "Measured":
        """The same, but `apart` only in the population that parts first, and only as it does."""
        times, time = self.runs.times, self.gaps[self.runs.populations[self.first]].parts_at
        assert time is not None
        there = np.zeros_like(self.apart)
        there[:, self.first] = (times >= time) & (times <= _PARTING * time)
        return replace(self, apart=self.apart & there)

    def size_of(self, differences: Floats) -> float:
        """The root mean square of `differences` where the mean is `apart`, as a share."""
        return float(np.sqrt(np.square(differences / self.scale)[self.apart].mean()))

    @property
    def gap(self) -> float:
        return self.size_of(self.summary.mean - self.equations)


def typical_density(equations: Floats, mean: Floats) -> Floats:
    """The equations' root mean square over time or, where they stay at zero, the mean's."""
    level, fallback = _rms(equations), _rms(mean)
    return np.where(level > 0, level, np.where(fallback > 0, fallback, 1.0))


def largest_departure(gaps: Mapping[str, Gap]) -> tuple[float, Interval]:
    low, high = np.max([gap.interval for gap in gaps.values()], axis=0).tolist()
    return max(gap.departure for gap in gaps.values()), (low, high)


def measure(runs: Ensemble, tolerance: float = TOLERANCE) -> Measured:
    if runs.replicates < 2:
        raise InputError("a comparison needs at least 2 replicates, to tell noise from departure")
    solution = course_beside(runs.provenance.experiment)
    expected = expected_variance(runs.provenance.experiment, solution, runs.replicates)
    return measure_against(runs, solution, expected, tolerance)


def measure_against(
    runs: Ensemble, solution: Solution, expected: Floats, tolerance: float = TOLERANCE
) -> Measured:
    equations = solution.densities[np.searchsorted(solution.times, runs.times)]
    summary = summarise(runs, equations)
    scale = typical_density(equations, summary.mean)
    error = np.sqrt(np.maximum(summary.variance, expected) / runs.replicates)
    distance = np.abs(summary.mean - equations) / scale
    excess = distance - _band(summary, equations, expected, runs.replicates) / scale
    excess = np.maximum(excess - SOLVER_ERROR * np.maximum(equations / scale, 1), 0)
    gaps = {}
    for index, name in enumerate(runs.populations):
        total, noise = float(_rms(distance)[index]), float(_rms(error / scale)[index])
        margin = student_quantile(runs.replicates) * noise
        detectable = bool(excess[:, index].any())
        least = max(total - margin, float(_rms(excess[:, index]))) if detectable else 0.0
        departure = max(float(np.sqrt(max(total**2 - noise**2, 0))), least)
        parted = runs.times[excess[:, index] > tolerance]
        parts_at = float(parted[0]) if len(parted) else None
        gaps[name] = Gap(total, noise, departure, detectable, parts_at, (least, total + margin))
    apart = (excess > 0) & (excess > tolerance).any(axis=0)
    return Measured(runs, solution, equations, summary, scale, expected, apart, excess > 0, gaps)


def _band(summary: Summary, equations: Floats, expected: Floats, replicates: int) -> Floats:
    """How far the mean may stray by chance on the side where it is, at all times at once.

    Student's band rests on the variance that was seen, and so fails when rare outcomes are missing.
    Hoeffding's rests on the variance that the model expects, and holds however skewed the counts.
    """
    tail = TAIL / equations.size
    student = student_quantile(replicates, tail) * np.sqrt(summary.variance / replicates)
    furthest = np.where(summary.mean > equations, summary.highest, summary.lowest)
    reach = np.abs(furthest - equations)
    # Hoeffding's bound is some ten times too cautious for a sample that shows the expected variance.
    ordinary = (summary.variance > expected / 2) & (replicates >= _ORDINARY_SAMPLE)
    surprise = -np.log(np.where(ordinary, 10 * tail, tail)) / replicates
    return np.maximum(student, _hoeffding(expected, reach, surprise))


def _hoeffding(variance: Floats, reach: Floats, surprise: Floats) -> Floats:
    """The gap that has a chance of exp(-surprise) per replicate, if none goes beyond `reach`.

    The worst case is a share of the replicates at `reach` and the rest just across the mean. If even
    all of them there would be no surprise, the result is `reach` itself, which no mean exceeds.
    """
    usual = np.clip(variance / (variance + reach**2 + 1e-300), 1e-300, 1 - 1e-15)
    low, high = usual, np.ones(usual.shape)
    for _ in range(40):
        share = (low + high) / 2
        surprising = rel_entr(share, usual) + rel_entr(1 - share, 1 - usual) > surprise
        low, high = np.where(surprising, low, share), np.where(surprising, share, high)
    return reach * (high - usual) / (1 - usual)


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.square(values).mean(axis=0))
