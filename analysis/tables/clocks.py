"""Which columns of a table hold the time, and the times in them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError, warn
from analysis.tables import cells, dates, headers
from analysis.tables.table import Table

# One column, or a year, a month and perhaps a day, or a date and an hour.
Clock = tuple[int, ...]


@dataclass(frozen=True)
class Times:
    """By row: NaN if it is missing. `unit` is None for plain numbers, and `way` says how they read."""

    values: Floats
    texts: list[str]
    unit: str | None
    way: str


def rough(table: Table, column: int) -> Floats:
    values = np.array([cells.rough_number(text) for text in table.texts(column)])
    return values[np.isfinite(values)]


def _holds_dates(table: Table, column: int) -> bool:
    texts = [text for text in table.texts(column)[:300] if not cells.is_missing(text)]
    return 2 * sum(map(dates.is_date, texts)) > len(texts)


def _holds_years(table: Table, column: int) -> bool:
    values = rough(table, column)
    return len(values) > 0 and bool(((values >= 1600) & (values < 2100)).all())


def _runs_one_way(table: Table, column: int, share: float = 0.75) -> bool:
    """Whether it mostly rises or falls. It may start again, as for another site."""
    if _holds_dates(table, column):
        return len(set(table.texts(column))) > 1
    steps = np.diff(rough(table, column))
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) >= max(share * (rises + falls), 1))


def could_be_time(table: Table, column: int) -> bool:
    if _holds_dates(table, column):
        return True
    return headers.names_time(table.header[column]) and _runs_one_way(table, column)


def clocks_for(table: Table, series: Sequence[int | None], name: str | None) -> list[Clock]:
    """The clock of each of these columns, where None is one that is yet to be found."""
    free = [c for c in range(table.width) if c not in series and c not in table.omitted]
    named = [c for c in free if headers.names_time(table.header[c]) and table.holds_values(c)]
    own = _own_clocks(table, series, named)
    if name is not None:
        chosen = table.column(name)
        if own and len(set(own)) > 1:
            warn(f"{table.name}: each series has its own times, but --time gave them all one")
        return [_with_hour(table, chosen)] * len(series)
    if own:
        return [(column,) for column in own]
    return [_calendar(table, free) or _with_hour(table, _shared_clock(table, free, named))] * len(
        series
    )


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


def _calendar(table: Table, free: list[int]) -> Clock | None:
    """The columns of the year, the month and perhaps the day, unless another has whole dates."""

    def ending_in(*names: str) -> list[int]:
        return [c for c in free if set(headers.words(table.header[c])[-1:]) & set(names)]

    years, months = ending_in("year", "yr", "年"), ending_in("month", "mo", "mon", "月")
    if len(years) != 1 or len(months) != 1 or any(_holds_dates(table, c) for c in free):
        return None
    known = [text for text in table.texts(months[0]) if not cells.is_missing(text)]
    if not _holds_years(table, years[0]) or 2 * sum(
        bool(dates.month_number(t)) for t in known
    ) <= len(known):
        return None
    days = [c for c in ending_in("day", "日") if rough(table, c).max(initial=0) in range(1, 32)]
    return (*years, *months, *days[: len(days) == 1])


def _with_hour(table: Table, column: int) -> Clock:
    texts = table.texts(column)
    if _holds_dates(table, column) and not any(":" in text for text in texts):
        for other in range(table.width):
            if all(
                re.fullmatch(r"\d?\d:\d\d(:\d\d)?( ?[APap][Mm])?", t) for t in table.texts(other)
            ):
                return column, other
    return (column,)


def _shared_clock(table: Table, free: list[int], named: list[int]) -> int:
    likely = [c for c in named if _runs_one_way(table, c) or _holds_years(table, c)]
    likely = [c for c in likely if len(set(table.texts(c))) > 1]
    leading = [c for c in named if headers.begins_with_time(table.header[c])]
    if len(both := [c for c in likely if c in leading]) == 1 and _in_step(table, likely):
        return both[0]
    options = likely or leading or _unnamed_clocks(table, free)
    if len(options) == 1:
        return options[0]
    if options:
        raise InputError(
            f"the time could be the column {table.named(options, 'or')}; say which with --time"
        )
    numeric = [column for column in free if table.holds_values(column)]
    advice = f". If it is {table.named(numeric, 'or')}, say so with --time" if numeric else ""
    raise InputError(f"no column of times was found{advice}")


def _in_step(table: Table, columns: list[int]) -> bool:
    """Whether these columns differ only in origin and unit."""
    values = [rough(table, column) for column in columns if not _holds_dates(table, column)]
    if len(values) < 2:
        return True
    return len(set(map(len, values))) == 1 and bool(np.abs(np.corrcoef(values)).min() > 1 - 1e-9)


def _unnamed_clocks(table: Table, free: list[int]) -> list[int]:
    """Where no header says time: dates, or else years, or else a first column that rises."""
    numeric = [column for column in free if table.holds_values(column)]
    if dated := [column for column in numeric if _holds_dates(table, column)]:
        return dated
    years = [c for c in numeric if _holds_years(table, c) and len(set(table.texts(c))) > 1]
    measured = [c for c in numeric if c in years or not headers.names_row_number(table.header[c])]
    measured = [c for c in measured if not headers.names_group(table.header[c]) or c in years]
    if not measured:
        return []
    first = measured[0]
    rises = np.median(np.sign(np.diff(rough(table, first), prepend=-np.inf))) >= 0
    leads = first in years or (rises and _runs_one_way(table, first))
    rivals = [c for c in measured[1:] if c in years and _runs_one_way(table, c, share=0.9)]
    rivals += [c for c in measured[1:] if c not in rivals and _is_even(table, c)]
    if leads and (len(measured) == 2 and not years[1:] and (first in years or not years)):
        return [first]
    return [first] * bool(leads) + rivals


def _is_even(table: Table, column: int) -> bool:
    steps = np.diff(rough(table, column))
    return len(steps) > 2 and steps[0] > 0 and bool(np.allclose(steps, steps[0]))


def read_times(table: Table, clock: Clock, unit: str) -> Times:
    """Dates become "days" from 1970 or calendar "years". Seasons become their first years."""
    texts, form = _joined(table, clock), table.options.dates
    known, header = [text for text in texts if not cells.is_missing(text)], table.header[clock[0]]
    with table.locating(clock[0]):
        if years := dates.seasons(known, form if len(clock) == 1 else "ymd"):
            values = np.array([years.get(text, np.nan) for text in texts], dtype=float)
            return Times(values, texts, "years", "seasons, in years")
        found = dates.moments(known, form, header)
    if found is None:
        values = table.numbers(clock[0])
        # A spreadsheet may have dressed 20000615 up as 20,000,615 or 2.0000615e7.
        texts_as_digits = ["" if np.isnan(value) else f"{value:.12g}" for value in values.tolist()]
        if np.nanmin(values, initial=np.inf) > 1e4:
            with table.locating(clock[0]):
                found = dates.moments(list(filter(None, texts_as_digits)), form, header)
        if found is None:
            _check_for_wrapping(table, clock[0], values)
            return Times(values, texts, None, "")
        texts = texts_as_digits
    elapsed = {text: dates.elapsed(moment, unit) for text, moment in found[0].items()}
    values = np.array([elapsed.get(text, np.nan) for text in texts])
    return Times(values, texts, unit, f"{found[1]}, in {unit}")


def _joined(table: Table, clock: Clock) -> list[str]:
    if len(clock) == 1:
        return [table.meaning(text) for text in table.texts(clock[0])]
    rows = zip(table.labels(clock[0]), *map(table.texts, clock[1:]), strict=True)
    if _holds_dates(table, clock[0]):
        return ["" if cells.is_missing(day) else f"{day} {hour}" for day, hour in rows]
    texts = []
    for year, month, *day in rows:
        parts = [year, str(dates.month_number(month) or month), *(day or ["1"])]
        texts.append(
            "" if any(map(cells.is_missing, parts)) else "-".join(p.zfill(2) for p in parts)
        )
    return texts


def _check_for_wrapping(table: Table, column: int, values: Floats) -> None:
    """Years 98, 99, 00 or days 364, 365, 1 would be sorted into the wrong order."""
    known = np.flatnonzero(np.isfinite(values))
    steps, header = np.diff(values[known]), table.header[column]
    limits = {"year yr": 99, "day doy": 366, "week": 53, "month": 12, "hour": 24}
    limit = max((most for words, most in limits.items() if headers.has(header, words)), default=0)
    falls = np.flatnonzero(steps < 0)
    if table.options.dates == "numbers" or len(falls) != 1 or len(known) < 4:
        return
    before, after = values[known[falls[0] : falls[0] + 2]]
    if values[known[-1]] < values[known[0]] and limit >= before > 0.75 * limit > 3 * after:
        raise InputError(
            f"line {table.rows[known[falls[0] + 1]].line}: {header!r} goes from {before:g} to "
            f"{after:g}, as if it began again. Give whole years or dates, or --dates numbers "
            "to have the rows sorted"
        )
