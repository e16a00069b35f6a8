import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm.engines.compiled.primitives import OPTIONS
from abm.expressions import arithmetic
from abm.expressions.bounds import bounds
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse
from abm.expressions.tree import number

RANDOM = np.random.default_rng(1)
SPECIAL = [0.0, -0.0, 1.0, -1.0, 5e-324, 1e-310, 800.0, -800.0, math.inf, -math.inf, math.nan]
WIDE = RANDOM.normal(size=2000) * 10 ** RANDOM.uniform(-12, 2.3, 2000)
POINTS = np.r_[WIDE, SPECIAL]


@pytest.mark.parametrize("name", ["exp", "expm1", "tanh", "log", "sin", "cos", "sqrt", "floor"])
def test_accurate_and_the_same_to_the_bit_when_compiled(name):
    function = getattr(arithmetic, name)
    ours = np.array([function(x) for x in POINTS.tolist()])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours, getattr(np, name)(POINTS), rtol=1e-15, atol=1e-307)
    compiled = numba.njit(lambda x: function(x), **OPTIONS)
    np.testing.assert_array_equal([compiled(x) for x in POINTS], ours)


def test_powers():
    pairs = [(x, y) for x in (0.0, 0.3, 7.0, -2.0, 1.0) for y in (0.0, 0.5, -1.0, 3.0, 2.0, 1.7)]
    with np.errstate(all="ignore"):
        expected = [np.power(x, y) for x, y in pairs]
    np.testing.assert_allclose([arithmetic.power(x, y) for x, y in pairs], expected, rtol=1e-14)


def test_a_minimum_never_hides_nan():
    for function in (arithmetic.minimum, arithmetic.maximum):
        assert math.isnan(function(math.nan, 1.0))
        assert math.isnan(function(1.0, math.nan))


UNARY = ["-({})", "abs({})", "sin({})", "cos({})", "tanh({})", "exp({})", "floor({})", "({})^2"]
UNARY += ["({})^3", "({})^-2", "sqrt({})", "log({})", "2^({})", "({})^1.5", "not ({})"]
BINARY = [f"({{}}) {mark} ({{}})" for mark in ("+", "-", "*", "/", "<", ">=", "==", "and")]
BINARY += ["min({}, {})", "max({}, {})", "where({}, {}, t)", "mod({}, {})"]
functions_of_time = st.recursive(
    st.sampled_from(["t", "t - 2", "0.7", "-3"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)


@given(functions_of_time, st.floats(0, 5), st.floats(0, 4))
def test_bounds_hold_every_value_in_between(text, start, width):
    tree = parse(text)
    low, high = evaluate(bounds([tree], number(start), number(start + width))[0], {})
    values = np.atleast_1d(evaluate([tree], {"t": np.linspace(start, start + width, 201)})[0])
    if np.isfinite(values).all():
        slack = 1e-12 * (1 + np.abs(values))
        assert not (values + slack < low).any()
        assert not (values - slack > high).any()
