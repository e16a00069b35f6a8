"""`occupancy`: how many patches are occupied, how often that changes, and whether they swing together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Ensemble, InputError
from abm.inner import Traceable, check_runs, movement, patch_counts
from abm.inner.basics import Floats, Integers, real_number
from analysis import figures, wording
from analysis.extinction.question import ask
from analysis.groups import Group
from analysis.intervals import Interval, Moments, binomial_interval, mean_interval, student_quantile
from analysis.patches import maps
from analysis.patches.synchrony import Synchrony

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Occupancy(Traceable):
    """Patches as a survey at each output time would see them, from the time `start` on.

    `mean` is the share of patches that are occupied, counting replicates that have died out, and
    `surviving_mean` that at times when any patch is. From such a time, `colonisation` is the chance
    that an empty patch is occupied at the next survey, and `extinction` the chance that an occupied
    one is empty. `synchrony` is the mean correlation of two patches' counts over all surveys and
    replicates, and `residual_synchrony` that about their means at each time, so without the trends
    and seasons that all replicates share. `intervals` has the 95% interval of each.
    `shares` is the share that is occupied at each of the `times`, with its `band`.
    """

    of: tuple[str, ...]
    start: float
    mean: float
    surviving_mean: float
    colonisation: float
    extinction: float
    synchrony: float
    residual_synchrony: float
    intervals: dict[str, Interval]
    times: Floats
    shares: Floats
    band: tuple[Floats, Floats]
    _table: pd.DataFrame

    def __str__(self) -> str:
        every = self.provenance.experiment.every
        labels = {
            "mean": "share of patches occupied",
            "surviving_mean": "the same, while any is",
            "colonisation": f"chance that an empty one is occupied {every:g} later",
            "extinction": f"chance that an occupied one is empty {every:g} later",
            "synchrony": "synchrony: correlation between two patches",
            "residual_synchrony": "the same, without shared trends and seasons",
        }
        rows = [
            (
                label,
                _shown(getattr(self, key)),
                " to ".join(dict.fromkeys(map(_shown, self.intervals[key]))),
            )
            for key, label in labels.items()
        ]
        return (
            f"Occupancy by {' + '.join(self.of)}, from t={self.start:g} on\n"
            f"{wording.table(['', 'estimate', '95% interval'], rows)}\n  {self.provenance}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per patch: how often it is occupied, its mean count, and its two chances."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The share over time beside a map of each patch's occupancy or, given `ax`, only the map."""
        figures.check_axes(ax)
        with figures.figure_style():
            if ax is None:
                course, ax = figures.panels(2, 2)[1]
                course.plot(self.times, self.shares)
                course.fill_between(self.times, *self.band, alpha=0.25, lw=0)
                course.set(xlabel="time", ylabel="share of patches occupied (95% band)")
                course.set(xlim=(0, self.times[-1]), ylim=(0, 1.02))
            label = f"occupancy from t={self.start:g}"
            maps.draw_map(ax, self.model, self._table["occupancy"].to_numpy(), label, 1.0)
        return ax


def _shown(value: float) -> str:
    return "not known" if np.isnan(value) else f"{value:.4g}"


def occupancy(
    runs: Ensemble, of: Group | None = None, *, below: float = 1, start: float | None = None
) -> Occupancy:
    """Occupancy, turnover and synchrony of the populations `of`, counted together.

    A patch is empty with fewer than `below` of them. `start` is by default half the run.
    """
    check_runs(runs)
    movement.check_placed(runs.model)
    question, times = ask(runs.model, of, None, below), runs.times
    start = float(times[-1] / 2 if start is None else real_number("start", start, minimum=0))
    used = times >= start
    if used.sum() < 2:
        raise InputError(
            f"there are not two output times from t={start:g} on; use an earlier start"
        )
    evenly = np.isclose(np.diff(times[used]), runs.provenance.experiment.every)
    shares, together = Moments(), Synchrony(len(runs), int(used.sum()), len(runs.model.patch_names))
    by_replicate, by_patch = [], np.zeros((8, len(runs.model.patch_names)))
    for part in patch_counts(runs):
        counts = part[:, :, question.columns[0]].sum(axis=2)
        shares.add((counts >= question.below).mean(axis=2))
        for own in counts[:, used]:
            tallies = _tallies(own, question.below, evenly)
            by_replicate.append(tallies.sum(axis=1))
            by_patch += tallies
            together.add(own)
    _, surveys, occupied, extant, colonised, empty, lost, held = np.transpose(by_replicate)
    found = {
        "mean": _ratio(occupied, surveys),
        "surviving_mean": _ratio(occupied, extant),
        "colonisation": _ratio(colonised, empty),
        "extinction": _ratio(lost, held),
        "synchrony": together.found(about_each_time=False),
        "residual_synchrony": together.found(about_each_time=True),
    }
    with np.errstate(invalid="ignore"):
        columns = {
            "occupancy": (2, 1),
            "mean_count": (0, 1),
            "colonisation": (4, 5),
            "extinction": (6, 7),
        }
        table = {
            name: by_patch[above] / by_patch[under] for name, (above, under) in columns.items()
        }
    margin = student_quantile(len(runs)) * np.sqrt(shares.variance / len(runs))
    return Occupancy(
        runs.provenance,
        question.groups[0],
        start,
        **{key: value for key, (value, _) in found.items()},
        intervals={key: interval for key, (_, interval) in found.items()},
        times=times,
        shares=shares.mean,
        band=((shares.mean - margin).clip(0), (shares.mean + margin).clip(max=1)),
        _table=pd.DataFrame({"patch": runs.model.patch_names, **table}),
    )


def _tallies(counts: Integers, below: int, evenly: np.ndarray) -> Floats:
    """By patch: individuals, surveys, those that find it occupied and that find any so; then
    colonisations and their opportunities, and extinctions and theirs."""
    occupied = counts >= below
    extant = np.broadcast_to(occupied.any(axis=1, keepdims=True), counts.shape)
    counted, later = extant[:-1] & evenly[:, None], occupied[1:]
    empty, held = ~occupied[:-1] & counted, occupied[:-1] & counted
    rows = [counts, counts >= 0, occupied, extant, empty & later, empty, held & ~later, held]
    return np.array([row.sum(axis=0) for row in rows], dtype=float)


def _ratio(events: Floats, trials: Floats) -> tuple[float, Interval]:
    """Each replicate is one observation, since its surveys are not independent."""
    if not trials.any():
        return np.nan, (np.nan, np.nan)
    ratio = float(events.sum() / trials.sum())
    if np.count_nonzero(trials) < 2:
        return ratio, (np.nan, np.nan)
    if ratio in (0, 1):  # what was never seen is bounded by the number of replicates alone
        low, high = binomial_interval(0, int(np.count_nonzero(trials)))
        return ratio, (low, high) if ratio == 0 else (1 - high, 1.0)
    events, trials = events[trials > 0], trials[trials > 0]
    low, high = mean_interval(ratio + (events - ratio * trials) / trials.mean())
    return ratio, (max(low, 0.0), min(high, 1.0))
