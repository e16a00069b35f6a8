"""A number for each patch, drawn where the patches are."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from abm import Declaration
from abm.inner import Geography, landscape
from abm.inner.basics import Floats
from analysis import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (5.6, 4.4)
_MOST_NAMED, _MOST_LINES, _MOST_ARRANGED = 25, 600, 400


def draw_map(
    ax: Axes, model: Declaration, values: Floats, label: str, highest: float | None = None
) -> Callable[[Floats], object]:
    """Returns a function that shows other values. Values of both signs get two colours."""
    own = landscape(model)
    geography, highest = (
        own.geography,
        highest or float(np.nanmax(np.abs(values), initial=0)) or 1.0,
    )
    signed = bool((values < 0).any())
    colours: dict[str, Any] = {
        "cmap": "RdBu_r" if signed else "YlGnBu",
        "vmin": -highest * signed,
        "vmax": highest,
    }
    if len(geography.sides) == 2:
        marks: Any = ax.imshow(
            _on_the_grid(geography, values), origin="lower", interpolation="nearest", **colours
        )
        ax.set(xlabel="x", ylabel="y")
        ax.locator_params(integer=True)
    else:
        places = _places(ax, model)
        _draw_links(ax, geography, places)
        sizes = min(900, 12_000 / len(own.areas)) * np.maximum(own.areas / own.areas.max(), 0.04)
        marks = ax.scatter(
            places[:, 0],
            places[:, 1],
            sizes,
            c=values,
            edgecolors="#555555",
            linewidths=0.5,
            **colours,
        )
        ax.margins(0.14)
        for name, place, size in (
            zip(geography.names, places, sizes, strict=True) if len(sizes) <= _MOST_NAMED else ()
        ):
            offset = (0, np.sqrt(size) / 2 + 2)
            ax.annotate(
                figures.plain(name),
                place,
                offset,
                textcoords="offset points",
                ha="center",
                fontsize=8,
            )
    ax.figure.colorbar(marks, ax=ax, label=figures.plain(label))
    if len(geography.sides) == 2:
        return lambda others: marks.set_data(_on_the_grid(geography, others))
    return lambda others: marks.set_array(others)


def _on_the_grid(geography: Geography, values: Floats) -> Floats:
    image = np.full(geography.sides[::-1], np.nan)
    image[geography.columns["y"].astype(int), geography.columns["x"].astype(int)] = values
    return image


def _places(ax: Axes, model: Declaration) -> Floats:
    """Their own, or else an arrangement that shows the links."""
    geography = landscape(model).geography
    count, axes = len(geography.names), geography.axes
    if len(axes) == 2:
        east, north = (geography.columns[axis] for axis in axes)
        squeeze = np.cos(np.radians(north.mean())) if axes[1] == "latitude" else 1.0
        ax.set(xlabel=axes[0], ylabel=axes[1])
        ax.set_aspect(1 / max(squeeze, 0.05), adjustable="datalim")
        return np.c_[east, north]
    if axes and not geography.wraps:
        ax.set(xlabel="x", yticks=[])
        ax.spines["left"].set_visible(False)
        return np.c_[geography.columns["x"], np.zeros(count)]
    ax.set_axis_off()
    ax.set_aspect("equal", adjustable="datalim")
    if model.patches and model.patches.links and count <= _MOST_ARRANGED:
        import networkx as nx

        graph = nx.empty_graph(count)
        graph.add_edges_from(
            zip(geography.sources.tolist(), geography.targets.tolist(), strict=True)
        )
        return np.array(
            list(nx.spring_layout(graph, pos=nx.circular_layout(graph), seed=0).values())
        )
    turns = (
        geography.columns["x"] / geography.sides[0] if geography.sides else np.arange(count) / count
    )
    return np.c_[np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)]


def _draw_links(ax: Axes, geography: Geography, places: Floats) -> None:
    """Not where nearly all are linked, which would show nothing."""
    from matplotlib.collections import LineCollection

    inside, count = geography.targets >= 0, len(places)
    if inside.sum() <= _MOST_LINES and (inside.sum() < count * (count - 1) or count < 7):
        lines = np.stack([places[geography.sources[inside]], places[geography.targets[inside]]], 1)
        ax.add_collection(LineCollection(list(lines), colors="#BBBBBB", linewidths=0.7, zorder=0))
