"""The individual of the energy models."""

from __future__ import annotations

from abm.agents.community import Community
from abm.agents.individual import Individual


class EnergyPacket(Individual):
    """A unit of energy. Its `route` lists every population that it has been part of."""

    @classmethod
    def arrive(cls, model: Community) -> None:
        """Be fixed from sunlight, at the bottom of a chain."""
        cls(model, model.declaration.populations[0])

    def photosynthesise(self) -> None:
        """As part of a producer, fix a new packet."""
        self.give_birth()

    def pass_to(self, consumer: EnergyPacket) -> None:
        """Be eaten, and live on in the consumer's population."""
        self.become(consumer.population)

    def spill(self, consumer: EnergyPacket) -> None:
        """Be eaten by `consumer`, but not taken up."""
        self.die()

    def respire(self) -> None:
        """Leave as heat."""
        self.die()
