"""Runs a job's replicates wherever the user asked, in order."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from abm import progress
from abm.engines.job import Batch, Job
from abm.errors import InputError, warn, whole_number
from abm.experiment import Experiment
from abm.running import cluster, local
from abm.running.blocks import Report, bytes_per_replicate, engine_for

_VERY_LONG = 1800.0  # seconds
_JUDGE_AFTER = 3.0
_WORTH_LEAPING = 50_000  # individuals


class Resources(NamedTuple):
    """A number of local cores (None for all), or a Dask scheduler's address or `Client`."""

    workers: int | None = None
    scheduler: Any = None

    @property
    def cores(self) -> int:
        if self.workers is not None:
            return whole_number("workers", self.workers, minimum=1, maximum=1024)
        from joblib import cpu_count

        return int(cpu_count())


def batches(job: Job, replicates: range, resources: Resources) -> Generator[Batch, None, None]:
    """The outcome of the replicates, a block at a time."""
    cores = resources.cores
    if resources.scheduler is not None:
        with (
            cluster.connected(resources.scheduler) as client,
            watched(job, len(replicates)) as report,
        ):
            yield from cluster.on_cluster(client, job, replicates, report)
        return
    with progress.task("preparing the model"):
        engine = engine_for(job)
    with watched(job, len(replicates)) as report:
        spread = local.in_threads if engine.threaded else local.in_processes
        yield from spread(engine, job, replicates, cores, report)


def gathered(job: Job, replicates: int, parts: Iterable[Batch]) -> Batch:
    """Consecutive batches as one, without holding everything twice."""
    check_memory(replicates * bytes_per_replicate(job))
    whole, filled = None, 0
    for batch in parts:
        if whole is None:
            whole = batch.blank(replicates)
        for target, part in zip(whole.arrays, batch.arrays, strict=True):
            target[filled : filled + len(batch)] = part
        filled += len(batch)
    assert whole is not None
    for array in whole.arrays:
        array.flags.writeable = False
    return whole


@contextmanager
def watched(job: Job, replicates: int, label: str = "replicates") -> Iterator[Report]:
    """A progress bar, and one early word if the work is going to take very long."""
    experiment, warned = job.experiment, False
    # The pace is measured from the first progress on, which leaves out the time to compile.
    first: tuple[float, float] | None = None

    def report(done: float) -> None:
        nonlocal first, warned
        show(done)
        if first is None or warned:
            first = (time.perf_counter(), done) if done else None
            return
        elapsed, gained = time.perf_counter() - first[0], done - first[1]
        if (
            elapsed > _JUDGE_AFTER
            and gained > 0
            and (seconds := elapsed * replicates / gained) > _VERY_LONG
        ):
            warn(
                f"at this pace the run will take about {seconds / 3600:,.1f} hours. {_advice(experiment)}"
            )
            warned = True

    with progress.task(f"{experiment.model.name}: {replicates:,} {label}", replicates) as show:
        yield report


def _advice(experiment: Experiment) -> str:
    model, large = experiment.model, max(experiment.size, experiment.start.sum()) >= _WORTH_LEAPING
    if experiment.engine == "agents" and not model.individuals_differ:
        return "The compiled engine gives the same counts far faster."
    if experiment.engine == "compiled" and large and not model.discrete:
        return (
            "For populations this large, the approximate leap engine (--engine leap) is far faster."
        )
    return "A run folder (--out FOLDER) can be stopped and resumed."


def check_memory(needed: int) -> None:
    if needed < 2**28:
        return
    import psutil

    if needed > 0.6 * psutil.virtual_memory().total:
        raise InputError(
            f"the results would take {needed / 1e9:,.1f} GB, more than this machine can hold. Use "
            "fewer replicates, a larger `every`, or a run folder (out=...), which analyses read in pieces."
        )
