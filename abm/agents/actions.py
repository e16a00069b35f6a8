"""Choosing the individuals that a process happens to, and letting them act."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from abm.agents.community import Community
from abm.agents.individual import Individual
from abm.declaration.parts import Process
from abm.errors import SimulationError


class Cast(NamedTuple):
    """Who there is to act. Populations that are not among the `members` are pools."""

    model: Community
    members: Mapping[str, list[Individual]]
    classes: Mapping[str, type[Individual]]
    change_pool: Callable[[str, int], None]


def performer(
    cast: Cast,
    process: Process,
    declined: Callable[[], object],
    postponed: Callable[..., object] | None = None,
) -> Callable[[], object]:
    """A function that carries out the process once, or calls `declined` if chance is against it.

    For a litter it only chooses the actors, and hands them to `postponed`.
    """
    model, random = cast.model, cast.model.random.random
    needs = [(cast.members[name], n) for name, n in process.needs.items() if name in cast.members]
    given = postponed or process.action or as_the_event_reads(cast, process)
    action = own = _overridable(given, cast, process)
    pools = [(name, step) for name, step in process.change.items() if name not in cast.members]
    if pools and postponed is None:
        action = partial(_with_pools, cast.change_pool, pools, action)
    if process.chance is not None:
        chance = _overridable(process.chance, cast, process)
        action = partial(_by_chance, model, process, chance, action, declined)

    # The commonest shapes have their own function, since this runs at every event.
    if [n for _, n in needs] == [1] and action is own and own is not given:
        members, method = needs[0][0], given.__name__

        def act() -> object:
            return getattr(members[int(random() * len(members))], method)()
    elif [n for _, n in needs] == [1]:
        members = needs[0][0]

        def act() -> object:
            return action(members[int(random() * len(members))])
    elif [n for _, n in needs] == [1, 1]:
        first, second = needs[0][0], needs[1][0]

        def act() -> object:
            return action(first[int(random() * len(first))], second[int(random() * len(second))])
    else:

        def act() -> object:
            chosen = [agent for members, n in needs for agent in model.random.sample(members, n)]
            return action(*chosen or [model])

    return act


def _overridable(function: Callable[..., Any], cast: Cast, process: Process) -> Callable[..., Any]:
    actors = [name for name in Counter(process.needs).elements() if name in cast.members]
    return overridable(function, cast.classes[actors[0]] if actors else object, len(actors))


def overridable(function: Callable[..., Any], kind: type, actors: int) -> Callable[..., Any]:
    """`Alga.die` means each alga's own `die`, which a subclass of the first's `kind` may override."""
    name = getattr(function, "__name__", "")
    # By its code, since a copy of the model may hold a copy of the function.
    code = getattr(function, "__code__", function)
    if not any(getattr(vars(base).get(name), "__code__", None) is code for base in kind.__mro__):
        return function
    if actors == 1:
        return lambda actor: getattr(actor, name)()
    if actors == 2:
        return lambda first, second: getattr(first, name)(second)
    return lambda first, *others: getattr(first, name)(*others)


def _with_pools(
    change_pool: Callable[[str, int], None],
    pools: list[tuple[str, int]],
    action: Callable[..., object],
    *chosen: Any,
) -> None:
    action(*chosen)
    for name, step in pools:
        change_pool(name, step)


def _by_chance(
    model: Community,
    process: Process,
    chance_of: Callable[..., float],
    action: Callable[..., object],
    declined: Callable[[], object],
    *chosen: Any,
) -> object:
    chance = chance_of(*chosen)
    if not -1e-9 <= chance <= 1 + 1e-9:
        raise SimulationError(
            f"process {process.name!r} has the chance {chance:.6g} for {chosen[0]!r} at time "
            f"{model.now:.6g}, with counts {model.counts}. It must be between 0 and 1: raise the "
            "ceiling, and lower the chance in proportion."
        )
    return action(*chosen) if model.random.random() < chance else declined()


def as_the_event_reads(cast: Cast, process: Process) -> Callable[..., None]:
    """Those on both sides stay, `becomes` changes kind, the rest die, and newcomers are born."""
    left = [n for n in Counter(process.needs).elements() if n in cast.members]
    right = Counter({n: count for n, count in process.leaves.items() if n in cast.members})
    staying: list[int] = []
    leaving: list[int] = []
    for position, name in enumerate(left):
        (staying if right[name] > 0 else leaving).append(position)
        right[name] -= right[name] > 0
    changing, becomes = [], dict(process.becomes)
    for position in leaving.copy():
        if new := becomes.pop(left[position], None):
            changing.append((position, new))
            leaving.remove(position)
            right[new] -= 1
    # A parent is of the newborn's own kind if possible, and a survivor if possible.
    candidates = staying + [position for position, _ in changing] + leaving
    births = [
        (name, min(candidates, key=lambda p: left[p] != name, default=None))
        for name in right.elements()
    ]

    def action(*chosen: Individual, litter: int = 1) -> None:
        for name, parent in births * litter:
            if parent is None:
                cast.classes[name](cast.model, name, None)
            elif left[parent] == name:
                chosen[parent].give_birth()
            else:
                chosen[parent].give_birth(name)
        for position, name in changing:
            chosen[position].become(name)
        for position in leaving:
            chosen[position].die()

    return action
