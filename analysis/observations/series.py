"""`read_series`: times and values from a user's table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError, blaming
from analysis import wording
from analysis.tables.reading import Table, folded

_COUNT_WORDS = ("count", "n", "abundance", "population", "number", "individuals", "個体数")


def read_series(
    path: str | Path,
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    date_unit: str = "days",
    **reading: str | None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file into a column `time` and the named `columns`, in order of time.

    A column can be named by any unique beginning; without `columns`, the one column of counts is
    read. Dates become "days" since the first, or "years". Rows with no time or no value at all are
    dropped with a warning, and counted in `attrs["dropped"]`. Where a file is ambiguous, `reading`
    takes `decimal` ("." or ","), `dates` ("dmy" or "mdy"), `encoding` and `sheet`.
    """
    columns = [columns] if isinstance(columns, str) else columns
    if date_unit not in ("days", "years"):
        raise InputError(f"date_unit must be 'days' or 'years', not {date_unit!r}")
    with blaming(path):
        table = Table(path, **reading)
        table.split_at_values([*(columns or ()), *([time] if time else ())])
        return _series(table, columns, time, date_unit)


def read_observations(
    path: str | Path, populations: Sequence[str], time: str | None, **reading: str | None
) -> pd.DataFrame:
    """The columns whose headers begin with the name of a population."""
    with blaming(path):
        table = Table(path, **reading)
        table.split_at_values(populations)
        found = {name: table.find([folded(name)]) for name in populations}
        headers = {name: table.header[index] for name, index in found.items() if index is not None}
        if not headers:
            raise InputError(
                f"no column is named after a population: {wording.listing(populations, 'or')}"
            )
        return _series(table, list(headers.values()), time, "days").set_axis(
            ["time", *headers], axis=1
        )


def _series(
    table: Table, columns: Sequence[str] | None, time: str | None, date_unit: str
) -> pd.DataFrame:
    clock = table.time_column(time)
    places = (
        [_count_column(table, clock)]
        if columns is None
        else [table.column(name) for name in columns]
    )
    if len({clock, *places}) <= len(places):
        raise InputError(
            "the time and each series need a column of their own; name the time with --time"
        )
    (times, unit), values = (
        table.times(clock, date_unit),
        np.transpose([table.numbers(place) for place in places]),
    )
    lines = np.array([row.line for row in table.rows])
    for row, column in np.argwhere(values < 0)[:1]:
        raise InputError(
            f"line {lines[row]}, column {table.header[places[column]]!r}: "
            f"{values[row, column]:g} is negative. "
            "If it stands for a missing value, leave the cell empty."
        )
    unusable = np.isnan(times) | np.isnan(values).all(axis=1)
    if unusable.any():
        table.dropped["a missing time or value"] = lines[unusable].tolist()
    order = np.flatnonzero(~unusable)[np.argsort(times[~unusable], kind="stable")]
    frame = pd.DataFrame(np.c_[times, values][order], columns=["time", *(columns or ["count"])])
    frame.attrs = {"dropped": table.report(), "unit": unit}
    return frame


def _count_column(table: Table, clock: int) -> int:
    others = [index for index in table.numeric_columns() if index != clock]
    named = [
        index for index in others if table.find(_COUNT_WORDS, [table.header[index]]) is not None
    ]
    if len(others) == 1 or len(named) == 1:
        return (named or others)[0]
    if not others:
        raise InputError("a column of counts is needed beside the times")
    options = wording.listing([repr(table.header[index]) for index in others], "or")
    raise InputError(f"the counts could be the column {options}; say which with --count")
