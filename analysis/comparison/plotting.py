"""The figure of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from analysis.comparison.result import Comparison

_KEY = "#555555"
_NINETY_PERCENT = 1.645  # standard deviations each way
_FEWEST_SURVIVORS = 15


def draw(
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


def _population(result: Comparison, name: str, ax: Axes, observed: Any, label: str | None) -> None:
    index, times = result.model.index(name), result.times
    colour = figures.colour(index)
    for (low, high), alpha in ((result.spread, 0.18), (result.mean_band, 0.5)):
        ax.fill_between(
            times, low[:, index], high[:, index], color=colour, alpha=alpha, linewidth=0
        )
    ax.plot(times, result.mean[:, index], color=colour, label=label)
    if _loses_some(result, name):
        enough = result.surviving[:, index] * result.replicates >= _FEWEST_SURVIVORS
        ax.plot(times, np.where(enough, result.survivors_mean[:, index], np.nan), ":", color=colour)
    ax.plot(result.solution.times, result.solution[name], "--", color="black", linewidth=1)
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
    ax.plot([], [], "--", color="black", linewidth=1, label="equations")
    ax.plot([], [], color=_KEY, label="mean, with 95% band")
    ax.fill_between([], [], [], color=_KEY, alpha=0.18, linewidth=0, label="90% of replicates")
    if _predicts(result):
        ax.plot([], [], color="black", linewidth=0.5, label="90%, as predicted")
    if any(_loses_some(result, name) for name in names):
        ax.plot([], [], ":", color=_KEY, label="mean of survivors")
