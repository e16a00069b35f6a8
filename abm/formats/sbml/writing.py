"""A declaration as SBML level 3 version 2.

One compartment has the model's size, so concentrations are densities and amounts are individuals.
"""

import re
from collections.abc import Iterable
from typing import Any

import libsbml

from abm.declaration.base import rate_expressions
from abm.declaration.environment import Intervention
from abm.declaration.model import Model
from abm.declaration.parts import Process, whole_rate
from abm.errors import InputError
from abm.expressions.parser import parse
from abm.expressions.structure import vanishing
from abm.expressions.tree import TIME, Expr, apply, combine, names_in, number, symbol, where
from abm.formats.plain import to_plain
from abm.formats.sbml import extras, mathml

_HABITAT = ("habitat",)


def _tree(text: str | float) -> Expr:
    return parse(text) if isinstance(text, str) else number(text)


def _identifiers(names: Iterable[Any]) -> dict[Any, str]:
    ids: dict[Any, str] = {}
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9_]", "_", name if isinstance(name, str) else name[-1])
        plain = plain if re.match("[A-Za-z]", plain) else f"x{plain}"
        ids[name] = next(
            new
            for n in range(len(ids) + 1)
            if (new := plain + f"_{n}" * bool(n)) not in ids.values()
        )
    return ids


def write(model: Model) -> str:
    refused = [f"noise on {noise.parameter}" for noise in model.noise]
    refused += [
        f"intervention {i.name!r}" for i in model.interventions if i.kill or not (i.at or i.when)
    ]
    if refused:
        raise InputError(
            "SBML cannot hold noise, chance kills, or random or repeating interventions: "
            f"{', '.join(refused)}. "
            "A TOML file can."
        )
    return _Export(model).text()


class _Export:
    def __init__(self, model: Model) -> None:
        self.model, self.document = model, libsbml.SBMLDocument(3, 2)
        self.target = self.document.createModel()
        reactions = [("process", process.name) for process in model.processes]
        names = [*model.populations, *model.parameters, *model.definitions]
        self.ids = _identifiers([*names, _HABITAT, *reactions, ("model", model.name)])

    def _formula(self, tree: Expr, condition: bool = False) -> Any:
        return mathml.write(tree, self.ids, condition=condition)

    def _named(self, item: Any, key: Any, name: str) -> Any:
        item.setId(self.ids[key])
        item.setName(name)
        return item

    def text(self) -> str:
        model, target, plain = self.model, self.target, to_plain(self.model)
        self._named(target, ("model", model.name), model.name)
        target.setSubstanceUnits("item")
        target.setExtentUnits("item")
        habitat = self._named(target.createCompartment(), _HABITAT, "habitat")
        habitat.setSize(model.size)
        habitat.setSpatialDimensions(3)
        habitat.setConstant(True)
        for name in model.populations:
            self._species(name)
        assigned = {name for intervention in model.interventions for name in intervention.set}
        for name, value in model.parameters.items():
            parameter = self._named(target.createParameter(), name, name)
            parameter.setValue(value)
            parameter.setConstant(name not in assigned)
        for name, text in model.definitions.items():
            self._named(target.createParameter(), name, name).setConstant(False)
            rule = target.createAssignmentRule()
            rule.setVariable(self.ids[name])
            rule.setMath(self._formula(_tree(text)))
        processes = dict(map(self._reaction, model.processes, rate_expressions(model)))
        self._events()

        def details(section: str, own: str) -> dict[str, Any]:
            entries = plain.get(section, {}).items()
            return {
                self.ids[n]: {k: v for k, v in e.items() if k != own}
                for n, e in entries
                if isinstance(e, dict)
            }

        heading = {key: plain.get(key, "") for key in ("name", "description", "source", "until")}
        extras.attach(
            target,
            {
                "compartment": self.ids[_HABITAT],
                "model": heading | {"report": list(model.report)},
                "populations": details("populations", "initial"),
                "parameters": details("parameters", "value"),
                "processes": processes,
            },
        )
        return str(libsbml.writeSBMLToString(self.document))

    def _species(self, name: str) -> None:
        species, given = (
            self._named(self.target.createSpecies(), name, name),
            self.model.population(name).initial,
        )
        species.setCompartment(self.ids[_HABITAT])
        species.setInitialConcentration(self.model.initial[name])
        for setter in (
            species.setHasOnlySubstanceUnits,
            species.setBoundaryCondition,
            species.setConstant,
        ):
            setter(False)
        if isinstance(given, str):
            assignment = self.target.createInitialAssignment()
            assignment.setSymbol(self.ids[name])
            assignment.setMath(self._formula(parse(given)))

    def _reaction(self, process: Process, rate: Expr) -> tuple[str, dict[str, Any]]:
        reaction = self._named(
            self.target.createReaction(), ("process", process.name), process.name
        )
        reaction.setReversible(False)
        for side, create in (
            (process.needs, reaction.createReactant),
            (process.leaves, reaction.createProduct),
        ):
            for name, count in side.items():
                reference = create()
                reference.setSpecies(self.ids[name])
                reference.setStoichiometry(count)
                reference.setConstant(True)
        used = set(names_in(rate)) & set(self.model.populations)
        for name in sorted(used - process.needs.keys() - process.leaves.keys()):
            reaction.createModifier().setSpecies(self.ids[name])
        law = Expr("mul", (symbol(_HABITAT), _tree(whole_rate(process))))
        # SBML fires a reaction whenever its rate is positive, so the rule of presence goes in the law.
        present = [
            apply("lt", needed - 0.5, symbol(name) * symbol(_HABITAT))
            for name, needed in process.needs.items()
            if needed > 1 or not vanishing([rate], {name: 0.0})[0]
        ]
        reaction.createKineticLaw().setMath(
            self._formula(where(combine("mul", present), law, 0) if present else law)
        )
        return reaction.getId(), {"gated": bool(present), "becomes": dict(process.becomes)}

    def _events(self) -> None:
        # Of two events at one moment, the second would overwrite the first, so they become one.
        together: dict[tuple[Expr, bool], dict[str, Intervention]] = {}
        for item in self.model.interventions:
            for time in item.at:
                group = together.setdefault((apply("le", time, TIME), True), {})
                group[f"{item.name} at {time!r}"] = item
            if item.when:
                together.setdefault((_tree(item.when), item.at_start), {})[item.name] = item
        for (condition, at_start), group in together.items():
            event = self.target.createEvent()
            event.setName(" and ".join(group))
            event.setUseValuesFromTriggerTime(True)
            trigger = event.createTrigger()
            trigger.setMath(self._formula(condition, condition=True))
            trigger.setPersistent(True)
            trigger.setInitialValue(not at_start)
            for variable, value in _new_values(group.values()).items():
                assignment = event.createEventAssignment()
                assignment.setVariable(self.ids[variable])
                assignment.setMath(self._formula(value))


def _new_values(interventions: Iterable[Intervention]) -> dict[str, Expr]:
    values: dict[str, Expr] = {}
    for intervention in interventions:
        for effect, name, text in intervention.effects:
            before, amount = values.get(name, symbol(name)), _tree(text)
            results = {"remove": apply("max", before - amount, 0), "add": before + amount}
            values[name] = results.get(effect, amount)
    return values
