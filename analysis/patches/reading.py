"""`read_patches`: tables of places and of links."""

import math
import re
from pathlib import Path
from typing import Any

from abm import InputError, Patches
from abm.inner.basics import as_path, blaming, warn
from analysis import wording
from analysis.tables import headers
from analysis.tables.options import Options
from analysis.tables.table import TOP, Table, filled

_ENDS = (
    ("from", "to"),
    ("source", "target"),
    ("source", "destination"),
    ("origin", "destination"),
    ("from patch", "to patch"),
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
    "area": rf"(?:(?:{_KINDS}) ?)?(?:area|size)",
    "weight": r"weight|strength",
}
_UNITS = r" (?:in )?(?:ha|k?m ?2?|sq ?k?m|acres?|hectares?|deg|degrees|dd)$"
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "grand total"}


def read_patches(*files: str | Path, **reading: Any) -> Patches:
    """Read a table of places, a table of links, or one of each, for `with_patches`.

    Places have a `name`, and may have `x` and `y` or `longitude` and `latitude`, an `area`, and other
    columns of numbers. Links have `from`, `to` and perhaps a `weight`. The options are those of
    `read_series`, such as `omit`.
    """
    return Patches(**patches_in(files, reading)[0])


def patches_in(files: Any, reading: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Keys of `Patches`, and a line on how each file was read."""
    options, keys, accounts = Options.checked(reading), {}, []
    if not files:
        raise InputError("name a file of places, one of links, or both")
    for file in files:
        with blaming(file):
            table = Table(as_path("a file", file), options)
            _find_header(table)
            table.choose_rows(if_present=len(files) > 1)
            ends = _ends(table.header)
            key, content = ("links", _links(table, ends)) if ends else ("table", _places(table))
            if key in keys:
                raise InputError(f"this is a second table of {'links' if ends else 'places'}")
            keys[key] = content
            accounts.append(table.account("links" if ends else "places"))
            Patches(**{key: content})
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
    table.drop("a total", lambda row: not _SUMMARIES.isdisjoint(map(headers.folded, row.cells)))


def _names(table: Table, column: int) -> list[str]:
    for row in table.rows:
        if not row.cells[column]:
            raise InputError(f"line {row.line} has no {table.header[column] or 'name'}")
    return [re.sub(r"^([0-9]+)\.0$", r"\1", text) for text in table.texts(column)]


def _links(table: Table, ends: tuple[int, int]) -> list[list[Any]]:
    weights = [c for c in _roles(table.header).get("weight", []) if c not in table.omitted][:1]
    for column in table.others([*ends, *weights]):
        if (
            table.header[column]
            and table.holds_values(column)
            and _plain(table.header[column]) != "id"
        ):
            raise InputError(
                f"what the column {table.named([column])} means is not known. Call it weight if more "
                "individuals move where it is higher, or leave it out with --omit."
            )
    columns: list[Any] = [_names(table, column) for column in ends]
    columns += [table.numbers(column).tolist() for column in weights]
    table.told.append(
        f"{wording.counted(len(table.rows), 'link')}, which run both ways unless directed"
    )
    return [list(row) for row in zip(*columns, strict=True)]


def _places(table: Table) -> dict[str, list[Any]]:
    roles: dict[str, int] = {}
    for role, found in _roles(table.header).items():
        columns = [c for c in found if c not in table.omitted and role != "weight"]
        if role == "name":
            columns = sorted(
                columns,
                key=lambda c: (len(set(table.texts(c))) < len(table.rows), not table.is_text(c)),
            )[:1]
        elif len(columns) > 1:
            raise InputError(
                f"the {role} could be {table.named(columns, 'or')}; leave one out with --omit"
            )
        roles |= dict.fromkeys([role], columns[0]) if columns else {}
    if (
        "name" not in roles
        and 0 not in roles.values()
        and (table.is_text(0) or not table.header[0])
    ):
        roles["name"] = 0
    if "name" in roles and set(table.header[1:]) == set(table.texts(roles["name"])):
        raise InputError(
            "this is a matrix. Turn it into a list with the columns from, to and weight."
        )
    for first, second in (("x", "y"), ("longitude", "latitude")):
        if (
            second in roles
            and first not in roles
            or (first == "longitude" and first in roles and second not in roles)
        ):
            raise InputError(f"places need both the columns {first} and {second}")
    columns = {
        role: _names(table, c) if role == "name" else _numbers(table, c)
        for role, c in roles.items()
    }
    others = [column for column in table.others(roles.values()) if table.header[column]]
    for column in (column for column in others if table.holds_values(column)):
        if table.header[column] in columns:
            raise InputError(f"there are two columns {table.header[column]!r}")
        columns[table.header[column]] = _numbers(table, column)
    table.told.append(wording.counted(len(table.rows), "patch").replace("patchs", "patches"))
    table.told += [f"{role} from {table.named([column])}" for role, column in roles.items()]
    if texts := [column for column in others if not table.holds_values(column)]:
        table.told.append(f"not {table.named(texts)}, which hold no numbers")
    if "area" in roles and "size" in _plain(table.header[roles["area"]]):
        warn(
            f"{table.name}: {table.named([roles['area']])} is taken as the area, which multiplies the model's size"
        )
    return columns


def _numbers(table: Table, column: int) -> list[float | None]:
    return [None if math.isnan(x) else x for x in table.numbers(column).tolist()]
