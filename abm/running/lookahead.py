"""Work that runs ahead of its reader stops when the reader has gone.

After an error or Ctrl-C a traceback can keep a generator suspended for ever, with its threads or
processes still at work, and Python would wait for them before it exits.
"""

import atexit
import threading
from collections.abc import Callable, Generator
from contextlib import suppress

from abm.batch import Batch

_PATIENCE = 5.0  # seconds

Batches = Generator[Batch, None, None]
_suspended: set["_Pause"] = set()


def while_read(start: Callable[[range], Batches], replicates: range) -> Batches:
    """The batches of `start(replicates)`. If the reader comes back after all, they start again."""
    patience = _PATIENCE
    while replicates:
        batches, first = start(replicates), replicates.start
        try:
            for batch in batches:
                if replicates.start == first:
                    _stop_at_exit()
                replicates = replicates[len(batch) :]
                pause = _Pause(batches, patience)
                try:
                    yield batch
                finally:
                    pause.end()
        finally:
            batches.close()
        patience *= 4


class _Pause:
    def __init__(self, batches: Batches, seconds: float) -> None:
        self._batches: Batches | None = batches
        self._lock = threading.RLock()
        self._timer = threading.Timer(seconds, self.give_up)
        self._timer.daemon = True
        _suspended.add(self)
        self._timer.start()

    def give_up(self) -> None:
        with self._lock:
            if self._batches is not None:
                self._batches.close()
            self._batches = None

    def end(self) -> None:
        self._timer.cancel()
        _suspended.discard(self)
        with self._lock:
            self._batches = None


def _give_up_all() -> None:
    for pause in _suspended.copy():
        pause.give_up()


def _stop_at_exit() -> None:
    # Pools wait for their work in this hook, before `atexit`'s. The last one registered runs first.
    register = getattr(threading, "_register_atexit", atexit.register)
    with suppress(RuntimeError):  # Python is already exiting
        register(_give_up_all)
