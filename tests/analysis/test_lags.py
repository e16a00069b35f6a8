"""The linear lag belongs to the pair that was asked for, and to a state that is reached."""

import math

import numpy as np
import pytest

from abm import MesocosmWarning
from analysis import lags
from tests.support import model_of


def host(well, ill, turnover):
    return [
        (f"-> {well}", f"{turnover}"),
        (f"{well} ->", f"{turnover} * {well}"),
        (f"{well} + {ill} -> 2 {ill}", f"3 * {well} * {ill}"),
        (f"{ill} ->", ill),
    ]


START = {"S": 0.4, "I": 0.01, "s": 0.4, "i": 0.01}


@pytest.mark.parametrize("turnover", [0.02, 0.05])
def test_a_slower_mode_downstream_is_passed_over(turnover):
    spillover = ("s -> i", "0.001 * s * I")
    model = model_of(START, *host("S", "I", 0.1), *host("s", "i", turnover), spillover)
    # The reservoir's Jacobian is [[-0.3, -1], [0.2, 0]], so S / I is the eigenvalue over 0.2.
    expected = np.angle(-0.15 + 1j * math.sqrt(0.2 - 0.15**2))
    assert lags(model, "S", "I").linear == pytest.approx(expected)


def test_populations_that_share_no_mode_have_no_lag():
    model = model_of(START, *host("S", "I", 0.1), *host("s", "i", 0.1))
    assert math.isnan(lags(model, "S", "i").linear)


def test_a_strain_that_is_excluded():
    rival = [("S + J -> 2 J", "2 * S * J"), ("J ->", "J")]
    model = model_of({"S": 0.4, "I": 0.01, "J": 0.01}, *host("S", "I", 0.1), *rival)
    with pytest.warns(MesocosmWarning, match="end without J.*do not reach"):
        lags(model, "S", "J")


@pytest.mark.parametrize("predator", ["I", "y"])
def test_a_population_that_stays_constant_beside_a_cycle(predator):
    cycling = [("x -> 2 x", "x"), ("x ->", "x^2 / 4"), ("x + y -> 2 y", "2 * x * y / (1 + x)")]
    start = {"S": 0.4, "I": 0.01, "x": 1, "y": 0.5}
    model = model_of(start, *host("S", "I", 0.1), *cycling, ("y ->", "0.6 * y"))
    with pytest.warns(MesocosmWarning, match="does not move S"):
        found = lags(model, "S", predator)
    assert np.isnan([found.period, found.peak, found.fourier]).all()
