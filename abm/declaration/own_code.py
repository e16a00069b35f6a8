"""Which of a model's Python is the user's own, and what that may call."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial, partialmethod
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from abm.basics.origins import is_library, is_standard, nested_code, package_of

_NOT_THE_USERS = ("abm", "mesa")


def own_code(things: Iterable[Any]) -> list[Any]:
    """The user's functions among these classes and callables, patches to our classes included."""
    distinct = {id(thing): thing for thing in things}.values()
    found = {id(f): f for thing in distinct for f in _functions(thing) if _is_own(f)}
    return list(found.values())


def name_of(code: Any) -> str:
    return str(getattr(code, "__qualname__", type(code).__name__))


def words_in(things: Iterable[Any]) -> set[str]:
    """The names and texts in the user's code, and in all of theirs that it refers to."""
    waiting, words = own_code(things), set[str]()
    packages = {package_of(getattr(function, "__module__", "")) for function in waiting}
    seen: dict[int, Any] = {}

    def is_theirs(module: Any) -> bool:
        return package_of(module) in packages or not is_library(module)

    while waiting:
        function = waiting.pop()
        if id(function) in seen or not isinstance(function, FunctionType):
            continue
        seen[id(function)] = function
        used = _words(function.__code__)
        words |= used
        for value in _referred_to(function, used):
            if isinstance(value, ModuleType) and is_theirs(value.__name__):
                waiting += own_code(x for name, x in vars(value).items() if name in used)
            elif is_theirs(getattr(value, "__module__", "builtins")):
                waiting += own_code([value])
    return words


def _words(code: CodeType) -> set[str]:
    parts = [word for inner in nested_code(code) for word in (*inner.co_names, *inner.co_consts)]
    return {word for word in parts if isinstance(word, str)}


def _referred_to(function: FunctionType, words: set[str]) -> Iterator[Any]:
    yield from (function.__globals__[word] for word in words if word in function.__globals__)
    yield from (sys.modules[word] for word in words if word in sys.modules)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            yield cell.cell_contents


def _functions(thing: Any) -> Iterator[Any]:
    """The functions behind a class, a method or a wrapper. Other callables stand for themselves."""
    if isinstance(thing, type):
        for base in thing.__mro__:
            if package_of(base.__module__) != "mesa" and not is_standard(base.__module__):
                members = (x for x in vars(base).values() if not isinstance(x, type))
                yield from (function for member in members for function in _functions(member))
    elif isinstance(thing, MethodType | classmethod | staticmethod):
        yield from _functions(thing.__func__)
    elif isinstance(thing, partial | partialmethod | cached_property):
        yield from _functions(thing.func)
    elif isinstance(thing, property):
        yield from filter(None, (thing.fget, thing.fset))
    elif callable(thing):
        yield thing
        if not isinstance(thing, FunctionType):
            yield from _functions(getattr(thing, "__wrapped__", type(thing)))


def _is_own(function: Any) -> bool:
    # Not `__module__`, which a wrapper copies from what it wraps.
    home = getattr(function, "__globals__", {}).get("__name__")
    return package_of(home) not in _NOT_THE_USERS
