"""Which rows and columns of a matrix are the same species."""

import re
from collections import Counter

import numpy as np

from abm import InputError
from abm.inner.basics import Floats, warn
from analysis import wording
from analysis.tables.headers import bare, folded
from analysis.tables.table import Table


def _serial(name: str) -> str | None:
    """The number in a name that is only that, as 3, or R's V3 and X3."""
    found = re.fullmatch(r"[VX]?([0-9]+)", name)
    return found[1] if found else None


def is_unnamed(side: list[str]) -> bool:
    return all(not name or _serial(name) for name in side)


def names_of(
    table: Table, label: int | None, labels: int, places: list[int]
) -> tuple[list[str], list[str]]:
    """Where only one side has names, the other takes them by number or by place."""
    columns = [table.header[column] for column in places]
    rows = [""] * len(table.rows) if label is None else table.texts(label)
    unnamed = [is_unnamed(rows), is_unnamed(columns)]
    if not any(unnamed) or (all(unnamed) and all(rows) and all(columns)):
        return rows, columns
    if unnamed[1] and not unnamed[0] and all(columns):
        numbered = [re.fullmatch(r"([0-9]+)[.):]? +(.+)", name) for name in rows]
        keys = [table.texts(column) for column in range(labels) if column != label]
        keys.append([found[1] if found else "" for found in numbered])
        for key in keys:
            by_number = dict(zip(key, rows, strict=True))
            if all(_serial(name) in by_number for name in columns):
                table.told.append("columns named by the rows' numbers")
                return rows, [by_number[_serial(name) or ""] for name in columns]
    side = rows if unnamed[0] else columns
    numbers = [int(_serial(name) or 0) for name in side if name]
    in_order = not numbers or numbers == list(
        range(min(numbers[0], 1), len(side) + min(numbers[0], 1))
    )
    if len(rows) != len(columns) or not in_order:
        raise InputError(
            f"the {'rows' if unnamed[0] else 'columns'} of the matrix have no names, and cannot be "
            f"matched by place ({len(rows)} rows, {len(columns)} columns). Give them names."
        )
    table.told.append("rows and columns matched by place")
    names = (
        [str(i + 1) for i in range(len(rows))] if all(unnamed) else columns if unnamed[0] else rows
    )
    return names, names


def spelt_as_rows(columns: list[str], rows: list[str]) -> list[str]:
    exact = {folded(name): name for name in rows[::-1]}
    taken = set(map(folded, columns))
    spare = [name for key, name in exact.items() if key not in taken]
    alike = Counter(map(bare, spare))
    loose = {bare(name): name for name in spare if alike[bare(name)] == 1}
    return [
        exact.get(folded(name)) or loose.get(bare(name)) or _without_note(name, loose)
        for name in columns
    ]


def _without_note(name: str, rows: dict[str, str]) -> str:
    """The row that this column names, if it only adds a sample size such as (n=10)."""
    return rows.get(bare(re.sub(r"(?i)\(n ?= ?\d+\)$", "", name)), name)


def are_abbreviations(columns: list[str], rows: list[str]) -> bool:
    """Whether each column has the letters of the row in its place, as "F. ves" or FUVE has."""

    def fits(short: str, long: str) -> bool:
        letters = iter(long)
        return short[:1] == long[:1] and all(letter in letters for letter in short)

    return len(rows) == len(columns) > 3 and all(map(fits, map(bare, columns), map(bare, rows)))


def kept_apart(table: Table, rows: list[str], columns: list[str]) -> tuple[list[str], list[str]]:
    """The second row of a name goes with its second column."""
    in_rows, in_columns = Counter(map(folded, rows)), Counter(map(folded, columns))
    for name in rows:
        if 0 < in_columns[folded(name)] != in_rows[folded(name)]:
            raise InputError(
                f"{name!r} has {wording.counted(in_rows[folded(name)], 'row')} and "
                f"{wording.counted(in_columns[folded(name)], 'column')}, which cannot be paired. "
                "Rename them, or give --repeated sum"
            )

    def numbered(names: list[str]) -> list[str]:
        seen: Counter[str] = Counter()
        result = []
        for name in names:
            seen[folded(name)] += 1
            result.append(name if seen[folded(name)] == 1 else f"{name} ({seen[folded(name)]})")
        return result

    table.told.append("repeated names kept apart")
    return numbered(rows), numbered(columns)


def merged(
    table: Table, kind: str, names: list[str], places: list[int], values: Floats
) -> tuple[list[str], list[int], Floats]:
    """One row for each name, with the place of its first."""
    members: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        members.setdefault(folded(name), []).append(index)
    repeats = [group for group in members.values() if len(group) > 1]
    if not repeats:
        return names, places, values
    listed = wording.listing([repr(names[group[0]]) for group in repeats])
    if table.options.repeated is None:
        where = wording.listing([str(places[index]) for index in repeats[0]])
        raise InputError(
            f"more than one {kind} of the matrix is named {listed} "
            f"({'lines' if kind == 'row' else 'columns'} {where}). Give --repeated sum if they are "
            "one species, or --repeated separate if they are not"
        )
    table.told.append(f"the {table.options.repeated} of the {kind}s named {listed}")
    combine = np.mean if table.options.repeated == "mean" else np.sum
    firsts = [group[0] for group in members.values()]
    joined = np.array([combine(values[group], axis=0) for group in members.values()])
    return [names[i] for i in firsts], [places[i] for i in firsts], joined


def note_unlike_names(table: Table, rows: list[str], columns: list[str]) -> None:
    """In a square matrix, a name that is spelt in two ways would pass for two species."""
    if len(rows) != len(columns) or len(rows) < 3:
        return
    in_rows, in_columns = set(rows), set(columns)
    unlike = [
        (r, c)
        for r, c in zip(rows, columns, strict=True)
        if r not in in_columns and c not in in_rows
    ]
    alike = sum(r == c for r, c in zip(rows, columns, strict=True))
    if unlike and (alike or len(unlike) == len(rows) > 3):
        warn(
            f"{table.name}: the matrix is square, but {wording.counted(len(unlike), 'row')} and as many "
            f"columns differ in name, such as {unlike[0][0]!r} and {unlike[0][1]!r}. They are taken "
            "for different species; if they are not, spell them alike."
        )
