"""What the analyses ask of a model that moves in whole years."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

from abm.basics.arrays import Floats
from abm.expressions.parser import parse
from abm.expressions.tree import Expr, substitute, symbol


class YearlyMap(ABC):
    """A model's deterministic step from one year to the next, and the noise about it."""

    steps: dict[str, str]  # what happens in a year, in words
    parts: dict[str, str]  # named parts of the formulas, each using only those before it
    following: dict[str, str]  # each population's density a year on
    varying: list[str]  # the parameters that differ from year to year
    timed: bool  # whether the equations follow one particular sequence of such years
    noise_terms: list[str]  # the formulas whose values `noise` needs
    deaths: Floats  # the yearly chance of dying in each counted population, which come first
    room: float  # the most that their densities can add up to
    # What the equations leave out: for each, the parameters that remove it, and that in words.
    omissions: list[tuple[dict[str, Any], str]]
    well_mixed: dict[str, Any]  # the parameters that remove all that is local

    def expressions(self, texts: Iterable[str] | None = None) -> list[Expr]:
        """Each population's density a year on, or other formulas in the map's terms."""
        meanings: dict[Expr, Expr] = {}
        for name, text in self.parts.items():
            [meanings[symbol(name)]] = substitute([parse(text)], meanings)
        return substitute(map(parse, texts or self.following.values()), meanings)

    @abstractmethod
    def years(self) -> Iterator[list[float]]:
        """The `varying` parameters in the years that all replicates share, or else in average ones."""

    @abstractmethod
    def noise(self, densities: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """The covariance that a year adds, and the bias of its mean, both times the size."""
