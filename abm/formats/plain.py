"""A declaration as plain data and back: the content of a TOML file, or of a run folder's manifest."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np

from abm.declaration.base import Declaration, features, setup_of, structure, years_of
from abm.declaration.environment import Intervention, Noise, Pulse
from abm.declaration.features import Feature
from abm.declaration.forcing import Forcing
from abm.declaration.model import Model
from abm.declaration.own_code import name_of
from abm.declaration.parts import Parameter, Population, Process, Trait
from abm.declaration.space.patches import Patches
from abm.declaration.years import Years
from abm.errors import InputError, blaming, unknown, whole_number

# A file has the lowest format that holds it. 2 adds `each`, litters, pulses, years and series,
# 3 traits, ages and delays, and 4 patches.
FORMAT = 4
_SECOND = {Feature.PULSES, Feature.LITTERS, Feature.YEARS, Feature.FORCING}
MAX_ENTRIES = 50_000
_SERIES = ("times", "values", "links", "table")  # which have a limit of their own
_BEHAVIOUR = ("agent", "action", "chance")
_HEADING = ("name", "description", "source", "size", "until")
_LISTS = {
    "process": Process,
    "pulse": Pulse,
    "noise": Noise,
    "years": Years,
    "intervention": Intervention,
}
_TABLES = ("parameters", "populations", "definitions", "patches")
_KEYS = ("format", *_HEADING, "report", *_TABLES, *_LISTS)
_TYPES = {
    **dict.fromkeys(
        ("name", "description", "source", "group", "parameter", "scale", "when", *_BEHAVIOUR), str
    ),
    **dict.fromkeys(
        ("parameters", "populations", "definitions", "becomes", "bears", "traits"), dict
    ),
    **dict.fromkeys(("pool", "at_start"), bool),
    **dict.fromkeys(("report", *_LISTS), list),
}
_EXAMPLES = {
    str: 'text in quotes, like "voles"',
    dict: "a table",
    bool: "true or false",
    list: "a list",
}


class Section(NamedTuple):
    """How a kind of model other than `Model` is stored in a run folder."""

    kind: type[Declaration]
    write: Callable[[Any], dict[str, Any]]
    read: Callable[..., Declaration]  # from what was written, and the keys that all models have


# The catalogue of built-in models fills these. No other name in a file is ever looked up.
SECTIONS: dict[str, Section] = {}
BUILT_IN_CODE: dict[str, Any] = {}


def _name_of(thing: Any) -> str:
    name = name_of(thing)
    return name if BUILT_IN_CODE.get(name) == thing else f"custom:{name}"


def _entry(part: Any, leave_out: Collection[str] = ()) -> dict[str, Any]:
    """A part's fields that differ from their defaults."""
    entry = {}
    for field in fields(part):
        value = getattr(part, field.name)
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if field.name not in leave_out and (default is MISSING or value != default):
            entry[field.name] = _name_of(value) if field.name in _BEHAVIOUR else _as_data(value)
    return entry


def _as_data(value: Any) -> Any:
    if isinstance(value, Trait):
        return _entry(value)
    if isinstance(value, Mapping):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_as_data(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def format_of(model: Declaration) -> int:
    if model.patches is not None:
        return 4
    if structure(model):
        return 3
    has_each = any(process.each is not None for process in model.processes)
    return 2 if has_each or _SECOND.intersection(features(model)) else 1


def to_plain(model: Declaration, *, actions: bool = True) -> dict[str, Any]:
    def short(entry: dict[str, Any]) -> Any:
        return entry if len(entry) > 1 else next(iter(entry.values()))

    data: dict[str, Any] = {"format": format_of(model)}
    data |= {key: getattr(model, key) for key in _HEADING}
    data["report"] = list(model.report)
    data["parameters"] = {name: short(_entry(model.parameter(name))) for name in model.parameters}
    data["populations"] = {
        name: short(_entry(model.population(name))) for name in model.populations
    }
    data["definitions"] = {
        name: _entry(meaning) if isinstance(meaning, Forcing) else meaning
        for name, meaning in getattr(model, "definitions", {}).items()
    }
    data["patches"] = model.patches and _entry(model.patches)
    data["process"] = [
        _entry(process, () if actions else ("action",)) for process in model.processes
    ]
    data["pulse"] = [_entry(pulse) for pulse in model.pulses]
    data["years"] = [_entry(years) for years in years_of(model)]
    data["noise"] = [_entry(noise) for noise in model.noise]
    data["intervention"] = [_entry(intervention) for intervention in model.interventions]
    if actions and setup_of(model) is not None:
        data["setup"] = _name_of(setup_of(model))
    data |= {key: s.write(model) for key, s in SECTIONS.items() if isinstance(model, s.kind)}
    return {key: value for key, value in data.items() if value}


def _checked(entry: Any, allowed: Collection[str], place: str) -> dict[str, Any]:
    prefix = f"{place}: " if place else ""
    if not isinstance(entry, dict):
        raise InputError(
            f"{prefix}expected a table with some of {', '.join(allowed)}, not {entry!r:.40}"
        )
    for key, value in entry.items():
        if key not in allowed:
            raise unknown("key", key, allowed, place)
        if key in _TYPES and not isinstance(value, _TYPES[key]):
            expected = (
                f"written as [[{key}]], once for each" if key in _LISTS else _EXAMPLES[_TYPES[key]]
            )
            raise InputError(f"{prefix}{key} must be {expected}, not {value!r:.40}")
        if isinstance(value, list | dict) and len(value) > MAX_ENTRIES and key not in _SERIES:
            raise InputError(f"{prefix}{key} has more than the limit of {MAX_ENTRIES:,} entries")
    return dict(entry)


def _unavailable(*_: Any) -> float:
    raise InputError(
        "these individuals differ by code that is not stored; pass the model to open_runs"
    )


def _not_stored(*_: Any) -> None:
    """Stands for an action that changes no count."""


def _part(kind: type, entry: Any, place: str, stored: bool) -> Any:
    """Stored runs may name any built-in behaviour; a model file only a class that adds none."""
    names = [
        f.name for f in fields(kind) if stored or f.name not in ("action", "chance", "ceiling")
    ]
    given = _checked(entry, names, place)
    if kind is Process and "event" in given:
        given.setdefault("name", str(given["event"]))
    for field in fields(kind):
        if field.default is field.default_factory is MISSING and field.name not in given:
            raise InputError(f"{place}: {field.name} is missing")
    for key in given.keys() & set(_BEHAVIOUR):
        known = BUILT_IN_CODE
        plain = [
            n
            for n, x in known.items()
            if inspect.isclass(x) and x.__init__ is known["Individual"].__init__
        ]
        if not stored and given[key] not in plain:
            raise unknown("agent class", given[key], plain, place)
        given[key] = known.get(given[key], _unavailable if key == "chance" else None)
    if "action" in given and given["action"] is None:
        bare = Process(given["name"], given["event"], 0, action=_unavailable)
        given["action"] = None if bare.change else _not_stored
    if kind is Process and not all(isinstance(x, str) for x in given.get("becomes", {}).values()):
        raise InputError(f'{place}: write becomes as {{ eggs = "adults" }}')
    if kind is Process and not given.keys() & {"rate", "each", "after"}:
        raise InputError(f"{place}: rate is missing. Give the whole `rate`, or that of `each`.")
    if kind in (Forcing, Patches) or given.get("traits"):
        with blaming(place):
            return kind(**given)
    return kind(**given)


def from_plain(data: Any, default_name: str, *, stored: bool = False) -> Declaration:
    if (
        isinstance(data, dict)
        and whole_number("format", data.get("format", FORMAT), minimum=1) > FORMAT
    ):
        raise InputError(f"it has format {data['format']}, which needs a newer mesocosm")
    if isinstance(data, dict) and isinstance(data.get("years"), dict):
        data = data | {"years": [data["years"]]}  # [years] will do for [[years]]
    data = _checked(data, (*_KEYS, "setup", *SECTIONS) if stored else _KEYS, "")
    if not data.get("populations"):
        raise InputError("[populations] is missing: list each name with its starting density")

    def named(section: str, kind: type) -> dict[str, Any]:
        entries = data.get(section, {}).items()
        return {
            n: _part(kind, x, f"[{section}] {n}", stored) if isinstance(x, dict) else x
            for n, x in entries
        }

    def listed(key: str) -> list[Any]:
        return [
            _part(_LISTS[key], entry, _place(key, i, entry), stored)
            for i, entry in enumerate(data.get(key, []))
        ]

    common: dict[str, Any] = {"name": default_name, "description": "", "source": ""}
    common |= {k: data[k] for k in _HEADING if k in data}
    common["name"] = common["name"].strip() or default_name
    parts: dict[str, Any] = {
        "populations": named("populations", Population),
        "parameters": named("parameters", Parameter),
    }
    for key in SECTIONS.keys() & data.keys():
        return SECTIONS[key].read(data[key], **common, **parts)
    return Model(
        **common,
        **parts,
        definitions=named("definitions", Forcing),
        report=[str(name) for name in data.get("report", ())],
        processes=listed("process"),
        pulses=listed("pulse"),
        years=listed("years"),
        noise=listed("noise"),
        interventions=listed("intervention"),
        patches=_part(Patches, data["patches"], "[patches]", stored) if "patches" in data else None,
    )


def _place(key: str, index: int, entry: Any) -> str:
    name = entry.get("name") if isinstance(entry, dict) else None
    return f"[[{key}]] {index + 1}" + (f" ({name})" if name else "")
