"""The declaration of a lottery: plants that compete for the patches of a lattice, year by year."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import Declaration, changed
from abm.declaration.features import Feature
from abm.declaration.parts import Parameter, Population
from abm.declaration.yearly import YearlyMap
from abm.errors import InputError, warn
from abm.models.plants.arrangement import Arrangement
from abm.models.plants.luck import DELTA_SD, SEEDS_SD
from abm.models.plants.year import NUTRIENT, LotteryYear, traits_of

MAX_PATCHES = 2**25
MAX_SPECIES = 100


class Lottery(Declaration):
    """A lattice model in yearly steps, as `lottery` and `classic_lottery` make it."""

    discrete = True
    arrangement: Arrangement

    def __init__(
        self,
        name: str,
        *,
        populations: Mapping[str, Population],
        parameters: Mapping[str, Parameter],
        size: float,
        until: float,
        description: str,
        source: str,
        arrangement: Arrangement | None = None,
    ) -> None:
        super().__init__(name, populations, parameters, size, until, description, source)
        continuous = (NUTRIENT,) * (NUTRIENT in populations)
        vars(self).update(arrangement=arrangement or Arrangement(), continuous=continuous)
        self._check()

    @property
    def species(self) -> tuple[str, ...]:
        """The populations that are plants."""
        return tuple(name for name in self.populations if name != NUTRIENT)

    @property
    def fluctuates(self) -> bool:
        """Whether birth or death rates differ from year to year."""
        return not self.continuous and bool(traits_of(self)[[SEEDS_SD, DELTA_SD]].any())

    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        given = {key.removesuffix("_"): value for key, value in {**(changes or {}), **more}.items()}
        applicable = {"radius", "torus", "mixing" if self.continuous else "years"}
        chosen = {key: given.pop(key) for key in applicable & given.keys()}
        arranged = changed(self, arrangement=replace(self.arrangement, **chosen))
        return super(Lottery, arranged).with_parameters(given)

    def attainable(self, present: Collection[str]) -> frozenset[str]:
        return frozenset({*present, *self.continuous})

    def beyond_equations(self) -> str | None:
        if self.arrangement.radius is not None:
            return "seeds fall near their parents, which the equations do not know"
        if self.arrangement.mixing is not None:
            return "each patch has its own nutrient, which the equations do not know"
        if self.fluctuates and self.arrangement.years is None:
            return "each replicate has its own years, and the equations see only average ones"
        return None

    def shape(self, size: float) -> tuple[int, int]:
        """Rows and columns of the squarest lattice that has K * size patches."""
        exact = self.parameters["K"] * size
        if not 0.5 <= exact <= MAX_PATCHES:
            raise InputError(
                f"K * size gives {exact:.4g} patches; there must be 1 to {MAX_PATCHES:,}"
            )
        patches = math.floor(exact + 0.5)
        rows = next(n for n in range(math.isqrt(patches), 0, -1) if patches % n == 0)
        return rows, patches // rows

    def _start(self, size: float) -> Floats:
        start, plants = super()._start(size), len(self.species)
        wanted = np.array(list(self.initial.values())[:plants]) * size
        # Rounding up must not crowd a lattice that the densities only just fill.
        while start[:plants].sum() > math.prod(self.shape(size)):
            start[np.argmax(np.where(start[:plants] > 0, start[:plants] - wanted, -np.inf))] -= 1
        return start

    def _mention_size(self, size: float) -> None:
        super()._mention_size(size)
        (rows, columns), exact = self.shape(size), self.parameters["K"] * size
        if abs(rows * columns - exact) > 0.01 * exact:
            warn(f"K * size is {exact:.3g}, which was rounded to {rows * columns} patches")
        local = self.arrangement.radius is not None or self.arrangement.mixing is not None
        if local and columns > 2 * rows:
            warn(
                f"{rows * columns:,} patches make a strip of {rows} by {columns:,}. For a square "
                "lattice, let K * size be a square number."
            )

    def _yearly_map(self) -> YearlyMap:
        return LotteryYear(self, self.arrangement, self.fluctuates)

    def _features(self) -> dict[Feature, bool]:
        return {Feature.LATTICE: True, **super()._features()}

    def _choices(self) -> dict[str, Any]:
        unused = "years" if self.continuous else "mixing"
        return {key: value for key, value in asdict(self.arrangement).items() if key != unused}

    def _check(self) -> None:
        plants, room = sum(self.initial[name] for name in self.species), self.parameters["K"]
        if plants > room * (1 + 1e-12):
            raise InputError(
                f"more plants than patches: the starting densities add up to {plants:g}, but K is {room:g}"
            )
        for i in range(1, len(self.species) + 1) if self.continuous else ():
            seeds, cost, half = (self.parameters[f"{key}{i}"] for key in ("lambda", "c", "a"))
            if not seeds * cost < half:
                raise InputError(
                    f"lambda{i} * c{i} must be below a{i}, or species{i} could use more nutrient than "
                    f"there is; here {seeds:g} * {cost:g} is not below {half:g}"
                )


def stored_lottery(arrangement: dict[str, Any], **common: Any) -> Lottery:
    return Lottery(**common, arrangement=Arrangement(**arrangement))


def as_lottery(model: Declaration, refusal: str = "this is no lottery") -> Lottery:
    if not isinstance(model, Lottery):
        raise InputError(refusal)
    return model
