"""Where spaces part the cells, a blank cell leaves no mark but the place of those after it."""

import re
from collections import Counter
from itertools import pairwise

from abm import InputError
from analysis.tables.dates import is_value

_CELL = re.compile(r'"[^"]*"|\S+')
_SAMPLE = 200  # full rows, from which the columns' places are taken

Span = tuple[int, int]


def restore_blanks(lines: list[str], rows: dict[int, list[str]]) -> None:
    """Widen each short row of numbers, in place. `rows` has the cells by line, counted from 1."""
    data = {line: cells for line, cells in rows.items() if any(map(is_value, cells[1:3]))}
    widths = Counter(map(len, data.values()))
    if len(widths) < 2:
        return
    header = next((cells for cells in rows.values() if len(cells) == max(widths)), [])
    width = widths.most_common(1)[0][0] if any(map(is_value, header)) else len(header)
    full = [line for line, cells in data.items() if len(cells) == width][:_SAMPLE]
    columns = _columns([_spans(lines[line - 1]) for line in full])
    for line, cells in data.items():
        if (
            len(cells) < width
            and all(map(is_value, cells[1:]))
            and not _is_title(line, rows, width)
        ):
            cells[:] = _placed(lines[line - 1], line, cells, columns, width)


def _is_title(line: int, rows: dict[int, list[str]], width: int) -> bool:
    return line < next(first for first, cells in rows.items() if len(cells) == width)


def _spans(text: str) -> list[Span]:
    return [cell.span() for cell in _CELL.finditer(text)]


def _columns(rows: list[list[Span]]) -> list[Span]:
    """Where each column begins and ends; nothing unless they are padded so as to line up."""
    cells = zip(*rows, strict=False)
    columns = [(min(a for a, _ in spans), max(b for _, b in spans)) for spans in cells]
    padded = any(right[0] - left[1] > 1 for spans in rows for left, right in pairwise(spans))
    apart = all(left[1] <= right[0] for left, right in pairwise(columns))
    return columns if padded and apart else []


def _placed(text: str, line: int, cells: list[str], columns: list[Span], width: int) -> list[str]:
    places = [
        [place for place, (first, last) in enumerate(columns) if start < last and end > first]
        for start, end in _spans(text)
    ]
    found = [place[0] for place in places if len(place) == 1]
    if len(set(found)) == len(cells) == len(places):
        by_place = dict(zip(found, cells, strict=True))
        return [by_place.get(place, "") for place in range(width)]
    if not columns and len(singly := text.split(" ")) == width:
        return [cell.strip('"') for cell in singly]
    if not columns and "  " not in text:
        return cells  # the blanks are at the end
    raise InputError(
        f"line {line} has {len(cells)} cells of {width}, and their places do not show which are "
        "blank. Write NA in those"
    )
