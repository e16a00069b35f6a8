"""What can be a name in a model."""

from collections import Counter
from collections.abc import Iterable

from abm.errors import InputError

MAX_NAME_LENGTH = 200
# `t` is time in rates, and the other two head columns of every table of counts.
_RESERVED = {
    "population": ("t", "time", "replicate"),
    "reporter": ("time", "replicate"),
    "parameter": ("t",),
    "definition": ("t",),
    # A trait is an attribute of a Mesa agent, and a column of a snapshot.
    "trait": (
        *("t", "pi", "time", "age", "population", "model", "unique_id", "pos", "cell", "random"),
        *("rng", "route", "parent_id", "birth_time", "death_time", "fate"),
        *("step", "advance", "remove", "die", "become", "give_birth"),
    ),
}


def check_name(kind: str, name: object) -> str:
    if not isinstance(name, str) or not name or name != name.strip():
        raise InputError(f"a {kind} needs a name without spaces around it, not {name!r}")
    if "`" in name or not name.replace("\u3000", " ").isprintable() or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"the {kind} name {name[:40]!r} must be at most {MAX_NAME_LENGTH} printable "
            "characters, without backticks"
        )
    if name in _RESERVED.get(kind, ()) or (kind == "trait" and name.startswith("_")):
        raise InputError(f"a {kind} cannot be called {name!r}: that name is reserved")
    return name


def refuse_repeats(names: Iterable[str], kinds: str) -> None:
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError(f"{name!r} names more than one {kinds}; each needs its own name")
