"""Replicates in blocks, and the engine that runs a block."""

import math
from collections.abc import Callable, Iterator

from abm.engines.agents.engine import AgentEngine
from abm.engines.job import Engine, Job

_BLOCK_BYTES = 16 * 2**20
_LARGEST_BLOCK = 4096

Report = Callable[[float], None]


def engine_for(job: Job) -> Engine:
    """Numba is imported only when it is needed."""
    if job.experiment.engine == "agents":
        return AgentEngine(job)
    if job.experiment.model.discrete:
        from abm.engines.lattice.engine import LatticeEngine

        return LatticeEngine(job)
    if job.experiment.engine == "leap":
        from abm.engines.leap.engine import LeapEngine

        return LeapEngine(job)
    from abm.engines.compiled.engine import CompiledEngine

    return CompiledEngine(job)


def bytes_per_replicate(job: Job) -> int:
    model = job.experiment.model
    columns = (
        len(model.populations)
        + len(model.report)
        + len(getattr(model, "processes", ())) * job.tally
    )
    return 8 * len(job.experiment.times) * columns


def largest_block(job: Job) -> int:
    return max(1, min(_LARGEST_BLOCK, _BLOCK_BYTES // bytes_per_replicate(job)))


def split(replicates: range, cores: int, largest: int) -> Iterator[range]:
    """Equal blocks, a whole number of them for each core."""
    count = min(len(replicates), cores * math.ceil(len(replicates) / (cores * largest)))
    for index in range(count):
        yield replicates[len(replicates) * index // count : len(replicates) * (index + 1) // count]
