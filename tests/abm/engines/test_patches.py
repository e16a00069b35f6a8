"""The engines for patches: against each other, the plain engine, and exact results."""

import numpy as np
import pytest
from scipy.linalg import expm

from abm import Intervention, Noise, SimulationError, Years, simulate
from abm.models import dormancy
from analysis import (
    chance_of_reaching,
    expected_minimum,
    extinction_risk,
    simulated_extinction,
    solve,
)
from tests.patches import (
    BIRTH,
    EVERY_KIND,
    GROWING,
    LINEAR,
    PLACES,
    UNEVEN,
    WRITABLE,
    YEARLY,
    two_patches,
    voles,
)
from tests.support import assert_engines_agree, close, logistic, mean_is, share_is

QUICK = ("unlike patches", "a yearly move")


def cases(models):
    return [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in models]


def assert_alike(first, second):
    """Two samples, by replicate, have the same means and covariances."""
    for moment in (
        lambda x: x,
        lambda x: (x[..., None] - x.mean(0)[..., None]) * (x - x.mean(0))[..., None, :],
    ):
        ours, theirs = moment(first), moment(second)
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        assert close(ours.mean(axis=0), theirs.mean(axis=0), error + 1e-12)


@pytest.mark.parametrize("name", cases(EVERY_KIND))
def test_agents_and_compiled_agree(name):
    runs = assert_engines_agree(EVERY_KIND[name], replicates=3, every=0.5, seed=1, by_patch=True)
    np.testing.assert_array_equal(runs.by_patch("voles").sum(axis=2), runs["voles"])


@pytest.mark.parametrize("name", cases(WRITABLE))
def test_the_distribution_is_that_of_the_model_written_out(name):
    model, settings = WRITABLE[name], {"replicates": 6000, "every": 3}
    ours = simulate(model, seed=1, **settings).by_patch("voles")[:, -1]
    theirs = simulate(model.written_out(), seed=2, **settings).counts[:, -1, : ours.shape[1]]
    assert_alike(ours, theirs)


@pytest.mark.parametrize("name", cases(LINEAR))
def test_the_mean_of_a_linear_model_is_its_equations(name):
    model = LINEAR[name]
    runs = simulate(model, replicates=4000, every=1, seed=1, by_patch=True)
    areas = np.array(model.patches.table.get("area", 1))
    expected = solve(model, times=runs.times).by_patch("voles") * 20 * areas
    assert mean_is(runs.by_patch("voles")[:, 2:], expected[2:])


def test_a_source_and_a_sink_follow_the_matrix_exponential():
    model = voles(BIRTH, ("voles ->", {"each": 1}), parameters={"b": 0.2}).with_patches(
        links=[["source", "sink"]],
        local={"b": {"source": 1.6}, "area": [1, 3]},
        dispersal={"voles": 0.5},
    )
    expected = expm(3 * np.array([[0.1, 0.5], [0.5, -1.3]])) @ [20, 60]
    assert mean_is(simulate(model, replicates=4000, seed=1).by_patch("voles")[:, -1], expected)
    np.testing.assert_allclose(solve(model).by_patch("voles")[-1] * [20, 60], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("m", "risk"), [(0, 0.967698), (0.1, 0.666390), (1, 0.444886), (10, 0.392233)]
)
def test_the_risk_in_two_patches(m, risk):
    found = simulated_extinction(
        two_patches(m), until=100, replicates=3000 if m < 10 else 1000, seed=1
    )
    assert share_is(found.probability, risk, found.replicates)


def test_one_patch_is_the_plain_model():
    settings = {"size": 20, "until": 5, "every": 5, "replicates": 3000}
    placed = dormancy().with_patches(ring=1, dispersal={"zooplankton": 5})
    assert_alike(
        simulate(placed, seed=1, **settings).counts[:, -1],
        simulate(dormancy(), seed=2, **settings).counts[:, -1],
    )


def test_patches_without_dispersal_are_independent():
    settings = {"until": 3, "every": 3, "seed": 1}
    ours = simulate(logistic(10).with_patches(ring=3), replicates=5000, **settings).by_patch("x")
    assert_alike(
        ours[:, -1], simulate(logistic(10), replicates=15000, **settings)["x"][:, -1].reshape(-1, 3)
    )


def test_the_path_does_not_depend_on_the_output_times():
    for name in ("unlike patches", "seasons"):
        fine, coarse = (simulate(WRITABLE[name], every=x, replicates=20, seed=1) for x in (0.01, 1))
        np.testing.assert_array_equal(fine.counts[:, ::100], coarse.counts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weather", "correlation", "expected"),
    [
        (Noise("b", sd=0.5, correlation_time=1, scale="linear"), 0.3, [0.3, 0.3]),
        (
            Noise("b", sd=0.5, correlation_time=1, scale="linear"),
            "exp(-distance / 2)",
            np.exp([-(2**0.5) / 2, -1.5]),
        ),
        (Years(sd={"b": 0.5}, distribution="normal"), 0.7, [0.7, 0.7]),
        (Years(table={"b": [1, 2, 6]}), 0.4, [0.4, 0.4]),
        (Years(table={"b": [1, 2, 6]}), 1, [1, 1]),
        (Intervention("storm", rate=2, set={"b": "b + 1"}), 0.25, [0.25, 0.25]),
    ],
)
@pytest.mark.filterwarnings("ignore:b is")
def test_the_correlation_between_patches(weather, correlation, expected):
    census = Intervention("census", at=2.5, set={"voles": "100 + b"})
    model = voles(start=0, size=1000, parameters={"b": 2}).with_environment(weather, census)
    model = model.with_patches(table=PLACES, correlation=correlation)
    seen = simulate(model, replicates=8000, every=3, seed=1).by_patch("voles")[:, -1]
    scores = (seen - seen.mean(axis=0)) / seen.std(axis=0)
    first, others = scores[:, :1], scores[:, 1:]
    assert close(
        (first * others).mean(axis=0),
        expected,
        (first * others - expected * (first**2 + others**2) / 2).std(axis=0) / 8000**0.5 + 1e-9,
    )


def test_extinction_in_chosen_patches_is_timed_at_the_event():
    runs = simulate(two_patches(0.1), until=20, every=0.002, replicates=20, seed=1)
    empty = runs["x[a]"] == 0
    seen = np.where(empty.any(axis=1), runs.times[empty.argmax(axis=1)], np.inf)
    found = extinction_risk(runs, "x[a]").times
    assert np.isfinite(seen).any()
    np.testing.assert_allclose(found, seen, atol=0.002)
    np.testing.assert_array_equal(
        extinction_risk(runs, "x[a]+x[b]").times, extinction_risk(runs).times
    )


def test_goals_and_minima_count_over_all_patches():
    walk = voles(BIRTH, ("voles ->", {"each": 1}), size=1, parameters={"b": 1}).with_patches(
        ring=3, dispersal={"voles": 1}
    )
    assert share_is(chance_of_reaching(walk, 10, until=1e4, seed=1).probability, 0.3, 4000)
    settings = {"until": 1, "replicates": 30, "seed": 1}
    lowest = simulate(walk, every=1e-5, **settings)["voles"].min(axis=1)
    np.testing.assert_array_equal(expected_minimum(walk, **settings).minima, lowest)


def test_what_is_reported_is_a_mean_over_the_area():
    model = voles(BIRTH, parameters={"b": 0}, definitions={"square": "voles^2"}, report=["square"])
    placed = model.with_patches(table=PLACES, local={"voles": [1, 2, 4]})
    assert assert_engines_agree(placed, seed=1)["square"][0, -1] == pytest.approx(17 / 3.5)


@pytest.mark.parametrize("engine", ["agents", pytest.param("compiled", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            UNEVEN.with_patches(dispersal={"voles": "b - 2 * voles"}),
            "'dispersal of voles' has the rate -.* in patch b",
        ),
        (UNEVEN.with_patches(dispersal={"voles": "cos(t)"}), r"has the rate -.* at time 1\.[56]"),
        (UNEVEN.with_patches(survival={"voles": "2 * voles"}), "survival of voles is"),
        (UNEVEN.with_patches(natal={"voles": "2 * voles"}), "chance that one of voles leaves"),
        (
            YEARLY.with_patches(ring=2, local={"b": [1, -1]}),
            "young that voles bears is -1.* in patch 1",
        ),
        (GROWING.with_parameters(b=20).with_patches(ring=2), "grew past the limit of 300"),
    ],
)
def test_what_is_impossible_is_named(model, message, engine):
    with pytest.raises(SimulationError, match=message):
        simulate(model, engine=engine, seed=1, max_count=300)
