"""This machine's cores: threads for compiled engines, processes for Mesa agents."""

import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import islice

from abm.batch import Batch
from abm.engines.contract import Engine, Monitor
from abm.errors import SimulationError, warn
from abm.experiment import Experiment
from abm.running import worker
from abm.running.blocks import Report, largest_block, split
from abm.running.leftovers import GlobalGenerators, Watch
from abm.running.lookahead import Batches
from abm.running.sharing import Answers, names_random, packed
from abm.running.worker import Declined, Parcel

# Starting worker processes takes a second or two, so shorter work stays in this one.
_SECONDS_WORTH_PROCESSES = 4.0


def in_threads(
    engine: Engine, experiment: Experiment, replicates: range, cores: int, report: Report
) -> Batches:
    """This thread only waits and reports, so that it can answer Ctrl-C at once."""
    blocks = split(replicates, cores, largest_block(experiment))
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


def in_this_thread(
    engine: Engine, experiment: Experiment, replicates: range, report: Report
) -> Batches:
    done, largest, warned = 0, largest_block(experiment), False

    def report_from(before: int, part: float) -> None:
        report(before + part)

    while done < len(replicates):
        block = replicates[done : done + min(max(done // 4, 1), largest)]
        generators = GlobalGenerators()
        batch = engine.run(block, Monitor(partial(report_from, done)))
        if not warned and generators.drawn_from(partial(names_random, experiment)):
            warned = True
            warn(
                "the agents seem to draw from the global generator of `random` or `numpy.random`, "
                "so the seed does not decide this run. Use self.random or self.rng instead. Mesa "
                "3.5's Network draws from it to lay out its nodes, unless it is given layout=None."
            )
        done += len(block)
        yield batch


def while_short(
    engine: Engine,
    experiment: Experiment,
    replicates: range,
    report: Report,
    declined: Callable[[str], None],
) -> Generator[Batch, None, float]:
    """Runs here until the rest is worth sharing, and returns the seconds that a replicate takes."""
    began, generators = time.perf_counter(), GlobalGenerators()
    watch, obstacle, shareable = Watch([]), None, True
    try:
        watch = Watch(packed(experiment).holders)
    except Declined as refusal:
        obstacle = refusal.reason

    def judge(done: float) -> None:
        nonlocal shareable
        report(done)
        elapsed, fraction = time.perf_counter() - began, done / len(replicates)
        long = elapsed * (1 - fraction) > _SECONDS_WORTH_PROCESSES * fraction
        several_left = len(replicates) - int(done) > 1
        if not (shareable and several_left and long and elapsed > _SECONDS_WORTH_PROCESSES / 8):
            return
        # Agents that leave state behind must finish the replicate in hand, as on one core.
        shareable = False
        if reason := obstacle or ((names := watch.changed()) and worker.leaves_state(names)):
            declined(reason)
        elif not generators.drawn_from(partial(names_random, experiment)):
            raise _WorthSharing(elapsed / max(done, 1e-9))

    try:
        yield from in_this_thread(engine, experiment, replicates, judge)
    except _WorthSharing as estimate:
        return float(estimate.args[0])
    return 0.0


class _WorthSharing(Exception):
    """Carries the estimated seconds per replicate."""


def in_processes(
    experiment: Experiment, cores: int, seconds_each: float, parcel: Parcel, replicates: range
) -> Answers:
    # Loky's workers do not import the user's script again, so it needs no __main__ guard.
    from joblib import Parallel, delayed

    blocks = split(replicates, cores, max(1, min(largest_block(experiment), int(1 / seconds_each))))
    parallel = Parallel(cores, backend="loky", return_as="generator", batch_size=1)
    answers = None
    try:
        answers = parallel(delayed(pickle.loads)(worker.order(parcel, block)) for block in blocks)
        # Not `yield from`, which would close the answers before their warning is silenced.
        for answer in answers:  # noqa: UP028
            yield answer
    except BrokenExecutor as error:
        raise SimulationError(
            "a worker process ended unexpectedly; it may need more memory. Try fewer workers."
        ) from error
    except Exception as error:
        yield worker.failure(error)
    finally:
        if answers is not None:
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on cancelled work
                answers.close()
