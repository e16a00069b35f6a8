"""A Dask cluster. Workers get the model with each block and send counts back, so they share no disk."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from abm import progress
from abm.engines.job import Batch, Job
from abm.errors import InputError, SimulationError, optional
from abm.provenance import library_versions
from abm.running.blocks import Report, largest_block, run_block, split

_CONNECT_SECONDS = 10


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A `Client` for an address, or the user's own, or None for none."""
    if scheduler is None:
        yield None
        return
    distributed = optional("distributed", "cluster")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise InputError(f"scheduler must be an address or a dask Client, not {scheduler!r:.60}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


def threads(client: Any) -> int:
    if not client.nthreads():
        with progress.task("waiting for a Dask worker"):
            client.wait_for_workers(1)
    return max(1, sum(client.nthreads().values()))


def on_cluster(client: Any, job: Job, replicates: range, report: Report) -> Iterator[Batch]:
    """Dask runs a lost worker's blocks again elsewhere, with the same result."""
    from distributed import KilledWorker

    cores = threads(client)
    # Several blocks for each thread, so that workers which join later have some to take.
    size = math.ceil(len(replicates) / (8 * cores))
    lanes = 64 if job.experiment.engine == "compiled" and not job.experiment.model.discrete else 1
    blocks = split(replicates, cores, min(max(size, lanes), largest_block(job)))
    queue: deque[Any] = deque()
    done, version = 0, library_versions()["mesocosm"]
    try:
        while True:
            for block in islice(blocks, max(0, 4 * threads(client) - len(queue))):
                queue.append(client.submit(run_block, job, block, version, pure=False))
            if not queue:
                return
            batch = queue[0].result()
            queue.popleft()
            done += len(batch)
            report(done)
            yield batch
    except KilledWorker:
        raise SimulationError(
            "one block kept killing its Dask worker; it may need more memory"
        ) from None
    finally:
        for future in queue:
            future.cancel()
