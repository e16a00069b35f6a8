"""What happens between the ends of a leap: outputs, thresholds, conditions, switches and pulses."""

import numpy as np
import pytest
from scipy import stats

from abm import Intervention, MesocosmWarning, Model, Process, SimulationError, simulate
from abm.design import design
from abm.engines.contract import Monitor
from abm.engines.leap.engine import LeapEngine
from abm.engines.leap.versions import FirstMethodExperiment
from abm.models import chain, dormancy
from analysis import extinction_risk, simulated_extinction
from tests.support import close, logistic, mean_is, one_population, share_is, variance_is


def leap(model, **settings):
    return simulate(model, **{"engine": "leap", "seed": 1, "workers": 1, **settings})


def several(populations, *processes):
    declared = [Process(f"p{i}", event, rate) for i, (event, rate) in enumerate(processes)]
    return Model("test", populations=populations, processes=declared)


SLOW_DECLINE = one_population(1, ("x ->", "0.001 * x"), size=1e6, until=10)
DECLINE = one_population(1, ("x ->", "x"), size=1e6, until=0.06)
IMMIGRATION = one_population(1, ("-> x", 1), ("x ->", "x"))
CEILING = one_population(0.8, ("x -> 2 x", "1.5 * x * (x < 1)"), ("x ->", "x"))


def test_a_run_that_lies_within_one_leap_has_the_binomial_mean_and_variance():
    runs = leap(SLOW_DECLINE, every=1, replicates=4000)
    counts, alive = runs["x"][:, 1:], np.exp(-0.001 * runs.times[1:])
    variance = 1e6 * alive * (1 - alive)
    assert np.sqrt(variance[[0, 4, 9]]).round(1).tolist() == [31.6, 70.4, 99.3]
    assert mean_is(counts, 1e6 * alive)
    assert variance_is(counts, variance)
    departures = counts - 1e6 * alive
    assert mean_is(departures[:, 0] * departures[:, 9], variance[0] * alive[9] / alive[0])


@pytest.mark.parametrize("every", [1e-3, 1e-2, 1])
def test_outputs_a_few_events_apart_differ_by_poisson_numbers(every):
    model = one_population(1e6, ("-> x", 1000))
    arrivals = np.diff(leap(model, until=20 * every, every=every, replicates=1000)["x"])
    mean = 1000 * every
    assert arrivals.min() >= 0
    assert variance_is(arrivals.ravel(), mean)
    assert share_is(np.mean(arrivals <= mean), stats.poisson.cdf(mean, mean), arrivals.size)
    assert mean_is((arrivals[:, ::2] - mean).ravel() * (arrivals[:, 1::2] - mean).ravel(), 0)


def test_a_threshold_within_a_leap_is_met_at_the_right_time():
    runs = leap(SLOW_DECLINE, replicates=2000)
    risk = extinction_risk(runs, below=995_000)
    waits = 1 / (0.001 * np.arange(995_000, 1_000_001))
    assert risk.probability == 1
    assert mean_is(risk.times, waits.sum())  # 5.0135
    assert variance_is(risk.times, (waits**2).sum())
    np.testing.assert_array_equal(runs["x"] < 995_000, runs.times >= risk.times[:, None])


def test_a_threshold_that_is_met_after_the_end_does_not_count():
    risk = extinction_risk(leap(SLOW_DECLINE, until=5, replicates=2000), below=995_000)
    assert share_is(risk.probability, stats.binom.cdf(994_999, 10**6, np.exp(-0.005)), 2000)


@pytest.mark.slow
def test_a_threshold_that_a_fluctuation_touches_and_leaves():
    """By reflection, a symmetric walk has reached -a as often as it ends at or below it, or past it."""
    walk = one_population(1, ("-> x", 1), ("x ->", 1), size=1e6, until=0.01)
    ends = stats.skellam(10_000, 10_000)
    touched = ends.cdf(-150) + ends.cdf(-151)
    runs = leap(walk, replicates=4000)
    risk = extinction_risk(runs, below=1e6 - 149)
    assert share_is(risk.probability, touched, 4000)
    assert np.isfinite(risk.times[(runs["x"] < 1e6 - 149).any(axis=1)]).all()
    marked = several({"x": 1, "mark": 0}, ("-> x", 1), ("x ->", 1)).with_environment(
        Intervention("alarm", when="x < 0.9998505", set={"mark": 1})
    )
    marks = leap(marked, size=1e6, until=0.01, every=0.01, replicates=1500)["mark"][:, -1]
    assert share_is(np.mean(marks > 0), touched, 1500)


@pytest.mark.slow
def test_chance_within_a_leap_acts_on_its_own_rates():
    """One draw a leap would make this variance 3% too large, which is nine standard errors."""
    counts = leap(DECLINE, every=0.06, replicates=200_000)["x"][:, -1]
    assert variance_is(counts, 1e6 * np.exp(-0.06) * -np.expm1(-0.06))


@pytest.mark.slow
def test_the_risk_of_a_threshold_in_the_tail():
    """One draw a leap would make it 11% too large, which is six standard errors."""
    settings = {"engine": "leap", "replicates": 500_000, "seed": 1, "workers": 1}
    risk = simulated_extinction(DECLINE, below=941_180, **settings)
    assert share_is(risk.probability, stats.binom.cdf(941_179, 10**6, np.exp(-0.06)), 500_000)


@pytest.mark.slow
def test_the_first_of_several_groups_to_fall_is_found_on_the_recorded_path():
    model = several(
        {"a": 1, "b": 1, "c": 2},
        ("a -> b", "a"),
        ("b ->", "b"),
        ("-> a", 1),
        ("2 c ->", 0.5),
        ("-> c", 1),
    )
    runs = leap(model, size=1e6, until=0.02, replicates=300)
    times = extinction_risk(runs, any_of=["a+b", "c"], below=2e6 - 200).times
    lowest = np.minimum(runs["a"] + runs["b"], runs["c"])
    assert 0.1 < np.isfinite(times).mean() < 0.9
    assert lowest[runs.times < times[:, None]].min() >= 2e6 - 200


@pytest.mark.slow
def test_a_condition_that_holds_briefly_acts_at_the_very_individual():
    model = several({"x": 0.9, "seen": 0}, ("-> x", 1)).with_environment(
        Intervention("note", when="x > 1 and x < 1.000001", set={"seen": "x"})
    )
    assert (leap(model, size=1e9, until=0.2, replicates=20)["seen"][:, -1] == 1e9 + 1).all()


@pytest.mark.slow
def test_a_ceiling_is_never_passed_and_the_gap_below_it_is_geometric():
    counts = leap(CEILING, size=1e5, until=0.47, every=0.001, replicates=300)["x"]
    assert counts.max() == 1e5
    gaps = 1e5 - counts[:, -1]
    assert mean_is(gaps, 2)
    assert share_is(np.mean(gaps == 0), 1 / 3, 300)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("window", "area"),
    [
        ("(x > 1 and x < 1.0001)", 1e-4),
        ("exp(-((x - 1) / 0.0001)^2)", 1e-4 * np.sqrt(np.pi)),
        ("(t > 0.1 and t < 0.1001)", 1e-4),
    ],
)
def test_a_narrow_window_in_the_state_or_in_time(window, area):
    model = several({"x": 0.9, "y": 1}, ("-> x", 1), ("y ->", f"5000 * y * {window}"))
    survivors = leap(model, size=1e10, until=0.2, replicates=20).densities[:, -1, 1]
    assert survivors.mean() == pytest.approx(np.exp(-5000 * area), rel=1e-3)


@pytest.mark.slow
def test_a_window_at_the_midpoint_of_a_leap_is_not_spread_over_all_of_it():
    model = several(
        {"x": 0.9, "y": 1}, ("-> x", 1), ("y ->", "100 * y * exp(-((x - 1) / 0.002)^2)")
    )
    runs = leap(model, size=5e4, until=0.09, replicates=2000)
    assert runs["y"][runs["x"] < 0.99 * 5e4].min() == 5e4


@pytest.mark.slow
def test_a_small_step_and_a_faint_season_in_a_slow_rate():
    step = one_population(1, ("x ->", "0.001 * x * where(t > 7, 1.02, 1)"), size=1e6, until=10)
    assert mean_is(leap(step, replicates=1000)["x"][:, -1], 1e6 * np.exp(-0.01006))
    season = one_population(1, ("x ->", "0.001 * x * (1 + 0.01 * cos(2 * pi * t))"), size=1e7)
    assert mean_is(leap(season, until=10, replicates=1000)["x"][:, -1], 1e7 * np.exp(-0.01))


@pytest.mark.slow
def test_a_stiff_equilibrium_has_its_small_variance():
    model = one_population(1, ("-> x", "exp(500 * (1 - x))"), ("x ->", "x"), size=1e9)
    counts = leap(model, until=0.05, every=0.05, replicates=1500)["x"][:, -1]
    assert variance_is(counts, 1e9 / 501)


@pytest.mark.slow
def test_a_population_that_passes_its_limit_in_the_last_leap():
    model = one_population(1e6, ("x -> 2 x", "x"))
    leap(model, until=0.005, max_count=1_010_000)
    with pytest.raises(SimulationError, match="grew past the limit"):
        leap(model, until=0.015, max_count=1_010_000)


@pytest.mark.slow
def test_a_small_population_at_its_ceiling_does_not_hold_up_a_huge_one():
    model = several(
        {"few": 1000, "many": 1e12},
        ("few -> 2 few", "2 * few * (few < 1000)"),
        ("few ->", "few"),
        ("many ->", "many"),
    )
    runs = leap(model, until=1, replicates=5)
    assert runs["few"].max() == 1000
    np.testing.assert_allclose(runs["many"][:, -1], 1e12 / np.e, rtol=1e-3)


@pytest.mark.slow
def test_a_huge_population_that_stays_on_a_switch_ends_with_a_true_bound():
    with pytest.warns(MesocosmWarning, match="off by up to about") as caught:
        runs = leap(CEILING, size=1e12, until=10)
    bound = float(str(caught[0].message).split("about ")[1].split()[0].replace(",", ""))
    assert np.abs(runs["x"][0, runs.times > 0.5] - 1e12).max() <= bound <= 1e-3 * 1e12


AGAINST_EXACT = {
    "immigration": (IMMIGRATION, 2e4, 1),
    "threshold harvest": (
        several(
            {"x": 0.52, "landed": 0},
            ("x -> 2 x", "x"),
            ("x ->", "x^2"),
            ("x -> landed", "where(x > 0.5, 0.5, 0)"),
        ),
        2e4,
        0.1,
    ),
    "staircase": (one_population(1.01, ("-> x", "floor(10 * x) / 10")), 5e4, 0.3),
    "wall": (one_population(0.95, ("-> x", 1), ("x ->", "300 * max(x - 1, 0)")), 1e5, 0.1),
    "saturation": (one_population(0.5, ("-> x", 1), ("x ->", "min(2 * x, 0.9)")), 5e4, 0.3),
    "cull": (
        one_population(0.9, ("x -> 2 x", "x")).with_environment(
            Intervention("cull", when="x > 1", kill={"x": 0.05})
        ),
        5e4,
        0.3,
    ),
    "epidemic": (
        several({"S": 0.99, "I": 0.01}, ("S + I -> 2 I", "3 * S * I"), ("I ->", "I")),
        2e4,
        4,
    ),
    "few beside many": (
        several({"x": 0.2, "y": 4e-4}, ("x -> 2 x", "x"), ("y ->", "3 * y * x^2")),
        5e4,
        1.5,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", AGAINST_EXACT)
def test_means_variances_and_changes_agree_with_the_exact_engine(case):
    model, size, until = AGAINST_EXACT[case]

    def statistics(engine, seed):
        settings = {"size": size, "until": until, "every": until / 10, "replicates": 2000}
        counts = leap(model, engine=engine, seed=seed, **settings).counts
        departures = counts - counts.mean(axis=0)
        return np.hstack([counts, departures**2, np.diff(departures, axis=1) ** 2])

    ours, exact = statistics("leap", 1), statistics("compiled", 2)
    error = np.sqrt((ours.var(axis=0) + exact.var(axis=0)) / 2000)
    assert close(ours.mean(axis=0), exact.mean(axis=0), error)


@pytest.mark.slow
@pytest.mark.parametrize("model", [dormancy(), chain(), logistic()], ids=lambda model: model.name)
def test_smooth_models_take_hardly_more_leaps_than_turnover_alone_asks_for(model):
    def random_numbers_used(experiment):
        engine = LeapEngine(experiment)

        def counter(times):
            start = engine.plan.start[None].copy()
            return int(engine.resume(range(1), np.zeros(1), start, times, Monitor()).events[0, 3])

        return counter(experiment.times) - counter(np.zeros(1))

    latest = design(model, size=1e9, until=20, seed=1, engine="leap")
    first = FirstMethodExperiment(model, 1e9, 20, latest.every, 1, "leap", latest.max_count)
    # The latest method draws twice in a leap, and the first once.
    assert random_numbers_used(latest) / 2 < 1.2 * random_numbers_used(first)
