"""The parts of Mesa that have changed between its releases."""

import gc
import weakref

import mesa
import pytest

from abm import as_agents
from abm.models import dormancy, lottery
from tests.support import birth_death

needs_events = pytest.mark.skipif(
    not hasattr(mesa.Model, "schedule_event"), reason="needs Mesa 3.5"
)
both_kinds = pytest.mark.parametrize("declare", [dormancy, lottery])


@both_kinds
def test_each_step_moves_the_clock_and_collects_the_counts(declare):
    model = as_agents(declare(), size=100, until=4, every=2, seed=1)
    rows = [{"time": 0, **model.counts}]
    for time in (2, 4):
        model.step()
        rows.append({"time": time, **model.counts})
    assert model.datacollector.get_model_vars_dataframe().to_dict("records") == rows
    assert (model.steps, model.time, model.running) == (2, 4, False)


def test_an_agent_keeps_its_id_and_mesas_registers_stay_true():
    model = as_agents(dormancy(), seed=1)
    identities = {agent: agent.unique_id for agent in model.agents}
    assert sorted(identities.values()) == list(range(1, len(identities) + 1))
    hatched, dead, *_ = model.members("eggs")
    hatched.become("zooplankton")
    dead.remove()
    assert hatched.unique_id == identities[hatched]
    assert hatched.give_birth().unique_id == len(identities) + 1
    assert dead not in model.agents
    for name in model.counts:
        members = model.members(name)
        assert set(model.agents_by_type[type(members[0])]) == set(members)


@both_kinds
def test_a_finished_model_is_freed(declare):
    model = as_agents(declare(), size=100, until=1, seed=1)
    model.run_model()
    remains = weakref.ref(model)
    del model
    gc.collect()
    assert remains() is None


@pytest.mark.parametrize(
    ("cancelled", "expected"), [([], [1, 2, 3]), ([1], [2, 3]), ([3], [1, 2]), ([1, 2, 3], [])]
)
def test_cancelled_events_are_passed_over(cancelled, expected):
    model = as_agents(birth_death(20, 1, 1), until=4, seed=1)
    called_at = []

    def note():
        called_at.append(model.time)

    events = {time: model.schedule_event(note, at=time) for time in (1, 2, 3)}
    for time in cancelled:
        events[time].cancel()
    model.run_until(4)
    assert called_at == expected


@needs_events
def test_a_recurring_event_can_be_stopped():
    from mesa.time import Schedule

    model = as_agents(birth_death(20, 1, 1), until=4, seed=1)
    called_at = []

    def note():
        called_at.append(model.time)

    recurring = model.schedule_recurring(note, Schedule(interval=0.75, start=0.5))
    model.run_until(2)
    recurring.stop()
    model.run_until(4)
    assert called_at == [0.5, 1.25, 2]
