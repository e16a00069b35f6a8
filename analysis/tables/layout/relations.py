"""Whether a table of relations is a list of pairs, or a matrix."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.table import TOP, Table, filled

MARKS = {"+", "x", "×", "*", "✓", "✔", "√", "•", "●", "y", "yes", "true", "t", "present"}
NO_MARKS = {"n", "no", "false", "f", "absent"}

# The two columns that a row of names gives to a list of pairs, or None if it gives none.
PairFinder = Callable[[list[str]], tuple[int, int] | None]


def lay_out_pairs(table: Table, find: PairFinder, *, insist: bool) -> tuple[int, int] | None:
    """If a header names the two columns of a list of pairs, split the table there and return them.

    A matrix may have such words in its header too, but only its first column holds names.
    """
    candidates = [(index + 1, row) for index, row in enumerate(table.rows[:TOP])]
    if comment := table.commented_header:
        candidates.append((sum(row.line < comment.line for row in table.rows[:TOP]), comment))
    for first, row in candidates:
        below = table.rows[first : first + 200]
        if not (below and (columns := find(row.cells))):
            continue
        # Species may be called "prey fish" too, but then the rows above are links as well.
        above = {
            cell for row in table.rows[: max(first - 1, 0)] if filled(row) > 1 for cell in row.cells
        }
        if (above - {"", *row.cells}) & {row.cells[column] for row in below for column in columns}:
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
    number = bool(cells.readings(text.lstrip("<>~≤≥")))
    return number or text.casefold() in MARKS | NO_MARKS or brief


def holds_names(table: Table, rows: Sequence[Row], column: int) -> bool:
    texts = [row.cells[column] for row in rows if not cells.is_missing(row.cells[column])]
    entries = {text for text in set(texts) if _is_entry(table, text)}
    names = [text for text in texts if text not in entries]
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
    _join_genus_and_species(table)
    top = next((i for i, row in enumerate(table.rows[:TOP]) if _heads_matrix(table, row)), None)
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


def _join_genus_and_species(table: Table) -> None:
    """Some archives head a matrix with a row of genera, one of epithets and one of numbers, and
    have three such columns at its left."""
    if len(table.rows) < 4 or table.width < 4:
        return
    genera, epithets, numbers, *body = table.rows
    said = (genera.cells[2], epithets.cells[2], *numbers.cells[:2])
    if not all(map(headers.has, said, ("genus ge", "species sp") * 2)):
        return
    names = map(" ".join, zip(genera.cells[3:], epithets.cells[3:], strict=True))
    table.rows = [Row(numbers.line, [numbers.cells[0], *map(str.strip, names)])]
    table.rows += [Row(line, [" ".join(own[:2]).strip(), *own[3:]]) for line, own in body]
    table.width -= 2
    table.told.append("genus and species joined")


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
    # A total or a measure may follow the numbered species.
    while numbers and (headers.names_total(numbers[-1]) or _is_word_after_numbers(numbers)):
        numbers.pop()
    whole = len(numbers) > 1 and all(text.isdecimal() for text in numbers)
    return whole and all(int(a) < int(b) for a, b in pairwise(numbers))


def _is_word_after_numbers(texts: Sequence[str]) -> bool:
    return texts[:4] == ["1", "2", "3", "4"] and texts[-1][0].isalpha()


def _is_body(table: Table, row: Row) -> bool:
    entries = [cell for cell in row.cells[1:] if cell]
    return table.is_full(row) and 2 * sum(_is_entry(table, cell) for cell in entries) > len(entries)


def _heads_matrix(table: Table, row: Row) -> bool:
    if not table.is_full(row):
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
    return wordy and table.is_full(row) and _is_body(table, below)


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
