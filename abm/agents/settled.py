"""A Mesa model whose individuals live in the cells of a grid or a network."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from mesa.discrete_space import Network, OrthogonalVonNeumannGrid

from abm.agents.community import Community
from abm.agents.individual import Individual
from abm.declaration.base import landscape
from abm.declaration.space.entries import patch_name
from abm.errors import InputError, SimulationError, unknown
from abm.experiment import Experiment

if TYPE_CHECKING:
    import pandas as pd

_MOVE_COLUMNS = {
    "individual": "int64",
    "population": "string",
    "time": "float64",
    "origin": "string",
    "destination": "string",
    "cause": "string",
    "arrived": "bool",
}


class Settled(Community):
    """`space` is the Mesa grid or network, and `cells` has each patch's cell by its name.

    An individual has a `cell`, and the name of its `patch`. To move one by hand, set its `cell`.
    """

    _has_patches = True

    def __init__(self, experiment: Experiment, replicate: int, keep_histories: bool) -> None:
        super().__init__(experiment, replicate, keep_histories)
        self._names = landscape(experiment.model).geography.names
        self.space, self._cells = self._new_space()
        self.cells = dict(zip(self._names, self._cells, strict=True))
        self._residents: defaultdict[tuple[int, str], list[Individual]] = defaultdict(list)
        self._homes: dict[int, tuple[int, int]] = {}  # by id: the patch, and the place in its list
        self._here: int | None = None  # the patch in which something is happening
        self._young: list[Individual] = []  # born since that began
        self._strays: list[Individual] = []  # made by hand, and not yet in a patch
        self._moves: list[tuple[Any, ...]] | None = [] if keep_histories else None
        self._birthplaces: dict[int, int] = {}
        self._last_patches: dict[int, int] = {}  # of the dead

    def members(self, population: str, patch: Any = None) -> list[Individual]:
        """The living agents of one population, everywhere or in one patch."""
        everyone = super().members(population)
        if patch is None:
            return everyone
        if (name := patch_name(patch)) not in self.cells:
            raise unknown("patch", name, self.cells)
        return [agent for agent in everyone if getattr(agent, "cell", None) is self.cells[name]]

    def moves(self) -> pd.DataFrame:
        """One row per move. One that crosses an open edge has no destination."""
        import pandas as pd

        self._lives()
        return pd.DataFrame(self._moves, columns=list(_MOVE_COLUMNS)).astype(_MOVE_COLUMNS)

    def life_histories(self) -> pd.DataFrame:
        """As for any model, and with the patch of birth and the last one."""
        frame = super().life_histories()
        last = self._last_patches | {key: patch for key, (patch, _) in self._homes.items()}
        for column, patches in (("birth_patch", self._birthplaces), ("patch", last)):
            names = {key: self._names[patch] for key, patch in patches.items()}
            frame[column] = frame["individual"].map(names).astype("string")
        return frame

    def _new_space(self) -> tuple[Any, list[Any]]:
        patches, geography = self.declaration.patches, landscape(self.declaration).geography
        if (
            patches
            and len(geography.sides) == 2
            and (patches.reach or 1) == 1
            and not patches.without
        ):
            grid = OrthogonalVonNeumannGrid(geography.sides, geography.wraps, random=self.random)
            return grid, [grid[place] for place in np.ndindex(geography.sides)]
        import networkx as nx

        graph = nx.DiGraph() if patches and patches.directed else nx.Graph()
        graph.add_nodes_from(self._names)
        links = zip(geography.sources.tolist(), geography.targets.tolist(), strict=True)
        graph.add_edges_from((self._names[a], self._names[b]) for a, b in links if a != b >= 0)
        network = Network(graph, random=self.random)
        return network, [network[name] for name in self._names]

    def _joined(self, agent: Individual, parent: Individual | None) -> None:
        patch = self._here
        if parent is not None and (patch is None or parent is agent):
            patch = self._patch_of(parent)
        if patch is None:
            self._strays.append(agent)
            return
        self._settle_in(agent, patch)
        if parent is not agent:
            self._young.append(agent)

    def _left(self, agent: Individual) -> None:
        if agent.unique_id in self._homes:
            self._take_out(agent)

    def _patch_of(self, agent: Individual) -> int | None:
        if agent.unique_id in self._homes:
            return self._homes[agent.unique_id][0]
        return vars(agent).get("_last_patch")

    def _settle_in(self, agent: Any, patch: int) -> None:
        residents, cell = self._residents[patch, agent.population], self._cells[patch]
        self._homes[agent.unique_id] = patch, len(residents)
        residents.append(agent)
        if not hasattr(type(agent), "cell"):  # a CellAgent enters its cell by itself
            cell.add_agent(agent)
        agent.cell, agent.patch = cell, self._names[patch]
        if self._moves is not None:
            self._birthplaces.setdefault(agent.unique_id, patch)

    def _take_out(self, agent: Any) -> None:
        patch, place = self._homes.pop(agent.unique_id)
        residents = self._residents[patch, agent.population]
        if (last := residents.pop()) is not agent:
            residents[place], self._homes[last.unique_id] = last, (patch, place)
        if not hasattr(type(agent), "cell"):
            self._cells[patch].remove_agent(agent)
        agent.cell, vars(agent)["_last_patch"] = None, patch
        if self._moves is not None:
            self._last_patches[agent.unique_id] = patch

    def _note_move(self, agent: Individual, source: int, target: int, arrived: bool) -> None:
        if self._moves is not None:
            ends = self._names[source], self._names[target] if target >= 0 else None
            self._moves.append(
                (agent.unique_id, agent.population, self.now, *ends, self._cause, arrived)
            )

    def _follow_hands(self) -> None:
        """Take in those whom the user has made or moved."""
        numbers = {id(cell): patch for patch, cell in enumerate(self._cells)}
        self._strays = []
        for agent in (agent for members in self._members.values() for agent in members):
            cell, home = getattr(agent, "cell", None), self._homes.get(agent.unique_id)
            if home is not None and cell is self._cells[home[0]]:
                continue
            if id(cell) not in numbers:
                raise InputError(
                    f"{agent!r} is in no patch. Give it one, as in agent.cell = "
                    f"model.cells[{self._names[0]!r}]."
                )
            if home is not None:
                self._take_out(agent)
                self._note_move(agent, home[0], numbers[id(cell)], arrived=True)
            self._settle_in(agent, numbers[id(cell)])

    def _check_nobody_moved(self, patch: int, culprit: str) -> None:
        for population in self._members:
            residents: list[Any] = self._residents[patch, population]
            if any(agent.cell is not self._cells[patch] for agent in residents):
                raise SimulationError(
                    f"{culprit} moved an agent to another cell. Declare that as `dispersal`, or do it "
                    "in a scheduled event."
                )


def counts_by_patch(community: Community, population: str) -> list[int]:
    """Of a population that has agents."""
    assert isinstance(community, Settled)
    return [len(community._residents.get((k, population), ())) for k in range(len(community.cells))]
