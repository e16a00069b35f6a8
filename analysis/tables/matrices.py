"""A matrix with named rows and columns, and with marks and codes in place of numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from abm import InputError
from abm.inner.basics import Floats, warn
from analysis import wording
from analysis.tables import cells, headers, naming
from analysis.tables.headers import bare, folded
from analysis.tables.layout.relations import MARKS, NO_MARKS, holds_names
from analysis.tables.table import Table, filled, second_table

# Besides totals: the rows and columns that flow models and web archives add to their species.
_NOT_MEMBERS = re.compile(
    r"\(?1 ?[-–−] ?sum\)?|(import|export|input|output)s?"
    r"|empty|respiration|trophic level|biomass|abundance\"?"
)
_MEASURES = "tl mass size length weight level density biomass abundance id count"
_NEVER_SPECIES = "stomach gut sampled examined alive"
_COUNTED = re.compile(r"%|^(n|N|#)$|(?i:^(no\.?|number|n) of |^sample size)")
_FOODS = "detritus algae plant phytoplankton"
_LARGEST_GROUP = 12
_BLANKS = {"", "-", "--", "–", "—", "."}


@dataclass(frozen=True)
class Matrix:
    """`corner` is the text above the rows' names. `signed` says that every + faces a -."""

    rows: list[str]
    columns: list[str]
    values: Floats
    lines: list[int]
    corner: str
    signed: bool


def read_matrix(table: Table, labels: int) -> Matrix:
    """From a table that is split at its header, and has so many columns of labels."""
    if table.options.where:
        raise InputError("--where chooses among the rows of a list, and this is a matrix")
    label = _label_column(table, labels)
    _check_one_table(table, labels)
    # Where a side has no names, species are omitted only once it has taken those of the other.
    options, sides = (
        table.options,
        (table.header[labels:], [] if label is None else table.texts(label)),
    )
    if len(table.rows) == len(sides[0]) and any(map(naming.is_unnamed, sides)):
        table.options = replace(options, omit=())
    places = _member_columns(table, labels)
    _drop_other_rows(table, label, places)
    rows, columns = naming.names_of(table, label, labels, places)
    values, signed = _values(table, places)
    if _is_total(values, rows, columns):
        table.drop("a total", lambda row: row is table.rows[-1])
        values, rows = values[:-1], rows[:-1]
    if _is_total(values.T, columns, rows):
        table.told.append(f"the column {columns[-1]!r} left out as a total")
        values, columns = values[:, :-1], columns[:-1]
    lines = [row.line for row in table.rows]
    columns = naming.spelt_as_rows(columns, rows)
    if columns != rows and naming.are_abbreviations(columns, rows):
        table.told.append("columns taken for abbreviations of the rows")
        columns = rows
    table.options, omitted = options, set(map(folded, options.omit))
    if gone := [name for name in dict.fromkeys(rows) if folded(name) in omitted]:
        table.told.append(f"{wording.listing(list(map(repr, gone)))} left out")
        staying = [
            [i for i, name in enumerate(side) if name not in gone] for side in (rows, columns)
        ]
        rows, lines = [rows[i] for i in staying[0]], [lines[i] for i in staying[0]]
        columns, places = [columns[i] for i in staying[1]], [places[i] for i in staying[1]]
        values = values[np.ix_(*staying)]
    if table.options.repeated == "separate":
        rows, columns = naming.kept_apart(table, rows, columns)
    binary = bool(np.isin(values, (0, 1)).all())
    rows, firsts, values = naming.merged(table, "row", rows, lines, values)
    columns, _, across = naming.merged(table, "column", columns, [i + 1 for i in places], values.T)
    naming.note_unlike_names(table, rows, columns)
    values = np.sign(across.T) if binary else across.T
    return Matrix(rows, columns, values, firsts, " ".join(table.header[:labels]).strip(), signed)


def _check_one_table(table: Table, labels: int) -> None:
    corner = table.header[:labels]
    for row in table.rows if any(corner) else ():
        heads = row.cells[:labels] == corner and any(row.cells[labels:])
        if heads and (row.cells[0] == "" or not any(map(cells.readings, row.cells[labels:]))):
            raise second_table(row)


def odd_members(matrix: Matrix) -> Iterator[str]:
    """The rows and columns that look like a measure of the others, such as their mass."""
    sides = (
        (matrix.rows, matrix.columns, matrix.values),
        (matrix.columns, matrix.rows, matrix.values.T),
    )
    for names, across, values in sides:
        others = set(across)
        for name in names:
            if name not in others and (headers.has(name, _NEVER_SPECIES) or _COUNTED.search(name)):
                yield name
        yield from (names[index] for index in _subtotals(values, names, others))
        full = (np.count_nonzero(values, axis=1) > max(0.8 * len(across), 2)).nonzero()[0].tolist()
        for index in (index for index in full if names[index] not in others):
            rest = np.delete(values, full, axis=0).max(initial=0)
            if headers.has(names[index], _MEASURES) or 0 < rest <= 1 < values[index].max():
                yield names[index]
    # A matrix that gives even its producers a column is square, so nothing else belongs in it.
    in_rows = set(matrix.rows)
    extra = [name for name in matrix.columns if name not in in_rows]
    square = len(matrix.columns) - len(extra) == len(matrix.rows) > 3
    # A last row beneath a square, with something for most columns, may be a footer.
    footed = set(matrix.rows[:-1]) == set(matrix.columns) and len(matrix.columns) > 3
    food = headers.has(matrix.rows[-1], _FOODS)
    if footed and not food and np.count_nonzero(matrix.values[-1]) >= len(matrix.columns) / 2:
        yield matrix.rows[-1]
    if square and not matrix.values.any(axis=0).all():
        yield from (name for name in extra if not headers.has(name, _FOODS))


def _subtotals(values: Floats, names: list[str], across: set[str]) -> Iterator[int]:
    """The rows that add up several just below or above them. Small counts do that by chance."""
    telling = (values.max(axis=1) >= 5) | (values % 1 != 0).any(axis=1)
    for index in np.flatnonzero(telling & (np.count_nonzero(values, axis=1) > 1)).tolist():
        for others in () if names[index] in across else (values[index + 1 :], values[:index][::-1]):
            sums = np.cumsum(others[:_LARGEST_GROUP], axis=0)
            fits = np.isclose(sums, values[index], rtol=1e-6, atol=0).all(axis=1)
            if fits.any() and not fits[0]:
                yield index


def _is_no_member(table: Table, name: str) -> bool:
    omitted = folded(name) in map(folded, table.options.omit)
    return omitted or headers.names_total(name) or bool(_NOT_MEMBERS.fullmatch(folded(name)))


def _label_column(table: Table, labels: int) -> int | None:
    """Of the columns at the left, the one with the rows' names."""
    options = [c for c in range(labels) if c not in table.omitted]
    options = [c for c in options if table.is_text(c)] or options[:1]
    names = set(map(bare, table.header[labels:]))
    shared = {c: len(names.intersection(map(bare, table.texts(c)))) for c in options}
    if len(options) > 1 and not any(shared.values()):
        raise InputError(
            f"the rows' names could be in the column {table.named(options, 'or')}. "
            "Leave out the others with --omit"
        )
    return max(options, key=shared.__getitem__, default=None)


def _member_columns(table: Table, labels: int) -> list[int]:
    header = table.header
    others = [c for c in range(labels, table.width) if _is_no_member(table, header[c])]
    if others:
        table.told.append(f"the column{'s' * (len(others) > 1)} {table.named(others)} left out")
    places = [column for column in range(labels, table.width) if column not in others]
    for column in [column for column in places if not header[column] and any(header)]:
        if not {"", "0"}.issuperset(table.texts(column)):
            raise InputError(
                f"column {column + 1} of the matrix has entries but no name. A matrix has one "
                "column for each species: if there are several, such as %N and %W, keep one"
            )
        places.remove(column)
    if not places:
        raise InputError("the matrix has no columns of species")
    return places


def _drop_other_rows(table: Table, label: int | None, places: list[int]) -> None:
    if label is None:
        return
    omitted = set(map(folded, table.options.omit))
    table.drop("an omitted name", lambda row: folded(row.cells[label]) in omitted)
    table.drop("a total or another summary", lambda row: _is_no_member(table, row.cells[label]))
    # Where the other rows spell out their zeros, a name on its own is a heading or a note.
    names = {bare(table.header[column]) for column in places}
    if 2 * sum(filled(row) > len(places) for row in table.rows) > len(table.rows):
        table.drop(
            "a heading or note",
            lambda row: filled(row) == 1 and bare("".join(row.cells)) not in names,
        )
    table.drop("a missing name", lambda row: row.cells[label] in _BLANKS)


def _values(table: Table, places: list[int]) -> tuple[Floats, bool]:
    body = [[row.cells[column] for column in places] for row in table.rows]
    counts = Counter(chain.from_iterable(body))
    for column in (places[0], places[-1]):
        if holds_names(table, table.rows, column):
            name, example = table.header[column], max(table.texts(column), key=len)
            raise InputError(
                f"the column {name!r} of the matrix holds text, such as {example!r}. Leave it out "
                f"with --omit {cells.quoted(name)}, or explain its codes with --code. If this is a list "
                "of links, give --prey and --predator"
            )
    meant = {text: table.meaning(text).casefold() for text in counts}
    marks = [text for text in counts if meant[text] in MARKS]
    with table.locating(*places):
        read = table.read_numbers([t for t in counts if meant[t] not in MARKS | NO_MARKS])
        _check_codes(read, marks)
    if marks:
        table.told.append(f"{wording.listing(list(map(repr, marks)))} taken as 1")
    unknown = [
        t for t, x in read.items() if np.isnan(x) and t not in _BLANKS and table.meaning(t) == t
    ]
    if unknown:
        count = wording.counted(sum(counts[text] for text in unknown), "cell")
        warn(
            f"{table.name}: {count} with {wording.listing(list(map(repr, unknown)))} taken as 0. "
            f"To change that, give --code {cells.quoted(f'{unknown[0]}=1')}"
        )
    numbers = dict.fromkeys(counts, 0.0) | dict.fromkeys(marks, 1.0) | read
    values = np.nan_to_num(np.array([list(map(numbers.__getitem__, row)) for row in body]))
    signed = counts["+"] == counts["-"] > 0 and len(body) == len(places) and len(counts) > 2
    return values, signed and bool(((np.array(body) == "+") == (np.array(body).T == "-")).all())


def _check_codes(read: dict[str, float], marks: list[str]) -> None:
    negative = [text for text, value in read.items() if value < 0]
    if negative:
        code = negative[0] if len(negative) == 1 else "negative"
        raise cells.BadCell(
            negative[0],
            f"is negative, so it may be a code. Say what it means: --code {code}=1 for a link, "
            f"or --code {code}=0 for none",
        )
    if marks and any(value > 0 and value != 1 for value in read.values()):
        raise cells.BadCell(
            marks[0],
            f"is a mark among weights. Give it one, as with --code {cells.quoted(f'{marks[0]}=0.001')}",
        )


def _is_total(values: Floats, names: list[str], across: list[str]) -> bool:
    """Whether the last row adds up those above it, whatever it is called."""
    above = values[:-1]
    if len(above) < 2 or bare(names[-1]) in map(bare, across):
        return False
    telling = (np.count_nonzero(above, axis=0) > 1).sum() > 1
    return bool(telling and np.allclose(above.sum(axis=0), values[-1], rtol=0.011, atol=0))
