"""The stored release, and the ways in which today's code could break with it."""

import json
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent / "a619596"


def released(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def lost(old, new):
    return [f"{name} is gone" for name in old if name not in new]


def lost_or_reordered(old, new):
    kept = [name for name in new if name in old]
    return lost(old, new) or ([] if kept == old else [f"the order {old} became {kept}"])


class Argument(NamedTuple):
    position: int | None
    by_name: bool
    default: str | None


def _arguments(words):
    found, positional = {}, True
    for index, word in enumerate(words):
        name, equals, default = word.partition("=")
        if name.startswith("*"):
            positional, name = False, "**" if name.startswith("**") else "*args"
        if word not in ("*", "/"):
            by_name = "/" not in words[index:]
            optional = equals or word.startswith("*")
            position = len(found) if positional else None
            found[name] = Argument(position, by_name, default if optional else None)
    return found


def broken_calls(old, new):
    """Why a call that suited the signature `old` may fail, or mean something else, with `new`."""
    old, new = _arguments(old), _arguments(new)
    faults = lost_or_reordered(list(old), list(new))
    for name, now in new.items():
        if name not in old:
            if now.default is None:
                faults.append(f"{name} is new and required")
            if now.position is not None and "*args" in old:
                faults.append(f"{name} takes the place of *args")
            continue
        before = old[name]
        if before.position not in (None, now.position):
            faults.append(f"{name} has moved")
        if before.by_name and not now.by_name:
            faults.append(f"{name} can no longer be given by name")
        if before.default not in (None, now.default):
            faults.append(f"the default of {name} was {before.default}, and is {now.default}")
    return faults


def breaks(old, new, check):
    """`check` applied to each entry of the release."""
    faults = [f"{key}: {fault}" for key in old if key in new for fault in check(old[key], new[key])]
    return lost(old, new) + faults
