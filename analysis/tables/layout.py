"""The layout of a table, decided from its cells: where its header is, and which way it runs.

Series have their times down a column or along the header. Relations are a list of pairs or a matrix.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from abm.errors import InputError
from analysis import wording
from analysis.tables import cells, dates, headers
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.table import Table, filled, is_value

MARKS = {"+", "x", "×", "*", "✓", "✔", "√", "•", "●", "y", "yes", "true", "t", "present"}
NO_MARKS = {"n", "no", "false", "f", "absent"}
_TOP = 30  # rows, among which the header must be
_YEAR = "(1[6-9]|20)[0-9]{2}"

# The two columns that a row of names gives to a list of pairs, or None if it gives none.
PairFinder = Callable[[list[str]], tuple[int, int] | None]


def lay_out_series(table: Table, wanted: Sequence[str]) -> bool:
    """Give the table a header, and a row for each time. Returns whether the times ran across."""
    top = next((i for i, row in enumerate(table.rows[:_TOP]) if _is_full(table, row)), 0)
    times = _times_across(table, top)
    if times:
        table.split(top + 1, table.rows[top].cells)
        _turn(table, times)
    else:
        split_at_values(table, wanted)
    table.choose_rows()
    return bool(times)


def split_at_values(table: Table, wanted: Sequence[str] = ()) -> None:
    """For a table with numbers in it: the header is the row of names above them."""
    rows = table.rows
    first = next((index for index in range(len(rows)) if _starts_data(table, index)), None)
    if first is None:
        raise InputError("no rows of numbers were found")

    def merit(row: Row) -> tuple[int, bool, int, int]:
        names = [folded(cell) for cell in row.cells if not cells.is_missing(cell)]
        matches = sum(any(name.startswith(folded(word)) for name in names) for word in wanted)
        units = all(name[0] in "([" for name in names)
        return matches * (len(names) > 1), not units, len(names), row.line

    # A data frame with its times as the index has no name above them.
    above = [row for row in rows[:first] if filled(row) > 1 or (table.width == 2 and row.cells[1])]
    if not above and table.commented_header and _is_names(table.commented_header):
        above = [table.commented_header]
    table.split(first, max(above, key=merit).cells if above else None)
    table.check_commas()
    last = next((row.line for row in table.rows[::-1] if any(map(is_value, row.cells))), 0)
    table.drop("a note", lambda row: row.line > last and filled(row) == 1)


def _is_full(table: Table, row: Row) -> bool:
    """Whether it is more than a title."""
    return filled(row) > 0.6 * (table.width - 1) and (filled(row) > 1 or not row.cells[0])


def _is_names(row: Row) -> bool:
    known = sum(not cells.is_missing(cell) for cell in row.cells)
    return known > 1 and not any(map(is_value, row.cells))


def _starts_data(table: Table, index: int) -> bool:
    """A title may hold a number too, but it comes before any row of names."""
    rows, row = table.rows, table.rows[index]
    values = sum(map(is_value, row.cells))
    if not values:
        return False
    if any(map(_is_names, rows[:index])):
        return True
    # Sites or plots may have numbers for names, beside a column that is named as the time.
    if any(map(headers.begins_with_time, row.cells)) and _is_full(table, row) and index < _TOP:
        below = rows[index + 1 : index + 2]
        if below and sum(map(is_value, below[0].cells)) > values:
            return False
    return values > 1 or not any(map(_is_names, rows[index + 1 : index + 8][:-1]))


def _times_across(table: Table, top: int) -> dict[int, str]:
    """The columns that this row heads with years, dates, or names such as day 1 and day 2."""
    header, times = table.rows[top].cells, {}
    counted = headers.names_time(header[0]) and not is_value(header[0])
    prefixes = set()
    for column, name in enumerate(header):
        found = re.fullmatch(r"([^\W\d]*)[ ._]*([0-9][0-9.,/–-]*)", name)
        if dates.is_date(name):
            times[column] = name
        elif found and is_value(found[2]):
            year = re.fullmatch(_YEAR, found[2]) or dates.is_date(found[2])
            if year or headers.names_time(found[1]) or (counted and not found[1]):
                times[column] = found[2]
                prefixes.add(found[1].casefold())
    others = [name for column, name in enumerate(header) if column not in times]
    if len(times) < 3 or len(prefixes) > 1 or any(map(is_value, others)):
        return {}
    # Under a header of plots numbered 1, 2, 3, or in a table without one, the times run down.
    down = [row.cells[0] for row in table.rows[top + 1 : top + 4]]
    steps = [b - a for a, b in pairwise(map(cells.rough_number, [header[0], *down]))]
    continued = 0 in times and bool(steps) and all(0 < step <= 10 for step in steps)
    years = all(re.fullmatch(_YEAR, time) for time in times.values())
    if continued or (counted and not years and all(map(is_value, down))):
        return {}
    for column, name in enumerate(header):
        stray = min(times) < column < max(times) or re.search(rf"(?<!\d){_YEAR}(?!\d)", name)
        if stray and column not in times and folded(name) not in map(folded, table.options.omit):
            raise InputError(
                f"the header has times, but {name!r} among them is not one. "
                f"Correct it, or leave it out with --omit {cells.quoted(name)}"
            )
    return times


def _turn(table: Table, times: dict[int, str]) -> None:
    """From a row for each series to a row for each value. Its last columns are time and value."""
    kept = [column for column in range(table.width) if column not in times]
    table.drop("a note", lambda row: filled(row) == 1 and not any(map(is_value, row.cells)))
    labels = list(zip(*(table.labels(column) for column in kept), strict=True)) or [()] * len(
        table.rows
    )
    names = [table.header[column] for column in kept]
    if kept[:1] == [0] and (not names[0] or headers.names_time(names[0])):
        names[0] = "series"
    omitted = table.omitted
    table.rows = [
        Row(row.line, [*own, time, row.cells[column]])
        for row, own in zip(table.rows, labels, strict=True)
        for column, time in times.items()
        if column not in omitted
    ]
    table.header, table.width = [*names, "time", "value"], len(names) + 2


def lay_out_pairs(table: Table, find: PairFinder, *, insist: bool) -> tuple[int, int] | None:
    """If a header names the two columns of a list of pairs, split the table there and return them.

    A matrix may have such words in its header too, but only its first column holds names.
    """
    candidates = [(index + 1, row) for index, row in enumerate(table.rows[:_TOP])]
    if comment := table.commented_header:
        candidates.append((sum(row.line < comment.line for row in table.rows[:_TOP]), comment))
    for first, row in candidates:
        below = table.rows[first : first + 200]
        if not (below and (columns := find(row.cells))):
            continue
        if insist or _holds_pairs(table, below, columns):
            table.split(first, row.cells)
            return columns
    return None


def _holds_pairs(table: Table, rows: Sequence[Row], columns: tuple[int, int]) -> bool:
    empty = [not any(row.cells[column] for row in rows) for column in columns]
    named = [holds_names(table, rows, column) for column in columns]
    if all(named) or (any(named) and empty[0] and not columns[0]):
        return True
    # Species may be numbered, but so are the entries of a matrix, whose rows each have a name.
    firsts = [row.cells[0] for row in rows]
    like_matrix = holds_names(table, rows, 0) and 2 * len(set(firsts)) > len(firsts)
    return not like_matrix and all(_holds_serials(rows, column) for column in columns)


def _is_entry(table: Table, text: str) -> bool:
    """Whether a cell could be in the body of a matrix."""
    text = table.meaning(text)
    brief = table.width > 3 and len(text) < 3 and not text.isalpha()
    return bool(cells.readings(text)) or text.casefold() in MARKS | NO_MARKS or brief


def holds_names(table: Table, rows: Sequence[Row], column: int) -> bool:
    texts = [row.cells[column] for row in rows if not cells.is_missing(row.cells[column])]
    names = [text for text in texts if not _is_entry(table, text)]
    # One or two letters, used again and again all over a table, are codes.
    codes = table.width > 3 and all(len(name) < 3 for name in names) and len(set(names)) < 5
    codes = codes and column > 1 and 2 * len(set(names)) <= len(rows)
    return 2 * len(names) > len(texts) and not codes


def _holds_serials(rows: Sequence[Row], column: int) -> bool:
    texts = [row.cells[column] for row in rows if not cells.is_missing(row.cells[column])]
    return 2 * sum(bool(re.fullmatch(r"[0-9]+(\.0)?", text)) for text in texts) > len(texts)


def lay_out_matrix(table: Table, *, insist: bool) -> int | None:
    """If the table is a matrix, split it at its header and return how many columns label its rows.

    Unless told to `insist`, it takes nothing for a matrix that could be a list of pairs.
    """
    _bring_names_to_the_left(table)
    top = next((i for i, row in enumerate(table.rows[:_TOP]) if _heads_matrix(table, row)), None)
    header = None if top is None else table.rows[top].cells
    # Of two rows of headers, the lower has the names, unless it only numbers them.
    while top is not None and top + 2 < len(table.rows) and _is_second_header(table, top + 1):
        top += 1
        header = header if _counts_up(table.rows[top].cells[1:]) else table.rows[top].cells
    first = 0 if top is None else top + 1
    if top is not None and any(_is_body(table, row) for row in table.rows[:top]):
        header, first = None, 0
    if header is None:
        first = next((i for i, row in enumerate(table.rows) if filled(row) > 1), 0)
        header = table.commented_header.cells if table.commented_header else None
    body = table.rows[first : first + 200]
    if header and not header[-1] and header[0] and any(row.cells[-1] for row in body):
        header = ["", *header[:-1]]  # R writes no cell above the names of the rows
    labels = _label_columns(table, header, body)
    rest = range(labels, min(table.width, labels + 200))
    if not body or not rest or 2 * sum(holds_names(table, body, c) for c in rest) > len(rest):
        return None
    texts = [c for c in range(labels) if holds_names(table, body, c)]
    square = len(table.rows) - first == table.width - labels
    if not (insist or (texts and _is_plain_matrix(header, body, texts, square))):
        # Rows without names make a matrix only if the header has a name for each of them.
        cornered = header is not None and not header[0]
        if texts or header is None or not (cornered or (square and table.width - labels > 3)):
            return None
    table.split(first, header or [""] * table.width)
    return labels


def _bring_names_to_the_left(table: Table) -> None:
    """If the last column, and no other, has the names that head the columns."""
    head, *body = table.rows[:200]
    named = [column for column in range(table.width) if holds_names(table, body, column)]
    if named == [table.width - 1] and {row.cells[-1] for row in body} & set(head.cells[:-1]):
        table.rows = [Row(line, [own[-1], *own[:-1]]) for line, own in table.rows]


def _is_plain_matrix(
    header: list[str] | None, body: list[Row], texts: list[int], square: bool
) -> bool:
    """With two columns of names it could be a list of pairs, unless the header repeats one of them."""
    if header is None:
        return square and len(texts) == 1 and len(body) > 2
    if len(texts) == 1:
        return True
    names = set(map(folded, header[texts[-1] + 1 :]))
    shared = (names & {folded(row.cells[column]) for row in body} for column in texts)
    return max(map(len, shared)) > max(1, len(names) / 2 if len(names) < 200 else 20)


def _counts_up(texts: Sequence[str]) -> bool:
    numbers = [text for text in texts if text]
    while numbers and not numbers[0].isdecimal():
        numbers.pop(0)
    while numbers and headers.names_total(numbers[-1]):
        numbers.pop()
    whole = len(numbers) > 1 and all(text.isdecimal() for text in numbers)
    return whole and all(int(a) < int(b) for a, b in pairwise(numbers))


def _is_body(table: Table, row: Row) -> bool:
    entries = [cell for cell in row.cells[1:] if cell]
    return _is_full(table, row) and 2 * sum(_is_entry(table, cell) for cell in entries) > len(
        entries
    )


def _heads_matrix(table: Table, row: Row) -> bool:
    if not _is_full(table, row):
        return False
    names = [cell for cell in row.cells[1:] if not cells.is_missing(cell)]
    if _counts_up(row.cells[1:]) or _counts_up(row.cells):
        cornered = not row.cells[0] or bool(re.search(r"[\\/]", row.cells[0]))
        return cornered or len(names) > 3
    distinct = len(set(names)) == len(names) > 0 and not any(map(cells.readings, names))
    return distinct or 2 * sum(not _is_entry(table, name) for name in names) > len(names)


def _is_second_header(table: Table, index: int) -> bool:
    row, below = table.rows[index], table.rows[index + 1]
    if not row.cells[0] and _counts_up(row.cells[1:]):
        return True
    names = [cell for cell in row.cells[1:] if not cells.is_missing(cell)]
    wordy = len(set(names)) == len(names) > 1 and not any(_is_entry(table, n) for n in names)
    return wordy and _is_full(table, row) and _is_body(table, below)


def _label_columns(table: Table, header: list[str] | None, body: list[Row]) -> int:
    """How many columns at the left hold the rows' names, or number them."""
    count = 0
    for column in range(min(table.width - 1, 6)):
        if holds_names(table, body, column):
            count = column + 1
        elif not _counts_up([row.cells[column] for row in body]) and any(
            r.cells[column] for r in body
        ):
            break
        elif not column or (header is not None and not header[column]):
            count = column + 1
    if not count and header is not None and not header[0]:
        return 1
    return count


def first_row(table: Table) -> str:
    """For a message about a table whose layout is not known."""
    row = next((row for row in table.rows if filled(row) > 1), table.rows[0])
    return wording.listing([repr(cell[:30]) for cell in row.cells if cell], most=8)
