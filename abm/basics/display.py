"""Results and models as short HTML tables, which a notebook shows."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from typing import Any

import numpy as np
from rich.cells import cell_len

MOST_ROWS = 20
MOST_COLUMNS = 12
MOST_PARTS = 40
SAMPLED_ROWS = 11
_LONGEST_CELL = 200
# Words with single spaces between them. Two spaces part the columns of a printed table.
_CELL = re.compile(r"[^ ]+(?: [^ ]+)*")


def in_ipython() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and ipython.get_ipython() is not None


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""


class Displayed:
    """A result whose `str` is its summary. A notebook shows that summary, with real tables."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = list(_parts_of(str(self)))
        if not any(isinstance(part, Table) for part in parts):
            parts += self._preview()
        return as_html(parts)

    def _preview(self) -> list[Table]:
        """For a summary without a table: a few rows of `to_frame`. Override it if that is costly."""
        frame = self.to_frame()  # type: ignore[attr-defined]
        return [preview(frame.iloc[sampled(len(frame))], len(frame))]


def sampled(rows: int) -> list[int]:
    """Evenly spaced rows, with the first and the last."""
    count = rows if rows <= MOST_ROWS else SAMPLED_ROWS
    return np.linspace(0, rows - 1, count).round().astype(int).tolist()


def preview(frame: Any, total: int) -> Table:
    note = f"{len(frame)} of the {total:,} rows of to_frame()" if len(frame) < total else ""
    return Table(list(frame), list(frame.itertuples(index=False, name=None)), note)


def _parts_of(summary: str) -> Iterator[str | Table]:
    """A summary's lines of prose, and the tables that are printed among them."""
    for has_columns, run in groupby(summary.splitlines(), _has_columns):
        lines = list(run)
        table = _table_in(lines) if has_columns and len(lines) > 1 else None
        yield from [table] if table else filter(str.strip, lines)


def _has_columns(line: str) -> bool:
    return line.startswith("  ") and len(_CELL.findall(line)) > 1


def _table_in(lines: list[str]) -> Table | None:
    placed = [{cell_len(line[: m.start()]): m[0] for m in _CELL.finditer(line)} for line in lines]
    # A column starts only where no line has text running across.
    starts = [
        start
        for start in sorted({start for cells in placed for start in cells})
        if not any(at < start < at + cell_len(x) + 2 for cells in placed for at, x in cells.items())
    ]
    spans = list(zip(starts, [*starts[1:], np.inf], strict=True))
    header, *rows = [
        ["  ".join(x for at, x in cells.items() if low <= at < high) for low, high in spans]
        for cells in placed
    ]
    return Table(header, rows) if len(starts) > 1 else None


def as_html(parts: Sequence[str | Table]) -> str:
    """Lines and tables, all escaped. Of very many, the end stays: verdicts and caveats come last."""
    if len(parts) > MOST_PARTS:
        half = MOST_PARTS // 2
        parts = [*parts[:half], "… print() shows what is left out here …", *parts[-half:]]
    body = "".join(_table(part) if isinstance(part, Table) else _line(part) for part in parts)
    # These classes keep a notebook from reading $...$ in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _line(text: str, style: str = "") -> str:
    return f'<div style="white-space: pre-wrap;{style}">{escape(text)}</div>'


def _table(table: Table) -> str:
    left_out = {"row": len(table.rows) - MOST_ROWS, "column": len(table.header) - MOST_COLUMNS}
    notes = [f"{n:,} more {kind}{'s' * (n > 1)} not shown" for kind, n in left_out.items() if n > 0]
    note = "; ".join(filter(None, [table.note, *notes]))
    body = "".join(_row("td", row) for row in table.rows[:MOST_ROWS])
    return (
        f'<table style="margin: 0.5em 0"><thead>{_row("th", table.header)}</thead>'
        f"<tbody>{body}</tbody></table>"
        + (_line(note, " opacity: 0.7; font-size: smaller") if note else "")
    )


def _row(tag: str, cells: Iterable[object]) -> str:
    texts = [f"{x:.6g}" if isinstance(x, float) else str(x) for x in list(cells)[:MOST_COLUMNS]]
    short = [text[:_LONGEST_CELL] + "…" * (len(text) > _LONGEST_CELL) for text in texts]
    inner = "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in short)
    return f"<tr>{inner}</tr>"
