"""Progress bars for whatever runs inside `with progress_bars():`, however deeply it is called."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show progress bars on standard error, if it is a terminal or a notebook."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if _display.get() is not None or not (console.is_terminal or console.is_jupyter):
        yield
        return
    display = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    token = _display.set(display)
    try:
        with display:
            yield
    finally:
        _display.reset(token)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """One bar. Yields the function that sets how much of `total` is done."""
    display = _display.get()
    if display is None:
        yield lambda done: None
        return
    identity = display.add_task(description, total=total)
    try:
        yield lambda done: display.update(identity, completed=done)
    finally:
        display.remove_task(identity)
