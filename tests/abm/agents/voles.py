"""Small models with a user's own agents."""

import mesa
import pytest
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

from abm import Individual, Model, Population, Process

needs_mesa_35 = pytest.mark.skipif(
    not hasattr(mesa.Model, "schedule_recurring"), reason="needs Mesa 3.5"
)
BIRTH, DEATH = Process("birth", "v -> 2 v", "v"), Process("death", "v ->", "v")


def voles(kind, *processes, start=20, **more):
    populations = {"v": Population(start, agent=kind)}
    return Model("voles", populations=populations, processes=processes, **more)


class Annual(Individual):
    def __init__(self, model, population=None, parent=None):
        super().__init__(model, population, parent)
        self.end = model.schedule_event(self.die, after=1)


def make_grid(model):
    model.grid = OrthogonalMooreGrid((6, 5), torus=True, random=model.random)
    model.grid.create_property_layer("visits", default_value=0, dtype=int)


class Walks:
    def __init__(self, model, population=None, parent=None):
        super().__init__(model, population, parent)
        self.cell = parent.cell if parent else model.grid.all_cells.select_random_cell()

    def move(self):
        self.cell = self.cell.neighborhood.select_random_cell()
        self.cell.visits += 1


class Walker(Walks, Individual, CellAgent):
    pass


class CellFirstWalker(Walks, CellAgent, Individual):
    pass


def walkers(kind=Walker, **more):
    move = Process("move", "v -> v", "3 * v", action=kind.move)
    return voles(kind, BIRTH, DEATH, move, setup=make_grid, **more)
