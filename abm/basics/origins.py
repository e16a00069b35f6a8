"""Whose code a module is: the user's, which is sent to workers, or a library's, which they have."""

import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

# These are libraries wherever they lie, as in a checkout of their source.
_LIBRARIES = {"abm", "mesa", "numpy", "scipy", "pandas", "numba", "dask", "distributed", "joblib"}
_INSTALLED = {"site-packages", "dist-packages"}


def package_of(name: object) -> str:
    return str(name).partition(".")[0]


def is_standard(name: str) -> bool:
    return package_of(name) in sys.stdlib_module_names


def is_library(name: object) -> bool:
    """Whether the loaded module of this name belongs to Python or to an installed package."""
    package = package_of(name)
    if package == "__main__" or sys.modules.get(package) is None:
        return False
    place = _place(sys.modules[package])
    return is_standard(package) if place is None else not _is_local(package, place)


def finds_local(spec: ModuleSpec | None) -> bool:
    """Whether an import would load a file that is no library's."""
    if spec is None:
        return False
    place = (
        spec.origin
        if spec.has_location
        else next(iter(spec.submodule_search_locations or ()), None)
    )
    return place is not None and _is_local(package_of(spec.name), place)


def local_packages() -> set[str]:
    """The loaded modules and packages whose files are no library's."""
    return {
        name
        for name, module in sys.modules.copy().items()
        if name.isidentifier()
        and not name.startswith("__")
        and (place := _place(module))
        and _is_local(name, place)
    }


def family(kind: type) -> Iterator[type]:
    """A class and all that descend from it."""
    yield kind
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield from family(child)


def can_be_sent(package: str) -> bool:
    return package not in _LIBRARIES and not is_standard(package) and package != "__main__"


def _place(module: Any) -> str | None:
    # Asking a lazy module for an attribute would load it.
    try:
        names = object.__getattribute__(module, "__dict__")
    except AttributeError:
        return None
    return names.get("__file__") or next(iter(names.get("__path__") or ()), None)


@cache
def _is_local(package: str, place: str) -> bool:
    path = Path(place)
    if package in _LIBRARIES or _INSTALLED.intersection(path.parts):
        return False
    if is_standard(package) or package.startswith("_sysconfigdata"):
        homes = (sysconfig.get_path("stdlib"), sys.base_prefix, sys.base_exec_prefix)
        return not any(path.resolve().is_relative_to(Path(home).resolve()) for home in homes)
    return True


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def has_its_name(function: FunctionType) -> bool:
    """Whether pickle can find it again by its module and name."""
    found: Any = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function
