"""`observed_cycles` and `replicate_cycles` tell cycles from noise."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, stats

from abm import MesocosmWarning, Model, Process, simulate
from abm.models import chemostat
from analysis import observed_cycles, replicate_cycles
from analysis.cycles.likelihood import deviances
from analysis.cycles.red_noise import Record
from benchmarks import phase_alarms
from benchmarks.phase_alarms import quietly
from benchmarks.phase_series import LAG, NOISE, cycle, red, white_noise
from tests.support import cli, cli_json, logistic


def holds(interval, value):
    return interval[0] < value < interval[1]


def test_the_likelihood_is_that_of_the_full_covariance_matrix():
    random = np.random.default_rng(1)
    times, values = np.cumsum(random.exponential(size=30)), random.normal(size=30)
    frequency, damping, cycle_variance, red_rate, red_variance = 0.8, 0.1, 3, 0.4, 2
    apart = np.abs(times[:, None] - times)
    wave = np.cos(frequency * apart) + damping / frequency * np.sin(frequency * apart)
    covariance = (
        np.eye(30)
        + red_variance * np.exp(-red_rate * apart)
        + cycle_variance * np.exp(-damping * apart) * wave
    )
    root = np.linalg.cholesky(covariance)
    line = linalg.solve(root, np.c_[np.ones(30), times / times[-1]])
    [left] = np.linalg.lstsq(line, linalg.solve(root, values))[1]
    expected = 28 * np.log(left) + np.log(linalg.det(covariance) * linalg.det(line.T @ line))
    model = np.r_[frequency, np.log([damping, cycle_variance, red_rate, red_variance])]
    assert deviances(times, values, model[None]) == pytest.approx([expected])


def test_no_clear_cycle_is_said_everywhere(tmp_path):
    table = white_noise(np.random.default_rng(1), 100)
    with pytest.warns(MesocosmWarning, match="no clear cycle"):
        result = observed_cycles(*table)
    assert "no clear cycle" in str(result)
    assert "no clear cycle" in result.plot().get_title("left")
    assert result.to_frame()[["estimate", "low", "high"]].isna().all(axis=None)

    path = tmp_path / "noise.csv"
    pd.DataFrame(np.transpose(table) + 10, columns=["time", "hare", "fox"]).to_csv(
        path, index=False
    )
    words = "phase", path, "--prey", "hare", "--predator", "fox"
    assert "no clear cycle" in cli(*words).stdout
    facts = cli_json(*words)
    assert facts["verdict"].startswith("no clear cycle")
    assert (facts["clear"], facts["period"], facts["lag_interval"]) == (False, None, [None, None])


def test_white_noise_seldom_has_a_period():
    assert phase_alarms.false_alarms(white_noise, 40, (100,)) <= 0.05


def test_the_hare_and_the_lynx(outside_data):
    facts = cli_json(
        "phase", outside_data / "hare-lynx.csv", "--prey", "hare", "--predator", "lynx"
    )
    low, high = facts["period_interval"]
    assert 7 < low < 9.5 < facts["period"] < 10.5 < high < 14
    assert 0 < facts["lag_interval"][0] < facts["lag_interval"][1] < np.pi


def test_feedback_shows_a_short_cycle_that_neither_series_shows_alone():
    """Three turns of a spiral that noise keeps going, with a period of 9."""
    shown = 0
    for seed in range(20):
        shocks = np.random.default_rng(seed).normal(size=(128, 2)) @ [1, 1j]
        spiral = signal.lfilter([1], [1, -0.9 * np.exp(2j * np.pi / 9)], shocks)[100:]
        times, pair = np.arange(28.0), (spiral.real, spiral.imag)
        if not any(Record(times, values, 1).cycles for values in pair):
            found = quietly((times, *pair))
            shown += holds(found.period_interval, 9)
    assert shown >= 1


@pytest.mark.parametrize(("length", "period"), [(21, 10), (16, 7), (30, 3), (24, 2.5)])
def test_short_series(length, period):
    result = observed_cycles(*cycle(np.random.default_rng(1), length, period, noise=0.1))
    assert result.period == pytest.approx(period, rel=0.03)
    assert 0.8 * period < result.period_interval[0] < period < result.period_interval[1]
    assert result.lag == pytest.approx(LAG, abs=0.2)


def test_a_cycle_without_noise_has_intervals_with_a_width():
    result = observed_cycles(*cycle(np.random.default_rng(1), 60, 10, noise=0))
    assert holds(result.period_interval, 10)
    assert holds(result.lag_interval, LAG)


@pytest.mark.parametrize("period", [2, 45, 100])
def test_the_edge_of_the_search_is_no_period(period):
    assert not quietly(cycle(np.random.default_rng(1), 50, period, noise=0.1)).clear


@pytest.mark.parametrize("period", [7, 12.5, 24])
def test_sharp_peaks_give_the_fundamental_period(period):
    random, times = np.random.default_rng(1), np.arange(200)
    prey, predator = (
        random.poisson(2 + 100 * np.exp(20 * (np.cos(2 * np.pi * times / period - lag) - 1)))
        for lag in (0, 0.9)
    )
    assert observed_cycles(times, prey, predator).period == pytest.approx(period, rel=0.02)


def test_a_harmonic_is_not_taken_when_ranks_hide_the_fundamental():
    """Peaks one sample wide, on a floor of noise."""
    periods = []
    for seed in range(20):
        random, times = np.random.default_rng(seed), np.arange(100)
        angles = 2 * np.pi * (times / 11.3 + random.random()) - np.c_[[0, 1]]
        pair = np.cos(angles / 2) ** 60 + random.normal(0, 0.05, (2, 100))
        periods.append(quietly((times, *pair)).period)
    found = np.array(periods)[np.isfinite(periods)]
    assert len(found) >= 10
    assert found == pytest.approx(11.3, rel=0.05)


def test_a_cycle_that_is_not_shared_has_no_lag():
    random = np.random.default_rng(1)
    times, seven, _ = cycle(random, 150, 7)
    noise, eleven, eight = (
        red(random, 150, 0.5)[0],
        cycle(random, 150, 11)[1],
        cycle(random, 150, 8)[1],
    )
    for prey, predator, reason in (
        (seven, noise, "only the prey"),
        (noise, seven, "only the predator"),
        (seven, eleven, "different periods"),
        (eight, seven, "different periods"),
    ):
        with pytest.warns(MesocosmWarning, match=reason):
            assert np.isnan(observed_cycles(times, prey, predator).lag)


def test_units_and_order_do_not_matter():
    random = np.random.default_rng(1)
    times, prey, predator = cycle(random, 60, 9, uneven=True)
    plain, order = observed_cycles(times, prey, predator), random.permutation(60)
    other = observed_cycles(1e9 + 3600 * times[order], 1e-9 * prey[order], 1e12 * predator[order])
    assert np.divide(other.period_interval, 3600) == pytest.approx(plain.period_interval, rel=1e-3)
    assert other.lag_interval == pytest.approx(plain.lag_interval, rel=1e-3)


@pytest.mark.slow
def test_a_long_series():
    result = observed_cycles(*cycle(np.random.default_rng(1), 15_000, 12, wander=0.3, uneven=True))
    assert result.period == pytest.approx(12, rel=0.005)
    assert result.lag == pytest.approx(LAG, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*NOISE, *phase_alarms.UNSHARED])
def test_false_alarms_are_rare(kind):
    share = phase_alarms.false_alarms((NOISE | phase_alarms.UNSHARED)[kind], 60)
    assert 60 * share <= stats.binom.isf(0.01, 60, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", phase_alarms.CYCLES)
def test_cycles_are_found_and_covered(kind):
    power, period, lag = phase_alarms.power_and_coverage(phase_alarms.CYCLES[kind], 40)
    least = stats.binom.ppf(1e-3, 40, 0.95) / 40
    assert min(power, lag) >= least
    # A replicate's period drifts too slowly for its own series to show the long-run one.
    assert period >= least or kind.startswith("simulated")


FOLLOWER = Model(
    "stable node",
    populations={"x": 1, "y": 1},
    processes=[
        Process("birth", "x -> 2 x", "2 * x"),
        Process("death", "x ->", "x + x^2"),
        Process("arrival", "-> y", "x"),
        Process("departure", "y ->", "y"),
    ],
)


@pytest.mark.parametrize(("model", "second"), [(logistic(), "x"), (FOLLOWER, "y")])
def test_replicates_of_red_noise_have_no_period(model, second):
    runs = simulate(model, size=200, until=40, every=0.5, replicates=60, seed=1)
    found = replicate_cycles(runs, "x", second)
    assert found.cycling == 0
    assert np.isnan([found.period, found.lag]).all()
    assert "no clear cycle" in str(found)


def test_one_replicate_is_enough_to_show_a_cycle():
    runs = simulate(chemostat(g=2.1), size=20_000, until=60, every=0.25, seed=1)
    assert replicate_cycles(runs, "algae", "rotifers").cycling == 1


def in_bursts(seed, offsets, spacing, count, period, noise):
    random = np.random.default_rng(seed)
    times = (spacing * np.arange(count)[:, None] + offsets).ravel()
    phases = 2 * np.pi * times / period + random.uniform(0, 2 * np.pi)
    waves = np.exp(np.sin([phases, phases - 1.5]))
    return times, *(waves * random.lognormal(0, noise, waves.shape))


@pytest.mark.parametrize(
    ("offsets", "spacing", "count", "noise", "fewest_found"),
    [(np.arange(0, 16, 2), 52, 12, 0.1, 9), ([0, 1], 25, 36, 0.1, 0), ([0, 1], 25, 37, 0.4, 0)],
)
@pytest.mark.slow
def test_samples_in_bursts_give_no_alias(offsets, spacing, count, noise, fewest_found):
    results = [quietly(in_bursts(seed, offsets, spacing, count, 34, noise)) for seed in range(10)]
    clear = [found for found in results if found.clear]
    assert len(clear) >= fewest_found
    for found in clear:
        assert (found.period, found.lag) == pytest.approx((34, 1.5), rel=0.2)
    for found in (found for found in results if not found.clear):
        listed = [float(number) for number in re.findall(r"[\d.]+", found.verdict)]
        assert "bursts" in found.verdict
        assert pytest.approx(34, rel=0.05) in listed


def test_a_biennial_cycle_in_yearly_counts_is_not_called_noise():
    years, random = np.arange(80), np.random.default_rng(1)
    prey, predator = (10 + sign * (-1) ** years + random.normal(0, 0.3, 80) for sign in (3, -3))
    with pytest.warns(MesocosmWarning, match="swing from one sample to the next.*about 2,"):
        assert not observed_cycles(years, prey, predator).clear


@pytest.mark.parametrize("height", [1.5, 3, 10])
def test_the_seasons_do_not_hide_a_larger_cycle(height):
    years, random = np.arange(240) / 12, np.random.default_rng(0)
    prey, predator = (
        np.sin(2 * np.pi * years - seasonal)
        + height * np.sin(2 * np.pi * years / 4 - lag)
        + random.normal(20, 0.1, 240)
        for seasonal, lag in ((0, 0), (0.3, 1.5))
    )
    with pytest.warns(MesocosmWarning, match="lesser rhythm with a period of (1|0.99)"):
        found = observed_cycles(years, prey, predator)
    assert (found.period, found.lag) == pytest.approx((4, 1.5), rel=0.03)
