import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from abm import InputError, Noise, simulate
from abm.models import dormancy, rosenzweig_macarthur
from analysis import compare, convergence
from tests.support import Z, birth_death, close, logistic, one_population, share_is


def test_the_statistics_are_those_of_the_replicates(monkeypatch):
    monkeypatch.setattr("abm.ensemble._BATCH_CELLS", 5000)  # so that many batches are merged
    runs = simulate(dormancy(), until=20, replicates=300, seed=1)
    result, densities = compare(runs), runs.densities
    np.testing.assert_allclose(result.mean, densities.mean(axis=0))
    np.testing.assert_allclose(result.sd, densities.std(axis=0, ddof=1), atol=1e-12)
    np.testing.assert_allclose(result.spread, np.quantile(densities, [0.05, 0.95], axis=0))
    band = stats.ttest_1samp(densities[:, -1], 0).confidence_interval()
    np.testing.assert_allclose([edge[-1] for edge in result.mean_band], band)
    # Adults that are absent while eggs remain have not been lost.
    column = np.argmax(((runs["zooplankton"] == 0) & (runs["eggs"] > 0)).sum(axis=0))
    alive = runs["zooplankton"][:, column] + runs["eggs"][:, column] > 0
    assert (runs["zooplankton"][alive, column] == 0).any()
    assert result.survivors_mean[column, 1] == pytest.approx(densities[alive, column, 1].mean())
    assert result.surviving[column, 1] == alive.mean()
    frame = result.to_frame().set_index(["population", "time"])
    assert frame.loc[("eggs", 20), "mean"] == result.mean[-1, 2]


def test_sampling_noise_is_not_called_a_departure():
    # The mean of a linear model follows the equations exactly.
    results = [
        compare(simulate(birth_death(30, 1, 1), until=2, every=0.1, replicates=50, seed=s))
        for s in range(100)
    ]
    assert sum(result.gaps["x"].detectable for result in results) <= stats.binom.isf(
        1e-4, 100, 0.05
    )
    assert not any(result.parts_at for result in results)
    excess = [result.gaps["x"].total ** 2 - result.gaps["x"].noise ** 2 for result in results]
    assert close(np.mean(excess), 0, np.std(excess) / 10)
    covered = np.mean([r.mean_band[0][-1, 0] < 30 < r.mean_band[1][-1, 0] for r in results])
    assert share_is(covered, 0.95, 100)
    assert "within sampling noise" in str(results[0])


def test_a_small_real_departure_is_found_and_measured():
    result = compare(simulate(logistic(100), until=60, every=1, replicates=4000, seed=1))
    gap = result.gaps["x"]
    assert (gap.detectable, result.parts_at, result.reason) == (True, None, None)
    assert close(gap.departure, 0.0207, gap.noise)  # the quasi-stationary mean is 97.93
    assert "departs detectably" in result.explanation


@pytest.mark.parametrize(
    ("model", "size", "reason", "words"),
    [
        (rosenzweig_macarthur(), 20, "extinction", "have lost zooplankton"),
        (logistic(), 10, "extinction", "have lost x"),
        (rosenzweig_macarthur(), 300, "phase drift", "each replicate goes on cycling"),
        (one_population(1, ("-> x", 1), ("x ->", "x^4")), 1, "small numbers", "only 1 x"),
        (
            one_population(1, ("-> x", "b"), ("x ->", "x^4"), parameters={"b": 1}).with_environment(
                Noise("b", sd=1, correlation_time=5)
            ),
            200,
            "beyond the equations",
            "at random",
        ),
    ],
)
def test_the_reason(model, size, reason, words):
    result = compare(
        simulate(model, size=size, replicates=200 if size == 300 else 2000, seed=1), tolerance=0.01
    )
    assert result.reason == reason
    assert words in result.explanation
    assert f"t={result.parts_at:g}" in str(result)


def test_figures():
    result = compare(simulate(dormancy(), until=10, replicates=20, seed=1))
    figure = result.plot().figure
    assert [ax.get_title("left") for ax in figure.axes] == list(result.model.populations)
    ax = plt.subplots()[1]
    assert result.plot(ax, populations=["eggs"]) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.mean[:, 2])


def test_the_error_of_single_paths_falls_as_the_root_of_size():
    result = convergence(dormancy(), [250, 1000, 4000], until=15, replicates=400, seed=1)
    error = (result.slope_interval[1] - result.slope) / 1.97
    assert close(result.slope, -0.5, error)
    assert Z * error < 0.07
    assert result.plot().get_xscale() == "log"
    assert len(result.to_frame()) == 3


def test_bad_input():
    with pytest.raises(InputError, match="at least 2 replicates"):
        compare(simulate(logistic(), until=1))
    with pytest.raises(InputError, match=r"simulate\(...\) returns"):
        compare(logistic())
    with pytest.raises(InputError, match=r"call it, as in dormancy\(\)"):
        simulate(dormancy)
    with pytest.raises(InputError, match="2 different sizes"):
        convergence(logistic(), [10, 10])
