"""A list of links: which columns hold the species, and which way each link runs."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import groupby, product
from statistics import fmean
from typing import NamedTuple

from abm.errors import InputError, warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.grid import Row
from analysis.tables.headers import folded
from analysis.tables.layout import relations
from analysis.tables.table import Table, filled
from analysis.webs import direction
from analysis.webs.entries import Entry, drop_nameless, entries

_WEIGHT = ("weight", "flow", "strength", "value", "flux")
_PRESENCE = "link presence present interaction eats freq frequency count n proportion"
_WEBS = "web foodweb network site community"
_SAMPLES = "year season month date location lake plot habitat region treatment"
_LINKS_OWN = (
    "name type method form interaction relation link guild category group class order family"
)
_COMBINE: dict[str, Callable[[list[float]], float]] = {"sum": math.fsum, "mean": fmean}
_SAY_WHICH = "Head them prey and predator, or name them with --prey and --predator"


class Ends(NamedTuple):
    """Two columns. `basis` says why the first may be the prey: "named", "ends" or "order"."""

    columns: tuple[int, int]
    basis: str


def by_header(table: Table, given: tuple[str | None, str | None]) -> Ends | None:
    """If a header names the columns, split the table there."""
    doubts = []

    def feeding(header: list[str]) -> tuple[int, int] | None:
        table.header = header
        matches = [table.matching(name) if name else [None] for name in given]
        if any(len(found) != 1 for found in matches) or (all(given) and matches[0] == matches[1]):
            return None
        try:
            return direction.feeding_columns(header, (matches[0][0], matches[1][0]))
        except direction.SeveralColumns as doubt:
            doubts.append((header, doubt))
            return doubt.first_pair

    def ends(header: list[str]) -> tuple[int, int] | None:
        with suppress(direction.SeveralColumns):
            return direction.end_columns(header)
        return None

    if any(name and name.isdecimal() for name in given):
        return None
    if columns := relations.lay_out_pairs(table, feeding, insist=all(given)):
        for header, doubt in doubts:
            if header == table.header:
                return _unrolled(table, doubt)
        return Ends(columns, "named")
    columns = None if any(given) else relations.lay_out_pairs(table, ends, insist=False)
    return columns and Ends(columns, "ends")


def _unrolled(table: Table, doubt: direction.SeveralColumns) -> Ends:
    """Columns such as prey 1 and prey 2 are not rivals: each holds links."""
    kinds = [{re.sub(r"\d", "", table.header[c]) for c in side} for side in doubt.columns]
    if max(map(len, kinds)) > 1 or min(map(len, doubt.columns)) > 1:
        raise doubt
    pairs = list(product(*doubt.columns))
    rows = [
        Row(line, [own[a], own[b]])
        for line, own in table.rows
        for a, b in pairs
        if own[a] and own[b]
    ]
    joined = table.named(max(doubt.columns, key=len))
    table.reshape(["prey", "predator"], rows, f"the columns {joined} joined")
    if not rows:
        raise InputError("the table has no links")
    return Ends((0, 1), "named")


def by_contents(table: Table, given: tuple[str | None, str | None]) -> Ends:
    """For a list whose header says nothing, or that has none."""
    rows = [row for row in table.rows if filled(row) > 1]
    cannot_tell = InputError(
        "cannot tell which columns hold the prey and the predator; the first row is "
        f"{relations.first_row(table)}. {_SAY_WHICH}, by header or number. For a matrix, give --rows."
    )
    if not rows:
        raise cannot_tell
    if not any(given) and all(cells.readings(cell) for row in rows for cell in row.cells[:2]):
        raise InputError(
            "the table holds only numbers. For a list of links give --prey 1 --predator 2, or the "
            "other way round; for a matrix give --rows prey or --rows predators."
        )
    # The first row is a link if a species in it is met again.
    later = {folded(cell) for row in rows[1:] for cell in row.cells}
    is_link = any(folded(cell) in later or cells.readings(cell) for cell in rows[0].cells if cell)
    table.split(table.rows.index(rows[0]) + (not is_link), None if is_link else rows[0].cells)
    if given[0] and given[1]:
        prey, predator = table.column(given[0]), table.column(given[1])
        if prey == predator:
            raise InputError("--prey and --predator name the same column")
        return Ends((prey, predator), "named")
    verbs = _verb_column(table, ())
    names = [c for c in range(table.width) if c != verbs and table.is_text(c)]
    if any(given) or len(names) != 2 or not (is_link or verbs is not None):
        raise cannot_tell
    return Ends((names[0], names[1]), "order")


def read_list(
    table: Table, ends: Ends, rate_names: Collection[str]
) -> tuple[dict[tuple[str, str], Entry], list[str]]:
    """The links by prey and predator, and all the species that are named."""
    table.fill_down(min(ends.columns))
    table.choose_rows()
    drop_nameless(table, ends.columns)
    genera = _join_genera(table, ends.columns)
    _check_one_web(table, [*ends.columns, *genera])
    _drop_what_is_no_feeding(table, ends.columns)
    weight = table.find(_WEIGHT)
    if weight is None and table.header[2:] == ["column 3"] and table.holds_values(2):
        weight = 2
    weight = None if weight is None or weight in ends.columns or table.is_text(weight) else weight
    spelt: dict[str, str] = {}
    names = {
        text: spelt.setdefault(_key(text), text)
        for row in table.rows
        for text in (row.cells[column] for column in ends.columns)
    }
    pairs = [
        (names[row.cells[ends.columns[0]]], names[row.cells[ends.columns[1]]]) for row in table.rows
    ]
    pairs = _directed(table, ends, pairs, weight)
    table.told.append("unweighted" if weight is None else f"weights in {table.named([weight])}")
    table.note_twins(list(spelt.values()))
    _note_joined_names(table, list(spelt.values()))
    return _merged(table, pairs, entries(table, weight, ends.columns, rate_names)), list(
        spelt.values()
    )


def _key(name: str) -> str:
    """Names that differ only in case or spacing are one, and so are 3 and 3.0."""
    return re.sub(r"^([0-9]+)\.0$", r"\1", folded(name))


def _others(table: Table, columns: Collection[int]) -> list[int]:
    omitted = table.omitted
    return [c for c in range(table.width) if c not in columns and c not in omitted]


def _join_genera(table: Table, columns: Collection[int]) -> list[int]:
    """Put the genus before each epithet, if the column before it has that. Returns those columns."""
    genera = []
    for column in columns:
        epithets = not any(" " in text or text[:1].isupper() for text in table.texts(column))
        if column and epithets and headers.has(table.header[column - 1], "genus"):
            genera.append(column - 1)
            for row in table.rows:
                row.cells[column] = " ".join(row.cells[column - 1 : column + 1]).strip()
    table.told += [f"genera from {table.named(genera)}"] * bool(genera)
    return genera


def _check_one_web(table: Table, columns: Collection[int]) -> None:
    for column in _others(table, columns):
        name = table.header[column]
        kinds = list(
            {folded(x): x for x in table.texts(column) if not cells.is_missing(x)}.values()
        )
        asked_for = any(table.column(chosen) == column for chosen in table.options.where)
        if not 1 < len(kinds) <= len(table.rows) / 2 or direction.role(name) or asked_for:
            continue
        choice = f"--where {cells.quoted(f'{name}={kinds[0]}')}"
        listed = f"{name!r} is {wording.listing(kinds, 'or')}"
        if headers.has(name, _WEBS) and not table.options.repeated:
            raise InputError(
                f"the list holds more than one web ({listed}). Choose one, as with {choice}, "
                f"or pool them with --omit {cells.quoted(name)}"
            )
        # Whatever its name, a column that cuts the list into blocks may be that of the webs.
        blocks = table.is_text(column) and len(list(groupby(table.texts(column)))) == len(kinds)
        known = (
            headers.names_remark(name) or headers.has(name, _LINKS_OWN) or direction.verb(kinds[0])
        )
        if headers.has(name, f"{_WEBS} {_SAMPLES}") or (blocks and not known):
            warn(f"{table.name}: the links are pooled, though {listed}. To choose, give {choice}")


def _verb_column(table: Table, columns: Collection[int]) -> int | None:
    """The column that says "eats" or "eaten by"."""
    for column in _others(table, columns):
        verbs = [direction.verb(table.meaning(text)) for text in table.texts(column)]
        if 2 * (verbs.count("eats") + verbs.count("is eaten")) > verbs.count(None):
            return column
    return None


def _drop_what_is_no_feeding(table: Table, columns: Collection[int]) -> None:
    verbs = _verb_column(table, columns)
    # A matrix that was unrolled has every pair, so something else must say which are links.
    unrolled = len(table.rows) == math.prod(len(set(table.texts(c))) for c in columns) > 3
    for column in _others(table, columns):
        name = table.header[column]
        if table.holds_values(column):
            named = headers.has(name, _PRESENCE) and len(headers.words(name)) < 3
            flags = headers.words(name) in (("eaten",), ("consumed",))
            if flags or (
                not direction.role(name)
                and (named or (unrolled and name and not headers.names_row_number(name)))
            ):
                absent = {
                    t for t in table.texts(column) if cells.rough_number(table.meaning(t)) == 0
                }
                _drop_texts(table, f"0 for {name!r}", column, absent)
        elif (
            column == verbs
            or unrolled
            or headers.has(name, f"{_PRESENCE} eaten")
            or headers.has(name, "interaction type relation relationship link")
        ):
            meant = {text: table.meaning(text) for text in table.texts(column)}
            other = {text for text in meant if direction.verb(meant[text]) == "other"}
            other |= {
                text for text in meant if meant[text].casefold() in relations.NO_MARKS | {"0"}
            }
            _drop_texts(table, "an interaction that is not feeding", column, other)


def _drop_texts(table: Table, reason: str, column: int, texts: set[str]) -> None:
    table.drop(reason, lambda row: row.cells[column] in texts)


def _directed(
    table: Table, ends: Ends, pairs: list[tuple[str, str]], weight: int | None
) -> list[tuple[str, str]]:
    """The pairs with the prey first."""
    first, second = (table.named([column]) for column in ends.columns)
    column = _verb_column(table, ends.columns)
    verbs = (
        [] if column is None else [direction.verb(table.meaning(t)) for t in table.texts(column)]
    )
    mixed = {"eats", "is eaten"} <= set(verbs) and not direction.role(table.header[ends.columns[0]])
    if column is not None and ends.basis != "named":
        for row in (row for row, verb in zip(table.rows, verbs, strict=True) if verb is None):
            text = row.cells[column]
            raise InputError(
                f"line {row.line}: {text!r} does not say who eats. Give --code "
                f"{cells.quoted(f'{text}=eats')}, or 'eaten by' or 0 in place of eats"
            )
        table.told.append(
            f"links between {first} and {second}, directed by {table.named([column])}"
        )
        return [
            pair[::-1] if verb == "eats" else pair for pair, verb in zip(pairs, verbs, strict=True)
        ]
    if column is not None and mixed:
        raise InputError(
            f"the column {table.named([column])} has links in both directions. Leave out --prey and "
            "--predator to follow it"
        )
    bottom, top = direction.plants_at_the_ends(pairs)
    flows = weight is not None and headers.has(table.header[weight], "flow flux")
    why = ""
    if ends.basis == "named":
        if len(top) > len(bottom):
            warn(
                f"{table.name}: as the columns are named, {wording.listing(top)} would be top predators"
            )
    elif len(top) > len(bottom) or (ends.basis == "ends" and not flows and (top or not bottom)):
        names = [table.header[c].removeprefix("column ") for c in ends.columns]
        a, b = map(cells.quoted, names)
        raise InputError(
            f"the columns {first} and {second} do not say who eats whom. Give --prey {a} "
            f"--predator {b}, or --prey {b} --predator {a}"
        )
    elif ends.basis == "order":
        warn(
            f"{table.name} has no header, so its first column is taken as the prey and its "
            "second as the predator"
        )
    elif flows:
        why = ", as the flows run"
    else:
        why = f", judging by {wording.listing(bottom, most=3)}"
    table.told.append(f"prey in {first} and predators in {second}{why}")
    return pairs


def _note_joined_names(table: Table, names: list[str]) -> None:
    known = set(map(folded, names))
    for name in names:
        parts = [folded(part) for part in re.split("[;,|]", name)]
        if len(parts) > 1 and (known.intersection(parts) or ";" in name):
            warn(
                f"{table.name}: {name!r} is taken as one species. If it is several, give each a row"
            )
            return


def _merged(
    table: Table, pairs: list[tuple[str, str]], rows: list[Entry]
) -> dict[tuple[str, str], Entry]:
    alike: dict[tuple[str, str], list[Entry]] = {}
    for (prey, predator), entry in zip(pairs, rows, strict=True):
        if entry.amount is not None and not entry.amount >= 0:
            raise InputError(
                f"line {entry.line}: the weight from {prey} to {predator} is missing or negative. "
                "Say what it means with --code, or leave out the column with --omit"
            )
        if entry.amount != 0:
            alike.setdefault((prey, predator), []).append(entry)
    combine = _COMBINE.get(table.options.repeated or "")
    for (prey, predator), (first, *later) in alike.items():
        for entry in later:
            same_amount = combine is not None or entry.amount == first.amount
            if not same_amount or (entry.form, entry.rates) != (first.form, first.rates):
                raise InputError(
                    f"lines {first.line} and {entry.line} give the link from {prey} to {predator} "
                    "different values. To join weights, give --repeated sum or --repeated mean"
                )
            if combine is None or first.amount is None:
                table.dropped.setdefault("a repeated link", []).append(entry.line)
        if later and combine is not None and first.amount is not None:
            first.amount = combine([entry.amount or 0.0 for entry in (first, *later)])
    table.dropped.get("a repeated link", []).sort()
    table.told += [f"the {table.options.repeated} of repeated links"] * (combine is not None)
    return {pair: found[0] for pair, found in alike.items()}
