"""Noise and interventions against exact theory."""

import numpy as np
import pytest
from scipy import stats

from abm import Intervention, Model, Noise, SimulationError, as_agents, simulate
from abm.engines.shared import sampling
from abm.engines.shared.streams import Stream, Uniforms, generator
from analysis import extinction_risk, solve
from tests.support import birth_death, close, logistic, mean_is, one_population, variance_is


def disturbed(start, *interventions, **more):
    return one_population(start, interventions=interventions, **more)


@pytest.mark.parametrize(("trials", "chance"), [(7, 0.3), (60, 0.9), (5000, 0.001), (10**12, 0.25)])
def test_binomial_draws(trials, chance):
    stream = iter(Uniforms(generator(1, Stream.CASUALTIES, 0)))
    draws = np.array([sampling.binomial(stream, float(trials), chance) for _ in range(1200)])
    assert mean_is(draws, trials * chance)
    assert variance_is(draws, trials * chance * (1 - chance))


def test_schedules_meet_the_output_times(engine):
    model = disturbed(
        10,
        Intervention("stock", every=0.1, add={"x": 2}),
        Intervention("harvest", at=[0, 0.3, 0.5], remove={"x": 7}),
    )
    expected = [3, 5, 7, 2, 4, 0]
    assert simulate(model, until=0.5, every=0.1, seed=1, engine=engine)["x"][0].tolist() == expected
    assert solve(model, until=0.5, every=0.1)["x"] == pytest.approx(expected)


def test_a_threshold_acts_at_the_event_that_crosses_it(engine):
    model = one_population(
        0, ("-> x", 50), interventions=[Intervention("cull", when="x >= 5", set={"x": 1})]
    )
    runs = simulate(model, until=2, every=0.01, replicates=5, seed=1, engine=engine)
    assert set(runs["x"][:, 20:].ravel()) == {1, 2, 3, 4}
    assert solve(model, until=0.25).final["x"] == pytest.approx(4.5)


@pytest.mark.parametrize(
    ("when", "at_start", "expected"),
    [
        ("t >= 1", True, [0, 1, 1]),
        ("t > 1", True, [0, 0, 1]),
        ("t < 5", True, [1, 1, 1]),
        ("t < 5", False, [0, 0, 0]),
    ],
)
def test_conditions_on_time(engine, when, at_start, expected):
    model = disturbed(0, Intervention("i", when=when, at_start=at_start, add={"x": 1}))
    assert simulate(model, until=2, every=1, seed=1, engine=engine)["x"][0].tolist() == expected
    assert solve(model, until=2, every=1)["x"] == pytest.approx(expected)


def test_simultaneous_effects_read_the_state_before_them(engine):
    swap = [Intervention(a, at=[1], set={a: b}) for a, b in (("x", "y"), ("y", "x"))]
    model = Model("m", populations={"x": 1, "y": 2}, processes=[], interventions=swap)
    assert simulate(model, until=1, seed=1, engine=engine).counts[0, -1].tolist() == [2, 1]
    assert solve(model, until=1).final == {"x": 2, "y": 1}


def test_catastrophes_arrive_at_their_rate_and_kill_independently():
    model = disturbed(200, Intervention("storm", rate=0.5, kill={"x": 0.4}))
    left = simulate(model, until=3, every=3, replicates=50_000, seed=1)["x"][:, -1]
    once, twice = np.exp(-1.5 * 0.4), np.exp(-1.5 * (1 - 0.6**2))  # that one, or two, outlive all
    assert mean_is(left, 200 * once)
    assert variance_is(left, 200 * once + 200 * 199 * twice - (200 * once) ** 2)
    assert not mean_is(left, 200 * once**1.03)
    assert solve(model, until=3).final["x"] == pytest.approx(200 * once)


def test_extinction_by_catastrophe_is_timed_and_named(engine):
    model = disturbed(5, Intervention("eruption", rate=2, kill={"x": 1}))
    times = extinction_risk(
        simulate(model, until=20, every=20, replicates=400, seed=1, engine=engine)
    ).times
    assert stats.kstest(times, "expon", args=(0, 0.5)).pvalue > 1e-4
    agents = as_agents(model, seed=1)
    agents.run_until(20)
    assert set(agents.life_histories()[["death_time", "death_cause"]].itertuples(index=False)) == {
        (times[0], "eruption")
    }


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_noise_is_stationary_with_the_stated_memory(scale):
    noise = Noise("p", sd=0.5, correlation_time=2, scale=scale)
    model = one_population(0, parameters={"p": 3}, noise=[noise], report=["p"])
    p = simulate(model, until=6, every=2, replicates=40_000, seed=1)["p"]
    z = np.log(p / 3) + 0.125 if scale == "log" else p - 3
    assert mean_is(p, 3)
    assert variance_is(z, 0.25)
    assert mean_is(z[:, 1] * z[:, 2], 0.25 / np.e)
    assert not variance_is(z, 0.25 * 1.06)


def test_rates_follow_the_noise():
    noise = Noise("p", sd=0.8, correlation_time=1, step=1)
    model = one_population(0, ("-> x", "p"), parameters={"p": 20}, noise=[noise], report=["p"])
    runs = simulate(model, until=3, every=1, replicates=20_000, seed=1)
    standardised = (np.diff(runs["x"]) - runs["p"][:, :-1]) / np.sqrt(runs["p"][:, :-1])
    assert mean_is(standardised, 0)
    assert variance_is(standardised, 1)


def test_the_environment_does_not_depend_on_the_populations():
    def weather(size):
        model = one_population(1, ("x ->", "b * x"), parameters={"b": 1}, report=["b"])
        model = model.with_environment(
            Noise("b", sd=1, correlation_time=1), Intervention("storm", rate=1, kill={"x": 0.5})
        )
        return simulate(model, size=size, until=5, replicates=4, seed=1)["b"]

    np.testing.assert_array_equal(weather(3), weather(300))


def test_a_changed_parameter_takes_effect(engine):
    model = birth_death(300, 0, 0).with_environment(Intervention("poison", at=[1], set={"d": 2}))
    runs = simulate(model, until=2, every=1, replicates=20, seed=1, engine=engine)
    survival = np.exp(-2)
    assert (runs["x"][:, 1] == 300).all()
    assert close(runs["x"][:, 2].mean(), 300 * survival, np.sqrt(15 * survival * (1 - survival)))
    assert solve(model, until=2).final["x"] == pytest.approx(300 * survival)


def test_impossible_interventions_stop_the_run(engine):
    model = logistic().with_environment(Intervention("odd", at=[1], kill={"x": "5 + x"}))
    with pytest.raises(SimulationError, match="'odd' has an impossible amount at time 1"):
        simulate(model, seed=1, engine=engine)
    endless = disturbed(
        0,
        Intervention("up", when="x < 1", set={"x": 1}),
        Intervention("down", when="x > 0", set={"x": 0}),
    )
    with pytest.raises(SimulationError, match="triggered each other"):
        simulate(endless, seed=1, engine=engine)
    for broken in (model, endless):
        with pytest.raises(SimulationError, match="in the equations"):
            solve(broken)
