"""The dormancy paper's equations are typed here a second time, so a mistyped model cannot hide."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from abm import simulate
from abm.models import dormancy, rosenzweig_macarthur
from analysis import extinction_risk, solve
from tests.support import close, drift_of

positive = st.floats(0.05, 20)
NAMES = ("r", "K", "c", "h", "e", "m1", "d1", "m2", "d2", "alpha", "P_hat", "sigma")


@given(st.tuples(positive, positive, positive), st.tuples(*[positive] * 12))
def test_the_equations_are_the_papers(state, values):
    (P, Z1, Z2), (r, K, c, h, e, m1, d1, m2, d2, alpha, P_hat, sigma) = state, values
    f = c * P / (1 + h * c * P)
    mu = (np.tanh((P - P_hat) / sigma) + 1) / 2
    prey = r * (1 - P / K) * P - f * Z1
    for model, expected in (
        (
            dormancy(**dict(zip(NAMES, values, strict=True))),
            [
                prey,
                e / m1 * mu * f * Z1 + alpha * Z2 - d1 * Z1,
                e / m2 * (1 - mu) * f * Z1 - (alpha + d2) * Z2,
            ],
        ),
        (
            rosenzweig_macarthur(**dict(zip(NAMES[:7], values, strict=False))),
            [prey, e / m1 * f * Z1 - d1 * Z1],
        ),
    ):
        drift = drift_of(model, np.array(state[: len(expected)]))
        np.testing.assert_allclose(drift, expected, rtol=1e-9, atol=1e-9)


def settled(model, until=500):
    solution = solve(model, until=until, every=0.005)
    late = solution.times > until - 60
    return solution.times[late], solution.densities[late]


def test_the_equilibrium():
    final = solve(dormancy(), until=500).densities[-1]
    np.testing.assert_allclose(final, [5.089669, 3.101980, 3.792824], atol=5e-7)


@pytest.mark.parametrize(("K", "maxima"), [(10, [7.259, 9.430]), (20, [19.302, 24.883])])
def test_the_cycles_without_dormancy(K, maxima):
    np.testing.assert_allclose(settled(rosenzweig_macarthur(K=K))[1].max(axis=0), maxima, atol=5e-4)


def test_the_cycle_with_dormancy():
    times, densities = settled(dormancy(K=20))
    np.testing.assert_allclose(densities.max(axis=0), [16.683, 21.155, 8.659], atol=5e-4)
    assert densities[:, 0].min() == pytest.approx(0.0790, abs=5e-5)
    assert np.diff(times[find_peaks(densities[:, 0])[0]]).mean() == pytest.approx(13.40, abs=5e-3)


@pytest.mark.parametrize(
    ("parameters", "cycles"),
    [
        ({"P_hat": 10, "K": 20}, False),
        ({"P_hat": 10, "K": 30}, True),
        ({"P_hat": 20, "K": 40}, False),
        ({"P_hat": 20, "K": 50}, True),
        ({"P_hat": 10, "K": 20, "sigma": 10}, False),
        ({"P_hat": 10, "K": 20, "sigma": 100}, True),
    ],
)
def test_steady_or_cycling(parameters, cycles):
    solution = solve(dormancy(**parameters), until=400, every=0.2)
    swing = np.ptp(solution["zooplankton"][-300:])
    assert swing > 1 if cycles else swing < 1e-3


def matches_reference(model, expected, replicates):
    runs = simulate(model, size=20, until=100, every=100, replicates=replicates, seed=1)
    risk = extinction_risk(runs, of=model.populations[1:]).probability
    # The reference itself comes from 20,000 runs.
    return close(risk, expected, np.sqrt(expected * (1 - expected) * (1 / replicates + 1 / 20_000)))


@pytest.mark.parametrize(
    ("model", "expected"),
    [(rosenzweig_macarthur(), 0.980), (dormancy(), 0.118), (dormancy(K=20), 0.988)],
    ids=repr,
)
def test_the_risk_of_extinction(model, expected):
    assert matches_reference(model, expected, 8000)


def test_that_check_notices_a_rate_that_is_five_percent_off():
    assert not matches_reference(dormancy(d1=1.05), 0.118, 8000)


def test_enriched_grazers_without_dormancy_always_die_out():
    runs = simulate(rosenzweig_macarthur(K=20), size=20, every=100, replicates=1000, seed=1)
    assert extinction_risk(runs, "zooplankton").probability == 1
