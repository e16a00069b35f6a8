"""State outside the model, which one replicate could leave for the next."""

import hashlib
import pickle
import random
import sys
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from types import BuiltinMethodType, CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from abm.basics.origins import package_of

_METHODS = (classmethod, staticmethod, property, cached_property)


class Holder(NamedTuple):
    """Something that outlives a replicate: globals, a class, a function, or a closure's cell."""

    name: str
    owner: Any
    only: Collection[str] | None = None  # the globals that matter, if not all

    def contents(self) -> dict[str, Any]:
        owner = self.owner
        if isinstance(owner, dict | ModuleType):
            names = owner if isinstance(owner, dict) else vars(owner)
            chosen = names.keys() if self.only is None else names.keys() & set(self.only)
            return {name: names[name] for name in chosen if _is_state(name, names[name])}
        if isinstance(owner, type):
            return attributes(owner)
        if isinstance(owner, FunctionType):
            return {"defaults": (owner.__defaults__, owner.__kwdefaults__), **vars(owner)}
        if isinstance(owner, CellType):
            with suppress(ValueError):  # it is empty
                return {"cell_contents": owner.cell_contents}
            return {}
        return {"": owner}


def _is_state(name: str, value: Any) -> bool:
    return not name.startswith("__") and not isinstance(value, ModuleType)


def attributes(kind: type) -> dict[str, Any]:
    """A class's own methods and data, without Python's bookkeeping."""
    return {
        name: value
        for name, value in vars(kind).items()
        if isinstance(value, (FunctionType, *_METHODS)) or not name.startswith(("__", "_abc_"))
        if not name.startswith("__annotate")
    }


class Watch:
    """Notes what the holders hold, to say later what has changed."""

    def __init__(self, holders: Iterable[Holder]) -> None:
        self._holders = list(holders)
        self._before = self._now()

    def changed(self) -> str | None:
        now = self._now()
        places = {place for place, _ in now.items() ^ self._before.items()}
        names = {name.removesuffix(".cell_contents").rstrip(".") for _, name in places}
        return ", ".join(sorted(names)[:5]) or None

    def _now(self) -> dict[tuple[int, str], bytes]:
        return {
            (index, f"{holder.name}.{name}"): _digest(value)
            for index, holder in enumerate(self._holders)
            for name, value in holder.contents().items()
        }


class GlobalGenerators:
    """Notes the states of `random` and `numpy.random`, which no seed of ours governs."""

    def __init__(self) -> None:
        self._python = random.getstate()
        self._numpy: Any = np.random.get_state(legacy=False)  # noqa: NPY002

    def drawn_from(self, agents_name_random: Callable[[], bool]) -> bool:
        """Dask's threads draw from `random` too. Then it counts only if the agents' code does."""
        now = GlobalGenerators()
        if pickle.dumps(now._numpy) != pickle.dumps(self._numpy):
            return True
        if now._python == self._python:
            return False
        return "distributed" not in sys.modules or agents_name_random()

    def restore(self) -> None:
        random.setstate(self._python)
        np.random.set_state(self._numpy)  # noqa: NPY002


def is_global_draw(value: Any) -> bool:
    """Whether it is a function such as `random.choice`."""
    is_method = isinstance(value, MethodType | BuiltinMethodType)
    return is_method and value.__self__ is vars(random)["_inst"]


def _digest(value: Any) -> bytes:
    digest = hashlib.sha256()
    try:
        _Reader(SimpleNamespace(write=digest.update)).dump(value)
    except Exception:
        return str(id(value)).encode()
    return digest.digest()


class _Reader(cloudpickle.Pickler):
    """Goes through data, and stops at code, which has holders of its own."""

    def reducer_override(self, thing: Any) -> Any:
        kind: Any = type(thing)
        if thing is str or thing is dict:
            return NotImplemented
        is_code = issubclass(kind, type | FunctionType | ModuleType)
        if is_code or package_of(kind.__module__) in ("abm", "numba"):
            return str, (id(thing),)
        if caches := _cached_properties(kind):
            kept = {name: value for name, value in vars(thing).items() if name not in caches}
            return dict, (), kept
        return NotImplemented


@lru_cache(maxsize=256)
def _cached_properties(kind: type) -> set[str]:
    members = (item for base in kind.__mro__ for item in vars(base).items())
    return {name for name, value in members if isinstance(value, cached_property)}
