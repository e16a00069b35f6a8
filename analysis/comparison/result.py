"""`compare`: an ensemble beside the equations."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.arguments import checked_call
from abm.arrays import Floats
from abm.ensemble import Ensemble, check_runs
from abm.errors import InputError, real_number, warn
from abm.provenance import Traceable
from analysis import figures, wording
from analysis.comparison import causes, gap, plotting, remarks
from analysis.comparison.observed import lined_up
from analysis.equations.solution import Solution
from analysis.frames import by_population
from analysis.intervals import Interval, student_quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Traceable):
    """An ensemble beside the equations. Arrays hold densities by time and population.

    `mean` counts extinct replicates as zeros, and `mean_band` is its 95% confidence band. `spread`
    holds the 5% and 95% quantiles of the replicates. `survivors_mean` leaves out replicates in
    which that population is lost for good, and `surviving` is the share that it keeps. `reason` is
    None if the two do not part. Otherwise it is a cause that passed a test, whose evidence is in
    `explanation`: "extinction", "phase drift", "small numbers", "beyond the equations", "attractors",
    "instability", "timing" or "leaping"; or else "unknown". `predicted_sd` comes from the linear
    noise approximation, and is NaN where that does not hold. `period` is the mean period of single
    replicates, or None if they do not cycle. `remarks` are sentences on those two.
    """

    times: Floats
    equations: Floats
    mean: Floats
    mean_band: tuple[Floats, Floats]
    sd: Floats
    spread: tuple[Floats, Floats]
    survivors_mean: Floats
    surviving: Floats
    gaps: Mapping[str, gap.Gap]
    reason: str | None
    explanation: str
    predicted_sd: Floats
    period: float | None
    period_interval: Interval | None
    remarks: tuple[str, ...]
    solution: Solution  # the equations at finer times, for drawing

    @property
    def parts_at(self) -> float | None:
        """The first time at which any population's mean parts from the equations."""
        return min((g.parts_at for g in self.gaps.values() if g.parts_at is not None), default=None)

    @property
    def departure(self) -> float:
        """The largest of the populations' departures from the equations."""
        return gap.largest_departure(self.gaps)[0]

    @property
    def departure_interval(self) -> Interval:
        """The largest of the populations' lower bounds on their departures, and of their upper ones."""
        return gap.largest_departure(self.gaps)[1]

    def __str__(self) -> str:
        header = ["population", "departure (95%)", "sampling noise", "parts at"]
        header += ["final mean", "equations", "surviving"]
        rows = [
            [
                name,
                f"{wording.percent(g.departure)} ({' to '.join(map(wording.percent, g.interval))})",
                wording.percent(g.noise),
                _when(g),
                f"{self.mean[-1, i]:.4g} ± {self.mean_band[1][-1, i] - self.mean[-1, i]:.2g}",
                f"{self.equations[-1, i]:.4g}",
                wording.percent(self.surviving[-1, i]),
            ]
            for i, (name, g) in enumerate(self.gaps.items())
        ]
        sentences = [textwrap.fill(sentence, 100) for sentence in (self.explanation, *self.remarks)]
        return "\n".join([str(self.provenance), wording.table(header, rows), *sentences])

    def to_frame(self) -> pd.DataFrame:
        """One row per population and time."""
        columns = {
            "equations": self.equations,
            "mean": self.mean,
            "mean_low": self.mean_band[0],
            "mean_high": self.mean_band[1],
            "sd": self.sd,
            "predicted_sd": self.predicted_sd,
            "quantile_05": self.spread[0],
            "quantile_95": self.spread[1],
            "survivors_mean": self.survivors_mean,
            "surviving": self.surviving,
        }
        return by_population(self.model, self.times, columns)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        populations: Sequence[str] | None = None,
        observed: pd.DataFrame | None = None,
    ) -> Axes:
        """A panel per population or, given `ax`, all in that one. Returns the first axes.

        `observed` is drawn on top: a column `time`, and densities under the populations' names.
        """
        figures.check_axes(ax)
        if observed is not None and (
            "time" not in observed or not set(observed) & set(self.model.populations)
        ):
            raise InputError("observations need a column `time`, and one named after a population")
        if observed is not None and not observed["time"].between(0, self.times[-1]).any():
            try:
                observed, placing = lined_up(observed, self.times[-1])
            except InputError as reason:
                observed, placing = None, str(reason)
            warn(placing)
        return plotting.draw(self, ax, populations, observed)


def _when(found: gap.Gap) -> str:
    if found.parts_at is not None:
        return f"t={found.parts_at:g}"
    return "cannot tell" if found._too_noisy else "never"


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
