"""Everything that differs between Mesa 3.3 and 3.5."""

import copyreg
import itertools
import weakref
from collections.abc import Collection
from operator import attrgetter
from typing import Any

import mesa
from mesa.discrete_space import Cell, Grid, OrthogonalMooreGrid

from abm.errors import SimulationError


class _IdsKeptByTheModel:
    __getitem__ = staticmethod(attrgetter("_agent_ids"))


class MesaAgent(mesa.Agent):
    unique_id: int
    # Mesa 3.3 keeps its counters in a dictionary on the class, which keeps every model alive.
    _ids = _IdsKeptByTheModel()
    # Mesa 3.5's data sets that an agent has to leave. With none, deregistering it is enough.
    _datasets: Collection[str] = ()

    def _change_class(self, new_class: type["MesaAgent"]) -> None:
        """Stay the same agent, but appear under another class in `model.agents_by_type`."""
        model, identity = self.model, self.unique_id
        next_id = getattr(model, "agent_id_counter", None)
        model.deregister_agent(self)
        try:
            self.__class__ = new_class
        except TypeError:
            raise SimulationError(
                f"a {type(self).__name__} cannot become a {new_class.__name__}, since only one has "
                "__slots__, as ContinuousSpaceAgent does. Give both the same Mesa base class."
            ) from None
        finally:
            model.register_agent(self)
            if next_id is not None:
                self.unique_id, model.agent_id_counter = identity, next_id


class MesaModel(mesa.Model):
    """A Mesa model that keeps its own clock: `time` is model time, and `step` is not wrapped."""

    now = 0.0

    def __init__(self, seed: int) -> None:
        super().__init__(rng=int(seed))
        self._agent_ids = itertools.count(1)
        # Mesa's wrapper would move the clock by exactly 1 at each step.
        del self.step
        if hasattr(self, "_default_schedule"):
            self._default_schedule.stop()
        self.steps = 0

    @property
    def time(self) -> float:
        """Mesa's name for `now`."""
        return self.now

    @time.setter
    def time(self, time: float) -> None:
        # This only tells those who observe the clock, as Mesa 3.5's data recorders do.
        if observable := vars(mesa.Model).get("time"):
            observable.__set__(self, time)

    def _lattice(self, shape: tuple[int, int], torus: bool) -> OrthogonalMooreGrid:
        """A grid with room for one agent a cell, which is freed with the model."""
        grid = OrthogonalMooreGrid(shape, torus=torus, capacity=1, random=self.random)
        weakref.finalize(self, copyreg.dispatch_table.pop, grid.cell_klass, None)
        return grid


def id_counters() -> dict[Any, Any]:
    """By model, where Mesa 3.3 numbers the agents that are not individuals."""
    return getattr(mesa.Agent, "_ids", {})


def release(model: mesa.Model) -> None:
    """Take a finished model out of Mesa's tables, which would keep every replicate for ever."""
    id_counters().pop(model, None)
    for method in (Cell.get_neighborhood, Cell._neighborhood):
        method.cache_clear()
    for value in vars(model).values():
        if isinstance(value, Grid):
            copyreg.dispatch_table.pop(value.cell_klass, None)


def holds(space: Any, agent: Any) -> bool:
    """Whether one of the older spaces, those of `mesa.space`, has the agent on it."""
    if not hasattr(space, "get_cell_list_contents"):
        return agent in space._agent_to_index
    try:
        return agent in space.get_cell_list_contents([agent.pos])
    except (LookupError, TypeError, ValueError):  # that is a place in another space
        return False
