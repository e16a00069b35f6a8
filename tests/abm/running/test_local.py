from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from abm.engines.job import Job, Monitor
from abm.experiment import design
from abm.models import dormancy
from abm.running import local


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
    job = Job(design(dormancy(), seed=1))
    with pytest.raises(KeyboardInterrupt):
        list(local.in_threads(engine, job, range(2), 2, lambda done: None))
    assert engine.cancelled
