"""`solve` on equations that are not smooth or not slow, against answers worked out by hand."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special

from abm import InputError, Intervention, MesocosmWarning, SimulationError, simulate
from abm.models import lottery
from analysis import solve
from tests.support import logistic, model_of, one_population

GROWTH = [("x -> 2 x", "x"), ("x ->", "x^2")]


def exactly(value, rel=1e-7):
    return pytest.approx(value, rel=rel, abs=1e-300)


@pytest.mark.parametrize(
    ("rate", "until", "total"),
    [
        ("10 * exp(-130 * cos(pi * t)^2)", 20, 200 * special.i0e(65)),
        ("max(0, 1000 * (1 - abs(t - 37.3) / 0.1))", 1000, 100),
        ("exp(-((t - 61234.5) / 0.01)^2)", 1e7, 0.01 * math.pi**0.5),
        ("1 + 0.5 * exp(-((t - 612.3) / 0.01)^2)", 1000, 1000 + 0.005 * math.pi**0.5),
        ("1e-6 / (1e-12 + (t - 700)^2)", 1400, math.pi),
        ("tanh(500 * (t - 300)) - tanh(500 * (t - 300.1))", 1e5, 0.2),
        ("1 / (1 + exp(900 * (40 - t))) / (1 + exp(900 * (t - 40.1)))", 1e4, 0.1),
        ("sin(pi * t)^1000", 10, 10 * math.comb(1000, 500) / 2**1000),
        ("sin(2 * pi * t) > 0.999999", 30, 30 * math.acos(0.999999) / math.pi),
        ("max(0, cos(2 * pi * t) - 0.99)", 8, 8 * (0.0199**0.5 - 0.99 * math.acos(0.99)) / math.pi),
        ("(t - 500)^2 < 1e-6", 1e4, 2e-3),
        ("floor(t) == 77", 100, 1),
        ("sqrt(max(0, 1e-4 - (t - 50)^2))", 1e3, math.pi * 1e-4 / 2),
        ("max(0, t - 500)", 502, 2),
    ],
)
def test_no_pulse_in_time_is_missed(rate, until, total):
    assert solve(one_population(0, ("-> x", rate)), until=until).final["x"] == exactly(total, 1e-6)


@pytest.mark.slow
def test_a_thousand_seasons():
    model = one_population(0, ("-> x", "10 * exp(-130 * cos(pi * t)^2)"))
    assert solve(model, until=1000).final["x"] == exactly(1e4 * special.i0e(65))


@pytest.mark.parametrize(
    ("window", "shape"),
    [
        ("x > 0.5 and x < 0.52", lambda x: 1),
        ("abs(x - 0.51) < 0.01", lambda x: 1),
        ("(x - 0.51)^2 < 1e-4", lambda x: 1),
        ("exp(-((x - 0.51) / 0.001)^2)", lambda x: math.exp(-(((x - 0.51) / 0.001) ** 2))),
    ],
)
def test_no_window_in_the_state_is_missed(window, shape):
    slow = ("x -> 2 x", "0.1 * x"), ("x ->", "0.1 * x^2")
    model = model_of({"x": 0.01, "y": 1}, *slow, ("y ->", f"y * ({window})"))
    exposure = integrate.quad(lambda x: shape(x) / (0.1 * x * (1 - x)), 0.5, 0.52, points=[0.51])[0]
    assert solve(model).final["y"] == exactly(math.exp(-exposure))


def test_a_window_that_exponential_growth_passes_in_an_instant():
    model = model_of({"x": 1e-30, "y": 0}, ("x -> 2 x", "x"), ("-> y", "(x - 5)^2 < 1e-6"))
    assert solve(model, until=200).final["y"] == exactly(math.log(5.001 / 4.999))


@pytest.mark.parametrize(
    "condition",
    ["x > 0.5 and x < 0.50001", "x == 0.5", "x >= 0.5 and t > 1", "abs(x - 0.5) < 1e-7"],
)
def test_a_condition_that_holds_only_briefly(condition):
    model = model_of({"x": 0.01, "y": 0}, *GROWTH)
    model = model.with_environment(Intervention("mark", when=condition, add={"y": "t"}))
    assert solve(model, until=1e4).final["y"] == exactly(math.log(99), 1e-6)


def test_a_peak_that_barely_passes_a_threshold():
    # x = t exp(-t) peaks at 1/e.
    model = model_of({"a": 1, "x": 0, "alarms": 0}, ("a -> x", "a"), ("x ->", "x"))
    for level, alarms in ((1 - 1e-7, 1), (1 + 1e-7, 0)):
        alarm = Intervention("alarm", when=f"x > {level / math.e}", add={"alarms": 1})
        assert solve(model.with_environment(alarm)).final["alarms"] == alarms


def test_a_limit_that_is_approached_is_never_passed():
    model = model_of({"x": 0.1, "y": 0}, *GROWTH, ("-> y", "x > 1"))
    assert solve(model, until=1e4).final == {"x": exactly(1), "y": 0}


def test_it_slides_along_a_threshold_and_counts_the_catch():
    model = model_of({"x": 0.2, "catch": 0}, *GROWTH, ("x -> catch", "where(x > 0.5, 0.8 * x, 0)"))
    solution = solve(model, until=20)
    assert solution.final == {"x": exactly(0.5, 1e-12), "catch": exactly(0.25 * (20 - math.log(4)))}
    assert solution.highest["x"] == exactly(0.5, 1e-9)


@pytest.mark.parametrize(
    ("processes", "level"),
    [
        ([("x -> 2 x", "1.5 * x * (x < 1)"), ("x ->", "x")], 1),
        ([("x -> 2 x", "x * (x <= 1)"), ("x ->", "x * (3 * x > 3)")], 1),
        ([("-> x", 2.5), ("x ->", "floor(x)^2")], 2),
        ([("x -> 2 x", "x"), ("x ->", "x^2 / where(x > 3, 1, 10)")], 3),
    ],
)
@pytest.mark.parametrize("start", [0.2, 1, 7])
def test_ceilings_and_steps(processes, level, start):
    assert solve(one_population(start, *processes), until=1e6).final["x"] == exactly(level, 1e-10)


def test_a_slide_ends_and_begins_with_the_seasons():
    # x' = sin(t) below the ceiling, so x leaves it at pi, falls by 2, and is back at 3 pi.
    model = one_population(5, ("-> x", "sin(t)"), ("x ->", "9 * (x > 5)"))
    solution = solve(model, until=30)
    expected = np.where(solution.times < np.pi, 5, 4 - np.cos(solution.times))
    np.testing.assert_allclose(solution["x"], expected, atol=1e-7)


@pytest.mark.slow
def test_a_ceiling_on_a_total_and_many_ceilings_at_once():
    births = [(f"{n} -> 2 {n}", f"{b} * {n} * (a + b < 1)") for n, b in (("a", 2), ("b", 3))]
    final = solve(
        model_of({"a": 0.5, "b": 0.5}, *births, ("a ->", "a"), ("b ->", "b")), until=1
    ).final
    # Under the ceiling, b' = b (3 / (2 + b) - 1).
    share = optimize.brentq(lambda b: 2 * np.log(2 * b) - 3 * np.log(2 - 2 * b) - 1, 0.5, 0.99)
    assert final == {"a": exactly(1 - share), "b": exactly(share)}
    names = [f"x{i}" for i in range(1, 10)]
    processes = [(f"{n} -> 2 {n}", f"2 * {n} * ({n} < {n[1]})") for n in names]
    model = model_of(dict.fromkeys(names, 0.1), *processes, *((f"{n} ->", n) for n in names))
    np.testing.assert_allclose(solve(model).densities[-1], range(1, 10), rtol=1e-9)


def test_a_population_that_runs_out():
    solution = solve(model_of({"fish": 1, "landed": 0}, ("fish -> landed", 0.5)), until=10)
    np.testing.assert_allclose(solution["fish"], np.maximum(1 - solution.times / 2, 0), atol=1e-12)
    assert solution.final == {"fish": 0, "landed": exactly(1)}
    # With S' = -2 S^0.9 I and I' = -S', S is gone in finite time.
    epidemic = model_of({"S": 0.99, "I": 0.01}, ("S + I -> 2 I", "2 * S^0.9 * I"))
    assert solve(epidemic).final == {"S": 0, "I": exactly(1)}
    assert solve(one_population(1, ("x ->", "1 / x")), until=1).final["x"] == 0


def test_a_process_with_two_empty_stocks_goes_at_the_slower_supply():
    model = model_of({"a": 1, "b": 2, "c": 0}, ("-> a", 2), ("-> b", 1), ("a + b -> c", 10))
    assert solve(model, until=10).final == {"a": exactly(9), "b": 0, "c": exactly(12)}


def test_what_has_not_arrived_cannot_grow():
    model = one_population(0, ("-> x", "1e-30 * (t > 900 and t < 901)"), ("x -> 2 x", "x"))
    solution = solve(model, until=950)
    assert not solution["x"][solution.times <= 900].any()
    assert solution.final["x"] == exactly(1e-30 * math.expm1(1) * math.exp(49))


def test_a_long_chain_of_empty_stages():
    names = [f"x{i}" for i in range(12)]
    moves = [(f"{a} -> {b}", a) for a, b in zip(names, [*names[1:], ""], strict=True)]
    final = solve(model_of(dict.fromkeys(names, 0) | {"x0": 1}, *moves), until=0.1).densities[-1]
    expected = [0.1**k * math.exp(-0.1) / math.factorial(k) for k in range(12)]
    np.testing.assert_allclose(final, expected, rtol=1e-6)


def test_net_rates_run_backwards():
    model = one_population(2, ("x -> 2 x", "x * (1 - x)"), size=100, until=5)
    solution = solve(model)
    np.testing.assert_allclose(solution["x"], 1 / (1 - 0.5 * np.exp(-solution.times)), rtol=1e-8)
    with pytest.raises(SimulationError, match="rate -2.*gains and losses apart.*another, 'x ->'"):
        simulate(model, engine="agents")
    exchange = model_of({"a": 0, "b": 2}, ("a -> b", "a - b"))
    assert solve(exchange, until=1).final["a"] == exactly(1 - math.exp(-2))
    assert solve(one_population(1, ("-> x", "2 - t")), until=9).final["x"] == 0


def test_true_peaks():
    model = model_of({"S": 0.999, "I": 0.001}, ("S + I -> 2 I", "400 * S * I"), ("I ->", "100 * I"))
    solution = solve(model)
    assert solution.highest["I"] == exactly(0.75 + math.log(0.25 / 0.999) / 4)
    assert "0.403677" in str(solution)
    culled = logistic().with_environment(Intervention("cull", at=[0.25], kill={"x": 0.9}))
    assert solve(culled, until=50, every=25).lowest["x"] == exactly(0.1)


def test_chosen_times():
    solution = solve(logistic().with_initial(x=0.01), times=[0.5, 2, 2, 7.25])
    np.testing.assert_allclose(solution["x"], 1 / (1 + 99 * np.exp(-solution.times)), rtol=1e-8)
    assert solve(logistic(), times=0).final == {"x": 1}
    np.testing.assert_array_equal(
        solve(lottery(), times=[3, 7]).densities, solve(lottery(), until=7).densities[[3, 7]]
    )
    for times in ([2, 1], [-1], [], "soon", [np.nan]):
        with pytest.raises(InputError, match="times must"):
            solve(logistic(), times=times)
    with pytest.raises(InputError, match="not both"):
        solve(logistic(), until=3, times=[1])


@pytest.mark.parametrize("start", [0.5, 1])
def test_rates_ten_orders_of_magnitude_apart(start):
    fast = ("-> x", 1e6), ("x ->", "1e6 * x")
    model = model_of(
        {"x": start, "y": 0.5}, *fast, ("y -> 2 y", "1e-4 * y"), ("y ->", "1e-4 * y^2 / x")
    )
    assert solve(model, until=2e4).final["y"] == exactly(1 / (1 + math.exp(-2)))


@pytest.mark.slow
def test_chaos_is_flagged():
    model = model_of(
        {"x": 0.8, "y": 0.2, "z": 8},
        *GROWTH,
        ("x + y -> 2 y", "5 * x * y / (1 + 3 * x)"),
        ("y ->", "0.4 * y"),
        ("y + z -> 2 z", "0.1 * y * z / (1 + 2 * y)"),
        ("z ->", "0.01 * z"),
    )
    with pytest.warns(MesocosmWarning, match="magnify the smallest error"):
        solve(model, until=3000)


def test_stages_that_return_from_too_deep_a_trough_are_flagged():
    model = model_of(
        {"a": 1, "b": 1},
        ("a -> b", "a"),
        ("b -> b + a", "100 * b * (t > 800)"),
        ("b ->", "b"),
    )
    with pytest.warns(MesocosmWarning, match="not reliable"):
        solve(model, until=880)


def test_past_a_bounded_effort_comes_advice(monkeypatch):
    monkeypatch.setattr("analysis.equations.integration.MOST_EFFORT", 3000)
    monkeypatch.setattr("analysis.equations.integration._WINDOW", 1000)
    with pytest.raises(SimulationError, match="too many steps.*shorter `until`"):
        solve(one_population(1, ("-> x", "1 + sin(t)")), until=1e9)
    ceiling = Intervention("cap", when="x > 2", set={"x": 2})
    with pytest.raises(SimulationError, match="acts ever more often"):
        solve(one_population(1, ("x -> 2 x", "x")).with_environment(ceiling))


@pytest.mark.parametrize("condition", ["t > 0", "t >= 0"])
def test_a_condition_on_the_very_start(condition):
    gift = Intervention("gift", when=condition, add={"x": 1})
    model = one_population(1, ("x ->", "x"), interventions=[gift])
    assert solve(model, times=[1])["x"] == pytest.approx([2 * np.exp(-1)])
