"""The one reader of users' tables."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from abm.arrays import Floats
from abm.errors import InputError, blaming, unknown, warn
from analysis import wording
from analysis.tables import cells
from analysis.tables.grid import Row, read_grid

_TIME_WORDS = (
    "time",
    "year",
    "date",
    "day",
    "week",
    "month",
    "hour",
    "t",
    "yr",
    "年",
    "日付",
    "時間",
    "日",
)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|合計|平均)s?\b", re.IGNORECASE)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def is_value(text: str) -> bool:
    return bool(cells.readings(text)) or cells.is_date(text)


class Table:
    """A file's rows. Call `split` or `split_at_values` to say where the header is."""

    def __init__(
        self,
        path: str | Path,
        *,
        encoding: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        dates: str | None = None,
    ) -> None:
        for name, given, allowed in (
            ("decimal mark", decimal, (".", ",")),
            ("date order", dates, ("dmy", "mdy")),
        ):
            if given not in (None, *allowed):
                raise unknown(name, given, allowed)
        self.name, self._decimal, self._dates = Path(path).name, decimal, dates
        self.rows, self._delimiter = read_grid(Path(path), encoding, sheet)
        self.header: list[str] = []
        self.dropped: dict[str, list[int]] = {}

    def split(self, first_data_row: int, header: Sequence[str] | None = None) -> None:
        """Rows before the header are titles, and trailing notes and totals are dropped."""
        width = len(self.rows[0].cells)
        self.header = list(header or [f"column {index + 1}" for index in range(width)])
        self.rows = self.rows[first_data_row:]
        self.drop("a repeated header", lambda row: row.cells == self.header)
        self.drop(
            "a total",
            lambda row: bool(_SUMMARY.fullmatch(next(filter(None, row.cells)).rstrip(":"))),
        )
        for row in self.rows if header else ():
            named = max(index for index, name in enumerate(self.header) if name)
            if self._delimiter == "," and any(map(is_value, row.cells[named + 1 :])):
                raise InputError(
                    f"line {row.line} has more cells than the header. If it has decimal commas or "
                    "thousands separators, put those numbers in quotes or separate cells with semicolons."
                )
        if not self.rows:
            raise InputError("the table has no rows of data")

    def split_at_values(self, wanted: Sequence[str] = ()) -> None:
        """For a table with numbers in it: the header is the row of names above them."""
        first = next((i for i, row in enumerate(self.rows) if self._starts_data(i)), None)
        if first is None:
            raise InputError("no rows of numbers were found")

        def merit(index: int) -> tuple[int, bool, int, int]:
            names = [folded(cell) for cell in self.rows[index].cells if cell]
            matches = sum(any(name.startswith(folded(word)) for name in names) for word in wanted)
            units = all(name[0] in "([" for name in names)
            return matches * (len(names) > 1), not units, len(names), index

        above = [index for index in range(first) if sum(map(bool, self.rows[index].cells)) > 1]
        self.split(first, self.rows[max(above, key=merit)].cells if above else None)
        last = max((row.line for row in self.rows if any(map(is_value, row.cells))), default=0)
        self.drop("a note", lambda row: row.line > last and sum(map(bool, row.cells)) == 1)

    def _starts_data(self, index: int) -> bool:
        """A title may hold a number too, but it comes before any row of names."""

        def is_names(row: Row) -> bool:
            return (
                not any(map(is_value, row.cells))
                and sum(not cells.is_missing(c) for c in row.cells) > 1
            )

        if not any(map(is_value, self.rows[index].cells)):
            return False
        return any(map(is_names, self.rows[:index])) or not any(
            map(is_names, self.rows[index + 1 : -1][:6])
        )

    def drop(self, reason: str, unwanted: Callable[[Row], bool]) -> None:
        if lines := {row.line for row in self.rows if unwanted(row)}:
            self.dropped.setdefault(reason, []).extend(sorted(lines))
            self.rows = [row for row in self.rows if row.line not in lines]
            if not self.rows:
                raise InputError(f"the table has no rows of data, only rows with {reason}")

    def report(self) -> int:
        """Tell the user which rows were dropped, and return how many."""
        for reason, lines in self.dropped.items():
            where = wording.listing([str(line) for line in lines])
            warn(f"{self.name}: dropped {len(lines)} row(s) with {reason}, at line {where}")
        return sum(map(len, self.dropped.values()))

    def column(self, name: str) -> int:
        """By its name or a unique beginning of it, whatever the case and spacing."""
        names = [folded(header) for header in self.header]
        matches = [i for i, header in enumerate(self.header) if header == name]
        matches = matches or [i for i, own in enumerate(names) if own == folded(name)]
        matches = matches or [
            i for i, own in enumerate(names) if own.startswith(folded(name)) and name.strip()
        ]
        if not matches:
            raise unknown("column", name, filter(None, self.header))
        if len(matches) > 1:
            raise InputError(
                f"{name!r} could be the column "
                f"{wording.listing([repr(self.header[i]) for i in matches], 'or')}"
            )
        return matches[0]

    def find(self, words: Sequence[str], header: Sequence[str] | None = None) -> int | None:
        """The first column whose header is, or else begins with, the first of `words` that fits."""
        names = [folded(name) for name in header or self.header]
        for word in words:
            for pattern in (re.escape(word) + "$", re.escape(word) + r"s?\b"):
                for index, name in enumerate(names):
                    if re.match(pattern, name):
                        return index
        return None

    def numeric_columns(self) -> list[int]:
        """Those that mostly hold numbers or dates, apart from one of row numbers without a name."""
        return [
            index
            for index, name in enumerate(self.header)
            if name
            and not name.startswith("Unnamed: ")
            and 2 * sum(is_value(row.cells[index]) for row in self.rows)
            > sum(not cells.is_missing(row.cells[index]) for row in self.rows)
        ]

    def time_column(self, name: str | None) -> int:
        if name is not None:
            return self.column(name)
        numeric = self.numeric_columns()
        named = [
            index for index in numeric if self.find(_TIME_WORDS, [self.header[index]]) is not None
        ]
        if len(named) > 1:
            options = wording.listing([repr(self.header[index]) for index in named], "or")
            raise InputError(f"the time could be the column {options}; say which with --time")
        if not numeric:
            raise InputError("no column of times was found")
        return (named or numeric)[0]

    def numbers(self, column: int) -> Floats:
        """NaN where a value is missing."""
        marks = cells.decimal_marks(row.cells[column] for row in self.rows)
        decimal = self._decimal or (marks.pop() if len(marks) == 1 else self._usual_decimal)
        values = []
        for row in self.rows:
            with self._at(row, column):
                values.append(cells.number(row.cells[column], decimal))
        return np.array(values)

    @cached_property
    def _usual_decimal(self) -> str | None:
        texts = [cell for row in self.rows for cell in row.cells]
        if len(marks := cells.decimal_marks(texts)) == 1:
            return marks.pop()
        # Without any comma in a number, a point is a decimal point, unless semicolons hint otherwise.
        commas = any("," in text and cells.readings(text) for text in texts)
        return None if commas or self._delimiter == ";" else "."

    def times(self, column: int, unit: str) -> tuple[Floats, str | None]:
        """Numbers as they are, or dates as "years" or "days" since the earliest. NaN if missing."""
        texts = [row.cells[column] for row in self.rows]
        if not any(map(cells.is_date, texts)):
            return self.numbers(column), None
        day_first, moments = cells.day_comes_first(texts, self._dates), []
        for row, text in zip(self.rows, texts, strict=True):
            with self._at(row, column):
                moments.append(None if cells.is_missing(text) else cells.date(text, day_first))
        earliest = min(filter(None, moments))
        return np.array(
            [math.nan if moment is None else _elapsed(moment, earliest, unit) for moment in moments]
        ), unit

    @contextmanager
    def _at(self, row: Row, column: int) -> Iterator[None]:
        with blaming(f"line {row.line}, column {self.header[column]!r}"):
            yield


def _elapsed(moment: datetime.datetime, earliest: datetime.datetime, unit: str) -> float:
    day = datetime.timedelta(days=1)
    if unit == "days":
        return (moment - earliest) / day
    # Counted by months, so that the same date in each year is exactly a year on.
    into_month = (moment - datetime.datetime(moment.year, moment.month, 1)) / day
    return moment.year + (moment.month - 1) / 12 + into_month / 365.25
