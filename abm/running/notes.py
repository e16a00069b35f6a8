"""Warnings that are raised on a worker, kept to be raised again in the caller."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from abm.basics.origins import is_library

# Python's warning filters belong to the whole process, so the threads that collect share them.
_lock = threading.Lock()
_filters = ExitStack()
_by_thread: dict[int, list["Note"]] = {}
_shown: dict[Any, Any] = {}  # lets Python show a repeated warning once, as it does others


class Note(NamedTuple):
    message: str
    category: type[Warning]
    filename: str
    lineno: int

    def repeat(self) -> None:
        warnings.warn_explicit(*self, registry=_shown)


@contextmanager
def collected() -> Iterator[list[Note]]:
    """This thread's warnings, each once."""
    with _lock:
        if not _by_thread:
            _filters.enter_context(warnings.catch_warnings(action="always"))
            warnings.showwarning = _keeper(warnings.showwarning)
        notes = _by_thread[threading.get_ident()] = []
    try:
        yield notes
    finally:
        with _lock:
            del _by_thread[threading.get_ident()]
            if not _by_thread:
                _filters.close()


def _keeper(show: Any) -> Any:
    def keep(message: Any, category: type[Warning], filename: str, lineno: int, *more: Any) -> None:
        notes = _by_thread.get(threading.get_ident())
        if notes is None:
            show(message, category, filename, lineno, *more)
            return
        # A class of the user's own is only a copy here, so its nearest ancestor stands for it.
        known = (c for c in category.__mro__ if issubclass(c, Warning) and is_library(c.__module__))
        note = Note(str(message), next(known), filename, lineno)
        if len(notes) < 100 and note not in notes:
            notes.append(note)

    return keep
