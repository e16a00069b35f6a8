"""What counts as extinction: which populations, counted together or apart, below what number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm import Declaration, InputError
from abm.inner import Feature, Stop, features, life_cycle_expressions, mean_start
from abm.inner.basics import Flags, Floats, Numbers, real_number, warn
from abm.inner.formulas import names_in
from analysis import wording
from analysis.groups import Group, local_names_of, names_of


@dataclass(frozen=True)
class Question:
    """Extinction is the first time that any of the `groups` has fewer than `below` individuals."""

    model: Declaration
    groups: tuple[tuple[str, ...], ...]
    below: int

    def __str__(self) -> str:
        subject = wording.listing([" + ".join(group) for group in self.groups], "or")
        return (
            f"extinction of {subject}"
            if self.below == 1
            else f"{subject} falling below {self.below:,}"
        )

    @property
    def stop(self) -> Stop:
        return Stop(self.groups, self.below)

    @property
    def columns(self) -> list[list[int]]:
        return [[self.model.index(name) for name in group] for group in self.groups]

    @property
    def is_final(self) -> bool:
        """Whether nothing can undo it."""
        if not {name for group in self.groups for name in group} <= set(self.model.populations):
            return False  # it is about chosen patches
        starts = zip(self.model.populations, mean_start(self.model), strict=True)
        starting = [name for name, density in starts if density > 0]
        everyone = self.model.attainable(starting)
        return self.below == 1 and all(
            self.model.attainable(everyone - set(group)).isdisjoint(group) for group in self.groups
        )

    @property
    def caveat(self) -> str:
        if self.below > 1 or self.is_final:
            return ""
        scheduled = Feature.SCHEDULES in features(self.model)
        back = "a scheduled event might bring them back" if scheduled else "they can return"
        if self.model.patches and not all(
            n in self.model.populations for g in self.groups for n in g
        ):
            return (
                "\nThis counts the first time that none are left there, whether or not any return."
            )
        return f"\nThis counts the first time that none are left, although {back}."

    def smallest_total(self, counts: Numbers) -> Floats:
        """The count of the group that is nearest extinction. The last axis is the population."""
        return np.min([counts[..., columns].sum(axis=-1) for columns in self.columns], axis=0)

    def holds(self, counts: Numbers) -> Flags:
        return self.smallest_total(counts) < self.below


def ask(
    model: Declaration,
    of: Group | None,
    any_of: Sequence[Group] | None,
    below: float,
    *,
    local: bool = False,
) -> Question:
    """With `local`, groups may also hold names such as "voles[north]"."""
    below = real_number("below", below, above=0)
    if below % 1:
        warn(
            f"`below` counts individuals, so {below:g} means fewer than {math.ceil(below):,}. For a "
            f"density of {below:g}, multiply it by the size."
        )
    if of is not None and any_of is not None:
        raise InputError("give either `of` (counted together) or `any_of` (each apart), not both")
    if isinstance(any_of, str):
        any_of = [any_of]
    if of is None and not any_of:
        living = [name for name in model.populations if not model.population(name).pool]
        if len(living) != 1 and not _is_a_matrix(model):
            offered = [name for name in living or model.populations if name not in model.continuous]
            raise InputError(
                f"say whose extinction is meant, with `of` (--of): {', '.join(offered[:30])}"
                ". Join names with + to count them together, or say all."
            )
        of = living
    groups = any_of if of is None else [of]
    return Question(
        model, tuple(_names(model, group, local) for group in groups or ()), math.ceil(below)
    )


def _is_a_matrix(model: Declaration) -> bool:
    """Whether the populations are stages in pulses, which give rise to each other and no more."""
    read = names_in(*life_cycle_expressions(model))
    if model.processes or not model.pulses or not set(model.populations).isdisjoint(read):
        return False
    return any(
        len(model.attainable([name])) == len(model.populations) for name in model.populations
    )


def _names(model: Declaration, group: Group, local: bool) -> tuple[str, ...]:
    names = local_names_of(model, group) if local and model.patches else names_of(model, group)
    for name in set(names) & set(model.continuous):
        raise InputError(f"{name} is a density, not a number of individuals, so it cannot die out")
    return names
