import math

import numpy as np
import pytest
from scipy import stats

from abm import InputError, MesocosmWarning, simulate
from abm.models import dormancy
from analysis import extinction_risk, simulated_extinction
from tests.support import birth_death, logistic, one_population, share_is


def birth_death_risk(n, b, d, t):
    decay = np.exp(-(b - d) * t)
    return (d * (1 - decay) / (b - d * decay)) ** n


def test_the_birth_death_formula(engine):
    replicates = 2000 if engine == "agents" else 100_000
    runs = simulate(
        birth_death(3, 1, 1.2), until=4, every=4, replicates=replicates, seed=1, engine=engine
    )
    times = np.array([0.5, 1, 2, 4])
    risks = [extinction_risk(runs, by=time).probability for time in times]
    assert share_is(risks, birth_death_risk(3, 1, 1.2, times), replicates)
    assert engine == "agents" or not share_is(
        risks, birth_death_risk(3, 1, 1.2 * 1.02, times), replicates
    )
    np.testing.assert_array_equal(extinction_risk(runs).to_frame(times)["probability"], risks)


def test_the_interval_is_clopper_and_pearsons():
    risk = simulated_extinction(birth_death(), until=1, replicates=300, seed=1)
    assert risk.interval == pytest.approx(stats.binomtest(len(risk.extinct), 300).proportion_ci())


def test_no_extinction_gives_an_upper_bound():
    risk = simulated_extinction(logistic(100), until=1, replicates=500, seed=1)
    assert (risk.probability, risk.interval) == (0, pytest.approx((0, 1 - 0.025 ** (1 / 500))))
    assert "below 0.00735" in str(risk)
    assert (risk.median_time, risk.restricted_mean_time) == (math.inf, 1)


def test_a_group_is_extinct_only_when_all_its_members_are():
    runs = simulate(dormancy(), until=30, every=0.01, replicates=200, seed=1)
    grazers, adults = (extinction_risk(runs, of) for of in (["zooplankton", "eggs"], "zooplankton"))
    np.testing.assert_array_equal(
        runs.counts[..., 1:].sum(axis=-1) == 0, grazers.times[:, None] <= runs.times
    )
    assert (adults.times <= grazers.times).all()
    assert adults.probability > grazers.probability
    assert "can return" in str(adults)
    assert "can return" not in str(grazers)
    either = extinction_risk(runs, any_of=["zooplankton", "eggs"])
    np.testing.assert_array_equal(
        either.times, np.minimum(adults.times, extinction_risk(runs, "eggs").times)
    )
    stopped = simulated_extinction(
        dormancy(), "zooplankton + eggs", until=30, replicates=200, seed=1
    )
    np.testing.assert_array_equal(stopped.times, grazers.times)


def test_a_dip_between_output_times_counts():
    runs = simulate(logistic(), until=20, every=20, replicates=300, seed=1)
    fine = simulate(logistic(), until=20, every=0.01, replicates=300, seed=1)
    seen = (fine["x"] < 8).any(axis=1)
    assert np.isfinite(extinction_risk(runs, below=8).times[seen]).all()
    assert seen.sum() > 2 * (runs["x"][:, -1] < 8).sum()


def test_below_means_strictly_fewer():
    assert simulated_extinction(one_population(5), below=5, seed=1).probability == 0
    assert simulated_extinction(one_population(5), below=6, seed=1).times.max() == 0


def test_running_to_a_precision():
    risk = simulated_extinction(birth_death(), until=0.5, precision=0.05, seed=1)
    assert 0.04 < (risk.interval[1] - risk.interval[0]) / 2 / risk.probability <= 0.05
    plain = simulated_extinction(birth_death(), until=0.5, replicates=risk.replicates, seed=1)
    np.testing.assert_array_equal(risk.times, plain.times)
    with pytest.warns(MesocosmWarning, match="not reached in 2,000 replicates"):
        simulated_extinction(logistic(100), until=0.1, precision=0.1, replicates=2000, seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say whose extinction"),
        ({"of": "egs"}, "Did you mean 'eggs'"),
        ({"of": []}, "a list of names"),
        ({"of": "eggs", "by": 2}, "by must be at least 0 and at most 1"),
        ({"of": "eggs", "below": 0}, "below must be above 0"),
        ({"of": "eggs", "any_of": ["eggs"]}, "not both"),
    ],
)
def test_bad_questions(options, message):
    with pytest.raises(InputError, match=message):
        extinction_risk(simulate(dormancy(), until=1, seed=1), **options)
