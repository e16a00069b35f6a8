"""Populations that are counted together."""

import re
from collections.abc import Sequence

from abm import Declaration, InputError
from abm.inner import movement

# One name, names joined by "+", a list of names, or "all" for all but the pools.
Group = str | Sequence[str]


def columns_of(model: Declaration, group: Group) -> list[int]:
    if isinstance(group, str) and group == "all" and group not in model.populations:
        group = [name for name in model.populations if not model.population(name).pool]
    if isinstance(group, str):
        group = (
            [group] if group in model.populations else [name.strip() for name in group.split("+")]
        )
    if not isinstance(group, Sequence) or not group:
        raise InputError(f"expected a population's name or a list of names, not {group!r}")
    for name in group if model.patches else ():
        if isinstance(name, str) and movement.located(model, name):
            raise InputError(f"this analysis counts over all patches, so it does not take {name}")
    return list(dict.fromkeys(map(model.index, group)))


def local_names_of(model: Declaration, group: Group) -> tuple[str, ...]:
    """Populations, and those in one patch, such as "voles[north]"."""
    if isinstance(group, str) and group not in model.populations:
        group = re.split(r"\+(?![^\[]*\])", group)
    if isinstance(group, str) or not isinstance(group, Sequence) or not group:
        return names_of(model, group)
    names: list[str] = []
    for name in group:
        place = movement.located(model, name.strip()) if isinstance(name, str) else None
        names += [f"{place[0]}[{model.patch_names[place[1]]}]"] if place else names_of(model, name)
    return tuple(dict.fromkeys(names))


def names_of(model: Declaration, group: Group) -> tuple[str, ...]:
    return tuple(model.populations[column] for column in columns_of(model, group))


def label_of(model: Declaration, group: Group) -> str:
    return " + ".join(names_of(model, group))
