import numpy as np
import pytest
from scipy.signal import periodogram

from abm import InputError, Noise, simulate
from abm.models import chain, dormancy, lottery, rosenzweig_macarthur
from analysis import compare, equilibrium_noise, predicted_noise
from tests.support import birth_death, logistic, mean_is, model_of, one_population, variance_is

AT_REST = chain().with_initial(level1=2, level2=2)
VARIANCES = np.array([16 / 3, 32 / 3, 29 / 6, 19 / 6])


@pytest.mark.slow
def test_the_chains_variances_in_theory_and_simulation():
    np.testing.assert_allclose(
        equilibrium_noise(chain(), size=7).covariance.diagonal() * 7, VARIANCES
    )
    np.testing.assert_allclose(
        predicted_noise(chain(), size=7).sd[-1] ** 2 * 7, VARIANCES, rtol=1e-5
    )
    counts = simulate(AT_REST, size=1000, until=160, every=1, replicates=128, seed=1).counts[:, 10:]
    squares = np.square(counts - counts.mean(axis=(0, 1))).mean(axis=1) / 1000
    assert mean_is(squares, VARIANCES)
    assert not mean_is(squares, 1.07 * VARIANCES)


def test_the_logistic_mean_is_two_individuals_short():
    assert equilibrium_noise(logistic(), size=100).shift * 100 == pytest.approx([-2])
    assert predicted_noise(logistic(), size=100).shift[-1] * 100 == pytest.approx([-2], rel=1e-5)
    means = simulate(logistic(400), until=200, replicates=300, seed=1)["x"][:, 10:].mean(axis=1)
    assert mean_is(means, 398)
    assert not mean_is(means, 400)


@pytest.mark.slow
def test_along_a_trajectory():
    predicted = predicted_noise(birth_death(50, 1, 0.7), until=3)
    growth = np.exp(0.3 * predicted.times)
    np.testing.assert_allclose(
        predicted.sd[:, 0] ** 2, 50 * 1.7 / 0.3 * growth * (growth - 1), rtol=1e-5
    )
    assert predicted_noise(one_population(0, ("-> x", "2 * t")), until=3).sd[-1] == pytest.approx(
        3, rel=1e-5
    )
    predicted = predicted_noise(dormancy(), size=5000, until=10, every=2)
    assert variance_is(
        simulate(dormancy(), size=5000, until=10, every=2, replicates=300, seed=1).densities,
        predicted.sd**2,
    )
    assert predicted.fails_at is None
    assert predicted_noise(dormancy(), size=20, until=10).fails_at < 4


def test_the_spectrum():
    predicted = equilibrium_noise(AT_REST, size=1000)
    paths = simulate(AT_REST, size=1000, until=110, every=0.1, replicates=64, seed=1).densities[
        :, 101:, 2
    ]
    frequencies, power = periodogram(paths, fs=10, window="hann")
    bands = (
        (power / predicted.spectrum(frequencies)[:, 2])[:, 10:70].reshape(64, 6, 10).mean(axis=2)
    )
    assert mean_is(bands, 1)
    assert predicted.peak_periods["level3"] == pytest.approx(
        1 / frequencies[power.mean(axis=0).argmax()], rel=0.1
    )
    yearly, grid = equilibrium_noise(lottery()), np.linspace(0, 0.5, 20_001)
    np.testing.assert_allclose(np.trapezoid(yearly.spectrum(grid), grid, axis=0), yearly.sd**2)
    assert len(predicted.plot().lines) == 4


def test_compare_says_when_the_approximation_holds_and_measures_single_cycles():
    calm = compare(simulate(AT_REST, size=300, until=20, replicates=100, seed=1))
    assert "approximation holds" in calm.remarks[-1]
    assert np.isfinite(calm.predicted_sd).all()
    assert "90%, as predicted" in [text.get_text() for text in calm.plot().figure.legends[0].texts]
    cycling = compare(simulate(rosenzweig_macarthur(), size=300, replicates=64, seed=1))
    assert cycling.period == pytest.approx(11.5, abs=0.4)
    assert "replicates cycle with period" in cycling.remarks[0]
    assert "does not hold from t=" in cycling.remarks[1]
    assert np.isnan(cycling.predicted_sd[-1]).all()
    assert compare(simulate(logistic(100), replicates=64, seed=1)).period is None


def test_what_it_does_not_cover():
    with pytest.raises(InputError, match="no stable equilibrium"):
        equilibrium_noise(rosenzweig_macarthur())
    with pytest.raises(InputError, match="varies at random"):
        predicted_noise(logistic().with_environment(Noise("b", sd=1, correlation_time=1)))


def test_a_run_of_fish_that_rises_out_of_nothing_is_poisson():
    arrivals = ("-> x", "26596 * exp(-(t - 200)^2 / 18)")
    noise = predicted_noise(one_population(0, arrivals, ("x ->", "0.3 * x")), size=1, until=210)
    assert noise.sd[-1] ** 2 == pytest.approx(noise.equations[-1], rel=1e-4)


def test_an_empty_class_in_a_denominator_changes_nothing():
    def epidemic(removed):
        infection = "where(t < 60, 0.27, 0.1) * S * I / (S + E + I + R)"
        stages = ("S + I -> E + I", infection), ("E -> I", "E / 5.3"), ("I -> R", "I / 5.6")
        model = model_of({"S": 1e6, "E": 200, "I": 100, "R": removed}, *stages)
        return predicted_noise(model, size=1, until=120).sd[-1]

    assert epidemic(0) == pytest.approx(epidemic(1), rel=1e-3)


def lake():
    """Carpenter's phosphorus model, with a clear state at 0.506 and a turbid one at 1.92."""
    return one_population(0.5, ("-> x", "0.35 + x^8 / (1 + x^8)"), ("x ->", "0.7 * x"))


def test_noise_that_reaches_another_basin_is_doubted():
    # The birth-death formulas give a mean time of 48 to leave the clear state at this size.
    stationary = equilibrium_noise(lake(), size=30)
    assert not stationary.holds
    assert "another attractor" in str(stationary)
    predicted = predicted_noise(lake(), size=30, until=200, every=1)
    assert predicted.fails_at <= 5
    assert "another attractor" in predicted.doubt


def test_a_basin_far_wider_than_the_noise_is_not():
    assert equilibrium_noise(lake(), size=1000).holds
    assert predicted_noise(lake(), size=1000, until=200).fails_at is None


@pytest.mark.parametrize("eaten", [("x + y -> y", "x"), ("x ->", "x * y / (0.001 + y)")])
def test_a_rare_visitor_whose_presence_decides(eaten):
    # At size 100 the visitor is absent 37% of the time, and x averages 0.65 and not 0.5.
    flows = [("-> x", "1"), ("x ->", "x"), ("-> y", "0.01"), ("y ->", "y")]
    model = model_of({"x": 1, "y": 0.01}, *flows, eaten)
    assert "often absent" in str(equilibrium_noise(model, size=100))
    assert "often absent" in predicted_noise(model, size=100, until=20).doubt
    assert equilibrium_noise(model, size=1e5).holds
    in_proportion = model_of({"x": 1, "y": 0.01}, *flows, ("x + y -> y", "x * y"))
    assert equilibrium_noise(in_proportion, size=100).holds
