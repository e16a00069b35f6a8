"""The errors and the warning that users meet, and the checks that raise them."""

import difflib
import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from types import FrameType, ModuleType


class InputError(ValueError):
    """A model, setting or file cannot be used. The message says why and what is allowed."""


class SimulationError(RuntimeError):
    """A run could not go on: a rate was impossible, or a population passed its limit."""


class MesocosmWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""


def _stack() -> Iterator[FrameType]:
    """The calls in progress, from the one that asks outwards."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] in ("abm", "analysis")


def own_frames() -> list[FrameType]:
    """Our own calls in progress, outwards as far as the one that the user made."""
    return list(takewhile(_is_ours, _stack()))


def warn(message: str) -> None:
    """Warn at the user's own line, however deep the cause lies."""
    ours = [_is_ours(frame) for frame in list(_stack())]
    depth = len(ours) - ours[::-1].index(True)
    warnings.warn(message, MesocosmWarning, stacklevel=depth + 1)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put the name of a file, or of an entry, before any complaint about input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: object, allowed: Iterable[str], place: str = "") -> InputError:
    """The error for a name that is not among `allowed`, with the nearest one that is."""
    allowed = list(allowed)
    by_folded = {option.casefold(): option for option in allowed}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(allowed[:30]) + (", ..." if len(allowed) > 30 else "")
    prefix = f"{place}: " if place else ""
    return InputError(f"{prefix}unknown {kind} {name!r}.{hint} Allowed: {listed or 'none'}.")


def real_number(
    name: str,
    value: object,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> float:
    """`value` as a finite float within the given limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    limits = [
        ("at least", minimum, minimum is None or number >= minimum),
        ("above", above, above is None or number > above),
        ("at most", maximum, maximum is None or number <= maximum),
        ("below", below, below is None or number < below),
    ]
    if not all(holds for _, _, holds in limits):
        rule = " and ".join(f"{words} {limit:g}" for words, limit, _ in limits if limit is not None)
        raise InputError(f"{name} must be {rule}, not {number:g}")
    return number


def whole_number(name: str, value: object, *, minimum: int = 0, maximum: int | None = None) -> int:
    """`value` as an int within the given limits. Whole floats such as 1e4 are accepted."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, not {number:,}")
    if maximum is not None and number > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {number:,}")
    return number


def flag(name: str, value: object) -> bool:
    """Also as it is written on a command line."""
    meanings = {"true": True, "false": False, "1": True, "0": False}
    if (word := str(value).lower().removesuffix(".0")) not in meanings:
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return meanings[word]


def optional(module: str, extra: str) -> ModuleType:
    """Import a library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'this needs the {extra} extra: in the mesocosm folder, run pip install ".[{extra}]"'
        ) from None
