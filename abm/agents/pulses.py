"""Sharing out a pulse's totals among the agents, as if each had drawn for itself.

The totals come from the plan, so the counts are those of the compiled engine. Given a total, each
kind of draw has its own distribution of who bears how many.
"""

from collections.abc import Iterable, Sequence
from random import Random
from typing import NamedTuple

from abm.agents.actions import Cast
from abm.agents.individual import Individual
from abm.engines.shared.settling import Change


class Step(NamedTuple):
    """One effect of a pulse's rule, as it was carried out."""

    change: int
    population: str
    amount: float
    drawn: int


def share_out(cast: Cast, steps: Iterable[Step]) -> None:
    """Births come first, while all the parents are alive. Pools are left to the caller."""
    random, second = cast.model.random, 0.0
    births: list[tuple[Individual | None, str]] = []
    fates: dict[Individual, str | None] = {}
    among: list[Individual] | None = None  # None for a pool
    count = 0.0
    expecting: list[tuple[list[Individual] | None, float]] = []
    for change, name, amount, drawn in steps:
        if change in (Change.AMONG, Change.LEAVE):
            count = amount
            among = list(cast.members[name]) if name in cast.members else None
            if change == Change.LEAVE and among is not None:
                fates |= dict.fromkeys(among)
                random.shuffle(among)
        elif change == Change.WITH:
            second = amount
        elif change == Change.EXPECT:
            expecting += [(among, count * amount)] if count else []
        elif change == Change.EXPECTED:
            if drawn and name in cast.members:
                groups, weights = zip(*expecting, strict=True)
                chosen = random.choices(groups, weights, k=drawn)
                births += [(random.choice(group) if group else None, name) for group in chosen]
            expecting = []
        elif among is None:
            births += [(None, name)] * drawn if name in cast.members else []
        elif change == Change.MOVE:
            fates |= {among.pop(): name if name in cast.members else None for _ in range(drawn)}
        elif drawn and name in cast.members:
            parents = _parents(random, change, among, amount, second, drawn)
            births += [(parent, name) for parent in parents]
    for parent, name in births:
        if parent is None:
            cast.classes[name](cast.model, name, None)
        elif parent.population == name:
            parent.give_birth()
        else:
            parent.give_birth(name)
    for agent, fate in fates.items():
        if fate is None:
            agent.die()
        elif fate != agent.population:
            agent.become(fate)


def _parents(
    random: Random, change: int, among: Sequence[Individual], first: float, second: float, born: int
) -> list[Individual]:
    if change == Change.POISSON:
        return random.choices(among, k=born)
    if change == Change.FIXED:
        certain = list(among) * int(first)
        return certain + random.sample(among, born - len(certain))
    if change == Change.BINOMIAL:
        trials = random.sample(range(len(among) * int(first)), born)
        return [among[trial % len(among)] for trial in trials]
    # Pólya's urn: each birth makes its mother likelier to have the next.
    parents: list[Individual] = []
    weight = len(among) * second
    for so_far in range(born):
        anyone = random.random() * (weight + so_far) < weight
        parents.append(random.choice(among if anyone else parents))
    return parents
