"""A ceiling is never below its rate, and is not far above it for the forms that ecologists use."""

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from abm.engines.traits.ceilings import ceiling_of
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse
from abm.expressions.tree import number, symbol

FORMS = (
    *(
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / {})",
        "min({}, {})",
        "({} < {})",
        "where(x > 0, {}, {})",
    ),
    *("({0} * {0} * {1})", "({0} / ({1} + {0}))", "({0} * k / ({0} * {1} + 1))", "({})^2 / {}"),
    *(
        "(exp({}) * {})",
        "(({})^3 - {})",
        "(abs({}) * sin({}))",
        "(({})^-2 * {})",
        "(sqrt({}) + {})",
    ),
)
TEXTS = st.recursive(
    st.sampled_from(["x", "y", "k", "2", "0.5"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)
RANGES = st.lists(st.sampled_from([-2, -0.3, 0, 0.4, 1, 3]), min_size=2, max_size=2).map(sorted)


def ceiling_and_rates(text, xs, ys, k):
    ranges = {symbol(name): (symbol((name, 0)), symbol((name, 1))) for name in "xy"}
    known = {
        (name, end): float(own[end])
        for name, own in zip("xy", (xs, ys), strict=True)
        for end in (0, 1)
    }
    positive = [name for name, low in zip("xyk", (xs[0], ys[0], k), strict=True) if low >= 0]
    rate = parse(text) * number(1)
    [ceiling] = evaluate([ceiling_of(rate, ranges, positive)], known | {"k": np.float64(k)})
    grid = {"x": np.linspace(*xs, 41)[:, None], "y": np.linspace(*ys, 41), "k": np.float64(k)}
    return ceiling, np.atleast_1d(evaluate([rate], grid)[0])


@seed(1)
@settings(max_examples=1500, deadline=None, database=None)
@given(TEXTS, RANGES, RANGES, st.sampled_from([-1.5, 0, 0.7]))
def test_no_rate_is_above_its_ceiling(text, xs, ys, k):
    ceiling, rates = ceiling_and_rates(text, xs, ys, k)
    # A ceiling that is not finite is refused, and so is a rate that is not.
    assert not (rates[np.isfinite(rates)] > ceiling * (1 + 1e-9) + 1e-12).any()


@pytest.mark.parametrize(
    ("text", "xs"),
    [
        ("exp(5 * x) / (1 + exp(5 * x))", [-3, 3]),
        ("x^4 / (k^4 + x^4)", [0, 100]),
        ("3 * x / (1 + k * x * 2)", [0, 100]),
        ("x / (x + y)", [0, 5]),
        ("exp(-x^4)", [-3, 3]),
        ("exp(-k * x * x)", [-5, 5]),
    ],
)
def test_common_forms_are_tight(text, xs):
    ceiling, rates = ceiling_and_rates(text, xs, [0, 1], 0.7)
    assert ceiling == pytest.approx(np.nanmax(rates))
