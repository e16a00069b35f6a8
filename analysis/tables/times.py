"""The times in a column, or in the several that make up a date."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm import InputError
from abm.inner.basics import Floats, warn
from analysis.tables import cells, dates, headers
from analysis.tables.table import Table

# One column; or a day and an hour; or some of a year, a month or week, and a day.
Clock = tuple[int, ...]
_PARTS = {"year": "year yr 年", "month": "month mo mon 月", "week": "week wk", "day": "day 日"}
_HOUR = re.compile(r"(\d?\d):(\d\d)(?::(\d\d))?(?: ?([APap])[Mm])?")
_OTHER_YEARS = "water wy hydrological fiscal financial"
_ANY_YEAR = 2001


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


def holds_dates(table: Table, column: int) -> bool:
    texts = [text for text in table.texts(column)[:300] if not cells.is_missing(text)]
    return 2 * sum(map(dates.is_date, texts)) > len(texts)


def holds_years(table: Table, column: int) -> bool:
    values = rough(table, column)
    return len(values) > 0 and bool(((values >= 1600) & (values < 2100)).all())


def _part(table: Table, column: int) -> str | None:
    """Which part of a date a column is, by its name and its contents."""
    name, values = table.header[column], rough(table, column)
    known = [text for text in table.texts(column) if not cells.is_missing(text)]
    if headers.has(name, "doy yday julian") or headers.words(name) == ("day", "of", "year"):
        return "day of year" if values.max(initial=0) in range(1, 367) else None
    if known and all(map(dates.season, known)):
        return "year"
    fits = {
        "year": holds_years(table, column),
        "month": 2 * sum(bool(dates.month_number(text)) for text in known) > len(known),
        "week": values.max(initial=0) in range(1, 54),
        "day": values.max(initial=0) in range(1, 367),
    }
    last = " ".join(headers.words(name)[-1:])
    return next(
        (part for part, words in _PARTS.items() if last in words.split() and fits[part]), None
    )


def calendar(table: Table, columns: Sequence[int], *, asked: bool = False) -> Clock | None:
    """Those of these columns that make up a date, unless one has whole dates.

    A year and a day are joined only if `asked`, for the days may count from some other start.
    """
    if any(holds_dates(table, c) and _part(table, c) != "year" for c in columns):
        return None
    parts = [(_part(table, column), column) for column in columns]
    only = {part: column for part, column in parts if [p for p, _ in parts].count(part) == 1}
    # Once a year, a column such as laying_month may be a measure, and not the time of the count.
    yearly = "year" in only and len(set(table.texts(only["year"]))) == len(table.rows)
    if yearly and not asked:
        known = {*headers.words(table.header[only["year"]]), "of", "year"}
        only = {
            p: c for p, c in only.items() if len(set(headers.words(table.header[c])) - known) < 2
        }
    forms = ["year+month+day", "year+day of year", "year+month", "year+week", "month+day"]
    for form in forms + ["year+day"] * asked:
        wanted = form.split("+")
        overlong = (
            wanted[-2:] == ["month", "day"]
            and "day" in only
            and rough(table, only["day"]).max() > 31
        )
        yearless = "year" not in wanted and any(
            headers.has(table.header[c], "year yr") for c in columns
        )
        if all(part in only for part in wanted) and not overlong and not yearless:
            return tuple(only[part] for part in wanted)
    return None


def with_hour(table: Table, column: int) -> Clock:
    if holds_dates(table, column) and not any(":" in text for text in table.texts(column)):
        for other in range(table.width):
            if all(map(_HOUR.fullmatch, table.texts(other))):
                return column, other
    return (column,)


def read_times(table: Table, clock: Clock, unit: str) -> Times:
    """Dates become "days" from 1970 or calendar "years". Seasons become their first years."""
    if len(clock) == 2 and _part(table, clock[1]) is None:
        return _with_time_of_day(table, clock, unit)
    _strip_unit(table, clock[0])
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
        digits = ["" if np.isnan(value) else f"{value:.12g}" for value in values.tolist()]
        if np.nanmin(values, initial=np.inf) > 1e4:
            with table.locating(clock[0]):
                found = dates.moments(list(filter(None, digits)), form, header)
        if found is None:
            return _plain_times(table, clock[0], values, texts)
        texts = digits
    elapsed = {text: dates.elapsed(moment, unit) for text, moment in found[0].items()}
    values = np.array([elapsed.get(text, np.nan) for text in texts])
    if len(clock) > 1 and _part(table, clock[0]) == "year":
        _check_calendar_year(table, clock[0], values / (1 if unit == "years" else 365.25))
    if len(clock) > 1 and _part(table, clock[0]) == "month":
        texts = [text.removeprefix(f"{_ANY_YEAR}-") for text in texts]
        _check_order(table, clock[0], values)
    return Times(values, texts, unit, f"{found[1]}, in {unit}")


def _strip_unit(table: Table, column: int) -> None:
    """If every time has the same word before or after it, as in 24h or day 3."""
    rows = [row for row in table.rows if not cells.is_missing(row.cells[column])]
    if not table.is_text(column):
        return
    found = [re.fullmatch(r"([^\W\d]*) ?([0-9.]+) ?([^\W\d]*)", row.cells[column]) for row in rows]
    parts = [match.groups() for match in found if match]
    if len(parts) == len(rows) and len({(before, after) for before, _, after in parts}) == 1:
        for row, (_, number, _) in zip(rows, parts, strict=True):
            row.cells[column] = number


def _with_time_of_day(table: Table, clock: Clock, unit: str) -> Times:
    days, written = read_times(table, clock[:1], unit), table.texts(clock[1])
    # Beyond 24, plain numbers must be hours and minutes run together, as 930 is.
    run_together = rough(table, clock[1]).max(initial=0) > 24
    with table.locating(clock[1]):
        hours = np.array([_hours(text, run_together) for text in written])
    per_day = 1 / 365.25 if days.unit == "years" else 1
    texts = list(map(" ".join, zip(days.texts, written, strict=True)))
    return Times(days.values + hours / 24 * per_day, texts, days.unit, days.way or "in days")


def _hours(text: str, run_together: bool) -> float:
    if cells.is_missing(text):
        return np.nan
    if found := _HOUR.fullmatch(text):
        hour, minute, second = (float(part or 0) for part in found.groups()[:3])
        hour = hour % 12 + 12 * (found[4] in "Pp") if found[4] else hour
    else:
        number, second = cells.number(text, None), 0.0
        hour, minute = divmod(number, 100) if run_together else (number, 0)
    if not (0 <= hour <= 24 and minute < 60):
        raise cells.BadCell(text, "is not a time of day")
    return hour + minute / 60 + second / 3600


def _joined(table: Table, clock: Clock) -> list[str]:
    if len(clock) == 1:
        return [table.meaning(text) for text in table.texts(clock[0])]
    rows = list(zip(*map(table.texts, clock), strict=True))
    parts = [_part(table, column) or "" for column in clock]
    return [
        "" if any(map(cells.is_missing, row)) else _date(dict(zip(parts, row, strict=True)))
        for row in rows
    ]


def _date(parts: dict[str, str]) -> str:
    parts = {part: text.removesuffix(".0") for part, text in parts.items()}
    year = parts.get("year", str(_ANY_YEAR))
    if "month" in parts:
        month = dates.month_number(parts["month"]) or parts["month"]
        if (first := dates.season(year)) and isinstance(month, int):
            year = str(first + (month < 7))
        return f"{year}-{month:0>2}-{parts.get('day', 1):0>2}"
    count = parts.get("week") or parts.get("day") or parts["day of year"]
    if not (year.isdecimal() and count.isdecimal()):
        return f"{year} {count}"  # which is refused as no date
    days = (int(count) - 1) * (7 if "week" in parts else 1)
    return (datetime.date(int(year), 1, 1) + datetime.timedelta(days)).isoformat()


def _plain_times(table: Table, column: int, values: Floats, texts: list[str]) -> Times:
    header, known = table.header[column], values[np.isfinite(values)]
    if headers.has(header, "bp ago") or re.search(r"\bBP\b", header):
        warn(
            f"{table.name}: {header!r} counts backwards. Negate it, or growth and lags are reversed"
        )
    # Two-digit years on both sides of 2000 have a gap of decades between them.
    ordered = np.unique(known)
    two_digits = len(ordered) > 1 and 0 <= ordered[0] < 20 and 80 < ordered[-1] < 100
    if headers.has(header, "year yr") and two_digits and np.diff(ordered).max() > 40:
        last = ordered[np.diff(ordered).argmax()]
        if table.options.dates != "numbers":
            return Times(
                values + np.where(values > last, 1900, 2000), texts, None, "two-digit years"
            )
    _check_order(table, column, values)
    return Times(values, texts, None, "")


def _check_calendar_year(table: Table, column: int, years: Floats) -> None:
    """Rows that run from October to February under one year would be sorted out of order."""
    labels = table.texts(column)
    if headers.has(table.header[column], _OTHER_YEARS):
        warn(
            f"{table.name}: {table.named([column])} is taken as the calendar year of each row. If it "
            "begins in another month than January, give calendar years, or write it like 2001/02"
        )
    for row in np.flatnonzero(np.diff(years) < -0.7) + 1:
        own = [index for index in range(row) if labels[index] == labels[row]]
        if labels[row] == labels[row - 1] and years[row] < years[own].min() - 0.2:
            raise InputError(
                f"line {table.rows[row].line}: the year {labels[row]} goes on past December. If it "
                "names a winter, write it like 2001/02; if the rows are only out of order, sort them"
            )


def _check_order(table: Table, column: int, values: Floats) -> None:
    """Days 364, 365, 1 or hours 22, 23, 0 would be sorted into the wrong order."""
    known = np.flatnonzero(np.isfinite(values))
    falls = np.flatnonzero(np.diff(values[known]) < 0)
    if table.options.dates == "numbers" or len(falls) != 1 or len(known) < 4:
        return
    before, after = known[falls[0] : falls[0] + 2]
    ends = (values[after], values[before]) == (values[known].min(), values[known].max())
    cyclic = not holds_years(table, column) and len(np.unique(values[known])) > 0.8 * len(known)
    if ends and cyclic and falls[0] > 0:
        raise InputError(
            f"line {table.rows[after].line}: {table.header[column]!r} goes from "
            f"{table.rows[before].cells[column]} to {table.rows[after].cells[column]}, as if it began "
            "again. Give whole dates, or --dates numbers if the rows are only out of order"
        )
