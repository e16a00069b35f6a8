"""Named random streams. Replicate k's numbers depend on the seed and k alone."""

from collections.abc import Iterator
from enum import IntEnum
from itertools import chain
from typing import Any

import numpy as np

from abm.basics.arrays import Floats, Words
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


class Uniforms:
    """Endless uniform numbers. It can be copied, and each `iter` goes on where the last one was."""

    def __init__(self, bits: np.random.SFC64) -> None:
        self._bits, self._blocks = bits, 0
        self._block: Iterator[Any] = iter(())

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(self._each_block())

    def _each_block(self) -> Iterator[Iterator[Any]]:
        while True:
            yield self._block
            self._block = self._new_block()
            self._blocks += 1

    def _new_block(self) -> Iterator[Any]:
        return iter(uniforms(self._bits, 64).tolist())


class EventDraws(Uniforms):
    """For each event, an exponential number for when and a uniform one for what."""

    def _new_block(self) -> Iterator[Any]:
        numbers = uniforms(self._bits, 2 * (64, 512, 4096)[min(self._blocks, 2)])
        return zip((-log_positive(numbers[0::2])).tolist(), numbers[1::2].tolist(), strict=True)
