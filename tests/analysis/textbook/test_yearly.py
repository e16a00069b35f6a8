"""The textbook's yearly models, typed a second time, and the numbers in their comments."""

import re
from math import exp, log

import numpy as np
import pytest

from abm import simulate
from abm.models import classics, textbook
from analysis import simulated_extinction, solve, stability
from tests.support import mean_is


def two_sexes(f, m, s, b, c, daughters):
    young = b * 2 * f * m / (f + m) * exp(-c * (f + m))
    return s * f + daughters * young, s * m + (1 - daughters) * young


# The map, its positive equilibrium, whether that is stable, and other numbers in the comment.
YEARLY = {
    "ricker": (lambda x, r, K: [x * exp(r * (1 - x / K))], [1], True, [2, 2.526]),
    "beverton-holt": (lambda x, R, K: [R * x / (1 + (R - 1) * x / K)], [1], True, []),
    "nicholson-bailey": (
        lambda h, p, _, R, a, c: (R * h * exp(-a * p), c * h * (1 - exp(-a * p)), 0),
        [2 * log(2), log(2), 0],
        False,
        [],
    ),
    "two-sexes": (two_sexes, [log(1.6)] * 2, True, [2]),
}


@pytest.mark.parametrize("name", YEARLY)
def test_the_map_with_other_parameters(name):
    model = textbook(name)
    model = model.with_parameters(
        {k: x * (0.97 - 0.03 * i) for i, (k, x) in enumerate(model.parameters.items())}
    )
    state = model.initial.values()
    for _ in range(6):
        state = YEARLY[name][0](*state, **model.parameters)
    assert list(solve(model, until=6).final.values()) == pytest.approx(state)
    assert mean_is(
        simulate(model, size=1e8, until=6, replicates=200, seed=1).densities[:, -1], state
    )


@pytest.mark.parametrize("name", YEARLY)
def test_the_equilibrium_and_the_comment(name):
    _, state, stable, more = YEARLY[name]
    found = stability(textbook(name)).equilibria[-1]
    assert (list(found.densities), found.stable) == (pytest.approx(state), stable)
    comments = " ".join(re.findall("# (.*)", classics.files()[name].read_text(encoding="utf-8")))
    for number in re.findall(r"\d+(?:\.\d+)?", comments):
        assert np.isclose([1, *state, *more], float(number), rtol=0, atol=5e-4).any(), number


def test_what_else_the_comments_say():
    assert stability(textbook("beverton-holt", R=4)).reached.eigenvalues == pytest.approx([0.25])
    assert [stability(textbook("ricker", r=r)).reached.period for r in (2.525, 2.528)] == [2, 4]
    origin = stability(textbook("two-sexes", b=0.9)).reached
    assert (origin.stable, origin.eigenvalues) == (True, pytest.approx([0.95]))
    assert (
        simulated_extinction(textbook("nicholson-bailey"), "parasitoids", seed=1).probability > 0.9
    )
