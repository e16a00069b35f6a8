"""The individual of the lottery models."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm.agents.community import Community
from abm.agents.individual import Individual
from abm.errors import InputError
from abm.models.plants.luck import COST, HALF_SATURATION

if TYPE_CHECKING:
    from mesa.discrete_space import Cell


class Plant(Individual):
    """A plant that holds one `cell` of the model's grid. `species` counts from 1."""

    def __init__(
        self,
        model: Community,
        population: str | None = None,
        parent: Individual | None = None,
        cell: Cell | None = None,
    ) -> None:
        if cell is None or not cell.is_empty:
            raise InputError(
                "a plant needs an empty cell: Plant(model, 'species1', cell=model.grid[0, 0])"
            )
        super().__init__(model, population, parent)
        self.species = model.declaration.populations.index(self.population) + 1
        self.cell = cell
        cell.add_agent(self)

    @property
    def vigour(self) -> float:
        """The share of its largest seed crop that the nutrient allows: S / (a + S)."""
        model = self.model
        if not model.declaration.continuous:
            return 1.0
        nutrient = model.nutrient[self.cell.coordinate if model.nutrient.ndim else ()]
        return float(nutrient / (model.traits[HALF_SATURATION, self.species - 1] + nutrient))

    @property
    def fecundity(self) -> float:
        """This year's seeds, beta."""
        return float(self.model.beta[self.species - 1] * self.vigour)

    @property
    def uptake(self) -> float:
        """The nutrient that this year's seeds use."""
        return float(self.model.traits[COST, self.species - 1] * self.fecundity)

    def face_year(self, luck: float) -> None:
        """Die with probability delta. `luck` is uniform between 0 and 1."""
        if luck < self.model.delta[self.species - 1]:
            self.die()

    def establish(self, cell: Cell) -> Plant:
        """One of its seeds wins a vacant cell, perhaps after its own death."""
        return type(self)(self.model, self.population, self, cell)

    def die(self, cause: str | None = None) -> None:
        if self.fate is None:
            self.cell.remove_agent(self)
        super().die(cause)
