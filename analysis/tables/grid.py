"""A CSV, TSV or xlsx file as rows of text, without its blank rows, comments and empty columns."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from abm.errors import InputError, unknown, warn
from abm.formats.text import decode, read_bytes

MAX_MEGABYTES = 50
MAX_CELLS = 5_000_000
_DELIMITERS = ("\t", ";", ",", "|")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    rows: list[Row]
    delimiter: str  # empty for a workbook, whose numbers are always written with a point


def read_grid(path: Path, encoding: str | None, sheet: str | None) -> Grid:
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file (.xls); save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, delimiter = _workbook(data, sheet, path.name), ""
    else:
        rows, delimiter = _delimited(decode(data, path.name, encoding))
    tidy = [
        Row(line, [" ".join(_INVISIBLE.sub("", cell).split()) for cell in cells])
        for line, cells in rows
    ]
    tidy = [row for row in tidy if any(row.cells) and not _is_comment(row.cells)]
    if not tidy:
        raise InputError("the file is empty")
    used = sorted({index for row in tidy for index, cell in enumerate(row.cells) if cell})
    if len(tidy) * len(used) > MAX_CELLS:
        raise InputError(f"the table has more than the limit of {MAX_CELLS:,} cells")
    return Grid(
        [Row(line, [cells[i] if i < len(cells) else "" for i in used]) for line, cells in tidy],
        delimiter,
    )


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "//")) and not re.match(
        r"#(N/A|NUM!|DIV/0!|VALUE!|REF!)", cells[0]
    )


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        return [Row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}") from None


def _delimited(text: str) -> tuple[list[Row], str]:
    if stated := re.match(r'"?sep=(.)"?[ ,;]*\n', text, re.IGNORECASE):
        return _split("\n" + text[stated.end() :], stated[1]), stated[1]
    # A stray quote in a comment must not swallow the lines after it.
    text = re.sub(r"(?m)^[ \t]*(#(?![A-Z/0]+[!A])|//).*$", "", text)

    def regularity(delimiter: str) -> float:
        rows = [
            row.cells for row in _split(text[:100_000], delimiter) if any(map(str.strip, row.cells))
        ]
        widths = Counter(len(cells) for cells in rows if sum(map(bool, map(str.strip, cells))) > 1)
        return round(max(widths.values(), default=0) / max(len(rows), 1), 1)

    delimiter = max(_DELIMITERS, key=regularity)
    if regularity(delimiter) < 0.3 and regularity(" ") > 0.5:
        return _split(re.sub(r"(?m)[ \t]+$", "", text).replace("\t", " "), " "), " "
    rows = _split(text, delimiter)
    for line, cells in rows:
        if any(cell.count("\n") > 3 for cell in cells):
            raise InputError(
                f"a quote that opens before line {line} is not closed where its cell ends"
            )
    return rows, delimiter


def _workbook(data: bytes, sheet: str | None, name: str) -> list[Row]:
    import openpyxl

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 10 * MAX_MEGABYTES * 10**6
        ):
            raise InputError(
                f"the workbook unpacks to more than the limit of {10 * MAX_MEGABYTES} MB"
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this is not an xlsx workbook that can be read; save it as xlsx or CSV"
        ) from None
    titles = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in titles:
        raise unknown("sheet", sheet, titles)
    pages = {title: _sheet(book[title]) for title in ([sheet] if sheet else titles)}
    tables = [
        title for title, rows in pages.items() if sum(sum(map(bool, r.cells)) > 1 for r in rows) > 1
    ]
    if len(tables) > 1:
        warn(f"{name} has the sheets {', '.join(tables)}; the first was read. Choose with --sheet.")
    return pages[(tables or list(pages))[0]]


def _sheet(page: Any) -> list[Row]:
    page.reset_dimensions()
    rows, cells = [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        cells += len(values) + 1
        if cells > MAX_CELLS:
            raise InputError(f"the sheet has more than the limit of {MAX_CELLS:,} cells")
        rows.append(Row(line, list(map(_cell, values))))
    return rows


def _cell(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"  # a form that cannot be taken for thousands
    return "" if value is None else str(int(value) if isinstance(value, float) else value)
