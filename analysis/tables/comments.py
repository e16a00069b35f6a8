"""Which of the rows that begin with a comment mark are data, as that of a pond called #2 is."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from analysis.tables.dates import is_value

MARK = re.compile(r"#(?!N/A|NA\b|NUM!|DIV/0!|VALUE!|REF!)|//|```|%[% ]")
_NUMBERED = re.compile(r"#[0-9]")


class Marked(Enum):
    REMARK = auto()
    STRUCK_OUT = auto()  # a row of data, with a mark put before it
    DATA = auto()


def unmarked(text: str) -> str:
    return text.lstrip("#/% ")


class Judge:
    """From the first cells of the rows below the header that have no mark."""

    def __init__(self, labels: Sequence[str], width: int, in_workbook: bool) -> None:
        self._labels, self._width, self._in_workbook = set(labels) - {""}, width, in_workbook
        self._numbers = 2 * sum(map(is_value, self._labels)) > len(self._labels)

    def __call__(self, cells: Sequence[str]) -> Marked:
        label, rest = unmarked(cells[0]), cells[1:]
        if not any(rest) or any(cells[self._width :]):
            return Marked.REMARK
        if label in self._labels or (self._numbers and is_value(label)):
            return Marked.STRUCK_OUT
        if self._numbers:
            return Marked.REMARK
        # A comma may part a remark in two, but nobody spreads one over a workbook's cells.
        if self._in_workbook or (_NUMBERED.match(cells[0]) and len(cells) >= self._width):
            return Marked.DATA
        like_data = len(cells) >= self._width and any(map(is_value, rest))
        return Marked.STRUCK_OUT if like_data else Marked.REMARK
