"""Troughs beyond floating point, and rates that are 0/0 where populations are absent."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from abm import MesocosmWarning
from abm.declaration.base import expression
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import ONE, symbol
from analysis import bifurcations, equilibrium_noise, solve, stability
from analysis.attractors.smoothness import is_singular
from analysis.equations.depths import Scaled, at_any_depth
from analysis.equations.dynamics import Dynamics
from tests.support import model_of

FORMULAS = [
    "x * y / (y + 2 * x) - x^2",
    "min(x, 3 * y) + max(x * y, 0.5) - abs(x - y)",
    "(1 - exp(-x / y)) * y + tanh(x) * sin(y) + cos(x)",
    "x * log(1 / x) + sqrt(x * y) + x^y + y^-0.5",
    "(x > 2 * y) * x + floor(x / y) + zero * x / (zero + y)",
]


def in_logarithms(text, log_x, log_y):
    model = model_of({"x": 1, "y": 1}, ("x ->", "x"), parameters={"zero": 0})
    scaled = {symbol(name): Scaled(ONE, {symbol(("log", name)): 1}) for name in "xy"}
    plain = expression(model, text)
    values = {("log", "x"): log_x, ("log", "y"): log_y, "zero": 0}
    values |= {"x": math.exp(log_x), "y": math.exp(log_y)}
    with np.errstate(all="ignore"):
        return evaluate([*at_any_depth([plain], scaled, ["zero"]), plain], values)


@given(st.sampled_from(FORMULAS), st.integers(-20, 2), st.integers(-20, 2))
def test_scaling_changes_no_value(text, log_x, log_y):
    scaled, plain = in_logarithms(text, log_x + 0.1, log_y + 0.3)
    assert scaled == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x * y / (zero + x + y) / y", 1 / (1 + math.e)),
        ("(1 - exp(-2 * x)) / y", 2 / math.e),
        ("log(x)", -5001),
        ("sqrt(x * y) / min(x, y)", math.e**0.5),
    ],
)
def test_ratios_are_kept_at_any_depth(text, value):
    assert in_logarithms(text, -5001, -5000)[0] == pytest.approx(value)


def rabies(K):
    """Anderson and others' foxes, whose exposed and rabid stages feed each other."""
    death = f"(0.5 + 0.5 * (S + E + I) / {K})"
    return model_of(
        {"S": 2, "E": 0, "I": 0.01},
        ("S -> 2 S", "S"),
        ("S -> E", "79.69 * S * I"),
        ("E -> I", "13 * E"),
        ("I ->", "73 * I"),
        *[(f"{name} ->", f"{death} * {name}") for name in "SEI"],
    )


@pytest.mark.slow
@pytest.mark.parametrize("K", [20, 60])
def test_a_cycle_whose_stages_pass_through_a_deep_trough(K):
    def per_head(_, logs):
        S, E, I = np.exp(np.minimum(logs, 20))  # noqa: E741
        death, ratio = 0.5 + 0.5 * (S + E + I) / K, math.exp(min(logs[1] - logs[2], 50))
        return 1 - death - 79.69 * I, 79.69 * S / ratio - 13 - death, 13 * ratio - 73 - death

    def rises_through_one(_, logs):
        return logs[0]

    run = solve_ivp(
        per_head,
        (0, 150 * K),
        [0.7, -5, -5],
        "LSODA",
        events=rises_through_one,
        rtol=1e-11,
        atol=1e-11,
    )
    result = stability(rabies(K))
    assert len(result.cycles) == 1
    assert result.reached.period == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], 1e-3)
    assert not any("chao" in caveat for caveat in result.caveats)


def ratio_dependent(a):
    eaten = "a * N * P / (P + a * N)"
    growth = ("N -> 2 N", "N"), ("N ->", f"N^2 / 100 + {eaten}")
    predator = ("P -> 2 P", f"0.8 * {eaten}"), ("P ->", "0.4 * P")
    return model_of({"N": 50, "P": 5}, *growth, *predator, parameters={"a": a})


def test_prey_that_are_shared_among_predators_do_not_come_back():
    solution = solve(ratio_dependent(1.9), until=20_000)
    assert solution.highest["N"] == pytest.approx(
        solve(ratio_dependent(1.9), until=20).highest["N"]
    )
    result = stability(ratio_dependent(1.9))
    assert not result.cycles
    assert (result.reached.kind, result.reached.stable) == (
        "partly attracting singular point",
        False,
    )
    assert (result.reached.state, result.reached.eigenvalues) == ({"N": 0, "P": 0}, ())


@pytest.mark.slow
def test_the_origin_attracts_once_scarce_prey_fall_faster_than_predators():
    found = bifurcations(ratio_dependent(1), "a", 0.5, 2.5).bifurcations
    assert [point.kind for point in found] == ["unclassified", "hopf", "heteroclinic"]
    assert [point.value for point in found[:2]] == pytest.approx([1.4, 1.6], abs=1e-4)


def tumour(beta):
    """Transmission that depends on frequency, and so can drive the host extinct."""
    death = "(0.3 + 0.3 * N / 1e5)"
    return model_of(
        {"S": 1e5, "E": 0, "I": 10},
        ("-> S", "0.6 * N"),
        ("S -> E", "beta * S * I / N"),
        ("E -> I", "2 * E"),
        ("I ->", "2 * I"),
        *[(f"{name} ->", f"{death} * {name}") for name in "SEI"],
        parameters={"beta": beta},
        definitions={"N": "S + E + I"},
    )


def test_a_decline_goes_on_where_products_of_densities_underflow():
    def shares(_, state):
        e, i, log_total = state
        hosts = 0.3 - 0.3 * math.exp(log_total) / 1e5 - 2 * i
        return 6 * (1 - e - i) * i - 2.6 * e + 2 * i * e, 2 * e - 2.6 * i + 2 * i * i, hosts

    start = [0, 10 / 100_010, math.log(100_010)]
    expected = solve_ivp(shares, (0, 1000), start, rtol=1e-11, atol=1e-14).y[2, -1]
    assert math.log(sum(solve(tumour(6), until=1000).final.values())) == pytest.approx(expected)
    with pytest.warns(MesocosmWarning, match="depends on the ratios"):
        solve(tumour(6), until=2000)


@pytest.mark.slow
def test_a_disease_that_drives_its_host_extinct():
    assert [point.kind for point in stability(tumour(3)).equilibria][-1] == "singular point"
    diagram = bifurcations(tumour(3), "beta", 1, 8)
    # The hosts are lost when 15% of them are infectious, and so 17.25% exposed.
    lost = (2.6 - 0.3) * 0.1725 / ((1 - 0.1725 - 0.15) * 0.15)
    assert [point.value for point in diagram.bifurcations] == pytest.approx([3.38, lost], 1e-4)
    assert [regime.attractors for regime in diagram.regimes] == [
        ("equilibrium with S",),
        ("equilibrium with all populations",),
        ("singular equilibrium with nothing",),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dilution", "kind"), [(1.05, "singular point"), (1.07, "stable singular point")]
)
def test_washout_of_cells_with_a_quota(dilution, kind):
    model = model_of(
        {"X": 1, "Q": 5, "S": 1},
        ("-> S", dilution),
        ("S -> Q", "10 * S / (S + 0.1) * X"),
        ("X -> 2 X", "1.2 * (1 - X / Q) * X"),
        *[(f"{name} ->", f"{dilution} * {name}") for name in "XQS"],
    )
    assert 1.05 < 1 / (1 / 1.2 + 1.1 / 10) < 1.07
    result = stability(model)
    assert result.equilibria[-1].kind == kind
    assert result.reached is result.equilibria[0]


def test_an_absent_population_leaves_no_trace_in_the_answers():
    eating = ("2 S -> X", "0.6 * S / (S + 1) * X"), ("S ->", "0.05 * X"), ("X ->", "0.01 * X")
    found = stability(model_of({"S": 10, "X": 0.1}, *eating)).equilibria
    assert [point.kind for point in found if point.state["S"] > 0] == ["neutral"]
    reef = model_of(
        {"weed": 0.1, "coral": 0.5, "turf": 0.4},
        ("coral -> weed", "0.1 * weed * coral"),
        ("weed -> turf", "0.3 * weed / (weed + turf)"),
        ("turf -> weed", "0.8 * weed * turf"),
        ("turf -> coral", "turf * coral"),
        ("coral -> turf", "0.44 * coral"),
    )
    noise = equilibrium_noise(reef, size=1000)
    assert noise.holds
    assert noise.sd == pytest.approx([0, math.sqrt(0.44 / 1000), math.sqrt(0.44 / 1000)])


def test_a_herd_that_is_eaten_from_its_edge_can_be_eaten_up():
    prey = ("H -> 2 H", "0.5 * H"), ("H ->", "H^2 / 1000 + 0.2 * sqrt(H) * P")
    predators = ("P -> 2 P", "0.02 * sqrt(H) * P"), ("P ->", "0.2 * P")
    reached = stability(model_of({"H": 100, "P": 10}, *prey, *predators)).reached
    assert (reached.kind, reached.state) == ("partly attracting singular point", {"H": 0, "P": 0})


@pytest.mark.parametrize("harem", [1, 5, 1000])
def test_a_population_without_males_is_lost_for_good(harem):
    births = f"0.4 * min(F, {harem} * M) * (1 - (F + M) / 1000)"
    deaths = ("F ->", "0.15 * F"), ("M ->", f"{0.53 * harem} * M")
    model = model_of({"F": 100, "M": 100}, ("-> F", births), ("-> M", births), *deaths)
    assert stability(model).reached.kind == "stable singular point"


RATIOS = [
    "{a} * x * y / (x + {b} * y)",
    "{a} * x * (y / (x + y))",
    "{a} * x^2 * y / (x^2 + {b} * y^2)",
    "{a} * min(x, {b} * y)",
    "{a} * y * (1 - exp(-{b} * x / y))",
    "{a} * sqrt(x * y)",
    "{a} * x^2 / y",
    "{a} * sqrt(x) * y",
]
SMOOTH = [
    "{a} * x * y / ({b} + x + y)",
    "{a} * x * y * min(x, {b})",
    "{a} * x^2 / ({b} + x^2)",
    "{a} * x * log({b} / x)",
    "{a} * x * (1 - exp(-{b} * y))",
]
constants = st.floats(-6, 6).map(lambda power: 10**power)


@given(
    st.sampled_from(RATIOS + SMOOTH),
    st.sampled_from(["x -> y", "x + y -> 2 y", "x ->"]),
    constants,
    constants,
)
def test_a_singular_point_is_seen_however_the_model_is_written(rate, event, a, b):
    model = model_of({"x": 1, "y": 1}, (event, rate.format(a=a, b=b)), ("y ->", "y"))
    assert is_singular(Dynamics(model), np.zeros(2)) == (rate in RATIOS)


@pytest.mark.parametrize("event", ["S -> I", "S + I -> 2 I"])
@pytest.mark.parametrize(("beta", "kind"), [(0.9, ""), (1.5, "partly attracting ")])
def test_a_sterilising_disease_wins_only_if_its_share_grows(event, beta, kind):
    """The infected share i follows (beta - 1) i (1 - i)."""
    deaths = [(f"{name} ->", f"(0.8 + (S + I) / 5000) * {name}") for name in "SI"]
    spread = ("S -> 2 S", "S"), (event, f"{beta} * S * I / (S + I)")
    found = stability(model_of({"S": 900, "I": 10}, *spread, *deaths)).equilibria
    assert found[-1].kind == f"{kind}singular point"


def test_a_chain_that_has_died_away_stays_quiet():
    chain = ("z -> y", "z"), ("z ->", "100 * z"), ("y -> x", "3.5 * y"), ("x ->", "2.2 * x")
    model = model_of({"x": 1, "y": 1, "z": 1}, *chain, ("x ->", "abs(x - 0.7) < 0.01"))
    assert max(solve(model, until=1e9).final.values()) < 1e-270
