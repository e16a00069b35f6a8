"""`stability` on models that are slow, conserved, switched or chaotic."""

import math

import numpy as np
import pytest
from scipy import optimize

from abm import MesocosmWarning
from abm.models import chemostat, dormancy
from analysis import equilibrium_noise, lags, predicted_noise, solve, stability
from analysis.attractors.search import Search
from analysis.cycles.lags import _swings
from tests.support import GROWTH, birth_death, cli_json, model_of, one_population

pytestmark = pytest.mark.slow


def sir_that_collects():
    spread = ("S + I -> 2 I", "1.5 * S * I"), ("I -> R", "0.6 * I")
    return model_of({"S": 0.9, "I": 0.1, "R": 0}, ("-> S", 0.1), ("S ->", "0.1 * S"), *spread)


@pytest.mark.parametrize(
    ("r", "K", "start"), [(0.02, 1e4, 10), (1e-9, 1e-12, 1), (1e9, 1e15, 1e-9), (1, 1e12, 1)]
)
def test_the_carrying_capacity_at_any_scale(r, K, start):
    model = one_population(start, ("x -> 2 x", f"{r} * x"), ("x ->", f"{r} * x^2 / {K}"))
    result = stability(model)
    assert [point.kind for point in result.equilibria] == ["stable node", "unstable node"]
    assert result.reached is result.equilibria[0]
    assert (result.reached.state["x"] / K, result.reached.eigenvalues[0] / r) == pytest.approx(
        (1, -1)
    )
    assert equilibrium_noise(model, size=100 / K).sd / K == pytest.approx([0.1])


def test_a_conserved_total_with_a_rare_part():
    pairing = ("females + males -> pairs", "0.05 * females * males")
    model = model_of(
        {"females": 30, "males": 200, "pairs": 0},
        pairing,
        ("pairs -> females + males", "0.001 * pairs"),
    )
    [point] = stability(model).equilibria
    females = optimize.brentq(lambda f: 0.05 * f * (170 + f) - 0.001 * (30 - f), 0, 1, xtol=1e-15)
    assert (point.kind, point.state["females"]) == ("stable node", pytest.approx(females, rel=1e-9))


def test_a_slow_leak_is_no_conservation():
    exchange = ("a -> b", "1e4 * a"), ("b -> a", "1e4 * b")
    model = model_of({"a": 1, "b": 0}, *exchange, ("-> a", 3e-6), ("b ->", "1e-6 * b"))
    [point] = stability(model).equilibria
    assert (point.kind, point.state["b"]) == ("stable node", pytest.approx(3))


def test_a_population_that_only_collects():
    result = stability(sir_that_collects())
    assert result.reached.state == pytest.approx({"S": 0.4, "I": 0.1, "R": math.inf})
    assert [point.kind for point in result.equilibria] == ["stable focus", "saddle"]
    assert "R goes on collecting" in result.fate
    noise = equilibrium_noise(sir_that_collects(), size=1e4)
    along = predicted_noise(sir_that_collects(), size=1e4, until=300)
    np.testing.assert_allclose(noise.sd[:2], along.sd[-1, :2], rtol=1e-4)
    assert noise.holds
    assert "nan" in str(noise)
    assert result.plot().get_ylabel() == "I"


def test_the_final_size_of_an_epidemic():
    model = model_of({"S": 0.99, "I": 0.01, "R": 0}, ("S + I -> 2 I", "2 * S * I"), ("I -> R", "I"))
    left = optimize.brentq(lambda s: s - 0.99 * math.exp(-2 * (1 - s)), 0, 0.5)
    result = stability(model)
    assert result.reached.state == pytest.approx({"S": left, "I": 0, "R": 1 - left})
    assert result.reached.kind == "neutral"
    assert [point.densities.sum() for point in result.equilibria] == pytest.approx([1, 1])


def test_rates_ten_orders_of_magnitude_apart():
    fast, slow = (
        [("-> x", 1e6), ("x ->", "1e6 * x")],
        [("y -> 2 y", "1e-4 * y"), ("y ->", "1e-4 * y^2 / x")],
    )
    found = stability(model_of({"x": 0.5, "y": 0.5}, *fast, *slow)).reached
    assert (found.kind, found.state) == ("stable node", pytest.approx({"x": 1, "y": 1}))
    assert found.eigenvalues == pytest.approx((-1e-4, -1e6))


def test_a_cycle_that_slides_along_a_ceiling():
    model = model_of(
        {"x": 1, "y": 1},
        ("x -> 2 x", "x * (x < 6)"),
        ("x + y -> 2 y", "x * y / (1 + 0.2 * x)"),
        ("y ->", "y"),
    )
    cycle, late = stability(model).reached, solve(model, times=np.linspace(200, 230, 30_001))
    assert (cycle.kind, cycle.highest["x"]) == ("stable cycle", pytest.approx(6))
    assert cycle.highest["y"] == pytest.approx(late["y"].max(), rel=1e-5)
    peaks = late.times[1:-1][np.diff(np.sign(np.diff(late["y"]))) < 0]
    assert cycle.period == pytest.approx(np.diff(peaks).mean(), rel=1e-3)


def test_what_does_not_settle_is_named():
    assert "x can grow without bound" in stability(birth_death(1, 2, 1)).fate
    assert "x can grow without bound" in stability(one_population(1, ("-> x", "1 / (1 + x)"))).fate
    rivals = [
        (f"{a} ->", f"{a} * ({a} + 0.8 * {b} + 1.5 * {c})") for a, b, c in ("xyz", "yzx", "zxy")
    ]
    births = [(f"{name} -> 2 {name}", name) for name in "xyz"]
    result = stability(model_of({"x": 0.3, "y": 0.2, "z": 0.1}, *births, *rivals))
    assert result.reached is None
    assert "heteroclinic cycle" in result.fate


def test_slow_approaches_and_saddles_are_reached():
    assert stability(one_population(1, ("x ->", "x^2"))).reached.state == {"x": 0}
    assert stability(birth_death(3, 1, 1)).reached.state == pytest.approx({"x": 3})
    result = stability(dormancy().with_initial(zooplankton=0, eggs=0))
    assert result.reached.densities == pytest.approx([10, 0, 0])
    assert "an invader" in result.fate


def test_the_command_says_what_is_reached():
    facts = cli_json("stability", "chain")
    assert list(facts["reached"]["state"].values()) == pytest.approx([2, 2, 1, 1])
    assert facts["fate"].startswith("From the model's start, the equations settle")


def test_predicted_noise_stops_at_a_threshold():
    model = one_population(0.1, ("x -> 2 x", "where(x < 1, 1, 0.1) * x"), size=1000, until=5)
    predicted = predicted_noise(model)
    assert 1.9 < predicted.fails_at < math.log(10)
    assert "threshold" in str(predicted)
    assert np.isnan(predicted.sd[-1]).all()
    assert "negative" in predicted_noise(one_population(2, ("x -> 2 x", "x * (1 - x)"))).doubt


def test_predicted_noise_sees_a_pulse_that_leaves_the_mean_alone():
    pulse = "x * exp(-((t - 61.23) / 0.01)^2) / 0.01"
    predicted = predicted_noise(one_population(1, ("x -> 2 x", pulse), ("x ->", pulse)), size=1e4)
    assert predicted.sd[-1] ** 2 == pytest.approx([2 * math.pi**0.5 / 1e4], rel=1e-4)


def test_noise_about_a_state_that_is_not_reached_says_so():
    with pytest.warns(MesocosmWarning, match="only from elsewhere"):
        equilibrium_noise(dormancy(K=18.5).with_initial(zooplankton=20))


def test_a_spiral_is_a_focus_also_beside_a_slower_direction():
    spiral = ("-> S", 0.02), ("S + I -> 2 I", "5 * S * I"), ("I -> R", "I"), ("R -> S", "1e-9 * R")
    deaths = [(f"{name} ->", f"0.02 * {name}") for name in "SIR"]
    reached = stability(model_of({"S": 0.9, "I": 0.1, "R": 0}, *spiral, *deaths)).reached
    assert (reached.kind, reached.eigenvalues[0]) == ("stable focus", pytest.approx(-0.02))


def test_a_catch_goes_on_while_the_stock_rests_on_a_threshold():
    model = model_of({"x": 0.8, "catch": 0}, *GROWTH, ("x -> catch", "0.9 * (x > 0.3) * x"))
    assert stability(model).reached.state == {"x": pytest.approx(0.3), "catch": math.inf}


def test_an_eigenvalue_of_zero_decides_nothing():
    result = stability(one_population(0.9, *GROWTH, ("x ->", 0.25)))
    assert (result.reached.kind, result.reached.eigenvalues) == ("neutral", (0,))
    assert any("cannot tell whether a point attracts" in caveat for caveat in result.caveats)


def test_a_cycle_is_found_wherever_its_slide_begins():
    eaten = "H * P / (50 + H)"
    pests = ("H -> 2 H", "0.5 * H"), ("H ->", f"0.5 * H^2 / 200 + {eaten} + 0.1 * (H > 145) * H")
    enemies = ("P -> 2 P", f"0.5 * {eaten}"), ("P ->", "0.2 * P")
    search = Search(model_of({"H": 10, "P": 2}, *pests, *enemies))
    fate = search.survey(np.zeros(0), far_and_wide=False).fate
    # SciPy gives this with the step smoothed over 1e-3.
    assert fate.found.period == pytest.approx(41.739, abs=1e-3)


def test_a_stocked_pond_that_is_fished_empty_goes_on_yielding():
    model = model_of({"x": 5, "catch": 0}, ("-> x", 1), ("x -> catch", 3), ("x ->", "0.2 * x"))
    assert stability(model).reached.state == {"x": 0, "catch": math.inf}


def test_growth_per_head_without_a_bound_is_an_infinite_eigenvalue():
    result = stability(one_population(0.1, ("x -> 2 x", "x * log(1 / x)")))
    assert [point.eigenvalues[0] for point in result.equilibria] == [pytest.approx(-1), 1e100]


@pytest.mark.parametrize(("above", "kind"), [("-0.5", "stable node"), ("1.5", "neutral")])
def test_an_equilibrium_on_a_bend_is_judged_from_both_sides(above, kind):
    bend = ("-> x", f"{above} * max(0, x - 1)")
    result = stability(one_population(0.5, *GROWTH, bend))
    assert (result.reached.kind, result.reached.state) == (kind, {"x": pytest.approx(1)})
    assert any("lies on a bend" in caveat for caveat in result.caveats)


@pytest.mark.parametrize(
    ("processes", "places"),
    [
        ([("2 x -> x", "1e-3 * x^2")], [0]),
        ([("x -> 2 x", "0.5 * x^2 / (x + 50)"), ("x ->", "0.001 * x^2")], [450, 0]),
        ([("x ->", "x^5")], [0]),
        ([("-> x", "exp(-x / 100)")], []),
        ([("x -> 2 x", "0.5 * x * exp(-x / 100)")], [0]),
    ],
)
@pytest.mark.parametrize("absent", [{}, {"y": 0}])
def test_a_rate_that_is_only_tiny_makes_no_equilibrium(processes, places, absent):
    model = model_of({"x": 500, **absent}, *processes, *[(f"{y} ->", y) for y in absent])
    assert [point.state["x"] for point in stability(model).equilibria] == pytest.approx(places)


def test_all_that_grow_without_bound_are_named():
    eaten = "0.02 * H * P / (1 + 0.1 * H)"
    predators = ("P -> 2 P", f"0.5 * {eaten}"), ("P ->", "0.05 * P")
    model = model_of({"H": 100, "P": 10}, ("H -> 2 H", "0.5 * H"), ("H ->", eaten), *predators)
    assert "taken to mean that H and P can grow without bound" in stability(model).fate


@pytest.mark.parametrize("part", ["max(0, {})", "where({0} > 0, {0}, 0)", "(abs({0}) + {0}) / 2"])
def test_a_net_rate_that_is_split_by_its_sign_is_still_smooth(part):
    stock = ("B -> 2 B", "B"), ("B ->", "B^2 / 1000 + 0.01 * E * B")
    enter, leave = (f"0.001 * E * {part.format(gap)}" for gap in ("(B - 300)", "(300 - B)"))
    result = stability(model_of({"B": 800, "E": 10}, *stock, ("E -> 2 E", enter), ("E ->", leave)))
    assert result.reached.eigenvalues[0] == pytest.approx(-0.15 + 0.1875**0.5 * 1j)
    assert not any("bend" in caveat for caveat in result.caveats)


def test_the_lag_on_a_doubled_cycle_is_that_of_one_swing():
    """McCann and Yodzis's chain. Each peak of C is followed by one of P some 11 units later."""
    model = model_of(
        {"R": 0.7, "C": 0.2, "P": 0.9},
        ("R -> 2 R", "R * (1 - R / 0.9)"),
        ("R + C -> 2 C", "0.4 * 2.009 * C * R / (R + 0.16129)"),
        ("C + P -> 2 P", "0.08 * 2.876 * P * C / (C + 0.5)"),
        ("C ->", "0.4 * C"),
        ("P ->", "0.08 * P"),
    )
    with pytest.warns(MesocosmWarning, match="after 2 swings"):
        found = lags(model, "C", "P")
    assert 10 < found.peak / (2 * math.pi) * found.period / 2 < 13


def test_the_broad_spectrum_of_one_spike_is_one_swing():
    one, four = (2 + np.sin(n * np.linspace(0, 2 * np.pi, 99, endpoint=False)) for n in (1, 4))
    assert _swings(np.array([0.8, 0.9, 0.97, 1, 0.98, 0.9]), four) == 1
    assert _swings(np.array([0.01, 0.05, 0.01, 1, 0.01]), four) == 4
    assert _swings(np.array([0.01, 0.05, 0.01, 1, 0.01]), one) == 1


def test_a_cycle_of_sharp_spikes_is_not_taken_for_several_laps():
    """`solve` has the rotifers' peaks at 161.78, 279.13, 396.49 and so on."""
    model = chemostat(m=2.9770023411568283, k=0.16143501747079234, kb=0.017090392974826542)
    model = model.with_parameters(mu=1.7997242251296328, g=9.36198638898928)
    assert [c.period for c in stability(model).cycles] == pytest.approx([117.351], abs=0.01)
    assert lags(model, "algae", "rotifers").period == pytest.approx(117.351, abs=0.01)


def test_the_linear_lag_is_that_of_the_oscillation_and_not_of_a_slow_total():
    vital = [("-> S", 0.02), *((f"{name} ->", f"0.02 * {name}") for name in "SIR")]
    disease = [("S + I -> 2 I", "260 * S * I"), ("I -> R", "17 * I"), ("R -> S", "0.1 * R")]
    model = model_of({"S": 0.1, "I": 0.001, "R": 0.899}, *vital, *disease)
    # With R = 1 - S - I, I' = 260 I* dS, so the lag is the angle of the eigenvalue itself.
    infected = 0.12 * (1 - 17.02 / 260) / 17.12
    jacobian = [[-260 * infected - 0.12, -17.12], [260 * infected, 0]]
    expected = np.angle(np.linalg.eigvals(jacobian)).max()
    assert lags(model, "S", "I").linear == pytest.approx(expected)
