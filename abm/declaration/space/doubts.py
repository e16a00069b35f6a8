"""Warnings about patches that run, but perhaps not as they are meant."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from abm.declaration.base import Declaration, behaviour, expression, landscape
from abm.declaration.influence import names_in_use
from abm.declaration.own_code import own_code
from abm.declaration.space.checks import varying_things, words_of
from abm.declaration.space.entries import AREA, NAME
from abm.declaration.space.movement import dispersing_young, stated_correlation
from abm.declaration.space.patches import Patches
from abm.declaration.space.surveying import AXES
from abm.errors import warn
from abm.expressions.parser import quoted
from abm.expressions.tree import names_in


def mention_doubts_of_patches(model: Declaration, patches: Patches) -> None:
    for kind in (_isolated, _idle_values, _idle_moves, _unsaid_weather):
        for doubt in dict.fromkeys(kind(model, patches)):
            warn(doubt)
    mention_doubts_of_links(model, patches)


def mention_doubts_of_links(model: Declaration, patches: Patches) -> None:
    for doubt in (*_lookalikes(model, patches), *_repeats(patches)):
        warn(doubt)


def _some(names: list[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6:,} more" * (len(names) > 6)


def _isolated(model: Declaration, patches: Patches) -> Iterator[str]:
    own = landscape(model)
    geography = own.geography
    for shares in own.shares.values() if len(geography.names) > 1 else ():
        used = (shares > 0) & (geography.targets >= 0)
        linked = np.zeros(len(geography.names), dtype=bool)
        linked[geography.sources[used]] = linked[geography.targets[used]] = True
        if not linked.any() and patches.kernel is not None and len(shares):
            yield "the kernel is 0 along every link, so nobody moves. Are its units those of the places?"
        elif not linked.any():
            yield "no patch is linked to another, so nobody moves. Give `links` or a `kernel`."
        elif alone := [geography.names[patch] for patch in np.flatnonzero(~linked)]:
            who = f"patch {alone[0]} is" if len(alone) == 1 else f"patches {_some(alone)} are"
            yield f"{who} isolated: nobody moves between there and another patch"


def names_read(model: Declaration, patches: Patches) -> set[str]:
    read = words_of(patches)
    defined = read & getattr(model, "definitions", {}).keys()
    return read | set(names_in(*(expression(model, quoted(name)) for name in defined)))


def idle_columns(model: Declaration, patches: Patches) -> list[str]:
    known = {NAME, AREA, *AXES, *model.parameters, *model.populations, *names_read(model, patches)}
    return [column for column in patches.table if column not in known]


def _idle_values(model: Declaration, patches: Patches) -> Iterator[str]:
    read = names_read(model, patches)
    idle = idle_columns(model, patches)
    for name in set(idle) & getattr(model, "definitions", {}).keys():
        idle.remove(name)
        yield (
            f"the patches' column {name} is not used, since the model's {name} follows an expression "
            "or series. Multiply that by another parameter, and let this differ."
        )
    if idle:
        yield (
            f"nothing uses the patches' {_some(idle)}. A column counts if it is the area or has the "
            "name of a parameter or population, or if `local` or the kernel reads it."
        )
    unused = landscape(model).parameters.keys() - names_in_use(model) - read - {AREA}
    for name in () if own_code(behaviour(model)) else unused:
        yield f"patches have their own {name}, but nothing in {model.name} uses it"
    if patches.kernel is None and patches.reach is None:
        for name in patches.table.keys() & set(AXES) - patches.local.keys():
            if name in (*model.parameters, *model.populations):
                yield (
                    f"the patches' column {name} says where they are, and is not the model's {name}. "
                    "Give that in `local`."
                )


def _idle_moves(model: Declaration, patches: Patches) -> Iterator[str]:
    born = {name for process in model.processes for name in dispersing_young(model, process)}
    born |= {name for pulse in model.pulses for row in pulse.bears.values() for name in row}
    for name in patches.natal.keys() - born:
        yield (
            f"none of {name} is born of a parent, so its natal dispersal changes nothing. One who "
            "only changes its kind is no newborn."
        )
    for name in patches.survival.keys() - landscape(model).shares.keys():
        yield f"{name} never disperses, so its survival on the way changes nothing"
    if patches.dispersal and model.pulses and not model.processes:
        yield (
            "`dispersal` is a rate, at which individuals keep moving between the pulses. For one move "
            "a year, give a pulse `disperse`, or add :yearly to --disperse."
        )


def _unsaid_weather(model: Declaration, patches: Patches) -> Iterator[str]:
    things = [names for names, _ in varying_things(model)]
    alone = {item.name for item in model.interventions if len(item.patches) == 1}
    unsaid = [x[0] for x in things if stated_correlation(model, x) is None and x[0] not in alone]
    if unsaid and len(landscape(model).areas) > 1:
        yield (
            f"all patches share the luck of {_some(unsaid)}, since no `correlation` is given. Say 1 "
            "for that, or 0 for patches that are independent."
        )
    if isinstance(patches.correlation, Mapping):
        for name in patches.correlation.keys() - {name for names in things for name in names}:
            yield f"{name} has a correlation, but is no noise, year or catastrophe of {model.name}"


def _lookalikes(model: Declaration, patches: Patches) -> Iterator[str]:
    """Where links alone name the patches, a slip of the pen makes a new one."""
    seen: dict[str, str] = {}
    for name in landscape(model).geography.names if patches.links else ():
        twin = seen.setdefault("".join(name.casefold().replace("_", " ").split()), name)
        if twin != name:
            yield f"{twin!r} and {name!r} are taken as two patches. If they are one, spell it alike."


def _repeats(patches: Patches) -> Iterator[str]:
    for (first, second), times in Counter(link[:2] for link in patches.links).most_common(1):
        if times > 1:
            yield (
                f"the link from {first} to {second} is given {times} times, but counts once. For a "
                "stronger link, give it a weight."
            )
