"""Finds everything in an SBML document that cannot be simulated here, so that none is ignored."""

from collections.abc import Iterator
from typing import Any

import libsbml

# Packages that only say how to draw a model.
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")


def unsupported(document: Any) -> Iterator[str]:
    model = document.getModel()
    if document.getLevel() < 2:
        yield "SBML level 1"
    for index in range(document.getNumPlugins()):
        if (name := document.getPlugin(index).getPackageName()) not in _HARMLESS:
            yield f"the package {name}"
    for index in range(document.getNumUnknownPackages()):
        yield f"the package {document.getUnknownPackagePrefix(index)}"
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            yield (
                f"the rate rule for {rule.getVariable()}" if rule.isRate() else "an algebraic rule"
            )
    if model.getNumConstraints():
        yield "constraints"
    for holder in (model, *model.getListOfSpecies()):
        if holder.isSetConversionFactor():
            yield f"the conversion factor of {holder.getId() or 'the model'}"
    for reaction in model.getListOfReactions():
        yield from _in_reaction(reaction)
    for event in model.getListOfEvents():
        yield from _in_event(event, alone=model.getNumEvents() == 1)


def _in_reaction(reaction: Any) -> Iterator[str]:
    name, law = f"reaction {reaction.getId()}", reaction.getKineticLaw()
    if reaction.isSetFast() and reaction.getFast():
        yield f"the fast {name}"
    if law is None or law.getMath() is None:
        yield f"{name} without a kinetic law"


def _in_event(event: Any, alone: bool) -> Iterator[str]:
    name, delay = f"event {event.getId()}".strip(), event.getDelay()
    if (
        delay is not None
        and delay.isSetMath()
        and libsbml.formulaToL3String(delay.getMath()) != "0"
    ):
        yield f"the delay of {name}"
    if event.getTrigger() is None or not event.getTrigger().isSetMath():
        yield f"{name} without a trigger"
    elif not alone:
        # These matter only when events coincide, which one alone cannot.
        if event.isSetPriority():
            yield f"the priority of {name}"
        if not event.getUseValuesFromTriggerTime():
            yield f"useValuesFromTriggerTime=false in {name}"
        if event.getLevel() > 2 and not event.getTrigger().getPersistent() and _reads_state(event):
            yield f"the trigger of {name}, which is not persistent"


def _reads_state(event: Any) -> bool:
    """Whether another event could make the trigger false again."""
    model = event.getModel()
    text = libsbml.formulaToL3String(event.getTrigger().getMath())
    words = set("".join(c if c.isalnum() or c == "_" else " " for c in text).split())
    assigned = {
        a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()
    }
    return bool(words & (assigned | {rule.getVariable() for rule in model.getListOfRules()}))
