"""Species, compartments and parameters, as populations, parameters and definitions."""

from abm.declaration.environment import Intervention
from abm.declaration.parts import Parameter, Population
from abm.errors import InputError, blaming
from abm.expressions.printing import unparse
from abm.expressions.tree import Expr, names_in, symbol, where
from abm.formats.plain import BUILT_IN_CODE
from abm.formats.sbml.symbols import Symbols


class Quantities:
    """`targets` gives, for each id that an event may assign, the name that is then set."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self.definitions: dict[str, str | float] = {}
        self.report: list[str] = []
        self.targets: dict[str, str] = {}
        self._populations: list[str] = []
        self._held: dict[str, str | float] = {}
        for key in (*symbols.rules, *symbols.initial_assignments):
            if key not in symbols.items and key not in symbols.references:
                raise InputError(f"not supported: a rule or initial assignment for {key}")
        for key, item in symbols.items.items():
            with blaming(f"{item.getElementName()} {key}"):
                self._declare(key)

    def populations(self) -> dict[str, Population]:
        symbols, found = self._symbols, {}
        for key in self._populations:
            start = symbols.start(key)
            detail = {"pool": symbols.is_fixed(key), **symbols.detail("populations", key)}
            agent = BUILT_IN_CODE.get(detail.pop("agent", ""))
            found[symbols.names[key]] = Population(
                start.value if start.op == "number" else unparse(start), **detail, agent=agent
            )
        return found

    def is_population(self, key: str | None) -> bool:
        return key in self._populations

    def opening(self) -> list[Intervention]:
        """The intervention that stores initial values. It must come before all events."""
        return [Intervention("initial assignments", at=[0], set=self._held)] if self._held else []

    def _declare(self, key: str) -> None:
        symbols, name = self._symbols, self._symbols.names[key]
        is_species = key in symbols.species
        if key in symbols.rules:
            self.definitions[name] = unparse(symbols.rule_trees[key])
            self.report.append(name)
        elif is_species and self._is_counted(key):
            self._populations.append(key)
            self.targets[key] = name
        elif is_species or symbols.is_given(key) or key in symbols.assigned:
            self._value(key, symbols.start(key))
            self.report += [name] * is_species

    def _is_counted(self, key: str) -> bool:
        """A fixed amount that might not be whole individuals is a value, so that it is not rounded."""
        symbols, start = self._symbols, self._symbols.start(key)
        if symbols.habitat or not symbols.is_fixed(key):
            return True
        plain = start.op == "number" or (start.op == "name" and start.value not in symbols.keys)
        return (plain or key in symbols.assigned) and symbols.is_whole(
            symbols.number_at_start(start)
        )

    def _value(self, key: str, start: Expr) -> None:
        symbols, name = self._symbols, self._symbols.names[key]
        assigned = key in symbols.assigned
        self.targets[key] = name
        if start is symbol(name):
            return
        if (assigned and not names_in(start)) or (key in symbols.species and start.op == "number"):
            symbols.parameters[name] = Parameter(symbols.number_at_start(start))
        elif assigned or symbols.can_change(start):
            self._hold(key, start)
        else:
            self.definitions[name] = unparse(start)

    def _hold(self, key: str, start: Expr) -> None:
        """Compute the value from the parameters at time 0, and store it before events change them."""
        name = self._symbols.names[key]
        started = self._storage(("started",), "started", "1 once the run has begun")
        held = self._storage((key, "held value"), f"{name}_held", f"{name} during a run")
        self._held |= {started: 1, held: unparse(start)}
        self.definitions[name] = unparse(where(symbol(started), symbol(held), start))
        self.targets[key] = held

    def _storage(self, key: tuple[str, ...], wanted: str, meaning: str) -> str:
        name = self._symbols.name(key, wanted)
        # The run overwrites it, so the limits refuse a value that would be ignored.
        self._symbols.parameters[name] = Parameter(
            0, f"{meaning}; it cannot be set", minimum=0, maximum=0
        )
        return name
