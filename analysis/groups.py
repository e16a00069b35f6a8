"""Populations that are counted together."""

from collections.abc import Sequence

from abm import Declaration, InputError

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
    return list(dict.fromkeys(map(model.index, group)))


def names_of(model: Declaration, group: Group) -> tuple[str, ...]:
    return tuple(model.populations[column] for column in columns_of(model, group))


def label_of(model: Declaration, group: Group) -> str:
    return " + ".join(names_of(model, group))
