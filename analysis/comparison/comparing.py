"""`compare`: an ensemble beside the equations."""

from __future__ import annotations

import numpy as np

from abm import Ensemble
from abm.inner import check_runs
from abm.inner.basics import Floats, checked_call, real_number
from analysis.comparison import causes, gap, remarks
from analysis.comparison.result import Comparison
from analysis.intervals import student_quantile


def _margin_of_mean(found: gap.Measured) -> Floats:
    """Student's margin, from the model's variance where empty or equal replicates have missed it."""
    seen, replicates = found.summary.variance, found.runs.replicates
    following = np.array([not g.detectable for g in found.gaps.values()])
    bare = (found.summary.lowest == 0) | (found.summary.lowest == found.summary.highest)
    variance = np.where(following & bare & (seen < found.expected / 4), found.expected, seen)
    return student_quantile(replicates) * np.sqrt(variance / replicates)


@checked_call
def compare(
    runs: Ensemble, *, tolerance: float = gap.TOLERANCE, explain: bool = True
) -> Comparison:
    """Compare an ensemble with the equations, started from the same whole individuals.

    The two part when the mean is further from the equations than sampling noise allows, by more
    than `tolerance` times the population's typical density. If they do, a few seconds of further
    simulation may go into testing why. `explain=False` saves those, and leaves the reason "unknown".
    """
    check_runs(runs)
    tolerance = real_number("tolerance", tolerance, minimum=0)
    found = gap.measure(runs, tolerance)
    summary = found.summary
    margin = _margin_of_mean(found)
    low, high = np.quantile(summary.sample, [0.05, 0.95], axis=0)
    reason, explanation = causes.explain(found, tolerance, testing=explain)
    predicted_sd, about_spread = remarks.spread(found, remarks.prediction(found))
    period, about_cycles = remarks.cycles(found)
    return Comparison(
        runs.provenance,
        times=runs.times,
        equations=found.equations,
        mean=summary.mean,
        mean_band=(summary.mean - margin, summary.mean + margin),
        sd=np.sqrt(summary.variance),
        spread=(low, high),
        survivors_mean=summary.survivors_mean,
        surviving=summary.surviving,
        gaps=found.gaps,
        reason=reason,
        explanation=explanation,
        predicted_sd=predicted_sd,
        period=period[0] if period else None,
        period_interval=period[1] if period else None,
        remarks=tuple(filter(None, (about_cycles, about_spread))),
        solution=found.solution,
    )
