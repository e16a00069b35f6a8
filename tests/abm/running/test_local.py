import itertools
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from abm import Individual, MesocosmWarning, Model, Population, Process, simulate
from abm.design import design
from abm.engines.contract import Monitor
from abm.models import dormancy
from abm.running import execution, local, lookahead
from tests.support import ROOT


class RunsUntilCancelled:
    threaded = True

    def __init__(self):
        self.started, self.cancelled = Event(), False

    def run(self, replicates, monitor):
        self.started.set()
        for _ in range(1000):
            self.cancelled = bool(monitor.signals[Monitor.CANCELLED])
            if self.cancelled:
                return
            Event().wait(0.01)


def test_ctrl_c_stops_a_block_that_is_just_being_handed_to_a_thread(monkeypatch):
    engine = RunsUntilCancelled()

    class Interrupted(ThreadPoolExecutor):
        def submit(self, *arguments):
            super().submit(*arguments)
            engine.started.wait()
            raise KeyboardInterrupt

    monkeypatch.setattr(local, "ThreadPoolExecutor", Interrupted)
    experiment = design(dormancy(), seed=1)
    with pytest.raises(KeyboardInterrupt):
        list(local.in_threads(engine, experiment, range(2), 2, lambda done: None))
    assert engine.cancelled


class FirstBlockOnly:
    """Every block but the first runs until it is cancelled, and then finishes at once."""

    threaded = True

    def __init__(self):
        self.started, self.cancelled = Event(), Event()

    def run(self, replicates, monitor):
        if replicates.start == 0:
            self.started.wait()
            return list(replicates)
        self.started.set()
        while not self.cancelled.wait(0.01):
            if monitor.signals[Monitor.CANCELLED]:
                self.cancelled.set()
                return ["cut short"] * len(replicates)
        return list(replicates)


def test_threads_stop_when_their_reader_has_gone_and_go_on_if_it_returns(monkeypatch):
    engine = FirstBlockOnly()
    monkeypatch.setattr(execution, "engine_for", lambda experiment: engine)
    monkeypatch.setattr(lookahead, "_PATIENCE", 0.01)
    batches = execution.batches(design(dormancy()), range(4), execution.Resources(2))
    try:
        assert next(batches) == [0, 1]
        assert engine.cancelled.wait(30)
    finally:
        engine.cancelled.set()
    assert [replicate for batch in batches for replicate in batch] == [2, 3]


@pytest.mark.slow
def test_python_exits_after_an_error_in_the_reader():
    script = """
from abm.running import execution, lookahead
from tests.abm.running.test_local import FirstBlockOnly, design, dormancy
execution.engine_for, lookahead._PATIENCE = lambda experiment: FirstBlockOnly(), 1e4
batches = execution.batches(design(dormancy()), range(4), execution.Resources(2))
for batch in batches:
    raise LookupError
"""
    ended = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, timeout=120
    )
    assert ended.stderr.endswith(b"LookupError\n")


def voles(danger):
    death = Process("death", "v ->", "v", chance=danger, ceiling="2 * v")
    return Model("voles", populations={"v": Population(50)}, processes=[death], size=1)


def test_agents_with_a_counter_are_not_cut_short_to_be_shared(monkeypatch):
    class Tally(Individual):
        asked = 0

    def danger(vole):
        Tally.asked += 1
        return Tally.asked % 3 / 2

    clock = itertools.count(0, 0.01)  # it turns long within the first replicate
    monkeypatch.setattr(local, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    settings = {"until": 1, "replicates": 6, "seed": 1}
    alone = simulate(voles(danger), workers=1, **settings)
    Tally.asked = 0
    with pytest.warns(MesocosmWarning, match="change Tally.asked, which outlives a replicate"):
        shared = simulate(voles(danger), workers=2, **settings)
    np.testing.assert_array_equal(shared.counts, alone.counts)


@pytest.mark.parametrize("draw", [lambda vole: random.random(), lambda vole: np.random.rand()])  # noqa: NPY002
def test_a_global_generator_is_reported_on_one_core_too(draw):
    with pytest.warns(MesocosmWarning, match="the seed does not decide this run"):
        simulate(voles(draw), until=1, seed=1)
