"""Random models with pulses, switches, conserved totals and rates over eight orders of magnitude."""

import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from benchmarks import random_equations
from benchmarks.random_equations import AGREES, DISAGREES, UNDECIDED

seeds = st.integers(0, 10**9)


def examples(count):
    """A smaller seed is no simpler a model, so nothing is shrunk."""
    return settings(max_examples=count, phases=[Phase.generate])


@examples(15)
@given(seeds)
@pytest.mark.slow
def test_solve_agrees_with_small_steps(seed):
    assert random_equations.against_small_steps(seed) == AGREES


@pytest.mark.slow
@examples(8)
@given(seeds)
def test_solve_agrees_with_large_ensembles(seed):
    assert random_equations.against_individuals(seed) == AGREES


@pytest.mark.slow
@examples(15)
@given(seeds)
def test_stability_holds_where_solve_ends(seed):
    outcome = random_equations.against_the_long_run(seed)
    assume(outcome != UNDECIDED)  # which `stability` says; the benchmark counts how often
    assert outcome == AGREES


@pytest.mark.slow
def test_a_missed_switch_is_noticed(monkeypatch):
    monkeypatch.setattr("analysis.equations.crossings.Lookout.first", lambda *_: None)
    assert DISAGREES in map(random_equations.against_small_steps, range(12))
