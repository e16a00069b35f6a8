"""What the comments of the textbook's models in patches say."""

import numpy as np
import pytest
from scipy.optimize import fsolve, minimize_scalar

from abm import simulate
from abm.models import textbook
from analysis import solve, stability
from tests.analysis.textbook.test_individuals import says

IN_PATCHES = ("contact-process", "invasion-front", "source-sink-patches")


def test_source_and_sink():
    def change(densities):
        source, sink = densities
        return [source * (0.5 - source) + sink, sink * (-1 - sink) + source / 4]

    source, sink = fsolve(change, [1, 1], xtol=1e-12)
    when_rare = np.linalg.eigvals([[0.5, 1], [0.25, -1]]).max()
    found = stability(textbook("source-sink-patches"))
    np.testing.assert_allclose(found.by_patch["animals"], [source, sink], rtol=1e-5)
    assert found.equilibria[0].eigenvalues[0] == pytest.approx(when_rare)
    for number in (
        f"{source:.3f}",
        f"{sink:.3f}",
        f"{when_rare:.3f}",
        f"{2 * sink / (source + 2 * sink):.1%}",
    ):
        assert says("source-sink-patches", number)


def test_the_contact_process_persists_in_the_equations_below_its_critical_rate():
    assert solve(textbook("contact-process")).final["plants"] == pytest.approx(0.75)
    assert solve(textbook("contact-process", b=2)).final["plants"] == pytest.approx(0.5)
    runs = simulate(textbook("contact-process", b=2), until=200, replicates=10, seed=1)
    assert not runs["plants"][:, -1].any()


@pytest.mark.slow
def test_the_contact_process_is_critical_where_the_literature_says():
    def exponent(b):
        model = textbook("contact-process", b=b).with_patches(ring=10_000)
        plants = simulate(model, until=300, every=30, replicates=8, seed=1)["plants"].mean(axis=0)
        return np.log10(plants[-1] / plants[1])

    assert exponent(3.2978) == pytest.approx(-0.1595, abs=0.02)
    assert exponent(3.15) < -0.22
    assert exponent(3.45) > -0.1


def test_the_front_of_individuals_is_slower():
    speed = minimize_scalar(lambda k: np.cosh(k) / k, bounds=(0.1, 5), method="bounded").fun
    assert says("invasion-front", f"{speed:.5f}")
    model = textbook("invasion-front")
    runs = simulate(model, every=30, replicates=8, seed=1)
    individuals = np.diff(runs["animals"][:, 1:]).ravel() / 30 / model.size
    equations = np.diff(solve(model, every=30).by_patch("animals").sum(axis=1))[1] / 30
    assert 0 < individuals.min() < individuals.max() < equations < speed
