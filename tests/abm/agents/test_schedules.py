"""Mesa's clock, and events that agents schedule."""

import math
from functools import partial

import mesa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm import (
    Individual,
    InputError,
    Intervention,
    MesocosmWarning,
    Model,
    Population,
    SimulationError,
    as_agents,
    open_runs,
    simulate,
)
from abm.declaration.parts import Process
from abm.models import lottery
from analysis import (
    compare,
    exact_extinction,
    extinction_risk,
    predicted_noise,
    rare_extinction,
    simulated_extinction,
    solve,
)
from tests.abm.agents.voles import BIRTH, DEATH, Annual, needs_mesa_35, voles
from tests.support import mean_is, share_is


def test_the_clock_is_right_inside_events():
    seen = []

    class Vole(Individual):
        def die(self, cause=None):
            super().die(cause)
            seen.append((self.model.time, self.death_time))

    model = voles(Vole, DEATH).with_environment(Intervention("frost", at=0.123, kill={"v": 0.5}))
    simulate(model, until=50, every=25, seed=1)
    times, deaths = np.transpose(seen)
    assert (times == deaths).all()
    assert len(times) == 20
    assert 0.123 in times


@pytest.mark.parametrize("every", [0.01, 1, 5])
def test_every_life_lasts_as_scheduled(every):
    model = as_agents(voles(Annual, BIRTH), until=5, every=every, seed=1)
    model.run_model()
    lives = model.life_histories().dropna(subset="death_time")
    assert len(lives) > 50
    np.testing.assert_allclose(lives.death_time - lives.birth_time, 1)
    assert set(lives.death_cause) == {"scheduled"}
    runs = simulate(voles(Annual, BIRTH), until=5, every=2.5, seed=1)
    assert runs["v"][0, -1] == model.counts["v"]


def test_a_fixed_life_gives_the_renewal_equations_mean():
    # n' = n until t = 1, when the founders die; then n' = n - n(t - 1).
    runs = simulate(voles(Annual, BIRTH), until=1.5, every=0.5, replicates=300, seed=1, workers=1)
    root = math.exp(0.5)
    assert mean_is(runs["v"][:, 1:] / 20, [root, math.e - 1, (math.e - 1.5) * root])


def test_a_method_of_the_dead_is_not_called():
    class Parent(Individual):
        def __init__(self, model, population=None, parent=None):
            super().__init__(model, population, parent)
            model.totals[self] = 0  # so that the dead are not simply freed
            if parent is None:
                model.schedule_event(self.give_birth, at=1)
                model.schedule_event(partial(self.give_birth, "v"), at=1)

    runs = simulate(voles(Parent, DEATH, start=50), until=1, replicates=100, seed=1, workers=1)
    assert mean_is(runs["v"][:, -1], 3 * 50 / math.e)


def test_any_function_is_kept_until_its_time_and_run_in_order():
    model, order = as_agents(voles(None, DEATH), until=4, seed=1), []
    for label, time, priority in (("c", 2, 5), ("d", 2, 5), ("b", 2, 1), ("a", 0, 10)):
        model.schedule_event(
            lambda x=label: order.append((x, model.time)), at=time, priority=priority
        )
    model.schedule_event(order.clear, after=3).cancel()
    model.run_model()
    assert order == [("a", 0), ("b", 2), ("c", 2), ("d", 2)]


def test_events_that_change_no_count_leave_the_run_as_it_was():
    def setup(model):
        def tick():
            model.totals["ticks"] += 1
            model.schedule_event(tick, after=0.25)

        model.schedule_event(tick, at=0)

    settings = {"until": 2, "seed": 1, "replicates": 3, "engine": "agents"}
    reporters = {"ticks": lambda m: m.totals["ticks"]}
    runs = simulate(voles(None, BIRTH, DEATH, setup=setup), model_reporters=reporters, **settings)
    assert (runs.counts == simulate(voles(None, BIRTH, DEATH), **settings).counts).all()
    assert runs["ticks"][0, [0, -1]].tolist() == [1, 9]
    assert runs.replay(0).datacollector.model_vars["ticks"] == runs["ticks"][0].tolist()


def test_a_scheduled_change_sets_off_interventions():
    rescue = Intervention("rescue", when="v < 1", add={"v": 7})
    runs = simulate(voles(Annual).with_environment(rescue), until=3, every=0.5, seed=1)
    assert runs["v"][0].tolist() == [20, 20, 7, 7, 7, 7, 7]


def test_events_on_a_lattice_run_between_years():
    model = as_agents(lottery(), size=100, until=5, every=5, seed=1)
    model.schedule_event(model.remove_all_agents, at=2.5)
    model.step()
    assert model.life_histories().death_time.max() == 2.5
    assert not model.agents


@pytest.mark.parametrize(
    "when", [{"at": -1}, {"after": -1}, {"after": math.nan}, {}, {"at": 1, "after": 1}]
)
def test_an_impossible_time_is_refused(when):
    with pytest.raises(InputError, match="cannot be scheduled|exactly one"):
        as_agents(voles(None, DEATH), seed=1).schedule_event(print, **when)


def test_events_without_delay_cannot_go_on_for_ever():
    model = as_agents(voles(None, DEATH), seed=1)

    def again():
        model.schedule_event(again, after=0)

    model.schedule_event(again, at=0.25)
    with pytest.raises(SimulationError, match="same time, 0.25"):
        model.step()


@needs_mesa_35
def test_a_recurring_method_ends_with_its_agent():
    from mesa.time import Schedule

    class Breeder(Individual):
        def __init__(self, model, population=None, parent=None):
            super().__init__(model, population, parent)
            model.totals[self] = 0
            model.schedule_event(self.die, after=2.5)
            if parent is None:
                model.schedule_recurring(self.give_birth, Schedule(interval=1))

    runs = simulate(voles(Breeder, start=1), until=6, every=1, seed=1)
    assert runs["v"][0].tolist() == [1, 2, 3, 2, 1, 0, 0]


def wait_for(agent, method):
    agent.model.schedule_event(method, after=1)


class Egg(Individual):
    def __init__(self, model, population=None, parent=None):
        super().__init__(model, population, parent)
        wait_for(self, self.hatch)

    def hatch(self):
        self.become("v")


def hatching():
    populations = {"eggs": Population(1, agent=Egg), "v": 1}
    return Model("m", populations=populations, processes=[DEATH], until=1.5)


def test_a_loss_that_a_scheduled_event_undoes_is_counted(tmp_path):
    # The adult dies before the egg hatches, or else both die in the half unit that is left.
    expected = 1 - 1 / math.e + (1 - math.exp(-0.5)) ** 2 / math.e
    runs = simulate(hatching(), replicates=300, every=1.5, seed=1, workers=1, out=tmp_path)
    risk = extinction_risk(runs, "v")
    assert share_is(risk.probability, expected, 300)
    direct = simulated_extinction(hatching(), "v", replicates=300, seed=1, workers=1)
    assert direct.probability == risk.probability
    with pytest.raises(InputError, match="only the agents that made it"):
        extinction_risk(open_runs(tmp_path), "v")


def test_what_follows_counts_alone_says_that_it_misses_them():
    for method in (exact_extinction, rare_extinction):
        with pytest.raises(InputError, match="monte-carlo"):
            method(hatching(), "v")
    with pytest.raises(InputError, match="agents schedule events"):
        predicted_noise(hatching())
    with pytest.warns(MesocosmWarning, match="agents schedule events"):
        solve(hatching())
    with pytest.raises(SimulationError, match="a scheduled event changed the counts"):
        simulate(hatching(), engine="compiled")


@pytest.mark.slow
def test_the_compiled_trial_of_compare_names_them():
    found = compare(
        simulate(voles(Annual, BIRTH, start=1), size=50, until=2, replicates=40, seed=1)
    )
    assert found.reason == "beyond the equations"
    assert "agents schedule events" in found.explanation


def test_survival_is_judged_by_the_rest_of_the_run():
    runs = simulate(hatching(), replicates=50, every=0.5, seed=1, workers=1)
    adults = runs["v"]
    assert (adults[:, 1] == 0).any()
    found = compare(runs, explain=False)
    assert found.surviving[:, 0].tolist() == [1, 1, 0, 0]
    assert found.surviving[:, 1].tolist() == [1, 1, 1, (adults[:, -1] > 0).mean()]


def test_a_pending_method_is_that_of_the_class_by_then():
    class Tadpole(Individual):
        def __init__(self, model, population=None, parent=None):
            super().__init__(model, population, parent)
            model.schedule_event(self.winter, at=2)

        def winter(self):
            self.die()

    class Frog(Tadpole):
        def winter(self):
            self.give_birth("v")

    populations = {"young": Population(20, agent=Tadpole), "old": Population(0, agent=Frog), "v": 0}
    growing = Process("growing", "young -> old", "50 * young", becomes={"young": "old"})
    runs = simulate(Model("m", populations=populations, processes=[growing]), until=3, seed=1)
    assert runs.counts[0, -1].tolist() == [0, 20, 20]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mesas_simulators_work_or_are_refused():
    from mesa.experimental.devs import DEVSimulator

    def setup(model):
        model.simulator = DEVSimulator()
        model.simulator.setup(model)
        vole = Individual(model)
        model.simulator.schedule_event_relative(vole.die, 1, function_args=["trapped"])

    if hasattr(mesa.Model, "schedule_event"):
        assert simulate(voles(None, setup=setup), until=2, every=1)["v"][0].tolist() == [20, 19, 19]
    else:
        with pytest.raises(InputError, match="use model.schedule_event"):
            simulate(voles(None, setup=setup))


@pytest.mark.parametrize(("delay", "every"), [(0.1, 1), (0.1, 0.1), (1 / 12, 1 / 12), (1 / 365, 1)])
def test_regular_steps_do_not_drift_past_the_output_times(delay, every):
    def setup(model):
        def tick():
            model.totals["ticks"] += 1
            model.schedule_event(tick, after=delay)

        model.schedule_event(tick, after=delay)

    ticks = {"ticks": lambda m: m.totals["ticks"]}
    runs = simulate(voles(None, setup=setup), until=10, every=every, model_reporters=ticks)
    assert (runs["ticks"][0] == np.round(runs.times / delay)).all()


def test_a_zero_that_lasts_no_time_is_no_extinction():
    class Cell(Individual):
        def burst(self):
            self.die()
            self.model.schedule_event(self.litter, after=0)

        def litter(self):
            for _ in range(self.rng.poisson(2)):
                self.give_birth()

    model = voles(Cell, Process("burst", "v ->", "v", action=Cell.burst), start=1, until=1.5)
    runs = simulate(model, every=1.5, replicates=200, seed=1, workers=1)
    risk = extinction_risk(runs)
    assert (np.isfinite(risk.times) == (runs["v"][:, -1] == 0)).all()
    expected = solve_ivp(lambda t, q: np.exp(2 * (q - 1)) - q, (0, 1.5), [0]).y[0, -1]
    assert share_is(risk.probability, expected, 200)
