"""`bifurcations` on models with moving starts, bends, loops and chaos."""

from itertools import pairwise

import numpy as np
import pytest

from abm import InputError, Model, Process
from abm.models import rosenzweig_macarthur
from analysis import bifurcations, equilibrium_noise, solve, stability
from analysis.attractors import branches
from tests.support import GROWTH, model_of, one_population

pytestmark = pytest.mark.slow


def kinds(diagram):
    return [(point.kind, pytest.approx(point.value, rel=2e-5)) for point in diagram.bifurcations]


def agrees(diagram):
    return any(caveat.startswith("The diagram agrees") for caveat in diagram.caveats)


def sir_with_births():
    deaths = [(f"{name} ->", f"0.1 * {name}") for name in "SIR"]
    spread = ("S + I -> 2 I", "b * S * I"), ("I -> R", "0.5 * I"), ("-> S", "0.1 * (S + I + R)")
    return model_of({"S": 0.9, "I": 0.1, "R": 0}, *spread, *deaths, parameters={"b": 1.5})


def three_levels(b1):
    return model_of(
        {"x": 0.8, "y": 0.2, "z": 8},
        *GROWTH,
        ("x + y -> 2 y", "5 * x * y / (1 + b1 * x)"),
        ("y ->", "0.4 * y"),
        ("y + z -> 2 z", "0.1 * y * z / (1 + 2 * y)"),
        ("z ->", "0.01 * z"),
        parameters={"b1": b1},
    )


def constant_removal():
    """Endemic states have r = 8 I / (10 + I) - I / 5. At its top, 2, the trace is zero as well."""
    spread = ("S + I -> 2 I", "0.01 * S * I"), ("I ->", "0.2 * I"), ("I ->", "r")
    return model_of(
        {"S": 50, "I": 20}, ("-> S", 8), ("S ->", "0.1 * S"), *spread, parameters={"r": 1}
    )


def test_a_total_that_only_the_rates_conserve():
    endemic, free = stability(sir_with_births()).equilibria
    np.testing.assert_allclose([endemic.densities, free.densities], [[0.4, 0.1, 0.5], [1, 0, 0]])
    assert (endemic.kind, free.eigenvalues) == ("stable focus", pytest.approx((0.9, -0.1)))
    diagram = bifurcations(sir_with_births(), "b", 0.1, 2)
    assert kinds(diagram) == [("transcritical", 0.6)]
    assert agrees(diagram)
    with pytest.raises(InputError, match="wanders"):
        equilibrium_noise(sir_with_births())


def test_states_on_a_threshold():
    model = one_population(0.2, *GROWTH, ("x ->", "0.8 * x * (x > L)"), parameters={"L": 0.5})
    found = stability(model).reached
    assert (found.stable, found.on_threshold, found.state) == (
        True,
        True,
        pytest.approx({"x": 0.5}),
    )
    with pytest.raises(InputError, match="on a threshold"):
        equilibrium_noise(model)
    diagram = bifurcations(model, "L", 0.1, 1.5)
    assert [(r.high, *r.attractors) for r in diagram.regimes] == [
        (pytest.approx(0.2, abs=1e-3), "equilibrium with all populations"),
        (pytest.approx(1, abs=1e-3), "equilibrium on a threshold with all populations"),
        (1.5, "equilibrium with all populations"),
    ]
    # A quota that is larger than the supply keeps the stock empty, and passes the supply on.
    quota = model_of({"a": 1, "b": 0}, ("-> a", 2), ("a -> b", 5), ("b ->", "b"))
    found = stability(quota).reached
    assert (found.state, found.eigenvalues[0]) == (
        pytest.approx({"a": 0, "b": 2}),
        pytest.approx(-1),
    )


def test_the_start_moves_with_the_parameter(tmp_path):
    model = Model(
        "herd",
        populations={"well": "N - 0.01", "sick": 0.01},
        parameters={"N": 1},
        processes=[
            Process("infection", "well + sick -> 2 sick", "well * sick"),
            Process("recovery", "sick -> well", "0.5 * sick"),
        ],
    )
    diagram = bifurcations(model, "N", 0.1, 2)
    assert kinds(diagram) == [("transcritical", 0.5)]
    endemic = diagram.to_frame().query("stable and sick_highest > 0")
    np.testing.assert_allclose(endemic["sick_highest"], endemic["value"] - 0.5, atol=1e-8)


def test_a_range_of_many_orders_of_magnitude():
    model = one_population(
        1, ("x -> 2 x", "b * x"), ("x ->", "1e-4 * x + x^2"), parameters={"b": 1}
    )
    for low in (0, 1e-6):
        assert kinds(bifurcations(model, "b", low, 1e3)) == [("transcritical", 1e-4)]


def test_a_branch_goes_round_a_bend_in_the_rates():
    growth = ("x -> 2 x", "min(s, 2) * x"), ("x ->", "x + x^2")
    diagram = bifurcations(one_population(1, *growth, parameters={"s": 1}), "s", 0, 5)
    assert kinds(diagram) == [("transcritical", 1)]
    bent = ("x -> 2 x", "min(s * x, 1.5)"), ("x ->", "x^2")
    diagram = bifurcations(one_population(1, *bent, parameters={"s": 1}), "s", 0.5, 3)
    assert (diagram.bifurcations, len(diagram.regimes)) == ((), 1)


def test_a_cycle_that_ends_in_a_heteroclinic_loop():
    allee = ("x -> 2 x", "1.2 * x^2"), ("x ->", "x * (0.2 + x^2)")
    eating = ("x + y -> 2 y", "x * y"), ("y ->", "m * y")
    diagram = bifurcations(
        model_of({"x": 0.8, "y": 0.05}, *allee, *eating, parameters={"m": 0.7}), "m", 0.5, 0.9
    )
    assert kinds(diagram) == [("heteroclinic", 0.53842), ("hopf", 0.6)]
    assert agrees(diagram)
    assert diagram.plot().has_data()


def test_a_cycle_that_ends_in_a_homoclinic_loop():
    model = model_of(
        {"x": 3, "y": 2},
        ("x -> 2 x", "x"),
        ("x ->", "0.01 * x^2"),
        ("x + y -> 2 y", "x * y / (1 + 0.4 * x)"),
        ("y ->", "y + d * y^2"),
        parameters={"d": 0.1},
    )
    diagram = bifurcations(model, "d", 0.05, 0.3)
    found = [point.kind for point in diagram.bifurcations]
    assert found == ["fold", "homoclinic", "homoclinic", "hopf", "fold"]
    # Just beside the loop, a path from the focus stays on a cycle, or escapes to the other state.
    loop = diagram.bifurcations[2].value
    for d, escapes in ((loop - 2e-4, True), (loop + 2e-4, False)):
        course = solve(model.with_parameters(d=d).with_initial(x=2.6, y=2), until=3000)
        assert (np.ptp(course["x"][-100:]) < 1e-3) == escapes


def test_doubled_cycles_and_chaos():
    assert stability(three_levels(2.32)).reached.period == pytest.approx(125.9, abs=0.05)
    diagram = bifurcations(three_levels(3), "b1", 2, 3.2)

    def at(value):
        return next(r.attractors for r in diagram.regimes if r.low < value < r.high)

    assert kinds(diagram)[:2] == [("hopf", 2.11379), ("flip", 2.29088)]
    assert at(2.32) == at(2.385) == ("doubled cycle with all populations",)
    assert at(2.42) == at(3.1) == ("chaos with all populations",)
    assert "chaos" in [text.get_text() for text in diagram.plot().figure.legends[0].texts]


def test_a_diagram_that_the_searches_contradict_says_so(monkeypatch):
    # With every change of stability overlooked, the empty state is drawn as stable throughout.
    monkeypatch.setattr("analysis.attractors.branches.Branch.stable_in", lambda *_: True)
    model = one_population(1, ("x -> 2 x", "b * x"), ("x ->", "x + x^2"), parameters={"b": 2})
    assert any("disagrees" in caveat for caveat in bifurcations(model, "b", 0.5, 2).caveats)


def test_a_centre_is_a_degenerate_hopf_point():
    """The divergence in logarithms has the sign of delta - 3e-4, so no other value has a cycle."""
    hosts = ("H -> 2 H", "1.8 * H"), ("H ->", "1.05 * H + (3e-4 + delta) * P")
    worms = ("P -> 2 P", "11 * P * H / (100 + H)"), ("P ->", "2.0503 * P + 6e-4 * P^2 / H")
    model = model_of({"H": 100, "P": 1000}, *hosts, *worms, parameters={"delta": 1e-4})
    diagram = bifurcations(model, "delta", 1e-5, 3.1e-4)
    assert kinds(diagram) == [("hopf", 3e-4)]
    assert diagram.bifurcations[0].detail.startswith("degenerate")


def test_a_canard_explosion_is_no_loop_and_leaves_no_gap():
    grazing = "0.7 * Z * P^2 / (5.7^2 + P^2)"
    algae = ("P -> 2 P", "0.3 * P"), ("P ->", f"0.3 * P^2 / 108 + {grazing}")
    grazers = ("Z -> 2 Z", f"0.05 * {grazing}"), ("Z ->", "mu * Z")
    model = model_of({"P": 5, "Z": 5}, *algae, *grazers, parameters={"mu": 0.03460365})
    assert len(stability(model).cycles) == 1
    diagram = bifurcations(model, "mu", 0.005, 0.04)
    assert not {"homoclinic", "heteroclinic"} & {point.kind for point in diagram.bifurcations}
    assert all(regime.attractors for regime in diagram.regimes)


def test_a_tiny_cycle_beside_a_fold_does_not_end_on_it():
    mud = ("P -> mud", "0.7 * P"), ("mud -> P", "0.019 * mud * P^8 / (2.4^8 + P^8)")
    losses = ("P ->", "0.15 * P"), ("mud ->", "0.001 * mud")
    lake = model_of({"P": 0.5, "mud": 300}, ("-> P", "load"), *mud, *losses, parameters={"load": 1})
    diagram = bifurcations(lake, "load", 0.05, 2)
    assert not any("the fold appears" in point.detail for point in diagram.bifurcations)


def test_a_branch_reaches_the_end_of_a_range_where_its_supply_stops():
    model = one_population(1, ("-> x", "s"), ("x ->", "x"), parameters={"s": 1})
    [regime] = bifurcations(model, "s", 0, 3000).regimes
    assert (regime.low, regime.high, len(regime.attractors)) == (0, 3000, 1)


def test_absent_stages_have_no_hopf_point():
    names = [*(f"larvae{i}" for i in range(8)), "adults"]
    growing = [(f"{a} -> {b}", f"8 / 15 * {a}") for a, b in pairwise(names)]
    laying = ("adults -> adults + larvae0", "P * adults * exp(-adults / 600)")
    start = dict.fromkeys(names, 0) | {"adults": 100}
    flies = model_of(start, *growing, laying, ("adults ->", "0.17 * adults"), parameters={"P": 3})
    # The Hopf point is a root of the characteristic equation.
    assert kinds(bifurcations(flies, "P", 0.1, 10)) == [("transcritical", 0.17), ("hopf", 3.35977)]


def test_no_loop_runs_through_a_disease_free_state_alone():
    spread = ("S -> I", "b * S * I / 1e5"), ("I -> R", "0.1 * I + 0.2 * min(I, 500)")
    start = {"S": 9e4, "I": 100, "R": 9900}
    model = model_of(start, *spread, ("R -> S", "0.005 * R"), parameters={"b": 0.3})
    assert "homoclinic" not in {b.kind for b in bifurcations(model, "b", 0.05, 0.6).bifurcations}


def test_a_fold_on_which_a_hopf_point_falls():
    diagram = bifurcations(constant_removal(), "r", 0.5, 3)
    assert kinds(diagram) == [("fold", 2)]
    assert [len(regime.attractors) for regime in diagram.regimes] == [2, 1]
    assert agrees(diagram)


def test_a_missed_bifurcation_is_noticed(monkeypatch):
    monkeypatch.setattr("analysis.attractors.curves.EquilibriumCurve.bifurcation", lambda *_: None)
    diagram = bifurcations(constant_removal(), "r", 0.5, 3)
    assert not agrees(diagram)
    assert any("has been missed" in caveat for caveat in diagram.caveats)


def test_a_cycle_whose_period_soars_is_not_taken_for_a_doubled_one():
    """Loladze, Kuang and Elser's grazer, which food of poor quality holds back."""
    grazing, quota = "0.81 * x * y / (0.25 + x)", "(0.025 - 0.03 * y)"
    model = model_of(
        {"x": 0.5, "y": 0.25},
        ("x -> 2 x", "1.2 * x"),
        ("x ->", f"1.2 * x^2 / min(K, {quota} / 0.0038) + {grazing}"),
        ("y -> 2 y", f"0.8 * min(1, {quota} / x / 0.03) * {grazing}"),
        ("y ->", "0.25 * y"),
        parameters={"K": 0.75},
    )
    diagram = bifurcations(model, "K", 0.05, 2.5)
    assert ("homoclinic", 0.979435) in kinds(diagram)
    cycling = [regime for regime in diagram.regimes if "cycle" in str(regime.attractors)]
    assert [regime.attractors for regime in cycling] == [("cycle with all populations",)]


def patches(loss):
    """Gotelli's propagule rain with a rescue effect. At p=1 the eigenvalue is 0.5 - i."""
    return model_of(
        {"p": 0.5, "e": 0.5}, ("e -> p", "i * e"), ("p -> e", loss), parameters={"i": 0.7}
    )


@pytest.mark.parametrize(
    "loss",
    ["0.5 * p * (1 - p)", "(p - p^2) / 2", "0.5 * p - 0.5 * p * p", "p * (1 - p / (p + e)) / 2"],
)
def test_a_rate_that_stops_when_a_total_is_used_up(loss):
    [full] = stability(patches(loss)).equilibria
    assert (full.kind, full.eigenvalues) == ("stable node", (pytest.approx(-0.2),))


def test_the_remainder_of_a_total_keeps_its_digits():
    # e' = -0.2 e - 0.5 e^2
    expected = 0.2 / ((0.2 / 0.5 + 0.5) * np.exp(0.2 * 400) - 0.5)
    found = solve(patches("0.5 * p * (1 - p)"), times=[400])["e"]
    assert found == pytest.approx([expected], rel=1e-5, abs=0)


def test_a_constant_that_is_not_the_total_is_left_alone():
    model = patches("0.5 * p * (1 - p)").with_initial(e=0.3)
    # 0.7 (0.8 - p) = 0.5 p (1 - p)
    assert stability(model).reached.state["p"] == pytest.approx(1.2 - np.sqrt(1.44 - 1.12))


def test_no_attractor_is_made_of_rounding_beside_a_full_total():
    diagram = bifurcations(patches("0.5 * (p - p^2)"), "i", 0.1, 0.9)
    assert kinds(diagram) == [("transcritical", 0.5)]
    assert diagram.regimes[-1].attractors == ("equilibrium with p",)


def test_an_equilibrium_that_runs_off_with_fading_stability():
    """Soil carbon and microbes. The stock grows without bound as e falls to 4.38 / 42.8."""
    uptake = "42.8 * microbes * carbon / (carbon + 270000)"
    model = model_of(
        {"carbon": 12000, "microbes": 30},
        ("-> carbon", "345"),
        ("carbon -> microbes", f"e * {uptake}"),
        ("carbon ->", f"(1 - e) * {uptake}"),
        ("microbes -> carbon", "4.38 * microbes"),
        parameters={"e": 0.39},
    )
    regimes = bifurcations(model, "e", 0.05, 0.6).regimes
    settled = [r.low for r in regimes if "equilibrium with all populations" in r.attractors]
    assert min(settled) == pytest.approx(4.38 / 42.8, rel=1e-4)


def test_a_branch_followed_twice_is_one_attractor(monkeypatch):
    follow = branches.Tracer._add

    def twice(tracer, curve, *steps, **options):
        for _ in range(1 + isinstance(curve, branches.CycleCurve)):
            follow(tracer, curve, *steps, **options)

    monkeypatch.setattr(branches.Tracer, "_add", twice)
    diagram = bifurcations(rosenzweig_macarthur(), "K", 5, 10)
    assert diagram.regimes[-1].attractors == ("cycle with all populations",)


def test_two_groups_have_one_epidemic_threshold():
    model = model_of(
        {"core": 0.01, "rest": 0.01},
        ("-> core", "b * (1 - core) * (3 * core + 0.5 * rest)"),
        ("-> rest", "b * (1 - rest) * (0.1 * core + 0.8 * rest)"),
        ("core ->", "core"),
        ("rest ->", "rest"),
        parameters={"b": 1},
    )
    largest = np.linalg.eigvals([[3, 0.5], [0.1, 0.8]]).max()
    assert kinds(bifurcations(model, "b", 0.1, 2)) == [("transcritical", 1 / largest)]
