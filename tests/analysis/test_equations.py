import numpy as np
import pytest
from scipy.integrate import solve_ivp

from abm import Model, Process, SimulationError
from abm.models import chemostat, dormancy, rosenzweig_macarthur
from analysis import describe, lags, solve
from tests.support import logistic, one_population


def test_the_logistic_curve():
    solution = solve(logistic().with_initial(x=0.01), until=10)
    np.testing.assert_allclose(solution["x"], 1 / (1 + 99 * np.exp(-solution.times)), rtol=1e-8)
    assert list(solution.to_frame()) == ["time", "x"]
    assert solution.plot().get_xlabel() == "time"


def test_deep_troughs_are_followed():
    def logs(_, y):
        P, Z = np.exp(y)
        return [1 - P / 50 - 0.4 * Z / (1 + 0.3 * P), 0.8 * P / (1 + 0.3 * P) - 1]

    solution = solve(rosenzweig_macarthur(K=50), until=150)
    reference = solve_ivp(logs, (0, 150), [0, 0], "DOP853", solution.times, rtol=1e-13, atol=1e-13)
    assert solution.densities.min() < 1e-10
    np.testing.assert_allclose(solution.densities, np.exp(reference.y.T), rtol=1e-5)


def test_deep_troughs_of_a_structured_population():
    def logs(_, y):
        P, Z1, Z2 = np.exp(y)
        f, mu, rest = 0.4 * P / (1 + 0.3 * P), *(1 / (1 + np.exp(s * (5 - P))) for s in (2, -2))
        return [
            1 - P / 50 - f * Z1 / P,
            2 * mu * f + 0.1 * Z2 / Z1 - 1,
            2 * rest * f * Z1 / Z2 - 0.6,
        ]

    solution = solve(dormancy(K=50), until=80)
    reference = solve_ivp(logs, (0, 80), [0, 0, 0], "LSODA", solution.times, rtol=1e-12, atol=1e-12)
    assert solution.densities.min() < 1e-8
    np.testing.assert_allclose(solution.densities, np.exp(reference.y.T), rtol=1e-4)


def test_long_troughs_between_outbreaks():
    model = chemostat(m=2.869, k=0.061, kb=0.021, mu=0.486, g=5.876)
    solution, cycle = solve(model, until=600, every=0.02), lags(model, "algae", "rotifers").cycle
    assert solution["algae"][-20_000:].min() == pytest.approx(
        cycle.lowest["algae"], rel=0.01, abs=0
    )
    assert cycle.lowest["algae"] < 1e-20


def test_a_trough_deeper_than_a_float_can_hold():
    model = one_population(
        1, ("x ->", "where(t < 10, 100 * x, 0)"), ("x -> 2 x", "where(t < 10, 0, 100 * x)")
    )
    assert solve(model, until=20).final["x"] == pytest.approx(1, rel=1e-6)


def test_an_extinct_population_never_returns():
    solution = solve(dormancy(K=30).with_initial(zooplankton=0, eggs=0), until=2000)
    assert not solution.densities[:, 1:].any()
    model = one_population(
        4, ("x ->", "where(t < 5, 3 * sqrt(x), 0)"), ("x -> 2 x", "where(t < 5, 0, 20 * x)")
    )
    solution = solve(model, until=20)
    np.testing.assert_allclose(
        solution["x"], np.maximum(2 - 1.5 * solution.times, 0) ** 2, atol=1e-8
    )
    assert not solution["x"][solution.times > 1.34].any()


def test_a_population_that_starts_empty_can_arise():
    solution = solve(dormancy().with_initial(zooplankton=0), until=500)
    np.testing.assert_allclose(solution.densities[-1], [5.089669, 3.101980, 3.792824], atol=1e-6)


def test_a_harvest_takes_no_more_than_arrives():
    model = Model(
        "m",
        populations={"fish": 3, "catch": 0},
        processes=[
            Process("harvest", "fish -> catch", 10),
            Process("arrival", "-> fish", "where(t > 2, 12, 2)"),
        ],
    )
    solution = solve(model, until=3, every=1)
    np.testing.assert_allclose(solution.densities, [[3, 0], [0, 5], [0, 7], [2, 17]], atol=1e-7)


def test_short_pulses_are_not_stepped_over():
    model = one_population(0, ("-> x", "where(mod(t, 1) < 0.001, 1000, 0)"))
    assert solve(model, until=40).final["x"] == pytest.approx(40, rel=1e-6)


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (("-> x", "sqrt(2 - t)"), "process 'p0' has the rate nan at time 2,"),
        (("x -> 2 x", "5 * x"), "grew past"),
    ],
)
def test_faults_are_named(process, message):
    with pytest.raises(SimulationError, match=message):
        solve(one_population(1, process))


def test_a_blow_up_is_an_error():
    with pytest.raises(SimulationError, match="in the equations.* at time 1,"):
        solve(one_population(1, ("x -> 2 x", "x^2")))


def test_the_printed_equation_keeps_its_brackets():
    assert "x' = b * x - (x + x^2)" in describe(logistic())
    assert "x' = - 2 * 0.5 * x^2" in describe(one_population(1, ("2 x ->", "0.5 * x^2")))
