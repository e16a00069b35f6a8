"""What another process does with a block: runs the caller's very code, or says why it cannot."""

import importlib
import io
import os
import pickle
import platform
import secrets
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.machinery import ModuleSpec
from typing import Any, NamedTuple

from abm.basics import origins
from abm.basics.origins import package_of
from abm.batch import Batch
from abm.engines.contract import Monitor
from abm.errors import InputError, SimulationError
from abm.provenance import library_versions
from abm.running import fingerprints, notes
from abm.running.engines import engine_for
from abm.running.leftovers import GlobalGenerators, Watch, attributes
from abm.running.packing import Contents, unpack

_SESSION = secrets.token_hex(8)
# Agents use what all threads share: modules, classes, the working folder. They hold the GIL anyway.
_one_at_a_time = threading.Lock()


def this_process() -> str:
    return f"{_SESSION} {os.getpid()}"


@dataclass(frozen=True, eq=False)
class Parcel:
    """A packed experiment, and what must hold on a worker for it to mean the same there."""

    data: bytes
    agents: bool
    own_packages: set[str]
    libraries: set[str]
    names_random: bool
    fingerprint: fingerprints.Fingerprint
    folder: str | None
    environment: dict[str, str] | None  # only for this machine, since it may hold secrets
    sender: str = field(default_factory=this_process)
    serial: str = field(default_factory=lambda: secrets.token_hex(8))
    version: str = field(default_factory=lambda: library_versions()["mesocosm"])
    source: str = field(default_factory=lambda: fingerprints.SOURCE)


class Done(NamedTuple):
    batch: Batch
    notes: list[notes.Note]
    machine: str
    seconds: float


class Declined(BaseException):
    """The caller must run the block. No `except Exception` in an agent can swallow this."""

    def __init__(
        self, reason: str | None, module: str | None = None, failed: range = range(0)
    ) -> None:
        super().__init__(reason, module, failed)
        self.reason = reason  # None if the user need not hear of it
        self.module = module  # one that would let the worker go on, if it were sent
        self.failed = failed  # the replicates that met an error, as they may in the caller too


Answer = Done | Declined | InputError | SimulationError


def order(parcel: Parcel, replicates: range) -> bytes:
    """Bytes that give an `Answer` when they are unpickled.

    So a Dask scheduler, which unpickles its tasks, needs none of our code, and a worker that lacks
    it fails with an ordinary error.
    """

    class Call:
        def __reduce__(self) -> tuple[Any, ...]:
            return answer, (parcel, replicates)

    return pickle.dumps(Call())


def answer(parcel: Parcel, replicates: range) -> Answer:
    try:
        return _run(parcel, replicates)
    except Declined as declined:
        return Declined(*declined.args)
    except (InputError, SimulationError) as error:
        if parcel.agents and isinstance(error, SimulationError):
            return failure(error, replicates)  # it may come of something that was not sent
        return (InputError if isinstance(error, InputError) else SimulationError)(str(error))
    except (Exception, SystemExit) as error:
        return failure(error, replicates)


def failure(error: BaseException, replicates: range = range(0)) -> Declined:
    module = error.name if isinstance(error, ModuleNotFoundError) else None
    if package_of(module) == "abm":
        return Declined("a worker has another copy of mesocosm, or none")
    return Declined(f"a worker failed with {type(error).__name__}: {error}", module, replicates)


def leaves_state(names: str) -> str:
    return (
        f"the agents change {names}, which outlives a replicate. If that affects what they do, a "
        "replicate depends on those before it; keep such state on the model or its agents"
    )


def _run(parcel: Parcel, replicates: range) -> Done:
    if parcel.sender == this_process():
        if parcel.agents:
            raise Declined(None)  # threads of the caller's own process would gain nothing
        return _timed(unpack(parcel.data), replicates, [])
    _check_mesocosm(parcel)
    with ExitStack() as stack, notes.collected() as raised:
        stack.enter_context(_one_at_a_time)
        stack.enter_context(_only_sent_code(parcel.own_packages))
        for name in parcel.libraries if parcel.agents else ():
            with suppress(ImportError):
                importlib.import_module(name)
        contents = _opened(parcel.serial, parcel.data)
        stack.enter_context(_as_in_the_caller(parcel, contents))
        checked = parcel.fingerprint.members.keys() & sys.modules.keys()
        _check_libraries(parcel, checked)
        raised.clear()  # the caller has had the warnings of these imports
        if parcel.agents:
            stack.enter_context(_leaving_nothing(parcel, contents))
        else:
            stack.close()
        done = _timed(contents, replicates, raised)
        _check_libraries(parcel, parcel.fingerprint.members.keys() - checked)
        if done.batch.readings.dtype == object:
            _OnlyLibraries(io.BytesIO()).dump(done.batch.readings)
        return done


class _OnlyLibraries(pickle.Pickler):
    """A worker's copy of the user's class would come back as another class, equal to nothing."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type) and not origins.is_library(thing.__module__):
            raise Declined(
                f"a reporter returns your own {thing.__name__}, which cannot come back from a "
                "worker. Return numbers or text, such as its name"
            )
        return NotImplemented


def _timed(contents: Contents, replicates: range, raised: list[notes.Note]) -> Done:
    engine, began = engine_for(contents.experiment), time.perf_counter()
    batch = engine.run(replicates, Monitor())
    return Done(batch, raised, platform.node(), time.perf_counter() - began)


@lru_cache(maxsize=1)
def _opened(serial: str, data: bytes) -> Contents:
    """The blocks of one run share their code, and so what it has cached."""
    return unpack(data)


def _check_mesocosm(parcel: Parcel) -> None:
    if (own := library_versions()["mesocosm"]) != parcel.version:
        raise InputError(
            f"a worker has mesocosm {own}, but this machine has {parcel.version}; they must match"
        )
    if parcel.source != fingerprints.SOURCE:
        raise Declined("a worker has another copy of mesocosm, or its files have been edited")
    if platform.python_version().split(".")[:2] != parcel.fingerprint.python.split(".")[:2]:
        raise Declined(
            f"a worker has Python {platform.python_version()}, "
            f"and this process {parcel.fingerprint.python}"
        )


def _check_libraries(parcel: Parcel, modules: Collection[str]) -> None:
    if difference := parcel.fingerprint.difference(modules):
        raise Declined(difference)


@contextmanager
def _leaving_nothing(parcel: Parcel, contents: Contents) -> Iterator[None]:
    watch, generators = Watch(contents.holders), GlobalGenerators()
    try:
        yield
    finally:
        if names := watch.changed():
            _opened.cache_clear()
            raise Declined(leaves_state(names))
        if generators.drawn_from(lambda: parcel.names_random):
            raise Declined("the agents draw from a global random generator")


class _Gate:
    """An import hook that stops this thread from loading the user's code from the worker's disk."""

    def __init__(self, packages: Collection[str]) -> None:
        self._packages, self._thread = packages, threading.get_ident()

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if threading.get_ident() != self._thread:
            return None
        others = (each for each in sys.meta_path if each is not self and hasattr(each, "find_spec"))
        found = (spec for finder in others if (spec := finder.find_spec(name, path, target)))
        if package_of(name) in self._packages or (
            path is None and origins.finds_local(next(found, None))
        ):
            raise Declined(f"the module {name} cannot be sent to a worker", name)
        return None


@contextmanager
def _only_sent_code(own_packages: set[str]) -> Iterator[None]:
    packages = own_packages | origins.local_packages()
    hidden = {
        name: sys.modules.pop(name) for name in sys.modules.copy() if package_of(name) in packages
    }
    gate = _Gate(packages)
    sys.meta_path.insert(0, gate)
    try:
        yield
    finally:
        sys.meta_path.remove(gate)
        sys.modules.update(hidden)


@contextmanager
def _as_in_the_caller(parcel: Parcel, contents: Contents) -> Iterator[None]:
    with ExitStack() as stack:
        modules: dict[str, Any] = sys.modules
        for name, module in contents.modules.items():
            if name in modules:
                stack.callback(modules.__setitem__, name, modules[name])
            else:
                stack.callback(modules.pop, name, None)
            modules[name] = module
        for kind, wanted in contents.built_in_agents.items():
            stack.callback(_give_attributes, kind, attributes(kind))
            _give_attributes(kind, wanted)
        if parcel.environment is not None:
            stack.callback(_give_environment, dict(os.environ))
            _give_environment(parcel.environment)
        if parcel.agents and parcel.folder is not None:
            with suppress(OSError):  # another machine need not have it
                stack.enter_context(chdir(parcel.folder))
        yield


def _give_attributes(kind: type, wanted: dict[str, Any]) -> None:
    for name in attributes(kind).keys() - wanted.keys():
        delattr(kind, name)
    for name, value in wanted.items():
        setattr(kind, name, value)


def _give_environment(wanted: dict[str, str]) -> None:
    for name in os.environ.keys() - wanted.keys():
        del os.environ[name]
    os.environ.update(wanted.items() - os.environ.items())
