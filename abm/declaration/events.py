"""What an event does to the individuals in it.

In its expressions, a trait's owner is an actor's place in the event, or SELF, or CHILD.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from abm.expressions.draws import Draw
from abm.expressions.tree import Expr

SELF, CHILD = -1, -2  # the one whose values are being made, and an event's only newborn


class Outcome(NamedTuple):
    """Someone who is in a population after an event, with the `values` that are new, in order.

    One who joins has them all, apart from the age if that is 0 or goes on as it was.
    """

    population: str
    source: int | None  # the actor who it is, or who is its parent
    values: dict[str, Expr]
    times: int = 1  # how many such newborns there are
    afresh: tuple[str, ...] = ()  # the traits that take their `initial`


class Event(NamedTuple):
    """`pace` is a process's whole rate or its delay; in a pulse, each individual's chance."""

    name: str
    actors: tuple[str, ...]
    fates: tuple[Outcome | None, ...]  # by actor; None for death
    pace: Expr
    births: tuple[Outcome, ...] = ()
    pools: Mapping[str, int] = {}  # what it takes from each
    litter: Sequence[Draw] = ()

    @property
    def outcomes(self) -> list[Outcome]:
        return [*self.births, *filter(None, self.fates)]

    @property
    def expressions(self) -> list[Expr]:
        values = [value for outcome in self.outcomes for value in outcome.values.values()]
        return [self.pace, *(arg for draw in self.litter for arg in draw.args), *values]


class Round(NamedTuple):
    """What a pulse or a selective kill does to each one of a population, by population.

    Each takes part in all the `bearing`, and in one of the `choices`; the last takes the rest.
    """

    name: str
    bearing: dict[str, list[Event]]
    choices: dict[str, list[Event]]

    @property
    def events(self) -> list[Event]:
        return [event for own in (*self.bearing.values(), *self.choices.values()) for event in own]
