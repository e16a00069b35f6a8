"""What `compare` says beside the reason is true as well."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm import InputError, Population, simulate
from analysis import compare, extinction_risk, predicted_noise
from analysis.comparison import trials
from analysis.noise import forecast
from analysis.noise.limits import doubtful
from tests.support import logistic, model_of, one_population

pytestmark = pytest.mark.filterwarnings("error")

FISH = [("x -> 2 x", "x"), ("x ->", "x^2")]
HARVEST = model_of({"x": 1, "y": 0}, *FISH, ("x -> y", "0.5 * x"))
TICKS = one_population(
    0, ("-> x", "where(mod(t, 365) > 120 and mod(t, 365) < 123, 500, 0)"), ("x ->", "0.03 * x")
)


def run(model, replicates=200, **settings):
    return simulate(model, replicates=replicates, seed=1, workers=1, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "more"),
    [
        ({"x": 1, "y": 0}, [("x -> y", "0.01 * x^5")]),
        ({"x": 1, "y": 0.25}, [("x -> x + y", "0.1 * x"), ("y ->", "y")]),
        ({"x": 0, "y": 0}, []),
    ],
    ids=["collector", "linear sink", "empty start"],
)
def test_small_numbers_are_those_of_a_population_that_matters(start, more):
    model = model_of(start, ("-> x", 1), ("x ->", "x^6"), *more)
    result = compare(run(model, 400, size=4, until=10))
    assert result.reason == "small numbers"
    count, name = re.search(r"have only (\S+) (\w+)", result.explanation).groups()
    assert name == "x"
    assert float(count) > 3.5


def test_an_empty_start_is_nothing_against_the_approximation():
    assert predicted_noise(HARVEST, size=300, until=5, every=0.001).fails_at is None
    stages = model_of({"j": 0, "a": 1}, ("a -> a + j", "2 * a"), ("j -> a", "j"), ("a ->", "a^2"))
    assert predicted_noise(stages, size=300, until=5, every=0.001).fails_at is None
    assert predicted_noise(stages, size=1, until=5).fails_at < 1


def test_the_trace_of_an_absent_population_is_no_noise():
    densities, sd, shift = np.array([[1, 0], [1e-3, 1e-50], [0, -3e-100]])
    assert not doubtful(model_of({"x": 1, "y": 0}, *FISH), densities, sd, shift).any()


@pytest.mark.slow
def test_a_split_between_attractors_is_seen_although_some_replicates_lose_a_population():
    bazykin = model_of(
        {"x": 4, "y": 2},
        ("x -> 2 x", "x"),
        ("x ->", "x^2 / 100"),
        ("x + y -> 2 y", "x * y / (1 + 0.3 * x)"),
        ("y ->", "(1 + 0.3 * y) * y"),
    )
    runs = run(bazykin, size=20, until=50)
    result = compare(runs)
    assert result.reason == "attractors"

    def slopes(_, state):
        x, y = state.reshape(2, -1)
        eaten = x * y / (1 + 0.3 * x)
        return np.r_[x - x**2 / 100 - eaten, eaten - (1 + 0.3 * y) * y]

    finals = runs.densities[:, -1].T.ravel()
    ends = solve_ivp(slopes, (0, 200), finals, rtol=1e-8).y[: runs.replicates, -1]
    for prey in (2.87, 64.4):
        said = float(re.search(rf"{prey} for about (\d+)%", result.explanation)[1]) / 100
        assert said == pytest.approx(np.isclose(ends, prey, rtol=0.01).mean(), abs=0.05)


@pytest.mark.parametrize("size", [1, 1e6, 1e12])
def test_a_window_is_predicted_at_any_size(size):
    predicted = predicted_noise(TICKS, size=size, until=730)
    assert predicted.fails_at is None
    np.testing.assert_allclose(predicted.sd**2 * size, predicted.equations, rtol=1e-4)


def test_running_out_of_effort_is_not_called_a_failure(monkeypatch):
    monkeypatch.setattr(forecast, "_MOST_STEPS", 40)
    result = compare(run(logistic(300), until=30))
    assert "holds until t=" in result.remarks[-1]
    assert "could not be computed" in result.remarks[-1]
    assert np.isnan(result.predicted_sd[-1]).all()
    assert "does not hold" not in f"{result} {predicted_noise(logistic(300), until=30)}"


def leaped(size, bias):
    runs = run(logistic(size), 50, until=10, engine="leap", max_count=10**15)
    counts = runs.counts + round(bias * size) * (runs.times > 0)[:, None]
    return replace(runs, _source=replace(runs._whole, counts=counts))


@pytest.mark.slow
def test_leaping_is_tested_for_a_departure_within_the_tolerance(monkeypatch):
    runs = leaped(10_000, 0.02)
    result = compare(runs)
    assert result.reason is None
    assert "because the leap engine is approximate" in result.explanation
    monkeypatch.setitem(trials._EFFORT, "compiled", 100)
    assert "not ruled out as a cause: it could not be tested" in compare(runs).explanation


@pytest.mark.slow
def test_a_gap_too_small_to_look_into_is_not_called_sampling_noise():
    explanation = compare(leaped(1e12, 5e-6)).explanation
    assert "sampling noise" not in explanation
    assert "leaping" in explanation


def test_pools_are_not_offered_for_extinction():
    model = model_of({"x": 1, "y": 1, "empty": Population(1, pool=True)}, *FISH)
    with pytest.raises(InputError, match=r"\(--of\): x, y\. "):
        extinction_risk(run(model, 2, until=1))


def test_the_predicted_spread_is_not_said_to_hold_while_replicates_die_out():
    model = one_population(1, ("x -> 2 x", "x"), ("2 x ->", "x^2 / 2"), size=10)
    found = compare(simulate(model, until=500, replicates=400, seed=1), explain=False)
    assert np.isnan(found.predicted_sd[found.surviving < 0.7]).all()
    assert np.isfinite(found.predicted_sd[1]).all()
