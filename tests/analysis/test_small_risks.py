import math

import numpy as np
import pytest

from abm import InputError, Intervention, MesocosmWarning, Noise, SimulationError, simulate
from abm.models import dormancy, lottery, rosenzweig_macarthur
from analysis import (
    exact_extinction,
    minimum_viable_size,
    quasi_stationary,
    rare_extinction,
    risk_difference,
    risk_sensitivity,
    simulated_extinction,
)
from analysis.extinction.rare import resample
from tests.support import (
    birth_death,
    cli,
    cli_json,
    close,
    logistic,
    mean_is,
    one_population,
    share_is,
)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (10, [25.69639483, 0.9837166, 8.172939]),
        (20, [336.7599481, 0.2513833, 17.615928]),
        (100, [5.54665471e12, 1.687217e-11, 97.934265]),
    ],
)
def test_the_logistic_table(size, expected):
    result = exact_extinction(logistic(size))
    assert [
        result.mean_time,
        result.probability,
        result.quasi_stationary_mean["x"],
    ] == pytest.approx(expected, rel=1e-6, abs=0)
    assert result.truncation_bound < 1e-8 * result.probability


def test_the_birth_death_formula_and_unbounded_growth():
    for b, d in ((1, 1.2), (1.2, 1)):
        result = exact_extinction(birth_death(3, b, d), until=4)
        curve = result.to_frame()
        decay = np.exp(-(b - d) * curve.time)
        expected = (d * (1 - decay) / (b - d * decay)) ** 3
        np.testing.assert_allclose(curve.probability, expected, rtol=1e-7)
        assert (curve.low <= expected * (1 + 1e-11)).all()
        assert (curve.high >= expected * (1 - 1e-11)).all()
        # A population that may grow for ever must not get a finite mean time from the box's walls.
        assert math.isinf(result.mean_time) == (b > d)


def test_special_cases():
    assert exact_extinction(logistic(100), until=5.54665471e12).probability == pytest.approx(
        1 - 1 / math.e, rel=1e-6
    )
    assert exact_extinction(one_population(3, ("x ->", "x"))).mean_time == pytest.approx(
        1 + 1 / 2 + 1 / 3
    )
    stuck = exact_extinction(one_population(3, ("2 x ->", 1)))
    assert (stuck.probability, stuck.mean_time) == (0, math.inf)
    assert exact_extinction(logistic(), below=30).probability == 1
    with pytest.raises(SimulationError, match="rate -0.5 with counts x=3"):
        exact_extinction(one_population(1, ("x -> 2 x", "2.5 - x"), ("x ->", 1)))


def test_exact_agrees_with_replicates_on_two_populations():
    model, settings = (
        rosenzweig_macarthur(K=5),
        {"any_of": ["phytoplankton", "zooplankton"], "below": 2, "size": 4},
    )
    exact = exact_extinction(model, until=10, every=2, **settings)
    runs = simulated_extinction(model, until=1000, replicates=40_000, seed=1, **settings)
    assert share_is(
        runs.to_frame(exact.to_frame().time).probability, exact.to_frame().probability, 40_000
    )
    assert mean_is(runs.times, exact.mean_time)
    assert not mean_is(runs.times, 1.04 * exact.mean_time)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        pytest.param(dormancy(), r"over [\d,]+ states.*--method rare", marks=pytest.mark.slow),
        (lottery(), "lattices"),
        (one_population(1, ("x ->", "t")), "depend on time"),
        (
            logistic().with_environment(Noise("b", sd=1, correlation_time=1)),
            "noise or interventions",
        ),
    ],
)
def test_exact_refuses_what_it_cannot_do(model, message):
    with pytest.raises(InputError, match=message):
        exact_extinction(model, model.populations[-2:][0])


@pytest.mark.slow
def test_the_rare_method_finds_one_in_sixty_billion():
    result = rare_extinction(logistic(100), seed=1)
    assert result.probability == pytest.approx(1.687217e-11, rel=0.3)
    assert mean_is(result.estimates, 1.687217e-11)
    assert result.doubt is None


@pytest.mark.slow
def test_the_rare_method_agrees_with_replicates_on_dormancy():
    settings = {"of": "zooplankton+eggs", "size": 65, "until": 12, "seed": 1}
    rare, plain = (
        rare_extinction(dormancy(), walkers=100, **settings),
        simulated_extinction(dormancy(), replicates=60_000, **settings),
    )
    error = np.hypot(rare.estimates.std(ddof=1) / 20**0.5, (plain.probability / 60_000) ** 0.5)
    assert 5e-4 < plain.probability < 2e-3
    assert close(rare.probability, plain.probability, error)


@pytest.mark.slow
def test_the_rare_method_in_a_varying_environment_and_on_any_cores():
    model = logistic(30).with_environment(
        Noise("b", sd=0.1, correlation_time=1),
        Intervention("storm", rate=0.2, kill={"x": 0.5}),
        Intervention("cull", at=[3], remove={"x": 0.3}),
    )
    rare = rare_extinction(model, until=6, repeats=40, seed=1, workers=1)
    plain = simulated_extinction(model, until=6, replicates=100_000, seed=1).probability
    assert close(
        rare.probability,
        plain,
        np.hypot(rare.estimates.std(ddof=1) / 40**0.5, (plain / 100_000) ** 0.5),
    )
    np.testing.assert_array_equal(
        rare_extinction(model, until=6, repeats=40, seed=1, workers=3).estimates, rare.estimates
    )


def test_the_rare_method_warns_when_it_knows_nothing():
    with pytest.warns(MesocosmWarning, match="cannot be trusted: no walker died out"):
        result = rare_extinction(logistic(400), until=0.05, walkers=2, seed=1)
    assert result.interval == (0, 1)
    assert "Do not trust" in str(result)


def test_resampling_keeps_each_walkers_expected_weight():
    groups, weights = np.array([5, 0, 5, 0, 0]), np.array([1e-30, 0.5, 3e-30, 0.3, 0.2])
    random = np.random.default_rng(1)
    shares = [np.bincount(*resample(groups, weights, 3, random), 5) / weights for _ in range(2000)]
    assert mean_is(shares, 1)


def test_the_quasi_stationary_distribution_from_replicates():
    exact = exact_extinction(logistic(10)).quasi_stationary
    found = quasi_stationary(
        simulate(logistic(10), until=20, every=2, replicates=20_000, seed=1), start=8
    )
    assert close(found.mean, 8.172939, np.ptp(found.mean_interval) / 3.92)
    assert np.abs(found.probabilities[:20] - exact.probability[:20]).max() < 0.004
    with pytest.warns(MesocosmWarning, match="still drifting"):
        quasi_stationary(
            simulate(logistic().with_initial(x=5), until=1, replicates=200, seed=1), start=0
        )


def test_decisions():
    safer = logistic(12).with_parameters(b=2.2)
    exact = [exact_extinction(model, until=20).probability for model in (logistic(12), safer)]
    result = risk_difference(logistic(12), safer, until=20, seed=1)
    assert close(result.difference, exact[1] - exact[0], np.ptp(result.interval) / 3.92)
    assert "the second is safer" in str(result)
    model = birth_death().with_environment(parameters={"unused": 1})
    effects = risk_sensitivity(model, until=2, replicates=20_000, seed=1)
    assert effects.ranking == ("d", "b", "unused")
    row = effects.to_frame().iloc[0]
    ends = [exact_extinction(birth_death(d=d), until=2).probability for d in (1.08, 1.32)]
    assert close(row.effect, ends[1] - ends[0], (row.high - row.low) / 3.92)
    size = minimum_viable_size(logistic(), seed=1)
    low, high = (exact_extinction(logistic(n)).probability for n in (26, 27))
    assert close(
        size.minimum, 26 + math.log(low / 0.05) / math.log(low / high), np.ptp(size.interval) / 3.92
    )
    for plotted in (result, effects, size):
        assert plotted.plot().has_data()
    with pytest.raises(InputError, match="may never fall"):
        minimum_viable_size(birth_death(1, 0.5, 1), largest=50, seed=1)


def test_the_command_line(tmp_path):
    from abm import save_model

    path = tmp_path / "logistic.toml"
    save_model(logistic(), path)
    exact = cli_json("extinction", path, "--method", "exact")
    assert [exact["probability"], exact["mean_time"]] == pytest.approx(
        [0.2513833, 336.7599481], rel=1e-6
    )
    rare = cli_json(
        "extinction",
        path,
        "--method",
        "rare",
        "--until",
        5,
        "--replicates",
        8,
        "--seed",
        1,
        "--out",
        tmp_path / "r.png",
    )
    assert rare["interval"][0] < rare["probability"] < rare["interval"][1] < 0.02
    assert "falls to 0.2 at size" in cli("extinction", path, "--target", 0.2, "--seed", 1).stdout
    assert cli_json("extinction", path, "--sensitivity", "--replicates", 50)["ranking"] == ["b"]
    assert cli_json("extinction", path, "--versus", path, "--replicates", 50)["difference"] == 0
    assert (
        "do not go together"
        in cli("extinction", path, "--target", 0.1, "--method", "exact", code=2).stderr
    )
