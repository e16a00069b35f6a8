"""A CSV, TSV or xlsx file as rows of text, without its blank rows, comments and empty columns."""

import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections import Counter
from functools import partial
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from abm import InputError
from abm.inner.basics import decode, read_bytes, unknown, warn
from analysis import wording
from analysis.tables.comments import MARK, Judge, Marked, unmarked
from analysis.tables.spaced import restore_blanks

MAX_MEGABYTES = 50
MAX_CELLS = 5_000_000
_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE = 100_000  # characters
_COMMENT_LINE = re.compile(rf"(?m)^[ \t]*(?:{MARK.pattern}).*$")
_MARKUP = {
    "raised": [b'"superscript"'],
    "struck": [b"<strike"],
    "uncalculated": [b"</f><v />", b"</f></c>"],
}
_RAISE = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    rows: list[Row]
    delimiter: str  # empty for a workbook, whose numbers are always written with a point
    commented_header: Row | None  # a comment just above the rows that has a name for each column
    preamble: list[str]  # the comments above the rows
    comments: int  # how many lie among the rows
    struck_out: list[int]  # the lines of rows of data that were made comments


class _Tidied(dict[str, str]):
    """Cells without stray spaces. A large matrix has few different ones, so each is done once."""

    def __missing__(self, cell: str) -> str:
        self[cell] = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
        return self[cell]


def read_grid(path: Path, encoding: str | None, sheet: str | None) -> Grid:
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file (.xls); save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, delimiter = _workbook(data, sheet, path.name), ""
    else:
        rows, delimiter = _delimited(decode(data, path.name, encoding))
    tidy, kept, comments = _Tidied(), [], []
    used: set[int] = set()
    for line, cells in rows:
        row = Row(line, list(map(tidy.__getitem__, cells)))
        if row.cells and MARK.match(row.cells[0]):
            comments.append(row)
        elif any(row.cells):
            kept.append(row)
            used.update(compress(range(len(cells)), row.cells))
            _check_size(len(kept) * len(used))
    if not kept:
        raise InputError("the file is empty")
    # A title may come before the header.
    first = next((row for row in kept if sum(map(bool, row.cells)) > 1), kept[0])
    labels = [row.cells[0] for row in kept if row.line > first.line] if comments else []
    judge = Judge(labels, max(used) + 1, in_workbook=not delimiter)
    marked: dict[Marked, list[Row]] = {kind: [] for kind in Marked}
    for row in (row for row in comments if row.line > first.line):
        parted = [tidy[cell] for cell in _parted(row, delimiter)]
        marked[judge(parted)].append(Row(row.line, parted))
    for row in marked[Marked.DATA]:
        used.update(compress(range(len(row.cells)), row.cells))
    kept, columns = sorted(kept + marked[Marked.DATA]), sorted(used)
    _check_size(len(kept) * len(used))
    above = [row for row in comments if row.line < first.line]
    return Grid(
        [_with_columns(row, columns) for row in kept],
        delimiter,
        _as_header(above[-1], columns, delimiter) if above else None,
        [" ".join(row.cells) for row in above],
        sum(row.line < kept[-1].line for row in marked[Marked.REMARK]),
        [row.line for row in marked[Marked.STRUCK_OUT]],
    )


def _parted(comment: Row, delimiter: str) -> list[str]:
    """A comment's cells, were it a row. In a text file it was taken out before the rest was split."""
    if not delimiter or len(comment.cells) > 1:
        return comment.cells
    text = comment.cells[0]
    body = unmarked(text)[: csv.field_size_limit()]
    # Tabs in a comment were made commas.
    cells = _split(body or ".", "," if delimiter == "\t" else delimiter)[0].cells
    return [text[: len(text) - len(unmarked(text))] + cells[0], *cells[1:]]


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells")


def _with_columns(row: Row, columns: list[int]) -> Row:
    if len(row.cells) == len(columns) == columns[-1] + 1:
        return row
    return Row(row.line, [row.cells[i] if i < len(row.cells) else "" for i in columns])


def _as_header(comment: Row, columns: list[int], delimiter: str) -> Row | None:
    """NumPy and many network archives write the header as a comment."""
    cells = [unmarked(comment.cells[0]), *comment.cells[1:]]
    if len(cells) == 1:
        splits = (cells[0].rstrip(",;| ").split(mark) for mark in (delimiter or None, ",", None))
        cells = next((split for split in splits if len(split) == columns[-1] + 1), [])
    names = [cell.strip(' "') for cell in cells]
    if len(names) <= columns[-1] or any(len(name.split()) > 5 for name in names):
        return None
    return _with_columns(Row(comment.line, names), columns)


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        return [Row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}") from None


def _delimited(text: str) -> tuple[list[Row], str]:
    stated = re.match(r'"?sep=(.)"?[ ,;]*\n', text, re.IGNORECASE)
    text = "\n" + text[stated.end() :] if stated else text
    # Comments are taken out first, so that a stray quote in one cannot swallow the lines after it.
    comments, line, place = [], 1, 0
    for comment in _COMMENT_LINE.finditer(text):
        line, place = line + text.count("\n", place, comment.start()), comment.start()
        comments.append(Row(line, [comment[0].replace("\t", ",")]))
    text = _COMMENT_LINE.sub("", text) if comments else text
    delimiter = stated[1] if stated else _delimiter(text[:_SAMPLE])
    if delimiter == " ":
        text = re.sub(r"(?m)[ \t]+$", "", text).replace("\t", " ")
    _refuse_if_huge(text, delimiter)
    rows = _split(text, delimiter)
    _check_quotes(text, rows, delimiter)
    if delimiter == " ":
        restore_blanks(text.split("\n"), dict(rows))
    _name_row_numbers(text, rows)
    return [*comments, *rows], delimiter


def _delimiter(sample: str) -> str:
    def regularity(delimiter: str) -> float:
        rows = [row.cells for row in _split(sample, delimiter) if any(map(str.strip, row.cells))]
        widths = Counter(len(cells) for cells in rows if sum(map(bool, map(str.strip, cells))) > 1)
        # A stray separator at the end of a line does not make the line any wider.
        trimmed = Counter(
            len(delimiter.join(cells).rstrip(delimiter).split(delimiter)) for cells in rows
        )
        alike = max(
            [0, *widths.values(), *(count for width, count in trimmed.items() if width > 1)]
        )
        return round(alike / max(len(rows), 1), 1)

    # Commas also stand in numbers and names. A tab inside every line can only part cells.
    lines = [line.strip() for line in sample.splitlines() if line.strip()]
    if sum(bool(re.search(r"[^,;|\s] *\t", line)) for line in lines) > 0.9 * len(lines):
        return "\t"
    # Spaces part the cells if every comma is a decimal one. After a year, it may end a date.
    spaced = re.compile(
        r"[^\s,;|:]+( +[^\s,;|:]+)+ +(?![12][0-9]{3},)[0-9]+,[0-9]+|[^,;|]* [^,;|]*"
    )
    decimals = re.compile(r"(?<=\s)([0-9]+),(?=[0-9]+\s)")
    if "," in sample and all(spaced.fullmatch(decimals.sub(r"\1.", line)) for line in lines):
        return " "
    delimiter = max(_DELIMITERS, key=regularity)
    return " " if regularity(delimiter) < 0.3 and regularity(" ") > 0.5 else delimiter


def _refuse_if_huge(text: str, delimiter: str) -> None:
    """From the number of lines, before they take up time and memory."""
    sample = _split(text[:_SAMPLE], delimiter)
    width = max((sum(map(bool, map(str.strip, row.cells))) for row in sample), default=0)
    if (lines := text.count("\n")) * width > MAX_CELLS:
        blank = sum(1 for _ in re.finditer(r'\n[ \t,;|"]*(?=\n)', text))
        _check_size((lines - blank - 1) * width)


def _check_quotes(text: str, rows: list[Row], delimiter: str) -> None:
    if '"' not in text:
        return
    width = Counter(len(row.cells) for row in rows if row.cells).most_common(1)[0][0]
    for before, row in pairwise([Row(0, []), *rows]):
        for cell in row.cells if row.line > before.line + 1 else ():
            swallowed = cell.split("\n")[1:]
            like_rows = any(line.count(delimiter) >= width - 1 > 0 for line in swallowed)
            # A quote that closes at the end of its cell leaves the row as wide as the others.
            closed = len(row.cells) == width and cell.replace('"', '""') + '"' in text
            if len(swallowed) > 3 or (like_rows and not closed):
                raise InputError(
                    f"a quote that opens on line {before.line + 1} is not closed where its cell ends"
                )


def _name_row_numbers(text: str, rows: list[Row]) -> None:
    """R's `write.table` numbers the rows, and puts no cell above those numbers."""
    filled = [row.cells for row in rows if row.cells]
    if len(filled) < 3 or any(len(c) != len(filled[0]) + 1 or not c[-1] for c in filled[1:]):
        return
    if len(re.findall(r'(?m)^"[0-9]+"', text)) == len(filled) - 1 and len(filled[0]) > 1:
        filled[0].insert(0, "")
    elif len(filled[0]) > 1 and all(c[0] == str(i) for i, c in enumerate(filled[1:], 1)):
        raise InputError(
            "the header has one name fewer than the rows have cells. If the first column numbers "
            "the rows, give it a name; if not, name the last."
        )


def _workbook(data: bytes, sheet: str | None, name: str) -> list[Row]:
    import openpyxl

    try:
        _refuse_huge_workbook(archive := zipfile.ZipFile(io.BytesIO(data)))
        found = _oddities(archive)
        # Only the slower way of reading shows that the 1 of 811¹ is raised.
        raised, any_struck = "raised" in found, "struck" in found
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=not raised, data_only=True, rich_text=raised
        )
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this is not an xlsx workbook that can be read; save it as xlsx or CSV"
        ) from None
    if "uncalculated" in found:
        warn(f"{name} has formulas without a saved value, which count as empty. Save it in Excel.")
    titles = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in titles:
        raise unknown("sheet", sheet, titles)
    pages = {
        title: _sheet(book[title], name, any_struck) for title in ([sheet] if sheet else titles)
    }
    tables = [
        title for title, rows in pages.items() if sum(sum(map(bool, r.cells)) > 1 for r in rows) > 1
    ]
    if len(tables) > 1:
        warn(f"{name} has the sheets {', '.join(tables)}; the first was read. Choose with --sheet.")
    return pages[(tables or list(pages))[0]]


def _oddities(archive: zipfile.ZipFile) -> set[str]:
    found = set()
    for name in archive.namelist():
        if re.search("worksheets/|Strings|styles", name):
            data = archive.read(name)
            found |= {
                kind for kind, marks in _MARKUP.items() if any(mark in data for mark in marks)
            }
    return found


def _refuse_huge_workbook(archive: zipfile.ZipFile) -> None:
    if sum(item.file_size for item in archive.infolist()) > 10 * MAX_MEGABYTES * 10**6:
        raise InputError(f"the workbook unpacks to more than the limit of {10 * MAX_MEGABYTES} MB")
    for item in archive.infolist():
        if "worksheets/" in item.filename and item.file_size > 10 * MAX_CELLS:
            with archive.open(item) as sheet:
                pieces = iter(partial(sheet.read, 2**22), b"")
                _check_size(sum(piece.count(b"</c>") for piece in pieces))


def _sheet(page: Any, name: str, any_struck: bool) -> list[Row]:
    if page.parent.read_only:
        page.reset_dimensions()
    rows, cells, struck, durations = [], 0, [], False
    for line, values in enumerate(page.iter_rows(values_only=not any_struck), 1):
        cells += len(values) + 1
        if cells > MAX_CELLS:
            raise InputError(f"the sheet has more than the limit of {MAX_CELLS:,} cells")
        if any_struck:
            struck += [str(line)] * any(c.value is not None and c.font.strike for c in values)
            values = [cell.value for cell in values]
        durations = durations or datetime.timedelta in map(type, values)
        rows.append(Row(line, list(map(_cell, values))))
    if struck:
        where = f"line {wording.listing(struck)} of the sheet {page.title}"
        warn(f"{name}: text that is struck through is read like any other, at {where}")
    if durations:
        warn(f"{name}: the durations in the sheet {page.title} are read as days")
    return rows


def _cell(value: Any) -> str:
    if isinstance(value, list):  # pieces of text in several styles
        return "".join(str(x).translate(_RAISE if _is_raised(x) else {}) for x in value)
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(days=1)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float) and not value.is_integer():
        # As a CSV file would have it, but 1.041 must not be taken for thousands.
        return repr(value) + "0" * bool(re.fullmatch(r"-?[0-9]{1,3}\.[0-9]{3}", repr(value)))
    return "" if value is None else str(int(value) if isinstance(value, float) else value)


def _is_raised(piece: Any) -> bool:
    return hasattr(piece, "font") and piece.font.vertAlign == "superscript"
