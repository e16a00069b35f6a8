"""Progress bars for whatever runs inside `with progress_bars():`, however deeply it is called."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any

_SECONDS_BETWEEN_DRAWINGS = 0.2
_display: ContextVar[Any] = ContextVar("display", default=None)


class _NotebookBars(AbstractContextManager["_NotebookBars"]):
    """Bars in one output that is emptied at the end. Rich's own would need ipywidgets."""

    def __init__(self) -> None:
        self._tasks: dict[int, tuple[str, float | None, float]] = {}
        self._identities = itertools.count()
        self._output: Any = None
        self._drawn_at = 0.0

    def add_task(self, description: str, total: float | None) -> int:
        identity = next(self._identities)
        self._tasks[identity] = (description, total, 0)
        self._draw()
        return identity

    def update(self, identity: int, completed: float) -> None:
        self._tasks[identity] = (*self._tasks[identity][:2], completed)
        self._draw()

    def remove_task(self, identity: int) -> None:
        del self._tasks[identity]

    def __exit__(self, *_: object) -> None:
        if self._output is not None:
            self._output.update({"text/plain": "", "text/html": ""}, raw=True)

    def _draw(self) -> None:
        from IPython.display import display

        if self._output and time.monotonic() < self._drawn_at + _SECONDS_BETWEEN_DRAWINGS:
            return
        self._drawn_at = time.monotonic()
        bars = {"text/plain": "", "text/html": "".join(_bar(*t) for t in self._tasks.values())}
        if self._output is None:
            self._output = display(bars, raw=True, display_id=True)
        else:
            self._output.update(bars, raw=True)


def _bar(description: str, total: float | None, done: float) -> str:
    if not total:
        return f"<div><progress></progress> {escape(description)}</div>"
    share = done / total
    return f'<div><progress value="{share:.3f}"></progress> {escape(description)} {share:.0%}</div>'


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show progress bars in a notebook, or on standard error if it is a terminal."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if _display.get() is not None or not (console.is_terminal or console.is_jupyter):
        yield
        return
    display: AbstractContextManager[Any]
    if console.is_jupyter:
        display = _NotebookBars()
    else:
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
