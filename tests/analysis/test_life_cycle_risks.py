"""Extinction with pulses and litters, and the further questions about risk."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.optimize import brentq

from abm import (
    InputError,
    Intervention,
    MesocosmWarning,
    Model,
    Process,
    Pulse,
    SimulationError,
    simulate,
)
from analysis import (
    chance_of_reaching,
    exact_extinction,
    expected_minimum,
    minimum_viable_size,
    projection_matrix,
    rare_extinction,
    risk_sensitivity,
    simulated_extinction,
    sweep,
)
from tests.life_cycles import (
    LOGGERHEAD,
    TURTLES,
    annual,
    breeding_once_a_year,
    with_litters,
    yearly,
)
from tests.support import birth_death, cli_json, close, logistic, mean_is, share_is


@pytest.mark.parametrize(
    ("litter", "risk", "time"),
    [
        ("poisson(1.5 * exp(-0.05 * x))", 0.49955738, 70.792660),
        ("negative_binomial(1.5 * exp(-0.05 * x), 1)", 0.94131998, 19.782362),
    ],
)
@pytest.mark.slow
def test_ricker(litter, risk, time):
    exact = exact_extinction(annual(litter), until=50)
    assert (exact.probability, exact.mean_time) == pytest.approx((risk, time), rel=3e-8)
    runs = simulated_extinction(annual(litter), until=1e5, replicates=20_000, seed=1)
    assert share_is((runs.times <= 50).mean(), risk, 20_000)
    assert mean_is(runs.times, time)


def test_loggerheads():
    model = projection_matrix(LOGGERHEAD, start=TURTLES).model
    exact = exact_extinction(model)
    assert exact.probability == pytest.approx(0.390255, abs=5e-7)
    totals = simulate(model, replicates=40_000, every=50, seed=1).counts[:, -1].sum(axis=1)
    assert mean_is(totals, 70.6513)
    assert share_is((totals == 0).mean(), 0.390255, 40_000)
    assert mean_is(
        simulated_extinction(model, until=1e4, replicates=10_000, seed=1).times, exact.mean_time
    )


def test_one_founders_line_with_litters():
    exact = exact_extinction(with_litters(), until=4)
    assert exact.eventual_risk_bounds == pytest.approx((0.839730, 0.839730), abs=5e-7)
    assert exact.mean_time_status == "infinite"


def test_a_litter_of_one_is_the_plain_process():
    plain, ours = (
        exact_extinction(birth_death(3, 0.5, 1), until=3),
        exact_extinction(with_litters(1, start=3), until=3),
    )
    assert (ours.probability, ours.mean_time) == pytest.approx((plain.probability, plain.mean_time))
    births = Process("p0", "x -> 2 x", "b * x", litter=1)
    plain, ours = (
        exact_extinction(m, until=30) for m in (logistic(), logistic().with_processes(births))
    )
    assert (ours.probability, ours.mean_time) == pytest.approx((plain.probability, plain.mean_time))
    assert ours.quasi_stationary_mean == pytest.approx(plain.quasi_stationary_mean)


def stages(crowding):
    becomes = {"young": {"young": 0.2, "adults": 0.3}, "adults": {"adults": f"0.5 - {crowding}"}}
    return yearly(
        {"young": 2, "adults": 3}, becomes, {"adults": {"young": "binomial(2, 0.2) + 0.1"}}
    )


@pytest.mark.parametrize(
    "make",
    [
        stages,
        lambda crowding: breeding_once_a_year().with_processes(
            Process("death", "x ->", each=f"1.5 + {crowding}")
        ),
    ],
)
@pytest.mark.slow
def test_generating_functions_and_the_box_agree(make):
    name = make(0).populations[-1]
    lines, box = (exact_extinction(make(x), "all", until=7.5) for x in (0, f"1e-14 * {name}"))
    assert (lines.states, bool(box.states)) == (0, True)
    np.testing.assert_allclose(box.to_frame(), lines.to_frame(), atol=1e-8)
    assert box.mean_time == pytest.approx(lines.mean_time, rel=1e-7)


def test_deaths_all_year_and_births_once():
    counts = np.arange(200)
    deaths = counts * (0.5 + 0.02 * counts)
    births = stats.poisson.pmf(counts - counts[:, None], 1.5 * counts[:, None])
    year = expm(np.diag(deaths[1:], -1) - np.diag(deaths)) @ births
    exact = exact_extinction(breeding_once_a_year(), until=20)
    assert exact.probability == pytest.approx(np.linalg.matrix_power(year, 20)[10, 0], rel=1e-7)


def test_extinction_is_judged_after_all_the_pulses_of_an_instant():
    laying = Pulse(
        "laying", every=1, becomes={"x": {}}, bears={"x": {"eggs": "poisson(2 / (1 + x))"}}
    )
    hatching = Pulse("hatching", every=1, becomes={"eggs": {"x": 1}})
    model = Model("m", populations={"x": 3, "eggs": 0}, pulses=[laying, hatching], size=1, until=5)
    expected = exact_extinction(annual("poisson(2 / (1 + x))", 3), until=5).probability
    assert exact_extinction(model, "x").probability == pytest.approx(expected)
    assert share_is(simulated_extinction(model, "x", seed=1).probability, expected, 1000)


def test_the_exact_method_says_what_it_cannot_do():
    with pytest.raises(SimulationError, match="mean of the x that x bears is -.* can be reached"):
        exact_extinction(annual("poisson(3 * (1 - x / 20))"))
    with pytest.raises(InputError, match="holds up to 4,000 states"):
        exact_extinction(projection_matrix(LOGGERHEAD, start=TURTLES).model, below=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        annual("poisson(2 * exp(-0.01 * x))", 40),
        annual("poisson(8 * exp(-0.03 * x))", 40),
        annual("negative_binomial(2 * exp(-0.01 * x), 0.5)", 40),
        yearly({"x": 40}, {"x": {"x": 0.5}}, {"x": {"x": "1.5 * exp(-0.03 * x)"}}),
        breeding_once_a_year(0.007).with_initial(x=40),
        with_litters(death="0.5 + x / 100", start=80),
    ],
)
def test_rare_risks(model):
    exact, rare = exact_extinction(model, until=12), rare_extinction(model, until=12, seed=1)
    assert exact.probability < 1e-2
    assert mean_is(rare.estimates, exact.probability)
    assert rare.interval[1] < 2.5 * rare.interval[0]


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_reaching_a_goal_is_the_gamblers_ruin(engine):
    settings = {"replicates": 2000, "seed": 1, "engine": engine, "workers": 1, "size": 1}
    result = chance_of_reaching(birth_death(4, 1.2, 1), 12, below=2, **settings)
    assert share_is(result.probability, (1 - 1.2**-3) / (1 - 1.2**-11), 2000)
    assert not result.undecided


def test_undecided_replicates_are_pointed_out():
    with pytest.warns(MesocosmWarning, match="neither reached 1,000 nor died out"):
        chance_of_reaching(annual("poisson(1.1)"), 1000, until=5, seed=1)


def test_the_fewest_founders():
    model, line = annual("poisson(1.3)"), brentq(lambda q: np.exp(1.3 * (q - 1)) - q, 0, 0.9)
    result = minimum_viable_size(model, founders="x", target=0.05, until=40, seed=1)
    assert result.minimum == result.start["x"] == np.ceil(np.log(0.05) / np.log(line))
    assert result.interval[0] <= result.minimum <= result.interval[1]


def test_the_expected_minimum_sees_between_the_outputs():
    # A line that may grow for ever falls k below its start with the chance (d / b)^k.
    result = expected_minimum(birth_death(5, 3, 2), until=6, replicates=3000, seed=1, size=1)
    assert mean_is(result.minima, 5 - sum((2 / 3) ** k for k in range(1, 6)))
    model = annual("poisson(1)", 30, until=10)
    lows = simulate(model, replicates=50, seed=1)["x"].min(axis=1)
    np.testing.assert_array_equal(expected_minimum(model, replicates=50, seed=1).minima, lows)


def test_the_mean_time_over_a_grid():
    table = sweep(
        logistic(), {"size": [3, 6]}, "mean-time", until=1e4, replicates=2000, seed=1
    ).to_frame()
    times = table[table["quantity"] == "mean time"]
    exact = [exact_extinction(logistic(size), until=1).mean_time for size in (3, 6)]
    assert close(times["estimate"], exact, (times["high"] - times["low"]) / 3.92)
    with pytest.warns(MesocosmWarning, match="outlast"):
        row = sweep(logistic(), {"size": [20]}, "mean-time", until=5).to_frame().iloc[0]
    assert np.isnan(row["estimate"])
    assert row["low"] < 5 < row["high"]


def test_the_questions_on_the_command_line(tmp_path):
    words = ["extinction", "ricker", "--seed", 1, "--replicates", 400, "--out", tmp_path]
    assert 0.9 < cli_json(*words, "--reach", 20)["probability"] <= 1
    assert 0 < cli_json(*words, "--minimum")["mean"] <= 5
    assert cli_json(*words, "--target", 0.3, "--founders", "adults")["start"] == {"adults": 1}


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_the_minimum_and_the_risk_agree_on_what_an_instant_is(engine):
    release = Intervention("release", every=1, add={"x": 2})
    model = yearly({"x": 2}, {"x": {"x": 0.5}}, interventions=[release], until=10)
    settings = {"replicates": 50, "seed": 1, "engine": engine, "workers": 1}
    assert expected_minimum(model, **settings).mean == 2
    assert not simulated_extinction(model, **settings).probability


def test_a_clutch_size_moves_by_one_egg():
    model = annual("binomial(c, 0.5)", parameters={"c": 2}, until=10)
    row = risk_sensitivity(model, replicates=200, seed=1).to_frame().iloc[0]
    assert (row["lower"], row["higher"], row["effect"] < -0.9) == (1, 3, True)


@pytest.mark.parametrize(
    "model",
    [yearly({"x": 3}, {"x": {"x": 0.7}}, {"x": {"x": "poisson(0.3)"}}), with_litters("poisson(2)")],
)
def test_a_line_that_just_replaces_itself(model):
    exact = exact_extinction(model, until=8)
    assert (exact.eventual_risk_bounds, exact.mean_time_status) == ((1, 1), "infinite")
