"""What every command shares: groups of options, progress bars, and errors without tracebacks."""

import dataclasses
import errno
import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
_PATH_ERRORS = (errno.ENOENT, errno.EACCES, errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.EROFS)


def register(app: typer.Typer, command: Callable[..., str], name: str | None = None) -> None:
    """Add a command, which returns what is to be printed. A dataclass argument is a set of options."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        n: p.annotation for n, p in declared.items() if dataclasses.is_dataclass(p.annotation)
    }
    members = {n: inspect.signature(group).parameters for n, group in groups.items()}

    def run(**given: Any) -> None:
        with _friendly():
            for key, group in groups.items():
                given[key] = group(**{field: given.pop(field) for field in members[key]})
            from abm import progress_bars
            from abm.basics.saving import saving_all

            with saving_all():
                with progress_bars():
                    text = command(**given)
                print(text, flush=True)

    flat = [p for n in declared for p in (members[n].values() if n in groups else [declared[n]])]
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    vars(run)["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    help_text = inspect.getdoc(command) or ""
    app.command(name or command.__name__, help=help_text, short_help=help_text.split("\n")[0])(run)


@contextmanager
def _friendly() -> Iterator[None]:
    try:
        if "IPython" not in sys.modules:
            # A command started from a notebook inherits its backend, which may not be installed here.
            os.environ["MPLBACKEND"] = "Agg"
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                # What is piped to a file, such as a model, is UTF-8 on every system.
                stream.reconfigure(
                    encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
                )
        from abm import InputError, MesocosmWarning, SimulationError
        from abm.basics.saving import NotSaved

        with warnings.catch_warnings():
            warnings.simplefilter("default", MesocosmWarning)
            warnings.showwarning = _show_warning
            try:
                yield
            except (InputError, SimulationError) as error:
                raise _exit(f"Error: {error}", BAD_INPUT) from None
            except NotSaved as error:
                raise _exit(f"Error: {error}", FAILED) from None
    except KeyboardInterrupt:
        raise _exit("Interrupted.", INTERRUPTED) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        code = BAD_INPUT if error.errno in _PATH_ERRORS else FAILED
        raise _exit(f"Error: {place}{error.strerror or error}", code) from None


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Note: {message}", file=sys.stderr)


def _exit(message: str, code: int) -> typer.Exit:
    print(message, file=sys.stderr)
    return typer.Exit(code)
