"""How many individuals one unit of a file's amounts is."""

import math
from typing import Any

import libsbml

from abm.errors import warn

_COUNTS = ("item", "dimensionless")
_MOLES = ("mole", "avogadro")
_AVOGADRO = 6.02214179e23


def individuals_per_unit(model: Any) -> float:
    """The model's size. Amounts stay in the file's units, so the equations are the file's."""
    species = list(model.getListOfSpecies())
    reacting = [s for s in species if not (s.getBoundaryCondition() or s.getConstant())]
    usual = model.getSubstanceUnits() or model.getExtentUnits() or "substance"
    names = dict.fromkeys(s.getSubstanceUnits() or usual for s in reacting or species)
    units = {_measure(model, name): name for name in names}
    advice = "Each unit is read as one individual; the size (--size) says otherwise"
    if len(units) > 1:
        warn(f"the species have different units ({', '.join(units.values())}). {advice} for all.")
        return 1.0
    for (kind, factor), name in units.items():
        if kind == "item":
            return factor
        if kind == "mole":
            warn(
                f"amounts are in moles{_by_default(model, name)}. {advice}: "
                f"{factor * _AVOGADRO:.4g} would count molecules."
            )
        else:
            warn(f"amounts are in {name}, which is not a count. {advice}.")
    return 1.0


def _by_default(model: Any, name: str) -> str:
    unnamed = name == "substance" and model.getUnitDefinition(name) is None
    return ", as level 2 has it when no unit is given" * unnamed


def _measure(model: Any, name: str) -> tuple[str, float]:
    """The unit as so many of "item", of "mole", or of itself if it is neither."""
    definition = model.getUnitDefinition(name)
    if definition is None and name == "substance":
        return "mole" if model.getLevel() == 2 else "item", 1.0
    if definition is None:
        return "item" if name in _COUNTS else "mole" if name in _MOLES else name, 1.0
    factor, powers = 1.0, dict[str, float]()
    for part in definition.getListOfUnits():
        kind, exponent = libsbml.UnitKind_toString(part.getKind()), part.getExponentAsDouble()
        try:
            factor *= math.pow(part.getMultiplier() * 10.0 ** part.getScale(), exponent)
        except (OverflowError, ValueError):
            return name, 1.0
        if kind not in _COUNTS:
            kind = "mole" if kind in _MOLES else kind
            powers[kind] = powers.get(kind, 0) + exponent
    powers = {kind: power for kind, power in powers.items() if power}
    if powers not in ({}, {"mole": 1}) or not 0 < factor < math.inf:
        return name, 1.0
    return "mole" if powers else "item", float(f"{factor:.15g}")
