"""What `compare` returns, as text, a table and a figure."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import InputError
from abm.inner import Traceable
from abm.inner.basics import Floats, warn
from analysis import figures, wording
from analysis.comparison import gap
from analysis.comparison.gap import too_noisy
from analysis.comparison.observed import lined_up
from analysis.equations.solution import Solution
from analysis.frames import by_population
from analysis.intervals import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEY = "#555555"
_NINETY_PERCENT = 1.645  # standard deviations each way
_FEWEST_SURVIVORS = 15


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
        return _draw(self, ax, populations, observed)


def _when(found: gap.Gap) -> str:
    if found.parts_at is not None:
        return f"t={found.parts_at:g}"
    return "cannot tell" if too_noisy(found) else "never"


def _draw(
    result: Comparison, ax: Axes | None, populations: Sequence[str] | None, observed: Any
) -> Axes:
    names = [populations] if isinstance(populations, str) else list(populations or _chosen(result))
    with figures.figure_style():
        if ax is not None:
            for name in names:
                _population(
                    result,
                    name,
                    ax,
                    observed,
                    label=figures.plain(name) if len(names) > 1 else None,
                )
            _key(result, names, ax)
            ax.set(xlabel="time", ylabel="density" if len(names) > 1 else figures.plain(names[0]))
            figures.legend_beside(ax)
            return ax
        figure, axes = figures.panels(len(names), sharex=True)
        for name, panel in zip(names, axes, strict=True):
            _population(result, name, panel, observed, label=None)
            panel.set_title(figures.plain(name))
            panel.set_ylabel("density")
            if (parts_at := result.gaps[name].parts_at) is not None:
                top = panel.get_xaxis_transform()
                panel.plot(parts_at, 1, "kv", transform=top, clip_on=False, label="they part here")
        figures.label_bottom(axes, "time")
        _key(result, names, axes[0])
        title = str(result.provenance)
        if len(names) < len(result.model.populations) and populations is None:
            title += f"\nthe {len(names)} populations that depart most"
        figure.suptitle(figures.plain(title), fontsize=9)
        figures.legend_below(figure, columns=3)
        return axes[0]


def _chosen(result: Comparison) -> list[str]:
    ranked = sorted(result.gaps, key=lambda name: -result.gaps[name].departure)
    return [name for name in result.gaps if name in ranked[: figures.MOST_PANELS]]


def _predicts(result: Comparison) -> bool:
    return bool(np.isfinite(result.predicted_sd).mean() > 0.1)


def _loses_some(result: Comparison, name: str) -> bool:
    return bool(result.surviving[-1, result.model.index(name)] < 0.99)


def _equations_style(result: Comparison) -> dict[str, Any]:
    if points := figures.by_census(result.model, result.solution.times):
        return points | {"color": "black", "linestyle": ":", "marker": "x"}
    return {"color": "black", "linestyle": "--", "linewidth": 1}


def _population(result: Comparison, name: str, ax: Axes, observed: Any, label: str | None) -> None:
    index, times = result.model.index(name), result.times
    colour, points = figures.colour(index), figures.by_census(result.model, times)
    for (low, high), alpha in ((result.spread, 0.18), (result.mean_band, 0.5)):
        ax.fill_between(
            times, low[:, index], high[:, index], color=colour, alpha=alpha, linewidth=0
        )
    ax.plot(times, result.mean[:, index], color=colour, label=label, **points)
    if _loses_some(result, name):
        enough = result.surviving[:, index] * result.replicates >= _FEWEST_SURVIVORS
        ax.plot(times, np.where(enough, result.survivors_mean[:, index], np.nan), ":", color=colour)
    ax.plot(result.solution.times, result.solution[name], **_equations_style(result))
    if _predicts(result):
        for side in (-_NINETY_PERCENT, _NINETY_PERCENT):
            edge = result.equations[:, index] + side * result.predicted_sd[:, index]
            ax.plot(times, edge, color="black", linewidth=0.5)
    if observed is not None and name in observed:
        shown = observed[observed["time"].between(0, times[-1])]
        ax.plot(
            shown["time"],
            shown[name],
            "o",
            color="black",
            mfc=colour,
            ms=3.5,
            mew=0.6,
            label="observed",
            clip_on=False,
        )
    ax.set_xlim(0, times[-1])
    highest = max(panel.dataLim.y1 for panel in ax.get_shared_y_axes().get_siblings(ax))
    ax.set_ylim(0, max(1.05 * highest, 1e-9))


def _key(result: Comparison, names: Sequence[str], ax: Axes) -> None:
    ax.plot([], [], label="equations", **_equations_style(result))
    points = figures.by_census(result.model, result.times)
    ax.plot([], [], color=_KEY, label="mean, with 95% band", **points)
    ax.fill_between([], [], [], color=_KEY, alpha=0.18, linewidth=0, label="90% of replicates")
    if _predicts(result):
        ax.plot([], [], color="black", linewidth=0.5, label="90%, as predicted")
    if any(_loses_some(result, name) for name in names):
        ax.plot([], [], ":", color=_KEY, label="mean of survivors")
