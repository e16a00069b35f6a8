"""The agent that every plant, grazer, egg and packet is a kind of, and the lists that it is on."""

from __future__ import annotations

from typing import Any, Self

from abm.agents import spaces
from abm.agents.histories import Life, Stage
from abm.agents.mesa_versions import MesaAgent, MesaModel
from abm.declaration.base import Declaration, behaviour
from abm.declaration.own_code import own_code
from abm.declaration.parts import Member
from abm.errors import InputError, SimulationError, unknown

_KEPT_BY_US = "an individual's {} follows the clock and cannot be set; give your own another name"


class _Members(dict[str, list["Individual"]]):
    def __missing__(self, name: str) -> list[Individual]:
        raise unknown("population of agents", name, self)


class Home(MesaModel):
    """The part of a community that its individuals keep up to date: who lives, and who has lived."""

    _has_patches = False

    def __init__(self, seed: int, model: Declaration, keep_histories: bool) -> None:
        super().__init__(seed)
        specs = {name: model.population(name) for name in model.populations}
        self._classes: dict[str, Any] = {
            name: spec.agent or Individual for name, spec in specs.items() if not spec.pool
        }
        self._members = _Members({name: [] for name in self._classes})
        self._cause = "start"  # of whatever happens now
        self._emptied_at = dict.fromkeys(specs, 0.0)
        self._departed: list[Life] | None = [] if keep_histories else None
        self._runs_own_code = bool(own_code(behaviour(model)))
        # Classes that are known to have nothing to do in `remove`.
        self._plain = (
            set() if self._runs_own_code else set(filter(_is_ours, self._classes.values()))
        )
        self._dead_in_spaces: list[Individual] = []

    def _population_of(self, agent_class: type[Individual]) -> str:
        names = [name for name, kind in self._classes.items() if issubclass(agent_class, kind)]
        if len(names) != 1:
            raise InputError(
                f"say which population the {agent_class.__name__} joins: {', '.join(self._classes)}"
            )
        return names[0]

    def _joined(self, agent: Individual, parent: Individual | None) -> None:
        """With patches, when it is made or has changed its kind. It is then its own `parent`."""

    def _left(self, agent: Individual) -> None:
        """With patches, when it is about to die or to change its kind."""

    def _reorder(self, population: str, members: list[Individual]) -> None:
        self._members[population][:] = members
        for slot, agent in enumerate(members):
            agent._slot = slot

    def _check_register(self) -> None:
        others = (len(s) for kind, s in self.agents_by_type.items() if not issubclass(kind, Member))
        if len(self.agents) - sum(others) != sum(map(len, self._members.values())):
            raise SimulationError(
                f"by time {self.now:.6g}, agents have left model.agents without dying, so the counts "
                "would be wrong. Call die or remove on each, not deregister_agent or a select in place."
            )

    def _clear_spaces(self) -> None:
        """This waits until after an event, since the user's code may take its dead away itself."""
        while self._dead_in_spaces:
            spaces.take_away(self._dead_in_spaces.pop())


class Individual(MesaAgent, Member):
    """A Mesa agent with a population, a birth time, a parent and, in the end, a fate.

    Subclass it to give a population methods of its own, and name them as processes' actions. A
    subclass that overrides `__init__` must accept the same three arguments. Further keywords go on
    to other Mesa classes that it is mixed with.
    """

    model: Any  # a Community
    _removing = False
    _aged_from: float | None = None  # for a founder with an age, or after an event has set that
    death_time: float | None = None
    fate: str | None = None

    def __init__(
        self,
        model: Home,
        population: str | None = None,
        parent: Individual | None = None,
        **more: Any,
    ) -> None:
        if population is None:
            population = model._population_of(type(self))
        members = model._members[population]
        if more:
            super().__init__(model=model, **more)
        else:
            super().__init__(model)
        self.population = population
        self.parent_id: int | None = None if parent is None else parent.unique_id
        self.route: tuple[Stage, ...] = ((population, model.now, model._cause),)
        self._slot = len(members)
        members.append(self)
        if model._has_patches:
            model._joined(self, parent)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id} of {self.population}>"

    @property
    def birth_time(self) -> float:
        return self.route[0][1]

    @birth_time.setter
    def birth_time(self, _: float) -> None:
        raise AttributeError(_KEPT_BY_US.format("birth_time"))

    @property
    def age(self) -> float:
        """The time since birth or, for the dead, the length of their life."""
        return (self.model.now if self.death_time is None else self.death_time) - age_origin(self)

    @age.setter
    def age(self, _: float) -> None:
        raise AttributeError(_KEPT_BY_US.format("age"))

    def give_birth(self, population: str | None = None) -> Individual:
        """Add an offspring to this individual's own population, or to another."""
        model, population = self.model, population or self.population
        return model._classes[population](model, population, self)

    def become(self, population: str) -> None:
        """Live on in another population, as the same agent with the same `unique_id`."""
        model = self.model
        if self.fate is not None:
            raise SimulationError(
                f"{self!r} died at time {self.death_time:.6g}, so it cannot become one of {population}"
            )
        members, new_class = model._members[population], model._classes[population]
        self._leave(model)
        self.population = population
        self.route += ((population, model.now, model._cause),)
        self._slot = len(members)
        members.append(self)
        if new_class is not type(self):
            self._change_class(new_class)
        if model._has_patches:
            model._joined(self, self)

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
        if type(self) in model._plain and not self._datasets:
            model.deregister_agent(self)
            return
        if not self._removing:
            self.remove()  # that of a subclass or a mixin, such as CellAgent
        Individual.remove(self)
        if spaces.is_placed(self):
            model._dead_in_spaces.append(self)

    def remove(self) -> None:
        """Mesa's name for `die`. Either of them calls the other, so a subclass may override either."""
        if self.fate is None:
            self._removing = True
            try:
                self.die()
            finally:
                self._removing = False
        elif self in self.model.agents:
            super().remove()

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A living individual is copied with its model, as that copy's own member."""
        if self.fate is None and hasattr(self, "_slot"):
            return _member, (self.model, self.population, self._slot)
        return super().__reduce_ex__(protocol)

    def __copy__(self) -> Self:
        snapshot = object.__new__(type(self))
        snapshot.__dict__.update(vars(self))
        return snapshot

    def _leave(self, model: Home) -> None:
        if model._has_patches:
            model._left(self)
        # The last member takes the vacated place, so that leaving takes constant time.
        members = model._members[self.population]
        last = members.pop()
        if last is not self:
            last._slot = slot = self._slot
            members[slot] = last
        elif not members:
            model._emptied_at[self.population] = model.now


def age_origin(agent: Individual) -> float:
    return agent.route[0][1] if agent._aged_from is None else agent._aged_from


def count_age_from(agent: Individual, time: float) -> None:
    """One who arrives with an age was born before it came."""
    if agent._aged_from is None and len(agent.route) == 1 and agent.parent_id is None:
        agent.route = ((agent.population, time, agent.route[0][2]),)
    agent._aged_from = time


def _member(model: Home, population: str, slot: int) -> Individual:
    return model._members[population][slot]


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("abm.")
