import numpy as np
import pytest
from scipy import stats

from abm import InputError, Intervention, Model, Process, SimulationError, simulate
from abm.engines.shared import sampling
from abm.engines.shared.streams import Stream, Uniforms, generator
from abm.models import chain, dormancy, lottery
from analysis import compare, extinction_risk, predicted_noise, simulated_extinction, solve, sweep
from tests.support import (
    birth_death,
    logistic,
    mean_is,
    model_of,
    one_population,
    share_is,
    variance_is,
)


def leap(model, **settings):
    return simulate(model, **{"engine": "leap", "seed": 1, **settings})


@pytest.mark.parametrize("mean", [0.3, 9.9, 10, 300, 1e4, 1e14])
def test_poisson_draws(mean):
    stream = iter(Uniforms(generator(1, Stream.EVENTS, 0)))
    draws = np.array([sampling.poisson(stream, mean) for _ in range(6000)])
    assert mean_is(draws - mean, 0)
    assert variance_is(draws, mean)
    edge = np.floor(mean + np.sqrt(mean))
    assert share_is(np.mean(draws <= edge), stats.poisson.cdf(edge, mean), 6000)


@pytest.mark.parametrize(
    ("model", "size"), [(dormancy(), 1e6), (chain(), 1e12)], ids=["dormancy", "chain"]
)
@pytest.mark.slow
def test_means_and_variances_of_huge_populations(model, size):
    runs = leap(model, size=size, until=12, every=1.5, replicates=1500)
    predicted = predicted_noise(model, size=size, until=12, every=1.5)
    np.testing.assert_allclose(runs.densities.mean(axis=0), predicted.equations, rtol=1e-3)
    assert variance_is(runs.densities[:, 1:], predicted.sd[1:] ** 2)


def test_it_is_exact_near_zero():
    risk = simulated_extinction(logistic(), engine="leap", replicates=3000, seed=1)
    assert share_is(risk.probability, 0.2513833, 3000)
    # A few individuals beside a billion.
    model = Model(
        "m",
        populations={"many": 1e9, "few": 3},
        processes=[
            Process("in", "-> many", 1e9),
            Process("out", "many ->", "many"),
            Process("death", "few ->", "few * many / 1e9"),
        ],
    )
    times = extinction_risk(leap(model, until=15, replicates=1000), "few").times
    assert stats.kstest(times, lambda t: (1 - np.exp(-t)) ** 3).pvalue > 1e-4


def test_it_is_never_negative_and_keeps_conserved_totals():
    harvest = leap(one_population(1e6, ("5 x ->", 1e6)), until=1, replicates=20)
    assert (harvest.counts.min(), harvest.counts[:, -1].max()) == (0, 0)
    flow = Model(
        "m",
        populations={"a": 1e7, "b": 0},
        processes=[Process("p", "a -> b", "a"), Process("q", "b -> a", "b")],
    )
    assert (leap(flow, until=3, replicates=5).counts.sum(axis=2) == 1e7).all()
    decay = extinction_risk(leap(birth_death(1e9, 0, 1), until=40, replicates=500))
    assert mean_is(decay.times, np.log(1e9) + np.euler_gamma)


def test_time_interventions_and_faults():
    assert mean_is(
        leap(one_population(0, ("-> x", "2 * t")), until=3, replicates=4000)["x"][:, -1], 9
    )
    model = one_population(1, ("-> x", "where(t > 1 and t < 1.01, 100, 1 + sin(t))"), ("x ->", "x"))
    model = model.with_environment(Intervention("cull", every=2, kill={"x": 0.5}))
    np.testing.assert_allclose(
        leap(model, size=1e9, until=6, every=0.5).densities[0],
        solve(model, until=6, every=0.5).densities,
        rtol=2e-3,
    )
    with pytest.raises(SimulationError, match="has the rate -"):
        leap(one_population(1e6, ("-> x", "2 - t")), until=5)
    with pytest.raises(SimulationError, match="grew past the limit"):
        leap(birth_death(1e6, 1, 0))


def test_a_replicate_does_not_depend_on_how_it_is_recorded():
    reference = leap(dormancy(), size=1e6, until=6, every=1, replicates=5).counts
    np.testing.assert_array_equal(
        leap(dormancy(), size=1e6, until=4, every=0.25, replicates=3, workers=1).counts[:, ::4],
        reference[:3, :5],
    )


def test_it_is_always_labelled_and_never_chosen():
    runs = leap(dormancy(), until=1, replicates=2)
    assert all(
        "leap engine (approximate)" in str(result)
        for result in (runs, compare(runs), extinction_risk(runs, "eggs"))
    )
    caveat = "leave out the leap engine's own bias"
    assert caveat in str(extinction_risk(runs, "eggs"))
    assert caveat in str(sweep(logistic(), {"size": [5]}, replicates=2, engine="leap", seed=1))
    assert caveat not in str(simulated_extinction(logistic(), replicates=2, seed=1))
    assert runs.provenance.to_dict()["approximate"]
    assert simulate(dormancy(), size=1e12, until=1e-12).engine == "compiled"
    with pytest.raises(InputError, match="cannot be replayed"):
        runs.replay(0)
    with pytest.raises(InputError, match="does not apply"):
        leap(lottery())


@pytest.mark.slow
def test_errors_in_the_mean_do_not_add_up_over_many_turnovers():
    ticks = model_of(
        {"L": 0, "A": 0},
        ("-> L", "where(t > 120 and t < 123, 500, 0)"),
        ("L -> A", "0.01 * L"),
        ("L ->", "0.02 * L"),
        ("A ->", "0.002 * A"),
    )
    runs = leap(ticks, size=1e8, until=365, replicates=400, max_count=10**13, workers=1)
    larvae = 1e8 * 500 / 0.03 * -np.expm1(-0.09) * np.exp(-0.03 * 242)
    assert mean_is(runs["L"][:, -1], larvae)
    assert variance_is(runs["L"][:, -1], larvae)


@pytest.mark.slow
def test_leaps_that_single_events_cut_short_keep_the_mean():
    model = model_of({"x": 1e10, "few": 1}, ("x ->", "x"), ("-> few", 20), ("few ->", "20 * few"))
    assert mean_is(leap(model, until=5, replicates=400, workers=1)["x"][:, -1], 1e10 * np.exp(-5))


@pytest.mark.slow
def test_a_mean_is_as_close_as_the_manual_says_at_every_output():
    runs = leap(dormancy(), size=1e13, until=20, replicates=20, max_count=10**15, workers=1)
    equations = solve(dormancy(), times=runs.times).densities
    np.testing.assert_allclose(runs.densities.mean(axis=0), equations, rtol=1e-5)
