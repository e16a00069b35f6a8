"""Which cells of a table hold each series that was asked for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from abm import InputError
from abm.inner.basics import unknown, warn
from analysis.tables import headers
from analysis.tables.clocks import clocks_for, could_be_time
from analysis.tables.headers import folded
from analysis.tables.table import Table, spelling, spellings
from analysis.tables.times import Clock, rough


class Label(NamedTuple):
    column: int
    text: str


class Chosen(NamedTuple):
    """A column of values, or only those of its rows that have a `label`."""

    name: str
    clock: Clock
    column: int
    label: Label | None


def series_named(
    table: Table, names: Sequence[str], time: str | None, count: str | None, across: bool
) -> list[Chosen]:
    """Without `names`, the one series of counts, which `count` may name."""
    if not names and count is not None:
        return _with_clocks(table, ["count"], [_place(table, count, across)], time, None, across)
    places = [_place(table, name, across) for name in names]
    return _with_clocks(table, names or ["count"], places or [None], time, count, across)


def series_of_populations(
    table: Table, populations: Sequence[str], time: str | None, count: str | None, across: bool
) -> list[Chosen]:
    """For those populations whose name is a column's or a label, or the first words of one."""
    places: dict[str, int | Label | None] = {}
    for name in populations:
        columns = [] if across else _columns_of(table, name, populations)
        labels = [
            x for x in _labels(table, name) if folded(x.text) in (folded(name), folded(name) + "s")
        ]
        if len(columns) > 1:
            raise InputError(
                f"{name} could be the column {table.named(columns, 'or')}; leave one out with --omit"
            )
        if columns or labels:
            places[name] = columns[0] if columns else labels[0]
    if not places:
        return []
    return _with_clocks(table, list(places), list(places.values()), time, count, across)


def _columns_of(table: Table, name: str, populations: Sequence[str]) -> list[int]:
    free = [c for c in range(table.width) if c not in table.omitted and table.holds_values(c)]
    exact = [c for c in free if table.header[c] == name]
    others = {folded(other) for other in populations if other != name}
    free = [c for c in free if folded(table.header[c]) not in others]
    exact = exact or [c for c in free if folded(table.header[c]) == folded(name)]
    pattern = re.escape(folded(name)) + (r"s?\b" if len(name) > 2 else r"\b")
    near = [c for c in free if re.match(pattern, folded(table.header[c]))]
    near += [c for c in free if table.subheadings and folded(table.subheadings[c]) == folded(name)]
    return exact or [
        c
        for c in dict.fromkeys(near)
        if not (headers.names_error(table.header[c]) or could_be_time(table, c))
    ]


def _labels(table: Table, name: str) -> list[Label]:
    columns = [c for c in range(table.width) if c not in table.omitted and table.is_text(c)]
    found = [Label(c, text) for c in columns for text in spellings(name, table.texts(c))]
    return [label for label in found if folded(label.text) == folded(name)] or found


def _place(table: Table, name: str, across: bool) -> int | Label | None:
    """A series is a column, or a label in one."""
    columns, labels = table.matching(name), _labels(table, name)
    whole_label = any(folded(label.text) == folded(name) for label in labels)
    whole_header = any(folded(table.header[column]) == folded(name) for column in columns)
    if labels and (across or not columns or (whole_label and not whole_header)):
        column = labels[0].column
        return Label(column, spelling(name, table.texts(column), table.header[column]))
    if not columns and not name.isdecimal():
        texts = [c for c in range(table.width) if table.is_text(c)]
        known = [*table.header * (not across), *(x for c in texts for x in table.texts(c))]
        raise unknown("series" if texts else "column", name, dict.fromkeys(filter(None, known)))
    untimed = [column for column in columns if not could_be_time(table, column)]
    if table.subheadings:  # as Mean and SE are, under a species
        untimed = [c for c in untimed if not headers.names_error(table.subheadings[c])]
    return untimed[0] if len(columns) > len(untimed) == 1 else table.column(name)


def _with_clocks(
    table: Table,
    names: Sequence[str],
    places: Sequence[int | Label | None],
    time: str | None,
    count: str | None,
    across: bool,
) -> list[Chosen]:
    for name in table.options.omit:
        if not across and folded(name) not in map(folded, table.header):
            raise unknown("column", name, filter(None, table.header), "omit")
    labels = [place if isinstance(place, Label) else None for place in places]
    labelled = [label for label in labels if label]
    if len(labelled) == len(labels) and len({label.column for label in labelled}) == 1:
        table.keep(labelled[0].column, [label.text for label in labelled])
    given = table.width - 1 if across else None if count is None else table.column(count)
    columns = [place if isinstance(place, int) else given for place in places]
    clocks = [(table.width - 2,)] * len(places) if across else clocks_for(table, columns, time)
    chosen = [
        Chosen(name, clock, _count_column(table, clock) if column is None else column, label)
        for name, clock, column, label in zip(names, clocks, columns, labels, strict=True)
    ]
    distinct = len({(series.column, series.label) for series in chosen}) == len(chosen)
    if not distinct or any(series.column in series.clock for series in chosen):
        raise InputError(
            "the time and each series need a column of their own; name the time with --time"
        )
    return chosen


def _count_column(table: Table, clock: Clock) -> int:
    header = table.header
    numeric = table.others(clock)
    numeric = [
        c for c in numeric if header[c] and table.holds_values(c) and not could_be_time(table, c)
    ]
    chosen_by = {table.column(name) for name in table.options.where}
    numeric = [c for c in numeric if c not in chosen_by]
    counts = [c for c in numeric if headers.names_count(header[c])]
    amounts = [c for c in numeric if c not in counts and headers.names_amount(header[c])]
    others = [c for c in numeric if c in counts + amounts or not _only_labels(table, c)]
    if len(others) == 1:
        return others[0]
    if len(counts) == 1:
        plain = headers.names_only_count(header[counts[0]])
        rivals = [c for c in others if c not in counts and not headers.names_companion(header[c])]
        # Beside a density or an estimate, n may be the number of samples.
        if not amounts or (plain and headers.words(header[counts[0]]) != ("n",)):
            if rivals and not plain:
                warn(
                    f"{table.name}: the counts are taken from {table.named(counts)}. If they are "
                    f"in {table.named(rivals, 'or')}, say so with --count"
                )
            return counts[0]
    if not numeric:
        raise InputError("a column of counts is needed beside the times")
    options = table.named(others or numeric, "or")
    raise InputError(f"the counts could be the column {options}; say which with --count")


def _only_labels(table: Table, column: int) -> bool:
    """A column named stock or herd may number the stocks, or hold the size of one."""
    name, values = table.header[column], rough(table, column)
    numbered = bool((values % 1 == 0).all()) and 2 * len(set(values)) <= len(values)
    return headers.names_row_number(name) or (headers.names_group(name) and numbered)
