"""A list of links: the rows that belong to one web, and their weights."""

import math
import re
from collections.abc import Callable, Collection
from itertools import groupby
from statistics import fmean

from abm import InputError
from abm.inner.basics import warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.headers import folded
from analysis.tables.layout import relations
from analysis.tables.table import Table
from analysis.webs import direction
from analysis.webs.ends import Ends, Pair, directed, verb_column
from analysis.webs.entries import RATES, Entry, drop_nameless, entries

_WEIGHT = ("weight", "flow", "strength", "value", "flux")
_PRESENCE = "link presence present interaction eats freq frequency count n proportion"
_RELATION = "interaction type relation relationship link"
_WEBS = "web foodweb network site community"
_SAMPLES = "year season month date location lake plot habitat region treatment"
_LINKS_OWN = (
    "name type method form interaction relation link guild category group class order family"
)
_STAGES = "stage lifestage"
_NOT_FOUND = {"negative", "neg", "not detected", "undetected", "not found", "not observed"}
_FURTHER_ENDS = {"plant", "host plant", "food plant", "hyperparasitoid", "top predator"}
_COMBINE: dict[str, Callable[[list[float]], float]] = {"sum": math.fsum, "mean": fmean}


def read_list(
    table: Table, ends: Ends, weights: str | None, rate_names: Collection[str]
) -> tuple[dict[Pair, Entry], list[str]]:
    """The links by prey and predator, and all the species that are named."""
    table.fill_down(min(ends.columns))
    table.choose_rows()
    totals = set(filter(headers.names_total, {x for c in ends.columns for x in table.texts(c)}))
    if totals:
        table.drop("a total", lambda row: any(row.cells[c] in totals for c in ends.columns))
    drop_nameless(table, ends.columns)
    genera = _join_genera(table, ends.columns)
    _check_one_web(table, [*ends.columns, *genera])
    _check_unnamed_cells(table, ends.columns)
    _note_further_links(table, ends.columns)
    weight = _weight_column(table, ends.columns) if weights is None else table.column(weights)
    _drop_what_is_no_feeding(table, ends.columns, weight)
    if weight is None:
        _note_empty_amounts(table, ends.columns)
    spelt: dict[str, str] = {}
    names = {
        text: spelt.setdefault(_key(text), text)
        for row in table.rows
        for text in (row.cells[column] for column in ends.columns)
    }
    pairs = [
        (names[row.cells[ends.columns[0]]], names[row.cells[ends.columns[1]]]) for row in table.rows
    ]
    pairs = directed(table, ends, pairs, weight)
    table.told.append("unweighted" if weight is None else f"weights in {table.named([weight])}")
    stages = [c for c in table.others(ends.columns) if headers.has(table.header[c], _STAGES)]
    table.told += [f"the stages in {table.named(stages)} not told apart"] * bool(stages)
    table.note_twins(list(spelt.values()))
    _note_joined_names(table, list(spelt.values()))
    links = _merged(table, pairs, entries(table, weight, ends.columns, rate_names))
    return links, list(spelt.values())


def _check_unnamed_cells(table: Table, columns: Collection[int]) -> None:
    """Cells beyond the header may be notes, or more of a row's prey."""
    beyond = range(max(columns) + 1, table.width)
    if any(table.header[column] for column in beyond):
        return
    for line, own in table.rows:
        if extra := [own[c] for c in beyond if own[c] and not cells.readings(own[c])]:
            warn(
                f"{table.name}: cells without a header are ignored, such as {extra[0]!r} on line "
                f"{line}. If they are species, head them like prey 1 and prey 2."
            )
            return


def _weight_column(table: Table, columns: Collection[int]) -> int | None:
    if table.header[2:] == ["column 3"] and 2 not in columns and table.holds_values(2):
        return 2
    usual = headers.vocabulary(f"{' '.join(_WEIGHT)} link edge interaction energy")
    words = {column: set(headers.words(table.header[column])) for column in table.others(columns)}
    compound = [c for c in words if words[c] & set(_WEIGHT) and words[c] <= usual]
    found = next((c for c in (table.find(_WEIGHT), *compound) if c is not None), None)
    return None if found is None or found in columns or table.is_text(found) else found


def _note_empty_amounts(table: Table, columns: Collection[int]) -> None:
    """A column of any name may be the amount eaten, and then a row with none is no link."""
    doubtful = []
    for column in table.others(columns):
        name, texts = table.header[column], table.texts(column)
        known = name in RATES or direction.role(name) or headers.names_row_number(name)
        said = {table.meaning(text).casefold() for text in texts}
        if _is_yes_or_no(said) and not known:
            warn(
                f"{table.name}: rows count as links whatever {name!r} says. To keep only some, "
                f"give --where {cells.quoted(f'{name}={_affirming(texts)}')}"
            )
        elif table.holds_values(column) and not known:
            amounts = [cells.rough_number(table.meaning(text)) for text in texts]
            if 0 in amounts or sum(map(math.isnan, amounts)) > len(amounts) / 2:
                doubtful.append(column)
    if doubtful:
        warn(
            f"{table.name}: rows with 0 or nothing for {table.named(doubtful, 'or')} count as links. "
            "If such a column is the amount eaten, name it with --weight"
        )


def _is_yes_or_no(said: set[str]) -> bool:
    denied = said & (relations.NO_MARKS | _NOT_FOUND)
    return (bool(denied) and len(said - denied) < 4) or said == {"+", "-"}


def _affirming(texts: list[str]) -> str:
    denials = relations.NO_MARKS | _NOT_FOUND | {"-", ""}
    return next((text for text in texts if text.casefold() not in denials), texts[0])


def _note_further_links(table: Table, columns: Collection[int]) -> None:
    """As in Species, Eats, Eaten by; or in Plant, Host, Parasitoid."""
    for column in table.others(columns):
        name = table.header[column]
        of_feeding = direction.verb(name) in ("eats", "is eaten") or folded(name) in _FURTHER_ENDS
        of_feeding |= len(headers.words(name)) == 1 and direction.role(name) is not None
        marks = {*map(folded, table.texts(column))} & (relations.MARKS | relations.NO_MARKS)
        if of_feeding and table.is_text(column) and not marks:
            warn(
                f"{table.name}: the column {name!r} is not read. If it holds further links, "
                "give each a row of its own"
            )


def _key(name: str) -> str:
    """Names that differ only in case or spacing are one, and so are 3 and 3.0."""
    return re.sub(r"^([0-9]+)\.0$", r"\1", folded(name))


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
    for column in table.others(columns):
        name = table.header[column]
        kinds = list(
            {folded(x): x for x in table.texts(column) if not cells.is_missing(x)}.values()
        )
        asked_for = any(table.column(chosen) == column for chosen in table.options.where)
        # A label that nearly every row has to itself is the link's own.
        most = len(table.rows) - 1 if headers.has(name, _WEBS) else len(table.rows) / 2
        if not 1 < len(kinds) <= most or direction.role(name) or asked_for:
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


def _drop_what_is_no_feeding(table: Table, columns: Collection[int], weight: int | None) -> None:
    verbs = verb_column(table, columns)
    # A matrix that was unrolled has every pair, so something else must say which are links.
    unrolled = len(table.rows) == math.prod(len(set(table.texts(c))) for c in columns) > 3
    # With several columns of numbers, any one's zeros may mean something else.
    measures = [c for c in table.others(columns) if table.holds_values(c)]
    measures = [c for c in measures if not headers.names_row_number(table.header[c])]
    for column in table.others(columns):
        name = table.header[column]
        meant = {text: table.meaning(text).casefold() for text in table.texts(column)}
        if table.holds_values(column):
            any_name = (
                unrolled and weight is None and measures == [column] and not direction.role(name)
            )
            if any_name or _names_presence(name):
                absent = {text for text in meant if cells.rough_number(meant[text]) == 0}
                absent |= set(filter(cells.is_missing, meant)) if unrolled else set()
                _drop_texts(table, f"0 or nothing for {name!r}", column, absent)
        elif column == verbs or unrolled or _names_presence(name) or headers.has(name, _RELATION):
            other = {text for text in meant if direction.verb(table.meaning(text)) == "other"}
            other |= {text for text in meant if meant[text] in relations.NO_MARKS | {"0"}}
            _drop_texts(table, "an interaction that is not feeding", column, other)


def _names_presence(name: str) -> bool:
    if headers.words(name) in (("eaten",), ("consumed",)):
        return True
    return (
        headers.has(name, _PRESENCE) and len(headers.words(name)) < 3 and not direction.role(name)
    )


def _drop_texts(table: Table, reason: str, column: int, texts: set[str]) -> None:
    table.drop(reason, lambda row: row.cells[column] in texts)


def _note_joined_names(table: Table, names: list[str]) -> None:
    known = set(map(folded, names))
    for name in names:
        parts = [folded(part) for part in re.split("[;,|&/]| and | or | [+] ", name)]
        if len(parts) > 1 and (known.intersection(parts) or ";" in name):
            warn(
                f"{table.name}: {name!r} is taken as one species. If it is several, give each a row"
            )
            return


def _merged(table: Table, pairs: list[Pair], rows: list[Entry]) -> dict[Pair, Entry]:
    alike: dict[Pair, list[Entry]] = {}
    for (prey, predator), entry in zip(pairs, rows, strict=True):
        if entry.amount is not None and not entry.amount >= 0:
            raise InputError(
                f"line {entry.line}: the weight from {prey} to {predator} is missing or negative. "
                "Say what it means, as with --code NA=0 (or --code =0 for a blank), or leave out the "
                "column with --omit"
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
