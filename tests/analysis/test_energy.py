import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from abm import InputError, simulate
from abm.models import Consumer, Link, Producer, chain, dormancy, web
from analysis import (
    chain_theory,
    chain_threshold,
    energy_budget,
    longest_chain,
    loss_order,
    solve,
    succession,
)
from scenarios.succession import REEF
from tests.support import drift_of, mean_is

rates = st.floats(0.2, 5)


@given(st.integers(1, 12), rates, rates)
def test_thresholds_with_equal_rates(m, alpha, delta):
    expected = (m * m // 4) * delta**2 / alpha
    assert chain_threshold(m, alpha=alpha, delta=delta) == pytest.approx(expected)
    assert chain_theory(chain(m, alpha=alpha, delta=delta)).thresholds[-1] == pytest.approx(
        expected
    )
    lengths = [longest_chain(phi, alpha=alpha, delta=delta) for phi in (expected, expected + 1e-6)]
    assert lengths == [m - 1, m]


@given(st.floats(0.1, 60), st.lists(st.tuples(rates, rates), min_size=2, max_size=7))
def test_the_equilibrium_is_one_and_no_further_level_can_invade(phi, levels):
    alpha, delta = np.transpose(levels)
    model = chain(len(levels), phi=phi, alpha=alpha[1:], delta=delta)
    theory = chain_theory(model)
    assert (theory.equilibrium[: theory.length] > 0).all()
    np.testing.assert_allclose(drift_of(model, theory.equilibrium), 0, atol=1e-9 * phi)
    if (m := theory.length) < len(levels):
        assert alpha[m] * theory.equilibrium[m - 1] <= delta[m] * (1 + 1e-9)


def test_the_default_chain():
    theory = chain_theory(chain())
    assert theory.equilibrium.tolist() == [2, 2, 1, 1]
    np.testing.assert_allclose(solve(chain()).densities[-1], [2, 2, 1, 1], rtol=1e-7)
    assert (theory.is_pyramid(), theory.is_pyramid(strict=True)) == (True, False)
    assert chain_theory(chain(5)).length == 4
    assert chain_theory(chain(phi=5)).is_pyramid(strict=True)
    assert "4 level(s) persist: a pyramid" in str(theory)


@given(st.floats(2.01, 200))
def test_the_longest_chain_is_a_pyramid_and_breaks_without_its_top(phi):
    m = longest_chain(phi)
    assert chain_theory(chain(m, phi=phi)).is_pyramid()
    shorter = chain_theory(chain(m - 1, phi=phi))
    assert not shorter.is_pyramid()
    assert (shorter.equilibrium[2:] < shorter.equilibrium[:-2]).all()


def test_unbounded_chains():
    assert chain_threshold(math.inf) == math.inf
    assert longest_chain(1e12) == 1_999_999
    assert chain_threshold(math.inf, alpha_ratio=2) == pytest.approx(4)
    assert [longest_chain(phi, alpha_ratio=2) for phi in (3.9, 4)] == [12, math.inf]
    assert chain_threshold(math.inf, alpha_ratio=4, delta_ratio=2) == math.inf
    steps = np.arange(12)
    listed = chain_theory(chain(12, alpha=3 * 1.5 ** steps[:-1], delta=2 * 0.9**steps)).thresholds
    np.testing.assert_allclose(
        listed,
        [chain_threshold(m, alpha=3, delta=2, alpha_ratio=1.5, delta_ratio=0.9) for m in steps + 1],
    )


def test_small_systems_hold_shorter_chains():
    small, large = (
        simulate(chain(), size=size, every=100, replicates=50, seed=1) for size in (3, 100)
    )
    assert np.count_nonzero(small.counts[:, -1, 3]) == 0
    assert np.count_nonzero(large.counts[:, -1, 3]) == 50
    order = loss_order(small)
    assert (order.first["level1"], sum(order.first.values())) == (0, pytest.approx(1))
    assert sum(order.orders.values()) == 50
    assert all("level4" in losses for losses in order.orders)


PAIR = web(
    [
        Producer("x", "crowding", mu=2, nu=0.2, s=0.3, theta=0.4),
        Consumer("y", nu=0.5),
        Link("x", "y", k0=0.3),
    ]
)


def by_hand(k, mu=2):
    x = 0.5 / (0.6 * k)
    y = (mu - 0.2 - 0.3 * x) / k
    return x, y, mu * x / (x + y)


def test_succession_runs_down_the_gradient():
    course = succession(PAIR, {"k0": (0.2, 1.2)}, until=12, speed=2)
    k = course.values[:, 0]
    np.testing.assert_allclose(
        np.c_[course.densities, course.turnover], np.transpose(by_hand(k)), rtol=1e-8
    )
    assert (np.diff(course.turnover) <= 0).all()
    assert k[-1] == 1.2
    # The time to reach each value is the integral of 1 / velocity.

    def slowness(k):
        return -2e-6 / (2 * (by_hand(k + 1e-6)[2] - by_hand(k - 1e-6)[2]))

    for index in (3, 20, 50):
        assert quad(slowness, 0.3, k[index])[0] == pytest.approx(course.times[index], rel=1e-3)
    assert list(course.to_frame()) == ["time", "k0", "x", "y", "turnover"]


def test_turnover_never_rises_with_several_parameters_drifting():
    bounds = {"k0_algae_daphnia": (0.05, 1), "nu_fish": (0.1, 1), "K_diatoms": (2, 12)}
    course = succession(web(), bounds, until=10, every=0.1)
    assert (np.diff(course.turnover) <= 1e-12).all()
    assert course.turnover[-1] < 0.8 * course.turnover[0]


@pytest.mark.slow
def test_with_noise_the_density_is_boltzmanns():
    course = succession(PAIR, {"k0": (0.16, 0.4)}, until=24, every=0.01, noise=0.04, seed=1)
    grid = np.linspace(0.16, 0.4, 2001)
    means = course.values[1:, 0].reshape(30, -1).mean(axis=1)
    assert mean_is(means, np.average(grid, weights=np.exp(-by_hand(grid)[2] / 0.04)))
    assert not mean_is(means, np.average(grid, weights=np.exp(-by_hand(grid)[2] / 0.08)))


def test_losses_and_jumps_are_reported():
    course = succession(PAIR.with_parameters(k0=1), {"mu_x": (0.25, 3)}, until=18, every=0.02)
    [turn] = course.turns
    assert (turn.kind, turn.lost) == ("loss", ("y",))
    assert np.interp(turn.time, course.times, course.values[:, 0]) == pytest.approx(0.45, abs=0.01)
    [turn] = (reef := succession(REEF, {"nu_urchins": (0.3, 2)}, until=3)).turns
    assert (turn.kind, turn.lost) == ("jump", ("kelp",))
    assert -np.diff(reef.densities[:, 0]).min() > 2
    assert "jumps" in str(reef)
    cycling = web(
        [
            Producer("x", K=3, theta=0.5),
            Consumer("y", nu=0.25),
            Link("x", "y", "holling", k0=1.5, c=2),
        ]
    )
    assert [turn.kind for turn in succession(cycling, {"K": (2, 9)}, until=100).turns] == [
        "no stable state"
    ]


def test_individuals_follow_the_drifting_equilibrium():
    course = succession(PAIR, {"k0": (0.2, 1.2)}, until=4, every=0.1, speed=0.1)
    runs = simulate(course.drifting_model(40), size=300, every=4, replicates=16, seed=1)
    assert np.ptp(course.densities[:, 0]) > 0.8
    np.testing.assert_allclose(runs.densities.mean(axis=0), course.densities, rtol=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: chain_theory(web()), "made by chain"),
        (lambda: energy_budget(simulate(dormancy(), until=1)), "energy packets"),
        (lambda: succession(PAIR, {"k1": (0, 1)}, until=1), "unknown parameter"),
        (lambda: succession(PAIR, {"k0": (1, 2)}, until=1), "starting value of k0"),
        (lambda: succession(PAIR, {"theta": (0, 2)}, until=1), "at most 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
