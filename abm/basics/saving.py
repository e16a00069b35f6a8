"""Saving a result so that it is not lost: if its file cannot be written, it is kept elsewhere."""

import io
import os
import secrets
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from abm.basics.files import partial_in, reason_for
from abm.errors import InputError, warn

_COPIED_AT_ONCE = 2**20


class NotSaved(OSError):
    """A file could not be written. The message says where its contents are kept."""

    def __str__(self) -> str:
        return str(self.strerror)


class SafeFile(io.RawIOBase):
    """A file that moves to another folder, with all that it holds, whenever writing fails."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.failure: OSError | None = None
        # Where the contents are. Once every folder has failed they are nowhere, and writes are dropped.
        self.place: Path | None = None
        self._file: io.FileIO | None = None
        self._length = self._checksum = 0
        self._spare_folders = _spare_folders(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = partial_in(path.parent)
            self._file, self.place = io.FileIO(partial, "x+"), partial
        except OSError as error:
            self._move(error)

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._length

    def write(self, data: Any) -> int:
        data = bytes(data)
        while self._file is not None:
            try:
                _write_all(self._file, data)
                break
            except OSError as error:
                self._move(error)
        self._length += len(data)
        self._checksum = zlib.crc32(data, self._checksum)
        return len(data)

    def finish(self) -> None:
        """Take the place of `path`, or else stay under a name that can be found."""
        self._flush_to_disk()
        if self.failure is not None or self.place is None:
            return
        try:
            self.place = self.place.replace(self.path)
        except OSError as error:
            self.failure = error
            self._rename_or_copy(self.place)

    def discard(self) -> None:
        with suppress(OSError):
            if self._file is not None:
                self._file.close()
        with suppress(OSError):
            if self.place is not None:
                self.place.unlink()
        self._file = self.place = None

    def _flush_to_disk(self) -> None:
        while self._file is not None and self.place is not None:
            try:
                os.fsync(self._file.fileno())
                self.place.stat()  # a file whose folder was removed can be read only while it is open
                self._file.close()
                return
            except OSError as error:
                self._move(error)

    def _rename_or_copy(self, partial: Path) -> None:
        try:
            self.place = partial.rename(self._spare_name(partial.parent))
        except OSError:
            # Should no copy succeed either, the whole contents stay under the temporary name.
            with suppress(OSError):
                self._file = io.FileIO(partial)
                self._copy_elsewhere()
                self._file.close()

    def _move(self, error: OSError) -> None:
        self.failure = self.failure or error
        if not self._copy_elsewhere():
            self.discard()

    def _copy_elsewhere(self) -> bool:
        for folder in self._spare_folders:
            place = self._spare_name(folder)
            try:
                file = io.FileIO(place, "x+")
            except OSError:
                continue
            try:
                self._copy_to(file)
            except (OSError, ValueError):
                with suppress(OSError):
                    file.close()
                    place.unlink()
                continue
            self.discard()
            self._file, self.place = file, place
            return True
        return False

    def _copy_to(self, file: io.FileIO) -> None:
        checksum = 0
        if self._file is not None:
            self._file.seek(0)
            while data := self._file.read(min(_COPIED_AT_ONCE, self._length - file.tell())):
                _write_all(file, data)
                checksum = zlib.crc32(data, checksum)
        if (file.tell(), checksum) != (self._length, self._checksum):
            raise OSError("the failing disk did not give back what was written")
        os.fsync(file.fileno())

    def _spare_name(self, folder: Path) -> Path:
        name = f"{self.path.stem[:50]}-kept-{secrets.token_hex(3)}{self.path.suffix}"
        return folder / name


def _spare_folders(path: Path) -> Iterator[Path]:
    yield path.parent
    for find in (Path.cwd, tempfile.gettempdir, Path.home):
        try:
            folder = Path(find())
        except (OSError, RuntimeError):
            continue
        yield folder


def _write_all(file: io.FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file.fileno(), rest) :]


_failed: ContextVar[list[SafeFile] | None] = ContextVar("failed", default=None)


@contextmanager
def saving_all() -> Iterator[None]:
    """Go on past files that cannot be written, and raise one `NotSaved` for them at the end."""
    if _failed.get() is not None:
        yield
        return
    failed: list[SafeFile] = []
    token = _failed.set(failed)
    try:
        yield
    except BaseException:
        for file in failed:
            warn(_complaint(file))
        raise
    finally:
        _failed.reset(token)
    if failed:
        first = failed[0].failure
        raise NotSaved(first and first.errno, "\n".join(map(_complaint, failed))) from first


@contextmanager
def saving(path: Path) -> Iterator[SafeFile]:
    """A binary file that takes the place of `path` once it is whole, or else is kept elsewhere."""
    with saving_all():
        file = SafeFile(path)
        try:
            yield file
        except BaseException:
            file.discard()
            raise
        file.finish()
        failed = _failed.get()
        if file.failure is not None and failed is not None:
            failed.append(file)


def save(path: Path, contents: bytes | str) -> None:
    """Write a whole file. Text is UTF-8, with this system's line endings."""
    if isinstance(contents, str):
        contents = contents.replace("\n", os.linesep).encode()
    with saving(path) as file:
        file.write(contents)


def whereabouts(path: Path) -> Path | None:
    """Inside `saving_all`: where what was saved as `path` is, if it is anywhere."""
    moved = {file.path: file.place for file in _failed.get() or ()}
    return moved.get(path, path)


def _complaint(file: SafeFile) -> str:
    assert file.failure is not None
    kept = f"It is kept as {file.place}" if file.place else "No other folder could take it either"
    return f"{file.path} could not be written: {_cause(file.failure, file.path)}. {kept}"


def _cause(error: OSError, path: Path) -> str:
    held = isinstance(error, PermissionError) and os.path.isfile(path)  # noqa: PTH113 (never raises)
    return reason_for(error) + " (it may be read-only, or open in a program such as Excel)" * held


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse now what could not be written after a long run. It tries, and leaves nothing behind."""
    try:
        if path.exists() and path.is_dir() != folder:
            raise InputError(f"{path} exists, and is not a {'folder' if folder else 'file'}")
        if path.is_file():
            path.open("rb+").close()
        above = path.absolute().parents
        nearest = next((p for p in ([path, *above] if folder else above) if p.exists()), path)
        if not nearest.is_dir():
            raise InputError(f"{path}: {nearest} is not a folder that can be written to")
        probe = partial_in(nearest)
        try:
            probe.write_bytes(b"0")
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {_cause(error, path)}") from None
