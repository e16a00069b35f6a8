"""SBML to a declaration. Amounts are individuals, so the size is 1 unless mesocosm wrote the file."""

import re
from collections import Counter
from typing import Any

import libsbml

from abm.declaration.environment import Intervention
from abm.declaration.model import Model
from abm.declaration.parts import Parameter, Population, Process
from abm.errors import InputError, blaming, unknown, warn
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import quoted
from abm.expressions.printing import unparse
from abm.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    combine,
    fold,
    names_in,
    number,
    substitute,
    symbol,
)
from abm.formats.plain import built_in_behaviour
from abm.formats.sbml import extras, mathml
from abm.formats.sbml.support import unsupported

_RESERVED = ("t", "time", "replicate")
_MOST_DEPTH = 1000


def read(text: str, default_name: str) -> Model:
    if "<!ENTITY" in text:
        raise InputError("XML entities are not allowed")
    depth = 0
    for tag in re.finditer(r"<(/?)[^<>!?]*?(/?)>", text):
        depth += -1 if tag[1] else not tag[2]
        if depth > _MOST_DEPTH:
            raise InputError(f"the XML is nested past the limit of {_MOST_DEPTH:,} levels")
    body = re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if (
            error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
            and "package" not in error.getShortMessage().lower()
        ):
            raise InputError(
                f"not valid SBML, at line {error.getLine()}: {' '.join(error.getMessage().split())[-300:]}"
            )
    if document.getModel() is None:
        raise InputError("the file holds no SBML model")
    if problems := list(unsupported(document)):
        raise InputError(f"not supported: {'; '.join(problems[:10])}")
    return _Import(document.getModel()).model(default_name)


class _Import:
    def __init__(self, source: Any) -> None:
        self.source, self.extras = source, extras.find(source)
        self.reader = mathml.Reader({f.getId(): f for f in source.getListOfFunctionDefinitions()})
        self.species = {s.getId(): s for s in source.getListOfSpecies()}
        self.reactions = {r.getId(): r for r in source.getListOfReactions()}
        sides = (
            x
            for r in self.reactions.values()
            for x in (*r.getListOfReactants(), *r.getListOfProducts())
        )
        self.references = {
            reference.getId(): reference for reference in sides if reference.isSetId()
        }
        self.values = {
            x.getId(): x for x in (*source.getListOfCompartments(), *source.getListOfParameters())
        }
        self.rules = {rule.getVariable(): rule.getMath() for rule in source.getListOfRules()}
        self.starts = {a.getSymbol(): a.getMath() for a in source.getListOfInitialAssignments()}
        self.assigned = {
            a.getVariable() for e in source.getListOfEvents() for a in e.getListOfEventAssignments()
        }
        # In a file of ours, the one compartment's size is the model's, and concentrations are densities.
        self.habitat = self.values.pop(self.extras["compartment"], None) if self.extras else None
        self.size = self.habitat.getSize() if self.habitat else 1.0
        self.names: dict[Any, str] = {}
        for key, item in (self.species | self.values).items():
            self._name(key, item.getName() if self.habitat and item.isSetName() else key)
        self.parameters: dict[str, Any] = {}
        self.definitions: dict[str, str | float] = {}
        self.initial: dict[str, Expr] = {}
        self.interventions: list[Intervention] = []
        self.reading: list[str] = []

    def _name(self, key: Any, wanted: str) -> str:
        name = wanted
        while (
            name in _RESERVED
            or name in self.names.values()
            or (name != key and name in self.species | self.values)
        ):
            name += "_"
        if name != wanted and key == wanted:
            warn(f"the name {wanted} is reserved, so it is called {name}")
        self.names[key] = name
        return name

    def _detail(self, kind: str, key: str) -> Any:
        return (self.extras or {}).get(kind, {}).get(key, {})

    def _volume(self, key: str) -> Expr:
        """What a species' symbol must be multiplied by to give its amount, in units of the size."""
        species = self.species[key]
        compartment = self.source.getCompartment(species.getCompartment())
        if compartment is None:
            raise unknown("compartment", species.getCompartment(), self.values, f"species {key}")
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return number(1 / self.size)
        return (
            ONE
            if self.habitat and compartment.getId() == self.habitat.getId()
            else self._meaning(compartment.getId()) / self.size
        )

    def _meaning(self, key: str) -> Expr:
        if key in self.species:
            return symbol(self.names[key]) / self._volume(key)
        if key in self.values:
            item = self.values[key]
            computed = key in self.rules or key in self.starts
            if isinstance(item, libsbml.Compartment) and not (computed or item.isSetSize()):
                warn(f"the compartment {key} has no size, so it is taken as 1")
                item.setSize(1.0)
                self.parameters[self.names[key]] = 1.0
            if isinstance(item, libsbml.Parameter) and not (computed or item.isSetValue()):
                raise InputError(f"the parameter {key} has no value")
            return symbol(self.names[key])
        if self.habitat and key == self.habitat.getId():
            return number(self.size)
        if key in self.reactions:
            return self._guarded(key, lambda: self._law(self.reactions[key]))
        if key in self.references:
            return number(self._stoichiometry(self.references[key]))
        raise unknown("name", key, self.species | self.values)

    def _guarded(self, key: str, compute: Any) -> Expr:
        if key in self.reading or len(self.reading) > 60:
            raise InputError(f"{key} is defined in terms of itself, or through too many steps")
        self.reading.append(key)
        result: Expr = compute()
        self.reading.pop()
        return result

    def _read(self, formula: Any) -> Expr:
        return self.reader.read(formula, self._meaning)

    def _at_start(self, tree: Expr) -> Expr:
        """The tree's value at time 0, in the parameters that are plain numbers."""
        keys = {
            name: key
            for key, name in self.names.items()
            if key in self.species or key in self.values
        }
        starts = {
            symbol(name): self._start_of(keys[name]) for name in names_in(tree) if name in keys
        }
        return substitute([tree], starts | {TIME: ZERO})[0]

    def _start_of(self, key: str) -> Expr:
        def compute() -> Expr:
            formula, species = self.rules.get(key, self.starts.get(key)), self.species.get(key)
            if formula is not None:
                return self._at_start(self._read(formula) * (self._volume(key) if species else ONE))
            if species is None:
                return symbol(self.names[key])
            if species.isSetInitialAmount():
                return number(species.getInitialAmount() / self.size)
            if not species.isSetInitialConcentration():
                raise InputError(f"the species {key} has no initial amount")
            room = ONE if self.habitat else self._at_start(self._meaning(species.getCompartment()))
            return number(species.getInitialConcentration()) * room

        if key not in self.initial:
            self.initial[key] = self._guarded(key, compute)
        return self.initial[key]

    def _stoichiometry(self, reference: Any) -> int:
        key, value = reference.getId(), reference.getStoichiometry()
        formula = (
            reference.getStoichiometryMath().getMath()
            if reference.isSetStoichiometryMath()
            else self.starts.get(key)
        )
        tree = number(value) if formula is None else self._read(formula)
        if key in self.rules or key in self.assigned or names_in(tree):
            raise InputError(
                f"not supported: the variable stoichiometry of {reference.getSpecies()}"
            )
        value = float(evaluate([tree], {})[0])
        if not (value >= 0 and value.is_integer()):
            raise InputError(
                f"not supported: the stoichiometry {value:g} of {reference.getSpecies()}; "
                "individuals are whole"
            )
        return int(value)

    def _law(self, reaction: Any) -> Expr:
        law, local = reaction.getKineticLaw(), {}
        for parameter in (
            law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        ):
            key = (reaction.getId(), parameter.getId())
            if not parameter.isSetValue():
                raise InputError(f"the local parameter {key[1]} has no value")
            name = self.names.get(key) or self._name(key, "_".join(key))
            self.parameters[name], local[key[1]] = parameter.getValue(), symbol(name)
        return self.reader.read(
            law.getMath(), lambda key: local[key] if key in local else self._meaning(key)
        )

    def _process(self, key: str, reaction: Any) -> Process | None:
        sides: list[Counter[str]] = [Counter(), Counter()]
        for side, references in zip(
            sides, (reaction.getListOfReactants(), reaction.getListOfProducts()), strict=True
        ):
            for reference in references:
                if (species := self.species.get(reference.getSpecies())) is None:
                    raise unknown("species", reference.getSpecies(), self.species)
                if not species.getBoundaryCondition():
                    if species.getConstant() or species.getId() in self.rules:
                        raise InputError(
                            f"it changes {species.getId()}, which is constant or set by a rule"
                        )
                    side[self.names[species.getId()]] += self._stoichiometry(reference)
        rate, detail = self._law(reaction), self._detail("processes", key)
        if reaction.getReversible() and _is_difference(rate):
            raise InputError(
                "not supported: a reversible reaction with a net rate; split it into two reactions"
            )
        if +sides[0] == +sides[1]:
            return None
        if detail.get("gated") and rate.op == "where":
            rate = rate.args[1]
        rate = _divided(rate, self.size)
        terms = [
            " + ".join(f"{n} " * (n > 1) + quoted(name) for name, n in (+side).items())
            for side in sides
        ]
        name = reaction.getName() if self.habitat and reaction.isSetName() else key
        return Process(
            name, " -> ".join(terms).strip(), unparse(rate), becomes=detail.get("becomes", {})
        )

    def _value(self, key: str, item: Any) -> None:
        name = self.names[key]
        if key in self.starts and key not in self.assigned:
            self.definitions[name] = unparse(self._start_of(key))
        elif key in self.starts:
            self.parameters[name] = 0.0
            self.interventions.append(
                Intervention(f"start of {name}", at=[0], set={name: unparse(self._start_of(key))})
            )
        elif isinstance(item, libsbml.Compartment):
            self.parameters |= {name: item.getSize()} if item.isSetSize() else {}
        elif item.isSetValue():
            self.parameters[name] = Parameter(item.getValue(), **self._detail("parameters", key))

    def _event(self, index: int, event: Any) -> None:
        effects: dict[str, str | float] = {}
        for assignment in event.getListOfEventAssignments():
            if (key := assignment.getVariable()) not in self.names:
                raise InputError(f"not supported: assigning to {key}")
            effects[self.names[key]] = unparse(
                self._read(assignment.getMath())
                * (self._volume(key) if key in self.species else ONE)
            )
        trigger = event.getTrigger()
        # Before level 3, a trigger that is true at the start does not fire.
        at_start = event.getLevel() > 2 and not trigger.getInitialValue()
        name = (self.habitat and event.getName()) or event.getId() or f"event {index + 1}"
        if effects:
            self.interventions.append(
                Intervention(
                    name,
                    when=unparse(self._read(trigger.getMath())),
                    at_start=at_start,
                    set=effects,
                )
            )

    def _population(self, key: str, species: Any) -> Population | None:
        """None for a fixed amount that is not whole individuals, which becomes a parameter."""
        start, fixed = self._start_of(key), species.getBoundaryCondition() or species.getConstant()
        if (
            fixed
            and (start.op != "number" or not (start.value * self.size).is_integer())
            and not self.habitat
        ):
            if start.op == "number":
                self.parameters[self.names[key]] = start.value
            elif key in self.assigned:
                raise InputError(
                    "not supported: a boundary species with a computed start that events change"
                )
            else:
                self.definitions[self.names[key]] = unparse(start)
            return None
        detail = {"pool": bool(fixed), **self._detail("populations", key)}
        agent = built_in_behaviour().get(detail.pop("agent", ""))
        return Population(
            start.value if start.op == "number" else unparse(start), **detail, agent=agent
        )

    def model(self, default_name: str) -> Model:
        populations, report = {}, []
        for key, item in (self.species | self.values).items():
            name = self.names[key]
            with blaming(f"{item.getElementName()} {key}"):
                if key in self.rules:
                    scale = self._volume(key) if key in self.species else ONE
                    self.definitions[name] = unparse(self._read(self.rules[key]) * scale)
                    report.append(name)
                elif key in self.values:
                    self._value(key, item)
                elif (population := self._population(key, item)) is None:
                    report.append(name)
                else:
                    populations[name] = population
        for key in (
            (self.rules.keys() | self.starts.keys()) - self.names.keys() - self.references.keys()
        ):
            raise InputError(f"not supported: a rule or initial assignment for {key}")
        processes = []
        for key, reaction in self.reactions.items():
            with blaming(f"reaction {key}"):
                processes.append(self._process(key, reaction))
        for index, event in enumerate(self.source.getListOfEvents()):
            with blaming(f"event {event.getId() or index + 1}"):
                self._event(index, event)
        self._mention_units()
        heading = {
            "name": self.source.getId() or default_name,
            "description": self.source.getName(),
            "report": report,
        }
        return Model(
            **heading | (self.extras or {}).get("model", {}),
            populations=populations,
            parameters=self.parameters,
            definitions=self.definitions,
            processes=[process for process in processes if process],
            interventions=self.interventions,
            size=self.size,
        )

    def _mention_units(self) -> None:
        for species in self.species.values():
            unit = species.getSubstanceUnits() or self.source.getSubstanceUnits() or "substance"
            definition = self.source.getUnitDefinition(unit)
            if unit == "mole" or (
                definition and any(part.isMole() for part in definition.getListOfUnits())
            ):
                warn(
                    "amounts are in moles, and each unit is read as one individual; "
                    "set the size to scale them"
                )
                return


def _divided(rate: Expr, size: float) -> Expr:
    """rate / size, cancelling the size where it is the first factor of a product."""
    factors, first = [], rate
    while first.op == "mul":
        factors.append(first.args[1])
        first = first.args[0]
    return combine("mul", factors[::-1], ONE) if first is number(size) else rate / size


def _is_difference(rate: Expr) -> bool:
    def visit(node: Expr, signed: list[bool]) -> bool:
        return node.op in ("sub", "neg") or (node.op in ("add", "mul", "div") and any(signed))

    return fold([rate], visit)[0]
