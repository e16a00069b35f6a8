"""The Mesa model of individuals with traits, ages or delays.

It runs the kernel of the compiled engine as Python. The kernel keeps each agent's numbers in a row of
a table, in the order of `members`, and calls on the `Following` for every birth, change and death.
"""

from __future__ import annotations

import math
from functools import lru_cache
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from abm.agents.community import Community
from abm.agents.following import Following
from abm.agents.individual import Individual, age_origin
from abm.basics.arrays import Floats
from abm.declaration.base import expression as read
from abm.declaration.base import setup_of
from abm.engines.shared.settling import settle
from abm.engines.shared.streams import Stream, Uniforms, generator
from abm.engines.traits import cells
from abm.engines.traits.faults import error_of
from abm.engines.traits.kernel import Kernel, kernel_of
from abm.engines.traits.plan import TraitPlan
from abm.errors import InputError, SimulationError, real_number
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import free_in, population_in, summaries_in, with_absence
from abm.expressions.source import python_function
from abm.expressions.tree import TIME, number, substitute

_WIRING = ("_plan", "_kernel", "_code", "_following", "_rule_formulas")
_STREAMS = (Stream.EVENTS, Stream.ENVIRONMENT, Stream.CASUALTIES)


@lru_cache(maxsize=32)
def _compiled(source: str) -> CodeType:
    return compile(source, "<kernel>", "exec")


class Varied(Community):
    """A community whose agents have their traits as attributes."""

    def __init__(
        self, plan: TraitPlan, kernel: Kernel, replicate: int, keep_histories: bool
    ) -> None:
        super().__init__(plan.experiment, replicate, keep_histories)
        self._state, self._rows = list(kernel.start), [list[float]() for _ in kernel.widths]
        self._luck = [Uniforms(generator(self.seed, stream, replicate)) for stream in _STREAMS]
        self._roster: dict[str, list[Individual]] = {name: [] for name in kernel.tables}
        self._wire(plan, kernel)
        if (setup := setup_of(self.declaration)) is not None:
            self._set_up(setup)
        for name, wanted in zip(self.declaration.populations, plan.start, strict=False):
            if len(self._members.get(name, ())) > wanted:
                raise InputError(
                    f"the setup made {self.count(name)} of {name}, but the model starts with "
                    f"{wanted:.0f}. Make no more than its starting density times the size."
                )
        for name in kernel.tables:
            self._take_over(name)
        self._perform(cells.FOUND)
        if plan.rule_names:
            self._settle()
        self._take_stock()
        self._begin()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _WIRING}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        plan = TraitPlan(self._experiment)
        self._wire(plan, kernel_of(plan, for_agents=True))

    def _wire(self, plan: TraitPlan, kernel: Kernel) -> None:
        self._plan, self._kernel = plan, kernel
        parts = (self._members, self._classes, self._state, self._rows)
        self._following = Following(self, kernel, *parts, iter(self._luck[0]), self._note_cause)
        self._code: dict[str, Any] = {"agents": self._following, "__name__": "kernel"}
        exec(_compiled(kernel.source), self._code)
        self._rule_formulas = python_function(plan.formulas, plan.variables, plan.constants)

    def count(self, population: str) -> int:
        if population in self._members:
            return len(self._members[population])
        return int(self._state[cells.VARIABLES + self.declaration.index(population)])

    def value(self, expression: str) -> float:
        tree = with_absence(read(self.declaration, expression))
        for name in free_in(tree):
            raise InputError(
                f"{expression} reads {name.name}, which differs from one individual to the next"
            )
        plan = self._plan
        known = plan.known | dict(zip(plan.variables, self._values(), strict=True))
        known |= {TIME.value: self.now}
        while summaries := summaries_in([tree]):
            summary, population = summaries[0], population_in(summaries[0])
            members = self._members[population]
            columns = {
                name: np.array([getattr(agent, name.name) for agent in members])
                for name in free_in(summary.args[0])
            }
            [terms] = evaluate([plan.read(summary.args[0])], known | columns)
            results = {"sum": terms.sum() / self.size}
            results |= {"mean": terms.mean(), "variance": terms.var()} if members else {}
            [tree] = substitute([tree], {summary: number(results.get(summary.op, math.nan))})
        return float(evaluate([plan.read(tree)], known)[0])

    def _values(self) -> list[float]:
        counts = [float(self.count(name)) for name in self.declaration.populations]
        first = cells.VARIABLES
        return counts + self._state[first + len(counts) : first + len(self._plan.variables)]

    def _record(self) -> list[float]:
        self._state[cells.HORIZON] = self.now
        self._perform(cells.MEASURE)
        return self._values()[: self._plan.recorded]

    def _note_cause(self, cause: str, time: float) -> None:
        self._cause, self.now = cause, time
        # The user's own methods may have scheduled something.
        self._state[cells.HORIZON] = min(self._state[cells.HORIZON], self._event_list.horizon)

    def _perform(self, task: int) -> None:
        self._code["perform"](self._state, self._rows, task)
        self._check()

    def _check(self) -> None:
        if self._state[cells.FAULT]:
            raise error_of(self._plan, self._kernel, self._state, self.replicate)

    def _advance(self) -> bool:
        s, agenda = self._state, self._event_list
        self._take_in_changes()
        while self._stopped_at == math.inf:
            horizon = s[cells.HORIZON] = min(agenda.horizon, s[cells.APPOINTMENT])
            self._perform(cells.ADVANCE)
            reached = s[cells.STATUS] == cells.REACHED
            if s[cells.STATUS] == cells.STOP:
                self._stopped_at = self.now = s[cells.NOW]
            elif s[cells.STATUS] == cells.RULE:
                self._settle()
            elif reached and s[cells.APPOINTMENT] <= min(horizon, agenda.horizon):
                s[cells.NOW] = max(s[cells.NOW], s[cells.APPOINTMENT])
                self._settle()
            elif reached:
                break
        self._take_stock()
        coming = s[cells.CANDIDATE], s[cells.APPOINTMENT], self._code["soonest"](s, self._rows)
        could_start = any(
            all(map(self.count, process.needs)) for process in self.declaration.processes
        )
        return min(coming) < math.inf or (self._plan.is_timed and could_start)

    def _settle(self) -> None:
        plan, s, values = self._plan, self._state, np.array(self._values())
        own, time = slice(cells.VARIABLES, cells.VARIABLES + len(values)), s[cells.NOW]
        places = [self._kernel.places["absent since", name] for name in plan.model.populations]
        since = [time if count else s[place] for place, count in zip(places, values, strict=False)]

        def compute(values: Floats, results: Floats) -> None:
            results[:] = self._rule_formulas(*values.tolist())

        def acted(effect: int, drawn: float, values: Floats) -> None:
            self._note_cause(plan.rule_names[plan.effects[effect, 0]], time)
            s[own] = values.tolist()
            self._perform(cells.FOLLOW + effect)
            values[:] = s[own]

        rules = np.empty(len(plan.formulas)), plan.effects, len(plan.rule_names), plan.data
        host = SimpleNamespace(compute=compute, acted=acted)
        due = float(settle(host, time, values, *rules, *map(iter, self._luck[1:])))
        s[own] = values.tolist()
        for place, emptied in zip(places, since, strict=True):
            s[place] = emptied
        s[cells.APPOINTMENT], s[cells.CANDIDATE], s[cells.STALE] = due, -1.0, 2.0
        if due < 0:
            s[cells.FAULT] = due
            self._check()

    def _take_stock(self) -> None:
        """Note who is there, to tell later what has been changed by hand."""
        self._roster = {name: list(self._members[name]) for name in self._roster}
        for name in self.declaration.populations:
            self._emptied_at[name] = self._state[self._kernel.places["absent since", name]]
        if self._runs_own_code and (changed := self._changed()):
            raise SimulationError(
                f"by time {self.now:.6g}, a method of yours has changed the number, traits or ages of "
                f"{changed[0]} within an event. Declare that with the event and its `set`, or do it in a "
                "scheduled event."
            )

    def _changed(self) -> list[str]:
        """The populations whose agents are not what the kernel takes them for."""
        counts = enumerate(self.declaration.populations, cells.VARIABLES)
        changed = [name for place, name in counts if self.count(name) != self._state[place]]
        for name, roster in self._roster.items():
            if name not in changed and (
                roster != self._members[name] or self._following.differ(name)
            ):
                changed.append(name)
        return changed

    def _take_in_changes(self) -> None:
        s = self._state
        for name in self._changed():
            s[cells.NOW], s[cells.CANDIDATE] = max(s[cells.NOW], self.now), -1.0
            s[cells.VARIABLES + self.declaration.index(name)] = float(self.count(name))
            s[self._kernel.places["absent since", name]] = self._emptied_at[name]
            if name in self._roster:
                self._take_over(name)

    def _take_over(self, name: str) -> None:
        """Bring a table into line with the agents. Those who stay keep their waits."""
        table, roster, members = self._kernel.tables[name], self._roster[name], self._members[name]
        s, m, code = self._state, self._rows, self._code
        now, present, rows = s[cells.NOW], set(members), m[table.region]
        for slot in reversed(range(len(roster))):
            if roster[slot] not in present:
                code[f"leave{table.region}"](s, m, now, slot)
                roster[slot] = roster[-1]
                roster.pop()
        known = set(roster)
        roster += [agent for agent in members if agent not in known]
        for slot, agent in enumerate(roster):
            if agent not in known:
                code[f"found{self.declaration.index(name)}"](s, m, now)
                self._check()
            row = rows[slot * table.stride : slot * table.stride + len(table.columns)]
            if (own := self._row_of(agent, table.columns, row)) != row:
                code[f"alter{table.region}"](s, m, now, slot, *own)
                for j, (column, _) in table.clocks.items() if agent not in known else ():
                    code[f"wait{j}"](s, m, now, slot, int(rows[slot * table.stride + column]))
        self._reorder(name, roster)
        for slot in range(len(roster)):
            self._following.changed(self.declaration.index(name), slot)

    def _row_of(self, agent: Individual, columns: list[str], drawn: list[float]) -> list[float]:
        """What a new agent lacks is drawn as for a founder, unless it has a parent."""
        is_founder = self._cause == "start" and agent.age == 0
        row = [drawn[0] if is_founder else age_origin(agent)]
        for name, value in zip(columns[1:], drawn[1:], strict=True):
            if not hasattr(agent, name) and agent.parent_id is not None and len(agent.route) == 1:
                raise InputError(f"{agent!r} was born by hand, so give it its {name} too")
            row.append(real_number(f"the {name} of {agent!r}", getattr(agent, name, value)))
        return row
