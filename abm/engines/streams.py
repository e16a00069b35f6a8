"""Named random streams. Replicate k's numbers depend on the seed and k alone."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import chain, repeat

import numpy as np

from abm.arrays import Floats, Words
from abm.expressions.arithmetic import log_positive

# Subtracted from a float in [1, 2), this leaves a number strictly between 0 and 1.
ALMOST_ONE = 1.0 - 2.0**-53
ONE_BITS = 0x3FF << 52


class Stream(IntEnum):
    EVENTS = 0  # when something happens, and what
    INDIVIDUALS = 1  # to whom
    ENVIRONMENT = 2  # noise, and the times of catastrophes
    CASUALTIES = 3  # how many a catastrophe kills
    PLACES = 4  # where the first plants of a lattice stand


def starting_states(seed: int, stream: Stream, replicates: range, *branch: int) -> Words:
    """One SFC64 state per replicate: block k of a Philox generator keyed by seed and stream.

    Philox can jump to any block at no cost; SFC64 is faster from there on, and vectorises.
    """
    key = np.random.SeedSequence(seed, spawn_key=(stream, *branch)).generate_state(2, np.uint64)
    blocks = np.random.Philox(key=key, counter=replicates.start)
    return np.asarray(blocks.random_raw(4 * len(replicates))).reshape(-1, 4)


def generator(seed: int, stream: Stream, replicate: int) -> np.random.SFC64:
    return generator_at(starting_states(seed, stream, range(replicate, replicate + 1))[0])


def generator_at(words: Words) -> np.random.SFC64:
    bits = np.random.SFC64(0)
    bits.state = {**bits.state, "state": {"state": words}}
    return bits


def uniforms(bits: np.random.SFC64, count: int) -> Floats:
    words = np.asarray(bits.random_raw(count))
    return ((words >> np.uint64(12)) | np.uint64(ONE_BITS)).view(np.float64) - ALMOST_ONE


def uniform_draws(bits: np.random.SFC64) -> Iterator[float]:
    while True:
        yield from uniforms(bits, 64).tolist()


def event_draws(bits: np.random.SFC64) -> Iterator[tuple[float, float]]:
    """For each event, an exponential number for when and a uniform one for what."""

    def block(pairs: int) -> Iterator[tuple[float, float]]:
        numbers = uniforms(bits, 2 * pairs)
        return zip((-log_positive(numbers[0::2])).tolist(), numbers[1::2].tolist(), strict=True)

    return chain.from_iterable(map(block, chain((64, 512), repeat(4096))))
