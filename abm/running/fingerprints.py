"""What a process's libraries are, so that a worker can tell whether it has the caller's."""

import hashlib
import platform
import sys
from collections.abc import Collection, Iterable
from functools import cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from abm.basics.origins import is_library, is_standard, package_of
from abm.running.leftovers import attributes

# The parts of mesocosm and Mesa that decide a replicate's outcome.
_DECISIVE = (
    "abm.agents",
    "abm.declaration",
    "abm.engines",
    "abm.expressions",
    "abm.experiment",
    "abm.models",
    "mesa",
)
_PLAIN = (bool, int, float, complex, str, bytes, type(None))


def _source_digest() -> str:
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("[!.]*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Read at import, since the files may be edited while this process lives.
SOURCE = _source_digest()


class Fingerprint(NamedTuple):
    python: str
    versions: dict[str, str]  # by package
    # By module and name: a digest without bytecode, which varies with Python's release, and one with.
    members: dict[str, dict[str, tuple[bytes, bytes]]]

    @classmethod
    def of(cls, modules: Iterable[str]) -> "Fingerprint":
        """Of those of the modules that are loaded, as they now are in memory."""
        loaded = {name: module for name in modules if (module := sys.modules.get(name))}
        packages = {package_of(name) for name in loaded}
        return cls(
            platform.python_version(),
            {name: str(getattr(sys.modules[name], "__version__", "")) for name in packages},
            {name: _members(module) for name, module in loaded.items()},
        )

    def difference(self, modules: Iterable[str]) -> str | None:
        """How this process differs in these modules from the one that took the fingerprint."""
        own = Fingerprint.of(modules)
        for package, version in own.versions.items():
            if version != self.versions[package]:
                return (
                    f"a worker has {package} {version}, and this process {self.versions[package]}"
                )
        with_bytecode = own.python == self.python
        for module, members in own.members.items():
            for name in sorted(members.keys() & self.members[module].keys()):
                if members[name][with_bytecode] != self.members[module][name][with_bytecode]:
                    return f"{module}.{name} is not the same on a worker as in this process"
        return None


def decisive_modules(libraries: Collection[str]) -> set[str]:
    """Ours and Mesa's, and the installed ones that the user's code refers to."""
    prefixes = tuple(f"{name}." for name in _DECISIVE)
    ours = {name for name in sys.modules.copy() if f"{name}.".startswith(prefixes)}
    theirs = {name for name in libraries if not is_standard(name) and package_of(name) != "abm"}
    return ours | theirs


def _members(module: ModuleType) -> dict[str, tuple[bytes, bytes]]:
    members = {}
    for name, value in _lasting(vars(module).copy()).items():
        bytecode: list[bytes] = []
        if isinstance(value, type) and value.__module__ == module.__name__:
            value = _lasting(attributes(value))
        elif isinstance(value, type) and is_library(value.__module__):
            value = "imported"  # which may vary: Mesa's progress bar is another in a notebook
        elif "._" in module.__name__ and isinstance(value, list | dict):
            continue  # a library's own bookkeeping
        outline = hashlib.sha256(_outline(value, bytecode).encode(errors="replace")).digest()
        members[name] = outline, hashlib.sha256(outline + b"".join(bytecode)).digest()
    return members


def _lasting(names: dict[str, Any]) -> dict[str, Any]:
    """Code and settings. Other private names are caches, which differ between processes."""
    return {
        name: value
        for name, value in sorted(names.items())
        if not name.startswith("_") or name.isupper() or isinstance(value, FunctionType | type)
    }


def _outline(value: Any, bytecode: list[bytes], depth: int = 8) -> str:
    """Text that is the same in any process for the same code or plain data."""

    def of(*parts: Any) -> list[str]:
        return [_outline(part, bytecode, depth - 1) for part in parts] if depth else []

    kind = type(value)
    if kind in _PLAIN or issubclass(kind, float):
        return repr(value)
    if kind is CodeType:
        outline, instructions = _code(value)
        bytecode.append(instructions)
        return outline
    if kind is FunctionType and hasattr(value, "__argmap__"):
        return str(of(value.__wrapped__))  # NetworkX rewrites its wrappers at their first call
    if kind is FunctionType:
        return str(of(value.__code__, value.__defaults__, value.__kwdefaults__))
    if kind in (classmethod, staticmethod):
        return str(of(value.__func__))
    if kind is property:
        return str(of(value.fget, value.fset))
    if kind is cached_property:
        return str(of(value.func))
    if kind in (tuple, list):
        return str(of(*value))
    if kind is dict:
        return str([of(*item) for item in sorted(value.items(), key=lambda item: of(item[0]))])
    if kind in (set, frozenset):
        return str(sorted(repr(item) for item in value if type(item) in _PLAIN))
    return value.__qualname__ if issubclass(kind, type) else kind.__qualname__


@lru_cache(maxsize=8192)
def _code(code: CodeType) -> tuple[str, bytes]:
    bytecode = [code.co_code]
    outline = _outline((code.co_names, code.co_consts), bytecode)
    return hashlib.sha256(outline.encode(errors="replace")).hexdigest(), b"".join(bytecode)
