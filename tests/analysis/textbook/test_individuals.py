"""What the comments of the textbook's models with traits, ages and delays say."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

from abm import simulate
from abm.models import classics, textbook
from analysis import chance_of_reaching, solve
from tests.support import share_is
from tests.traits import blowflies, competition

STRUCTURED = ("blowflies", "branching", "rescue", "senescence")
SHORT = {"until": 3, "size": 20, "replicates": 3, "seed": 1, "engine": "agents", "workers": 1}


def says(name, number):
    return number in classics.files()[name].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "typed_again"), [("blowflies", blowflies()), ("branching", competition())]
)
def test_they_are_the_models_whose_values_are_held_elsewhere(name, typed_again):
    np.testing.assert_array_equal(
        *(simulate(m, **SHORT).counts for m in (textbook(name), typed_again))
    )


def test_blowflies_rest_if_the_delay_is_short():
    assert solve(textbook("blowflies", tau=0.5), until=12).final["adults"] == pytest.approx(
        np.log(20), 2e-3
    )


@pytest.mark.slow
def test_senescence():
    def alive(age):
        return np.exp(-0.02 * np.expm1(0.6 * age) / 0.6)

    assert says("senescence", f"{alive(5):.6f}")
    growth = brentq(
        lambda r: quad(lambda age: 0.3 * np.exp(-r * age) * alive(age), 1, 20)[0] - 1, -1, 1
    )
    earlier, later = solve(textbook("senescence"), times=[30, 40])["animals"]
    assert np.log(later / earlier) / 10 == pytest.approx(growth, rel=1e-3)


def test_the_equations_of_rescue():
    mutants = 0.8 * 0.005
    growth = [[0.8 - mutants - 1, 0], [mutants, 1.25 - 1]]
    expected = (expm(25 * np.array(growth)) @ [1, 0]).sum()
    assert solve(textbook("rescue")).final["animals"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_chance_of_rescue():
    b, d, u = 0.8, 1, 0.005
    lost = brentq(lambda z: d + b * z * ((1 - u) * z + u * d / 1.25) - (b + d) * z, 0, 1)
    assert says("rescue", f"{1 - lost**200:.4f}")
    found = chance_of_reaching(textbook("rescue"), 600, until=500, replicates=10_000, seed=1)
    assert share_is(found.probability, 1 - lost**200, 10_000)
