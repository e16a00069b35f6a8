import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm import InputError, Model, Process
from abm.expressions.derivatives import differentiate
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse
from abm.models import (
    Consumer,
    Link,
    Producer,
    chain,
    classic_lottery,
    dormancy,
    lottery,
    rosenzweig_macarthur,
    web,
)
from analysis import bifurcations, stability
from tests.support import cli, cli_json, one_population


def found(diagram):
    return [(point.kind, pytest.approx(point.value, rel=1e-6)) for point in diagram.bifurcations]


@given(st.floats(0.2, 3))
def test_derivatives(x):
    text = "x^2.5 * tanh(x) / (1 - exp(-x)) - sqrt(x) * log(x)"
    text += " + 2^x * sin(x) * cos(x) - abs(-x) + max(x, 0) * min(x, 9)"
    tree = parse(text + " + where(x > 0, exp(x), 0) + floor(x / 9)")
    above, below = evaluate([tree], {"x": x + np.array([1e-6, -1e-6])})[0]
    assert evaluate(differentiate([tree], "x"), {"x": x})[0] == pytest.approx(
        (above - below) / 2e-6, rel=1e-6, abs=1e-7
    )


@pytest.mark.slow
def test_dormancy_from_the_command_line(tmp_path):
    facts = cli_json("stability", "dormancy", "--vary", "K=5:30", "--out", tmp_path)
    assert [point["kind"] for point in facts["bifurcations"]] == [
        "transcritical",
        "fold-of-cycles",
        "hopf",
        "fold-of-cycles",
    ]
    _, fold, hopf, small_fold = (point["value"] for point in facts["bifurcations"])
    assert (fold, hopf) == (pytest.approx(17.86, abs=0.01), pytest.approx(19.5110, abs=5e-5))
    assert 19.5185 < small_fold < 19.52
    [both] = [regime for regime in facts["regimes"] if regime["low"] == fold]
    assert (both["high"], len(both["attractors"])) == (hopf, 2)
    assert [point["stable"] for point in facts["equilibria"]] == [True, False, False]
    assert facts["equilibria"][0]["state"]["eggs"] == pytest.approx(3.792824, abs=5e-7)
    assert any("miss" in caveat for caveat in facts["caveats"])


@pytest.mark.slow
def test_the_dormancy_hopf_point_is_just_supercritical():
    """The first Lyapunov coefficient, by differences of the paper's equations, is negative."""

    def field(x, K=19.5110433):
        P, Z1, Z2 = x
        f, mu = 0.4 * P / (1 + 0.3 * P), (np.tanh(P - 5) + 1) / 2
        return np.array(
            [
                (1 - P / K) * P - f * Z1,
                2 * mu * f * Z1 + 0.1 * Z2 - Z1,
                2 * (1 - mu) * f * Z1 - 0.6 * Z2,
            ]
        )

    centre = stability(dormancy(K=19.5110433)).equilibria[0].densities
    circle = np.exp(2j * np.pi * np.arange(8) / 8)

    def form(*directions):  # the multilinear derivative, by Cauchy's formula
        grids = np.meshgrid(*[circle] * len(directions))
        shift = sum(np.multiply.outer(d, 0.02 * z) for d, z in zip(directions, grids, strict=True))
        values = field(centre.reshape(3, *[1] * len(directions)) + shift) / np.prod(grids, axis=0)
        return values.reshape(3, -1).mean(axis=1) / 0.02 ** len(directions)

    jacobian = np.transpose([form(direction) for direction in np.eye(3)]).real
    values, vectors = np.linalg.eig(jacobian)
    index = values.imag.argmax()
    q, p, omega = vectors[:, index], np.linalg.inv(vectors)[index], values[index].imag
    steady, doubled = (
        np.linalg.solve(jacobian, form(q, q.conj())),
        np.linalg.solve(2j * omega * np.eye(3) - jacobian, form(q, q)),
    )
    coefficient = (
        p @ (form(q, q, q.conj()) - 2 * form(q, steady) + form(q.conj(), doubled))
    ).real / (2 * omega)
    assert abs(values[index].real) < 1e-8
    assert coefficient == pytest.approx(-1.178e-4, rel=1e-2)


@pytest.mark.slow
def test_a_higher_threshold_moves_the_hopf_point():
    fold, hopf = bifurcations(dormancy(P_hat=10), "K", 25, 38).bifurcations
    assert (hopf.kind, hopf.value) == ("hopf", pytest.approx(36.4299, abs=5e-5))
    assert hopf.detail.startswith("subcritical")
    assert fold.kind == "fold-of-cycles"


@pytest.mark.slow
def test_two_attractors_at_one_value():
    result = stability(dormancy(K=18.5))
    assert [result.equilibria[0].kind, *(cycle.kind for cycle in result.cycles)] == [
        "stable focus",
        "stable cycle",
    ]
    [cycle] = stability(dormancy(K=20)).cycles
    assert (cycle.period, cycle.lowest["phytoplankton"]) == (
        pytest.approx(13.40, abs=5e-3),
        pytest.approx(0.0790, abs=5e-5),
    )
    assert list(cycle.highest.values()) == pytest.approx([16.683, 21.155, 8.659], abs=5e-4)


@pytest.mark.slow
def test_the_same_code_on_the_other_models():
    diagram = bifurcations(rosenzweig_macarthur(), "K", 1, 12)
    assert found(diagram) == [("transcritical", 2), ("hopf", 22 / 3)]
    assert diagram.bifurcations[1].detail.startswith("supercritical")
    assert not diagram.bistable
    assert [("transcritical", phi) for phi in (1, 2, 4, 6)] == found(
        bifurcations(chain(5), "phi", 0, 8)
    )
    [both] = [
        r
        for r in bifurcations(lottery(), "x_in", 0.2, 3).regimes
        if r.attractors == ("equilibrium with all populations",)
    ]
    assert (both.low, both.high) == pytest.approx((0.875083, 1.975414), abs=2e-6)


@pytest.mark.slow
def test_a_fold():
    model = one_population(1, ("x -> 2 x", "x"), ("x ->", "x^2 + H"), parameters={"H": 0.1})
    diagram = bifurcations(model, "H", 0, 0.4)
    assert found(diagram) == [("fold", 0.25)]
    assert [(regime.low, regime.high) for regime in diagram.bistable] == [(0, pytest.approx(0.25))]
    assert "two attractors" in [text.get_text() for text in diagram.plot().figure.legends[0].texts]


@pytest.mark.slow
def test_a_flip(monkeypatch):
    # No lottery with lambda c < a overshoots, so the logistic map stands in for one.
    following = [parse("x_in * species1 * (1 - species1)"), parse("0.5 * nutrient + 1")]
    monkeypatch.setattr("abm.declaration.yearly.YearlyMap.expressions", lambda _: following)
    assert found(bifurcations(lottery(1), "x_in", 0.5, 3.4)) == [("transcritical", 1), ("flip", 3)]


def test_a_conserved_total_stays_at_its_start():
    events = {"S + I -> 2 I": "b * S * I", "I -> R": "I", "R -> S": "0.1 * R"}
    model = Model(
        "sirs",
        populations={"S": 1.9, "I": 0.1, "R": 0},
        parameters={"b": 2},
        processes=[Process(e, e, r) for e, r in events.items()],
    )
    endemic, free = stability(model).equilibria
    np.testing.assert_allclose(
        [endemic.densities, free.densities], [[0.5, 1.5 / 11, 15 / 11], [2, 0, 0]]
    )
    assert (endemic.stable, len(endemic.eigenvalues), free.kind) == (True, 2, "saddle")


@pytest.mark.slow
def test_chaos_is_not_called_a_cycle():
    species = [
        Producer("x", r=1, K=1, initial=0.8),
        Consumer("y", nu=0.4, initial=0.2),
        Consumer("z", nu=0.01, initial=8),
    ]
    links = [
        Link("x", "y", "holling", k0=5 / 3, c=1 / 3),
        Link("y", "z", "holling", k0=0.05, c=0.5),
    ]
    result = stability(web(species + links))  # Hastings and Powell's chain
    assert [(cycle.stable, cycle.highest["z"]) for cycle in result.cycles] == [(False, 0)]
    assert any("chaotic" in caveat for caveat in result.caveats)


def test_what_does_not_apply_says_so():
    for model, message in (
        (one_population(1, ("-> x", "t")), "depend on time"),
        (classic_lottery(beta_sd=1), "fluctuating years"),
    ):
        with pytest.raises(InputError, match=message):
            stability(model)
    for text, message in (
        ("K=30:5", "upwards"),
        ("K=-1:5", "above 0"),
        ("Q=1:2", "unknown parameter"),
        ("K=5", "a range"),
    ):
        assert message in cli("stability", "dormancy", "--vary", text, code=2).stderr
