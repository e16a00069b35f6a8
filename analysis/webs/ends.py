"""The two ends of the links in a list: which columns hold them, and which is the prey."""

import re
from collections.abc import Collection
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from abm import InputError
from abm.inner.basics import warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.layout import relations
from analysis.tables.table import Table, filled
from analysis.webs import direction

_SAY_WHICH = "Head them prey and predator, or name them with --prey and --predator"

Pair = tuple[str, str]


class Ends(NamedTuple):
    """Two columns. `basis` says why the first may be the prey: "named", "ends" or "order"."""

    columns: tuple[int, int]
    basis: str


def by_header(table: Table, given: tuple[str | None, str | None]) -> Ends | None:
    """If a header names the columns, split the table there."""
    doubts = []

    def feeding(header: list[str]) -> tuple[int, int] | None:
        table.header = header
        matches = [table.matching(name) if name else [None] for name in given]
        if any(len(found) != 1 for found in matches) or (all(given) and matches[0] == matches[1]):
            return None
        try:
            return direction.feeding_columns(header, (matches[0][0], matches[1][0]))
        except direction.SeveralColumns as doubt:
            doubts.append((header, doubt))
            return doubt.first_pair

    def ends(header: list[str]) -> tuple[int, int] | None:
        with suppress(direction.SeveralColumns):
            return direction.end_columns(header)
        return None

    if any(name and name.isdecimal() for name in given):
        return None
    if columns := relations.lay_out_pairs(table, feeding, insist=all(given)):
        for header, doubt in doubts:
            if header == table.header:
                return _unrolled(table, doubt)
        return Ends(columns, "named")
    columns = None if any(given) else relations.lay_out_pairs(table, ends, insist=False)
    return columns and Ends(columns, "ends")


def _unrolled(table: Table, doubt: direction.SeveralColumns) -> Ends:
    """Columns such as prey 1 and prey 2 are not rivals: each holds links."""
    kinds = [{re.sub(r"\d", "", table.header[c]) for c in side} for side in doubt.columns]
    if max(map(len, kinds)) > 1 or min(map(len, doubt.columns)) > 1:
        raise doubt
    pairs = list(product(*doubt.columns))
    rows = [
        Row(line, [own[a], own[b]])
        for line, own in table.rows
        for a, b in pairs
        if own[a] and own[b]
    ]
    joined = table.named(max(doubt.columns, key=len))
    table.reshape(["prey", "predator"], rows, f"the columns {joined} joined")
    if not rows:
        raise InputError("the table has no links")
    return Ends((0, 1), "named")


def by_contents(table: Table, given: tuple[str | None, str | None]) -> Ends:
    """For a list whose header says nothing, or that has none."""
    rows = [row for row in table.rows if filled(row) > 1]
    cannot_tell = InputError(
        "cannot tell which columns hold the prey and the predator; the first row is "
        f"{relations.first_row(table)}. {_SAY_WHICH}, by header or number. For a matrix, give --rows."
    )
    if not rows:
        raise cannot_tell
    if not any(given) and all(cells.readings(cell) for row in rows for cell in row.cells[:2]):
        raise InputError(
            "the table holds only numbers. For a list of links give --prey 1 --predator 2, or the "
            "other way round; for a square matrix give --rows prey or --rows predators."
        )
    # The first row is a link if a species in it is met again.
    later = {folded(cell) for row in rows[1:] for cell in row.cells}
    is_link = any(folded(cell) in later or cells.readings(cell) for cell in rows[0].cells if cell)
    named = (name and not name.isdecimal() for name in given)
    roles = (len(headers.words(cell)) == 1 and direction.role(cell) for cell in rows[0].cells)
    if any(named) or any(
        role and folded(cell) not in later for role, cell in zip(roles, rows[0].cells, strict=True)
    ):
        is_link = False
    table.split(table.rows.index(rows[0]) + (not is_link), None if is_link else rows[0].cells)
    if given[0] and given[1]:
        prey, predator = table.column(given[0]), table.column(given[1])
        if prey == predator:
            raise InputError("--prey and --predator name the same column")
        return Ends((prey, predator), "named")
    verbs = verb_column(table, ())
    names = [c for c in range(table.width) if c != verbs and table.is_text(c)]
    if any(given) or len(names) != 2 or not (is_link or verbs is not None):
        raise cannot_tell
    return Ends((names[0], names[1]), "order")


def directed(table: Table, ends: Ends, pairs: list[Pair], weight: int | None) -> list[Pair]:
    """The pairs with the prey first."""
    column = verb_column(table, ends.columns)
    if column is not None and ends.basis != "named":
        return _by_verbs(table, ends, pairs, column)
    overruled = not direction.role(table.header[ends.columns[0]])
    if column is not None and overruled and {"eats", "is eaten"} <= set(_verbs(table, column)):
        raise InputError(
            f"the column {table.named([column])} has links in both directions. Leave out --prey "
            "and --predator to follow it"
        )
    _check_prey_first(table, ends, pairs, weight)
    return pairs


def _by_verbs(table: Table, ends: Ends, pairs: list[Pair], column: int) -> list[Pair]:
    verbs = _verbs(table, column)
    if None in verbs:
        line, own = table.rows[verbs.index(None)]
        raise InputError(
            f"line {line}: {own[column]!r} does not say who eats. Give --code "
            f"{cells.quoted(f'{own[column]}=eats')}, or 'eaten by' or 0 in place of eats"
        )
    table.told.append(
        f"links between {table.named(ends.columns)}, directed by {table.named([column])}"
    )
    return [pair[::-1] if verb == "eats" else pair for pair, verb in zip(pairs, verbs, strict=True)]


def _check_prey_first(table: Table, ends: Ends, pairs: list[Pair], weight: int | None) -> None:
    """Weigh the reason for taking the first column as the prey against where the plants are."""
    first, second = (table.named([column]) for column in ends.columns)
    bottom, top = direction.plants_at_the_ends(pairs)
    flows = weight is not None and headers.has(table.header[weight], "flow flux")
    why = ""
    if ends.basis == "named":
        if len(top) > len(bottom):
            warn(
                f"{table.name}: as the columns are named, {wording.listing(top)} would be top predators"
            )
    elif len(top) > len(bottom) or (ends.basis == "ends" and not flows and (top or not bottom)):
        names = [table.header[c].removeprefix("column ") for c in ends.columns]
        a, b = map(cells.quoted, names)
        raise InputError(
            f"the columns {first} and {second} do not say who eats whom. Give --prey {a} "
            f"--predator {b}, or --prey {b} --predator {a}"
        )
    elif ends.basis == "order":
        warn(
            f"{table.name} has no header, so its first column is taken as the prey and its "
            "second as the predator"
        )
    elif flows:
        why = ", as the flows run"
    else:
        why = f", judging by {wording.listing(bottom, most=3)}"
    table.told.append(f"prey in {first} and predators in {second}{why}")


def _verbs(table: Table, column: int) -> list[str | None]:
    return [direction.verb(table.meaning(text)) for text in table.texts(column)]


def verb_column(table: Table, columns: Collection[int]) -> int | None:
    """The column that says "eats" or "eaten by"."""
    for column in table.others(columns):
        verbs = _verbs(table, column)
        if 2 * (verbs.count("eats") + verbs.count("is eaten")) > verbs.count(None):
            return column
    return None
