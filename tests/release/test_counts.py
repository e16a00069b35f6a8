"""A seed gives the counts that it gave in the release, on every exact engine."""

import pytest

from abm.engines.plan import MOST_PROCESSES_SCANNED
from tests.release import runs
from tests.release.promises import released

ENGINES = ["agents", "compiled"]


def cases(names, quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def assert_as_released(case, engine):
    outcome, stored = runs.outcome(case, engine), released("counts")[case]
    assert outcome == {key: stored[key] for key in outcome}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", cases(runs.WELL_MIXED | runs.BUILT_IN, quick=["everything"]))
def test_well_mixed(case, engine):
    assert_as_released(case, engine)


@pytest.mark.parametrize("engine", cases(ENGINES, quick=["agents"]))
@pytest.mark.parametrize("case", runs.WELL_MIXED)
def test_chosen_by_tree(case, engine, monkeypatch):
    monkeypatch.setattr("abm.engines.plan.MOST_PROCESSES_SCANNED", 0)
    assert_as_released(case, engine)


def test_the_large_web_needs_the_tree():
    assert len(runs.large_web().processes) > MOST_PROCESSES_SCANNED


@pytest.mark.parametrize("case", runs.DIFFERING)
def test_individuals_that_differ(case):
    assert_as_released(case, "agents")


@pytest.mark.parametrize("engine", cases(ENGINES, quick=["agents"]))
@pytest.mark.parametrize("case", runs.LATTICES)
def test_lattices(case, engine):
    assert_as_released(case, engine)


@pytest.mark.parametrize("left_out", [item.name for item in runs.INTERVENTIONS])
def test_every_intervention_leaves_its_mark_on_the_record(left_out, monkeypatch):

    others = [item for item in runs.INTERVENTIONS if item.name != left_out]
    monkeypatch.setitem(runs.CASES, "interventions", (runs.voles(*others), {}))
    with pytest.raises(AssertionError):
        assert_as_released("interventions", "agents")
