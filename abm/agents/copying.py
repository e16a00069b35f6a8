"""A running model as bytes, for `copy` and `pickle` alike.

Pickle's own way fails on it. It cannot take a lambda or a weak reference, would leave a scheduled
function acting on the original, parts Mesa's cells from their layers and agents, and overflows on
a long line of parents. So agents and cells are first made empty, and filled one by one afterwards.
"""

import importlib
import io
import itertools
import marshal
import pickle
import sys
import weakref
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Self

import mesa
from mesa.discrete_space import Cell, DiscreteSpace

from abm.agents.mesa_versions import id_counters
from abm.basics.arrays import reduced_view
from abm.basics.origins import has_its_name, nested_code
from abm.errors import InputError
from abm.provenance import library_versions

_FILLED_LATER = (mesa.Model, mesa.Agent, Cell, DiscreteSpace, CellType)
_FUNCTION_PARTS = ("__qualname__", "__defaults__", "__kwdefaults__", "__dict__")


def reduced(model: mesa.Model) -> tuple[Any, ...]:
    """Classes and named functions stay outside the bytes, for the caller to treat in its own way."""
    file = io.BytesIO()
    writer = _Writer(file, model)
    writer.dump((model, id_counters().get(model)))
    for thing in writer.empty:  # which grows meanwhile
        writer.dump((thing, _state(thing)))
    writer.dump((None, None))
    return _restored, (_versions(), file.getvalue(), writer.outside)


def _restored(versions: str, data: bytes, outside: list[Any]) -> mesa.Model:
    _check_versions(versions)

    class Reader(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            return outside.__getitem__ if found is _outside else found

    reader = Reader(io.BytesIO(data))
    model, counter = reader.load()
    if counter is not None:
        id_counters()[model] = counter
    states = []
    while (entry := reader.load())[0] is not None:
        states.append(entry)
    for thing, state in reversed(states):  # the model comes last, since it looks at its agents
        _fill(thing, state)
    return model


def _versions() -> str:
    python, ours = "{}.{}".format(*sys.version_info), library_versions()["mesocosm"]
    return f"Python {python}, Mesa {mesa.__version__} and mesocosm {ours}"


def _check_versions(versions: str) -> None:
    if versions != _versions():
        raise InputError(
            f"this model was pickled with {versions}, and cannot go on with {_versions()}"
        )


def _state(thing: Any) -> Any:
    if isinstance(thing, CellType):
        with suppress(ValueError):  # it is empty
            return None, {"cell_contents": thing.cell_contents}
        return None
    return object.__getstate__(thing) if _is_spatial(thing) else thing.__getstate__()


def _fill(thing: Any, state: Any) -> None:
    if hasattr(type(thing), "__setstate__") and not _is_spatial(thing):
        thing.__setstate__(state)
        return
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    if attributes:
        vars(thing).update(attributes)
    _set(thing, slots)


def _is_spatial(thing: Any) -> bool:
    return isinstance(thing, Cell | DiscreteSpace)


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, model: mesa.Model) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._model = model
        self.empty: list[Any] = []
        self.outside: list[Any] = []

    def reducer_override(self, thing: Any) -> Any:
        if thing is _outside:
            return NotImplemented
        if isinstance(thing, _FILLED_LATER):
            self.empty.append(thing)
            return _empty, (None if isinstance(thing, CellType) else type(thing),)
        if isinstance(thing, type) and issubclass(thing, Cell) and thing.__name__ == "GridCell":
            return _class_of_cells(thing)
        if isinstance(thing, FunctionType):
            ours = self._globals_of_the_model(thing)
            if ours or not has_its_name(thing):
                parts = {name: getattr(thing, name) for name in _FUNCTION_PARTS}
                code = _Code(thing.__code__, thing.__globals__)
                return _function, (code, ours, thing.__closure__), parts, None, None, _set
        if isinstance(thing, type | FunctionType | _Code):
            self.outside.append(thing)
            return _outside, (len(self.outside) - 1,)
        return _reduced_part(thing)

    def _globals_of_the_model(self, function: FunctionType) -> dict[str, Any]:
        """As when a script schedules a function that uses its variable `model`."""
        model, names = self._model, function.__globals__
        words = {word for code in nested_code(function.__code__) for word in code.co_names}
        spaces = [value for value in vars(model).values() if isinstance(value, DiscreteSpace)]
        return {
            word: names[word]
            for word in words & names.keys()
            if any(names[word] is part for part in (model, *spaces))
            or (isinstance(names[word], mesa.Agent) and names[word].model is model)
        }


def _reduced_part(thing: Any) -> Any:
    if isinstance(thing, MethodType):
        name = getattr(thing, "__name__", "")
        if getattr(type(thing.__self__), name, None) is thing.__func__:
            return getattr, (thing.__self__, name)
        return _method, (thing.__func__, thing.__self__)  # as when its agent has changed class
    if isinstance(thing, weakref.ref):
        return _reference, (type(thing), thing())
    if isinstance(thing, ModuleType):
        return importlib.import_module, (thing.__name__,)
    if isinstance(thing, property):
        return property, (thing.fget, thing.fset, thing.fdel)
    if isinstance(thing, itertools.count) and (next_id := repr(thing)[6:-1]).isdecimal():
        return itertools.count, (int(next_id),)
    return reduced_view(thing)


def _class_of_cells(kind: type) -> tuple[Any, ...]:
    """Mesa makes one for each grid, and keeps the grid's property layers on it."""
    layers = {name: value for name, value in vars(kind).items() if not name.startswith("__")}
    slots = {"__slots__": ()} if "__slots__" in vars(kind) else {}
    return type, (kind.__name__, kind.__bases__, slots), layers, None, None, _set


class _Code:
    """A function's code and globals, which a copy shares and a pickle finds again by name."""

    def __init__(self, code: CodeType, names: dict[str, Any]) -> None:
        self.code, self.names = code, names

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded_code, (_versions(), marshal.dumps(self.code), self.names.get("__name__"))


def _loaded_code(versions: str, code: bytes, module: str | None) -> _Code:
    _check_versions(versions)
    return _Code(marshal.loads(code), vars(importlib.import_module(module or "__main__")))


def _outside(index: int) -> Any:
    """The reader puts a look-up in its place."""


def _empty(kind: type | None) -> Any:
    return CellType() if kind is None else object.__new__(kind)


def _function(code: _Code, ours: dict[str, Any], closure: Any) -> FunctionType:
    return FunctionType(code.code, code.names | ours if ours else code.names, None, None, closure)


def _method(function: Any, owner: Any) -> MethodType:
    return MethodType(function, owner)


def _reference(kind: Any, target: Any) -> Any:
    return weakref.ref(set()) if target is None else kind(target)


def _set(target: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        setattr(target, name, value)
