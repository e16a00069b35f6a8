"""`compare` sees no departure where there is none, and tells one story about what it sees."""

import numpy as np
import pytest
from scipy import stats

from abm import Intervention, Model, Noise, Process, simulate
from abm.design import design
from analysis import compare
from analysis.comparison.variance import expected_variance
from analysis.equations.solution import course_beside
from benchmarks.compare_alarms import NO_DEPARTURE, REAL_DEPARTURE, alarms
from tests.support import birth_death, model_of, one_population, variance_is


def expected(model, until):
    experiment = design(model, size=1, until=until, every=until / 4, seed=1)
    return expected_variance(experiment, course_beside(experiment), 1000)


def test_the_expected_variance_of_births_and_deaths():
    times = np.linspace(0, 100, 5)
    np.testing.assert_allclose(expected(birth_death(1, 1, 1), 100)[:, 0], 2 * times, rtol=1e-3)
    growth = np.exp(0.2 * times / 5)
    np.testing.assert_allclose(
        expected(birth_death(1, 1.2, 1), 20)[:, 0], 11 * growth * (growth - 1), rtol=1e-2
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "addition",
    [
        Intervention("fire", rate=0.3, kill={"x": 0.5}),
        Intervention("flock", rate=0.3, add={"x": 30}),
        Intervention("cull", every=1, start=0, kill={"x": 0.3}),
        Intervention("drought", when="t >= 1.5", set={"d": 2}),
        Noise("a", sd=5, correlation_time=1, scale="linear", step=0.02),
    ],
    ids=["catastrophe", "arrivals", "cull", "parameter", "noise"],
)
def test_the_expected_variance_is_that_of_a_linear_models_replicates(addition):
    processes = ("-> x", "a"), ("x -> 3 x", "0.2 * x"), ("x ->", "d * x")
    model = one_population(20, *processes, parameters={"a": 40, "d": 0.5}).with_environment(
        addition
    )
    runs = simulate(model, until=4, every=1, replicates=20_000, seed=1)
    assert variance_is(runs.densities[:, 1:], expected(model, 4)[1:])


def test_the_expected_variance_follows_a_parameter_that_a_count_sets():
    """Arrivals stop at the 1,000th, at a time with variance 0.001. Then each dies at the rate 1."""
    processes = ("-> x", "a"), ("x ->", "d * x")
    model = one_population(0, *processes, parameters={"a": 1000, "d": 0}).with_environment(
        Intervention("close", when="x >= 1000", set={"a": 0, "d": 1})
    )
    experiment = design(model, size=1, until=3, every=1.5, seed=1)
    alive = np.exp(1 - experiment.times[1:])
    variance = expected_variance(experiment, course_beside(experiment), 20)[1:, 0]
    np.testing.assert_allclose(variance, 1000 * alive * (1 - alive) + 1000 * alive**2, rtol=1e-2)


LOCKDOWN = Model(
    "lockdown",
    populations={"S": 5e4, "I": 100, "R": 0},
    parameters={"b": 0.4},
    processes=[
        Process("infection", "S -> I", "b * S * I / (S + I + R)"),
        Process("recovery", "I -> R", "0.15 * I"),
    ],
    interventions=[
        Intervention("on", when="I > 500", set={"b": 0.08}),
        Intervention("off", when="I < 100", set={"b": 0.4}),
    ],
)
CULLED = one_population(1e4, ("x -> 2 x", "x")).with_environment(
    Intervention("cull", when="x > 2e4", kill={"x": 0.5})
)
CAPPED = one_population(800, ("x -> 2 x", "1.5 * x * (x < 1000)"), ("x ->", "x"))


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [20, 100])
@pytest.mark.parametrize(
    ("model", "until"), [(LOCKDOWN, 300), (CULLED, 20), (CAPPED, 20)], ids=["set", "kill", "rate"]
)
def test_sampling_noise_is_of_the_size_seen_where_counts_throw_a_switch(model, until, replicates):
    result = compare(simulate(model, until=until, replicates=replicates, seed=1, workers=1))
    seen = np.sqrt((result.sd**2).mean(axis=0) / (result.equations**2).mean(axis=0) / replicates)
    ratio = [gap.noise for gap in result.gaps.values()] / seen
    assert ((ratio > 0.99) & (ratio < 2)).all()


@pytest.mark.parametrize("replicates", [20, 200])
def test_a_critical_population_from_one_individual_does_not_part(replicates):
    found = alarms(NO_DEPARTURE["critical, from 1"], replicates, 30)
    assert found["detectable"] * 30 <= stats.binom.isf(1e-2, 30, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", NO_DEPARTURE)
def test_false_alarms_stay_below_5_percent(name):
    found = [alarms(NO_DEPARTURE[name], replicates, 25) for replicates in (2, 20)]
    for kind in ("detectable", "cycles"):
        assert sum(shares[kind] for shares in found) * 25 <= stats.binom.isf(1e-2, 50, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_DEPARTURE)
def test_real_departures_are_found(name):
    case = REAL_DEPARTURE[name]
    assert alarms(case, case.replicates[-1], 5)["detectable"] == 1


def test_replicates_that_all_died_are_too_few_to_tell():
    result = compare(simulate(birth_death(1, 1, 1), until=400, replicates=5, seed=1))
    assert not result.mean[-1].any()
    assert (result.reason, result.parts_at, result.departure_interval[0]) == (None, None, 0)
    assert "5 replicates are too few to tell" in result.explanation
    assert "cannot tell" in str(result)
    assert result.mean_band[1][-1, 0] > result.equations[-1, 0]


def test_five_replicates_that_all_have_one_where_the_equations_have_none():
    model = Model(
        "alarm",
        populations={"x": 10, "wardens": 0},
        processes=[Process("death", "x ->", "x")],
        interventions=[Intervention("call", when="x <= 0", set={"wardens": 1})],
    )
    result = compare(simulate(model, until=15, replicates=5, seed=1))
    gap = result.gaps["wardens"]
    assert (result.mean[-1, 1], result.equations[-1, 1]) == (1, 0)
    assert gap.detectable
    assert 0.5 < gap.interval[0] <= gap.departure <= 1 <= gap.interval[1]
    assert result.explanation.startswith("The mean parts")
    assert "own counts set off 'call'" in result.explanation


@pytest.mark.parametrize("replicates", [2, 5, 50])
def test_the_interval_leaves_out_zero_only_if_the_gap_is_detectable(replicates):
    model = one_population(1, ("-> x", 1), ("x ->", "x^4"))
    for seed in range(4):
        result = compare(simulate(model, until=10, replicates=replicates, seed=seed), tolerance=9)
        gap = result.gaps["x"]
        assert gap.interval[0] <= gap.departure <= gap.interval[1]
        assert gap.detectable == (gap.interval[0] > 0) == ("departs" in result.explanation)
        assert gap.departure < 0.3 or "within sampling noise" not in result.explanation


def test_the_band_does_not_run_away_once_a_population_can_run_out():
    battle = model_of({"A": 300, "B": 210}, ("A ->", "0.02 * B"), ("B ->", "0.01 * A"))
    runs = simulate(battle, size=1, until=400, replicates=400, seed=1)
    low, high = (edge[-1, 0] for edge in compare(runs).mean_band)
    assert high - low == pytest.approx(2 * 1.96 * runs["A"][:, -1].std() / 20, rel=0.1)
