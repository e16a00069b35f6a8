"""This machine's cores: threads for compiled engines, processes for Mesa agents."""

import time
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice

from abm.engines.job import Batch, Engine, Job, Monitor
from abm.provenance import library_versions
from abm.running.blocks import Report, largest_block, run_block, split

# Starting worker processes takes a second or two, so shorter work stays in this one.
_SECONDS_WORTH_PROCESSES = 4.0


def in_threads(
    engine: Engine, job: Job, replicates: range, cores: int, report: Report
) -> Iterator[Batch]:
    """This thread only waits and reports, so that it can answer Ctrl-C at once."""
    blocks = split(replicates, cores, largest_block(job))
    queue: deque[Future[Batch]] = deque()
    monitors: deque[Monitor] = deque()
    finished = 0
    with ThreadPoolExecutor(cores) as pool:
        try:
            while True:
                for block in islice(blocks, 2 * cores - len(queue)):
                    # The monitor comes first: Ctrl-C may strike while a thread is being started.
                    monitors.append(Monitor())
                    queue.append(pool.submit(engine.run, block, monitors[-1]))
                if not queue:
                    return
                while not wait([queue[0]], timeout=0.1).done:
                    report(finished + sum(m.signals[Monitor.DONE] for m in monitors))
                batch = queue.popleft().result()
                monitors.popleft()
                finished += len(batch)
                report(finished + sum(m.signals[Monitor.DONE] for m in monitors))
                yield batch
        finally:
            for future in queue:
                future.cancel()
            for monitor in monitors:
                monitor.signals[Monitor.CANCELLED] = 1


def in_processes(
    engine: Engine, job: Job, replicates: range, cores: int, report: Report
) -> Iterator[Batch]:
    """Start here, and hand the rest to worker processes if it turns out to be long."""
    done, began, largest = 0, time.perf_counter(), largest_block(job)

    def watch(before: int, part: float) -> None:
        report(before + part)
        elapsed, fraction = time.perf_counter() - began, (before + part) / len(replicates)
        shareable = cores > 1 and len(replicates) - before > 1
        long = elapsed * (1 - fraction) > _SECONDS_WORTH_PROCESSES * fraction
        if shareable and long and elapsed > _SECONDS_WORTH_PROCESSES / 8:
            raise _WorthSharing(elapsed / max(before + part, 1e-9))

    try:
        while done < len(replicates):
            block = replicates[done : done + min(max(done // 4, 1), largest)]
            yield engine.run(block, Monitor(partial(watch, done)))
            done += len(block)
        return
    except _WorthSharing as estimate:
        [seconds_each] = estimate.args
    # Loky's workers do not import the user's script again, so it needs no __main__ guard.
    from joblib import Parallel, delayed

    blocks = split(replicates[done:], cores, max(1, min(largest, int(1 / seconds_each))))
    parallel = Parallel(cores, backend="loky", return_as="generator", batch_size=1)
    results = parallel(
        delayed(run_block)(job, block, library_versions()["mesocosm"]) for block in blocks
    )
    try:
        for batch in results:
            done += len(batch)
            report(done)
            yield batch
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib remarks on work that is cancelled
            results.close()


class _WorthSharing(Exception):
    """Carries the estimated seconds per replicate."""
