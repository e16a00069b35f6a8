"""The individuals of the plankton models."""

from abm.engines.agents.individual import Individual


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
