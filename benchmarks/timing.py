"""Clocks, clean processes and table rows."""

import math
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    start = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - start, result


def best(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    """The shortest of three runs, which leaves out compilation and most disturbance."""
    return min(timed(work, *arguments, **options)[0] for _ in range(3))


def in_new_process(work: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_megabytes() -> float:
    """This process's own high-water mark. Linux only: `getrusage` would include the parent's."""
    with open("/proc/self/status") as status:  # noqa: PTH123
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def row(*cells: object) -> str:
    return "| " + " | ".join(map(_shown, cells)) + " |"


def header(*cells: str) -> str:
    return f"\n{row(*cells)}\n{'|---' * len(cells)}|"


def _shown(cell: object) -> str:
    if not isinstance(cell, float) or not cell:
        return str(cell)
    return f"{cell:,.{max(0, 2 - math.floor(math.log10(abs(cell))))}f}"
