"""The individuals of the chemostat."""

from abm.agents.community import Community
from abm.agents.individual import Individual


class Alga(Individual):
    """An algal cell."""

    def divide(self) -> None:
        """Take up a unit of nutrient, and split in two."""
        self.give_birth()


class Rotifer(Individual):
    """A grazer that turns each cell it eats into one offspring."""

    def eat(self, cell: Alga) -> None:
        cell.die()
        self.give_birth()


class EvolvingAlga(Alga):
    """A cell with a `palatability` of its own, which it passes on and which sometimes mutates.

    Defence has a price: the less palatable a cell is, the higher its half-saturation constant.
    """

    def __init__(
        self, model: Community, population: str | None = None, parent: Individual | None = None
    ) -> None:
        super().__init__(model, population, parent)
        lowest = model.value("p_min")
        if isinstance(parent, EvolvingAlga):
            self.palatability: float = parent.palatability
            if model.random.random() < model.value("mutation"):
                changed = model.random.gauss(self.palatability, model.value("mutation_sd"))
                self.palatability = min(max(changed, lowest), 1.0)
        else:
            # Every so many founders is defended, which gives the share as nearly as can be.
            share, founders = model.value("defended"), model.count(self.population)
            defended = int(share * founders + 0.5) > int(share * (founders - 1) + 0.5)
            self.palatability = lowest if defended else 1.0
        model.totals["palatability"] += self.palatability

    def die(self, cause: str | None = None) -> None:
        if self.fate is None:
            self.model.totals["palatability"] -= self.palatability
        super().die(cause)

    def chance_of_dividing(self) -> float:
        """Its uptake, as a share of what an undefended cell manages."""
        value = self.model.value
        return value("k + S") / (value("k + S") + value("cost") * (1 - self.palatability))


def chance_of_eating(rotifer: Rotifer, cell: EvolvingAlga) -> float:
    """Grazing on a cell is g p y / (kb + Q), and Q is never below p_min x."""
    model = rotifer.model
    edible = model.totals["palatability"] / model.size
    return cell.palatability * model.value("kb + p_min * algae") / (model.value("kb") + edible)
