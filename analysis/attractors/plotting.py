"""Phase portraits and bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analysis import figures
from analysis.attractors.branches import state_of
from analysis.attractors.curves import Axis
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.equilibria import PARTLY_ATTRACTING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from abm import Declaration
    from abm.inner.basics import Floats
    from analysis.attractors.branches import Bifurcation, Branch
    from analysis.attractors.equilibria import Equilibrium
    from analysis.attractors.regimes import Regime

_MARKERS = {
    "hopf": "o",
    "transcritical": "s",
    "fold": "^",
    "fold-of-cycles": "D",
    "flip": "v",
    "torus": "*",
    "homoclinic": "P",
    "heteroclinic": "X",
    "unclassified": "d",
}


def portrait(
    model: Declaration,
    equilibria: Sequence[Equilibrium],
    cycles: Sequence[Cycle],
    ax: Axes | None,
    by_census: bool = False,
) -> Axes:
    endless = {name for point in equilibria for name, x in point.state.items() if not x < np.inf}
    names = [n for n in model.populations if not (model.population(n).pool or n in endless)]
    x, y = (names + [name for name in model.populations if name not in names] + [None])[:2]
    with figures.drawing(ax, (6, 4 if y else 1.5)) as ax:
        for point in equilibria:
            face, label = (
                ("black", "stable equilibrium") if point.stable else ("white", "other equilibrium")
            )
            if point.kind == PARTLY_ATTRACTING:
                face, label = "0.6", point.kind
            place = point.state[x or ""], point.state[y] if y else 0
            ax.plot(
                *place,
                "o",
                color="black",
                mfc=face,
                label=label,
                clip_on=False,
                zorder=3 + point.stable,
            )
        for cycle in cycles:
            orbit = np.r_[orbit_of(cycle), orbit_of(cycle)[:1]]
            ax.plot(
                *(orbit[:, model.index(n)] if n else 0 * orbit[:, 0] for n in (x, y)),
                "D" if by_census else "-",
                color=figures.colour(2),
                label=cycle.kind,
            )
        ax.set(xlabel=figures.plain(x or ""), ylabel=figures.plain(y or ""))
        if y is None:
            ax.yaxis.set_visible(False)
            ax.spines["left"].set_visible(False)
            ax.spines["bottom"].set_position("zero")
        figures.legend_beside(ax)
    return ax


class Diagram(NamedTuple):
    model: Declaration
    parameter: str
    bifurcations: Sequence[Bifurcation]
    regimes: Sequence[Regime]
    branches: Sequence[Branch]
    cloud: Mapping[str, Floats]


def diagram(result: Diagram, ax: Axes | None, population: str | None) -> Axes:
    # Populations that only collect have no branches.
    names = list(
        state_of(result.branches[0].found[0]) if result.branches else result.model.populations
    )
    if population is not None or ax is not None:
        name = result.model.populations[result.model.index(population or names[-1])]
        with figures.drawing(ax, (7.5, 4)) as ax:
            _panel(result, name, ax)
            ax.set_xlabel(figures.plain(result.parameter))
            figures.legend_beside(ax)
        return ax
    with figures.figure_style():
        figure, axes = figures.panels(min(len(names), figures.MOST_PANELS), sharex=True)
        for name, panel in zip(names, axes, strict=False):
            _panel(result, name, panel)
        figures.label_bottom(axes, figures.plain(result.parameter))
        figures.legend_below(figure, columns=3)
    return axes[0]


def _panel(result: Diagram, name: str, ax: Axes) -> None:
    for regime in (regime for regime in result.regimes if len(regime.attractors) > 1):
        ax.axvspan(regime.low, regime.high, color="0.9", zorder=0, label="two attractors")
    for regime in result.regimes:
        if not result.cloud and any(name.startswith("chaos") for name in regime.attractors):
            ax.axvspan(
                regime.low, regime.high, color=figures.colour(2), alpha=0.12, lw=0, label="chaos"
            )
    if len(dots := result.cloud.get(name, np.zeros(0))):
        style = {"color": figures.colour(2), "ms": 1, "mew": 0, "alpha": 0.6, "rasterized": True}
        ax.plot(*dots.T, "o", label="censuses on an attractor")[0].set(**style)
    for branch in result.branches:
        if result.cloud and branch.of_cycles and np.ptp(branch.values) > 0:
            # Long unstable cycles are legion in chaos, and would hide it.
            stable = [found.stable for found in branch.found]
            if len(orbit_of(branch.found[0])) > 3 and np.mean(stable) < 0.9:  # type: ignore[arg-type]
                continue
        _branch(branch, name, [point.value for point in result.bifurcations], ax)
    for point in (point for point in result.bifurcations if point.kind != "chaos"):
        label = point.kind.replace("-", " ").replace("hopf", "Hopf")
        style = {"color": "black", "mfc": "white", "ms": 5, "zorder": 4}
        ax.plot(point.value, point.state[name], _MARKERS[point.kind], label=label)[0].set(**style)
    axis = Axis(result.regimes[0].low, result.regimes[-1].high)
    ax.set_xscale("log" if axis.logarithmic else "linear")
    ax.set(xlim=(axis.low, axis.high), ylabel=figures.plain(name))


def _branch(branch: Branch, name: str, bifurcations: list[float], ax: Axes) -> None:
    ends = [
        (f.lowest.get(name, np.nan), f.highest.get(name, np.nan))
        if isinstance(f, Cycle)
        else (f.state.get(name, np.nan),)
        for f in branch.found
    ]
    colour, kind = (
        (figures.colour(2), "cycle, range")
        if branch.of_cycles
        else (figures.colour(1), "equilibrium")
    )
    points = np.c_[branch.values, ends]
    path = [(points[0], branch.found[0].stable)]
    for index, (before, after) in enumerate(pairwise(points), 1):
        found = branch.found[index]
        # The style changes at the bifurcation itself, which may lie between computed points.
        if found.stable != path[-1][1] and after[0] != before[0]:
            shares = (np.array(bifurcations) - before[0]) / (after[0] - before[0])
            for share in shares[(shares > 0) & (shares < 1.001)][:1]:
                path.append((before + share * (after - before), path[-1][1]))
        path.append((after, found.stable))
    for stable, group in groupby(range(len(path)), lambda index: path[index][1]):
        indices = list(group)
        values, *lines = np.transpose(
            [p for p, _ in path[max(indices[0] - 1, 0) : indices[-1] + 1]]
        )
        if np.ptp(values) > 1e-5 * np.ptp(branch.values):
            label = f"{'stable' if stable else 'unstable'} {kind}"
            style, width = ("-", 1.8) if stable else ("--", 1)
            for line in lines:
                ax.plot(values, line, style, color=colour, lw=width, label=label, zorder=2 + stable)
