"""Generated modules and their machine code, kept on disk between runs.

Numba takes long to import, so that waits until something is compiled.
"""

import hashlib
import os
import shutil
import sys
import threading
import types
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import platformdirs

from abm.basics.files import replacing

# For generated modules of other packages: the options of `njit`, and the functions of expressions.
PREAMBLE = """\
from abm.engines.compiled.primitives import OPTIONS
from abm.expressions.arithmetic import floor, maximum, minimum, select, sqrt
"""
_lock = threading.Lock()
_PACKAGE = Path(__file__).parents[2]


@lru_cache(maxsize=64)
def load(source: str, *folders: Path) -> types.ModuleType:
    """The module with this source, compiled now or earlier. It may call code in the `folders`."""
    digest = hashlib.sha256(_fingerprint(*folders) + source.encode())
    name = f"mesocosm_kernel_{digest.hexdigest()[:32]}"
    with _lock:
        if name not in sys.modules:
            try:
                _import(_folder() / name, source)
            except Exception:
                # A damaged entry or a full disk must not stop a run: compile afresh, uncached.
                shutil.rmtree(_folder() / name, ignore_errors=True)
                _execute(name, source.replace("cache=True", "cache=False"), "<kernel>")
        return sys.modules[name]


def cached_njit(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit(cache=True)`, with files of its own for each kind of processor."""
    import numba

    def decorate(function: Any) -> Any:
        function.__qualname__ += f"_{_processor()}"  # Numba names its files after this
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder can be written
            return numba.njit(**options)(function)

    return decorate


@cache
def _processor() -> str:
    """Numba numbers a function's machine code without a lock, and lists it in one index.

    Unlike processors that compile at once can both take number 1, and one then loads the other's
    instructions. So they must never share an index.
    """
    from numba.core.registry import cpu_target

    target = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr(target).encode()).hexdigest()[:8]


def _import(folder: Path, source: str) -> None:
    path = folder / "kernel.py"
    if not path.exists():
        with replacing(path) as partial:
            partial.write_text(source, encoding="utf-8")
    _execute(folder.name, source, str(path))


def _execute(name: str, source: str, filename: str) -> None:
    module = sys.modules[name] = types.ModuleType(name)
    try:
        exec(compile(source, filename, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise


def _folder() -> Path:
    return Path(os.environ.get("MESOCOSM_CACHE") or platformdirs.user_cache_dir("mesocosm"))


@cache
def _fingerprint(*folders: Path) -> bytes:
    """Numba notices changes only to a kernel's own file, not to the code that it calls."""
    import numba

    digest = hashlib.sha256(f"{numba.__version__} {sys.version_info[:2]} {_processor()}".encode())
    paths = [_PACKAGE / "expressions" / "arithmetic.py", *(_PACKAGE / "engines").rglob("*.py")]
    paths += [path for folder in folders for path in folder.glob("*.py")]
    for path in sorted(paths):
        digest.update(path.read_bytes())
    return digest.digest()
