"""Which columns of a table hold the time."""

import re
from collections.abc import Sequence

import numpy as np

from abm import InputError
from abm.inner.basics import warn
from analysis.tables import headers
from analysis.tables.table import Table
from analysis.tables.times import Clock, calendar, holds_dates, holds_years, rough, with_hour


def _runs_one_way(table: Table, column: int, share: float = 0.75) -> bool:
    """Whether it mostly rises or falls. It may start again, as for another site."""
    if holds_dates(table, column):
        return len(set(table.texts(column))) > 1
    steps = np.diff(rough(table, column))
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) >= max(share * (rises + falls), 1))


def could_be_time(table: Table, column: int) -> bool:
    if holds_dates(table, column):
        return True
    return headers.names_time(table.header[column]) and _runs_one_way(table, column)


def clocks_for(table: Table, series: Sequence[int | None], name: str | None) -> list[Clock]:
    """The clock of each of these columns, where None is one that is yet to be found."""
    free = table.others(series)
    named = [c for c in free if headers.names_time(table.header[c]) and table.holds_values(c)]
    # Times such as 24h or day 3 are text, and must not be passed over for some other column.
    named = named or [
        c for c in free if headers.begins_with_time(table.header[c]) and _has_digits(table, c)
    ]
    own = _own_clocks(table, series, named)
    if name is not None:
        if own and len(set(own)) > 1:
            warn(f"{table.name}: each series has its own times, but --time gave them all one")
        return [_named_clock(table, name)] * len(series)
    if own:
        return [(column,) for column in own]
    clock = calendar(table, free) or with_hour(
        table, _shared_clock(table, free, named, None in series)
    )
    return [clock] * len(series)


def _named_clock(table: Table, name: str) -> Clock:
    if "+" not in name or table.matching(name):
        return with_hour(table, table.column(name))
    columns = [table.column(part.strip()) for part in name.split("+")]
    if len(columns) == 2 and headers.has(table.header[columns[1]], "hour time hhmm"):
        return columns[0], columns[1]
    clock = calendar(table, columns, asked=True)
    if clock is None or len(clock) < len(columns):
        raise InputError(
            f"the columns {table.named(columns)} cannot be joined. A year goes with a month, week or "
            "day, and a day with an hour. For other parts, work out the time in a column of its own"
        )
    return clock


def _own_clocks(table: Table, series: Sequence[int | None], named: list[int]) -> list[int] | None:
    """As in prey_time, prey, predator_time, predator; or in time, prey, time, predator."""
    columns = [column for column in series if column is not None]
    if len(named) < 2 or len(columns) < len(series):
        return None
    words = {c: set(headers.words(table.header[c])) for c in (*named, *columns)}
    common = set.intersection(*(words[c] for c in named))

    def shares_a_word(clock: int, column: int) -> bool:
        pairs = ((a, b) for a in words[clock] - common for b in words[column])
        return any(a == b or (min(len(a), len(b)) > 3 and a[:4] == b[:4]) for a, b in pairs)

    matches = [[clock for clock in named if shares_a_word(clock, c)] for c in columns]
    if common and all(len(found) == 1 for found in matches):
        return [found[0] for found in matches]
    alternate = all(clock + 1 < table.width and clock + 1 not in named for clock in named)
    if common and alternate and min(columns) > named[0]:
        return [max(clock for clock in named if clock < column) for column in columns]
    return None


def _shared_clock(table: Table, free: list[int], named: list[int], counts_among: bool) -> int:
    dated = [c for c in free if holds_dates(table, c)]
    years = [c for c in named if holds_years(table, c)]
    # Beside whole dates, a year that has several of them only groups them.
    if len(dated) == len(years) == 1:
        dates_in, years_in = (len(set(table.texts(column))) for column in (*dated, *years))
        if dates_in > years_in:
            return dated[0]
    likely = [c for c in named if _runs_one_way(table, c) or holds_years(table, c)]
    likely = [c for c in likely if len(set(table.texts(c))) > 1]
    leading = [c for c in named if headers.begins_with_time(table.header[c])]
    if len(both := [c for c in likely if c in leading]) == 1 and _in_step(table, likely):
        return both[0]
    options = likely or leading or _unnamed_clocks(table, free, counts_among)
    if len(options) == 1:
        return options[0]
    if options:
        raise InputError(
            f"the time could be the column {table.named(options, 'or')}; say which with --time, "
            "or join the parts of a date, as in --time year+day"
        )
    numeric = [column for column in free if table.holds_values(column)]
    advice = f". If it is {table.named(numeric, 'or')}, say so with --time" if numeric else ""
    raise InputError(f"no column of times was found{advice}")


def _in_step(table: Table, columns: list[int]) -> bool:
    """Whether these columns differ only in origin and unit."""
    values = [rough(table, column) for column in columns if not holds_dates(table, column)]
    if len(values) < 2:
        return True
    return len(set(map(len, values))) == 1 and bool(np.abs(np.corrcoef(values)).min() > 1 - 1e-9)


def _unnamed_clocks(table: Table, free: list[int], counts_among: bool) -> list[int]:
    """Where no header says time: dates, or else years, or else a first column that rises."""
    numeric = [column for column in free if table.holds_values(column)]
    if dated := [column for column in numeric if holds_dates(table, column)]:
        return dated
    years = [c for c in numeric if holds_years(table, c) and len(set(table.texts(c))) > 1]
    measured = [c for c in numeric if c in years or not headers.names_row_number(table.header[c])]
    measured = [c for c in measured if not headers.names_group(table.header[c]) or c in years]
    if not measured:
        return []
    first = measured[0]
    rises = _only_rises(table, first, restarting=True)
    if len(measured) == 2 and counts_among and years in ([], [first]):
        return [first] * (first in years or rises)  # the other is the counts, which may rise too
    rivals = [c for c in measured[1:] if _runs_one_way(table, c, share=0.9)]
    rivals = [c for c in rivals if c in years or (first not in years and _only_rises(table, c))]
    return [first] * bool(first in years or rises) + rivals


def _only_rises(table: Table, column: int, restarting: bool = False) -> bool:
    """If `restarting`, it may also go back to its first value, as for another site."""
    values = rough(table, column)
    rising = np.diff(values) > 0
    if restarting:
        return bool(rising.sum() > len(rising) / 2 and (rising | (values[1:] == values[:1])).all())
    return len(rising) > 2 and bool(rising.all())


def _has_digits(table: Table, column: int) -> bool:
    return 2 * sum(bool(re.search("[0-9]", text)) for text in table.texts(column)) > len(table.rows)
