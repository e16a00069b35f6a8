"""Matsuoka and Seno's energy food chain."""

from typing import Any

from abm.declaration.model import Model
from abm.declaration.parts import Parameter, Population, Process, numbered
from abm.errors import whole_number
from abm.models.energy.agents import EnergyPacket

MAX_LEVELS = 2_000


def chain(levels: int = 4, **parameters: Any) -> Model:
    """Energy packets that are fixed at level 1, move up when eaten, and leave as heat.

    Parameters: `phi` (production), `alpha` (transfer: one number, or one per level from level 2
    up) and `delta` (dissipation: one number, or one per level). Single levels' rates are called
    `alpha2`, `delta1` and so on.
    """
    levels = whole_number("levels", levels, minimum=1, maximum=MAX_LEVELS)
    every = range(1, levels + 1)
    if levels == 1:
        parameters.pop("alpha", None)  # a single level has nothing to transfer to
    return Model(
        "chain",
        description="Energy packets in a food chain: how production sets the number of levels",
        source="Matsuoka and Seno, A mathematical model for the number of trophic levels in "
        "energy food chain",
        populations={
            f"level{i}": Population(1, f"energy at trophic level {i}", agent=EnergyPacket)
            for i in every
        },
        parameters={
            "phi": Parameter(6, "primary production", minimum=0),
            **numbered("alpha", [1] * (levels - 1), "transfer to that level", first=2, minimum=0),
            **numbered("delta", [1] * levels, "dissipation at that level", minimum=0),
        },
        processes=[
            Process("production", "-> level1", "phi", action=EnergyPacket.arrive),
            *(process for level in every for process in _leaving(level, levels)),
        ],
        size=50,
    ).with_parameters(parameters)


def _leaving(level: int, top: int) -> list[Process]:
    here, above = f"level{level}", f"level{level + 1}"
    heat = Process(
        f"respiration of {here}",
        f"{here} ->",
        f"delta{level} * {here}",
        action=EnergyPacket.respire,
    )
    if level == top:
        return [heat]
    eaten = Process(
        f"{above} eats {here}",
        f"{here} + {above} -> 2 {above}",
        f"alpha{level + 1} * {here} * {above}",
        becomes={here: above},
        action=EnergyPacket.pass_to,
    )
    return [heat, eaten]
