"""Whether today's agents are those that filled a folder. Its manifest holds only their names."""

import time
from dataclasses import replace
from pathlib import Path

from abm.basics.values import to_text
from abm.batch import Batch
from abm.engines.contract import Monitor
from abm.experiment import Experiment
from abm.running.engines import engine_for
from abm.store import parts

_SECONDS_TO_CHECK = 0.5
_MOST_CHECKED = 20


def unreproduced(folder: Path, identity: str, experiment: Experiment) -> int | None:
    """A stored replicate that now goes otherwise, among the first few. At least one is tried."""
    if experiment.engine != "agents":
        return None
    known = None not in experiment.reporters.values()
    tried = experiment if known else replace(experiment, reporters={})
    engine, began, checked = engine_for(tried), time.perf_counter(), 0
    for part in parts.listed(folder):
        if (contents := part.contents(identity)) is None:
            continue
        stored = parts.decode(contents, experiment)
        for row, replicate in enumerate(part.replicates):
            again = engine.run(range(replicate, replicate + 1), Monitor())
            same = not (known and experiment.reporters) or _text(again, 0) == _text(stored, row)
            if not (same and (again.counts[0] == stored.counts[row]).all()):
                return replicate
            checked += 1
            if checked == _MOST_CHECKED or time.perf_counter() - began > _SECONDS_TO_CHECK:
                return None
    return None


def _text(batch: Batch, row: int) -> list[str]:
    """A replicate's reported values, in a form that storing them does not change."""
    return [to_text(value, canonical=True) for value in batch.readings[row].flat]
