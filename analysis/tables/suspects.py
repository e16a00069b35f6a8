"""Numbers in a series that may not mean what they say."""

import re

import numpy as np

from abm.inner.basics import Floats, warn
from analysis.tables import cells
from analysis.tables.table import Table

_NO_SURVEY = re.compile(
    r"\b(not? |un)(survey|count|census|sampl|visit|trap|check|record|data)|^missing$", re.IGNORECASE
)


def check_values(table: Table, column: int, values: Floats) -> None:
    with table.locating(column):
        _check_for_codes(table, table.texts(column), values)
    _note_lost_thousands(table, column, values)
    _note_unsurveyed_zeros(table, values)


def check_for_nines(table: Table, column: int, values: Floats) -> None:
    """For values that may well be negative."""
    with table.locating(column):
        _check_for_codes(table, table.texts(column), values, may_be_negative=True)


def _note_unsurveyed_zeros(table: Table, values: Floats) -> None:
    for row in (table.rows[index] for index in np.flatnonzero(values == 0)):
        for remark in filter(_NO_SURVEY.search, row.cells):
            warn(
                f"{table.name}: the 0 on line {row.line} is taken as a count, though the row says "
                f"{remark!r}. If there was none, leave the cell empty"
            )
            return


def _check_for_codes(
    table: Table, texts: list[str], values: Floats, may_be_negative: bool = False
) -> None:
    """Negative values can be real, as on a log scale. One or two whole ones, or -999, are codes."""
    known = values[~np.isnan(values)]
    negative = np.unique(known[known < 0])
    few = not may_be_negative and len(negative) < 3 and bool((negative % 1 == 0).all())
    for value in np.unique(known[(known < 0) | (known >= 99)]).tolist():
        nines = re.fullmatch(r"-?9{2,}(\.9+)?", f"{value:g}")
        if not (nines or (few and value < 0)):
            continue
        text = texts[int(np.flatnonzero(values == value)[0])]
        if table.meaning(text) != text or _is_vouched_for(table, value):
            continue
        advice = (
            f"may be a code. Give --code {text}=NA if it stands for a missing value, or "
            f"--code {text}={value:g} if it is real"
        )
        rest = np.abs(known[known != value]).max(initial=0)
        is_code = (few and value < 0) or (may_be_negative and value <= -999 and -value > 2 * rest)
        if is_code or (abs(value) > 10 * rest > 0 and not 0 < value < 999):
            raise cells.BadCell(text, "is negative, and " * (value < 0) + advice)
        if abs(value) > 3 * rest > 0:
            warn(f"{table.name}: {text!r} is far from the other values, and {advice}")


def _note_lost_thousands(table: Table, column: int, values: Floats) -> None:
    """A spreadsheet in another language takes 1.041 for a little over 1, beside 848."""
    whole, broken = values[values % 1 == 0], values[values % 1 > 0]
    hundreds = whole[whole > 9]
    if table.options.decimal or not (len(broken) and len(hundreds)):
        return
    three_decimals = np.allclose(broken * 1000, np.round(broken * 1000), rtol=1e-12)
    if (
        three_decimals
        and 1 < broken.min() <= broken.max() < 10
        and 100 <= hundreds.min() <= hundreds.max() < 1000
    ):
        warn(
            f"{table.name}: {table.named([column])} has {broken[0]:g} beside whole numbers such as "
            f"{whole.max():g}. If that means {broken[0] * 1000:.0f}, correct the file"
        )


def _is_vouched_for(table: Table, value: float) -> bool:
    return value in map(cells.rough_number, table.options.codes.values())
