"""The figure of a small risk against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from analysis import figures
from analysis.extinction.question import Question

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_curve(curve: pd.DataFrame, question: Question, ax: Axes | None, label: str | None) -> Axes:
    with figures.drawing(ax) as ax:
        points = figures.by_census(question.model, curve["time"].to_numpy())
        [line] = ax.plot(curve["time"], curve["probability"], label=label, **points)
        ax.fill_between(
            curve["time"], curve["low"], curve["high"], color=line.get_color(), alpha=0.25, lw=0
        )
        ax.set(xlabel="time", ylabel="risk by that time", xlim=(0, curve["time"].iloc[-1]))
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
        if label is None:
            ax.set_title(figures.plain(f"Risk of {question}"), pad=14)
    return ax
