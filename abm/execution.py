"""Spreads replicates over cores, in blocks. How they are spread never changes a result."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice

from abm import progress
from abm.engines.agents.engine import AgentEngine
from abm.engines.job import Batch, Engine, Job, Monitor
from abm.errors import InputError, whole_number

_BLOCK_BYTES = 32 * 2**20
_LARGEST_BLOCK = 4096
# Starting worker processes takes a second or two, so shorter work stays in this one.
_SECONDS_WORTH_PROCESSES = 4.0

Report = Callable[[float], None]


def engine_for(job: Job) -> Engine:
    if job.experiment.model.discrete and job.experiment.engine == "compiled":
        from abm.engines.lattice.engine import LatticeEngine

        return LatticeEngine(job)
    if job.experiment.engine == "agents":
        return AgentEngine(job)
    from abm.engines.compiled.engine import CompiledEngine

    return CompiledEngine(job)


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return whole_number("workers", workers, minimum=1, maximum=1024)
    from joblib import cpu_count

    return int(cpu_count())


def bytes_per_replicate(job: Job) -> int:
    model = job.experiment.model
    columns = len(model.populations) + len(model.report)
    columns += len(getattr(model, "processes", ())) * job.tally
    return 8 * len(job.experiment.times) * columns


def run(job: Job, replicates: range, workers: int | None = None) -> Batch:
    """The outcome of the replicates, all in memory."""
    check_memory(len(replicates) * bytes_per_replicate(job))
    whole, filled = None, 0
    for batch in batches(job, replicates, workers):
        if whole is None:
            whole = batch.blank(len(replicates))
        for target, part in zip(whole.arrays, batch.arrays, strict=True):
            target[filled : filled + len(batch)] = part
        filled += len(batch)
    assert whole is not None
    return whole


def batches(job: Job, replicates: range, workers: int | None = None) -> Iterator[Batch]:
    """The outcome of the replicates in order, a block at a time."""
    cores = worker_count(workers)
    name = f"{job.experiment.model.name}: {len(replicates):,} replicates"
    with progress.task("preparing the model"):
        engine = engine_for(job)
    with progress.task(name, len(replicates)) as report:
        largest = max(1, min(_LARGEST_BLOCK, _BLOCK_BYTES // bytes_per_replicate(job)))
        if engine.threaded:
            yield from in_threads(engine.run, split(replicates, cores, largest), cores, report)
        else:
            yield from _in_processes(engine, job, replicates, cores, largest, report)


def split(replicates: range, cores: int, largest: int) -> Iterator[range]:
    """Equal blocks, a whole number of them for each core."""
    count = min(len(replicates), cores * math.ceil(len(replicates) / (cores * largest)))
    for index in range(count):
        yield replicates[len(replicates) * index // count : len(replicates) * (index + 1) // count]


def in_threads(
    work: Callable[[range, Monitor], Batch], blocks: Iterable[range], cores: int, report: Report
) -> Iterator[Batch]:
    """This thread only waits and reports, so that it can answer Ctrl-C at once."""
    blocks = iter(blocks)
    queue: deque[tuple[Future[Batch], Monitor]] = deque()
    finished = 0
    with ThreadPoolExecutor(cores) as pool:
        try:
            while True:
                for block in islice(blocks, 2 * cores - len(queue)):
                    monitor = Monitor()
                    queue.append((pool.submit(work, block, monitor), monitor))
                if not queue:
                    return
                while not wait([queue[0][0]], timeout=0.1).done:
                    report(finished + sum(m.signals[Monitor.DONE] for _, m in queue))
                batch = queue.popleft()[0].result()
                finished += len(batch)
                report(finished + sum(m.signals[Monitor.DONE] for _, m in queue))
                yield batch
        finally:
            for future, monitor in queue:
                future.cancel()
                monitor.signals[Monitor.CANCELLED] = 1


def _in_processes(
    engine: Engine, job: Job, replicates: range, cores: int, largest: int, report: Report
) -> Iterator[Batch]:
    """Start here, and hand the rest to worker processes if it turns out to be long."""
    done, began = 0, time.perf_counter()
    while done < len(replicates):
        remaining = len(replicates) - done
        seconds_each = (time.perf_counter() - began) / max(done, 1)
        if (
            min(cores, remaining, done + 1) > 1
            and seconds_each * remaining > _SECONDS_WORTH_PROCESSES
        ):
            break
        block = replicates[done : done + min(max(done, 1), largest)]
        yield engine.run(block, Monitor(partial(_report_from, report, done)))
        done += len(block)
    else:
        return
    # Loky's workers do not import the user's script again, so it needs no __main__ guard.
    from joblib import Parallel, delayed

    blocks = split(replicates[done:], cores, max(1, min(largest, int(1 / seconds_each))))
    parallel = Parallel(cores, backend="loky", return_as="generator", batch_size=1)
    for batch in parallel(delayed(run_block)(job, block) for block in blocks):
        done += len(batch)
        report(done)
        yield batch


def _report_from(report: Report, before: int, done: float) -> None:
    report(before + done)


def run_block(job: Job, replicates: range) -> Batch:
    """What a worker process does."""
    return engine_for(job).run(replicates, Monitor())


def check_memory(needed: int) -> None:
    if needed < 2**28:
        return
    import psutil

    if needed > 0.6 * psutil.virtual_memory().total:
        raise InputError(
            f"the results would take {needed / 1e9:,.1f} GB, more than this machine can hold. Use "
            "fewer replicates or a larger `every`."
        )
