"""Runs an experiment's replicates wherever the user asked, in order."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

from abm.basics import progress
from abm.batch import Batch
from abm.declaration.base import needs_agents, structure
from abm.engines.contract import Engine
from abm.errors import InputError, warn, whole_number
from abm.experiment import Experiment
from abm.running import cluster, local
from abm.running.blocks import Report, bytes_per_replicate
from abm.running.engines import engine_for
from abm.running.lookahead import Batches, while_read
from abm.running.sharing import Shipment
from abm.running.worker import Declined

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


def batches(experiment: Experiment, replicates: range, resources: Resources) -> Batches:
    """The outcome of the replicates, a block at a time."""
    cores = resources.cores
    with cluster.connected(resources.scheduler) as client:
        if client is None:
            with progress.task("preparing the model"):
                engine = engine_for(experiment)
        with watched(experiment, len(replicates)) as report:
            run = _Run(experiment, replicates, cores, report)
            yield from run.locally(engine) if client is None else run.on_cluster(client)


class _Run:
    """The replicates that are left, which go on in this process if workers cannot run them."""

    def __init__(
        self, experiment: Experiment, replicates: range, cores: int, report: Report
    ) -> None:
        self._experiment, self._left, self._cores = experiment, replicates, cores
        self._first, self._report = replicates.start, report

    def locally(self, engine: Engine) -> Batches:
        if engine.threaded or self._cores == 1 or len(self._left) == 1:
            yield from self._here(engine, self._left)
            return
        pace: list[float] = []

        def beginning() -> Batches:
            start = local.while_short(
                engine, self._experiment, self._left, self._report, _say_not_shared
            )
            pace.append((yield from start))

        yield from self._counted(beginning())
        send = partial(local.in_processes, self._experiment, self._cores, pace[0])
        yield from self._shared(Shipment(self._experiment, send, same_machine=True))

    def on_cluster(self, client: Any) -> Batches:
        send = partial(cluster.on_cluster, client, self._experiment)
        return self._shared(Shipment(self._experiment, send, same_machine=False))

    def _shared(self, shipment: Shipment) -> Batches:
        try:
            yield from self._counted(while_read(shipment.batches, self._left))
            return
        except Declined as declined:
            reason, failed = declined.reason, declined.failed
        engine = engine_for(self._experiment)
        # An error that happens here too is the model's own, and no fault of the worker's.
        yield from self._counted(self._here(engine, failed))
        if reason:
            _say_not_shared(reason)
        yield from self._here(engine, self._left)

    def _here(self, engine: Engine, replicates: range) -> Batches:
        def start(rest: range) -> Batches:
            def report(done: float) -> None:
                self._report(rest.start - self._first + done)

            if engine.threaded:
                return local.in_threads(engine, self._experiment, rest, self._cores, report)
            return local.in_this_thread(engine, self._experiment, rest, report)

        return while_read(start, replicates) if engine.threaded else start(replicates)

    def _counted(self, parts: Batches) -> Batches:
        with closing(parts):
            for batch in parts:
                self._left = self._left[len(batch) :]
                self._report(self._left.start - self._first)
                yield batch


def _say_not_shared(reason: str) -> None:
    warn(f"the replicates are run in this process, without workers, because {reason}.")


def gathered(experiment: Experiment, replicates: int, parts: Iterable[Batch]) -> Batch:
    """Consecutive batches as one, without holding everything twice."""
    check_memory(replicates * bytes_per_replicate(experiment))
    whole, filled = None, 0
    try:
        for batch in parts:
            if whole is None:
                whole = batch.blank(replicates)
            for target, part in zip(whole.arrays, batch.arrays, strict=True):
                target[filled : filled + len(batch)] = part
            filled += len(batch)
    finally:
        if isinstance(parts, Generator):
            parts.close()
    assert whole is not None
    for array in whole.arrays:
        array.flags.writeable = False
    return whole


@contextmanager
def watched(experiment: Experiment, replicates: int, label: str = "replicates") -> Iterator[Report]:
    """A progress bar, and one early word if the work is going to take very long."""
    warned = False
    # The pace is measured from the first progress on, which leaves out the time to compile.
    first: tuple[float, float] | None = None

    def report(done: float) -> None:
        nonlocal first, warned
        show(done)
        if first is None or warned or done < first[1]:  # the last, if work is begun again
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
    leaps = model.processes and all(process.litter is None for process in model.processes)
    if experiment.engine == "agents" and not needs_agents(model) and not experiment.reporters:
        return 'The compiled engine (engine="compiled") gives the same counts far faster.'
    if (
        experiment.engine == "compiled"
        and large
        and leaps
        and not (structure(model) or model.patches)
    ):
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
