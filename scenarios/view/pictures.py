"""The two figures of the live view."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.inner import Feature, as_lottery, counts_by_patch, features
from abm.models import EnergyPacket
from analysis import figures, web_structure
from analysis.individuals import draw_distribution, draw_pyramid
from analysis.lattice.snapshots import draw_lattice
from analysis.patches.maps import draw_map
from analysis.webs.drawing import draw
from analysis.webs.structure import feeding_links
from scenarios.view.live import Live

_MOST_CURVES = 12


def _figure() -> tuple[Figure, Axes]:
    figure = Figure((5.6, 4.2))
    return figure, figure.subplots()


def curves(live: Live) -> Figure:
    """The agents' densities so far, over the whole course of the equations."""
    (times, densities), solution = live.history(), live.solution
    model = solution.model
    with figures.figure_style():
        figure, ax = _figure()
        for index, name in enumerate(model.populations[:_MOST_CURVES]):
            if name in model.continuous:
                own = ax.twinx()
                own.spines["right"].set_visible(True)
                own.set(ylabel=name, ylim=(0, 1.3 * solution[name].max() or 1))
            else:
                own = ax
            own.plot(
                solution.times, solution[name], "--", color=figures.colour(index), linewidth=0.9
            )
            colour, points = figures.colour(index), figures.by_census(model, solution.times)
            own.plot(times, densities[:, index], color=colour, label=figures.plain(name), **points)
        ax.plot([], [], "k--", linewidth=0.9, label="equations")
        ax.set(xlabel="time", ylabel="density", xlim=(0, solution.times[-1]), ylim=(0, None))
        ax.set_title(f"t = {live.time:g}")
        figures.legend_below(figure, columns=3)
    return figure


def portrait(live: Live) -> Figure:
    """A map, a lattice, a pyramid, a web or a phase plane, whichever suits the model."""
    if live.censuses and live.censuses[0][1]:
        return _individuals(live)
    community, model = live.community, live.community.declaration
    links, densities = feeding_links(model), live.history()[1]
    packets = all(model.population(name).agent is EnergyPacket for name in model.populations)
    with figures.figure_style():
        figure, ax = _figure()
        if model.patches and (
            kinds := [n for n in model.populations if not model.population(n).pool]
        ):
            residents = np.array(counts_by_patch(community, kinds[0]), dtype=float)
            draw_map(ax, model, residents, f"{kinds[0]} in the patch")
        elif Feature.LATTICE in features(model):
            draw_lattice(ax, community.lattice(), as_lottery(model).species)
            figures.legend_below(figure)
        elif packets and "phi" in model.parameters:
            figures.pyramid(ax, densities[-1], [figures.plain(name) for name in model.populations])
            ax.set_title("Energy by trophic level")
        elif packets:
            structure = web_structure(model)
            counts = {name: count + 1e-9 for name, count in community.counts.items()}
            draw(structure.graph, structure.producers, counts, ax)
            ax.set_title("The web; areas follow the biomass")
        elif len(model.populations) > 1:
            living = [
                link for link in links if not model.population(link[0]).pool and link[0] != link[1]
            ]
            _phase_plane(ax, live, *(living or [model.populations[:2]])[0])
        else:
            ax.hist([agent.age for agent in list(community.agents)], 20, color=figures.colour(0))
            ax.set(xlabel="age", ylabel="individuals", title="The ages of the living")
    return figure


def _individuals(live: Live) -> Figure:
    """The first trait's distribution so far, if there is one, and the age pyramid."""
    times, found = zip(*live.censuses, strict=True)
    traits = [name for columns in found[0].values() for name in list(columns)[1:]]
    with figures.figure_style():
        figure = Figure((5.6, 4.2))
        axes = figure.subplots(1 + bool(traits), squeeze=False)[:, 0]
        if traits:
            draw_distribution(axes[0], np.array(times), found, traits[0])
        draw_pyramid(axes[-1], found[-1])
    return figure


def _phase_plane(ax: Axes, live: Live, prey: str, predator: str) -> None:
    model, densities = live.solution.model, live.history()[1]
    x, y = (densities[:, model.index(name)] for name in (prey, predator))
    ax.plot(live.solution[prey], live.solution[predator], "k--", linewidth=0.9, label="equations")
    ax.plot(x, y, color=figures.colour(1), linewidth=1, label="agents")
    ax.plot(x[-1], y[-1], "o", color=figures.colour(2), label="now", clip_on=False)
    ax.set(
        xlabel=figures.plain(prey),
        ylabel=figures.plain(predator),
        xlim=(0, None),
        ylim=(0, None),
        title="Phase plane",
    )
    figures.legend_below(ax.figure)  # type: ignore[arg-type]
