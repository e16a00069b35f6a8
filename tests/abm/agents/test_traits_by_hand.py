"""Traits are plain attributes of Mesa agents, and what a user does to them counts."""

import copy
import pickle
from dataclasses import replace

import pytest

from abm import (
    Individual,
    InputError,
    Model,
    Population,
    Process,
    SimulationError,
    Trait,
    as_agents,
    simulate,
)
from tests.traits import birth, blowflies, death, voles

MUTATING = {"x": Trait("uniform(0, 1)", offspring="uniform(x / 2, 1)")}


def with_class(model, kind, **more):
    populations = {"voles": replace(model.population("voles"), agent=kind)}
    return Model(
        "m",
        populations=populations,
        processes=more.pop("processes", model.processes),
        size=20,
        **more,
    )


def test_histories_have_parents_stages_and_founders_ages():
    community = as_agents(blowflies(size=10), seed=1)
    community.run_until(5)
    stages = community.stages().query("exit_cause == 'p1'")
    assert (stages["exit_time"] - stages["entry_time"]).tolist() == pytest.approx([2] * len(stages))
    assert community.life_histories().query("born_as == 'eggs'")["parent"].notna().all()
    [vole] = as_agents(voles(death(1), age=3, size=1), size=1).members("voles")
    assert (vole.age, vole.birth_time) == (3, -3)


def test_a_trait_that_is_changed_by_hand_changes_the_rates():
    community = as_agents(voles(death("50 * x"), traits={"x": 0}, size=10), seed=1)
    community.run_until(1)
    doomed = community.members("voles")[:3]
    for vole in doomed:
        vole.x = 1
    assert community.value("mean(voles.x) + sum(voles.age)") == pytest.approx(1.3)
    community.run_until(2)
    assert [vole.death_time > 1 for vole in doomed] == [True] * 3
    assert community.counts == {"voles": 7}


def test_those_who_come_and_go_by_hand_leave_the_others_waits_alone():
    community = as_agents(
        voles(("voles ->", {"after": "x"}), traits={"x": "uniform(2, 3)"}, size=9), seed=1
    )
    founders = community.members("voles")
    community.run_until(1)
    founders.pop(2).die()
    newcomer, child = Individual(community, "voles"), founders[0].give_birth()
    with pytest.raises(InputError, match="born by hand, so give it its x"):
        copy.deepcopy(community).run_until(2)
    child.x = 0.5
    community.run_until(9)
    assert [vole.death_time for vole in founders] == pytest.approx([vole.x for vole in founders])
    assert [vole.death_time for vole in (newcomer, child)] == pytest.approx([1 + newcomer.x, 1.5])


@pytest.mark.parametrize("again", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_goes_on_the_same(again):
    ends = ("voles ->", {"after": "gamma(2, x)"})
    community = as_agents(voles(birth("x"), ends, traits=MUTATING, size=30), seed=1)
    community.run_until(1)
    twin = again(community)
    for model in (community, twin):
        model.run_until(3)
    assert twin.agents.get("x") == community.agents.get("x")


class Ringed(Individual):
    def __init__(self, model, population=None, parent=None):
        super().__init__(model, population, parent)
        model.schedule_event(self.sicken, after=1)

    def sicken(self):
        self.x = 100


def test_scheduled_events_may_change_traits():
    runs = simulate(
        with_class(voles(death("x"), traits={"x": 0}), Ringed), until=2, every=1, seed=1
    )
    assert (runs.engine, runs["voles"].tolist()) == ("agents", [[20, 20, 0]])


class Wanderer(Individual):
    def wander(self):
        self.model.totals["moves"] += self.x

    def cheat(self):
        self.x += 1


def test_an_action_may_move_but_not_change_a_trait():
    plain = voles(death(0), traits={"x": "binomial(1, 0.5)"})

    def acting(action, event="voles -> voles"):
        return with_class(
            plain, Wanderer, processes=[Process("p", event, each="1 - x", action=action)]
        )

    community = as_agents(acting(Wanderer.wander), seed=1)
    community.run_until(3)
    assert dict(community.totals) == {"moves": 0}
    with pytest.raises(SimulationError, match="a method of yours has changed"):
        simulate(acting(Wanderer.cheat), until=3, seed=1)
    with pytest.raises(InputError, match="`action` of your own that changes counts"):
        acting(Wanderer.cheat, "voles ->")


def test_founders_from_a_setup_keep_what_they_are_given():
    def setup(model):
        Individual(model, "voles").x = 7

    populations = {"voles": Population(3, traits={"x": 1, "y": 2})}
    model = Model(
        "m", populations=populations, processes=[Process("p", "voles ->", each=0)], setup=setup
    )
    assert as_agents(model).agents.get(["x", "y"]) == [[7, 2], [1, 2], [1, 2]]
