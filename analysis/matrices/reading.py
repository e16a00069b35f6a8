"""A projection matrix from a file, a table or an array, with or without the names of its stages."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm import InputError
from abm.inner.basics import Floats, blaming, warn
from analysis import wording
from analysis.tables import cells
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.options import Options
from analysis.tables.table import Table, filled

MOST_STAGES = 300
_ZEROS = ("", "-", "--", "–", "—", ".", "·")
_AUTOMATIC = re.compile(r"(v|x|a|u|f|col|column|var)?[ _.]?\d+|\[?\d*,\d*\]?", re.IGNORECASE)


class Read(NamedTuple):
    name: str
    values: Floats
    stages: list[str] | None
    account: str


def read(source: Any, name: str, options: Options) -> Read:
    if isinstance(source, str | Path):
        with blaming(source):
            return _checked(_from_file(Path(source), options))
    try:
        values = np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a file's name, or rows of numbers of equal length, not {source!r:.60}"
        ) from None
    stages = None
    if hasattr(source, "columns") and values.shape[0] == values.shape[1]:
        values, stages = _by_names(
            values, list(map(str, source.index)), list(map(str, source.columns))
        )
    with blaming(name):
        return _checked(Read(name, values, stages, ""))


def _checked(found: Read) -> Read:
    shape = found.values.shape
    if len(shape) != 2 or shape[0] != shape[1] or not 0 < shape[0] <= MOST_STAGES:
        raise InputError(
            f"a projection matrix is square, with up to {MOST_STAGES} stages, but this is "
            + " by ".join(map(str, shape or [1]))
        )
    for row, column in np.argwhere(~(np.isfinite(found.values) & (found.values >= 0))):
        raise InputError(
            f"the entry in row {row + 1}, column {column + 1} is {found.values[row, column]:g}, but "
            "entries must be numbers of at least 0"
        )
    return found


def _from_file(path: Path, options: Options) -> Read:
    table = Table(path, options)
    table.choose_rows(if_present=True)
    rows = _without_titles(table.rows)
    used = [column for column in range(table.width) if any(row.cells[column] for row in rows)]
    grid = [[table.meaning(row.cells[column]) for column in used] for row in rows]
    if max(len(grid), len(used)) > MOST_STAGES + 3:
        raise InputError(f"a projection matrix has at most {MOST_STAGES} stages")
    header = grid[0] if _is_header(grid) else None
    body = grid[header is not None :]
    labelled = len(used) == len(body) + 1 or any(_is_text(row[0]) for row in body)
    if (
        labelled
        and not any(_is_text(row[0]) for row in body)
        and not _counts_up([row[0] for row in body])
    ):
        labelled = header is not None and header[1:] == [row[0] for row in body]
    if len(used) - labelled != len(body):
        raise InputError(
            f"a projection matrix is square, but this has {len(body)} rows and {len(used) - labelled} "
            "columns of numbers. Leave out totals and anything else beside it, and write 0 in a row "
            "or column that is empty."
        )
    texts = [row[labelled:] for row in body]
    if any(text.endswith("%") for row in texts for text in row):
        raise InputError("write chances as shares, such as 0.45, not as percentages")
    with blaming("an entry"):
        written = list(dict.fromkeys(text for row in texts for text in row if text not in _ZEROS))
        parts = list(dict.fromkeys(part.strip() for text in written for part in _parts(text)))
        numbers = table.read_numbers(parts)
    values = np.array([[_value(text, numbers) for text in row] for row in texts])
    across = None if header is None else [x for x in header if x][-len(body) :]
    across = across if across is None or len(across) == len(body) else None
    values, stages = _by_names(values, [row[0] for row in body] if labelled else None, across)
    blanks = sum(text in _ZEROS for row in texts for text in row)
    table.told += [f"{len(body)} stages", *[f"{blanks} empty cells taken as 0"] * bool(blanks)]
    table.told += [f"{len(table.rows) - len(rows)} line(s) of text left out"] * (
        len(rows) < len(table.rows)
    )
    return Read(path.name, values, stages, table.account("a matrix from columns to rows"))


def _without_titles(rows: list[Row]) -> list[Row]:
    """A title or a note is a line with one piece of text."""

    def is_note(row: Row) -> bool:
        return filled(row) == 1 and _is_text("".join(row.cells)) and len(row.cells) > 2

    rows = list(rows)
    while len(rows) > 1 and is_note(rows[0]):
        rows.pop(0)
    # The last stage may have a name and no entries, so only rows beyond a square are notes.
    while len(rows) > max(map(filled, rows)) and is_note(rows[-1]):
        rows.pop()
    return rows


def _is_header(grid: list[list[str]]) -> bool:
    first = grid[0]
    if len(grid) > 1 and any(map(_is_text, first[1:] or first)):
        return True
    # Stages that are numbered, as ages are, make a header that looks like data.
    numbered = [text for text in first if text and not _is_text(text)]
    if len(numbered) != len(grid) - 1 or not (
        _counts_up(numbered) or numbered == [row[0] for row in grid[1:]]
    ):
        return False
    return (
        len(first) < len(grid) or numbered == [row[0] for row in grid[1:]] or _is_text(grid[1][0])
    )


def _counts_up(texts: list[str]) -> bool:
    return any(texts == [str(first + i) for i in range(len(texts))] for first in (0, 1))


def _parts(text: str) -> list[str]:
    return text.split("/") if re.fullmatch(r"[\d. ]+/[\d. ]+", text) else [text]


def _is_text(text: str) -> bool:
    return not (cells.is_missing(text) or all(cells.readings(part) for part in _parts(text)))


def _value(text: str, numbers: dict[str, float]) -> float:
    if text in _ZEROS:
        return 0.0
    top, *below = (numbers[part.strip()] for part in _parts(text))
    return top if not below else top / below[0] if below[0] else np.nan


def _by_names(
    values: Floats, down: list[str] | None, across: list[str] | None
) -> tuple[Floats, list[str] | None]:
    """The columns in the order of the rows. Names that a program made up are no names."""
    if down and across and sorted(map(folded, down)) == sorted(map(folded, across)):
        if len(set(map(folded, down))) == len(down):
            values = values[:, [list(map(folded, across)).index(folded(name)) for name in down]]
    elif down and across and not any(all(map(_AUTOMATIC.fullmatch, x)) for x in (down, across)):
        unlike = [
            f"{a} and {b}" for a, b in zip(down, across, strict=True) if folded(a) != folded(b)
        ]
        warn(
            f"rows and columns have different names ({wording.listing(unlike, most=3)}), so they "
            "are paired in order"
        )
    given = [names for names in (down, across) if names and all(names)]
    own = [names for names in given if not all(map(_AUTOMATIC.fullmatch, names))]
    if not own and given and all(name.isdecimal() for name in given[0]):
        return values, [f"stage{name}" for name in given[0]]
    return values, own[0] if own else None
