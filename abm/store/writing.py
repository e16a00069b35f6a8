"""Filling a run folder: whatever is missing or damaged is computed, and nothing else."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from abm.basics.files import PARTIAL
from abm.batch import Batch
from abm.errors import InputError, warn
from abm.experiment import Experiment
from abm.provenance import library_versions
from abm.running import cluster, execution
from abm.running.blocks import largest_block
from abm.running.execution import Resources
from abm.store import parts
from abm.store.checking import unreproduced
from abm.store.locking import sole_writer
from abm.store.manifest import NAME, Manifest

_PAUSES = (0.05, 0.2, 0.5, 1.0)  # seconds
# Work is handed out in rounds of about this length, so that an interruption loses little.
_SECONDS_A_ROUND = 20.0
_SECONDS_A_PART = 2.0


def stored_settings(folder: Path) -> dict[str, Any]:
    return Manifest.read(folder).settings if (folder / NAME).is_file() else {}


def fill(folder: Path, experiment: Experiment, replicates: int, resources: Resources) -> Manifest:
    wanted = Manifest.of(experiment, replicates, library_versions())
    _existing(folder, wanted)
    with sole_writer(folder), cluster.connected(resources.scheduler) as client, _resumable(folder):
        manifest = _existing(folder, wanted) or replace(wanted, replicates=0)
        experiment = manifest.experiment(experiment.model, experiment.reporters)
        gaps = _gaps(folder, manifest, replicates)
        _check_agents(folder, manifest, experiment, adding=bool(gaps))
        if manifest.replicates < replicates:
            manifest = replace(manifest, replicates=replicates)
            _patiently(partial(manifest.write, folder))
        if gaps and manifest.versions["mesocosm"] != wanted.versions["mesocosm"]:
            warn(
                f"{folder} was begun with mesocosm {manifest.versions['mesocosm']}, "
                "and goes on with this one"
            )
        writer = _Writer(folder, manifest, experiment)
        while gaps:
            _compute(experiment, gaps, Resources(resources.workers, client), writer)
            gaps = _gaps(folder, manifest, replicates) if writer.found_folder_gone() else []
    return manifest


def _compute(
    experiment: Experiment, gaps: list[range], resources: Resources, writer: "_Writer"
) -> None:
    if not gaps:
        return
    client, done = resources.scheduler, 0
    size = 2 * (resources.cores if client is None else cluster.threads(client))
    with execution.watched(experiment, sum(map(len, gaps)), "replicates to store") as report:
        for gap in gaps:
            with writer.starting_at(gap.start):
                while gap:
                    began, this, gap = time.perf_counter(), gap[:size], gap[size:]
                    with closing(execution.batches(experiment, this, resources)) as batches:
                        for batch in batches:
                            writer.add(batch)
                            report(done := done + len(batch))
                    pace = _SECONDS_A_ROUND / (time.perf_counter() - began)
                    size = max(size, int(len(this) * min(pace, 16)))


def _check_agents(folder: Path, manifest: Manifest, experiment: Experiment, adding: bool) -> None:
    if (replicate := unreproduced(folder, manifest.identity, experiment)) is None:
        return
    problem = (
        f"the agents no longer reproduce replicate {replicate} of {folder}. Their code has changed "
        "since, or they depend on more than the seed"
    )
    if adding:
        raise InputError(f"{problem}. Use another folder, so that old and new are not mixed.")
    warn(f"{problem}. The stored replicates are returned; for new ones, use another folder.")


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
def _resumable(folder: Path) -> Iterator[None]:
    """Says what to do when the folder cannot be written. Other files' errors are left as they are."""
    try:
        yield
    except OSError as error:
        if not (isinstance(error.filename, str) and Path(error.filename).is_relative_to(folder)):
            raise
        advice = "What was finished is kept, and the same command will resume"
        if not (folder / NAME).is_file():
            advice = "There is no run folder here now"
        sentences = [str(error.strerror), advice, *getattr(error, "__notes__", ())]
        raise OSError(error.errno, ". ".join(sentences), str(folder)) from error


def _patiently(change: Callable[[], object]) -> None:
    """Windows will not replace or delete a file while a reader or a virus scanner has it open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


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
            _patiently(path.unlink)
            if table == "counts":
                warn(
                    f"{folder}: the part with replicates {span.start} to {span.stop - 1} "
                    "was damaged, so it is computed again"
                )
    for path in folder.rglob(f".*{PARTIAL}"):
        _patiently(path.unlink)
    return [gap for gap in (*gaps, range(reached, replicates)) if gap]


class _Writer:
    """Joins quick, small batches, so that a folder does not fill with tiny files."""

    def __init__(self, folder: Path, manifest: Manifest, experiment: Experiment) -> None:
        self._folder, self._manifest, self._experiment = folder, manifest, experiment
        self._gone = False
        self._waiting: list[Batch] = []
        self._first, self._written_at = 0, time.perf_counter()

    @contextmanager
    def starting_at(self, first: int) -> Iterator[None]:
        """Whatever ends the run, what has been added is written."""
        self._first = first
        try:
            yield
        finally:
            self._flush()

    def add(self, batch: Batch) -> None:
        self._waiting.append(batch)
        full = 2 * sum(map(len, self._waiting)) >= largest_block(self._experiment)
        if full or time.perf_counter() - self._written_at > _SECONDS_A_PART:
            self._flush()

    def _flush(self) -> None:
        if not self._waiting:
            return
        batch = Batch.joined(self._waiting)
        try:
            _patiently(partial(self._write, self._folder, batch))
        except OSError as error:
            self._waiting = []
            self._rescue(batch, error)
            raise
        self._waiting, self._first = [], self._first + len(batch)
        self._written_at = time.perf_counter()

    def found_folder_gone(self) -> bool:
        """Whether the folder was moved or deleted since this was last asked."""
        gone, self._gone = self._gone, False
        if gone:
            warn(f"{self._folder} vanished during the run, so what it held is computed again")
        return gone

    def _write(self, folder: Path, batch: Batch) -> None:
        if not (folder / NAME).is_file():
            self._gone |= folder == self._folder
            self._manifest.write(folder)
        parts.write(folder, self._manifest.identity, self._experiment, self._first, batch)

    def _rescue(self, batch: Batch, error: OSError) -> None:
        """The temporary folder is often on another disk."""
        span, spare = f"Replicates {self._first} to {self._first + len(batch) - 1}", None
        try:
            spare = Path(tempfile.mkdtemp(prefix="mesocosm-"))
            self._write(spare, batch)
        except OSError:
            if spare is not None:
                shutil.rmtree(spare, ignore_errors=True)
            error.add_note(f"{span} could not be stored, and will be computed again")
        else:
            error.add_note(
                f"{span} were saved in {spare} instead; copy its contents into the run folder "
                "first, or they are computed again"
            )
