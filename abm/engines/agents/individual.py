"""The agent that every plant, grazer, egg and packet is a kind of."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm.engines.agents.mesa_versions import MesaAgent

if TYPE_CHECKING:
    from abm.engines.agents.community import Community

# A stay in one population: its name, when it began, and the process that began it.
Stage = tuple[str, float, str]


class Individual(MesaAgent):
    """A Mesa agent with a population, a birth time, a parent and, in the end, a fate.

    Subclass it to give a population methods of its own, and name them as processes' actions. A
    subclass that overrides `__init__` must accept the same three arguments.
    """

    model: Community
    death_time: float | None = None
    fate: str | None = None

    def __init__(
        self, model: Community, population: str | None = None, parent: Individual | None = None
    ) -> None:
        if population is None:
            population = model._population_of(type(self))
        members = model._members[population]
        super().__init__(model)
        self.population = population
        self.parent_id: int | None = None if parent is None else parent.unique_id
        self.route: tuple[Stage, ...] = ((population, model.now, model._cause),)
        self._slot = len(members)
        members.append(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id} of {self.population}>"

    @property
    def birth_time(self) -> float:
        return self.route[0][1]

    @property
    def age(self) -> float:
        """The time since birth or, for the dead, the length of their life."""
        return (self.model.now if self.death_time is None else self.death_time) - self.birth_time

    def give_birth(self, population: str | None = None) -> Individual:
        """Add an offspring to this individual's own population, or to another."""
        model, population = self.model, population or self.population
        return model._classes[population](model, population, self)

    def become(self, population: str) -> None:
        """Live on in another population, as the same agent with the same `unique_id`."""
        model = self.model
        members, new_class = model._members[population], model._classes[population]
        self._leave(model)
        self.population = population
        self.route += ((population, model.now, model._cause),)
        self._slot = len(members)
        members.append(self)
        if new_class is not type(self):
            self._change_class(new_class)

    def die(self, cause: str | None = None) -> None:
        """Leave the model. The cause is the name of the current process, unless one is given."""
        if self.fate is not None:
            return
        model = self.model
        self._leave(model)
        self.death_time, self.fate = model.now, cause or model._cause
        if model._departed is not None:
            model._departed.append(
                (self.unique_id, self.parent_id, self.route, model.now, self.fate)
            )
        if self._datasets:
            super().remove()
        else:
            model.deregister_agent(self)

    def remove(self) -> None:
        """Mesa's name for `die`."""
        self.die()

    def _leave(self, model: Community) -> None:
        # The last member takes the vacated place, so that leaving takes constant time.
        members = model._members[self.population]
        last = members.pop()
        if last is not self:
            last._slot = slot = self._slot
            members[slot] = last
        elif not members:
            model._emptied_at[self.population] = model.now
