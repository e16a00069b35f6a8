"""What a user may say about a table that could be read in more than one way."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from abm import InputError
from abm.inner.basics import unknown

_CHOICES = {
    "decimal": ("decimal mark", (".", ",")),
    "dates": ("date order", ("dmy", "mdy", "ymd", "ym", "seasons", "excel", "numbers")),
    "repeated": ("way to treat repeats", ("sum", "mean", "separate")),
}


@dataclass(frozen=True)
class Options:
    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    repeated: str | None = None
    where: Mapping[str, list[str]] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)
    omit: tuple[str, ...] = ()

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Options:
        names = [option.name for option in fields(cls)]
        for name in given:
            if name not in names:
                raise unknown("option", name, names)
        options = {name: value for name, value in given.items() if value is not None}
        for name, (kind, allowed) in _CHOICES.items():
            if name in options and options[name] not in allowed:
                raise unknown(kind, options[name], allowed)
        for name, example in (("where", '{"site": "north"}'), ("codes", '{"-999": None}')):
            if not isinstance(options.setdefault(name, {}), Mapping):
                raise InputError(f"{name} must be like {example}, not {options[name]!r}")
        options["where"] = {str(key): _texts(value) for key, value in options["where"].items()}
        options["codes"] = {
            str(code).strip().casefold(): "" if meaning is None else str(meaning)
            for code, meaning in options["codes"].items()
        }
        options["omit"] = tuple(_texts(options.get("omit", ())))
        return cls(**options)


def _texts(one_or_more: Any) -> list[str]:
    several = isinstance(one_or_more, Iterable) and not isinstance(one_or_more, str)
    return [str(value) for value in (one_or_more if several else [one_or_more])]
