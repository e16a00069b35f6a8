"""Everything that differs between Mesa 3.3 and 3.5."""

import copyreg
import itertools
import math
import weakref
from collections.abc import Collection
from operator import attrgetter

import mesa
from mesa.discrete_space import OrthogonalMooreGrid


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
        self.__class__ = new_class
        model.register_agent(self)
        if next_id is not None:
            self.unique_id, model.agent_id_counter = identity, next_id


class MesaModel(mesa.Model):
    """A Mesa model that keeps its own clock: `time` is model time, and `step` is not wrapped."""

    def __init__(self, seed: int) -> None:
        super().__init__(rng=int(seed))
        self._agent_ids = itertools.count(1)
        # Mesa's wrapper would move the clock by exactly 1 at each step.
        del self.step
        if hasattr(self, "_default_schedule"):
            self._default_schedule.stop()
        self.time = 0.0
        self.steps = 0

    def _lattice(self, shape: tuple[int, int], torus: bool) -> OrthogonalMooreGrid:
        """A grid with room for one agent a cell, which is freed with the model."""
        grid = OrthogonalMooreGrid(shape, torus=torus, capacity=1, random=self.random)
        # Mesa makes a class for each grid's cells, and registers it with pickle for ever.
        weakref.finalize(self, copyreg.dispatch_table.pop, grid.cell_klass, None)
        return grid

    def _next_scheduled(self) -> float:
        """When the next function given to Mesa 3.5's `schedule_event` is due."""
        events = getattr(self, "_event_list", None)
        if events is None or events.is_empty():
            return math.inf
        # To Mesa 3.5.0, a list that holds only cancelled events is not empty.
        return min((event.time for event in events.peek_ahead()), default=math.inf)

    def _run_next_scheduled(self) -> None:
        self._event_list.pop_event().execute()
