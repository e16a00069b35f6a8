"""The individuals of the plankton models."""

import math

from abm.agents.community import Community
from abm.agents.individual import Individual


class Phytoplankton(Individual):
    """An algal cell."""

    def divide(self) -> None:
        self.give_birth()


class Zooplankton(Individual):
    """An active grazer, such as a water flea."""

    def graze(self, cell: Phytoplankton) -> None:
        cell.die()

    def lay_egg(self) -> None:
        """Lay a resting egg, as mothers do when food is scarce."""
        self.give_birth("eggs")


class RestingEgg(Individual):
    """A dormant grazer, which neither eats nor breeds."""

    def hatch(self) -> None:
        """Become a `Zooplankton`, and stay the same individual."""
        self.become("zooplankton")


class RememberingZooplankton(Zooplankton):
    """A grazer whose own recent meals, and not the food in the water, decide which egg it lays.

    Its `intake` is a running mean of meals per unit of time, which forgets over the time `memory`.
    A newborn starts with its mother's; one that hatches has eaten nothing.
    """

    _intake = 0.0
    _updated_at = 0.0

    def __init__(
        self, model: Community, population: str | None = None, parent: Individual | None = None
    ) -> None:
        super().__init__(model, population, parent)
        self._intake = (
            parent.intake if isinstance(parent, RememberingZooplankton) else model.value("f")
        )
        self._updated_at = model.now

    @property
    def intake(self) -> float:
        model = self.model
        return self._intake * math.exp((self._updated_at - model.now) / model.value("memory"))

    def graze(self, cell: Phytoplankton) -> None:
        self._intake = self.intake + 1 / self.model.value("memory")
        self._updated_at = self.model.now
        cell.die()

    def chance_of_birth(self) -> float:
        """The switch of equation 3, with intake in place of food."""
        model = self.model
        return (math.tanh((self.intake - model.value("f_hat")) / model.value("f_width")) + 1) / 2

    def chance_of_laying(self) -> float:
        return 1 - self.chance_of_birth()
