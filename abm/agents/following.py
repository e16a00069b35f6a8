"""What a kernel with traits tells its Mesa agents. Populations go by number, and agents by slot."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from abm.agents.actions import overridable
from abm.agents.community import Community
from abm.agents.individual import Individual, age_origin, count_age_from
from abm.engines.traits import cells
from abm.engines.traits.kernel import Kernel


class Following:
    def __init__(
        self,
        model: Community,
        kernel: Kernel,
        members: Mapping[str, list[Individual]],
        classes: Mapping[str, type[Individual]],
        state: list[float],
        rows: list[list[float]],
        stream: Iterator[float],
        note_cause: Callable[[str, float], None],
    ) -> None:
        self.stream, self._note_cause = stream, note_cause
        self._model, self._classes, self._state, self._rows = model, classes, state, rows
        self._names, self._processes = model.declaration.populations, model.declaration.processes
        self._members = [members.get(name, []) for name in self._names]
        self._tables = [kernel.tables.get(name) for name in self._names]

    def begin(self, process: int, time: float) -> None:
        self._note_cause(self._processes[process].name, time)

    def size(self, population: int) -> int:
        return len(self._members[population])

    def pick(self, population: int, *taken: int) -> int:
        """Among those who have no table it does not matter who, so this has a stream of its own."""
        while (slot := int(self._model.random.random() * self.size(population))) in taken:
            pass
        return slot

    def act(self, process: int, *slots: int) -> None:
        """The user's action, in an event that changes no count."""
        needs, action = self._processes[process].needs, self._processes[process].action
        kinds = [n for n, count in needs.items() if n in self._classes for _ in range(count)]
        actors = [self._members[self._names.index(n)][i] for n, i in zip(kinds, slots, strict=True)]
        assert action is not None
        overridable(action, self._classes[kinds[0]] if kinds else object, len(kinds))(
            *actors or [self._model]
        )

    def born(self, population: int, parents: int | None = None, slot: int = 0) -> None:
        name = self._names[population]
        if parents is None:
            self._classes[name](self._model, name, None)
        elif parents == population:
            self._members[parents][slot].give_birth()
        else:
            self._members[parents][slot].give_birth(name)
        self.changed(population, self.size(population) - 1)

    def died(self, population: int, slot: int) -> None:
        self._members[population][slot].die()

    def moved(self, population: int, slot: int, target: int) -> None:
        agent, old, new = (
            self._members[population][slot],
            self._tables[population],
            self._tables[target],
        )
        agent.become(self._names[target])
        for name in set(old.columns[1:] if old else ()) - set(new.columns if new else ()):
            agent.__dict__.pop(name, None)
        self.changed(target, self.size(target) - 1)

    def changed(self, population: int, slot: int) -> None:
        if table := self._tables[population]:
            agent, first = self._members[population][slot], slot * table.stride
            born, *traits = self._rows[table.region][first : first + len(table.columns)]
            count_age_from(agent, born)
            for name, value in zip(table.columns[1:], traits, strict=True):
                setattr(agent, name, value)

    def match(self, population: int) -> None:
        """Make the agents of a population that has no table as many as its count."""
        members, wanted = self._members[population], int(self._state[cells.VARIABLES + population])
        if self._names[population] in self._classes:
            for agent in self._model.random.sample(members, max(len(members) - wanted, 0)):
                agent.die()
            for _ in range(wanted - len(members)):
                self.born(population)

    def differ(self, name: str) -> bool:
        """Whether any agent's attributes are not those in its row."""
        members, table = (
            self._members[self._names.index(name)],
            self._tables[self._names.index(name)],
        )
        assert table is not None
        own: list[list[Any]] = [list(map(age_origin, members))]
        own += [[getattr(agent, trait, None) for agent in members] for trait in table.columns[1:]]
        rows, end = self._rows[table.region], len(members) * table.stride
        return any(values != rows[column : end : table.stride] for column, values in enumerate(own))
