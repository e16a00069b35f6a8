"""`read_patches`: tables of places and of links."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from abm import InputError, Patches
from abm.inner.basics import Floats, as_path, blaming, warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.grid import Row
from analysis.tables.options import Options
from analysis.tables.suspects import check_for_nines
from analysis.tables.table import TOP, Table, filled

_ENDS = (
    ("from", "to"),
    ("source", "target"),
    ("source", "destination"),
    ("origin", "destination"),
    ("from patch", "to patch"),
    ("upstream", "downstream"),
    ("from id", "to id"),
    ("input id", "target id"),
    *((f"{word} 1", f"{word} 2") for word in ("patch", "site", "node")),
    *((f"{word} a", f"{word} b") for word in ("patch", "site", "node")),
)
_KINDS = "patch|site|pond|island|lake|plot|fragment|node|location|locality|population"
# Each is a whole header, in lower case and without units or punctuation.
_ROLES = {
    "name": rf"(?:(?:{_KINDS}) ?)?(?:name|id|code|no|number|label)|{_KINDS}",
    "x": r"x(?: ?coord\w*)?|(?:coord\w*|utm|point) ?x|(?:utm ?)?easting|utm ?e|east",
    "y": r"y(?: ?coord\w*)?|(?:coord\w*|utm|point) ?y|(?:utm ?)?northing|utm ?n|north",
    "longitude": r"(?:decimal ?)?(?:lon|long|lng|longitude)",
    "latitude": r"(?:decimal ?)?(?:lat|latitude)",
    "area": rf"(?:(?:{_KINDS}|shape|poly|gis|surface) ?)?(?:area|size)|hectares|acres",
    "weight": r"weight|strength",
}
_UNITS = r" (?:in )?(?:ha|k?m ?2?|sq ?k?m|acres?|hectares?|deg|degrees|dd)$"
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "grand total"}
_STATISTICS = {
    "sd",
    "se",
    "stdev",
    "median",
    "min",
    "max",
    "n",
    "count",
}  # names, unless below those


def read_patches(*files: str | Path, **reading: Any) -> Patches:
    """Read a table of places, a table of links, or one of each, for `with_patches`.

    Places have a `name`, and may have `x` and `y` or `longitude` and `latitude`, an `area`, and other
    columns of numbers. Links have `from`, `to` and perhaps a `weight`. The options are those of
    `read_series`, such as `omit`.
    """
    return Patches(**patches_in(files, reading)[0])


def patches_in(files: Any, reading: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Keys of `Patches`, and a line on how each file was read."""
    options, accounts = Options.checked(reading), []
    keys: dict[str, Any] = {}
    if not files:
        raise InputError("name a file of places, one of links, or both")
    for file in files:
        with blaming(file):
            table = Table(as_path("a file", file), options)
            _find_header(table)
            table.choose_rows(if_present=len(files) > 1)
            ends = _ends(table.header)
            found = _links(table, ends) if ends else {"table": _places(table)}
            if found.keys() & keys.keys():
                raise InputError(f"this is a second table of {'links' if ends else 'places'}")
            keys |= found
            accounts.append(table.account("links" if ends else "places"))
            Patches(**found)
    if "links" in keys and "table" in keys:
        spelt = {headers.folded(name): name for name in keys["table"].get("name", ())}
        keys["links"] = [
            [*(spelt.get(headers.folded(x), x) for x in row[:2]), *row[2:]] for row in keys["links"]
        ]
    return keys, accounts


def _plain(header: str) -> str:
    return re.sub(_UNITS, "", " ".join(headers.words(header)))


def _roles(header: list[str]) -> dict[str, list[int]]:
    found = {
        role: [column for column, name in enumerate(header) if re.fullmatch(pattern, _plain(name))]
        for role, pattern in _ROLES.items()
    }
    return {role: columns for role, columns in found.items() if columns}


def _ends(header: list[str]) -> tuple[int, int] | None:
    names = [_plain(name).replace(" ", "") for name in header]
    for first, second in ([end.replace(" ", "") for end in pair] for pair in _ENDS):
        if first in names and second in names:
            return names.index(first), names.index(second)
    return None


def _find_header(table: Table) -> None:
    if table.commented_header and (
        _roles(table.commented_header.cells) or _ends(table.commented_header.cells)
    ):
        table.split(0, table.commented_header.cells)
    else:
        candidates = (
            index
            for index, row in enumerate(table.rows[:TOP])
            if (table.is_full(row) or table.width == 1) and (_roles(row.cells) or _ends(row.cells))
        )
        if (index := next(candidates, None)) is None:
            raise InputError(
                "no header was found. Places need columns such as name, x, y and area, and links the "
                "columns from, to and perhaps weight. A matrix must be turned into such a list."
            )
        table.split(index + 1, table.rows[index].cells)
    table.check_commas()
    if table.width > 2:
        table.drop("only a note", lambda row: filled(row) == 1 and " " in "".join(row.cells))
    if not table.header[-1] and all(table.header[:-1]) and all(table.texts(table.width - 1)):
        table.header = ["", *table.header[:-1]]
        warn(
            f"{table.name}: the header is a cell short, so the first column is taken as R's row names"
        )
    totals = [row.line for row in table.rows if _has_word(row, _SUMMARIES)]
    table.drop(
        "a total",
        lambda row: (
            row.line in totals
            or (row.line > min(totals, default=math.inf) and _has_word(row, _STATISTICS))
        ),
    )


def _has_word(row: Row, words: set[str]) -> bool:
    return not words.isdisjoint(map(headers.folded, row.cells))


def _names(table: Table, column: int) -> list[str]:
    for row in table.rows:
        if not row.cells[column]:
            raise InputError(f"line {row.line} has no {table.header[column] or 'name'}")
    return [re.sub(r"^([0-9]+)\.0$", r"\1", text) for text in table.texts(column)]


def _links(table: Table, ends: tuple[int, int]) -> dict[str, Any]:
    weights = [c for c in _roles(table.header).get("weight", []) if c not in table.omitted][:1]
    chosen_by = [column for name in table.options.where for column in table.matching(name)]
    others = [c for c in table.others([*ends, *weights, *chosen_by]) if table.header[c]]
    for column in others:
        if table.holds_values(column) and _plain(table.header[column]) != "id":
            raise InputError(
                f"what the column {table.named([column])} means is not known. Call it weight if more "
                "individuals move where it is higher, or leave it out with --omit."
            )
    columns: list[Any] = [_names(table, column) for column in ends]
    columns += [_values(table, column).tolist() for column in weights]
    kinds = {headers.folded(text) for column in others for text in table.texts(column)}
    if {"directed", "undirected"} <= kinds:
        raise InputError("some links are directed and some not. Give the latter once each way.")
    ways = "one way, as the file says" if "directed" in kinds else "both ways unless directed"
    links = _without_repeats(
        [list(row) for row in zip(*columns, strict=True)], table.options.repeated
    )
    table.told.append(f"{wording.counted(len(links), 'link')}, which run {ways}")
    return {"links": links} | ({"directed": True} if "directed" in kinds else {})


def _without_repeats(links: list[list[Any]], way: str | None) -> list[list[Any]]:
    weights: dict[tuple[str, str], list[float]] = {}
    for first, second, *weight in links:
        weights.setdefault((first, second), []).extend(weight or [1.0])
    if len(weights) == len(links):
        return links
    if way not in ("sum", "mean"):
        first, second = max(weights, key=lambda ends: len(weights[ends]))
        raise InputError(
            f"the link from {first} to {second} comes more than once. Say how to join its weights, "
            "with --repeated sum or --repeated mean"
        )
    return [[*ends, sum(x) / (len(x) if way == "mean" else 1)] for ends, x in weights.items()]


def _columns_by_role(table: Table) -> dict[str, int]:
    roles: dict[str, int] = {}
    for role, found in _roles(table.header).items():
        columns = [c for c in found if c not in table.omitted and role != "weight"]
        if role == "name":
            columns.sort(
                key=lambda c: (len(set(table.texts(c))) < len(table.rows), not table.is_text(c))
            )
        elif len(columns) > 1:
            raise InputError(
                f"the {role} could be {table.named(columns, 'or')}; leave one out with --omit"
            )
        if columns:
            roles[role] = columns[0]
    if 0 not in roles.values() and (table.is_text(0) or not table.header[0]):
        roles.setdefault("name", 0)
    if "name" in roles and set(table.header[1:]) == set(table.texts(roles["name"])):
        raise InputError(
            "this is a matrix. Turn it into a list with the columns from, to and weight."
        )
    if "y" in roles and "x" not in roles:
        raise InputError("places need both the columns x and y")
    if ("longitude" in roles) != ("latitude" in roles):
        raise InputError("places need both the columns longitude and latitude")
    for role in {"longitude", "latitude"} & roles.keys():
        for text in (text for text in table.texts(roles[role]) if re.search("[°'′NSEW]$|°", text)):
            raise InputError(
                f"the {role} must be in decimal degrees, such as -60.1, and not {text}"
            )
    return roles


def _places(table: Table) -> dict[str, list[Any]]:
    roles = _columns_by_role(table)
    columns: dict[str, list[Any]] = {
        role: _names(table, c) if role == "name" else _numbers(table, c)
        for role, c in roles.items()
    }
    others = [column for column in table.others(roles.values()) if table.header[column]]
    numeric = [column for column in others if _holds_numbers(table, column)]
    for column in numeric:
        if table.header[column] in columns:
            raise InputError(f"there are two columns {table.header[column]!r}")
        columns[table.header[column]] = _numbers(table, column)
    table.told.append(wording.counted(len(table.rows), "patch").replace("patchs", "patches"))
    table.told += [f"{role} from {table.named([column])}" for role, column in roles.items()]
    table.told += ["no area"] * ("area" not in roles)
    table.told += [f"also {table.named(numeric)}"] if numeric else []
    if texts := [column for column in others if column not in numeric]:
        table.told.append(f"not {table.named(texts)}, which hold no numbers")
    if "area" in roles and "size" in _plain(table.header[roles["area"]]):
        named = table.named([roles["area"]])
        warn(f"{table.name}: {named} is taken as the area, which multiplies the model's size")
    if _look_like_degrees(columns.get("x", []), columns.get("y", [])):
        warn(
            f"{table.name}: x and y look like degrees, but are taken as lengths. If they are degrees, "
            "call them longitude and latitude."
        )
    return columns


def _holds_numbers(table: Table, column: int) -> bool:
    return table.holds_values(column) and any(map(cells.readings, table.texts(column)))


def _look_like_degrees(east: list[Any], north: list[Any]) -> bool:
    """Within their limits, and close together far from the origin."""
    values = [x for x in (*east, *north) if x is not None]
    if len(north) < 2 or len(values) != 2 * len(north):
        return False
    spread = max(max(east) - min(east), max(north) - min(north))
    is_within = max(map(abs, east)) <= 180 and max(map(abs, north)) <= 90
    is_fine = any(round(x, 2) != x for x in values)
    return is_within and max(map(abs, values)) > (3 if is_fine else 30) * spread


def _numbers(table: Table, column: int) -> list[float | None]:
    return [None if math.isnan(x) else x for x in _values(table, column).tolist()]


def _values(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    check_for_nines(table, column, values)
    percent = np.array([text.endswith(("%", "％")) for text in table.texts(column)])
    if percent.any():
        warn(f"{table.name}: {table.named([column])} has percentages, so 10% is read as 0.1")
    return np.where(percent, values / 100, values)
