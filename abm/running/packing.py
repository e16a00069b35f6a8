"""An experiment as bytes, with the user's code as it now is in memory rather than as it is on disk.

Cloudpickle does most of it. But it would part functions from their module's globals, miss imports
within functions, and reuse classes from an earlier experiment, so those are handled here.
"""

import dis
import functools
import importlib.util
import io
import marshal
import pickle
import random
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from abm.agents.individual import Individual
from abm.basics import origins
from abm.basics.arrays import reduced_view
from abm.basics.origins import has_its_name, nested_code, package_of
from abm.declaration.base import behaviour
from abm.declaration.own_code import name_of
from abm.experiment import Experiment
from abm.running import caches, sets
from abm.running.leftovers import Holder, attributes, is_global_draw

_IDENTITY = ("__name__", "__package__", "__file__")
_IMPORT_MACHINERY = {"__builtins__", "__loader__", "__spec__", "__cached__", "__warningregistry__"}
# Code that has one of these words can reach a global without naming it.
_INDIRECT = {"globals", "eval", "exec", "modules"}
_FUNCTION_PARTS = ("__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")


class Contents(NamedTuple):
    experiment: Experiment
    built_in_agents: dict[type, dict[str, Any]]  # their attributes, which the user may have patched
    modules: dict[str, ModuleType | None]  # what the agents may import; None if there is none such
    holders: list[Holder]


class Packed(NamedTuple):
    data: bytes
    own_packages: set[str]  # which a worker must not take from its own disk
    libraries: set[str]  # the modules that the user's code refers to
    holders: list[Holder]
    names_random: bool  # whether the user's code has a call such as `random.choice`
    words: set[str]  # all the names in it


def pack(experiment: Experiment, imports: Collection[str] = ()) -> Packed:
    """`imports` are modules to send, or to call absent, although no code seems to import them."""
    file = io.BytesIO()
    packer = _Packer(file, origins.local_packages() | _packages_of_agents(experiment))
    built_in = {
        kind: attributes(kind)
        for kind in origins.family(Individual)
        if package_of(kind.__module__) == "abm"
    }
    packer.holders += [Holder(kind.__name__, kind) for kind in built_in]
    packer.holders += [Holder(name_of(code), code) for code in _callables(experiment)]
    packer.dump((experiment, built_in))
    packer.imports.update(imports)
    modules: dict[str, ModuleType | None] = {}
    while waiting := packer.imports - modules.keys():
        more = {name: sys.modules.get(name) for name in sorted(waiting)}
        modules |= more
        packer.dump(more)
    holders = packer.holders.copy()
    packer.dump(holders)
    return Packed(
        file.getvalue(),
        packer.own_packages,
        packer.libraries,
        holders,
        packer.names_random,
        packer.words,
    )


def unpack(data: bytes) -> Contents:
    made: dict[int, Any] = {}

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, entry: Any) -> Any:
            number, kind, items = entry
            return made.setdefault(number, sets.in_order(kind, items))

    unpickler = Unpickler(io.BytesIO(data))
    experiment, built_in = unpickler.load()
    modules: dict[str, ModuleType | None] = {}
    while isinstance(item := unpickler.load(), dict):
        modules |= item
    return Contents(experiment, built_in, modules, holders=item)


def _callables(experiment: Experiment) -> list[Any]:
    code = [*behaviour(experiment.model), *experiment.reporters.values()]
    return [each for each in code if not isinstance(each, type | str)]


def _packages_of_agents(experiment: Experiment) -> set[str]:
    """A package of agents is the user's own even if it is installed."""
    code = [*origins.family(Individual), *_callables(experiment)]
    packages = {package_of(getattr(each, "__module__", "abm")) for each in code}
    return set(filter(origins.can_be_sent, packages))


class _Globals:
    """A module's globals. They arrive as an empty module, which each function adds its own to."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.names = names
        self.used: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        identity = {key: self.names[key] for key in _IDENTITY if key in self.names}
        return ModuleType, (str(self.names.get("__name__")),), identity


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, own_packages: set[str]) -> None:
        super().__init__(file)
        self.own_packages = own_packages
        self.imports: set[str] = set()
        self.libraries: set[str] = set()
        self.holders: list[Holder] = []
        self.names_random = False
        self.words: set[str] = set()
        self._globals: dict[int, _Globals] = {}
        self._sets: list[Any] = []

    def persistent_id(self, thing: Any) -> Any:
        """Pickle offers no other hook for sets."""
        if not sets.varies_in_order(thing):
            return None
        self._sets.append(thing)  # so that no other takes its id
        return id(thing), type(thing), list(thing)

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if issubclass(kind, ModuleType):
            return self._module(thing)
        if issubclass(kind, type):
            return self._class(thing)
        if kind is FunctionType:
            return self._function(thing)
        self.names_random |= is_global_draw(thing)
        if kind is CodeType:
            return marshal.loads, (marshal.dumps(thing),)
        if kind is CellType:
            return _cell, (), Holder("", thing).contents(), None, None, _set_attributes
        if kind is caches.CachedFunction and not self._is_library(thing.__module__):
            return caches.reduced(thing)
        if kind is functools.cached_property:
            return kind, (thing.func,), {"attrname": thing.attrname}
        if kind is TypeVar:
            return kind, (thing.__name__,)
        if kind is Holder and isinstance(thing.owner, dict):
            return Holder, (thing.name, self._globals[id(thing.owner)], thing.only)
        return reduced_view(thing)

    def _is_library(self, name: Any) -> bool:
        if package_of(name) in self.own_packages or not origins.is_library(name):
            return False
        self.libraries.add(name)
        return True

    def _globals_of(self, names: dict[str, Any]) -> _Globals:
        if id(names) not in self._globals:
            new = self._globals[id(names)] = _Globals(names)
            self.holders.append(Holder(str(names.get("__name__")), names, new.used))
        return self._globals[id(names)]

    def _module(self, module: ModuleType) -> Any:
        if self._is_library(module.__name__):
            return NotImplemented
        if sys.modules.get(module.__name__) is module:
            self.imports.add(module.__name__)
        home, names = self._globals_of(vars(module)), _all_globals(vars(module))
        self.holders.append(Holder(module.__name__, vars(module), None))
        return _same, (home,), names, None, None, _set_attributes

    def _class(self, kind: type) -> Any:
        if self._is_library(kind.__module__):
            return super().reducer_override(kind)
        with _by_value(sys.modules.get(kind.__module__)):
            make, arguments, (members, slots), *rest = super().reducer_override(kind)
        self.holders.append(Holder(kind.__name__, kind))
        # What this hook did to subclasses is sent with them, and must not be done twice.
        members.pop("__init_subclass__", None)
        # Without cloudpickle's key for the class, a worker makes it afresh.
        *description, _key, extra = arguments
        return make, (*description, None, extra), (members, slots), *rest

    def _function(self, function: FunctionType) -> Any:
        names, code = function.__globals__, function.__code__
        home: Any = sys.modules.get(names.get("__name__", ""))
        used: dict[str, Any] = {}
        if getattr(home, "__dict__", None) is names and self._is_library(home.__name__):
            if self._is_library(function.__module__) and has_its_name(function):
                return NotImplemented
        else:
            home, used = self._globals_of(names), self._globals_used(function)
            self.holders.append(Holder(function.__qualname__, function))
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
                self.holders.append(Holder(name, cell))
        parts = {name: getattr(function, name) for name in _FUNCTION_PARTS} | vars(function)
        arguments = (code, home, function.__name__, function.__closure__)
        return _function, arguments, (parts, used), None, None, _fill_function

    def _globals_used(self, function: FunctionType) -> dict[str, Any]:
        names, words = function.__globals__, set()
        home = self._globals_of(names)
        for code in nested_code(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for index, step in enumerate(steps):
                self.names_random |= _is_draw(steps[index - 1], step, names)
                if step.opname.endswith(("_GLOBAL", "LOAD_NAME")):
                    words.add(step.argval)
                elif step.opname == "IMPORT_NAME":
                    level = steps[index - 2].argval
                    self._imported("." * level + step.argval, names.get("__package__"))
            self.words.update(code.co_names)
            words.update(code.co_names if "modules" in code.co_names else ())
        if words & _INDIRECT:
            words |= _all_globals(names).keys()
            if getattr(sys.modules.get(names.get("__name__", "")), "__dict__", None) is names:
                self.imports.add(names["__name__"])
        home.used |= words
        # `package.module` works only if someone has imported that module.
        for word in words & names.keys():
            if isinstance(names[word], ModuleType):
                self._submodules(names[word].__name__, function.__code__)
        return {word: names[word] for word in sorted(words & names.keys())}

    def _submodules(self, package: str, code: CodeType) -> None:
        for word in {word for inner in nested_code(code) for word in inner.co_names}:
            if (name := f"{package}.{word}") in sys.modules and self._is_library(name):
                self._submodules(name, code)

    def _imported(self, name: str, within: str | None) -> None:
        with suppress(ImportError, ValueError):
            name = importlib.util.resolve_name(name, within)
            package = package_of(name)
            if package not in sys.modules:
                if origins.finds_local(importlib.util.find_spec(package)):
                    self.own_packages.add(package)
            elif not self._is_library(name):
                self.imports.update({name, package} & sys.modules.keys())


def _all_globals(names: dict[str, Any]) -> dict[str, Any]:
    return {
        key: list(value) if key == "__path__" else value
        for key, value in names.items()
        if key not in _IMPORT_MACHINERY
    }


def _is_draw(before: dis.Instruction, step: dis.Instruction, names: dict[str, Any]) -> bool:
    """Whether two instructions read `random.choice` or the like, rather than `self.random.choice`."""
    if (
        step.opname not in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        or before.opname == "LOAD_ATTR"
    ):
        return False
    is_module = before.argval == "random" or names.get(str(before.argval)) is random
    return is_module and is_global_draw(getattr(random, step.argval, None))


@contextmanager
def _by_value(module: ModuleType | None) -> Iterator[None]:
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _same(module: ModuleType) -> ModuleType:
    return module


def _cell() -> CellType:
    return CellType()


def _function(code: CodeType, home: ModuleType, name: str, closure: Any) -> FunctionType:
    vars(home).setdefault("__builtins__", __builtins__)
    return FunctionType(code, vars(home), name, None, closure)


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    parts, used = state
    _set_attributes(function, parts)
    function.__globals__.update(used)


def _set_attributes(target: Any, values: dict[str, Any]) -> None:
    for name, value in values.items():
        setattr(target, name, value)
