"""A user's table: its header, rows and numbers, and an account of how it was read."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, compress, islice, pairwise
from pathlib import Path

import numpy as np

from abm import InputError
from abm.inner.basics import Floats, unknown, warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.dates import is_value
from analysis.tables.grid import Row, read_grid
from analysis.tables.headers import folded
from analysis.tables.options import Options

TOP = 30  # rows, among which the header must be
_DITTOS = {'"', "''", "”", "“", "„", "〃", '-"-', "ditto", "Ditto", "do.", "idem", "同上"}


def filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def second_table(row: Row) -> InputError:
    return InputError(
        f"another table seems to begin at line {row.line} ({next(filter(None, row.cells))[:40]!r}). "
        "Give each a file of its own, or join them under one header."
    )


class Table:
    """A file's rows. A function of `layout` says where the header is, and calls `split`."""

    def __init__(self, path: str | Path, options: Options) -> None:
        self.name, self.options = Path(path).name, options
        grid = read_grid(Path(path), options.encoding, options.sheet)
        self.rows, self.commented_header = grid.rows, grid.commented_header
        self.width, self._delimiter, self._comments = (
            len(grid.rows[0].cells),
            grid.delimiter,
            grid.comments,
        )
        self.preamble = grid.preamble  # the comments and titles above the header, and notes
        self.titles: list[Row] = []
        self.header: list[str] = []
        self.subheadings: list[str] = []  # the lower row of a header of two
        self.dropped: dict[str, list[int]] = {}
        if grid.struck_out:
            self.dropped["a comment mark at its start"] = grid.struck_out
        self.told: list[str] = []  # clauses for the account

    def is_full(self, row: Row) -> bool:
        """Whether it is more than a title."""
        return filled(row) > 0.6 * (self.width - 1) and (filled(row) > 1 or not row.cells[0])

    def split(self, first_data_row: int, header: Sequence[str] | None = None) -> None:
        """Keep the rows from this one on. Those before it are titles and the header."""
        self.header = list(header or [f"column {index + 1}" for index in range(self.width)])
        self.titles = self.rows[: max(first_data_row - 1, 0)]
        notes = [row for row in self.rows[first_data_row:][-TOP:] if filled(row) == 1]
        self.preamble += [" ".join(row.cells) for row in (*self.titles, *notes)]
        if 1 < first_data_row < len(self.rows):
            self.told.append(f"the data from line {self.rows[first_data_row].line}")
        self.rows = self.rows[first_data_row:]
        if not self.rows:
            raise InputError("the table has no rows of data")
        for title, row in pairwise(self.rows):
            if (
                row.cells == self.header
                and filled(title) == 1
                and not any(map(is_value, title.cells))
            ):
                raise second_table(title)
        self.drop("a repeated header", lambda row: row.cells == self.header)
        self._follow_dittos()

    def _follow_dittos(self) -> None:
        marked = [pair for pair in pairwise(self.rows) if not _DITTOS.isdisjoint(pair[1].cells)]
        for above, row in marked:
            pairs = zip(above.cells, row.cells, strict=True)
            row.cells[:] = [upper if own in _DITTOS else own for upper, own in pairs]
        self.told += ["ditto marks taken from above"] * bool(marked)

    def reshape(self, header: list[str], rows: list[Row], how: str) -> None:
        self.header, self.width, self.subheadings = header, len(header), []
        self.rows = [row for row in rows if any(row.cells)]
        self.told.append(how)

    def check_commas(self) -> None:
        """A number beyond the header may be the second half of one with a comma in it."""
        named = max((index for index, name in enumerate(self.header) if name), default=self.width)
        for row in self.rows if self._delimiter == "," else ():
            if any(map(is_value, row.cells[named + 1 :])):
                raise InputError(
                    f"line {row.line} has more cells than the header. If it has decimal commas or "
                    "thousands separators, put those numbers in quotes or separate cells with semicolons."
                )

    def choose_rows(self, *, if_present: bool = False) -> None:
        """Keep the rows that the option `where` asks for."""
        chosen = []
        for name, values in self.options.where.items():
            if if_present and folded(name) not in map(folded, self.header):
                continue
            column = self.column(name)
            self.fill_down(column)
            labels = self.texts(column)
            self.keep(column, [spelling(value, labels, self.header[column]) for value in values])
            chosen.append(f"{self.header[column]} is {wording.listing(values, 'or')}")
        self.told += [f"the rows where {' and '.join(chosen)}"] * bool(chosen)

    def keep(self, column: int, wanted: Sequence[str]) -> None:
        """Only the rows with these labels. The others are not wanted, so they are not `dropped`."""
        keys = set(map(folded, wanted))
        alike = set(map(headers.bare, wanted))
        self.note_twins([x for x in dict.fromkeys(self.texts(column)) if headers.bare(x) in alike])
        labelled = zip(self.rows, self.texts(column), strict=True)
        self.rows = [row for row, label in labelled if folded(label) in keys]

    def note_twins(self, names: Sequence[str]) -> None:
        """Warn of names that differ only in punctuation, as "fox" and "fox." do."""
        first: dict[str, str] = {}
        for name in names:
            twin = first.setdefault(headers.bare(name), name)
            if folded(twin) != folded(name) and not (is_value(name) or "+" in name + twin):
                warn(
                    f"{self.name}: {twin!r} and {name!r} are taken as different. If not, spell them alike"
                )
                return

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def fill_down(self, column: int) -> None:
        """Undo merged cells: labels that each come once, at the head of a block of blanks."""
        texts = self.texts(column)
        given = [text for text in texts if text]
        blanks = len(texts) - len(given)
        # Blanks at the end alone may be rows that have no such label.
        inner = any(not text and later for text, later in pairwise(texts))
        if not texts[0] or len(set(given)) < len(given) or 4 * blanks < len(texts) or not inner:
            return
        for above, row in pairwise(self.rows):
            row.cells[column] = row.cells[column] or above.cells[column]
        self.told.append(f"blanks in {self.named([column])} taken from above")

    def drop(self, reason: str, unwanted: Callable[[Row], bool]) -> None:
        going = list(map(unwanted, self.rows))
        if any(going):
            self.dropped.setdefault(reason, []).extend(
                row.line for row in compress(self.rows, going)
            )
            self.rows = [row for row, goes in zip(self.rows, going, strict=True) if not goes]
            if not self.rows:
                raise InputError(f"the table has no rows of data, only rows with {reason}")

    @property
    def dropped_rows(self) -> int:
        return sum(map(len, self.dropped.values()))

    def account(self, layout: str) -> str:
        """One line on how the file was read. Rows that were dropped get a warning too."""
        for reason, lines in self.dropped.items():
            where = wording.listing([str(line) for line in dict.fromkeys(lines)])
            warn(f"{self.name}: dropped {len(lines)} row(s) with {reason}, at line {where}")
        clauses = [*self.told, f"{wording.counted(self.dropped_rows, 'row')} dropped"]
        clauses += [f"{wording.counted(self._comments, 'comment')} among the rows"] * bool(
            self._comments
        )
        return f"Read {self.name} as {layout}: {'; '.join(clauses)}."

    def matching(self, name: str) -> list[int]:
        """The columns with this name or else this beginning, whatever the case and spacing."""
        names, wanted = [folded(header) for header in self.header], folded(name)
        matches = [i for i, header in enumerate(self.header) if header == name]
        matches = matches or [i for i, own in enumerate(names) if own == wanted]
        for level in (names, map(folded, self.subheadings)):
            matches = matches or [
                i for i, own in enumerate(level) if wanted and own.startswith(wanted)
            ]
        return matches

    def column(self, name: str) -> int:
        """By its name, a unique beginning of it, or its number from 1."""
        matches = self.matching(name)
        if name.isdecimal() and name not in self.header and 0 < int(name) <= self.width:
            return int(name) - 1
        if not matches:
            raise unknown("column", name, filter(None, self.header))
        if len(matches) > 1:
            same = len({self.header[index] for index in matches}) < len(matches)
            numbers = wording.listing([str(index + 1) for index in matches], "or")
            advice = f"; give its number, {numbers}" * same
            raise InputError(f"{name!r} could be the column {self.named(matches, 'or')}{advice}")
        return matches[0]

    def named(self, columns: Sequence[int], conjunction: str = "and") -> str:
        alone = [name and self.header.count(name) == 1 for name in self.header]
        names = [
            repr(self.header[i]) if alone[i] else f"{self.header[i]!r} ({i + 1})" for i in columns
        ]
        return wording.listing(names, conjunction)

    @property
    def omitted(self) -> set[int]:
        """The columns that the option `omit` names in full."""
        names = set(map(folded, self.options.omit))
        return {index for index, name in enumerate(self.header) if folded(name) in names}

    def others(self, columns: Collection[int | None]) -> list[int]:
        """The columns besides these that are not omitted."""
        omitted = self.omitted
        return [c for c in range(self.width) if c not in columns and c not in omitted]

    def omitted_names(self) -> set[str]:
        """Those of the names to omit that are anywhere in the table."""
        if not self.options.omit:
            return set()
        known = set(map(folded, set(chain.from_iterable(row.cells for row in self.rows))))
        return {name for name in self.options.omit if folded(name) in known}

    def find(self, words: Sequence[str]) -> int | None:
        """The first column whose header is, or else begins with, the first of `words` that fits."""
        names = ["" if i in self.omitted else folded(name) for i, name in enumerate(self.header)]
        for word in words:
            for pattern in (re.escape(word) + "$", re.escape(word) + r"s?\b"):
                for index, name in enumerate(names):
                    if re.match(pattern, name):
                        return index
        return None

    def meaning(self, text: str) -> str:
        """A cell's text, or what the option `codes` says that it stands for."""
        codes = self.options.codes
        if not codes:
            return text
        key, value = cells.normal(text).casefold(), cells.rough_number(text)
        key = text.casefold() if text.casefold() in codes else key
        alike = (meant for code, meant in codes.items() if cells.rough_number(code) == value)
        return codes.get(key, next(alike, codes.get("negative", text) if value < 0 else text))

    def _sample(self, column: int) -> list[str]:
        known = (
            text for text in map(self.meaning, self.texts(column)) if not cells.is_missing(text)
        )
        return list(islice(known, 300))

    def holds_values(self, column: int) -> bool:
        """Whether it mostly holds numbers or dates."""
        sample = self._sample(column)
        return 2 * sum(map(is_value, sample)) > len(sample)

    def is_text(self, column: int) -> bool:
        return bool(self._sample(column)) and not self.holds_values(column)

    def may_label(self, column: int) -> bool:
        """Whether it holds text, and is neither a column of remarks nor a note in the margin."""
        name = self.header[column]
        return self.is_text(column) and not headers.names_remark(name) and bool(name or not column)

    def numbers(self, column: int) -> Floats:
        """NaN where a value is missing."""
        texts = self.texts(column)
        with self.locating(column):
            values = self.read_numbers(list(dict.fromkeys(texts)), self.header[column])
        return np.array([values[text] for text in texts])

    def read_numbers(self, texts: Sequence[str], header: str = "") -> dict[str, float]:
        """The number for each of these different cells, which share one decimal mark."""
        meant = {text: self.meaning(text) for text in texts}
        written = [text for text in texts if meant[text] == text]
        marks = cells.decimal_marks(written)
        decimal = self.options.decimal or (marks.pop() if len(marks) == 1 else None)
        decimal = decimal or self._usual_decimal(written, header)
        return {
            text: cells.number(meant[text], decimal if meant[text] == text else ".")
            for text in texts
        }

    def _usual_decimal(self, texts: Sequence[str], header: str) -> str | None:
        """For cells that do not show their mark themselves."""
        if all(len(set(cells.readings(text).values())) < 2 for text in texts):
            return None
        marks, commas = self._marks_anywhere
        if len(marks) == 1:
            return next(iter(marks))
        # A point is a decimal point, unless 1.250 stands beside 980, or is a count.
        whole = [float(text) for text in texts if text.isdecimal()]
        pointed = [
            cells.rough_number(text) for text in texts if "." in text and cells.readings(text)
        ]
        beside = bool(whole and pointed) and max(whole) > 10 * min(pointed)
        counted = headers.has(header, "count anzahl individual")
        hinted = self._delimiter and (commas or self._delimiter == ";" or beside or counted)
        return None if hinted or commas else "."

    @cached_property
    def _marks_anywhere(self) -> tuple[set[str], bool]:
        """The decimal marks that any cell proves, and whether any number has a comma."""
        texts = set(chain.from_iterable(row.cells for row in self.rows))
        return cells.decimal_marks(texts), any("," in t and cells.readings(t) for t in texts)

    @contextmanager
    def locating(self, *columns: int) -> Iterator[None]:
        """Put the line and column before a complaint about a cell in one of these columns."""
        try:
            yield
        except cells.BadCell as error:
            for row in self.rows:
                for column in columns:
                    if error.text in (row.cells[column], self.meaning(row.cells[column])):
                        place = f"line {row.line}, column {self.named([column])}"
                        raise InputError(f"{place}: {error}") from None
            raise InputError(str(error)) from None


def spellings(wanted: str, labels: Sequence[str]) -> list[str]:
    """The labels that are this one, whatever its case or form as a number; or else begin with it."""
    distinct = list({folded(label): label for label in labels if label}.values())
    key, number = folded(wanted), cells.rough_number(wanted)
    same = [x for x in distinct if folded(x) == key]
    same = same or [x for x in distinct if cells.rough_number(x) == number]
    by_beginning = key and not cells.readings(wanted)
    return same or [x for x in distinct if by_beginning and folded(x).startswith(key)]


def spelling(wanted: str, labels: Sequence[str], header: str) -> str:
    found = spellings(wanted, labels)
    if not found:
        raise unknown(header or "label", wanted, dict.fromkeys(filter(None, labels)))
    if len(found) > 1:
        raise InputError(f"{wanted!r} could be {wording.listing(list(map(repr, found)), 'or')}")
    return found[0]
