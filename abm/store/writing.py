"""Filling a run folder: whatever is missing or damaged is computed, and nothing else."""

import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import filelock

from abm.engines.job import Batch, Job
from abm.errors import InputError, warn
from abm.experiment import Experiment
from abm.files import PARTIAL
from abm.provenance import library_versions
from abm.running import cluster, execution
from abm.running.blocks import largest_block
from abm.running.execution import Resources
from abm.store import parts
from abm.store.manifest import NAME, Manifest

_LOCK = ".lock"
# Work is handed out in rounds of about this length, so that an interruption loses little.
_SECONDS_A_ROUND = 20.0
_SECONDS_A_PART = 2.0


def stored_seed(folder: Path) -> int | None:
    return Manifest.read(folder).settings["seed"] if (folder / NAME).is_file() else None


def fill(folder: Path, experiment: Experiment, replicates: int, resources: Resources) -> Manifest:
    wanted = Manifest.of(experiment, replicates, library_versions())
    _existing(folder, wanted)
    with _sole_writer(folder), cluster.connected(resources.scheduler) as client:
        manifest = _existing(folder, wanted)
        if manifest is None or manifest.replicates < replicates:
            manifest = replace(manifest or wanted, replicates=replicates)
            manifest.write(folder)
        gaps = _gaps(folder, manifest, replicates)
        if gaps and manifest.versions["mesocosm"] != wanted.versions["mesocosm"]:
            warn(
                f"{folder} was begun with mesocosm {manifest.versions['mesocosm']}, "
                "and goes on with this one"
            )
        experiment = manifest.experiment(experiment.model)
        writer, job = _Writer(folder, manifest.identity, experiment), Job(experiment)
        size, done = 2 * (resources.cores if client is None else cluster.threads(client)), 0
        with execution.watched(job, sum(map(len, gaps)), "replicates to store") as report:
            for gap in gaps:
                while gap:
                    began, this, gap = time.perf_counter(), gap[:size], gap[size:]
                    for batch in writer.storing(
                        this.start,
                        execution.batches(job, this, Resources(resources.workers, client)),
                    ):
                        report(done := done + len(batch))
                    pace = _SECONDS_A_ROUND / (time.perf_counter() - began)
                    size = max(size, int(len(this) * min(pace, 16)))
                writer.flush()
    return manifest


def _existing(folder: Path, wanted: Manifest) -> Manifest | None:
    if not (folder / NAME).is_file():
        if folder.exists() and (
            not folder.is_dir() or any(not path.name.startswith(".") for path in folder.iterdir())
        ):
            raise InputError(f"{folder} exists and is not a run folder; name a new or empty folder")
        return None
    manifest = Manifest.read(folder)
    if differences := manifest.differences(wanted):
        raise InputError(
            f"{folder} holds a run with other settings: {'; '.join(differences[:6])}. "
            "Use the same settings to go on with it, or another folder."
        )
    return manifest


@contextmanager
def _sole_writer(folder: Path) -> Iterator[None]:
    """The system releases the lock when its holder ends, however that happens."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it to end") from None
    try:
        yield
    except OSError as error:
        reason = f"{error.strerror}. What was finished is kept, and the same command will resume"
        raise OSError(error.errno, reason, str(folder)) from error
    finally:
        lock.release()


def _gaps(folder: Path, manifest: Manifest, replicates: int) -> list[range]:
    """Remove what cannot be trusted, and return the replicates that are then missing."""
    gaps, reached, sound = [], 0, set()
    for part in parts.listed(folder):
        if part.replicates.start >= reached and part.contents(manifest.identity) is not None:
            gaps.append(range(reached, min(part.replicates.start, replicates)))
            reached = part.replicates.stop
            sound |= set(part.paths.values())
    for span, table, path in parts.files(folder):
        if path not in sound:
            path.unlink()
            if table == "counts":
                warn(
                    f"{folder}: the part with replicates {span.start} to {span.stop - 1} "
                    "was damaged, so it is computed again"
                )
    for path in folder.rglob(f".*{PARTIAL}"):
        path.unlink()
    return [gap for gap in (*gaps, range(reached, replicates)) if gap]


class _Writer:
    """Joins quick, small batches, so that a folder does not fill with tiny files."""

    def __init__(self, folder: Path, identity: str, experiment: Experiment) -> None:
        self._folder, self._identity, self._experiment = folder, identity, experiment
        self._waiting: list[Batch] = []
        self._first, self._written_at = 0, time.perf_counter()

    def storing(self, first: int, batches: Generator[Batch, None, None]) -> Iterator[Batch]:
        if not self._waiting:
            self._first = first
        try:
            for batch in batches:
                self._waiting.append(batch)
                full = 2 * sum(map(len, self._waiting)) >= largest_block(Job(self._experiment))
                if full or time.perf_counter() - self._written_at > _SECONDS_A_PART:
                    self.flush()
                yield batch
        except KeyboardInterrupt:
            self.flush()
            raise
        finally:
            batches.close()

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting:
            batch = Batch.joined(waiting)
            parts.write(self._folder, self._identity, self._experiment, self._first, batch)
            self._first, self._written_at = self._first + len(batch), time.perf_counter()
