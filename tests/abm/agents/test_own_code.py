"""A user's code is run, or checked against its event. It is never passed over in silence."""

import functools
import math
from operator import methodcaller

import mesa
import pytest

from abm import (
    Individual,
    Intervention,
    MesocosmWarning,
    Process,
    SimulationError,
    as_agents,
    simulate,
)
from abm.declaration.model import Model
from abm.declaration.parts import Population
from abm.design import design
from abm.errors import InputError
from abm.models import Phytoplankton, dormancy
from analysis import exact_extinction, rare_extinction, simulated_extinction
from tests.abm.agents.voles import BIRTH, DEATH, voles
from tests.support import assert_engines_agree, mean_is


class Breeder(Individual):
    def one_pup(self):
        self.give_birth()

    def litter(self):
        for _ in range(self.rng.poisson(3)):
            self.give_birth()

    def twins_late(self):
        for _ in range(1 + (self.model.time > 2)):
            self.give_birth()


def breeding(action, rate="v", **more):
    return voles(Breeder, Process("birth", "v -> 2 v", rate, action=action), DEATH, **more)


def engine_of(model):
    return design(model, until=1, seed=1).engine


@pytest.mark.parametrize("method", ["__init__", "die", "remove", "give_birth"])
def test_an_overridden_method_is_called(method):
    calls = []

    def override(self, *arguments):
        calls.append(method)
        return getattr(Individual, method)(self, *arguments)

    kind = type("Vole", (Individual,), {method: override})
    runs = simulate(voles(kind, BIRTH, DEATH), until=1, seed=1)
    lives = as_agents(voles(None, BIRTH, DEATH), until=1, seed=1)
    lives.run_until(1)
    lives = lives.life_histories()
    deaths = lives.death_time.count()
    expected = {"__init__": len(lives), "give_birth": len(lives) - 20}.get(method, deaths)
    assert (runs.engine, len(calls)) == ("agents", expected)


def test_auto_compiles_only_what_has_no_code_of_the_users(monkeypatch):
    class Named(Individual):
        colour = "brown"

    assert engine_of(dormancy()) == engine_of(voles(Named, DEATH)) == "compiled"
    for action in (lambda v: v.die(), functools.partial(Breeder.one_pup), methodcaller("die")):
        assert engine_of(voles(None, Process("p", "v ->", "v", action=action))) == "agents"
    original = Phytoplankton.divide
    monkeypatch.setattr(Phytoplankton, "divide", functools.wraps(original)(lambda s: original(s)))
    assert engine_of(dormancy()) == "agents"


@pytest.mark.parametrize("engine", ["auto", "agents", "compiled", "leap"])
def test_a_litter_that_its_event_does_not_state_is_refused_by_agents_and_compiled_alike(engine):
    with pytest.raises(SimulationError, match="action of process 'birth' did not do"):
        simulate(breeding(Breeder.litter), until=1, seed=1, engine=engine)


@pytest.mark.parametrize("method", [exact_extinction, rare_extinction, simulated_extinction])
def test_and_by_each_method_for_extinction(method):
    with pytest.raises(SimulationError, match="action of process 'birth' did not do"):
        method(breeding(Breeder.litter), until=1)


def test_every_event_is_checked_also_beside_interventions():
    model = breeding(Breeder.twins_late).with_environment(Intervention("i", every=1, add={"v": 1}))
    with pytest.raises(SimulationError, match=r"'birth' did not do.* at time 2\."):
        simulate(model, until=5, seed=1)


def test_a_death_that_leaves_offspring_is_noticed_in_an_intervention():
    class Spawner(Individual):
        def die(self, cause=None):
            self.give_birth()
            super().die(cause)

    model = voles(Spawner).with_environment(Intervention("frost", at=1, kill={"v": 1}))
    with pytest.raises(SimulationError, match="intervention 'frost' did not do"):
        simulate(model, until=2, seed=1)


def test_code_that_keeps_to_its_events_may_be_compiled():
    runs = assert_engines_agree(breeding(Breeder.one_pup), until=2, replicates=3, seed=1)
    assert runs.counts[:, -1].sum() != 60


def test_compiled_says_which_action_its_trial_did_not_reach():
    with pytest.warns(MesocosmWarning, match="could not check the action of process 'birth'"):
        simulate(breeding(Breeder.litter, rate="1e-9 * v"), until=1, seed=1, engine="compiled")


def test_too_many_agents_are_compiled_with_a_warning():
    with pytest.warns(MesocosmWarning, match=r"too many.*Breeder.one_pup.*is not run"):
        runs = simulate(breeding(Breeder.one_pup), size=1e6, until=0.01, replicates=8, seed=1)
    assert mean_is(runs["v"][:, -1], 2e7)


def test_a_folder_that_was_begun_compiled_is_extended_so(tmp_path):
    model = breeding(Breeder.one_pup)
    simulate(model, until=1, seed=1, engine="compiled", out=tmp_path)
    with pytest.warns(MesocosmWarning, match="begun on the compiled engine"):
        runs = simulate(model, until=1, replicates=3, out=tmp_path)
    assert (runs.counts == simulate(model, until=1, replicates=3, seed=1).counts).all()


def test_a_step_that_nothing_calls_is_mentioned():
    class Stepper(Individual):
        def step(self):
            self.die()

    with pytest.warns(MesocosmWarning, match="Stepper.step is never called"):
        simulate(voles(Stepper, BIRTH), until=1, seed=1)
    named = Process("death", "v ->", "v", action=Stepper.step)
    runs = simulate(voles(Stepper, named), until=1, replicates=50, seed=1)
    assert mean_is(runs["v"][:, -1], 20 / math.e)


def test_a_mixin_that_individual_hides_is_mentioned():
    class Tidy:
        def remove(self):
            super().remove()

    with pytest.warns(MesocosmWarning, match=r"Tidy.remove is hidden.*V\(Tidy, Individual\)"):
        simulate(voles(type("V", (Individual, Tidy), {}), DEATH), until=1, seed=1)


def test_agents_can_stop_a_model_but_not_a_replicate():
    def stop(vole):
        vole.model.running = False

    model = voles(None, Process("stop", "v -> v", "100 * v", action=stop))
    community = as_agents(model, until=5, every=1, seed=1)
    community.run_model()
    assert community.time == 1
    with pytest.warns(MesocosmWarning, match="always runs to `until`"):
        simulate(model, until=1, seed=1)


def test_the_step_of_other_mesa_agents_is_mentioned_too():
    class Grass(mesa.Agent):
        def step(self):
            self.grown = True

    with pytest.warns(MesocosmWarning, match="Grass.step is never called"):
        simulate(voles(None, DEATH, setup=lambda model: Grass(model)), until=1, seed=1)


@pytest.mark.parametrize("name", ["count", "step", "size"])
def test_a_setup_cannot_replace_the_models_own_names(name):
    with pytest.raises(InputError, match=f"replaces model.{name}"):
        as_agents(voles(None, DEATH, setup=lambda model: setattr(model, name, 7)))


def test_an_age_cannot_be_set():
    with pytest.raises(AttributeError, match="follows the clock"):
        as_agents(voles(None, DEATH)).members("v")[0].age = 0


def test_one_kinds_step_does_not_excuse_anothers():
    first, second = (type(name, (Individual,), {"step": lambda self: None}) for name in "AB")
    populations = {"a": Population(1, agent=first), "b": Population(1, agent=second)}

    def step(agent):
        return None

    model = Model(
        "m", populations=populations, processes=[Process("p", "b -> b", "b", action=step)]
    )
    with pytest.warns(MesocosmWarning, match="A.step is never called") as notes:
        simulate(model, until=1, seed=1, size=1)
    assert len(notes) == 1


def test_agents_cannot_leave_without_dying():
    model = as_agents(voles(None), seed=1)
    model.agents.select(at_most=3, inplace=True)
    with pytest.raises(SimulationError, match="left model.agents without dying"):
        model.step()
