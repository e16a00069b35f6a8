"""Finds everything in an SBML document that cannot be simulated here, so that none is ignored."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import libsbml

from abm.errors import InputError
from abm.formats.sbml.document import HARMLESS_PACKAGES


def check(document: Any) -> None:
    if problems := list(_unsupported(document)):
        raise InputError(f"not supported: {'; '.join(problems[:10])}")
    if problems := list(_ambiguous(document.getModel())):
        raise InputError(f"not valid SBML: {'; '.join(problems[:10])}")


def with_math(items: Any) -> list[Any]:
    """Level 3 version 2 lets a formula be left out, and its element then has no effect."""
    return [item for item in items if item is not None and item.isSetMath()]


def _unsupported(document: Any) -> Iterator[str]:
    model = document.getModel()
    if document.getLevel() < 2:
        yield "SBML level 1"
    for index in range(document.getNumPlugins()):
        name = document.getPlugin(index).getPackageName()
        if name not in (*HARMLESS_PACKAGES, "l3v2extendedmath"):
            yield f"the package {name}"
    for index in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(index)):
            yield f"the package {document.getUnknownPackagePrefix(index)}"
    for rule in with_math(model.getListOfRules()):
        if not rule.isAssignment():
            yield (
                f"the rate rule for {rule.getVariable()}" if rule.isRate() else "an algebraic rule"
            )
    if with_math(model.getListOfConstraints()):
        yield "constraints"
    for holder in (model, *model.getListOfSpecies()):
        if holder.isSetConversionFactor():
            yield f"the conversion factor of {holder.getId() or 'the model'}"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {reaction.getId()}"
        if not with_math([reaction.getKineticLaw()]):
            yield f"reaction {reaction.getId()} without a kinetic law"
    for event in model.getListOfEvents():
        for delay in with_math([event.getDelay()]):
            if libsbml.formulaToL3String(delay.getMath()) != "0":
                yield f"the delay of event {event.getId()}".strip()


def _ambiguous(model: Any) -> Iterator[str]:
    """What libSBML's reader lets through, although only one of two readings could be taken."""

    def repeated(names: Iterator[str]) -> list[str]:
        return [name for name, uses in Counter(names).items() if uses > 1]

    named = (
        *model.getListOfFunctionDefinitions(),
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
        *model.getListOfReactions(),
    )
    for name in repeated(item.getId() for item in named):
        yield f"the id {name} is used twice"
    for name in repeated(rule.getVariable() for rule in with_math(model.getListOfRules())):
        yield f"{name} has two rules"
    for name in repeated(a.getSymbol() for a in with_math(model.getListOfInitialAssignments())):
        yield f"{name} has two initial assignments"
    for event in model.getListOfEvents():
        for name in repeated(a.getVariable() for a in with_math(event.getListOfEventAssignments())):
            yield f"one event assigns {name} twice"
