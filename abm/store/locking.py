"""One writer at a time, where the file system can see to that."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from abm.errors import InputError, warn

_LOCK = ".lock"


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """The system releases the lock when its holder ends, however that happens."""
    folder.mkdir(parents=True, exist_ok=True)
    if reason := _why_no_locks(folder):
        warn(
            f"the file system of {folder} has no locks ({reason}), so nothing stops a second run "
            "from writing there. Start only one at a time."
        )
        yield
        return
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it to end") from None
    try:
        yield
    finally:
        lock.release()


def _why_no_locks(folder: Path) -> str | None:
    """Tried on a file that nobody else has, since filelock can take any failure for a rival."""
    try:
        probe = tempfile.TemporaryFile(dir=folder, prefix=".")  # noqa: SIM115
    except OSError:
        return None  # taking the lock will say what is wrong with the folder
    with probe:
        try:
            _lock(probe.fileno())
        except OSError as error:
            return error.strerror or str(error)
    return None


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
