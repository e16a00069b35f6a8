"""Whether the times of a table run down a column, or along its header."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from abm import InputError
from analysis.tables import cells, dates, headers
from analysis.tables.dates import is_value
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.table import TOP, Table, filled, second_table
from analysis.tables.times import holds_years

_YEAR = "(1[6-9]|20)[0-9]{2}"


def lay_out_series(table: Table, wanted: Sequence[str]) -> bool:
    """Give the table a header, and a row for each time. Returns whether the times ran across."""
    top = next((i for i, row in enumerate(table.rows[:TOP]) if table.is_full(row)), 0)
    times = _times_across(table, top)
    if times:
        table.split(top + 1, table.rows[top].cells)
        _turn(table, times)
    else:
        split_at_values(table, wanted)
        _stack_blocks(table)
        _stack_months(table, wanted)
        _fill_merged_cells(table, range(table.width))
    table.choose_rows()
    return bool(times)


def _stack_blocks(table: Table) -> None:
    """A long table is often printed in blocks side by side, each with the same header."""
    header = table.header
    size = header.index(header[0], 1) if header.count(header[0]) > 1 else 0
    if size > 1 and header == header[:size] * (len(header) // size):
        starts = range(0, len(header), size)
        rows = [
            Row(line, own[start : start + size]) for start in starts for line, own in table.rows
        ]
        table.reshape(header[:size], rows, f"{len(starts)} blocks joined")


def _stack_months(table: Table, wanted: Sequence[str]) -> None:
    """From a row for each year and a column for each month, unless one such column is wanted."""
    numbers = {c: dates.month_number(name) for c, name in enumerate(table.header) if name.isalpha()}
    months = {column: number for column, number in numbers.items() if number}
    if len(months) < 3:
        return
    left, first = min(months.items())
    years = [
        c for c in range(left) if holds_years(table, c) or dates.season(table.rows[0].cells[c])
    ]
    if not years or any(c >= left for name in wanted for c in table.matching(name)):
        return
    # A column that only numbers the rows would cut the series into years.
    serials = [c for c in range(left) if len(set(table.texts(c))) == len(table.rows) > 2]
    labels = [c for c in range(left) if c not in years and (c not in serials or table.is_text(c))]
    rows = []
    for line, own in table.rows:
        year = dates.season(own[years[0]]) or cells.rough_number(own[years[0]])
        for column, month in months.items():
            # A row that runs from July to June ends in the next year.
            when = (
                own[years[0]] if math.isnan(year) else f"{year + (month < first):g}-{month:02}-01"
            )
            rows.append(Row(line, [*(own[label] for label in labels), when, own[column]]))
    names = [table.header[label] for label in labels]
    how = "a column for each month" + f", from {table.header[left]} of the row's year" * (first > 1)
    table.reshape([*names, table.header[years[0]] or "year", "value"], rows, how)


def _fill_merged_cells(table: Table, columns: Sequence[int]) -> None:
    """Those of labels, and those of a year that heads its months or sites."""
    labels = [c for c in columns if table.may_label(c)]
    times = [c for c in columns if headers.names_time(table.header[c]) and c not in labels]
    for column in labels + times * (len(columns) > 2):
        table.fill_down(column)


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
    main = max(above, key=merit) if above else None
    levels = _two_levels(rows[max(first - 2, 0) : first], main)
    table.split(first, _joined_names(*levels) if levels else main.cells if main else None)
    table.subheadings = levels[1] if levels else []
    table.check_commas()
    _spread_headings(table)
    _refuse_another_header(table)
    last = next((row.line for row in table.rows[::-1] if any(map(is_value, row.cells))), 0)
    table.drop("a note", lambda row: row.line > last and filled(row) == 1)
    if main is not None and first and rows[first - 1].line > main.line:
        _refuse_sections(table, rows[first - 1])


def _refuse_sections(table: Table, under_the_header: Row) -> None:
    """As when the counts of one herd follow those of another, each under its name."""

    def is_heading(row: Row) -> bool:
        return (
            filled(row) == 1 and not cells.is_missing(row.cells[0]) and not is_value(row.cells[0])
        )

    for row in filter(is_heading, table.rows) if is_heading(under_the_header) else ():
        raise second_table(row)


def _two_levels(rows: Sequence[Row], main: Row | None) -> tuple[list[str], list[str]] | None:
    """The two rows above the values, if `main` is one of them and cannot name the columns alone."""
    if len(rows) < 2 or main is None or main not in rows or min(map(filled, rows)) < 2:
        return None
    upper, lower = rows[0].cells, rows[1].cells
    unnamed = any(not own and (a or b) for own, a, b in zip(main.cells, upper, lower, strict=True))
    repeated = len(set(filter(None, main.cells))) < filled(main)
    spans = any(b and not a for a, b in zip(upper[1:], lower[1:], strict=True))
    return (upper, lower) if spans and (unnamed or repeated) else None


def _joined_names(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A heading stands over the columns up to the next, as a merged cell does."""
    names, heading = [], ""
    for above, below in zip(upper, lower, strict=True):
        name = f"{above or (heading if below else '')} {below}".strip()
        heading = (above if below else "") if above else heading
        names.append(name)
    return names


def _spread_headings(table: Table) -> None:
    """Values without a name may be under a merged one, so that name alone no longer says which."""
    for column in range(1, table.width):
        left = table.header[column - 1]
        if not table.header[column] and not headers.names_time(left) and table.holds_values(column):
            table.header[column] = left


def _refuse_another_header(table: Table) -> None:
    names = set(filter(None, table.header))
    for above, row in pairwise(table.rows):
        shared, set_apart = names.intersection(row.cells), row.line > above.line + 1
        alike = len(shared) > 1 or any(map(headers.names_time, shared))
        if (alike or set_apart) and _is_names(row):
            raise second_table(row)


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
    if any(map(headers.begins_with_time, row.cells)) and table.is_full(row) and index < TOP:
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
        found = re.fullmatch(r"([^\W\d]*)[ ._\[]*([0-9][0-9.,/–-]*)(\]| ?\[[0-9]+\])?", name)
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
        below = (row.cells[column] for row in table.rows[top + 1 : top + TOP])
        if not name and column - 1 in times and any(map(is_value, below)):
            raise InputError(
                f"{header[column - 1]} stands over more than one column of values. Give each column "
                "a time of its own, or keep one column for each time"
            )
        stray = min(times) < column < max(times) or re.search(rf"(?<!\d){_YEAR}(?!\d)", name)
        flags = header.count(name) >= len(times) - 1  # as when each year has a column of symbols
        if (
            stray
            and not flags
            and column not in times
            and folded(name) not in map(folded, table.options.omit)
        ):
            raise InputError(
                f"the header has times, but {name!r} among them is not one. "
                f"Correct it, or leave it out with --omit {cells.quoted(name)}"
            )
    return times


def _refuse_more_times(table: Table, times: dict[int, str]) -> None:
    """A long row of years may be wrapped, with the later ones over a second block."""
    labels = table.header[: min(times)]
    for row in table.rows:
        if row.cells[: len(labels)] == labels:
            own = [cells.rough_number(row.cells[column]) for column in times if row.cells[column]]
            rising = len(own) > 1 and all(a < b for a, b in pairwise(own))
            if rising and (any(labels) or all(1600 <= year < 2100 for year in own)):
                raise second_table(row)


def _turn(table: Table, times: dict[int, str]) -> None:
    """From a row for each series to a row for each value. Its last columns are time and value."""
    _refuse_more_times(table, times)
    outside = [column for column in range(table.width) if column not in times]
    kept = [c for c in outside if c < min(times) or table.header.count(table.header[c]) == 1]
    table.drop("a note", lambda row: filled(row) == 1 and not any(map(is_value, row.cells)))
    _fill_merged_cells(table, kept)
    names = [table.header[column] for column in kept]
    if kept[:1] == [0] and (not names[0] or headers.names_time(names[0])):
        names[0] = "series"
    omitted = table.omitted
    table.rows = [
        Row(row.line, [*(row.cells[label] for label in kept), time, row.cells[column]])
        for row in table.rows
        for column, time in times.items()
        if column not in omitted
    ]
    table.header, table.width = [*names, "time", "value"], len(names) + 2
