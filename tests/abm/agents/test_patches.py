"""Mesa agents in the cells of patches."""

import copy
import pickle

import pytest
from mesa.discrete_space import CellAgent, Network, OrthogonalVonNeumannGrid

from abm import Individual, InputError, Population, SimulationError, as_agents, simulate
from tests.patches import BIRTH, DEATH, GROWING, LINEAR, UNEVEN, WRITABLE, voles


def assert_everyone_is_in_their_cell(model):
    residents = [(agent, name) for name, cell in model.cells.items() for agent in cell.agents]
    assert len(residents) == len(model.agents)
    assert all(agent.patch == name and agent.cell is model.cells[name] for agent, name in residents)


@pytest.mark.parametrize(
    "name", ["a kernel that kills", "open edges", "a yearly move", "management"]
)
def test_histories_record_each_move(name):
    model = as_agents(WRITABLE[name], seed=1)
    model.run_until(3)
    assert_everyone_is_in_their_cell(model)
    lives, moves = model.life_histories().set_index("individual"), model.moves()
    places = lives["birth_patch"].to_dict()
    assert len(moves) > 20
    for move in moves.itertuples():
        assert move.origin == places[move.individual]
        if move.arrived:
            places[move.individual] = move.destination
        else:
            assert lives.loc[move.individual, "death_time"] == move.time
    assert places == lives["patch"].to_dict()


@pytest.mark.parametrize("name", LINEAR)
def test_only_newborns_disperse_at_birth(name):
    model = as_agents(LINEAR[name], seed=1)
    model.run_until(2)
    moves = model.moves().merge(model.life_histories(), on="individual")
    assert len(moves) > 20
    assert (moves["time"] == moves["birth_time"]).all()
    assert moves["individual"].is_unique


def test_the_space_is_mesas():
    grid = as_agents(GROWING.with_patches(grid=[3, 4]), seed=1)
    assert isinstance(grid.space, OrthogonalVonNeumannGrid)
    assert grid.cells["2,3"].coordinate == (2, 3)
    network = as_agents(UNEVEN, seed=1)
    assert isinstance(network.space, Network)
    assert {cell.coordinate for cell in network.cells["b"].neighborhood} == {"a", "c"}
    assert len(network.members("voles", "b")) == 40


def test_a_replicate_replays():
    runs = simulate(UNEVEN, replicates=3, seed=1)
    model = runs.replay(2)
    assert [len(cell.agents) for cell in model.cells.values()] == list(
        runs.by_patch("voles")[2, -1]
    )


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)
@pytest.mark.parametrize("name", ["noise", "open edges"])
def test_a_copy_goes_on_the_same(duplicate, name):
    model = as_agents(WRITABLE[name], seed=1)
    model.run_until(1)
    other = duplicate(model)
    for each in (model, other):
        each.run_until(3)
    assert other.moves().equals(model.moves())
    assert_everyone_is_in_their_cell(other)


class Vole(Individual, CellAgent):
    def wander(self):
        self.cell = self.cell.neighborhood.select_random_cell()

    def breed(self):
        self.give_birth().seen = self.model.value("b")

    def age_out(self):
        self.model.schedule_event(self.die, after=0.5)


def of_voles(*processes, **keys):
    return voles(*processes, start=Population(1, agent=Vole), parameters={"b": 2}).with_patches(
        ring=3, **keys
    )


@pytest.mark.parametrize("declared", [GROWING.with_patches(ring=3), of_voles(BIRTH, DEATH)])
def test_agents_may_be_moved_and_made_by_hand(declared):
    model = as_agents(declared, seed=1)
    for agent in model.members("voles", 0):
        agent.cell = model.cells["1"]
    newcomer = type(agent)(model, "voles")
    with pytest.raises(InputError, match="is in no patch"):
        model.step()
    newcomer.cell = model.cells["2"]
    model.run_until(3)
    assert not model.members("voles", 0)
    assert list(model.moves()["cause"].unique()) == ["by hand"]
    assert_everyone_is_in_their_cell(model)


def test_an_action_reads_its_own_patch():
    model = as_agents(
        of_voles(("voles -> 2 voles", {"each": 0.3, "action": Vole.breed}), local={"b": [1, 2, 6]}),
        seed=1,
    )
    model.run_until(2)
    assert {(a.patch, a.seen) for a in model.agents if a.parent_id} == {
        ("0", 1),
        ("1", 2),
        ("2", 6),
    }
    assert model.value("b") == pytest.approx(3)


def test_a_scheduled_event_runs_at_its_time():
    model = as_agents(
        of_voles(("voles -> voles", {"each": 5, "action": Vole.age_out}), dispersal={"voles": 3}),
        seed=1,
        every=3,
    )
    model.run_until(3)
    lives = model.life_histories().set_index("individual")
    assert 0.5 < lives["death_time"].min() < 0.52
    assert (
        model.moves()["time"] < lives.loc[model.moves()["individual"], "death_time"].to_numpy()
    ).all()


def test_an_action_may_not_change_patch():
    with pytest.raises(SimulationError, match="moved an agent to another cell"):
        simulate(of_voles(("voles -> voles", {"each": 1, "action": Vole.wander})), seed=1)
