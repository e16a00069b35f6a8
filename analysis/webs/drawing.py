"""A food web drawn by trophic level."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from abm.inner.basics import Floats
from analysis import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWDED = 14
_MOST_LABELS = 90
_MOST_ARROWS = 1500  # beyond this they are a blur, and plain lines are far quicker


def _levels(graph: nx.DiGraph) -> Floats:
    """One more than the mean level of a species' prey."""
    diets = nx.to_numpy_array(graph).T
    np.fill_diagonal(diets, 0)
    diets /= np.maximum(diets.sum(axis=1, keepdims=True), 1e-300)
    # The slight damping gives a finite level to a loop that no producer feeds.
    levels = np.linalg.solve(np.eye(len(diets)) - diets * (1 - 1e-6), np.ones(len(diets)))
    return np.where(levels > len(diets) + 1, 2.0, levels)


def _places(graph: nx.DiGraph) -> dict[str, tuple[float, float]]:
    """Each row is spread evenly, in the order that keeps species near their partners."""
    levels, linked = _levels(graph), nx.to_numpy_array(graph.to_undirected(), weight=None)
    rows, across = np.round(levels), np.linspace(0, 1, len(levels))
    for _ in range(6):
        for row in np.unique(rows):
            members = np.flatnonzero(rows == row)
            pull = (linked[members] @ across + across[members]) / (linked[members].sum(axis=1) + 1)
            across[members[np.argsort(pull, kind="stable")]] = (
                np.arange(len(members)) + 0.5
            ) / len(members)
    return {
        name: (x, y) for name, x, y in zip(graph, across.tolist(), levels.tolist(), strict=True)
    }


def _unblocked(places: Mapping[str, tuple[float, float]], prey: str, predator: str) -> bool:
    (x0, y0), (x1, y1) = places[prey], places[predator]
    between = ((x, y) for x, y in places.values() if min(y0, y1) < y < max(y0, y1))
    return all(abs(x - x0 - (x1 - x0) * (y - y0) / (y1 - y0)) > 0.05 for x, y in between)


def draw(
    graph: nx.DiGraph,
    producers: Collection[str],
    abundances: Mapping[str, float] | None,
    ax: Axes | None,
) -> Axes:
    places, crowded = _places(graph), len(graph) > _CROWDED
    amounts = np.array([abundances[name] if abundances else 1.0 for name in graph])
    weights = (
        np.log1p(amounts / amounts.max() * 1e6) / np.log1p(1e6)
        if crowded
        else amounts / amounts.max()
    )
    areas = (15 + 110 * weights) if crowded else (20 + 380 * weights)
    with figures.drawing(ax, (11, 8) if crowded else (5.2, 4)) as ax:
        straight = {e for e in graph.edges if crowded or _unblocked(places, *e)}
        if len(graph.edges) > _MOST_ARROWS:
            nx.draw_networkx_edges(
                graph, places, ax=ax, width=0.1, edge_color="#b4b4b4", arrows=False
            )
        for bend in (0, 0.35) if len(graph.edges) <= _MOST_ARROWS else ():
            nx.draw_networkx_edges(
                graph,
                places,
                [
                    edge
                    for edge in graph.edges
                    if edge[0] != edge[1] and (edge in straight) != bool(bend)
                ],
                ax=ax,
                node_size=areas,
                width=0.4 if crowded else 1.1,
                arrowsize=5 if crowded else 12,
                edge_color="#b4b4b4" if crowded else "#555555",
                connectionstyle=f"arc3,rad={bend}",
            )
        x, y = np.transpose(list(places.values()))
        colours = [figures.colour(0 if name in producers else 1) for name in graph]
        rims = ["black" if graph.has_edge(name, name) else "white" for name in graph]
        ax.scatter(x, y, areas, colours, edgecolors=rims, zorder=3)
        for name, area in zip(graph, areas, strict=True) if len(graph) <= _MOST_LABELS else ():
            _label(ax, str(name), places[name], np.sqrt(area) / 2 + 3, crowded)
        ax.set(
            xlim=(-0.01, 1.01),
            ylim=(-0.3 if crowded else 0.6, max(y.max(), 2) + (0.7 if crowded else 0.4)),
        )
        ax.set(xticks=[], yticks=range(1, int(max(y.max(), 2) + 1.01)), ylabel="trophic level")
        if nx.number_of_selfloops(graph):
            ax.set_xlabel("Producers are green, and a black rim marks a cannibal.")
        ax.tick_params(left=True, labelleft=True)
        ax.spines["bottom"].set_visible(False)
    return ax


def _label(ax: Axes, name: str, place: tuple[float, float], gap: float, crowded: bool) -> None:
    basal = place[1] < 1.01
    text = figures.plain(name if len(name) <= 28 else name[:27] + "…")
    if crowded:
        style = {"rotation": 90, "fontsize": 7, "ha": "center", "va": "top" if basal else "bottom"}
        offset = (0.0, -gap if basal else gap)
    else:
        style = {"ha": "center", "va": "top"} if basal else {"ha": "right", "va": "center"}
        offset = (0.0, -gap) if basal else (-gap, 0.0)
    ax.annotate(text, place, offset, textcoords="offset points").set(**style)
