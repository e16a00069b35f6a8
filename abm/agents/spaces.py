"""Taking the dead off those of Mesa's spaces that `Agent.remove` does not know of."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from mesa.discrete_space import Cell

from abm.agents.mesa_versions import holds
from abm.basics.origins import package_of

_DEPTH, _MOST_ITEMS = 3, 1000  # of the containers that are looked into
_OURS = {"model", "route", "_members", "_sized", "_departed", "_performers", "_dead_in_spaces"}


def is_placed(agent: Any) -> bool:
    return getattr(agent, "pos", None) is not None or _cell_of(agent) is not None


def take_away(agent: Any) -> None:
    if (cell := _cell_of(agent)) is not None:
        cell.remove_agent(agent)
    if getattr(agent, "pos", None) is not None:
        for space in _older_spaces(agent):
            if holds(space, agent):
                space.remove_agent(agent)


def _older_spaces(agent: Any) -> Iterator[Any]:
    """Those of `mesa.space` that the agent or its model has, directly or within something."""
    level = [*_held_by(agent), *_held_by(agent.model)]
    for _ in range(_DEPTH):
        inner: list[Any] = []
        for thing in level:
            kind: Any = type(thing)
            if isinstance(thing, dict | list | tuple):
                if len(thing) <= _MOST_ITEMS:
                    inner += thing.values() if isinstance(thing, dict) else thing
            elif _is_older_space(kind):
                yield thing
                if agent.pos is None:
                    return
            elif _may_hold_one(kind):
                inner += _held_by(thing)
        level = inner


def _held_by(thing: Any) -> list[Any]:
    return [value for name, value in getattr(thing, "__dict__", {}).items() if name not in _OURS]


@lru_cache(maxsize=256)
def _is_older_space(kind: type) -> bool:
    return hasattr(kind, "remove_agent") and any(k.__module__ == "mesa.space" for k in kind.__mro__)


@lru_cache(maxsize=256)
def _may_hold_one(kind: type) -> bool:
    return package_of(kind.__module__) not in ("abm", "mesa", "builtins", "numpy", "pandas")


def _cell_of(agent: Any) -> Cell | None:
    # The second is where it stays if the agent has become a kind without a `cell`.
    cell = getattr(agent, "cell", None) or getattr(agent, "_mesa_cell", None)
    return cell if isinstance(cell, Cell) and agent in cell.agents else None
