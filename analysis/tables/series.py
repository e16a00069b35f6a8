"""The chosen series of a table as one frame, in order of time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm import InputError
from abm.inner.basics import Floats, Integers, warn
from analysis import wording
from analysis.tables import headers
from analysis.tables.choosing import Chosen
from analysis.tables.dates import is_value
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.pooling import check_one_series
from analysis.tables.suspects import check_values
from analysis.tables.table import Table
from analysis.tables.times import Clock, Times, read_times


def assembled(
    table: Table, chosen: Sequence[Chosen], unit: str, across: bool, *, census: bool = False
) -> pd.DataFrame:
    """A `census` needs one count above zero at each time."""

    def is_summary(row: Row) -> bool:
        timed = all(is_value(row.cells[column]) for column in chosen[0].clock[:1])
        monthly = len(chosen[0].clock) > 1 and headers.names_summary(row.cells[chosen[0].clock[1]])
        return monthly or (not timed and any(map(headers.names_summary, row.cells)))

    table.drop("a total", is_summary)
    if table.options.repeated:
        labels = [column for column in table.others(()) if table.may_label(column)]
        totals = {id(row) for row in table.rows if any(_is_total(row.cells[c]) for c in labels)}
        if len(totals) < len(table.rows):
            table.drop("a total", lambda row: id(row) in totals)  # or it would be counted twice
    times = {series.clock: read_times(table, series.clock, unit) for series in chosen}
    units = {own.unit for own in times.values()}
    if len(units) > 1:
        raise InputError("the times of one series are dates, and those of another are numbers")
    parts, pooled = [], set()
    usable, untimed = np.zeros((2, len(table.rows)), dtype=bool)
    for series in chosen:
        own, values = times[series.clock], _values(table, series)
        rows = np.flatnonzero(~np.isnan(own.values + values))
        usable[rows], untimed = True, untimed | (np.isnan(own.values) & ~np.isnan(values))
        used = [*series.clock, *(other.column for other in chosen), *(series.label or ())[:1]]
        pooled.update(check_one_series(table, rows, own.values[rows], values[rows], used))
        if census:
            _check_census(table, series, rows, own, values[rows])
        parts.append(_by_time(table, series, own.values[rows], values[rows], rows, len(times) > 1))
    if not usable.any():
        raise InputError("no row has both a time and a value")
    if missing := [
        row.line for row, lost in zip(table.rows, ~usable | untimed, strict=True) if lost
    ]:
        table.dropped["a missing time or value"] = missing

    frame = pd.concat(parts, axis=1).sort_index().droplevel(1).rename_axis("time")
    lead = float(frame.index[0] - min(np.nanmin(own.values) for own in times.values()))
    start = frame.index[0] if units == {"days"} else 0
    frame = frame.set_axis(frame.index - start).reset_index(allow_duplicates=True)
    _tell(table, chosen, times, usable, across)
    if table.options.repeated:
        over = f" over {table.named(sorted(pooled))}" if pooled else ""
        table.told.append(f"the {table.options.repeated}{over} at each time")
    elif repeats := int(frame["time"].duplicated().sum()):
        table.told.append(f"{wording.counted(repeats, 'row')} at a time that another has too")
    layout = "a row for each series" if across else "a row for each time"
    layout += " and series" * (not across and any(series.label for series in chosen))
    reading = table.account(layout)
    frame.attrs = {"dropped": table.dropped_rows, "unit": units.pop(), "reading": reading}
    if lead > 0:
        frame.attrs["lead"] = lead  # from the table's first time to the first with a value
    return frame


def _is_total(label: str) -> bool:
    """Such as All, "all sites" or "total UK"."""
    first, *rest = headers.words(label) or [""]
    everything = first == "all" and (not rest or headers.mentions_group(rest[0]))
    return everything or first == "total" or headers.names_total(label)


def _values(table: Table, series: Chosen) -> Floats:
    """NaN in the rows of other series."""
    values = table.numbers(series.column)
    if series.label is not None:
        own = [folded(x) == folded(series.label.text) for x in table.texts(series.label.column)]
        values = np.where(own, values, np.nan)
    check_values(table, series.column, values)
    return values


def _check_census(
    table: Table, series: Chosen, rows: Integers, times: Times, counts: Floats
) -> None:
    if headers.has(table.header[series.column], "log ln"):
        warn(
            f"{table.name}: {table.named([series.column])} is taken as plain counts. If it holds "
            "logarithms, turn them back into counts first"
        )
    if table.options.repeated is not None:
        return
    for row in rows[counts <= 0][:1]:
        raise InputError(
            f"line {table.rows[row].line}: the count at time {times.texts[row]} is "
            f"{table.rows[row].cells[series.column]}, and log growth needs counts above 0. "
            "If there was no survey then, leave the cell empty."
        )
    for row in rows[pd.Series(times.values[rows]).duplicated().to_numpy()][:1]:
        lines = [str(table.rows[i].line) for i in rows if times.values[i] == times.values[row]]
        raise InputError(
            f"there is more than one count at time {times.texts[row]}, on lines "
            f"{wording.listing(lines)}. Remove one, or give --repeated mean or --repeated sum"
        )


def _by_time(
    table: Table, series: Chosen, times: Floats, values: Floats, rows: Integers, own_clock: bool
) -> pd.Series:
    """Indexed by the time, and by something that tells the values at one time apart."""
    column = pd.Series(values, index=times, name=series.name)
    grouped = column.groupby(level=0)
    if table.options.repeated is None:
        order = grouped.cumcount().to_numpy() if own_clock or series.label else rows
        return column.set_axis(pd.MultiIndex.from_arrays([times, order]))
    sizes = grouped.size()
    telling = (grouped.sum() > 0) & (sizes > 2)
    if telling.sum() > 1 and np.allclose(
        2 * grouped.max()[telling], grouped.sum()[telling], rtol=1e-3
    ):
        raise InputError(
            "at each time, one value is the sum of the others, and pooling would count it twice. "
            "Choose that one, or the others, with --where"
        )
    if sizes.min() < sizes.max():
        warn(
            f"{table.name}: the {table.options.repeated} is of {sizes.min()} to {sizes.max()} values, "
            "depending on the time, and that alone can make it rise or fall"
        )
    pooled = grouped.agg(table.options.repeated)
    return pooled.set_axis(pd.MultiIndex.from_arrays([pooled.index, np.zeros(len(pooled))]))


def _tell(
    table: Table,
    chosen: Sequence[Chosen],
    times: dict[Clock, Times],
    usable: np.ndarray,
    across: bool,
) -> None:
    for clock, own in times.items():
        sources = []
        for series in (series for series in chosen if series.clock == clock):
            column = "values" if across else table.named([series.column])
            sources.append(f"{column} of {series.label.text!r}" if series.label else column)
        known = np.flatnonzero(usable & ~np.isnan(own.values))
        if not len(known):
            raise InputError(f"the column {table.named(clock)} holds no times")
        first, last = (own.texts[known[end(own.values[known])]] for end in (np.argmin, np.argmax))
        name = "the header's times" if across else f"the time in {table.named(clock)}"
        way = f" ({own.way})" if own.way else ""
        table.told.append(f"{wording.listing(sources)} against {name}, from {first} to {last}{way}")
