import math
import sys
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from abm import InputError, MesocosmWarning, Model, Process, SimulationError, save_model
from abm.design import design
from abm.engines.plan import Plan
from analysis import exact_extinction, simulated_extinction
from analysis.extinction.chain import Chain
from analysis.extinction.enclosures import enclose
from analysis.extinction.question import ask
from benchmarks import extinction_cases, random_exact
from benchmarks.birth_death import BirthDeath
from tests.support import birth_death, cli_json, logistic, mean_is, one_population, share_is


def near(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=0)


def with_rates(start, births, deaths, **more):
    return one_population(start, ("x -> 2 x", births), ("x ->", deaths), **more)


def recursion(start, births, deaths, top):
    counts = range(1, top + 1)
    return BirthDeath([births(n) for n in counts], [deaths(n) for n in counts], start - 1)


def mean_count(reference):
    return sum(n * share for n, share in enumerate(reference.survivors(), 1))


def several(populations, *processes, **more):
    declared = [Process(f"p{i}", event, rate) for i, (event, rate) in enumerate(processes)]
    return Model("test", populations=populations, processes=declared, **more)


def test_the_reference_recursion_gives_the_logistic_table():
    reference = recursion(20, lambda n: 2 * n, lambda n: n + n * n / 20, 150)
    found = float(reference.mean_time()), reference.risk(100)[0], mean_count(reference)
    assert found == near((336.7599481, 0.2513833, 17.615928), 1e-6)


@pytest.mark.parametrize(("size", "mean_time"), [(200, 6.79), (400, 294.7), (1000, 4.9168e8)])
def test_an_allee_effect_hides_a_long_lived_state(size, mean_time):
    result = exact_extinction(with_rates(0.1, "2.5*x^2", "x*(1+x^2)", size=size, until=20))
    reference = recursion(
        size // 10, lambda n: 2.5 * n * n / size, lambda n: n + n**3 / size**2, 4 * size
    )
    assert result.mean_time == near(mean_time, 2e-4)
    assert result.mean_time == near(float(reference.mean_time()))
    assert result.quasi_stationary_mean["x"] == near(mean_count(reference))
    assert result.quasi_stationary_mean["x"] == near(2 * size, 0.02)


def test_a_state_behind_a_barrier_too_improbable_for_a_float():
    result = exact_extinction(with_rates(2, "x * where(1200 < x and x < 1500, 20, 0.5)", "x"))
    reference = recursion(2, lambda n: n * (20 if 1200 < n < 1500 else 0.5), float, 1800)
    assert reference.mean_time() > 1e20
    assert result.mean_time == near(float(reference.mean_time()))
    assert result.quasi_stationary_mean["x"] == near(mean_count(reference))


@pytest.mark.slow
def test_a_state_out_of_reach_leaves_only_a_lower_bound():
    result = exact_extinction(with_rates(1, "x * where(1e9 < x and x < 1e9 + 500, 9, 0.5)", "x"))
    assert (result.mean_time_status, result.quasi_stationary) == ("bounded", None)
    assert math.isnan(result.mean_time)
    assert result.mean_time_bounds == (near(2 * math.log(2)), math.inf)
    assert "at least 1.386294" in str(result)


@pytest.mark.parametrize(
    ("edges", "boost"), [((174, 235, 620, 719), 5.274), ((252, 355, 710, 845), 1.531)]
)
def test_the_longer_lived_of_two_distant_states_holds_the_survivors(edges, boost):
    a, b, c, d = edges
    births = f"x * where(({a} < x and x < {b}) or ({c} < x and x < {d}), {boost}, 0.5)"
    result = exact_extinction(with_rates(1, births, "x"))
    assert result.quasi_stationary_mean["x"] == pytest.approx(d, abs=2)


def test_survivors_gather_where_life_is_slow():
    pace = "where(200 < x and x < 230, 1e-6, 1)"
    result = exact_extinction(with_rates(1, f"0.5 * x * {pace}", f"x * {pace}"), until=1)
    slowed = lambda n: n * (1e-6 if 200 < n < 230 else 1)  # noqa: E731
    reference = recursion(1, lambda n: 0.5 * slowed(n), slowed, 400)
    assert mean_count(reference) > 100
    assert result.quasi_stationary_mean["x"] == near(mean_count(reference))


@pytest.mark.parametrize("until", [6, 1e12])
def test_growth_without_end(until):
    result = exact_extinction(with_rates(1, "2*x", "x", size=5), until=until)
    decay = math.exp(-until)
    assert result.interval == near((((1 - decay) / (2 - decay)) ** 5,) * 2)
    assert (result.mean_time, result.mean_time_status) == (math.inf, "infinite")
    assert result.eventual_risk_bounds == near((1 / 32, 1 / 32))
    assert "chance that it ever happens: 0.03125\n" in str(result)


def test_explosive_growth_and_litters():
    explosive = exact_extinction(with_rates(3, "x^2", "2 * x"))
    assert explosive.mean_time == math.inf
    assert explosive.eventual_risk_bounds == near((stats.poisson.sf(2, 2),) * 2)
    # One founder's line ends with the chance q = (1 + q^3) / 2.
    twins = exact_extinction(one_population(2, ("x -> 3 x", "x"), ("x ->", "x")))
    assert twins.eventual_risk_bounds == near((((5**0.5 - 1) / 2) ** 2,) * 2)


def test_a_few_founders_below_a_vast_capacity():
    result = exact_extinction(logistic(1e9).with_initial(x=3e-9))
    assert result.interval == near((1 / 8, 1 / 8))
    assert result.mean_time_bounds == (sys.float_info.max, math.inf)


def test_the_critical_process_dies_out_for_certain_but_not_in_a_finite_mean_time():
    result = exact_extinction(birth_death(3, 0.3, 0.3), until=10)
    assert result.probability == near((3 / 4) ** 3)
    assert (result.mean_time, result.eventual_risk_bounds) == (math.inf, (1, 1))
    assert "infinite, although it is certain" in str(result)


def test_a_heavy_tail():
    result = exact_extinction(birth_death(1, 0.99, 1), until=1)
    assert result.mean_time == near(math.log(100) / 0.99)
    assert result.quasi_stationary_mean["x"] == near(100, 1e-6)


def test_a_ceiling_needs_five_states():
    result = exact_extinction(with_rates(1, "1.5*x*(x<1)", "x", size=5))
    reference = recursion(5, lambda n: 1.5 * n, float, 5)
    assert (result.states, result.truncation_bound) == (5, 0)
    assert result.mean_time == near(float(reference.mean_time()))
    assert result.probability == near(reference.risk(100)[0])


@pytest.mark.parametrize("deaths", ["x^2 / 10 * (x > 3)", "x^2 / 10 * (x != 3)"])
def test_a_refuge_makes_extinction_impossible(deaths):
    result = exact_extinction(with_rates(10, "x", deaths))
    assert (result.mean_time, result.eventual_risk_bounds) == (math.inf, (0, 0))


def test_a_mean_time_past_the_largest_float():
    result = exact_extinction(logistic(2500))
    reference = recursion(2500, lambda n: 2 * n, lambda n: n + n * n / 2500, 4000)
    assert result.mean_time_status == "bounded"
    assert result.mean_time_bounds == (sys.float_info.max, math.inf)
    assert f"mean time: {reference.mean_time():.2e}" in str(result)
    assert "below 1e-290" in str(result)


@pytest.mark.parametrize("until", [1e-9, 1e4, 1e290])
def test_stiff_rates_at_any_time(until):
    model = several({"x": 1, "y": 0}, ("x -> y", "1e4*x"), ("y -> x", "1e4*y"), ("y ->", "1e-4*y"))
    total = Decimal("20000.0001")
    fast = (total + (total**2 - 4).sqrt()) / 2
    slow, time = 1 / fast, Decimal(until)
    alive = (fast * (-slow * time).exp() - slow * (-fast * time).exp()) / (fast - slow)
    result = exact_extinction(model, "x+y", until=until)
    assert result.interval == near((float(1 - alive),) * 2)
    assert result.mean_time == near(2e4 + 1e-4)


def test_survivors_of_a_pure_decline_are_at_the_threshold():
    result = exact_extinction(one_population(1e6, ("x ->", "0.001 * x")), below=999_000, until=1)
    assert result.probability == near(stats.binom.cdf(998_999, 10**6, math.exp(-0.001)))
    assert result.quasi_stationary_mean["x"] == near(999_000)
    assert exact_extinction(one_population(300, ("x ->", 1))).quasi_stationary_mean == {"x": 1}


def test_survivors_belong_to_the_class_that_lasts_longest():
    """The predators cannot last, so long survivors among the prey live as if alone."""
    prey = ("x -> 2 x", "2 * x * (x < 12)"), ("x ->", "x")
    model = several({"x": 6, "y": 2}, *prey, ("x ->", "0.1 * x * y"), ("y ->", "y"))
    alone = exact_extinction(one_population(6, *prey)).quasi_stationary_mean
    assert exact_extinction(model, "x").quasi_stationary_mean == pytest.approx(alone | {"y": 0})


def test_a_conserved_total():
    model = several({"S": 0.99, "I": 0.01}, ("S + I -> 2 I", "2*S*I"), ("I -> S", "I"), size=400)
    reference = recursion(4, lambda n: 2 * n * (400 - n) / 400, float, 400)
    result = exact_extinction(model, "I")
    assert result.mean_time == near(float(reference.mean_time()))
    infected = mean_count(reference)
    assert result.quasi_stationary_mean == near({"S": 400 - infected, "I": infected})


def test_populations_that_cannot_matter_add_no_states():
    fish = ("x -> 2 x", "2 * x"), ("x -> landed", "x"), ("x ->", "x^2")
    result = exact_extinction(several({"x": 1, "landed": 0}, *fish, size=20), "x")
    assert result.states == exact_extinction(logistic(20)).states
    assert result.mean_time == near(336.7599481)
    assert "x 17.615928, landed not followed" in str(result)


def test_a_bystander_is_counted_among_the_survivors():
    host = ("x -> 2 x", "2 * x * (x < 5)"), ("x ->", "x")
    model = several({"x": 3, "y": 0}, *host, ("-> y", 2), ("y ->", "y"))
    assert exact_extinction(model, "x").quasi_stationary_mean["y"] == near(2)


@pytest.mark.slow
@pytest.mark.parametrize("waning", [0, 0.2])
def test_epidemics_among_hundreds_agree_with_replicates(waning):
    processes = ("S + I -> 2 I", "2*S*I"), ("I -> R", "I"), ("R -> S", f"{waning} * R")
    model = several({"S": 0.98, "I": 0.02, "R": 0}, *processes, size=200)
    exact = exact_extinction(model, "I", until=10, every=10)
    times = simulated_extinction(model, "I", until=1e5, replicates=4000, seed=1, workers=1).times
    assert mean_is(times, exact.mean_time)
    assert share_is((times <= 10).mean(), exact.probability, 4000)
    assert sum(exact.quasi_stationary_mean.values()) == near(200)


def test_prey_that_outlive_their_predator_grow_for_ever():
    model = several({"x": 1, "y": 1}, ("x -> 2 x", "x"), ("x ->", "3 * x * y"), ("y ->", "y"))
    result = exact_extinction(model, "x", until=1000, every=1000)
    assert result.mean_time == math.inf
    # The prey must die out within the predator's life.
    times = np.linspace(0, 40, 400_001)
    gone = 3 * -np.expm1(-2 * times) / (3 - np.exp(-2 * times))
    assert result.interval == near((np.trapezoid(gone * np.exp(-times), times),) * 2)


def test_an_impossible_rate_matters_only_if_it_can_be_met():
    assert (
        exact_extinction(with_rates(3, "x * (1 - x / 60.5)", "2 * x")).mean_time_status == "exact"
    )
    with pytest.raises(SimulationError, match="x=61, which can be reached"):
        exact_extinction(with_rates(3, "x * (1 - x / 60.5)", "0.1 * x"))
    with pytest.warns(MesocosmWarning, match="mean time is in doubt.*x=61"):
        exact_extinction(with_rates(3, "x * (1 - x / 60.5)", "0.1 * x"), until=0.01)


@pytest.mark.slow
def test_a_large_community_is_refused():
    names = [f"x{i}" for i in range(30)]
    crowding = " + ".join(names)
    births = [(f"{name} -> 2 {name}", f"2 * {name}") for name in names]
    deaths = [(f"{name} ->", f"{name} * ({crowding}) / 30") for name in names]
    with pytest.raises(InputError, match="would need over .* states.*--method rare"):
        exact_extinction(several(dict.fromkeys(names, 1), *births, *deaths, size=20), "x0")


@pytest.mark.slow
def test_a_risk_that_can_only_be_bounded_says_so():
    with pytest.warns(MesocosmWarning, match="too small for a sharp answer"):
        result = exact_extinction(with_rates(1e3, "x", "x"), until=1e8, every=1e8)
    low, high = result.interval
    assert low < (1e8 / (1 + 1e8)) ** 1000 <= high
    assert "between" in str(result)


def test_the_json_tells_infinite_from_unknown(tmp_path):
    def facts(model):
        save_model(model, tmp_path / "model.toml")
        return cli_json("extinction", tmp_path / "model.toml", "--method", "exact")

    growing, vast = facts(birth_death(2, 2, 1)), facts(logistic(1e9).with_initial(x=3e-9))
    assert (growing["mean_time"], growing["mean_time_status"]) == (None, "infinite")
    assert growing["eventual_risk_bounds"] == near([0.25, 0.25])
    assert (vast["mean_time"], vast["mean_time_status"]) == (None, "bounded")
    assert vast["mean_time_bounds"] == [sys.float_info.max, None]


@pytest.mark.parametrize(
    "rate",
    [
        "x^2 / (9 + x^2) + abs(x - 7)",
        "min(x, 12) * exp(-x / 9) + max(x - 5, 2)",
        "where(3 < x and x <= 20, x^1.5, 2 * x) * (x != 8)",
        "(1 + sin(x)) * sqrt(x) + mod(x, 3) + log(1 + x)",
    ],
)
def test_enclosures_hold_every_value(rate):
    model = with_rates(1, rate, "2 * x", size=2)
    chain = Chain(Plan(design(model, seed=0)), ask(model, None, None, 1))
    values = chain.rates(np.arange(60)[:, None]) @ [1, -1]
    first, last = np.triu_indices(60)
    least, most = enclose(chain, np.array([1, -1]), first[:, None] * 1.0, last[:, None] * 1.0)
    for a, b, low, high in zip(first, last, least, most, strict=True):
        assert low - 1e-9 <= values[a : b + 1].min() <= values[a : b + 1].max() <= high + 1e-9
    np.testing.assert_allclose(most[first == last], values, atol=1e-9)


def check(case):
    result = random_exact.solve(case)
    assert not random_exact.faults(case, result)
    assert result.truncation_bound < 1e-3
    assert result.mean_time_status != "bounded" or case.mean_time > sys.float_info.max


@pytest.mark.slow
@settings(max_examples=30)
@given(st.randoms(use_true_random=True))
def test_random_models_of_one_population(random):
    check(extinction_cases.one_population(random))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.randoms(use_true_random=True))
def test_random_models_of_two_populations(random):
    check(extinction_cases.two_populations(random))


def test_the_benchmark_reports_and_notices_a_wrong_answer():
    case = random_exact.draw(0)
    assert random_exact.verdict(replace(case, risk=case.risk + 0.01)) == "wrong"
    assert all(row.endswith("| 1 | 0 | 0 | 0 |") for row in list(random_exact.report(1))[1:])
