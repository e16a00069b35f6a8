"""`projection_matrix`: growth, stages, elasticities, and the individuals behind them."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import InputError, Model
from abm.inner import Derived
from abm.inner.basics import Floats, warn, whole_number
from analysis import wording
from analysis.intervals import Interval
from analysis.matrices import theory
from analysis.matrices.drawing import life_cycle
from analysis.matrices.individuals import ASSUMED, as_individuals
from analysis.matrices.options import (
    USUAL_START,
    births_among,
    chances_of,
    check_chances,
    lined_up,
    listed,
    starting_counts,
)
from analysis.matrices.reading import read
from analysis.tables.headers import folded
from analysis.tables.options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFINITIONS = (
    "The matrix runs from columns to rows. Reproductive values are relative to the first stage that "
    "has any. The generation time is the mean age of mothers in the stable population, in steps of "
    "the matrix, with each birth weighted by its reproductive value."
)


@dataclass(frozen=True, eq=False, repr=False)
class ProjectionMatrix(Derived):
    """What a matrix says, and in `model` its individuals, ready to simulate or to save.

    `matrix` is `survival + births`, from columns to rows. With several years it is their mean, and
    `stochastic_growth_rate` is the long-run mean of the logarithm of growth, with a 95% interval.
    """

    model: Model
    survival: Floats
    births: Floats
    yearly_growth_rates: tuple[float, ...]
    stochastic_growth_rate: float | None
    stochastic_growth_interval: Interval | None
    notes: tuple[str, ...]

    @property
    def stages(self) -> tuple[str, ...]:
        """Their names, in the order of every array."""
        return self.model.populations

    @property
    def matrix(self) -> Floats:
        """The projection matrix."""
        return self.survival + self.births

    @cached_property
    def _dominant(self) -> theory.Dominant:
        return theory.dominant(self.matrix)

    @property
    def growth_rate(self) -> float:
        """Lambda: the factor by which the population changes each year, in the long run."""
        return self._dominant.growth

    @property
    def stable_stages(self) -> Floats:
        """Each stage's share in the long run."""
        return self._dominant.right

    @property
    def reproductive_values(self) -> Floats:
        """Each stage's worth for future growth, relative to the first."""
        return self._dominant.left

    @property
    def sensitivities(self) -> Floats:
        """The slope of the growth rate in each entry."""
        return self._dominant.sensitivities

    @property
    def elasticities(self) -> Floats:
        """The share of the growth rate that is owed to each entry. They add up to 1."""
        return self.sensitivities * self.matrix / (self.growth_rate or np.nan)

    @property
    def generation_time(self) -> float:
        """The mean age of mothers in the stable population."""
        return theory.mean_age_of_mothers(self._dominant, self.births)

    @property
    def net_reproductive_rate(self) -> float:
        """R0: the factor by which the population changes each generation."""
        return theory.net_reproductive_rate(self.survival, self.births)

    @property
    def damping_ratio(self) -> float:
        """How fast the stable stages are approached. At 1, the stages cycle for ever."""
        return self._dominant.damping

    def __str__(self) -> str:
        several, frame = self.stochastic_growth_rate is not None, self.to_frame()
        lines = [
            f"{self.model.name}: growth rate{' of the mean matrix' * several} {self.growth_rate:.6g} a "
            f"year ({self.growth_rate - 1:+.2%})",
            f"  generation time {self.generation_time:.6g}, net reproductive rate "
            f"{self.net_reproductive_rate:.6g}, damping ratio {self.damping_ratio:.4g}",
        ]
        if self.stochastic_growth_rate is not None and self.stochastic_growth_interval is not None:
            rate, (low, high) = self.stochastic_growth_rate, self.stochastic_growth_interval
            each = [f"{x:.6g}" for x in self.yearly_growth_rates]
            lines += [
                f"  stochastic growth rate (a logarithm) {rate:.5f}, 95% interval {low:.5f} to "
                f"{high:.5f}: a factor of {np.exp(rate):.5g} a year",
                f"  the years alone: {wording.listing(each, most=12)}",
            ]
        lines.append(
            wording.table([name.replace("_", " ") for name in frame], frame.itertuples(False))
        )
        lines += [
            "Largest elasticities",
            wording.table(["from", "to", "entry", "elasticity"], self._largest()),
        ]
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in self.notes)])

    def _largest(self) -> list[tuple[str, str, float, float]]:
        entries = [
            (
                self.stages[j],
                self.stages[i],
                float(self.matrix[i, j]),
                float(self.elasticities[i, j]),
            )
            for i, j in np.argwhere(self.matrix)
        ]
        return sorted(entries, key=lambda entry: -entry[3])[:12]

    def to_frame(self) -> pd.DataFrame:
        """One row per stage. Its elasticities are summed over its survival, and over its births."""
        shares = self.sensitivities / (self.growth_rate or np.nan)
        return pd.DataFrame(
            {
                "stage": self.stages,
                "stable_share": self.stable_stages,
                "reproductive_value": self.reproductive_values,
                "survival": self.survival.sum(axis=0),
                "births": self.births.sum(axis=0),
                "elasticity_of_survival": (shares * self.survival).sum(axis=0),
                "elasticity_of_births": (shares * self.births).sum(axis=0),
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The life cycle."""
        return life_cycle(self.stages, self.survival, self.births, self.sensitivities, ax)


def projection_matrix(
    *matrices: Any,
    stages: Sequence[str] | None = None,
    start: Sequence[float] | Mapping[str, float] | None = None,
    offspring: str | int | Sequence[str | int] = (),
    stays: str | int | Sequence[str | int] = (),
    births: Any = None,
    weights: Sequence[float] | None = None,
    seed: int = 0,
    **reading: Any,
) -> ProjectionMatrix:
    """Analyse a matrix from columns to rows, or several, of which one is drawn at random each year.

    Each is a file, a table or an array. The first row is births, and so are the rows named, or
    numbered from 1, in `offspring`. The stages in `stays` do not breed, so their columns are all
    survival, as of seeds that stay in a bank or germinate. Or give `births`: the part of the matrix,
    or a list with that of each, that is births. `start` counts individuals, by default 100 in the
    stable shares. `weights` say how often each year comes, and `reading` takes the options of
    `read_series`.
    """
    options, sources = Options.checked(reading), listed(matrices)
    found = [read(source, f"matrix {i + 1}", options) for i, source in enumerate(sources)]
    names, whole = lined_up(found, stages)
    if births is None and len({folded(x.stages[0]) for x in found if x.stages}) > 1:
        firsts = wording.listing([f"{x.name} with {x.stages[0]}" for x in found if x.stages])
        raise InputError(
            f"the first row is births, so all must begin with the same stage: {firsts}"
        )
    if births is None:
        born: Floats = np.asarray(whole * births_among(names, whole, offspring, stays))
    elif offspring or stays:
        raise InputError("give either `births`, or `offspring` and `stays`, not both")
    else:
        parts = [read(source, "births", options) for source in listed((births,))]
        born = lined_up([found[0], *parts], stages)[1][1:]
        if len(born) != len(whole) or (born > whole * (1 + 1e-9)).any():
            raise InputError("each matrix needs its own births, which cannot exceed its entries")
    survival = np.where(whole - born > 1e-12 * whole, whole - born, 0)
    check_chances(found, names, survival, whole)
    chances = chances_of(weights, len(whole))
    mean_survival, mean_births = (np.asarray(np.tensordot(chances, x, 1)) for x in (survival, born))
    mean = theory.dominant(mean_survival + mean_births)
    counts = starting_counts(names, start, _shares_of_breeders(mean, mean_survival, mean_births))
    model = as_individuals(_name(sources), names, survival, born, chances, counts)
    rate = interval = None
    if len(whole) > 1:
        possible, seed = chances > 0, whole_number("seed", seed)
        rate, error = theory.stochastic_growth(whole[possible], chances[possible], seed)
        interval = rate - 1.97 * error, rate + 1.97 * error
    rows = [name for name, row in zip(names, mean_births, strict=True) if row.any()]
    notes = [matrix.account for matrix in found if matrix.account]
    notes += [f"Births go to {wording.listing(rows) or 'no stage'}. {ASSUMED}", _DEFINITIONS]
    notes += ["Each year's matrix is drawn independently of the last."] * (len(whole) > 1)
    if start is None:
        notes.append(f"The individuals start as {USUAL_START} in the stable shares (see `start`).")
    yearly = tuple(map(theory.spectral_radius, whole))
    told = (*notes, *_oddities(mean))
    return ProjectionMatrix(model, mean_survival, mean_births, yearly, rate, interval, told)


def _shares_of_breeders(mean: theory.Dominant, survival: Floats, births: Floats) -> Floats:
    """The stable shares, unless those are all past breeding."""
    fertile = theory.fertile(survival + births, births)
    if not fertile.any() or mean.right[fertile].any():
        return mean.right
    own, shares = theory.dominant((survival + births)[np.ix_(fertile, fertile)]), 0 * mean.right
    warn(
        f"the growth rate, {mean.growth:.6g}, and all that follows from it are those of stages that "
        f"no longer breed. The others decline faster, at {own.growth:.6g}; leave the former out to "
        "analyse them. Unless a start is given, the individuals start among the others."
    )
    shares[fertile] = own.right
    return shares


def _name(sources: list[Any]) -> str:
    """What the files' names have in common."""
    stems = [Path(x).stem if isinstance(x, str | Path) else "matrix" for x in sources]
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*stems, strict=False))
    name = "".join(letters[0] for letters in shared)
    name = name.rstrip("0123456789-_ ") if len(stems) > 1 else name
    return name.strip().replace("`", "'") or "matrix"


def _oddities(mean: theory.Dominant) -> list[str]:
    if np.isnan(mean.right).any():
        return ["The stages in the long run depend on the start, so what follows from them is nan."]
    if mean.damping < 1 + 1e-9:
        return ["The stages cycle for ever, so the stable shares are never settled to."]
    if not mean.right.all():
        return ["Some stages are not reached from those that grow fastest, and fade beside them."]
    return []
