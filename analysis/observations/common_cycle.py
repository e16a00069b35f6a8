"""Whether a prey and a predator share a cycle that red noise does not explain."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.cycles.red_noise import FEWEST_CYCLES, Fit, Record
from analysis.intervals import student_quantile
from analysis.observations.stretches import Series

# The chance of taking noise for one of the two effects that make up a feedback.
_FEEDBACK_TAIL = 0.002
# Two periods differ if forcing one on both series costs this much evidence: 1 in 1,000 by chance.
_DIFFERENT = 11.0


class NoClearCycle(Exception):
    """There is no period and lag to give. The message says why."""


@dataclass(frozen=True)
class CommonCycle:
    """A rough period, and the variance that the phase gains per unit of time, in radians squared."""

    period: float
    wander: float
    scores: tuple[Series, Series]


def common_cycle(pair: tuple[Series, Series], step: float) -> CommonCycle:
    """The largest cycle that both series show. Raises `NoClearCycle` if there is none.

    One series must pass the test alone, and the other at the period so found. Their evidence is not
    added up, because correlated noise would then count twice.
    """
    records = prey, predator = Record(*pair[0], step), Record(*pair[1], step)
    scores = (pair[0][0], prey.scores), (pair[1][0], predator.scores)
    fits = _found_in_both(prey, predator) or _shown_by_feedback(records, scores, step)
    if fits is None:
        raise NoClearCycle(_reason(prey, predator, step))
    own_prey, own_predator = (
        record.fit_near(fit.frequency, 0.25 * fit.frequency)
        for record, fit in zip(records, fits, strict=True)
    )
    if _differ(records, (own_prey, own_predator)):
        raise NoClearCycle(_different_periods(own_prey, own_predator, step))
    clearer = max(fits, key=lambda fit: fit.evidence)
    return CommonCycle(_period(clearer, step), _wander(records, fits) / step, scores)


def _wander(records: tuple[Record, Record], fits: tuple[Fit, Fit]) -> float:
    """The variance that the shared phase gains per step, which the steadier series limits.

    A phase whose variance grows at 2c is forgotten at the rate c. The fitted oscillation varies as
    much in height as in phase, so slips of the phase alone give it half that damping.
    """
    return 4 * min(record.likely_damping(fit) for record, fit in zip(records, fits, strict=True))


def _period(fit: Fit, step: float) -> float:
    return 2 * math.pi * step / fit.frequency


def _found_in_both(prey: Record, predator: Record) -> tuple[Fit, Fit] | None:
    shared = [(own, other) for own in prey.cycles if (other := predator.cycle_like(own))][:1]
    shared += [(other, own) for own in predator.cycles if (other := prey.cycle_like(own))][:1]
    # If they disagree, the faster cycle may be a harmonic of the slower.
    return min(shared, key=lambda fits: fits[0].frequency + fits[1].frequency, default=None)


def _shown_by_feedback(
    records: tuple[Record, Record], scores: tuple[Series, Series], step: float
) -> tuple[Fit, Fit] | None:
    """Two or three cycles say little in one series, but the pair may be seen to drive each other.

    That gives the frequency with no search, so less evidence is needed from the series themselves.
    """
    frequency = _feedback_frequency(scores, step)
    if frequency is None or frequency < records[0].slowest:
        return None
    prey, predator = (record.fit_near(frequency, 0.25 * frequency) for record in records)
    for record, fit in zip(records, (prey, predator), strict=True):
        if record.is_peak(fit) and record.cycle_like(fit):
            return prey, predator
    return None


def _feedback_frequency(scores: tuple[Series, Series], step: float) -> float | None:
    """Radians per step, if one series clearly raises the other and is clearly lowered by it.

    Noise that is shared, or that one series follows, has no such pair of effects.
    """
    times, in_prey, in_predator = np.intersect1d(scores[0][0], scores[1][0], return_indices=True)
    both = np.c_[scores[0][1][in_prey], scores[1][1][in_predator]]
    gaps = np.diff(times) / step
    usual = np.flatnonzero((gaps > 0.4) & (gaps < 1.8))
    if len(usual) < 12:
        return None
    before = np.c_[both[usual], np.ones(len(usual)), times[usual] - times.mean()]
    before[:, 3] /= np.ptp(times)
    effects, squares, rank, _ = np.linalg.lstsq(before, both[usual + 1], rcond=1e-6)
    if rank < 4:
        return None
    spare = len(usual) - 4
    errors = np.sqrt(np.outer(np.diag(np.linalg.inv(before.T @ before)), squares / spare))
    clear = np.abs(effects) > student_quantile(spare + 1, _FEEDBACK_TAIL) * errors
    turn = np.linalg.eigvals(effects[:2])[0]
    if not (clear[0, 1] and clear[1, 0] and turn.imag):
        return None
    return float(abs(np.angle(turn)) / gaps[usual].mean())


def _differ(records: tuple[Record, Record], fits: tuple[Fit, Fit]) -> bool:
    """Whether the two peaks lie apart, by more than their widths and by more than chance."""
    apart = abs(fits[0].frequency - fits[1].frequency)
    if apart < fits[0].damping + fits[1].damping + 1 / records[0].duration:
        return False
    together = max(
        sum(record.fit_near(frequency, 0).evidence for record in records)
        for frequency in np.linspace(fits[0].frequency, fits[1].frequency, 5)
    )
    return fits[0].evidence + fits[1].evidence - together > _DIFFERENT


def _different_periods(prey: Fit, predator: Fit, step: float) -> str:
    return (
        f"the two have different periods, about {_period(prey, step):.3g} for the prey "
        f"and {_period(predator, step):.3g} for the predator"
    )


def _reason(prey: Record, predator: Record, step: float) -> str:
    if prey.cycles and predator.cycles:
        return _different_periods(prey.cycles[0], predator.cycles[0], step)
    for name, record in (("prey", prey), ("predator", predator)):
        if record.cycles:
            period = _period(record.cycles[0], step)
            return f"only the {name} clearly cycles, with a period of about {period:.3g}"
    if prey.alternates() or predator.alternates():
        return (
            f"the values swing from one sample to the next, as in a cycle of about {2 * step:.3g}, "
            "which is too short for these samples to give a period and lag"
        )
    longest = min(prey.duration, predator.duration) * step / FEWEST_CYCLES
    return (
        "neither series can be told from red noise or a trend, "
        f"at periods between {2 * step:.3g} and {longest:.3g}"
    )
