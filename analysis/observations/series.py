"""`read_series`: times and values from a user's table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from abm import InputError
from abm.inner.basics import as_list, as_path, blaming
from analysis import wording
from analysis.tables.choosing import series_named, series_of_populations
from analysis.tables.layout.series import lay_out_series
from analysis.tables.options import Options
from analysis.tables.series import assembled
from analysis.tables.table import Table


def read_series(
    path: str | Path,
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    date_unit: str = "days",
    count: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file into a column `time` and the named `columns`, in order of time.

    A series is named by any unique beginning of its column or, in a table with a row for each
    species and time, of its label; `count` then names the column of values. Without `columns`, the
    one column of counts is read. Dates become "days" since the first, or "years".

    `attrs["reading"]` says how the file was read. Rows with no time or no value at all are dropped
    with a warning, and counted in `attrs["dropped"]`. Where a file is ambiguous, `reading` takes
    `where={"site": "north"}`, `codes={"-999": None}`, `repeated`, `omit`, `decimal`, `dates`,
    `encoding` and `sheet`, as the manual's page on tables explains.
    """
    names = [] if columns is None else as_list("columns", columns, "['hare', 'lynx']")
    return _read(path, names, time, date_unit, count, reading)


def read_census(
    path: str | Path, count: str | None, time: str | None, **reading: Any
) -> pd.DataFrame:
    """Like `read_series`, but what a census cannot have is refused with its line."""
    return _read(path, [count] if count else [], time, "years", None, reading, census=True)


def _read(
    path: str | Path,
    names: list[str],
    time: str | None,
    date_unit: str,
    count: str | None,
    reading: dict[str, Any],
    census: bool = False,
) -> pd.DataFrame:
    as_path("path", path)
    options = _options(date_unit, reading)
    names = [str(name) for name in names]
    with blaming(path):
        table = Table(path, options)
        across = lay_out_series(table, [*names, *filter(None, (time, count))])
        chosen = series_named(table, names, time, count, across)
        return assembled(table, chosen, date_unit, across, census=census)


def read_observations(
    path: str | Path,
    populations: Sequence[str],
    time: str | None,
    date_unit: str = "days",
    count: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """The series that are named after a population."""
    options = _options(date_unit, reading)
    with blaming(path):
        table = Table(path, options)
        across = lay_out_series(table, populations)
        chosen = series_of_populations(table, populations, time, count, across)
        if not chosen:
            names = wording.listing(populations, "or")
            raise InputError(f"no column is named after a population: {names}")
        if unmatched := [name for name in populations if name not in {x.name for x in chosen}]:
            table.told.append(f"no series named after {wording.listing(unmatched, 'or')}")
        return assembled(table, chosen, date_unit, across)


def _options(date_unit: str, reading: dict[str, Any]) -> Options:
    if date_unit not in ("days", "years"):
        raise InputError(f"date_unit must be 'days' or 'years', not {date_unit!r}")
    options = Options.checked(reading)
    if options.repeated == "separate":
        raise InputError("repeated times cannot be kept separate; give sum or mean")
    return options
