"""Handing blocks to other processes, and taking their answers only if they ran the caller's code."""

import importlib
import math
import os
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abm.basics.values import to_text
from abm.batch import Batch
from abm.engines.contract import Monitor
from abm.errors import InputError
from abm.experiment import Experiment
from abm.running import fingerprints
from abm.running.engines import engine_for
from abm.running.leftovers import GlobalGenerators
from abm.running.lookahead import Batches
from abm.running.notes import Note
from abm.running.packing import Packed, pack
from abm.running.worker import Answer, Declined, Done, Parcel

# How long the caller spends on running again the start of a worker's replicate: at least, at most.
_SECONDS_TO_CHECK, _MOST_SECONDS_TO_CHECK = 0.2, 2.0

# And on all such checks: so long, and then this share of the workers' time.
_FIRST_SECONDS_TO_AUDIT, _SHARE_TO_AUDIT = 1.0, 0.03

_NEVER_SENT = {"__subclasses__": "subclasses"}
# The environment may hold secrets.
_NOT_SENT_TO_A_CLUSTER = dict.fromkeys(("environ", "getenv"), "environment variables")

Answers = Generator[Answer, None, None]
Send = Callable[[Parcel, range], Answers]


def packed(experiment: Experiment, imports: frozenset[str] = frozenset()) -> Packed:
    try:
        return pack(experiment, imports)
    except Exception as error:
        raise Declined(
            f"the model uses something that cannot be sent to a worker ({error})"
        ) from None


def names_random(experiment: Experiment) -> bool:
    with suppress(Declined):
        return packed(experiment).names_random
    return False


class Shipment:
    """One run's dealings with workers. `send` gives their answers, in the order of the replicates."""

    def __init__(self, experiment: Experiment, send: Send, *, same_machine: bool) -> None:
        self._experiment, self._send, self._same_machine = experiment, send, same_machine
        self._imports: frozenset[str] = frozenset()
        self._checked_machines: set[str] = set()
        self._seconds_to_audit = _FIRST_SECONDS_TO_AUDIT
        self._notes: set[Note] = set()

    def batches(self, replicates: range) -> Batches:
        """Raises `Declined` at the first block that workers cannot run as the caller would."""
        while replicates:
            with closing(self._send(self._parcel(), replicates)) as answers:
                for answer in answers:
                    if isinstance(answer, Declined) and self._can_add(answer.module):
                        break
                    if isinstance(answer, BaseException):
                        raise answer
                    self._accept(answer, replicates.start)
                    replicates = replicates[len(answer.batch) :]
                    yield answer.batch

    def _parcel(self) -> Parcel:
        code, folder = packed(self._experiment, self._imports), None
        with suppress(OSError):
            folder = str(Path.cwd())
        agents = self._experiment.engine == "agents"
        unsent = _NEVER_SENT | ({} if self._same_machine else _NOT_SENT_TO_A_CLUSTER)
        for word in sorted(code.words & unsent.keys()) if agents else ():
            raise Declined(f"your code uses {word}, and a worker has other {unsent[word]}")
        modules = fingerprints.decisive_modules(code.libraries if agents else ())
        return Parcel(
            code.data,
            agents,
            code.own_packages,
            code.libraries,
            code.names_random,
            fingerprints.Fingerprint.of(m for m in modules if agents or m.startswith("abm.")),
            folder,
            dict(os.environ) if self._same_machine else None,
        )

    def _can_add(self, module: str | None) -> bool:
        """An agent imported this on a worker, and so would have done here."""
        if module is None or module in self._imports:
            return False
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            if error.name != module:
                return False
        self._imports |= {module}
        return True

    def _accept(self, done: Done, first: int) -> None:
        if self._experiment.engine == "agents":
            self._audit(done, first)
        for note in done.notes:
            if note not in self._notes:
                self._notes.add(note)
                note.repeat()

    def _audit(self, done: Done, first: int) -> None:
        """A check on all that packing cannot see: some replicates are begun again here."""
        self._seconds_to_audit += _SHARE_TO_AUDIT * done.seconds
        for row in range(len(done.batch)):
            if self._seconds_to_audit <= 0 and done.machine in self._checked_machines:
                return
            self._checked_machines.add(done.machine)
            began, theirs = time.perf_counter(), done.batch[row : row + 1]
            seconds, allowed = (
                done.seconds / len(done.batch),
                max(self._seconds_to_audit, _SECONDS_TO_CHECK),
            )
            if not _starts_the_same(self._experiment, first + row, theirs, seconds, allowed):
                earlier = ", as those before it may have" if first else ""
                raise Declined(
                    f"replicate {first + row} went otherwise on a worker than here{earlier}. Your "
                    "code depends on something that is not sent, such as a file or the order of a set"
                )
            self._seconds_to_audit -= time.perf_counter() - began


def _starts_the_same(
    experiment: Experiment, replicate: int, theirs: Batch, seconds: float, allowed: float
) -> bool:
    """True also if it would take too long to tell."""
    times = experiment.times
    intervals = len(times) - 1
    last = math.ceil(intervals * min(1, allowed / max(seconds, 1e-9)))
    if seconds * last / intervals > max(allowed, _MOST_SECONDS_TO_CHECK):
        return True
    shorter = replace(experiment, until=float(times[last]))
    generators = GlobalGenerators()
    ours = engine_for(shorter).run(range(replicate, replicate + 1), Monitor())
    generators.restore()
    same_readings = all(map(_alike, ours.readings[0].flat, theirs.readings[0, : last + 1].flat))
    if last == intervals:
        return ours.equals(theirs) and same_readings
    return np.array_equal(ours.counts, theirs.counts[:, : last + 1]) and same_readings


def _alike(ours: Any, theirs: Any) -> bool:
    try:
        return to_text(ours, canonical=True) == to_text(theirs, canonical=True)
    except InputError:  # objects of the user's own, which need not be comparable
        return True
