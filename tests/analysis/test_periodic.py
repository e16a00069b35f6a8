"""Stability, bifurcations and noise from one census to the next."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm import (
    Forcing,
    InputError,
    Intervention,
    MesocosmWarning,
    Model,
    Noise,
    Process,
    Pulse,
    Years,
    save_model,
    simulate,
)
from abm.models import textbook
from analysis import bifurcations, compare, equilibrium_noise, predicted_noise, solve, stability
from analysis.equations.schedules import period_of
from tests.life_cycles import annual, breeding_once_a_year, ricker, with_litters, yearly
from tests.support import cli_json, mean_is, model_of, variance_is

pytestmark = pytest.mark.slow


def kinds_and_values(diagram):
    return [(point.kind, pytest.approx(point.value, abs=2e-6)) for point in diagram.bifurcations]


def test_ricker_settles_cycles_and_is_chaotic():
    assert stability(ricker(1.5)).reached.eigenvalues == pytest.approx([-0.5])
    cycle = stability(ricker(2.3)).reached
    low, high = cycle.lowest["x"], cycle.highest["x"]
    assert (cycle.period, low + high, low * np.exp(2.3 * (1 - low))) == pytest.approx((2, 2, high))
    assert "chaotic" in stability(ricker(3)).fate
    with pytest.warns(match="magnify the smallest error"):
        solve(ricker(3), until=200)


def test_its_doublings():
    diagram = bifurcations(ricker(), "r", -0.5, 2.67)
    expected = [("transcritical", 0), ("flip", 2), ("flip", 2.526467), ("flip", 2.656352)]
    assert kinds_and_values(diagram) == expected
    assert [len(regime.attractors) for regime in diagram.regimes[-4:]] == [1] * 4


def test_an_allee_effect_ends_in_a_fold():
    model = annual("poisson(b * x / (1 + x^2))", 1, parameters={"b": 3})
    diagram = bifurcations(model, "b", 1, 4)
    assert kinds_and_values(diagram) == [("fold", 2)]
    assert [(regime.low, regime.high) for regime in diagram.bistable] == [pytest.approx((2, 4))]


def test_the_delayed_ricker_map_has_a_torus():
    becomes, bears = {"x": {"before": 1}, "before": {}}, {"x": {"x": "exp(r * (1 - before))"}}
    model = yearly({"x": 0.5, "before": 0.4}, becomes, bears, parameters={"r": 0.5})
    diagram = bifurcations(model, "r", 0.5, 1.1)
    assert kinds_and_values(diagram) == [("torus", 1)]
    assert "period of about 6 " in diagram.bifurcations[0].detail
    assert diagram.regimes[-1].attractors == ("quasi-periodic swings",)


@pytest.mark.parametrize(
    "capacity",
    [
        "2 + sin(2 * pi * t / 3)",
        "where(mod(t, 3) < 0.01, 0.01, 2)",
        Forcing([0, 1, 2], [1, 3, 2], period=3),
    ],
)
def test_a_seasonal_logistic(capacity):
    """Its inverse is linear, so the multiplier is exp(-r T) whatever the season."""
    model = model_of(
        {"x": 0.1}, ("x -> 2 x", "0.5 * x"), ("x ->", "0.5 * x^2 / K"), parameters={"K": 1}
    )
    model = model.with_parameters(K=capacity)
    result = stability(model)
    assert result.census_interval == pytest.approx(3)
    assert result.reached.eigenvalues == pytest.approx([np.exp(-1.5)], rel=1e-6)
    assert result.reached.state == pytest.approx(solve(model, times=[90]).final, rel=1e-7)


def test_pulse_vaccination_keeps_the_total_and_gives_the_known_threshold():
    flows = [
        ("S + I -> 2 I", "3 * S * I"),
        ("I -> R", "I"),
        ("R -> S", "0.2 * R"),
        ("I -> I + cases", "I"),
    ]
    model = model_of({"S": 0.9, "I": 0.1, "R": 0, "cases": 0}, *flows)
    model = model.with_processes(Pulse("vaccination", every=2, becomes={"S": {"S": 0.3, "R": 0.7}}))
    result = stability(model)
    after = 0.3 * (1 - np.exp(-0.4)) / (1 - 0.3 * np.exp(-0.4))
    mean = 1 - (1 - after) * (1 - np.exp(-0.4)) / 0.4
    assert result.reached.state["S"] == pytest.approx(after)
    assert result.reached.eigenvalues == pytest.approx(
        [np.exp(2 * (3 * mean - 1)), 0.3 * np.exp(-0.4)]
    )
    assert np.isnan(result.reached.state["cases"])


def test_interventions_that_repeat_and_seasons_that_they_set():
    model = model_of({"x": 1}, ("x -> 2 x", "r * x"), ("x ->", "x^2"), parameters={"r": 9})
    model = model.with_environment(
        Intervention("summer", every=1, start=0.25, set={"r": 3}),
        Intervention("winter", every=1, start=0.75, set={"r": 1}),
        Intervention("harvest", every=2, start=5, kill={"x": 0.5}, remove={"x": "0.1 * x"}),
    )
    result = stability(model)
    assert result.reached.state == pytest.approx(solve(model, times=[60]).final, rel=1e-7)
    assert result.equilibria[0].eigenvalues == pytest.approx([0.4 * np.exp(4)])


@pytest.mark.parametrize(
    "capacity",
    ["2 + sin(t) + sin(2 * pi * t) / 2", "2 + sin(t) + t / 1e3", "2 + sin(t) * (t < 500)"],
)
def test_what_never_repeats_is_refused(capacity):
    with pytest.raises(InputError, match="depend on time"):
        stability(textbook("theta-logistic").with_parameters(K=capacity))


def test_a_cohort_that_breeds_once_cycles_alone():
    becomes = {"young": {"old": 0.5}, "old": {}}
    model = yearly({"young": 1, "old": 0}, becomes, {"old": {"young": "6 / (1 + old)"}})
    cycle = stability(model).reached
    assert (cycle.period, cycle.highest["young"], cycle.lowest["young"]) == pytest.approx((2, 4, 0))


def test_noise_at_a_census():
    noise = equilibrium_noise(ricker(1.5), size=200)
    assert noise.covariance[0, 0] * 200 == pytest.approx(1 / (1 - 0.25))
    assert noise.shift[0] * 200 == pytest.approx((1.5**2 - 3) / 2 / 0.75 / 1.5)
    frequencies = np.linspace(0, 0.5, 2001)
    assert np.trapezoid(noise.spectrum(frequencies)[:, 0], frequencies) == pytest.approx(
        noise.sd[0] ** 2
    )


MIXED = yearly(
    {"young": 1, "adults": 0.5},
    {"young": {"young": 0.3, "adults": "0.5 * exp(-adults / 4)"}},
    {"adults": {"young": "negative_binomial(2, 0.5) + 0.3"}},
    processes=[
        Process("death", "adults ->", each="0.3 + 0.2 * sin(2 * pi * t) + adults / 2"),
        Process("splitting", "adults -> 2 young", each=0.1, litter="binomial(3, 0.5)"),
    ],
).with_processes(Pulse("opening", at=[0], becomes={"young": {"young": 0.6}}))


@pytest.mark.parametrize("model", [MIXED, with_litters(death="1 + x / 2"), ricker()])
def test_the_predicted_spread_is_that_of_replicates(model):
    settings = {"size": 3000, "until": 3, "every": 1}
    predicted = predicted_noise(model, **settings)
    densities = simulate(model, replicates=3000, seed=1, **settings).densities[:, -1]
    assert mean_is(densities, predicted.equations[-1] + predicted.shift[-1])
    assert variance_is(densities, predicted.sd[-1] ** 2)
    assert variance_is(densities.sum(axis=1), predicted.covariance[-1].sum())


def test_the_lasting_noise_is_where_the_predicted_one_ends():
    model = MIXED.with_processes(without="opening")
    lasting, predicted = (
        equilibrium_noise(model, size=1e4),
        predicted_noise(model, size=1e4, until=60),
    )
    np.testing.assert_allclose(lasting.covariance, predicted.covariance[-1], rtol=1e-4)
    np.testing.assert_allclose(lasting.shift, predicted.shift[-1], rtol=1e-3)


def test_noise_at_a_ceiling_or_near_another_basin_is_doubted():
    ceiling = annual("poisson(1.3)", 1).with_processes(
        Pulse("room", every=1, becomes={"x": {"x": "min(1, 1.3 / x)"}})
    )
    assert "threshold" in predicted_noise(ceiling, size=100, until=5).doubt
    allee = annual("poisson(2.1 * x / (1 + x^2))", 1.4)
    assert not equilibrium_noise(allee, size=100).holds
    assert equilibrium_noise(allee, size=1e4).holds


def test_the_equations_between_pulses():
    def year(x):
        return 2.5 * solve_ivp(lambda _, y: -y * (0.5 + 0.02 * y), (0, 1), [x], rtol=1e-11).y[0, -1]

    solution = solve(breeding_once_a_year(), times=[1, 2])
    assert solution["x"] == pytest.approx([year(10), year(year(10))], rel=1e-6)
    assert solution.lowest["x"] == pytest.approx(year(10) / 2.5, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "size", "reason"),
    [
        (ricker(1.5), 500, None),
        (ricker(2.1), 200, "phase drift"),
        (ricker(3), 1e6, "instability"),
        (
            annual(
                "poisson(b / (1 + x))",
                1,
                parameters={"b": 2},
                years=Years(sd={"b": 1.5}, distribution="lognormal"),
            ),
            1e4,
            "beyond the equations",
        ),
        (
            annual("poisson(b)", 1, parameters={"b": 1}, years=Years(table={"b": [0.5, 1.5]})),
            100,
            None,
        ),
        (
            annual(
                "poisson(b)",
                1,
                parameters={"b": 1},
                noise=[Noise("b", sd=0.05, correlation_time=0.1)],
            ),
            100,
            None,
        ),
    ],
)
def test_comparing(model, size, reason):
    result = compare(simulate(model, size=size, until=80, replicates=400, seed=1))
    assert result.reason == reason


def test_yearly_models_are_drawn_as_points():
    runs = simulate(ricker(), size=50, until=12, replicates=20, seed=1)
    assert runs.times.tolist() == list(range(13))
    for result in (solve(ricker(), until=12), compare(runs), predicted_noise(ricker(), until=12)):
        line = result.plot().lines[0]
        assert (line.get_marker(), len(line.get_xdata())) == ("o", 13)


def test_a_trough_too_deep_to_follow_is_pointed_out():
    with pytest.warns(match="falls below 1e-250|magnify"):
        solution = solve(
            Model("m", populations={"x": 200}, pulses=ricker().pulses, parameters={"r": 5}),
            until=200,
        )
    assert solution.lowest["x"] > 0


def excluding_cohorts():
    becomes = {"j": {"a": "0.5 / (1 + j + 8 * a)"}, "a": {}}
    return yearly({"j": 1, "a": 0.3}, becomes, {"a": {"j": "R"}}, parameters={"R": 4})


@pytest.mark.parametrize("fecundity", [2.1, 4, 5.93])
def test_a_cohort_that_excludes_the_other(fecundity):
    model = excluding_cohorts().with_parameters(R=fecundity)
    result = stability(model)
    assert (result.reached.period, result.reached.highest["j"]) == pytest.approx(
        (2, fecundity / 2 - 1)
    )
    assert not any("without repeating" in caveat for caveat in result.caveats)
    assert solve(model, until=3000).highest["j"] < 10


def test_a_quota_ends_in_a_fold():
    model = annual("3 / (1 + x)", 0.3, parameters={"H": 0})
    model = model.with_environment(Intervention("harvest", every=1, remove={"x": "H"}))
    assert kinds_and_values(bifurcations(model, "H", 0, 1)) == [("fold", 4 - 2 * np.sqrt(3))]


@pytest.mark.parametrize(
    ("season", "period"),
    [("a * sin(pi * t)^2", 1), ("0 * a + b * sin(pi * t)", 2), ("mod(floor(t), 3)", 3)],
)
def test_the_shortest_period_is_found(season, period):
    model = model_of(
        {"x": 1}, ("-> x", f"1 + {season}"), ("x ->", "x"), parameters={"a": 1, "b": 0}
    )
    assert period_of(model) == pytest.approx(period)


def test_a_line_of_equilibria_is_not_listed_point_by_point():
    becomes = {"S": {"S": "exp(-2 * I)", "I": "1 - exp(-2 * I)"}, "I": {}}
    result = stability(yearly({"S": 0.99, "I": 0.01}, becomes))
    assert result.reached.state["S"] == pytest.approx(0.19980, abs=1e-5)
    assert len(result.equilibria) <= 3


def test_a_multiplier_that_is_lost_beside_a_huge_one_is_not_given(tmp_path):
    flows = [
        ("S + I -> E + I", "500 * (1 + 0.2 * cos(2 * pi * t)) * S * I"),
        ("E -> I", "35.84 * E"),
    ]
    flows += [("I ->", "100 * I"), ("-> S", 0.02), ("S ->", "0.02 * S")]
    save_model(model_of({"S": 0.2, "E": 1e-4, "I": 1e-4}, *flows), tmp_path / "m.toml")
    healthy = cli_json("stability", tmp_path / "m.toml")["equilibria"][0]
    largest, slow, lost = (value["real"] for value in healthy["eigenvalues"])
    assert (np.log10(largest).round(), slow, lost) == (30, pytest.approx(np.exp(-0.02)), None)


def test_one_population_alone_is_never_quasi_periodic():
    model = annual("3.633012125 * (1 - x)", 0.3)
    assert "quasi-periodic" not in stability(model).fate


def test_monthly_pulses_with_a_breeding_season_repeat_yearly():
    month = Pulse("month", every="1/12", bears={"x": {"x": "mod(floor(12 * t), 12) < 4"}})
    assert period_of(Model("m", populations={"x": 1}, pulses=[month])) == 1


def test_an_enemy_that_is_lost_to_rounding_makes_no_attractor():
    escapes = "(1 + p / 4)^-0.4"
    becomes, bears = {"h": {"p": f"1 - {escapes}"}, "p": {}}, {"h": {"h": f"2 * {escapes}"}}
    assert "although a trace" in stability(yearly({"h": 1e-3, "p": 1e-9}, becomes, bears)).fate


@pytest.mark.parametrize(
    ("times", "period"),
    [([0, 31, 59, 90], 365), (range(0, 331, 30), 365), (range(0, 365, 7), 365.25)],
)
def test_the_spacing_of_a_series_is_no_period(times, period):
    series = Forcing(list(times), 1 + np.arange(len(times)), period=period)
    assert period_of(textbook("theta-logistic").with_parameters(K=series)) == period


def test_white_noise_has_no_peak():
    assert equilibrium_noise(annual("poisson(2 / x)", 1), size=100).peak_periods == {"x": np.inf}


def test_a_collapse_before_the_first_census():
    cull = Intervention("cull", every=1, start=20, kill={"x": 0.05})
    model = annual("2.2 * x / (1 + x^2)", 0.5, interventions=[cull])
    assert stability(model).reached.state == {"x": 0}


def test_a_cycle_says_that_its_range_is_that_of_the_censuses():
    assert "highest at a census" in str(stability(textbook("ricker").with_parameters(r=2.2)))


def test_rhythms_without_a_common_period_are_named():
    model = textbook("logistic").with_parameters(b="b * (1 + sin(t) / 2)")
    culled = model.with_environment(Pulse("cull", every=1, becomes={"animals": {"animals": 0.9}}))
    with pytest.raises(InputError, match=r"for the intervals 1, 6\.283"):
        stability(culled)


def test_a_diagram_along_a_parameter_that_nothing_uses():
    model = textbook("logistic").with_environment(parameters={"F": 0.1})
    with pytest.warns(MesocosmWarning, match="nothing in the equations of logistic uses F"):
        bifurcations(model, "F", 0, 2)


def test_a_parameter_cannot_be_both_forced_and_set():
    model = textbook("logistic").with_environment(Intervention("flood", at=[5], set={"b": 3}))
    with pytest.raises(InputError, match="b is an expression or a series"):
        model.with_parameters(b="b + sin(t)")
