"""`packet_routes`: what the packets of one Mesa model remember."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np
import pandas as pd

from abm import Community, InputError
from abm.inner import Provenance, Traceable, experiment_of
from analysis import wording
from analysis.energy import flows

_EXITS = ("passed_on", "respired", "lost_in_feeding")


@dataclass(frozen=True, eq=False, repr=False)
class PacketRoutes(Traceable):
    """Residence times, transfer efficiencies and exits, from the packets' own histories.

    `routes` counts the packets that have left by their whole route and their cause of leaving.
    """

    routes: pd.DataFrame
    _populations: pd.DataFrame

    def __str__(self) -> str:
        frame = self.to_frame().round(4)
        table = wording.table([c.replace("_", " ") for c in frame], frame.itertuples(False))
        return f"{self.provenance}\n{table}"

    def to_frame(self) -> pd.DataFrame:
        """One row per population.

        `residence_time` is all the time spent there over the number of departures, so that packets
        which are still there do not bias it. `transfer_efficiency` is the share of departures that
        a consumer took up. `share_of_exits` is its part of all the energy that left the system.
        """
        return self._populations.copy()


def packet_routes(community: Community) -> PacketRoutes:
    """Summarise the routes in a chain or web, as `replay` or `as_agents` has run it so far."""
    if not isinstance(community, Community):
        raise InputError("packet_routes needs Mesa agents, such as runs.replay(0) returns")
    model = flows.energy_model(community.declaration, "packet_routes")
    moved = flows.packet_flows(model).sum(axis=2)
    kinds = {
        process.name: kind
        for process, amounts in zip(model.processes, moved, strict=True)
        for kind in _EXITS
        if amounts[flows.KINDS.index(kind)]
    }
    stages, names = community.stages(), list(model.populations)
    time = (
        (stages["exit_time"].fillna(community.now) - stages["entry_time"])
        .groupby(stages["population"])
        .sum()
    )
    ended = stages.dropna()
    exits = pd.crosstab(ended["population"], ended["exit_cause"].map(kinds).fillna("removed"))
    exits = exits.reindex(index=names, columns=[*_EXITS, "removed"], fill_value=0)
    departures = exits.sum(axis=1).replace(0, np.nan)
    gone = exits.drop(columns="passed_on").sum(axis=1)
    populations = exits.loc[:, (exits.columns != "removed") | exits.any()].assign(
        residence_time=time.reindex(names).to_numpy() / departures,
        transfer_efficiency=exits["passed_on"] / departures,
        share_of_exits=gone / (gone.sum() or np.nan),
    )
    left = []
    for _, stays in groupby(stages.itertuples(), attrgetter("individual")):
        route = list(stays)
        if pd.notna(route[-1].exit_cause):
            left.append((" → ".join(stay.population for stay in route), route[-1].exit_cause))
    routes = (
        pd.DataFrame(left, columns=["route", "exit"]).value_counts().reset_index(name="packets")
    )
    table = populations.rename_axis(index="population", columns=None).reset_index()
    return PacketRoutes(Provenance(experiment_of(community), 1), routes, table)
