"""Taking the dead off those of Mesa's spaces that `Agent.remove` does not know of."""

from typing import Any

from mesa.discrete_space import Cell

from abm.agents.mesa_versions import holds


def is_placed(agent: Any) -> bool:
    return getattr(agent, "pos", None) is not None or _cell_of(agent) is not None


def take_away(agent: Any) -> None:
    if (cell := _cell_of(agent)) is not None:
        cell.remove_agent(agent)
    for space in vars(agent.model).values() if getattr(agent, "pos", None) is not None else ():
        is_older_space = any(kind.__module__ == "mesa.space" for kind in type(space).__mro__)
        if is_older_space and hasattr(space, "remove_agent") and holds(space, agent):
            space.remove_agent(agent)


def _cell_of(agent: Any) -> Cell | None:
    # The second is where it stays if the agent has become a kind without a `cell`.
    cell = getattr(agent, "cell", None) or getattr(agent, "_mesa_cell", None)
    return cell if isinstance(cell, Cell) and agent in cell.agents else None
