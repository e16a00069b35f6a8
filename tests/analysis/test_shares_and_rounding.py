"""Equations of shares, and answers that rounding could decide."""

from dataclasses import replace

import numpy as np
import pytest

from abm import MesocosmWarning
from analysis import solve, stability
from tests.support import GROWTH, model_of, one_population


def game_and_environment(x, n):
    """Weitz and others' shares of cooperators and of a resource. Every orbit is closed."""
    return model_of(
        {"x": x, "n": n},
        ("x -> 2 x", "10 * x * (1 - x) * (1 + x) * (1 - n)"),
        ("x ->", "10 * x * (1 - x) * (1 + x) * n"),
        ("n -> 2 n", "2 * n * (1 - n) * x"),
        ("n ->", "n * (1 - n) * (1 - x)"),
    )


@pytest.mark.slow
@pytest.mark.parametrize("n", [0.01, 0.001])
def test_a_share_within_rounding_of_one_is_not_trusted(n):
    found = stability(game_and_environment(0.9, n))
    assert found.reached is None
    assert "1 - x comes so near zero that rounding decides" in found.fate
    with pytest.warns(MesocosmWarning, match="rounding decides"):
        solve(game_and_environment(0.9, n), until=8)


def test_a_share_that_keeps_clear_of_one_or_stays_there_is_trusted():
    assert solve(game_and_environment(0.4, 0.4), until=50).highest["x"] < 0.999
    assert solve(model_of({"x": 0.1}, *GROWTH), until=100).final["x"] == pytest.approx(1)


def test_a_real_eigenvalue_that_rounding_made_a_pair_is_printed_twice():
    found = stability(model_of({"x": 1, "y": 1}, ("x ->", "x"), ("y ->", "y")))
    point = replace(found.equilibria[0], eigenvalues=(-1 + 1e-16j, -1 - 1e-16j))
    assert "-1, -1" in str(replace(found, equilibria=(point,)))


@pytest.mark.slow
def test_a_share_never_settles_beyond_one():
    model = model_of(
        {"x": 0.3, "n": 0.3},
        ("-> x", "x * (1 - x) * (1 - n) * (0.5 * x + 0.25 * (1 - x))"),
        ("x ->", "x * (1 - x) * n * (0.2 * x + 1 * (1 - x))"),
        ("-> n", "1 * n * (1 - n) * 2 * x"),
        ("n ->", "1 * n * (1 - n) * (1 - x)"),
    )
    found = stability(model)
    assert found.reached is None
    assert "rounding decides" in found.fate


@pytest.mark.parametrize("start", [0.75, 0.9])
def test_replicator_shares_keep_their_sum_where_payoffs_are_losses(start):
    mean_loss = "(C * (C + 3 * D) + 2 * D^2)"
    losses = ("C ->", "C * (C + 3 * D)"), ("D ->", "2 * D^2")
    gains = [(f"{name} -> 2 {name}", f"{name} * {mean_loss}") for name in "CD"]
    model = model_of({"C": start, "D": 1 - start}, *losses, *gains)
    with pytest.warns(MesocosmWarning, match="C . D starts at 1.*taken as shares"):
        found, reached = solve(model, until=40), stability(model).reached
    # On C + D = 1, C' = -C D.
    np.testing.assert_allclose(found["C"], 1 / (1 + (1 / start - 1) * np.exp(found.times)), 1e-6)
    assert reached.state == pytest.approx({"C": 0, "D": 1})


def test_densities_that_only_look_like_shares():
    patches = [
        process
        for own, other in ("xy", "yx")
        for process in (
            (f"{own} -> 2 {own}", f"1.5 * {own}^2"),
            (f"{own} ->", f"0.5 * {own} + {own}^3"),
            (f"{own} -> {other}", f"0.2 * {own}"),
        )
    ]
    with pytest.warns(MesocosmWarning, match="If they are densities.*change the start"):
        stability(model_of({"x": 0.6, "y": 0.4}, *patches))
    nudged = stability(model_of({"x": 0.6, "y": 0.401}, *patches))
    assert nudged.reached.state == pytest.approx({"x": 1, "y": 1})
    assert sorted(found.kind for found in nudged.equilibria) == ["saddle", *["stable node"] * 2]


@pytest.mark.slow
def test_rock_paper_scissors_with_mutation():
    """SciPy gives this period with C = 1 - A - B."""
    processes = []
    for a, b, c in ("ABC", "BCA", "CAB"):
        gains = f"{a} * ({b} + 0.5 * (A * B + B * C + C * A)) + 0.01 * ({b} + {c})"
        processes += [(f"-> {a}", gains), (f"{a} ->", f"{a} * (1.5 * {c} + 0.02)")]
    with pytest.warns(MesocosmWarning, match="taken as shares"):
        found = stability(model_of({"A": 0.5, "B": 0.3, "C": 0.2}, *processes))
    assert found.reached.period == pytest.approx(11.852, abs=1e-3)


def test_births_that_need_both_sexes_cannot_restore_either():
    births = [(f"-> {name}", "2 * min(F, M)") for name in "FM"]
    assert model_of({"F": 1, "M": 1}, *births).attainable(["M"]) == {"M"}
    assert "F" in model_of({"F": 1, "M": 1}, ("-> F", "-min(F, M - 2)")).attainable(["M"])


@pytest.mark.slow
def test_a_ratio_of_absent_populations_that_drives_a_present_one():
    """Ludwig, Jones and Holling's forest: budworms per branch, B / S, drain the reserves E."""
    model = model_of(
        {"B": 10, "S": 7000, "E": 1},
        ("B -> 2 B", "1.52 * B"),
        (
            "B ->",
            "1.52 * B^2 * (0.0009 + E^2) / (355 * S * E^2) + 43200 * B^2 / ((1.11 * S)^2 + B^2)",
        ),
        ("S -> 2 S", "0.095 * S"),
        ("S ->", "0.095 * S^2 / (25440 * E)"),
        ("E -> 2 E", "0.92 * E"),
        ("E ->", "0.92 * E^2 + 0.00195 * B / S * E^2 / (0.0009 + E^2)"),
    )
    bare = [point for point in stability(model).equilibria if point.state["S"] == 0]
    assert {(point.kind, point.eigenvalues) for point in bare} == {("singular point", ())}


def test_rounding_does_not_name_a_winner():
    # b = 2a is invariant, and leads to the saddle between the two exclusions.
    growth = [("a -> 2 a", "a"), ("b -> 2 b", "b")]
    losses = [("a ->", "a * (a + 1.5 * b)"), ("b ->", "b * (3 * a + 0.5 * b)")]
    model = model_of({"a": 0.1, "b": 0.2}, *growth, *losses)
    result = stability(model)
    if result.reached is None:
        assert "boundary between two basins" in result.fate
    else:  # on a machine whose rounding keeps to the line
        assert result.reached.state == pytest.approx({"a": 0.25, "b": 0.5})
    assert stability(model.with_initial(a=0.1001)).reached.state == pytest.approx({"a": 1, "b": 0})


@pytest.mark.parametrize("gain", ["1", "2 * x / (1 + x)", "x * exp(-x)"])
def test_growth_that_rounding_hides_is_no_equilibrium(gain):
    result = stability(one_population(1, ("-> x", gain), ("x -> 2 x", "x"), ("x ->", "x")))
    assert result.reached is None
    assert [found.state for found in result.equilibria] in ([], [{"x": 0}])
    assert "may rise for ever" in result.fate or "without bound" in result.fate
