"""Who leaves a patch and who arrives, as expressions; and how alike the patches' weather is."""

from collections.abc import Mapping

from abm.declaration.base import Declaration, expression, landscape, rate_expressions
from abm.declaration.environment import Pulse
from abm.declaration.instants import at_an_instant
from abm.declaration.ownership import OTHER
from abm.declaration.parts import Process, newborns
from abm.declaration.space.patches import Patches
from abm.declaration.space.surveying import DISTANCE, known_distances
from abm.errors import InputError, blaming, unknown
from abm.expressions.owners import Owned, owned
from abm.expressions.parser import parse, quoted
from abm.expressions.tree import ONE, Expr, names_in, number, substitute, symbol

LENGTH = symbol(("length of the link",))
_NONE = Patches(ring=1)


def patches_of(model: Declaration) -> Patches:
    return model.patches or _NONE


def check_placed(model: Declaration) -> None:
    if model.patches is None:
        raise InputError(
            f"{model.name} has no patches. Give it some with with_patches or --patches."
        )


def located(model: Declaration, name: str) -> tuple[str, int] | None:
    """The population and the number of the patch, if this is a name such as "voles[north]"."""
    for population in model.populations if name not in model.populations else ():
        if name.startswith(f"{population}[") and name.endswith("]"):
            patch, names = name[len(population) + 1 : -1].strip(), landscape(model).geography.names
            patch = patch if patch in names else patch.replace(" ", "")
            if patch not in names:
                raise unknown("patch", patch, names, name)
            return population, names.index(patch)
    return None


def dispersal_rates(model: Declaration) -> dict[str, Expr]:
    """For each individual."""
    pairs = patches_of(model).dispersal.items()
    return {name: expression(model, x, f"the dispersal of {name}") for name, x in pairs}


def natal_chances(model: Declaration) -> dict[str, Expr]:
    pairs = patches_of(model).natal.items()
    trees = {name: expression(model, x, f"the natal dispersal of {name}") for name, x in pairs}
    return {name: at_an_instant(model, x) if model.pulses else x for name, x in trees.items()}


def pulse_chances(model: Declaration, pulse: Pulse) -> dict[str, Expr]:
    place = f"pulse {pulse.name!r}: the chance of leaving of "
    pairs = pulse.disperse.items()
    return {name: at_an_instant(model, expression(model, x, place + name)) for name, x in pairs}


def survival_of(model: Declaration, population: str) -> Expr:
    """In the source's densities and parameters, those of the `other.` patch, and `LENGTH`."""
    if population not in patches_of(model).survival:
        return ONE
    tree = between_patches(
        model, patches_of(model).survival[population], f"the survival of {population}"
    )
    return at_an_instant(model, tree) if model.pulses else tree


def between_patches(model: Declaration, text: str | float, place: str) -> Expr:
    if not isinstance(text, str):
        return number(text)
    with blaming(place):
        tree = parse(text)
    meanings = {}
    for name in names_in(tree):
        if name == DISTANCE:
            known_distances(model, landscape(model).geography, place)
            meanings[symbol(name)] = LENGTH
        elif not isinstance(name, Owned):
            meanings[symbol(name)] = expression(model, quoted(name), place)
        elif name.owner == OTHER:
            here = expression(model, quoted(name.name), place)
            there = {symbol(x): owned(OTHER, x) for x in names_in(here) if x != "t"}
            [meanings[symbol(name)]] = substitute([here], there)
        else:
            raise InputError(
                f"{place}: write other.{name.name} for that of the patch that is reached"
            )
    return substitute([tree], meanings)[0]


def in_like_patches(tree: Expr) -> Expr:
    """With the other patch in the same state as this one."""
    others = (name for name in names_in(tree) if isinstance(name, Owned) and name.owner == OTHER)
    return substitute([tree], {symbol(name): symbol(name.name) for name in others})[0]


def dispersing_young(model: Declaration, process: Process) -> dict[str, int]:
    """Its newborns that may settle elsewhere. Immigrants are none, nor is one who changes its kind."""
    young = {name: n for name, n in newborns(process).items() if name in patches_of(model).natal}
    if not young:
        return {}
    left, right = (
        sum(n for name, n in side.items() if not model.population(name).pool)
        for side in (process.needs, process.leaves)
    )
    rate = rate_expressions(model)[model.processes.index(process)]
    has_parents = process.needs or not set(model.populations).isdisjoint(names_in(rate))
    return young if has_parents and (process.litter is not None or (left, right) != (1, 1)) else {}


def moving_expressions(model: Declaration) -> list[Expr]:
    """All that moves read during a run."""
    if model.patches is None:
        return []
    trees = [*dispersal_rates(model).values(), *natal_chances(model).values()]
    trees += [x for pulse in model.pulses for x in pulse_chances(model, pulse).values()]
    for item in model.interventions:
        place = f"intervention {item.name!r}: move "
        trees += [expression(model, x, place + name) for name, x in item.move.items()]
    survivals = [in_like_patches(survival_of(model, name)) for name in model.patches.survival]
    return [*trees, *substitute(survivals, {LENGTH: ONE})]


def stated_correlation(model: Declaration, names: list[str]) -> str | float | None:
    """Of a noise, of parameters that are drawn in the same years, or of a catastrophe."""
    given = patches_of(model).correlation
    if not isinstance(given, Mapping):
        return given
    if len(values := {given[name] for name in names if name in given}) > 1:
        raise InputError(f"{' and '.join(names)} share their years, so they need one correlation")
    return next(iter(values), None)


def correlation_of(model: Declaration, names: list[str]) -> Expr:
    """In constant parameters and `LENGTH`."""
    text = stated_correlation(model, names)
    return between_patches(model, 1.0 if text is None else text, f"the correlation of {names[0]}")
