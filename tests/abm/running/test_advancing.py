"""Given states, advanced from one time to another with parameters of their own."""

from dataclasses import replace

import numpy as np
import pytest

from abm import InputError, Intervention, Noise
from abm.inner import Advancer, Stop, design
from abm.models import evolving_chemostat, lottery
from tests.support import birth_death, mean_is, one_population, share_is


def test_each_state_follows_its_own_counts_and_parameters():
    b = np.tile([0.5, 2.0], 2000)
    with Advancer(design(birth_death(), seed=1), ["b"]) as advancer:
        states = advancer.start(len(b))
        states[:, 0] = np.repeat([10, 40], 2000)
        before = states[:, 0].copy()
        advancer.advance(states, 3, 3.5, branch=1, parameters={"b": b})
        advancer.advance(states, 3.5, 4, branch=2)
    for value in (0.5, 2.0):
        assert mean_is((states[:, 0] / before)[b == value], np.exp(value - 1.2))


@pytest.mark.slow
def test_it_equals_a_model_with_those_parameters_on_any_number_of_cores(selection):
    model = one_population(
        "20 * b",
        ("x -> 2 x", "b * x * (1 + sin(t / w))"),
        ("x ->", "d * x^2 / 20"),
        parameters={"b": 1, "d": 1, "w": 1},
        noise=[Noise("b", sd="w / 4", correlation_time=1)],
        interventions=[Intervention("drought", every="w", set={"d": "d + b"}, kill={"x": 0.1})],
    )

    def counts(model, parameters, workers):
        with Advancer(design(model, seed=1), parameters, workers) as advancer:
            states = advancer.start(6, parameters)
            for step in range(3):
                advancer.advance(states, step, step + 1, step, parameters)
            return states[:, 0]

    own = {"b": np.linspace(1, 6, 6), "d": np.linspace(1, 0.5, 6), "w": np.linspace(0.5, 1.75, 6)}
    together = counts(model, own, workers=2)
    for row in range(6):
        alone = model.with_parameters({name: values[row] for name, values in own.items()})
        assert together[row] == counts(alone, {}, workers=1)[row]
    assert len(set(together)) > 3


def test_states_stop_at_the_event():
    experiment = replace(design(birth_death(1, 0, 2), seed=1), stop=Stop([["x"]], 1))
    with Advancer(experiment) as advancer:
        stopped = advancer.advance(advancer.start(4000), 5, 6, branch=0)
    assert share_is((stopped < 5.25).mean(), 1 - np.exp(-0.5), 4000)
    assert share_is(np.isinf(stopped).mean(), np.exp(-2), 4000)


def test_what_cannot_be_advanced_is_refused():
    for model, feature in ((lottery(), "lattices"), (evolving_chemostat(), "that differ")):
        with pytest.raises(InputError, match=feature):
            Advancer(design(model))
    with Advancer(design(birth_death(), seed=1), ["b"]) as advancer:
        with pytest.raises(InputError, match="whole counts"):
            advancer.advance(advancer.start(2) / 2, 0, 1, 0)
        with pytest.raises(InputError, match="must be finite"):
            advancer.start(2, {"b": np.array([1, np.nan])})
        with pytest.raises(InputError, match="varied parameters"):
            advancer.start(2, {"d": np.ones(2)})
