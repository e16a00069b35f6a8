"""Replicates in blocks, which are the ranges that an engine is given."""

import math
from collections.abc import Callable, Iterator

from abm.experiment import Experiment, reported

_BLOCK_BYTES = 16 * 2**20
_LARGEST_BLOCK = 4096

Report = Callable[[float], None]


def bytes_per_replicate(experiment: Experiment) -> int:
    model = experiment.model
    columns = (
        len(model.populations) + len(reported(experiment)) + len(model.processes) * experiment.tally
    )
    return 8 * len(experiment.times) * columns


def largest_block(experiment: Experiment) -> int:
    return max(1, min(_LARGEST_BLOCK, _BLOCK_BYTES // bytes_per_replicate(experiment)))


def split(replicates: range, cores: int, largest: int) -> Iterator[range]:
    """Equal blocks, a whole number of them for each core."""
    count = min(len(replicates), cores * math.ceil(len(replicates) / (cores * largest)))
    for index in range(count):
        yield replicates[len(replicates) * index // count : len(replicates) * (index + 1) // count]
