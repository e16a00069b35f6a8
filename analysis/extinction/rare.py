"""`rare_extinction`: small risks from a weighted ensemble.

Walkers run for a short interval and are then sorted into bins by how many individuals are left.
Each bin is resampled to the same number of walkers, who share its weight. Bins near extinction thus
stay populated however unlikely they are, and the weight that reaches extinction is an unbiased
estimate of the risk.

A pulse can cross many bins at once. So before each, every walker gets a twin whose draws are tilted
towards far fewer or far more individuals, and both are weighted by the likelihood ratio.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from abm import Declaration, InputError
from abm.inner import (
    COUNTABLE,
    Advancer,
    Experiment,
    Provenance,
    Traceable,
    census_interval,
    check_model,
    design,
    run,
    structure,
    tidy_times,
    uncovered,
)
from abm.inner.basics import Floats, Integers, progress, warn, whole_number
from analysis.equations.schedules import pulses_until
from analysis.extinction.plotting import risk_curve
from analysis.extinction.question import Question, ask
from analysis.groups import Group
from analysis.intervals import Interval, student_quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PILOT_RUNS = 32
_FEWEST_INTERVALS, _MOST_INTERVALS = 20, 4000


def _bounds(estimates: Floats) -> tuple[Floats, Floats]:
    """Student's interval on the log scale, since the repeats are skewed. They are the first axis."""
    mean, count = estimates.mean(axis=0), len(estimates)
    relative = (estimates / np.where(mean > 0, mean, 1)).std(axis=0, ddof=1) / math.sqrt(count)
    factor = np.exp(student_quantile(count) * relative)
    return mean / factor, np.minimum(mean * factor, 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class RareRisk(Traceable):
    """A small risk of extinction by the time `by`. Its `replicates` are the independent repeats."""

    question: Question
    by: float
    _times: Floats
    _curves: Floats  # by repeat and time

    @property
    def estimates(self) -> Floats:
        """Each repeat's own unbiased estimate."""
        return self._curves[:, -1]

    @property
    def probability(self) -> float:
        """The mean of the repeats."""
        return float(self.estimates.mean())

    @property
    def interval(self) -> Interval:
        """The 95% interval. If no walker died out, nothing is known, and it is 0 to 1."""
        low, high = _bounds(self.estimates)
        return float(low), float(high) if self.probability else 1.0

    @property
    def doubt(self) -> str | None:
        """Why the estimate cannot be trusted, or None."""
        if not self.probability:
            return "no walker died out, so the risk is unknown"
        shares = self.estimates / self.estimates.sum()
        if 1 / (shares @ shares) < 0.4 * self.replicates:
            return f"the repeats disagree widely, and one of them holds {shares.max():.0%} of the total"
        return None

    def __str__(self) -> str:
        low, high = self.interval
        doubt = "" if self.doubt is None else f"\nDo not trust this estimate: {self.doubt}."
        return (
            f"Risk of {self.question} by t={self.by:g}: "
            f"{self.probability:.4g} (95% interval {low:.4g} to {high:.4g})\n"
            "  weighted ensemble: "
            f"{str(self.provenance).replace(' replicates ', ' repeats ')}{self.question.caveat}{doubt}"
        )

    def to_frame(self) -> pd.DataFrame:
        """The risk against time, with pointwise intervals."""
        low, high = _bounds(self._curves)
        return pd.DataFrame(
            {
                "time": self._times,
                "probability": self._curves.mean(axis=0),
                "low": low,
                "high": high,
            }
        )

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The risk against time, with its band."""
        return risk_curve(self.to_frame(), self.question, ax, label)


def rare_extinction(
    model: Declaration,
    of: Group | None = None,
    *,
    any_of: Sequence[Group] | None = None,
    below: float = 1,
    repeats: int = 20,
    walkers: int = 24,
    bins: int = 40,
    workers: int | None = None,
    **settings: Any,
) -> RareRisk:
    """Estimate a risk that is too small for plain replicates, without bias.

    The question is put as in `extinction_risk`, and other settings are those of `simulate`. There
    are `walkers` in each of about `bins` bins, in each of `repeats` independent ensembles. It warns
    if the estimate cannot be trusted; more walkers are then the remedy.
    """
    for name in sorted(settings.keys() & {"scheduler", "replicates", "precision"}):
        raise InputError(
            f"the rare method does not take `{name}`: it runs `repeats` on this machine"
        )
    check_model(model)
    engine = settings.pop("engine", "auto")
    if own := [*structure(model), *["patches"] * bool(model.patches)]:
        raise InputError(
            f"the rare method does not cover {own[0]}; use replicates (--method monte-carlo)"
        )
    if uncovered(model, *COUNTABLE) or engine not in ("auto", "compiled"):
        raise InputError(
            "the rare method needs a well-mixed model on the compiled engine; for "
            f"{model.name}, use replicates (--method monte-carlo)"
        )
    experiment = design(model, engine="compiled", **settings)
    question = ask(model, of, any_of, below)
    repeats = whole_number("repeats", repeats, minimum=4, maximum=10_000)
    walkers = whole_number("walkers", walkers, minimum=2, maximum=10**8 // (repeats * 50))
    bins = whole_number("bins", bins, minimum=2, maximum=1000)
    edges, intervals = _pilot(experiment, question, bins, workers)
    times: Floats = np.linspace(0, experiment.until, intervals + 1)
    if model.pulses:
        times = _with_pulses(experiment, times)
    curves = _walk(experiment, question, times, edges, repeats, walkers, workers)
    result = RareRisk(Provenance(experiment, repeats), question, experiment.until, times, curves)
    if result.doubt is not None:
        warn(f"this estimate of a rare risk cannot be trusted: {result.doubt}. Try more walkers.")
    return result


def _with_pulses(experiment: Experiment, times: Floats) -> Floats:
    """Walkers are resampled after each pulse, and in between only if anything happens there."""
    due = np.array(list(pulses_until(experiment.model, experiment.until)))
    due = due[:: len(due) // _MOST_INTERVALS + 1]
    between = times if census_interval(experiment.model) is None else times[[0, -1]]
    return np.union1d(due, tidy_times(between))


def _pilot(
    experiment: Experiment, question: Question, bins: int, workers: int | None
) -> tuple[Floats, int]:
    """Bin edges, and how many intervals let a walker cross about one bin in each.

    The square root of a count diffuses at about the same speed everywhere, so bins are even in it.
    """
    model: Any = experiment.model
    trial = replace(experiment, every=experiment.until / 50, seed=experiment.seed + 2**64)
    batches = list(run(replace(trial, tally=True), range(_PILOT_RUNS), workers))
    counts = np.concatenate([batch.counts for batch in batches])
    events = sum(batch.events[:, -1].sum(axis=0) for batch in batches)
    totals = question.smallest_total(counts)
    typical = max(
        float(np.quantile(np.r_[totals[totals >= question.below], totals[0, 0]], 0.75)),
        question.below + 1,
    )
    width = (math.sqrt(typical) - math.sqrt(question.below)) / bins
    edges = np.unique(np.ceil((math.sqrt(question.below) + width * np.arange(1, bins + 1)) ** 2))
    if model.pulses:
        # A crash may follow a boom, so high counts need bins too.
        highest = max(2 * float(totals.max()), typical + 1)
        edges = np.union1d(edges, np.ceil(np.linspace(typical**0.5, highest**0.5, bins // 2) ** 2))
    speeds = [
        events
        @ model.stoichiometry[:, columns].sum(axis=1) ** 2
        / (4 * max(np.trapezoid(counts[..., columns].sum(axis=(0, 2)), trial.times), 1e-300))
        for columns in question.columns
    ]
    intervals = experiment.until * max(speeds) / (1.5 * max(width, 0.15)) ** 2
    return edges, int(min(max(intervals, _FEWEST_INTERVALS), _MOST_INTERVALS))


def _walk(
    experiment: Experiment,
    question: Question,
    times: Floats,
    edges: Floats,
    repeats: int,
    walkers: int,
    workers: int | None,
) -> Floats:
    """The weight that has died out, by repeat and time."""
    random, populations = np.random.default_rng([experiment.seed, 1]), len(experiment.start)
    repeat = np.repeat(np.arange(repeats), 4 * walkers)
    weights, lost = np.full(len(repeat), 1 / (4 * walkers)), np.zeros((repeats, len(times)))
    tilted = tuple(
        {name: None for group in question.groups for name in group if experiment.model.pulses}
    )
    due = pulses_until(experiment.model, experiment.until)
    with (
        Advancer(
            replace(experiment, stop=question.stop, tilted=tilted), workers=workers
        ) as advancer,
        progress.task("weighted ensemble", len(times)) as report,
    ):
        states = advancer.start(len(repeat))
        for step in range(1, len(times)):
            if twins := times[step] in due:
                tilts = _tilts(question.smallest_total(states[:, :populations]))
                own = tilts[range(len(tilts)), random.integers(tilts.shape[1], size=len(tilts))]
                states, repeat, weights, tilts = (
                    np.r_[x, x] for x in (states, repeat, weights, tilts)
                )
                advancer.tilt(states, np.r_[0 * own, own], tilts)
            dead = np.isfinite(advancer.advance(states, times[step - 1], times[step], branch=step))
            if twins:
                # Both are weighted against all the ways in which either might have been drawn.
                ratios = advancer.log_ratios(states)
                mixed = special.logsumexp(-ratios, axis=1, b=1 / ratios.shape[1])
                weights = weights * special.expit(-mixed)
                advancer.tilt(states, 0 * weights, 0 * tilts)
            lost[:, step] = np.bincount(repeat[dead], weights[dead], repeats)
            alive = np.flatnonzero(~dead & (weights > 1e-290))
            if not len(alive):
                break
            totals = question.smallest_total(states[alive, :populations])
            bins = repeat[alive] * (len(edges) + 1) + np.searchsorted(edges, totals, side="right")
            chosen, weights = resample(bins, weights[alive], walkers, random)
            states, repeat = states[alive[chosen]], repeat[alive[chosen]]
            report(step)
    return np.minimum(np.cumsum(lost, axis=1), 1.0)


def _tilts(totals: Floats) -> Floats:
    """By walker, tilts that aim at counts from 16 standard deviations below to 10 above."""
    root = np.sqrt(np.maximum(totals, 1))[:, None]
    aims = np.c_[root - [1.5, 3, 4.5, 6, 8], 0 * root, root + [1.5, 3, 5]]  # noqa: RUF005
    return np.asarray(-2 * np.log(np.maximum(aims, 0.3) / root))


def resample(
    groups: Integers, weights: Floats, count: int, random: np.random.Generator
) -> tuple[Integers, Floats]:
    """From each group, `count` members in proportion to their weights, sharing the group's weight."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    sizes, totals = np.diff(firsts, append=len(order)), np.add.reduceat(weights[order], firsts)
    # Each group's shares add up to 1, so that tiny weights are not lost in the running sum.
    running = np.cumsum(weights[order] / np.repeat(totals, sizes))
    marks = (
        np.r_[0, running[firsts[1:] - 1]][:, None]
        + (np.arange(count) + random.random((len(firsts), 1))) / count
    )
    places = np.searchsorted(running, marks, side="right").clip(
        firsts[:, None], (firsts + sizes - 1)[:, None]
    )
    return order[places.ravel()], np.repeat(totals / count, count)
