"""What every engine does: it is made from an experiment, and runs ranges of replicates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from abm.basics.arrays import Floats
from abm.batch import Batch


class Monitor:
    """Two numbers shared with a running block: replicates done so far, and a request to stop."""

    DONE, CANCELLED = 0, 1

    def __init__(self, listener: Callable[[float], None] | None = None) -> None:
        self.signals: Floats = np.zeros(2)
        self._listener = listener

    def report(self, done: float) -> None:
        """For engines that run Python: pass the progress on."""
        if self._listener is not None:
            self._listener(done)


class Engine(Protocol):
    # Whether `run` releases the GIL, so that threads are enough to use all cores.
    threaded: bool

    def run(self, replicates: range, monitor: Monitor) -> Batch: ...
