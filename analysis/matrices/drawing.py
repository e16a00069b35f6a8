"""The life cycle: stages in a row, with growth and survival below and births above."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from abm.inner.basics import Floats
from analysis import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 12  # stages


def life_cycle(
    stages: Sequence[str], survival: Floats, births: Floats, sensitivities: Floats, ax: Axes | None
) -> Axes:
    count, labelled = len(stages), len(stages) <= _MOST_LABELLED
    radius = 0.13
    with figures.drawing(ax, (float(np.clip(1.25 * count + 0.8, 6, 13)), 4.2)) as ax:
        heaviest = np.nan_to_num(sensitivities * np.maximum(survival, births)).max() or 1
        for values, side, colour in (
            (survival, -1, figures.colour(1)),
            (births, 1, figures.colour(2)),
        ):
            for target, source in np.argwhere(values):
                value = values[target, source]
                width = 0.7 + 3 * np.nan_to_num(sensitivities[target, source]) * value / heaviest
                path = _path(int(source), int(target), side, radius, count)
                ax.plot(*path[:, :-1], color=colour, lw=width, ls="--" if side > 0 else "-")
                arrow = {
                    "arrowstyle": "-|>",
                    "color": colour,
                    "lw": width,
                    "shrinkA": 0,
                    "shrinkB": 0,
                }
                ax.annotate("", tuple(path[:, -1]), tuple(path[:, -2]), arrowprops=arrow)
                if labelled:
                    x, y = path[:, path.shape[1] // 2]
                    box = {"fc": "white", "ec": "none", "pad": 0.8, "alpha": 0.85}
                    lift = 0.09 if y == 0 else 0
                    ax.text(x, y + lift, f"{value:.3g}", ha="center", va="center", size=8, bbox=box)
        ax.plot(
            range(count),
            np.zeros(count),
            "o",
            ms=min(22, 330 / count),
            mfc="0.93",
            mec="0.3",
            zorder=4,
        )
        for index in range(count) if count <= 30 else ():
            ax.text(index, 0, str(index + 1), ha="center", va="center", size=8, zorder=5)
        shown = range(0, count, 1 + count // 25)
        names = [
            textwrap.fill(stages[i].replace("_", " "), 12, break_long_words=False) for i in shown
        ]
        ax.set_xticks(shown, map(figures.plain, names), rotation=0 if labelled else 90)
        ax.tick_params(length=0)
        ax.set(
            yticks=[],
            xlim=(-0.5, count - 0.5),
            ylim=(
                -1.15 if np.triu(survival, 1).any() or np.tril(survival, -2).any() else -0.6,
                1.2,
            ),
        )
        ax.spines[:].set_visible(False)
        ax.plot([], [], color=figures.colour(1), label="chance of surviving to there")
        ax.plot([], [], "--", color=figures.colour(2), label="births")
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2,
            title="Thicker arrows have larger elasticities",
            alignment="left",
        )
    return ax


def _path(source: int, target: int, side: int, radius: float, count: int) -> Floats:
    """x and y, from the edge of one stage to that of the other."""
    along = np.linspace(0, 1, 41)
    if source == target:
        return np.array(
            [
                source - 0.13 * np.sin(2 * np.pi * along) * np.sin(np.pi * along) ** 0.5 * 1.4,
                side * (radius + 0.25 * np.sin(np.pi * along)),
            ]
        )
    if target == source + 1 and side < 0:
        return np.array([source + 0.15 + 0.7 * along, 0 * along])
    height = 0.45 + 0.55 * (abs(target - source) - 1) / max(count - 2, 1) + 0.07 * (target > source)
    inset = np.sign(target - source) * 0.09
    x = (
        source
        + inset
        + (target - source - 2 * inset) * (0.7 * along + 0.3 * np.sin(np.pi * along / 2) ** 2)
    )
    return np.array([x, side * (0.1 + (height - 0.1) * 4 * along * (1 - along))])
