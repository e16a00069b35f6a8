"""A running model can be copied and pickled, and goes on the same."""

import copy
import pickle
import weakref

import numpy as np
import pytest
from mesa.discrete_space import CellAgent
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent

from abm import Individual, InputError, Process, SimulationError, as_agents
from abm.declaration.model import Model
from abm.declaration.parts import Population
from abm.models import classic_lottery, dormancy, evolving_chemostat, lottery
from tests.abm.agents.voles import BIRTH, DEATH, Annual, needs_mesa_35, voles, walkers
from tests.release import runs
from tests.support import python


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


ways = pytest.mark.parametrize("copied", [copy.deepcopy, pickled])


def state_of(model):
    grid = getattr(model, "grid", ())
    return (
        model.life_histories().to_csv(),
        model.datacollector.get_model_vars_dataframe().to_csv(),
        [(agent.unique_id, type(agent)) for agent in model.agents],
        [([a.unique_id for a in c.agents], c.empty, getattr(c, "visits", 0)) for c in grid],
        (model.time, model.steps, model.random.random(), model.rng.random(), model.totals),
    )


def assert_goes_on_the_same(make, copied, state=state_of):
    original, untouched = make(), make()
    for model in (original, untouched):
        model.run_until(1.25)
    twin = copied(copied(original))
    for model in (twin, untouched, original):
        model.run_until(3)
    assert state(twin) == state(original) == state(untouched)
    return twin


CHOOSY = Process("birth", "v -> 2 v", "v", ceiling="2 * v", chance=lambda v: min(v.age, 1))
MODELS = {
    "plankton": (dormancy(switch="intake"), 20),
    "seasons, noise and interventions": (runs.CASES["everything"][0], 40),
    "evolving": (evolving_chemostat(), 100),
    "lottery": (lottery(radius=1, mixing=0.5), 100),
    "fluctuating years": (classic_lottery(beta_sd=0.8), 100),
    "grid": (walkers(), 1),
    "schedules": (voles(Annual, BIRTH), 1),
    "a lambda": (voles(None, CHOOSY, DEATH), 1),
}


@ways
@pytest.mark.parametrize("name", MODELS)
def test_a_copy_goes_on_the_same_and_leaves_the_original_alone(name, copied):
    model, size = MODELS[name]
    reporters = {"oldest": lambda m: max(m.agents.get("age"), default=0)}
    settings = {"size": size, "until": 3, "every": 1, "seed": 1, "model_reporters": reporters}
    twin = assert_goes_on_the_same(lambda: as_agents(model, **settings), copied)
    if hasattr(twin, "grid"):
        assert all(agent.cell is twin.grid[agent.cell.coordinate] for agent in twin.agents)


def cull_in_a_script():
    for agent in script_model.members("v")[:5]:
        agent.die()


@ways
def test_a_scheduled_function_acts_on_its_own_copy(copied):
    global script_model
    model = script_model = as_agents(voles(None), seed=1)
    first = model.members("v")[-1]
    model.schedule_event(lambda: first.die(), at=1)
    model.schedule_event(cull_in_a_script, at=2)
    twin = copied(model)
    twin.run_until(3)
    assert (twin.counts, model.counts) == ({"v": 14}, {"v": 20})


@needs_mesa_35
@ways
def test_recurring_events_go_on(copied):
    from mesa.time import Schedule

    def setup(model):
        model.schedule_recurring(lambda: Individual(model), Schedule(interval=0.5))

    twin = assert_goes_on_the_same(lambda: as_agents(voles(None, setup=setup), seed=1), copied)
    assert twin.counts == {"v": 26}


class Swimmer(Individual, ContinuousSpaceAgent):
    def __init__(self, model, population=None, parent=None):
        super().__init__(model, population, parent, space=model.space)
        self.position = self.rng.random(2)

    def swim(self):
        self.position = self.rng.random(2)


@ways
def test_positions_in_continuous_space_go_on(copied):
    def setup(model):
        model.space = ContinuousSpace([[0, 1], [0, 1]], random=model.random)

    swim = Process("swim", "v -> v", "9 * v", action=Swimmer.swim)
    model = voles(Swimmer, BIRTH, DEATH, swim, setup=setup)
    twin = assert_goes_on_the_same(
        lambda: as_agents(model, seed=1), copied, lambda m: m.space.agent_positions.tolist()
    )
    assert set(twin.space.agents) == set(twin.agents) != set()


class Child(Individual):
    def __init__(self, model, population=None, parent=None):
        super().__init__(model, population, parent)
        self.mother = parent


@ways
def test_a_long_line_of_parents_and_agents_held_outside(copied):
    model = as_agents(voles(Child, start=1), seed=1)
    [youngest] = model.agents
    for _ in range(2000):
        youngest = youngest.give_birth()
        youngest.mother.die()
    CellAgent(model)
    twin, tagged = copied((model, youngest))
    assert twin.members("v") == [tagged] != [youngest]
    assert tagged.mother.mother.unique_id == youngest.mother.mother.unique_id
    assert CellAgent(twin).unique_id == CellAgent(model).unique_id


def test_a_copy_from_within_an_event_cannot_go_on():
    model, copies = as_agents(voles(None, DEATH), seed=1), []
    model.schedule_event(lambda: copies.append(copy.deepcopy(model)), at=0.25)
    model.step()
    with pytest.raises(SimulationError, match="copy it, only between steps"):
        copies[0].step()


def test_a_pickle_of_other_versions_is_refused(monkeypatch):
    data = pickle.dumps(as_agents(voles(None, DEATH), seed=1))
    monkeypatch.setattr("mesa.__version__", "9.0")
    with pytest.raises(InputError, match="pickled with Python.*cannot go on with.*Mesa 9.0"):
        pickle.loads(data)


@pytest.mark.slow
def test_a_pickle_goes_on_in_another_process(tmp_path):
    model = as_agents(walkers(start=50), until=3, seed=1)
    model.run_until(1)
    (tmp_path / "model").write_bytes(pickle.dumps(model))
    script = """
import pickle, sys, types
# Some libraries install a package called tests, which would hide ours.
sys.modules["tests"] = types.ModuleType("tests")
sys.modules["tests"].__path__ = ["tests"]
with open(sys.argv[1], "rb") as file:
    model = pickle.load(file)
model.run_model()
print(model.grid.visits.data.tolist())
"""
    model.run_model()
    visits = np.asarray(model.grid.visits.data).tolist()
    assert python("-c", script, tmp_path / "model").strip() == str(visits)


def test_a_weakly_held_method_of_a_local_class():
    class Vole(Individual):
        def name(self):
            return self.unique_id

    model = as_agents(voles(Vole), seed=1)
    model.observer = weakref.WeakMethod(model.members("v")[3].name)
    twin = copy.deepcopy(model)
    assert twin.observer() == twin.members("v")[3].name


def test_a_change_of_class_that_python_forbids_is_explained():
    def setup(model):
        model.space = ContinuousSpace([[0, 1], [0, 1]], random=model.random)

    populations = {"larvae": Population(1, agent=Swimmer), "adults": 0}
    model = as_agents(Model("m", populations=populations, processes=[], setup=setup), seed=1)
    with pytest.raises(SimulationError, match="same Mesa base class"):
        model.members("larvae")[0].become("adults")
