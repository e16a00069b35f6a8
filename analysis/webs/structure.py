"""`web_structure`: trophic colonies, complexity and diversity (section 2 of the 1975 paper)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import entr

from abm import Declaration, InputError
from abm.inner.basics import Displayed, Flags, Floats, as_dict, checked_call, real_number, unknown
from analysis import wording
from analysis.webs.drawing import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class WebStructure(Displayed):
    """A food web's indices. Edges of `graph` run from prey to predator; logarithms are natural.

    Without abundances, all species count as equally common. `reading` says how the web's files
    were read, if it came from any.
    """

    graph: nx.DiGraph
    producers: frozenset[str]
    abundances: Mapping[str, float] | None
    reading: str = ""

    @property
    def species(self) -> int:
        """How many species there are."""
        return int(self.graph.number_of_nodes())

    @property
    def links(self) -> int:
        """How many feeding links there are, cannibalism included."""
        return int(self.graph.number_of_edges())

    def colony(self, species: str) -> frozenset[str]:
        """The trophic colony: the species, and every species from which energy reaches it."""
        if species not in self.graph:
            raise unknown("species", species, self.graph)
        return frozenset({species} | nx.ancestors(self.graph, species))

    def independent(self, first: str, second: str) -> bool:
        """Whether two species' colonies have nobody in common."""
        return self.colony(first).isdisjoint(self.colony(second))

    @cached_property
    def indices(self) -> Mapping[str, int]:
        """Each species' food web index: the links and the producers in its colony."""
        # Whatever a member of a colony eats is a member too, so its links are all inside.
        own = np.array([prey + (name in self.producers) for name, prey in self.graph.in_degree])
        return {name: int(own[colony].sum()) for name, colony in self._colonies.items()}

    @cached_property
    def _colonies(self) -> dict[str, Flags]:
        """All at once, from the bottom of the web up. Species in one loop share a colony."""
        loops, places = nx.condensation(self.graph), {name: i for i, name in enumerate(self.graph)}
        members = np.zeros((len(loops), len(places)), dtype=bool)
        for loop in nx.topological_sort(loops):
            members[loop] = members[list(loops.predecessors(loop))].any(axis=0)
            members[loop, [places[name] for name in loops.nodes[loop]["members"]]] = True
        return {name: members[loops.graph["mapping"][name]] for name in self.graph}

    @property
    def complexity(self) -> float:
        """I: the mean food web index of an individual."""
        return float(self._shares @ self._indices)

    @property
    def diversity(self) -> float:
        """D: the entropy of the shares, each weighted by its food web index."""
        return float(entr(self._shares * self._indices / (self.complexity or np.nan)).sum())

    @property
    def shannon(self) -> float:
        """The entropy of the shares of individuals."""
        return float(entr(self._shares).sum())

    @property
    def simpson(self) -> float:
        """The chance that two individuals differ in species.

        They are drawn without replacement if the abundances are whole counts, as in the paper.
        """
        counts = np.array(list((self.abundances or {}).values()))
        if counts.sum() > 1 and np.all(counts % 1 == 0):
            return float(1 - counts @ (counts - 1) / (counts.sum() * (counts.sum() - 1)))
        return float(1 - self._shares @ self._shares)

    @property
    def macarthur(self) -> float:
        """MacArthur's stability: the entropies of all consumers' diets, added up.

        A diet is shared by the links' weights, or equally if there are none.
        """
        diets = ([w for *_, w in self.graph.in_edges(name, "weight")] for name in self.graph)
        return float(sum(entr(np.divide(diet, sum(diet))).sum() for diet in diets if diet))

    @property
    def best_shares(self) -> Mapping[str, float]:
        """The shares of individuals that make D largest: inversely as the food web index."""
        inverse = np.where(self._indices > 0, 1 / np.maximum(self._indices, 1), 0)
        return dict(zip(self.graph, (inverse / (inverse.sum() or np.nan)).tolist(), strict=True))

    def __str__(self) -> str:
        rows = [
            ("complexity I", self.complexity),
            ("diversity D", self.diversity),
            ("Shannon", self.shannon),
            ("Simpson", self.simpson),
            ("MacArthur", self.macarthur),
        ]
        top = max(self.indices, key=self.indices.__getitem__)
        note = "\nNo abundances were given, so all species count as equally common."
        return (
            f"{self.species} species, {self.links} links, {len(self.producers)} producers"
            f"{': ' * bool(self.producers)}{wording.listing(sorted(map(str, self.producers)))}\n"
            f"{wording.table(['index', 'value'], [(name, f'{x:.6f}') for name, x in rows])}\n"
            f"The highest food web index is {self.indices[top]}, for {top}.{note * (not self.abundances)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per species."""
        return pd.DataFrame(
            {
                "species": list(self.graph),
                "producer": [name in self.producers for name in self.graph],
                "colony_size": [int(colony.sum()) for colony in self._colonies.values()],
                "food_web_index": list(self.indices.values()),
                "share": self._shares,
                "best_share": list(self.best_shares.values()),
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The web by trophic level, with arrows from prey to predator."""
        return draw(self.graph, self.producers, self.abundances, ax)

    @property
    def _indices(self) -> Floats:
        return np.array(list(self.indices.values()), dtype=float)

    @property
    def _shares(self) -> Floats:
        amounts = np.array([self.abundances[n] if self.abundances else 1.0 for n in self.graph])
        return amounts / amounts.sum()


@checked_call
def web_structure(
    links: Iterable[tuple[Any, ...]] | nx.DiGraph | Declaration,
    abundances: Mapping[str, float] | None = None,
    *,
    species: Iterable[str] = (),
    producers: Collection[str] | None = None,
) -> WebStructure:
    """The structure of a web: (prey, predator) pairs, triples with a weight, a graph or a model.

    `abundances` must cover every species. It, or `species`, may add some that have no links.
    Unless `producers` are named, they are the species that eat nothing.
    """
    graph = nx.DiGraph()
    graph.add_nodes_from(species)
    if isinstance(links, Declaration):
        graph.add_nodes_from(links.populations)
        links = feeding_links(links)
    elif isinstance(links, nx.DiGraph):
        graph.add_nodes_from(links)
        links = links.edges(data="weight", default=1.0)
    for link in links:
        if isinstance(link, str) or len(link) not in (2, 3):
            raise InputError(
                f"a link is (prey, predator) or (prey, predator, weight), not {link!r}"
            )
        place = f"the weight of the link from {link[0]} to {link[1]}"
        graph.add_edge(*link[:2], weight=real_number(place, link[2] if link[2:] else 1, above=0))
    if abundances is not None:
        abundances = as_dict("abundances", abundances, "{'grass': 90, 'hare': 10}")
        abundances = {
            n: real_number(f"the abundance of {n}", x, minimum=0) for n, x in abundances.items()
        }
        for name in graph:
            if name not in abundances:
                raise unknown("species", name, abundances, "it has links but no abundance")
        if not any(abundances.values()):
            raise InputError("the abundances are all zero or blank")
        graph.add_nodes_from(abundances)
    if not graph:
        raise InputError("the web has no species")
    for name in producers or ():
        if name not in graph:
            raise unknown("species", name, graph, "producers")
    if producers is None:
        producers = [name for name, prey in graph.in_degree if not prey]
    return WebStructure(nx.freeze(graph), frozenset(producers), abundances)


def feeding_links(model: Declaration) -> list[tuple[str, ...]]:
    """Links where an event takes one population while another, which it needs, is not harmed."""
    links: list[tuple[str, ...]] = []
    for process in model.processes:
        for prey in (name for name, step in process.change.items() if step < 0):
            links += [
                (prey, name)
                for name in process.needs
                if name in process.leaves and (name != prey or len(process.needs) == 1)
            ]
    return links
