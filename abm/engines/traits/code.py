"""Writing a kernel's source: where things are in memory, and lines that compute expressions.

The same source serves both engines. That for Mesa agents has further lines, which tell the agents
what has happened. Users' names never reach it.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from abm.declaration.instants import SAME
from abm.engines.plan import WINDOW_END, WINDOW_START
from abm.engines.traits import cells
from abm.engines.traits.plan import TraitPlan
from abm.expressions.draws import DISTRIBUTIONS
from abm.expressions.owners import AGE, Owned, is_random
from abm.expressions.source import NUMBA, PYTHON, Writer
from abm.expressions.tree import TIME, Expr, apply, names_in, symbol


class Table:
    """A population's rows: the time of birth, the traits, and a place in the heap of each delay."""

    def __init__(self, plan: TraitPlan, population: str, region: int) -> None:
        self.population, self.region = population, region
        self.columns = [AGE, *plan.model.population(population).traits]
        clocks = enumerate(plan.lives.clocks_of(population))
        # By process: the column, and the region of its heap.
        self.clocks = {j: (len(self.columns) + k, region + 1 + k) for k, j in clocks}
        # A delay that reads the populations is worked out once the instant of joining is over. Until
        # then a further column has that time, and afterwards -1.
        changing = {variable.value for variable in plan.environment.changed_by_events}
        reading = [
            j for j in self.clocks if changing & {*names_in(plan.ready[plan.lives.events[j].pace])}
        ]
        self.deferred = {j: k for k, j in enumerate(reading, len(self.columns) + len(self.clocks))}
        self.stride = len(self.columns) + len(self.clocks) + len(self.deferred)
        self.size = plan.environment.sizes[population].value

    def cell(self, slot: str, name: str) -> str:
        return f"m{self.region}[{slot} * {self.stride} + {self.columns.index(name)}]"


class Code:
    def __init__(self, plan: TraitPlan, for_agents: bool) -> None:
        self.plan, self.for_agents = plan, for_agents
        self.lines: list[str] = []
        self.functions: list[str] = []
        self.complaints: list[str] = []  # by culprit, each with a {} for the value
        self.start = [0.0] * cells.VARIABLES + plan.start.tolist()
        self.places: dict[Any, int] = {WINDOW_START.value: cells.WINDOW_START}
        self.places |= {WINDOW_END.value: cells.WINDOW_END}
        self.places |= {name: row for row, name in enumerate(plan.variables, cells.VARIABLES)}
        for name in plan.model.populations:
            self.cell(("absent since", name))
        for name, value in plan.constants.items():
            self.cell(name, value)
        self.tables: dict[str, Table] = {}
        self.widths: list[int] = []  # of each region's rows
        for name in plan.environment.sizes:
            table = self.tables[name] = Table(plan, name, len(self.widths))
            self.widths += [table.stride, *[2] * len(table.clocks)]
        self.regions = [self.place(("region", k)) for k in range(len(self.widths))]
        self._depth, self._serials, self._leaving = 0, count(), "return"
        self.locals: dict[Any, str] = {}
        self.about = ""  # the process, pulse or population whose code is being written

    def place(self, name: Any, start: float = 0.0) -> int:
        """Of a cell of the state, which is made if it is new."""
        if name not in self.places:
            self.places[name] = len(self.start)
            self.start.append(start)
        return self.places[name]

    def cell(self, name: Any, start: float = 0.0) -> str:
        return f"s[{self.place(name, start)}]"

    def count(self, population: str) -> str:
        return self.cell(self.plan.environment.counts[population].value)

    def line(self, *lines: str) -> None:
        self.lines += ["    " * self._depth + line for line in lines]

    def tell(self, call: str) -> None:
        if self.for_agents:
            self.line(f"agents.{call}")

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """Names that get a local meaning within it lose that at its end."""
        self.line(f"{header}:")
        self._depth, before, outer = self._depth + 1, len(self.lines), dict(self.locals)
        yield
        if len(self.lines) == before:
            self.line("pass")
        self._depth, self.locals = self._depth - 1, outer

    @contextmanager
    def function(self, name: str, arguments: str, leaving: str = "return") -> Iterator[None]:
        """`leaving` is the line that ends it after a fault."""
        self.functions.append(name)
        self._leaving = leaving
        with self.block(f"def {name}({arguments})"):
            self.locals = {TIME.value: "t"}
            if ", m" in arguments:
                self.line("stream = stream_of(s)")
                for k, place in enumerate(self.regions):
                    self.line(
                        f"m{k} = m[{k}]"
                        if self.for_agents
                        else f"m{k} = offset(m, int(s[{place}]))"
                    )
            yield

    def leave_if_faulty(self) -> None:
        self.line(f"if s[{cells.FAULT}]: {self._leaving}")

    def demand(self, condition: str, fault: float, culprit: int, value: str = "0.0") -> None:
        with self.block(f"if not ({condition})"):
            self.line(f"fail(s, {fault}, {culprit}, {value})", self._leaving)

    def check(self, condition: str, value: str, complaint: str) -> None:
        self.complaints.append(complaint)
        self.demand(condition, cells.BAD_VALUE, len(self.complaints) - 1, value)

    def new_local(self) -> str:
        return f"x{next(self._serials)}"

    def freeze(self, trees: Iterable[Expr]) -> None:
        """From here on, these read the state as it is now, whatever happens to it."""
        changing = {variable.value for variable in self.plan.environment.changed_by_events}
        for name in names_in(*trees):
            if name in changing and name not in self.locals:
                self.locals[name] = self.new_local()
                self.line(f"{self.locals[name]} = {self.cell(name)}")

    def freeze_at_an_instant(self, trees: Iterable[Expr]) -> None:
        """The same, with the state as it was before the first delay that ends at this instant."""
        changing = {variable.value for variable in self.plan.environment.changed_by_events}
        copies = {
            name: self.cell(("before", name)) for name in names_in(*trees) if name in changing
        }
        instant = self.cell(("instant",), -1.0)
        with self.block(f"if t > {instant} * {SAME}"):
            self.line(
                f"{instant} = t", *(f"{copy} = {self.cell(name)}" for name, copy in copies.items())
            )
        self.locals |= copies

    def load(self, owner: Any, population: str, slot: str, trees: Iterable[Expr]) -> None:
        """The traits and age of one individual, as far as these read them."""
        for name in names_in(*trees):
            if isinstance(name, Owned) and name.owner == owner and name not in self.locals:
                self.locals[name], cell = (
                    self.new_local(),
                    self.tables[population].cell(slot, name.name),
                )
                self.line(f"{self.locals[name]} = {'t - ' * (name.name == AGE)}{cell}")

    def value(self, tree: Expr) -> str:
        """A new local that holds it. A draw is made only if its branch of a `where` is taken."""
        result = self.new_local()
        self._assign(result, tree)
        return result

    def values(self, trees: Iterable[Expr]) -> list[str]:
        """Code for several without draws, which holds until the next is asked for."""
        trees = list(trees)
        names = {name: self._code_of(name) for name in names_in(*trees)}
        writer = Writer(PYTHON if self.for_agents else NUMBA, names)
        results = writer.write(trees)
        self.line(*writer.lines)
        return results

    def draw(self, kind: str, args: Iterable[Expr]) -> str:
        return f"draw_{kind}(stream, {', '.join(map(self.value, args))})"

    def _code_of(self, name: Any) -> str:
        return (
            self.locals[name] if name in self.locals or isinstance(name, Owned) else self.cell(name)
        )

    def _assign(self, target: str, tree: Expr) -> None:
        if not is_random(tree):
            self.line(f"{target} = {self.values([tree])[0]}")
        elif tree.op in DISTRIBUTIONS:
            self.line(f"{target} = {self.draw(tree.op, tree.args[:-1])}")
        elif tree.op == "where":
            self._branches(target, self.value(tree.args[0]), tree)
        else:
            self._assign(target, apply(tree.op, *map(self._drawn, tree.args)))

    def _branches(self, target: str, test: str, choice: Expr) -> None:
        with self.block(f"if {test}"):
            self._assign(target, choice.args[1])
        with self.block("else"):
            self._assign(target, choice.args[2])

    def _drawn(self, tree: Expr) -> Expr:
        """The tree itself or, if it has draws, a name for what they gave."""
        if not is_random(tree):
            return tree
        local = self.value(tree)
        self.locals["local", local] = local
        # A comparison would hide a draw that was impossible.
        self.check(
            f"{local} == {local}",
            local,
            f"{self.about}: a draw is {{}}, since an argument of it is impossible",
        )
        return symbol(("local", local))
