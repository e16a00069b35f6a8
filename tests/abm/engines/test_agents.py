import mesa
import numpy as np
import pytest

from abm import (
    Individual,
    InputError,
    Model,
    Population,
    Process,
    SimulationError,
    as_agents,
    simulate,
)
from abm.models import Phytoplankton, RestingEgg, Zooplankton, dormancy
from tests.support import birth_death, mean_is, one_population


@pytest.fixture(scope="module")
def finished():
    model = as_agents(dormancy(), until=40, every=2, seed=1)
    model.run_model()
    return model


def test_it_is_an_ordinary_mesa_model(finished):
    assert isinstance(finished, mesa.Model)
    assert (finished.steps, finished.time, finished.running) == (20, 40, False)
    by_class = {kind: len(agents) for kind, agents in finished.agents_by_type.items()}
    assert by_class == dict(
        zip((Phytoplankton, Zooplankton, RestingEgg), finished.counts.values(), strict=True)
    )
    assert len(finished.agents) == sum(finished.counts.values())
    table = finished.datacollector.get_model_vars_dataframe()
    expected = simulate(dormancy(), until=40, every=2, seed=1).to_frame().drop(columns="replicate")
    assert table.equals(expected)


def test_life_histories_account_for_every_count(finished):
    stages = finished.stages()
    for row in finished.datacollector.get_model_vars_dataframe().itertuples():
        present = stages[(stages.entry_time <= row.time) & ~(stages.exit_time <= row.time)]
        assert present.population.value_counts().to_dict() == {
            n: getattr(row, n) for n in finished.counts
        }
    lives = finished.life_histories().set_index("individual")
    assert lives.index.tolist() == list(range(1, len(lives) + 1))
    assert set(lives.death_cause.dropna()) == {"crowding", "grazing", "adult death", "egg death"}
    born = lives[lives.birth_cause != "start"]
    parents = lives.loc[born.parent]
    assert (parents.birth_time.to_numpy() < born.birth_time.to_numpy()).all()
    assert not (parents.death_time.to_numpy() < born.birth_time.to_numpy()).any()
    assert set(parents.population[(born.born_as == "eggs").to_numpy()]) == {"zooplankton"}


def test_a_hatched_egg_is_the_same_individual():
    model = as_agents(dormancy(alpha=50, d1=0, d2=0), seed=1)
    eggs = model.members("eggs")
    identities = [egg.unique_id for egg in eggs]
    model.step()
    assert all(
        type(egg) is Zooplankton and egg in model.agents_by_type[Zooplankton] for egg in eggs
    )
    lives = model.life_histories().set_index("individual").loc[[egg.unique_id for egg in eggs]]
    assert lives.index.tolist() == identities
    assert set(zip(lives.born_as, lives.population, lives.change_cause, strict=True)) == {
        ("eggs", "zooplankton", "hatching")
    }


def test_events_happen_to_individuals_at_random():
    model = as_agents(one_population(4000, ("x ->", "2 * x")), seed=1)
    model.run_model()
    assert model.time < 10  # it stopped once nothing could happen
    lives = model.life_histories()
    assert mean_is(lives.death_time[:2000], 0.5)
    assert mean_is(lives.death_time[2000:], 0.5)


def test_agents_can_be_added_and_removed_by_hand():
    model = as_agents(birth_death(3, 0, 5), until=100, seed=1)
    model.members("x")[0].remove()
    model.run_model()
    assert model.counts == {"x": 0}
    newcomer = Individual(model)
    model.run_for(20)
    assert (newcomer.fate, model.counts) == ("p1", {"x": 0})
    lives = model.life_histories()
    assert (lives.death_cause[0], lives.birth_cause[3]) == ("by hand", "by hand")
    with pytest.raises(InputError, match="unknown population of agents 'y'"):
        Individual(model, "y")


def test_stepping_in_any_pieces_gives_the_same_run():
    whole, pieces = (as_agents(dormancy(), until=5, seed=2) for _ in range(2))
    whole.run_until(5)
    for duration in (0.013, 2, 0.987, 2):
        pieces.run_for(duration)
    assert whole.life_histories().equals(pieces.life_histories())


def test_mesas_own_scheduled_events_run():
    model = as_agents(birth_death(20, 1, 1), until=4, every=1, seed=1)

    def wipe_out():
        model.remove_all_agents()

    model.schedule_event(wipe_out, at=1.25)
    model.run_model()
    assert (model.counts, model.life_histories().death_time.max()) == ({"x": 0}, 1.25)


def test_an_action_must_do_what_its_event_says():
    class Twins(Individual):
        def breed(self):
            self.give_birth()
            self.give_birth()

    model = Model(
        "m",
        populations={"x": Population(5, agent=Twins)},
        processes=[Process("birth", "x -> 2 x", "x", action=Twins.breed)],
    )
    with pytest.raises(SimulationError, match="action of process 'birth' did not do.*6.*7"):
        simulate(model, seed=1, engine="agents")


def test_replay_shows_the_replicate_that_died_out():
    runs = simulate(dormancy(), until=30, replicates=100, seed=3)
    replicate = int(np.flatnonzero(runs.counts[:, -1, 1:].sum(axis=1) == 0)[0])
    model = runs.replay(np.int64(replicate))
    assert isinstance(model, mesa.Model)
    assert list(model.counts.values()) == runs.counts[replicate, -1].tolist()
    assert runs.replay(replicate, until=0).running
    with pytest.raises(InputError, match="at most 99"):
        runs.replay(100)


def test_an_omitted_seed_is_drawn_and_reported():
    runs = simulate(birth_death(50), until=1)
    assert f"seed {runs.seed}" in str(runs)
    np.testing.assert_array_equal(
        simulate(birth_death(50), until=1, seed=runs.seed).counts, runs.counts
    )
    assert runs.versions["mesa"] == mesa.__version__


def test_an_action_follows_the_agents_own_class():
    class Mourned(Individual):
        def die(self, cause=None):
            super().die("overridden")

    death = Process("death", "x ->", "x", action=Individual.die)
    community = as_agents(Model("m", populations={"x": 3}, processes=[death]), seed=1)
    Mourned(community, "x")
    community.run_until(100)
    assert sorted(community.life_histories()["death_cause"]) == [
        "death",
        "death",
        "death",
        "overridden",
    ]
