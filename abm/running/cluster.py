"""A Dask cluster. Workers get the model with each block and send counts back, so they share no disk."""

import math
import pickle
import time
import uuid
from asyncio import CancelledError
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from abm.basics import progress
from abm.errors import InputError, SimulationError, optional
from abm.experiment import Experiment
from abm.running import worker
from abm.running.blocks import largest_block, split
from abm.running.sharing import Answers
from abm.running.worker import Answer, Parcel

_CONNECT_SECONDS = 10
_SILENT_SECONDS = 15.0  # a scheduler that takes longer to answer is taken to be lost
_CLOSE_SECONDS = 2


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
    try:
        yield client
    finally:
        with suppress(OSError):  # a lost scheduler cannot answer the farewell
            client.close(timeout=_CLOSE_SECONDS)


def threads(client: Any) -> int:
    """How many the workers have, once there is a worker."""
    if not (count := _threads_now(client)):
        with progress.task("waiting for a Dask worker"):
            while not (count := _threads_now(client)):
                time.sleep(0.2)
    return count


def _threads_now(client: Any) -> int:
    """Unlike `client.nthreads`, this does not wait for ever."""
    scheduler = client.scheduler
    if client.status != "running" or scheduler is None:
        raise _lost()
    try:
        return sum(client.sync(scheduler.ncores, callback_timeout=_SILENT_SECONDS).values())
    except (OSError, RuntimeError, CancelledError):
        raise _lost() from None


def _lost() -> SimulationError:
    return SimulationError(
        "the connection to the Dask scheduler is lost or closed, or the scheduler does not answer. "
        "Check that it is running. A run folder keeps what was finished, and the same command resumes it."
    )


def on_cluster(client: Any, experiment: Experiment, parcel: Parcel, replicates: range) -> Answers:
    """Dask runs a lost worker's blocks again elsewhere, with the same result."""
    cores = threads(client)
    # Several blocks for each thread, so that workers which join later have some to take.
    size = math.ceil(len(replicates) / (8 * cores))
    lanes = 64 if experiment.engine == "compiled" and not experiment.model.discrete else 1
    blocks = split(replicates, cores, min(max(size, lanes), largest_block(experiment)))
    queue: deque[Any] = deque()
    try:
        while True:
            for block in islice(blocks, max(0, 4 * threads(client) - len(queue))):
                queue.append(_submit(client, worker.order(parcel, block)))
            if not queue:
                return
            answer = _answer(client, queue[0])
            queue.popleft().release()
            yield answer
    finally:
        # Unlike cancelling, this waits for no reply.
        for future in queue:
            future.release()


def _submit(client: Any, order: bytes) -> Any:
    try:
        return client.submit(pickle.loads, order, key=f"mesocosm-{uuid.uuid4().hex}")
    except Exception:
        _threads_now(client)
        raise


def _answer(client: Any, future: Any) -> Answer:
    from distributed import KilledWorker

    patience = _SILENT_SECONDS
    while True:
        finished = future.done()
        try:
            answer: Answer = future.result(timeout=patience)
            return answer
        except KilledWorker:
            raise SimulationError(
                "one block kept killing its Dask worker; it may need more memory"
            ) from None
        except TimeoutError:
            threads(client)
            if finished:  # a slow network needs longer to bring it
                patience *= 2
        except (Exception, CancelledError) as error:
            _threads_now(client)
            if future.cancelled():
                raise SimulationError(
                    "the Dask scheduler cancelled the run; it may have been restarted. A run folder "
                    "keeps what was finished, and the same command resumes it."
                ) from None
            return worker.failure(error)
