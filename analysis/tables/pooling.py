"""Whether the rows of a table are one series, or those of several sites or populations."""

from collections.abc import Collection
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from abm import InputError
from abm.inner.basics import Floats, Integers, warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.headers import folded
from analysis.tables.table import Table


def check_one_series(
    table: Table, rows: Integers, times: Floats, values: Floats, used: Collection[int]
) -> list[int]:
    """Refuse to pool several series, unless the option `repeated` says how.

    `times` and `values` are those of `rows`. Returns the columns over whose values they are pooled.
    """
    others = table.others(used)
    labels = {c: np.array(table.texts(c), dtype=object)[rows].tolist() for c in others}
    shared = int(pd.Series(times).duplicated().sum())
    dividing = [c for c in others if _divides(table, c, labels[c], times, shared)]
    varying = [c for c in others if _varies(table, c, labels[c])]
    for column in (column for column in varying if column not in dividing):
        if _sets_the_level(labels[column], times, values) or _breaks_the_clock(
            labels[column], times
        ):
            dividing.append(column)
    if table.options.repeated is not None:
        return dividing
    if shared and not dividing:
        dividing = [c for c in varying if headers.mentions_group(table.header[c])]
    if dividing:
        raise InputError(_which(table, dividing, labels, overlapping=bool(shared)))
    _check_restarts(table, rows, times, labels)
    if shared and 5 * shared >= len(times):
        warn(
            f"{table.name}: {shared:,} rows have a time that another has too. If they are counts of "
            "one population, say so with --repeated mean; if not, choose with --where"
        )
    for column in varying:
        kinds = list(dict.fromkeys(filter(None, labels[column])))
        warn(
            f"{table.name}: the column {table.named([column])} changes from {kinds[0]!r} to "
            f"{kinds[1]!r} along the series. If those are different series, choose one with "
            f"--where {cells.quoted(f'{table.header[column]}={kinds[0]}')}"
        )
    return []


def _varies(table: Table, column: int, labels: list[str]) -> bool:
    """Whether it has labels that could be those of series, whatever its name."""
    name, known = table.header[column], [folded(x) for x in labels if not cells.is_missing(x)]
    if len(set(known)) < 2 or headers.names_remark(name) or headers.has(name, "week"):
        return False
    if not table.is_text(column):
        # Numbers label blocks of rows, or places; a count may stay the same for a while too.
        numbered = all(map(str.isdecimal, known)) and "0" not in known and _blocks(labels)
        placed = headers.has(name, "lat latitude lon long longitude")
        placed |= headers.has(name, "depth elevation altitude dose") and bool(_blocks(labels))
        return placed or (
            bool(numbered) and not headers.names_time(name) and not headers.names_count(name)
        )
    if not table.may_label(column) or len({x for x in known if not cells.readings(x)}) < 2:
        return False
    return headers.mentions_group(name) or len(set(known)) < len(known) > 0.8 * len(labels)


def _breaks_the_clock(labels: list[str], times: Floats) -> bool:
    """Whether each label has its block of rows, and the time goes back or leaps between blocks."""
    if not _blocks(labels):
        return False
    steps, changes = np.diff(times), np.array(labels[1:]) != np.array(labels[:-1])
    usual = np.median(steps[~changes])
    return bool(usual and ((steps[changes] / usual <= 0) | (steps[changes] / usual > 10)).all())


def _sets_the_level(labels: list[str], times: Floats, values: Floats) -> bool:
    """Whether the values jump far more where the label changes than they do under one label."""
    order = np.argsort(times, kind="stable")
    keys, ordered = np.array(labels)[order], pd.Series(values[order])
    within = ordered.groupby(keys).diff().abs().dropna()
    between = ordered.diff().abs()[1:][keys[1:] != keys[:-1]]
    return len(within) > 2 and len(between) > 2 and between.median() > 3 * within.median()


def _blocks(labels: list[str]) -> list[str]:
    """The labels, if there are several and each has one long block of rows."""
    runs = [(key, len(list(run))) for key, run in groupby(map(folded, labels))]
    keys = [key for key, _ in runs]
    whole = len(set(keys)) == len(keys) > 1 and not any(map(cells.is_missing, keys))
    return list(dict.fromkeys(labels)) if whole and min(size for _, size in runs) > 2 else []


def _divides(table: Table, column: int, labels: list[str], times: Floats, shared: int) -> bool:
    keys = [folded(label) for label in labels]
    name, text = table.header[column], table.is_text(column)
    # NA is also the code of a species, and of a country.
    coded = {"na"} if text and headers.names_group(name) else set()
    kinds = len({key for key in keys if key in coded or not cells.is_missing(key)})
    if (
        kinds > 1
        and headers.names_group(name)
        and not headers.names_count(name)
        and 5 * shared >= len(keys)
    ):
        return bool(pd.DataFrame({"time": times, "key": keys}).duplicated().sum() < shared)
    if not 1 < kinds < len(keys):
        return False
    grouping = headers.names_group(name) or (headers.names_row_number(name) and bool(name))
    if grouping and ((text and headers.names_group(name)) or _blocks(labels)):
        return True
    if 2 * kinds > len(keys) or 5 * shared < len(keys):
        return False
    left = int(pd.DataFrame({"time": times, "key": keys}).duplicated().sum())
    # A measured number also tells rows of one time apart, but has no value that lasts.
    lasting = text or grouping or headers.names_time(name) or (4 * kinds <= len(keys) and not left)
    return bool(lasting) and left < shared


def _which(
    table: Table, dividing: list[int], labels: dict[int, list[str]], overlapping: bool
) -> str:
    dividing = sorted(dividing, key=lambda c: (not headers.names_group(table.header[c]), c))
    kinds = {c: list({folded(x): x for x in labels[c] if x}.values()) for c in dividing}
    listed = "; ".join(
        f"{table.named([c])} is {wording.listing(kinds[c], 'or')}" for c in dividing[:3]
    )
    first = dividing[0]
    name = table.header[first] or str(first + 1)
    pool = "pool them with --repeated sum or --repeated mean"
    if headers.names_time(name):
        pool += ". If it is part of the time, join it to the rest, as in --time day+hour"
    if not overlapping:
        pool = f"join them end to end with --omit {cells.quoted(name)}"
    return (
        f"the table holds more than one series ({listed}). Choose one, as with "
        f"--where {cells.quoted(f'{name}={kinds[first][0]}')}, or {pool}"
    )


def _check_restarts(
    table: Table, rows: Integers, times: Floats, labels: dict[int, list[str]]
) -> None:
    """Series may follow one another, each over much the same times, whatever labels them."""
    steps = np.diff(times)
    starts = 1 + np.flatnonzero(steps * np.sign(np.sign(steps).sum()) < 0)
    if 4 * len(starts) > len(times):
        return  # the rows are in no order
    for start, (earlier, later) in zip(starts, pairwise(np.split(times, starts)), strict=False):
        if min(_within(earlier, later), _within(later, earlier)) < 3:
            continue
        changing = [
            c
            for c, own in labels.items()
            if own[start - 2] == own[start - 1] != own[start] == own[start + 1]
        ]
        if changing:
            raise InputError(_which(table, changing, labels, overlapping=True))
        raise InputError(
            f"the times begin again at line {table.rows[rows[start]].line}, so the table holds more "
            "than one series. Label them in a column and choose one with --where, or pool them with "
            "--repeated sum or --repeated mean"
        )


def _within(times: Floats, others: Floats) -> int:
    return int(((times >= others.min()) & (times <= others.max())).sum())
