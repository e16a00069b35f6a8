"""Links and tables of patches, from the forms that people have them in to one plain form."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abm.declaration.names import check_name, refuse_repeats
from abm.errors import InputError, real_number, warn

NAME, AREA = "name", "area"
GAP = ""  # in a table, where a patch has no value of its own
Link = tuple[str, str] | tuple[str, str, float]


def patch_name(given: Any) -> str:
    """3 and "3" are one patch, and so are (3, 4) and "3,4"."""
    if isinstance(given, tuple | list) and given:
        return ",".join(map(patch_name, given))
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and math.isfinite(given):
        return repr(float(given)).removesuffix(".0") if isinstance(given, float) else str(given)
    return check_name("patch", str(given) if isinstance(given, str) else given)


def patch_names(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(patch_name, given if several else [given]))


def as_links(given: Any) -> tuple[Link, ...]:
    example = 'as in [["a", "b"], ["b", "c", 0.5]], where a third entry is a weight'
    matrix = (
        f"links must be pairs of patches, {example}, and not a matrix. networkx can convert one."
    )
    if hasattr(given, "itertuples"):
        if list(given.index) == list(given.columns) and not _is_numbered(given.index):
            raise InputError(matrix)
        given = list(given[_link_columns(list(given.columns))].itertuples(index=False))
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"links must be a list of pairs of patches, {example}")
    rows = given.tolist() if isinstance(given, np.ndarray) else list(given)
    links: list[Link] = []
    for row in rows:
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise InputError(f"a link must be a pair of patches, {example}, not {row!r:.60}")
        ends = patch_name(row[0]), patch_name(row[1])
        place = f"the weight of the link from {ends[0]} to {ends[1]}"
        links.append(ends if len(row) == 2 else (*ends, real_number(place, row[2], minimum=0)))
    if _is_a_matrix(rows):
        raise InputError(matrix)
    return tuple(links)


def _link_columns(columns: list[Any]) -> list[Any]:
    """Those of a DataFrame, in the order from, to and weight."""
    if not any(isinstance(column, str) for column in columns):
        return columns
    weights = [column for column in columns if str(column).strip().casefold() == "weight"]
    ends = [column for column in columns if column not in weights]
    if len(ends) != 2:
        raise InputError(
            f"a table of links has the columns from, to and perhaps weight, not {columns!r:.200}. A "
            "weight is higher where more individuals move."
        )
    arrival = r"(to|target|dest(ination)?|downstream|sink|receiv\w+)(\b|_)"
    return [
        *sorted(ends, key=lambda x: bool(re.match(arrival, str(x).strip().casefold()))),
        *weights,
    ]


def _is_a_matrix(rows: list[Any]) -> bool:
    """One of two or three patches has the shape of a list of links."""
    entries = [x for row in rows for x in row]
    if (
        not rows
        or len(entries) != len(rows) ** 2
        or not all(isinstance(x, numbers.Real) for x in entries)
    ):
        return False
    has_fractional_ends = any(x % 1 for row in rows for x in row[:2])
    return has_fractional_ends or (
        len(rows) == 3 and (set(entries) <= {0, 1} or not any(entries[::4]))
    )


def of_graph(graph: Any) -> dict[str, Any]:
    """A networkx graph's nodes, with their `pos` and numbers, and its edges with their `weight`."""
    rows = []
    for node, facts in graph.nodes(data=True):
        place = dict(zip("xy", facts.get("pos", ()), strict=False))
        own = {str(key): x for key, x in facts.items() if isinstance(x, numbers.Real)}
        rows.append({**place, **own, NAME: node})
    links = [
        (a, b) if weight is None else (a, b, weight) for a, b, weight in graph.edges(data="weight")
    ]
    others = {
        str(key)
        for *_, facts in graph.edges(data=True)
        for key, x in facts.items()
        if isinstance(x, numbers.Real)
    }
    if others and "weight" not in others:
        warn(
            f"the graph's edges have no `weight`, and their {', '.join(sorted(others))} is not used"
        )
    if graph.is_multigraph() and len(set(graph.edges())) < len(links):
        raise InputError("the graph has several edges between two nodes; join them in one weight")
    return {"table": rows, "links": links, "directed": graph.is_directed()}


def as_table(given: Any) -> dict[str, list[Any]]:
    """From columns, rows, rows by name or a DataFrame."""
    if isinstance(given, str | Path):
        raise InputError(
            f"a table holds the patches themselves, not the name of a file. Read {given} with "
            "analysis.read_patches, or with --patches, where `show --out` saves the whole model."
        )
    if hasattr(given, "columns"):
        if not {NAME, "patch"} & set(given.columns) and not _is_numbered(given.index):
            given = given.rename_axis(NAME).reset_index()
        given = given.astype(object).where(given.notna(), None).to_dict("list")
    elif isinstance(given, Mapping) and given and all(map(_is_row, given.values())):
        given = [{**row, NAME: name} for name, row in given.items()]
    if isinstance(given, list | tuple) and all(map(_is_row, given)):
        keys = dict.fromkeys(key for row in given for key in row)
        given = {key: [row.get(key) for row in given] for key in keys}
    if not isinstance(given, Mapping) or not all(map(_is_column, given.values())):
        raise InputError(
            'a table of patches is given by column, as in {name = ["a", "b"], area = [1, 2.5]}, or '
            "by patch, as in {a = {area = 1}, b = {area = 2.5}}"
        )
    columns = {str(key): list(values) for key, values in given.items()}
    if "patch" in columns and NAME not in columns:
        columns = {NAME: columns.pop("patch"), **columns}
    if len({len(values) for values in columns.values()}) > 1:
        told = ", ".join(f"{key} has {len(values)}" for key, values in columns.items())
        raise InputError(f"each column needs a value for every patch, but {told}")
    table: dict[str, list[Any]] = {}
    if NAME in columns:
        table[NAME] = list(patch_names(columns.pop(NAME)))
        refuse_repeats(table[NAME], "patch")
    for key, values in columns.items():
        names = table.get(NAME, range(len(values)))
        table[check_name("column", key)] = [
            _value(f"the {key} of patch {name}", x) for name, x in zip(names, values, strict=True)
        ]
    return table


def _is_numbered(index: Any) -> bool:
    """Once rows are sorted or chosen, their numbers are names."""
    return index.name is None and list(index) == list(range(len(index)))


def _is_row(thing: Any) -> bool:
    return isinstance(thing, Mapping)


def _is_column(thing: Any) -> bool:
    return hasattr(thing, "__len__") and not isinstance(thing, str | Mapping)


def _value(place: str, given: Any) -> float | str:
    if given is None or given == GAP or given != given:
        return GAP
    return real_number(place, int(given) if isinstance(given, bool | np.bool_) else given)


def as_local(name: str, given: Any) -> Any:
    """One text or number for all patches, a list with a number for each, or some by name."""
    if hasattr(given, "to_dict"):
        given = given.tolist() if _is_numbered(given.index) else given.to_dict()
    if isinstance(given, Mapping):
        refuse_repeats(patch_names(given), "patch")
        return {
            patch_name(patch): as_formula(f"{name} in {patch}", x) for patch, x in given.items()
        }
    if _is_column(given):
        if any(_is_column(row) and len(row) != 1 for row in given):
            raise InputError(
                f"local {name} must be one list, in the order of patch_names. For a map whose rows "
                "are y and columns x, that is np.transpose(map).ravel()."
            )
        values = np.ravel(given)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"a list for local {name} holds only numbers. Give expressions by patch, as in "
                '{ sink = "b / 2" }.'
            )
        return [real_number(f"a value of {name}", x) for x in (values + 0).tolist()]
    return as_formula(name, given)


def as_formula(place: str, given: Any) -> str | float:
    return given if isinstance(given, str) else real_number(place, given)
