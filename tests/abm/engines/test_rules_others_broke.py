"""Faults that have been reported in other simulators, on every engine."""

import gc
import weakref

import numpy as np
import pytest
from scipy import stats

from abm import InputError, MesocosmWarning, Model, Process, SimulationError, as_agents, simulate
from abm.design import design
from abm.engines.compiled.lanes import lane_kernel
from abm.engines.compiled.sparse import sparse_kernel
from abm.engines.plan import Plan
from abm.ensemble import run_again
from abm.models import dormancy
from analysis import compare, extinction_risk, solve
from tests.support import birth_death, close, logistic, mean_is, one_population, python, variance_is


def many(engine):
    return 1500 if engine == "agents" else 100_000


@pytest.mark.parametrize(
    "model", [logistic(5), one_population(5, ("-> x", "3 + cos(t)"), ("x ->", "x"))]
)
def test_a_replicate_depends_on_the_seed_and_its_number_alone(engine, model):
    def run(**settings):
        return simulate(model, **{"until": 6, "every": 1, "seed": 7, "engine": engine, **settings})

    reference = run(replicates=70, workers=1).counts
    np.testing.assert_array_equal(run(replicates=3).counts, reference[:3])
    np.testing.assert_array_equal(run(replicates=70, workers=3).counts, reference)
    np.testing.assert_array_equal(run(replicates=70, every=0.25).counts[:, ::4], reference)
    np.testing.assert_array_equal(run(replicates=70, until=4).counts, reference[:, :5])
    tallied = np.concatenate([batch.counts for batch in run_again(run(replicates=70), tally=True)])
    np.testing.assert_array_equal(tallied, reference)


def test_replicates_of_nearby_seeds_are_unrelated():
    model = one_population(0, ("-> x", 50))
    first, second = (
        simulate(model, until=1, every=1, replicates=20_000, seed=s)["x"][:, 1] for s in (1, 2)
    )
    for a, b in (
        (first, second),
        (first[1:], second[:-1]),
        (first[:-1], second[1:]),
        (first[1:], first[:-1]),
    ):
        assert close(np.corrcoef(a, b)[0, 1], 0, len(a) ** -0.5)


def test_the_state_at_a_time_is_the_state_before_the_next_event(engine):
    runs = simulate(
        one_population(1, ("x ->", 1)), until=2.5, every=1, replicates=200, seed=1, engine=engine
    )
    assert runs.times.tolist() == [0, 1, 2, 2.5]
    np.testing.assert_array_equal(runs["x"], extinction_risk(runs).times[:, None] > runs.times)


def test_output_times_are_the_ones_asked_for():
    assert simulate(logistic(), until=0.7, every=0.1, seed=1).times.tolist() == [
        n / 10 for n in range(8)
    ]
    assert simulate(logistic(), until=1, every=5, seed=1).times.tolist() == [0, 1]


@pytest.mark.slow
def test_extinct_runs_stay_in_the_mean(engine):
    runs = simulate(
        birth_death(2, 1, 1.5), until=3, every=1, replicates=many(engine), seed=1, engine=engine
    )
    assert (runs["x"][:, -1] == 0).mean() > 0.5
    assert mean_is(runs["x"], 2 * np.exp(-0.5 * runs.times))
    np.testing.assert_allclose(compare(runs).mean[:, 0], runs["x"].mean(axis=0))


def test_extinction_is_timed_at_the_event(engine):
    runs = simulate(
        one_population(1, ("x ->", "2 * x")), every=100, replicates=1000, seed=1, engine=engine
    )
    assert stats.kstest(extinction_risk(runs).times, "expon", args=(0, 0.5)).pvalue > 1e-4


def test_harvesting_ends_at_zero(engine):
    model = one_population(3, ("x ->", 10))
    runs = simulate(model, until=5, replicates=50, seed=1, engine=engine)
    assert (runs.counts.min(), runs.counts[:, -1].max()) == (0, 0)
    solution = solve(model, until=5)
    np.testing.assert_allclose(solution["x"], np.maximum(3 - 10 * solution.times, 0), atol=1e-9)
    assert solution.final["x"] == 0


def test_a_pair_is_needed_for_an_event_of_two(engine):
    runs = simulate(one_population(5, ("2 x ->", 10)), replicates=5, seed=1, engine=engine)
    assert runs["x"][:, -1].tolist() == [1] * 5


@pytest.mark.parametrize(
    "model", [birth_death(), one_population(3), one_population(3, ("x ->", "x * exp(-t)"))]
)
def test_a_run_ends_when_nothing_can_happen(engine, model):
    runs = simulate(model, until=1e15, replicates=3, seed=1, engine=engine)
    assert (runs.counts[:, 1] == runs.counts[:, -1]).all()


@pytest.mark.parametrize(
    ("rate", "until", "expected"),
    [
        ("2 * t", 3, 9),
        ("where(t > 1 and t < 1.001, 5000, 0)", 3, 5),
        ("1 / (3.01 - t)", 3, np.log(301)),
    ],
)
def test_rates_that_depend_on_time_are_exact(engine, rate, until, expected):
    replicates = many(engine) // 3
    runs = simulate(
        one_population(0, ("-> x", rate)),
        until=until,
        every=until,
        replicates=replicates,
        seed=1,
        engine=engine,
    )
    arrivals = runs["x"][:, -1]
    assert mean_is(arrivals, expected)
    assert variance_is(arrivals, expected)
    assert engine == "agents" or not mean_is(arrivals, 1.02 * expected)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("2.5 - x", r"process 'p0' has the rate -0.5 at time \d.* with counts x=3"),
        ("1 / (3 - x)", "has the rate inf at time .* x=3"),
        ("sqrt(2.5 - x)", "has the rate nan at time .* x=3"),
        ("2 - t", r"has the rate -.* at time 2(\.00\d*)? in replicate"),
        ("1 / abs(t - 2)", "process 'p0' has (no finite bound|the rate inf) at time 2 "),
    ],
)
def test_an_impossible_rate_stops_the_run(engine, rate, message):
    with pytest.raises(SimulationError, match=message):
        simulate(
            one_population(0, ("-> x", rate)),
            seed=1,
            engine=engine,
        )


def test_a_rate_may_turn_negative_after_the_run(engine):
    runs = simulate(
        one_population(0, ("-> x", "2 - t")), until=2, replicates=300, seed=1, engine=engine
    )
    assert mean_is(runs["x"][:, -1], 2)


def test_rounding_does_not_make_a_rate_negative(engine):
    for size in (3, 7, 49, 93):
        model = one_population(1, ("x -> 2 x", "x * (1 - x / K)"), parameters={"K": 3})
        assert simulate(model, size=size, seed=1, engine=engine)["x"][0, -1] == 3 * size


def test_an_explosion_stops_the_run_and_is_never_a_survivor(engine):
    with pytest.raises(SimulationError, match="x grew past the limit of 500 at time .* x=501"):
        simulate(birth_death(50, 2, 0), replicates=2, seed=1, engine=engine, max_count=500)


def test_the_limits_apply_without_being_asked_for():
    with pytest.raises(SimulationError, match="past the limit of 10,000,000"):
        simulate(birth_death(50, 2, 0), seed=1)
    with pytest.raises(InputError, match="agents are past the limit of 2,000,000"):
        simulate(logistic(), size=1e9, engine="agents")
    with pytest.raises(InputError, match="past the limit"):
        simulate(logistic(), size=1e300)
    with pytest.raises(InputError, match="more than this machine can hold"):
        simulate(logistic(), replicates=10**11)


def test_large_counts_do_not_overflow():
    runs = simulate(one_population(5e12, ("x ->", "1e-23 * x^2")), until=1, replicates=400, seed=1)
    assert runs["x"][0, 0] == 5 * 10**12
    assert mean_is(runs["x"][:, 0] - runs["x"][:, -1], 250)


def test_rounded_starts_are_mentioned_and_the_equations_start_there():
    with pytest.warns(MesocosmWarning, match="x from 2.6 to 3"):
        runs = simulate(birth_death(0.26), size=10, until=1, replicates=5, seed=1)
    assert compare(runs).equations[0, 0] == 0.3
    assert simulate(birth_death(100.26), size=10, until=0.01, seed=1).counts[0, 0, 0] == 1003


def test_any_sensible_name_works_and_none_reaches_generated_code(engine):
    names = ["N", "S", "E", "I", "ミジンコ", "x'); import os #"]
    model = Model(
        "names",
        populations=dict.fromkeys(names, 20),
        parameters={"gamma": 1, "lambda": 2, "exp": 1, "pi": 0.5},
        processes=[
            Process(f"#{n}", f"`{n}` ->", f"gamma * lambda * exp * pi * `{n}`") for n in names
        ],
    )
    runs = simulate(model, until=1, replicates=100, seed=1, engine=engine)
    assert list(runs.to_frame()) == ["replicate", "time", *names]
    assert mean_is(runs.counts[:, -1], 20 / np.e)
    np.testing.assert_allclose(solve(model, until=1).densities[-1], 20 / np.e, rtol=1e-8)
    plan = Plan(design(model))
    for source in (lane_kernel(plan).source, sparse_kernel(plan).source):
        assert not any(text in source for text in ("ミジンコ", "import os", "gamma", "#"))


@pytest.mark.slow
def test_parallel_runs_need_no_main_guard(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import multiprocessing, os\n"
        "multiprocessing.set_start_method('spawn')\n"
        "import abm, abm.running.local\n"
        "abm.running.local._SECONDS_WORTH_PROCESSES = 0\n"
        "class Vole(abm.Individual):\n"
        "    def perish(self):\n"
        "        open(f'{os.getpid()}.pid', 'w').close()\n"
        "        self.die()\n"
        "model = abm.Model('m', populations={'v': abm.Population(9, agent=Vole)},\n"
        "                  processes=[abm.Process('death', 'v ->', 'v', action=Vole.perish)])\n"
        "runs = [abm.simulate(model, until=1, replicates=9, seed=1, workers=2, engine=engine)\n"
        "        for engine in ('agents', 'compiled')]\n"
        "print((runs[0].counts == runs[1].counts).all())\n"
    )
    assert python(script, cwd=tmp_path) == "True\n"
    assert len(list(tmp_path.glob("*.pid"))) > 1


def test_finished_mesa_models_are_freed():
    from abm import Community, Individual

    def alive():
        gc.collect()
        return sum(type(thing) in kinds for thing in gc.get_objects())

    model = as_agents(dormancy(), seed=1)
    model.run_until(1)
    kinds = {type(model), *Individual.__subclasses__()}
    assert isinstance(model, Community)
    reference = weakref.ref(model)
    del model
    before = alive()
    assert reference() is None
    simulate(dormancy(), until=0.2, every=0.2, replicates=300, seed=1, engine="agents", workers=1)
    assert alive() == before
