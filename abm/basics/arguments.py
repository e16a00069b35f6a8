"""Mistakes in a call, told in terms of the function that the user called."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from abm.errors import InputError, own_frames, unknown

Function = TypeVar("Function", bound=Callable[..., Any])


class ArgumentError(InputError, TypeError):
    """Bad input of a kind for which Python itself raises `TypeError`."""


def checked_call(target: Function) -> Function:
    """Decorate a function or class, so that a wrong call gets the nearest name or the right form."""
    if isinstance(target, type):
        target.__init__ = checked_call(vars(target)["__init__"])  # type: ignore[misc]
        return cast(Function, target)
    signature = inspect.signature(target)
    named = [p for p in signature.parameters.values() if p.name != "self"]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in named)
    keywords = [p.name for p in named if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]

    @functools.wraps(target)
    def checked(*args: Any, **given: Any) -> Any:
        name = type(args[0]).__name__ if target.__name__ == "__init__" else target.__name__
        if not takes_any:
            check_keywords(name, given, keywords, args[0] if args else given.get("model"))
        try:
            signature.bind(*args, **given)
        except TypeError as error:
            form = ", ".join(map(_as_written, named))
            raise ArgumentError(f"{name}: {error}. Call it as {name}({form})") from None
        return target(*args, **given)

    return cast(Function, checked)


def check_public_calls(package: dict[str, Any]) -> None:
    """Give `checked_call` to each function in a package's `__all__`, given its `globals()`."""
    for name in package["__all__"]:
        function = package[name]
        if inspect.isfunction(function) and function.__globals__ is not globals():
            package[name] = checked_call(function)
            package[name].__module__ = package["__name__"]  # where pickle will look for it


def _as_written(parameter: inspect.Parameter) -> str:
    if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
        return "..."
    return parameter.name + "=..." * (parameter.kind is parameter.KEYWORD_ONLY)


def check_keywords(
    function: str, given: Iterable[str], allowed: Iterable[str], model: object = None
) -> None:
    """Refuse a keyword that is not allowed, naming the function to which the user gave it."""
    allowed = list(allowed)
    for key in given:
        if key in allowed:
            continue
        for frame in own_frames():
            names, _, others, values = inspect.getargvalues(frame)
            # This caller took the keyword among its **settings, and passed it on.
            if others and key in values.get(others, ()) and frame.f_globals is not globals():
                function, allowed = frame.f_code.co_name, [*names, *allowed]
        error = unknown("argument", key, dict.fromkeys(allowed), function)
        parameters = getattr(model, "parameters", None)
        hint = f" To set the model's {key}, use model.with_parameters({key}=...)."
        raise ArgumentError(
            f"{error}{hint * (isinstance(parameters, Mapping) and key in parameters)}"
        )


def as_path(name: str, value: Any) -> Path:
    try:
        return Path(value)
    except TypeError:
        raise ArgumentError(
            f"{name} must be a file's or folder's name, not {value!r:.60}"
        ) from None


def as_list(name: str, value: Any, example: str) -> list[Any]:
    """`value` as a list. A single name is a list of one."""
    try:
        return [value] if isinstance(value, str) else list(value)
    except TypeError:
        raise ArgumentError(f"{name} must be a list such as {example}, not {value!r:.60}") from None


def as_dict(name: str, value: Any, example: str) -> dict[Any, Any]:
    """`value` as a dictionary, which is empty for None."""
    try:
        return {} if value is None else dict(value)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"{name} must be a dictionary such as {example}, not {value!r:.60}"
        ) from None
