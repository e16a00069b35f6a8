"""What each id of an SBML model stands for, during a run and at its start.

A species' name stands for its amount, so that amounts stay as they are when a compartment changes.
In a file of ours, the one compartment's size is the model's, and the name stands for a density.
"""

import graphlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import libsbml

from abm.declaration.parts import Parameter
from abm.errors import InputError, blaming, unknown, warn
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import ONE, TIME, ZERO, Expr, names_in, number, substitute, symbol
from abm.formats.sbml import mathml
from abm.formats.sbml.support import with_math
from abm.formats.sbml.units import individuals_per_unit

_RESERVED = ("t", "time", "replicate")
_MOST_STEPS = 60


class Symbols:
    """Keys are the file's ids, and `names` gives the declaration's name for each."""

    def __init__(self, source: Any, extras: dict[str, Any]) -> None:
        self.source, self._extras = source, extras
        self._reader = mathml.Reader({f.getId(): f for f in source.getListOfFunctionDefinitions()})
        self.species = {s.getId(): s for s in source.getListOfSpecies()}
        self.reactions = {r.getId(): r for r in source.getListOfReactions()}
        self.references = {
            reference.getId(): reference
            for reaction in self.reactions.values()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId()
        }
        values = {
            x.getId(): x for x in (*source.getListOfCompartments(), *source.getListOfParameters())
        }
        self.habitat = values.pop(extras.get("compartment"), None)
        self.items = self.species | values
        self.rules = {r.getVariable(): r.getMath() for r in with_math(source.getListOfRules())}
        self.initial_assignments = {
            a.getSymbol(): a.getMath() for a in with_math(source.getListOfInitialAssignments())
        }
        self.events = [e for e in source.getListOfEvents() if with_math([e.getTrigger()])]
        self.assigned = {
            a.getVariable() for e in self.events for a in with_math(e.getListOfEventAssignments())
        }
        # What an amount in the file is divided by, and how many individuals one of the result is.
        self.scale = self.habitat.getSize() if self.habitat else 1.0
        self.size = self.scale if self.habitat else individuals_per_unit(source)

        self.names: dict[Any, str] = {}
        self._taken = set(_RESERVED)
        for key, item in self.items.items():
            self.name(key, item.getName() if self.habitat and item.isSetName() else key)
        self.keys = {name: key for key, name in self.names.items()}
        self.parameters: dict[str, Parameter] = {}
        self._known: dict[tuple[str, str], Expr] = {}
        self._under_way: list[tuple[str, str]] = []
        self.rule_trees = {key: self._rule(key) for key in self.rules if key in self.items}
        self._written_out = self._write_out_rules()

    def name(self, key: Any, wanted: str) -> str:
        """The name for a key: the wanted one, or the nearest that is free."""
        if key not in self.names:
            name = wanted
            while name in self._taken or (name != key and name in self.items):
                name += "_"
            if name != wanted and key == wanted:
                warn(f"the name {wanted} is reserved, so it is called {name}")
            self.names[key] = name
            self._taken.add(name)
        return self.names[key]

    def detail(self, kind: str, key: str) -> Any:
        return self._extras.get(kind, {}).get(key, {})

    def is_fixed(self, key: str) -> bool:
        """Whether reactions leave it alone."""
        species = self.species.get(key)
        return species is None or bool(species.getBoundaryCondition() or species.getConstant())

    def is_whole(self, amount: float) -> bool:
        count = amount * self.size
        return bool(0 <= count < 2**53 and abs(count - round(count)) <= 1e-14 * count)

    def read(self, formula: Any) -> Expr:
        return self._reader.read(formula, self._meaning)

    def value_for(self, key: str, formula: Any) -> Expr:
        """What a formula that is assigned to `key` makes of its name."""
        return self.read(formula) * (self._volume(key) if key in self.species else ONE)

    def law(self, key: str) -> Expr:
        return self._once("law", key, self._law)

    def stoichiometry(self, reference: Any) -> Expr:
        key = reference.getId()
        if key in self.assigned:
            raise InputError(
                f"not supported: the variable stoichiometry of {reference.getSpecies()}"
            )
        if reference.isSetStoichiometryMath():
            return self.read(reference.getStoichiometryMath().getMath())
        if key in self.rules:
            return self.read(self.rules[key])
        if key in self.initial_assignments:
            start = self.at_start(self.read(self.initial_assignments[key]))
            if any(self.keys.get(name) in self.assigned for name in names_in(start)):
                raise InputError(
                    f"not supported: the stoichiometry of {reference.getSpecies()}, "
                    "which is computed from something that events change"
                )
            return start
        if reference.getLevel() > 2 and not reference.isSetStoichiometry():
            raise InputError(f"the stoichiometry of {reference.getSpecies()} is not given")
        return number(reference.getStoichiometry() / reference.getDenominator())

    def without_rules(self, tree: Expr) -> Expr:
        """The tree with the assignment rules written out."""
        return substitute([tree], self._written_out)[0]

    def can_change(self, tree: Expr) -> bool:
        return any(
            name == TIME.value or self.keys.get(name) in self._changing
            for name in names_in(self.without_rules(tree))
        )

    def at_start(self, tree: Expr) -> Expr:
        """The tree's value at time 0, in parameters that are plain numbers."""
        return substitute([self._replaced(tree, self._start_for_others)], {TIME: ZERO})[0]

    def start(self, key: str) -> Expr:
        return self._once("start", key, self._start)

    def number_at_start(self, tree: Expr) -> float:
        """The tree's value at time 0, with the file's own parameters."""
        start = self._replaced(self.without_rules(tree), self.start)
        values = {
            name: self.parameters[name].value for name in names_in(start) if name != TIME.value
        }
        return float(evaluate([start], values | {TIME.value: 0.0})[0])

    def is_given(self, key: str) -> bool:
        """Whether a parameter or compartment has a value of its own or a formula."""
        item = self.items[key]
        given = item.isSetSize() if isinstance(item, libsbml.Compartment) else item.isSetValue()
        return given or key in self.rules or key in self.initial_assignments

    @cached_property
    def _changing(self) -> set[str]:
        return self.assigned | {key for key in self.species if not self.is_fixed(key)}

    def _once(self, what: str, key: str, compute: Callable[[str], Expr]) -> Expr:
        if (what, key) not in self._known:
            if (what, key) in self._under_way or len(self._under_way) > _MOST_STEPS:
                raise InputError(f"{key} is defined in terms of itself, or through too many steps")
            self._under_way.append((what, key))
            self._known[what, key] = compute(key)
            self._under_way.pop()
        return self._known[what, key]

    def _replaced(self, tree: Expr, replacement: Callable[[str], Expr]) -> Expr:
        used = [name for name in names_in(tree) if name in self.keys]
        return substitute([tree], {symbol(name): replacement(self.keys[name]) for name in used})[0]

    def _rule(self, key: str) -> Expr:
        with blaming(f"the rule for {key}"):
            return self.value_for(key, self.rules[key])

    def _write_out_rules(self) -> dict[Expr, Expr]:
        trees = {self.names[key]: tree for key, tree in self.rule_trees.items()}
        uses = {name: trees.keys() & names_in(tree) for name, tree in trees.items()}
        written: dict[Expr, Expr] = {}
        try:
            for name in graphlib.TopologicalSorter(uses).static_order():
                [written[symbol(name)]] = substitute([trees[name]], written)
        except graphlib.CycleError as error:
            circle = " uses ".join(reversed(error.args[1]))
            raise InputError(f"assignment rules go round in a circle: {circle}") from None
        return written

    def _meaning(self, key: str) -> Expr:
        if key in self.species:
            return symbol(self.names[key]) / self._volume(key)
        if key in self.items:
            return symbol(self.names[key]) if self.is_given(key) else self.start(key)
        if self.habitat and key == self.habitat.getId():
            return number(self.scale)
        if key in self.reactions:
            return self.law(key)
        if key in self.references:
            return self._once("reference", key, lambda _: self.stoichiometry(self.references[key]))
        raise unknown("id", key, self.items)

    def _volume(self, key: str) -> Expr:
        """What a species' id must be multiplied by to give what its name stands for."""
        compartment = self._compartment(key)
        if (
            self.species[key].getHasOnlySubstanceUnits()
            or compartment.getSpatialDimensionsAsDouble() == 0
        ):
            return number(1 / self.scale)
        return self._room(key)

    def _room(self, key: str) -> Expr:
        compartment = self._compartment(key).getId()
        if self.habitat and compartment == self.habitat.getId():
            return ONE
        return self._meaning(compartment) / self.scale

    def _compartment(self, key: str) -> Any:
        wanted = self.species[key].getCompartment()
        if (compartment := self.source.getCompartment(wanted)) is None:
            known = [c.getId() for c in self.source.getListOfCompartments()]
            raise unknown("compartment", wanted, known, f"species {key}")
        return compartment

    def _law(self, key: str) -> Expr:
        law, local = self.reactions[key].getKineticLaw(), {}
        for parameter in (
            law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        ):
            own = parameter.getId()
            if not parameter.isSetValue():
                raise InputError(f"the local parameter {own} has no value")
            name = self.name((key, own), f"{key}_{own}")
            self.parameters[name], local[own] = Parameter(parameter.getValue()), symbol(name)
        return self._reader.read(
            law.getMath(), lambda used: local[used] if used in local else self._meaning(used)
        )

    def _start(self, key: str) -> Expr:
        formula = self.rules.get(key, self.initial_assignments.get(key))
        if formula is not None:
            return self.at_start(self.value_for(key, formula))
        if key in self.species:
            given, factor = self._given_start(key)
            return number(given) * factor
        item, name = self.items[key], self.names[key]
        if isinstance(item, libsbml.Compartment):
            if not item.isSetSize():
                warn(f"the compartment {key} has no size, so it is taken as 1")
            self.parameters[name] = Parameter(item.getSize() if item.isSetSize() else 1.0)
        elif item.isSetValue():
            self.parameters[name] = Parameter(item.getValue(), **self.detail("parameters", key))
        else:
            raise InputError(f"the parameter {key} has no value")
        return symbol(name)

    def _given_start(self, key: str) -> tuple[float, Expr]:
        """A species' initial amount or concentration, and what makes an amount of it."""
        species = self.species[key]
        if species.isSetInitialAmount():
            return species.getInitialAmount() / self.scale, ONE
        if not species.isSetInitialConcentration():
            raise InputError(f"the species {key} has no initial amount")
        with blaming(f"the compartment of {key}"):
            return species.getInitialConcentration(), self.at_start(self._room(key))

    def _start_for_others(self, key: str) -> Expr:
        """A start that another is computed from must be a parameter, for both to change together."""
        if key not in self.species or key in self.rules or key in self.initial_assignments:
            return self.start(key)
        self.start(key)  # refuses a circle
        given, factor = self._given_start(key)
        name = self.names[key]
        if self.is_fixed(key) and factor is ONE and not (self.habitat or self.is_whole(given)):
            self.parameters.setdefault(name, Parameter(given))
            return symbol(name)
        kind = "amount" if self.species[key].isSetInitialAmount() else "concentration"
        parameter = self.name((key, "start of"), f"{name}_start")
        self.parameters[parameter] = Parameter(
            given, f"the initial {kind} of {name}, which initial assignments read"
        )
        self._known["start", key] = symbol(parameter) * factor
        return self.start(key)
