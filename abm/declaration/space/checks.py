"""Refusing patches that do not fit their model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import (
    Declaration,
    expression,
    landscape,
    local_parameters,
    structure,
    years_of,
)
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.influence import varying_parameters
from abm.declaration.life_cycle import SLACK
from abm.declaration.space import movement
from abm.declaration.space.entries import GAP
from abm.declaration.space.geography import all_names
from abm.declaration.space.patches import Patches
from abm.declaration.space.surveying import AXES, texts_of
from abm.declaration.years import drawn
from abm.errors import InputError, real_number, unknown
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import Owned
from abm.expressions.parser import parse
from abm.expressions.tree import Expr, names_in

MOST_FOR_A_CORRELOGRAM = 1_000  # patches


def check_names(model: Declaration) -> None:
    """This comes before the patches are surveyed."""
    patches = model.patches
    named = [(f"pulse {x.name!r}", x.disperse) for x in model.pulses]
    named += [(f"intervention {x.name!r}", x.move) for x in model.interventions]
    if patches is None:
        placed = [f"intervention {x.name!r}" for x in model.interventions if x.patches]
        for place in [*placed, *(place for place, names in named if names)]:
            raise InputError(
                f"{place} is about patches, so give the model those first: as Model(..., patches=), or by "
                "with_patches before this is added with with_processes or with_environment"
            )
        return
    named += [(key, getattr(patches, key)) for key in ("dispersal", "natal", "survival")]
    named += [("kernel", patches.kernel)] if isinstance(patches.kernel, Mapping) else []
    for place, names in named:
        for name in names.keys() - set(model.populations):
            raise unknown("population", name, model.populations, place)


def check_patches(model: Declaration, patches: Patches) -> None:
    for feature in structure(model):
        raise InputError(f"patches do not cover {feature}")
    if any(process.chance for process in model.processes):
        raise InputError("patches do not cover individuals that differ by a `chance`")
    _check_schedules(model)
    _check_moves(model, patches)
    for names, by_distance in varying_things(model):
        if (given := correlations(model, names)).ndim and not by_distance:
            raise InputError(
                f"the correlation of {names[0]} cannot depend on the distance. Only that of noise, "
                "and of years with an sd, can."
            )
        is_catastrophe = any(item.name == names[0] for item in model.interventions)
        if is_catastrophe and given > 0 and np.ptp(catastrophe_rates(model, names[0])) > 0:
            raise InputError(
                f"the rate of {names[0]!r} differs between patches, so they cannot share it. Give it "
                "a correlation of 0."
            )
    varying = varying_parameters(model)
    for name in varying & words_in_kernel(patches):
        raise InputError(f"the kernel is worked out once, so it cannot follow {name}, which varies")
    for name, given in patches.local.items():
        read = {word for text in texts_of(given) for word in _words(text)} - {name}
        for other in varying & read if name in model.parameters else ():
            raise InputError(
                f"local {name} is worked out once, so it cannot follow {other}, which varies. "
                "Multiply the two in the rate."
            )


def varying_things(model: Declaration) -> list[tuple[list[str], bool]]:
    """The names of each random part of the environment, and whether it is drawn as normal scores."""
    things = [(drawn(years), bool(years.sd)) for years in years_of(model)]
    things += [([noise.parameter], True) for noise in model.noise]
    return things + [([item.name], False) for item in model.interventions if item.rate is not None]


def correlations(model: Declaration, names: list[str]) -> Floats:
    """One number or, if it depends on the distance, a matrix."""
    tree, place = movement.correlation_of(model, names), f"the correlation of {names[0]}"
    fixed = model.parameters.keys() - varying_parameters(model) - local_parameters(model)
    if not set(names_in(tree)) <= {*fixed, movement.LENGTH.value}:
        raise InputError(f"{place} may use only the distance, and parameters that stay constant")
    values: dict[Any, Any] = dict(model.parameters)
    if movement.LENGTH.value in names_in(tree):
        geography = landscape(model).geography
        if len(geography.names) > MOST_FOR_A_CORRELOGRAM:
            raise InputError(
                f"{place} can depend on the distance among at most {MOST_FOR_A_CORRELOGRAM:,} patches"
            )
        everyone = np.arange(len(geography.names))
        values[movement.LENGTH.value] = geography.between(everyone[:, None], everyone)
    found = np.array(evaluate([tree], values)[0], dtype=float)
    if found.ndim:
        np.fill_diagonal(found, 1.0)
    for extreme in (found.min(), found.max()):
        real_number(place, float(extreme), minimum=-found.ndim / 2, maximum=1)
    if found.ndim and np.linalg.eigvalsh(found)[0] < -1e-8:
        raise InputError(
            f"{place} cannot be had among these places. Try one like exp(-distance / 10)."
        )
    return found


def catastrophe_rates(model: Declaration, name: str) -> Floats:
    """In each of the patches that it acts in."""
    [item] = (item for item in model.interventions if item.name == name)
    rates = in_each_patch(model, expression(model, item.rate or 0))[acting_in(model, item.patches)]
    real_number(f"intervention {name!r}: rate", float(rates.min(initial=0)), minimum=0)
    return rates


def acting_in(model: Declaration, chosen: Any) -> Any:
    """Flags by patch. If none is chosen, all are."""
    names = landscape(model).geography.names
    return np.isin(names, chosen) if chosen else np.ones(len(names), dtype=bool)


def in_each_patch(model: Declaration, tree: Expr) -> Floats:
    """The value of what reads only parameters."""
    own = landscape(model)
    return np.broadcast_to(
        evaluate([tree], {**model.parameters, **own.parameters})[0], len(own.areas)
    )


def _check_schedules(model: Declaration) -> None:
    local = local_parameters(model)
    texts: list[tuple[str, Any]] = []
    for noise in model.noise:
        texts += [(f"noise on {noise.parameter}", x) for x in (noise.step, noise.correlation_time)]
    for years in years_of(model):
        texts += [("years", x) for x in (years.every, years.start, *years.sd.values())]
        for name in local.intersection(drawn(years)):
            raise InputError(
                f"{name} is drawn each year, so patches cannot have their own. Multiply it by "
                "another parameter, and let that differ."
            )
    timed: list[Pulse | Intervention] = [*model.pulses, *model.interventions]
    for item in timed:
        texts += [(f"the times of {item.name!r}", x) for x in (item.every, item.start)]
    for place, text in texts:
        for name in local.intersection(names_in(expression(model, text or 0))):
            raise InputError(f"{place} must be alike in all patches, so cannot read {name}")


def _check_moves(model: Declaration, patches: Patches) -> None:
    fixed, own = model.parameters.keys() - varying_parameters(model), landscape(model)
    everywhere = {*own.geography.names, *patches.without}
    for item in model.interventions:
        for name in {*item.patches, item.to, item.origin} - {None} - everywhere:
            raise unknown("patch", name, own.geography.names, f"intervention {item.name!r}")
    chances = [("natal dispersal", movement.natal_chances(model))]
    chances += [
        (f"dispersal in {x.name!r}", movement.pulse_chances(model, x)) for x in model.pulses
    ]
    for what, trees in chances:
        for name, tree in trees.items():
            if set(names_in(tree)) <= fixed:
                each = in_each_patch(model, tree)
                _check_range(f"the chance of {what} of {name}", each, 1)
                _check_range(f"over all links, the {what} of {name}", each * own.outflow(name), 1)
    for name, tree in movement.dispersal_rates(model).items():
        if set(names_in(tree)) <= fixed:
            _check_range(f"the dispersal of {name}", in_each_patch(model, tree), None)
    for name in patches.survival:
        if set(names_in(tree := movement.survival_of(model, name))) <= fixed:
            _check_range(f"the survival of {name}", in_each_patch(model, tree), 1)


def _check_range(place: str, values: Floats, maximum: float | None) -> None:
    for extreme in (values.min(), values.max()):
        near = maximum is not None and maximum < extreme < maximum + SLACK
        real_number(place, maximum if near else float(extreme), minimum=0, maximum=maximum)


def _words(text: str) -> set[str]:
    return {name.name if isinstance(name, Owned) else name for name in names_in(parse(text))}


def words_in_kernel(patches: Patches) -> set[str]:
    return {word for text in texts_of(patches.kernel) for word in _words(text)}


def words_of(patches: Patches) -> set[str]:
    """The names that the patches' own values and the kernels read."""
    texts = [
        text for given in (*patches.local.values(), patches.kernel) for text in texts_of(given)
    ]
    return {word for text in set(texts) for word in _words(text)}


def refuse_shifted_lists(before: Patches, after: Patches) -> None:
    """A list of local values goes by the order of the patches, which other links may change."""
    kept = [name for name, given in after.local.items() if isinstance(given, list)]
    if kept and set(old := all_names(before)) == set(new := all_names(after)) and old != new:
        raise InputError(
            f"this changes the order of the patches, which the list for local {kept[0]} follows. "
            "Give its values by patch."
        )


def refuse_idle_change(model: Declaration, name: str, to_a_number: bool = True) -> None:
    """The model's own value of a parameter, or its start, may count in no patch."""
    patches = model.patches
    if patches is None:
        return
    column = patches.table.get(name) if name not in AXES else None
    given = patches.local.get(name, {})
    if not to_a_number and (column or name in patches.local):
        raise InputError(
            f"patches have their own {name}, so it cannot follow an expression or series. Multiply "
            "it by another parameter, and let that follow."
        )
    own = set(given) if isinstance(given, dict) else set(landscape(model).geography.names)
    everywhere = own >= set(landscape(model).geography.names)
    reads_it = any(name in _words(text) for text in texts_of(given))
    reads_it &= name not in landscape(model).geography.axes
    if (column and GAP not in column) or (everywhere and not reads_it):
        raise InputError(
            f"every patch has its own {name}, so changing the model's would change nothing. Let "
            f'`local` read a parameter, as in {name} = "factor * quality", and change that.'
        )
