"""Agents that move on Mesa's spaces, and leave them when they die."""

import gc
import weakref
from types import SimpleNamespace

import mesa
import numpy as np
import pytest
from mesa.discrete_space import CellAgent, FixedAgent
from mesa.space import ContinuousSpace, MultiGrid

from abm import (
    Individual,
    InputError,
    Intervention,
    MesocosmWarning,
    Model,
    Process,
    SimulationError,
    as_agents,
    load_model,
    open_runs,
    save_model,
    simulate,
)
from analysis import compare, exact_extinction, solve, stability
from tests.abm.agents.voles import BIRTH, DEATH, CellFirstWalker, Walker, make_grid, voles, walkers
from tests.support import mean_is

FLOOD = Intervention("flood", every=0.7, kill={"v": 0.3})


@pytest.mark.parametrize("kind", [Walker, CellFirstWalker])
def test_the_grid_holds_the_living_and_no_others(kind):
    model = as_agents(walkers(kind, start=100).with_environment(FLOOD), until=3, every=1, seed=1)
    while model.running:
        model.step()
        model.members("v")[0].remove()
        model.members("v")[0].die("trapped")
        assert set(model.grid.agents) == set(model.agents) == set(model.members("v"))
    assert {"flood", "death", "by hand", "trapped"} <= set(model.life_histories().death_cause)


@pytest.mark.parametrize(
    "bases", [(Individual, CellAgent), (CellAgent, Individual), (FixedAgent, Individual)]
)
@pytest.mark.parametrize("way", ["die", "remove"])
def test_each_override_runs_once(bases, way):
    calls = []

    class Vole(*bases):
        def die(self, cause=None):
            calls.append("die")
            super().die(cause)

        def remove(self):
            calls.append("remove")
            super().remove()

    model = as_agents(voles(Vole, DEATH, start=1, setup=make_grid), seed=1)
    [vole] = model.agents
    vole.cell = model.grid[0, 0]
    getattr(vole, way)()
    assert (sorted(calls), model.grid[0, 0].agents, len(model.agents)) == (["die", "remove"], [], 0)
    assert len(model.life_histories()) == 1


@pytest.mark.filterwarnings("ignore:.*deprecated")
@pytest.mark.parametrize("space", [MultiGrid, ContinuousSpace])
@pytest.mark.parametrize("tidies", [False, True])
def test_the_dead_leave_mesas_older_spaces(space, tidies):
    class Vole(Individual):
        def __init__(self, model, population=None, parent=None):
            super().__init__(model, population, parent)
            model.land.patches["a"].place_agent(self, (1, 1))

        def die(self, cause=None):
            super().die(cause)
            if tidies:
                self.model.land.patches["a"].remove_agent(self)

    def setup(model):
        model.other = space(3, 3, True)
        model.land = SimpleNamespace(patches={"a": space(3, 3, True)})

    model = as_agents(voles(Vole, BIRTH, DEATH, setup=setup).with_environment(FLOOD), seed=1)
    model.run_until(1)
    assert set(model.land.patches["a"].agents) == set(model.agents) != set()


def test_a_walk_spreads_at_the_rate_of_its_moves():
    class Drunk(Individual):
        x = 0

        def stagger(self):
            self.x += self.random.choice([-1, 1])

    model = voles(Drunk, Process("move", "v -> v", "3 * v", action=Drunk.stagger), start=2000)
    community = as_agents(model, until=2, seed=1)
    community.run_model()
    assert mean_is(np.square(community.agents.get("x")), 3 * 2)


def test_an_event_without_change_or_action_is_a_slip():
    with pytest.raises(InputError, match="changes nothing, and has no action"):
        Process("move", "v -> v", "v")


def test_the_dead_cannot_change_kind():
    model = as_agents(Model("m", populations={"a": 2, "b": 0}, processes=[]), seed=1)
    dead = model.members("a")[0]
    dead.die()
    with pytest.raises(SimulationError, match="died at time 0"):
        dead.become("b")
    assert model.counts == {"a": 1, "b": 0}


def test_founders_that_the_setup_makes_count():
    def setup(model):
        Individual.create_agents(model, 5)

    assert as_agents(voles(None, DEATH, setup=setup), seed=1).counts == {"v": 20}
    with pytest.raises(InputError, match="the setup made 5 of v, but the model starts with 3"):
        as_agents(voles(None, DEATH, start=3, setup=setup), seed=1)


def test_finished_replicates_on_a_grid_are_freed():
    models = weakref.WeakSet()
    simulate(
        walkers(),
        until=0.5,
        replicates=3,
        seed=1,
        workers=1,
        model_reporters={"m": lambda m: models.add(m)},
    )
    gc.collect()
    assert not models


@pytest.mark.slow
def test_moves_change_nothing_in_the_compiled_analyses(tmp_path):
    move = Process("move", "v -> v", "3 * v", action=Walker.move)
    growth = [BIRTH, Process("death", "v ->", "v^2 / 5")]
    moving = voles(Walker, *growth, move, start=2, setup=make_grid, until=3)
    still = voles(None, *growth, start=2, until=3)
    np.testing.assert_allclose(solve(moving).densities, solve(still).densities, rtol=1e-7)
    assert stability(moving).reached.state == pytest.approx({"v": 5})
    assert exact_extinction(moving).probability == pytest.approx(
        exact_extinction(still).probability
    )
    runs = simulate(moving, replicates=100, seed=1, out=tmp_path / "runs")
    assert compare(runs).reason in ("small numbers", "extinction")
    assert (simulate(moving, replicates=100, seed=1, engine="compiled").counts == runs.counts).all()
    assert simulate(moving, seed=1, engine="leap").counts[0, 0] == 2
    assert open_runs(tmp_path / "runs").replay(7).counts == {"v": runs["v"][7, -1]}
    for name in ("moving.toml", "moving.xml"):
        with pytest.warns(MesocosmWarning, match="saved without the process 'move'"):
            save_model(moving, tmp_path / name)
        assert len(load_model(tmp_path / name).processes) == 2


@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_a_space_that_another_agent_holds_and_a_map_on_the_model():
    class Pond(mesa.Agent):
        pass

    def setup(model):
        model.depths, model.pond = np.ones((2, 2)), Pond(model)
        model.pond.grid = MultiGrid(2, 2, True)
        for fish in Individual.create_agents(model, 20):
            model.pond.grid.place_agent(fish, (0, 0))

    model = as_agents(voles(None, DEATH, setup=setup), seed=1)
    model.run_until(1)
    assert 0 < len(model.pond.grid[0, 0]) == model.counts["v"] < 20
