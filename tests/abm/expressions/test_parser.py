import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm import InputError
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse, quoted
from abm.expressions.source import python_function
from abm.expressions.tree import names_in


def value(text, **names):
    return evaluate([parse(text)], names)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3 * 2", 16),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("1e-3 + .5", 0.501),
        ("min(3, 1, 2) + max(1, 5)", 6),
        ("mod(7, 3) + ceil(0.2) + floor(-0.2)", 1),
        ("log10(1000) + ln(1)", 3),
        ("tan(1)", math.tan(1)),
        ("where(1 < 2 and not 3 <= 2, 5, 6)", 5),
        ("(1 > 2 or 2 >= 2) + (1 == 1) + (1 != 1)", 2),
        ("1 - exp(-1e-30)", 1e-30),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found the end"),
        ("2 x", "expected an operator"),
        ("(1 + 2", r"expected '\)'"),
        ("x.real.imag", "expected an operator"),
        ("x[0]", "expected an operator"),
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("epx(1)", "Did you mean 'exp'"),
        ("exp(1, 2)", "takes 1 argument"),
        ("min(1)", "2 or more"),
        ("1 < 2 < 3", "cannot be chained"),
        ("1e999", "too large"),
        ("9^9^9^9", "exponent is past the limit"),
        ("(" * 9_000 + "1" + ")" * 9_000, "levels of nesting"),
        ("-" * 10_000 + "1", "levels of nesting"),
        ("1+" * 50_000 + "1", "the limit is 20,000"),
    ],
    ids=lambda text: text[:24],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_a_very_long_sum_needs_no_deep_stack():
    tree = parse("+".join(["x"] * 5000))
    assert pickle.loads(pickle.dumps(tree)) is tree
    assert python_function([tree], ["x"], {})(2.0) == (10_000,)


@given(st.text(alphabet="x1.e+-*/^()<=, `minexp'\"_[]", max_size=25) | st.text(max_size=25))
def test_any_text_is_refused_or_has_a_value(text):
    try:
        tree = parse(text)
    except InputError:
        return
    assert isinstance(float(evaluate([tree], dict.fromkeys(names_in(tree), 1.0))[0]), float)


sums = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", "-", "*", " * -"]), inner).map("".join)
        | inner.map("({})".format)
    ),
)


@given(sums)
def test_precedence_is_that_of_python(text):
    assert value(text, x=3.0, y=-1.25) == eval(text, {"x": 3.0, "y": -1.25})


@given(st.text(st.characters(exclude_characters="`"), min_size=1, max_size=12))
def test_any_name_can_be_written(name):
    assert names_in(parse(f"2 * {quoted(name)}")) == [name]
