"""The agents and the compiled engine give the same counts and the same times, to the bit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import Intervention, Model, Noise, Population, Process, simulate
from abm.ensemble import run_again
from abm.experiment import Stop
from abm.models import dormancy, rosenzweig_macarthur
from tests.support import assert_engines_agree, logistic, one_population


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**70),
    size=st.integers(1, 12),
    parameters=st.fixed_dictionaries(
        {
            "K": st.floats(1, 30),
            "P_hat": st.floats(0, 20),
            "sigma": st.floats(0.01, 50),
            "alpha": st.floats(0, 2),
            "h": st.floats(0, 1),
        }
    ),
)
def test_dormancy_over_many_seeds_and_parameters(selection, seed, size, parameters):
    assert_engines_agree(dormancy(**parameters), size=size, until=10, replicates=3, seed=seed)


def test_a_long_run_and_more_replicates_than_lanes():
    assert_engines_agree(dormancy(), size=50, until=100, seed=1)
    runs = assert_engines_agree(rosenzweig_macarthur(), size=2, until=15, replicates=150, seed=2)
    assert 0 < (runs["zooplankton"][:, -1] == 0).sum() < 150


def test_every_function_and_shape_of_event(selection):
    model = Model(
        "zoo",
        populations={"a": 30, "b": 10, "s": Population(20, pool=True)},
        parameters={"g": 0.7},
        processes=[
            Process("in", "-> 2 s", "20 + 5 * sin(a) + 5 * cos(b)"),
            Process("uptake", "a + s -> 2 a", "a^g * (1 - exp(-s / 9))"),
            Process("pair", "2 a -> b", "0.01 * a * (a - 1)"),
            Process("turn", "b + a -> 2 a", "sqrt(b) * log(2 + a)", becomes={"b": "a"}),
            Process("loss", "b ->", "where(b > 5, max(b, 7), min(floor(b / 2), 1))"),
            Process("arrive", "-> a + b", 1),
        ],
    )
    assert_engines_agree(model, until=10, replicates=6, seed=3)


def test_seasons(selection):
    model = one_population(
        5,
        ("-> x", "20 * (1 + sin(2 * pi * t))"),
        ("x ->", "x * where(t > 2, 2, 0.5)"),
        ("2 x ->", 1),
    )
    assert_engines_agree(model, until=6, replicates=8, seed=4)


def test_noise_and_interventions(selection):
    model = logistic(60).with_environment(
        Noise("b", sd=0.3, correlation_time=2),
        Intervention("storm", rate=0.4, kill={"x": 0.6}),
        Intervention("harvest", every=1.5, remove={"x": "0.2 * x"}),
        Intervention("rescue", when="x < 0.2 and t > 1", add={"x": 0.3}),
        Intervention("warming", at=[2, 4], set={"b": "b + 0.1"}),
    )
    assert_engines_agree(model, until=12, replicates=10, seed=5)


@pytest.mark.parametrize("watch", [{"tally": True}, {"stop": Stop([["eggs"], ["zooplankton"]], 3)}])
def test_tallies_and_stops(selection, watch):
    agents, compiled = (
        _joined(
            run_again(
                simulate(dormancy(), size=10, until=8, replicates=8, seed=6, engine=e), **watch
            )
        )
        for e in ("agents", "compiled")
    )
    for ours, theirs in zip(agents, compiled, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert agents[1].any() or np.isfinite(agents[-1]).any()


def _joined(batches):
    return [
        np.concatenate(parts) for parts in zip(*(batch.arrays for batch in batches), strict=True)
    ]
