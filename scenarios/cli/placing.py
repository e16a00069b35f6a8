"""`--patches` and `--disperse`."""

import re
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from abm import Declaration, InputError, Model, Patches, Pulse
from abm.errors import flag
from abm.inner import constant
from abm.inner.basics import unknown

_KEYS = [
    key.name
    for key in fields(Patches)
    if key.name not in ("links", "grid", "table", "ring", "islands")
]
_READING = ("omit", "code", "where", "repeated", "decimal", "encoding", "sheet")
_YEARLY = "yearly dispersal"
_BY_NAME = ("local", "dispersal", "natal", "survival")


def in_patches(model: Declaration, layouts: list[str], moves: dict[str, str]) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"{model.name} has a lattice of its own, so it cannot be placed in patches"
        )
    if not layouts and model.patches is None:
        raise InputError("--disperse needs patches, as in --patches ring:10")
    keys: dict[str, Any] = {}
    files, yearly = [], {}
    reading: dict[str, list[str]] = {}
    for text in map(str.strip, layouts):
        if shape := _shape(text):
            keys |= shape
        elif "=" not in text or Path(text).exists():
            files.append(text)
        elif (option := text.partition("="))[0] in _READING:
            reading.setdefault(option[0], []).append(option[2])
        else:
            _take(keys, model, *(part.strip() for part in text.split("=", 1)))
    for name, text in moves.items():
        value, _, kind = text.rpartition(":") if ":" in text else (text, "", "")
        if kind not in ("", "natal", "yearly"):
            raise unknown("kind of dispersal", kind, ("natal", "yearly"), "--disperse")
        if kind == "yearly":
            yearly[name] = _number_or_text(value)
        else:
            _take(keys, model, f"{kind or 'dispersal'}.{name}", value)
    placed = model.with_patches(**_read(files, reading) | keys)
    return placed.with_processes(_after_each_year(placed, yearly)) if yearly else placed


def _shape(text: str) -> dict[str, Any]:
    if sides := re.fullmatch(r"(?:grid[:=])?(\d+) ?[x×,] ?(\d+)", text, re.IGNORECASE):
        return {"grid": [int(sides[1]), int(sides[2])]}
    if not (counted := re.fullmatch(r"(ring|line|islands)[:=](\d+)", text)):
        return {}
    count = int(counted[2])
    return {"grid": [count], "edges": "closed"} if counted[1] == "line" else {counted[1]: count}


def _read(files: list[str], reading: dict[str, list[str]]) -> dict[str, Any]:
    from analysis.patches.reading import patches_in

    for file in (file for file in files if not Path(file).exists()):
        raise InputError(
            f"--patches takes 20x20, ring:10, line:50, islands:5, KEY=VALUE or a file, and there is no "
            f"file {file}"
        )
    if not files:
        return {}
    options: dict[str, Any] = {key: texts[-1] for key, texts in reading.items() if key != "code"}
    options["omit"] = reading.get("omit", [])
    options["codes"] = dict(text.rpartition("=")[::2] for text in reading.get("code", ()))
    options["where"] = dict(text.partition("=")[::2] for text in reading.get("where", ()))
    try:
        keys, accounts = patches_in(files, options)
    except InputError as error:
        told = re.sub(r"--omit\b(?! \S*=)", "--patches omit=NAME", str(error))
        raise InputError(re.sub(f"--({'|'.join(_READING)}) ", r"--patches \1=", told)) from None
    print("\n".join(f"Note: {account}" for account in accounts), file=sys.stderr)
    return keys


def _take(keys: dict[str, Any], model: Model, written: str, text: str) -> None:
    key, _, name = written.partition(".")
    if key not in _KEYS:
        raise unknown("key", key, _KEYS, "--patches")
    if name:
        earlier = keys.get(key, getattr(model.patches, key, None))
        if earlier is not None and not isinstance(earlier, dict):
            raise InputError(f"--patches: the {key} is one for all, so give it anew as {key}=VALUE")
        value: Any = _number_or_text(text)
        if key == "local" and "." in name and name not in (*model.parameters, *model.populations):
            name, patch = name.split(".", 1)
            if not isinstance(others := (earlier or {}).get(name, {}), dict):
                raise InputError(
                    f"--patches: local {name} is not given by patch, so {patch}'s cannot be"
                )
            value = others | {patch: value}
        keys[key] = (earlier or {}) | {name: value}
    elif key in _BY_NAME:
        raise InputError(
            f"--patches: {key} is given by name, as in {key}.{model.populations[0]}={text}"
        )
    elif key == "without":
        keys[key] = [*keys.get(key, getattr(model.patches, key, ())), text]
    else:
        keys[key] = flag(key, text) if key in ("split", "directed") else _number_or_text(text)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _after_each_year(model: Model, chances: dict[str, Any]) -> Pulse:
    """A year is the longest interval of any pulse, and ends with the last of those."""
    for pulse in (pulse for pulse in model.pulses if pulse.name == _YEARLY):
        return replace(pulse, disperse={**pulse.disperse, **chances})
    repeating = [pulse for pulse in model.pulses if pulse.every is not None]
    if not repeating:
        return Pulse(_YEARLY, every=1, disperse=chances)
    last = max(
        repeating[::-1],
        key=lambda x: (
            constant(model, x.every or 0),
            constant(model, (x.every or 0) if x.start is None else x.start),
        ),
    )
    return replace(last, name=_YEARLY, becomes={}, bears={}, disperse=chances)
