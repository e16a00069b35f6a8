"""Whether today's agents are those that filled a folder. Its manifest holds only their names."""

import time
from pathlib import Path

from abm.engines.job import Job, Monitor
from abm.experiment import Experiment
from abm.running.blocks import engine_for
from abm.store import parts

_SECONDS_TO_CHECK = 0.5
_MOST_CHECKED = 20


def unreproduced(folder: Path, identity: str, experiment: Experiment) -> int | None:
    """A stored replicate that now goes otherwise, among the first few. At least one is tried."""
    if experiment.engine != "agents":
        return None
    engine, began, checked = engine_for(Job(experiment)), time.perf_counter(), 0
    for part in parts.listed(folder):
        if (contents := part.contents(identity)) is None:
            continue
        stored = parts.decode(contents, experiment)
        for row, replicate in enumerate(part.replicates):
            again = engine.run(range(replicate, replicate + 1), Monitor())
            if not (again.counts[0] == stored.counts[row]).all():
                return replicate
            checked += 1
            if checked == _MOST_CHECKED or time.perf_counter() - began > _SECONDS_TO_CHECK:
                return None
    return None
