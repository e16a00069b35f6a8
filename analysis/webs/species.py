"""A web's table of species: abundances, who produces, and rates."""

import math
from collections.abc import Collection
from pathlib import Path

from abm import InputError
from abm.inner.basics import blaming, warn
from analysis import wording
from analysis.tables import cells, headers
from analysis.tables.headers import folded
from analysis.tables.layout.series import split_at_values
from analysis.tables.options import Options
from analysis.tables.table import Table, filled
from analysis.webs.entries import Entry, drop_nameless, entries

_NAME = ("species", "name", "taxon", "node", "種名", "種")
_ABUNDANCE = ("abundance", "count", "n", "density", "number", "individuals", "initial", "個体数")
_KIND = ("producer", "category", "type", "kind", "role", "group")
_SAYS_PRODUCER = ("producer", "producers", "primary producer", "plant", "autotroph", "生産者")
_YES, _NO = ("1", "yes", "y", "true", "x"), ("0", "no", "n", "false", "")


def read_species(
    path: str | Path,
    options: Options,
    abundance: str | None,
    linked: Collection[str],
    rate_names: Collection[str],
) -> tuple[dict[str, Entry], str, set[str]]:
    """The species by name, how they were read, and the names omitted. The links use `linked`."""
    with blaming(path):
        table = Table(path, options)
        omitted = table.omitted_names()
        _split(table, abundance)
        table.choose_rows(if_present=True)
        names = _name_column(table, linked)
        amount = (
            _abundance_column(table, names, rate_names)
            if abundance is None
            else table.column(abundance)
        )
        drop_nameless(table, [names])
        table.told.append(f"names in {table.named([names])}")
        table.told.append(
            "no abundances" if amount is None else f"abundances in {table.named([amount])}"
        )
        rows = zip(
            table.texts(names),
            entries(table, amount, {names}, rate_names),
            _producers(table),
            strict=True,
        )
        species: dict[str, Entry] = {}
        lines: dict[str, int] = {}
        for name, entry, produces in rows:
            if folded(name) in lines:
                raise InputError(
                    f"line {entry.line}: {name} is listed again, after line {lines[folded(name)]}"
                )
            if entry.amount is not None and (
                entry.amount < 0 or (rate_names and math.isnan(entry.amount))
            ):
                raise InputError(
                    f"line {entry.line}: the abundance of {name} is missing or negative"
                )
            species[name], lines[folded(name)], entry.producer = entry, entry.line, produces
        blank = [name for name, entry in species.items() if math.isnan(entry.amount or 0)]
        for name in blank:
            species[name].amount = 0.0
        if blank:
            warn(
                f"{table.name} has no abundance for {wording.listing(blank)}. Such species keep "
                "their links, but are left out of the shares of individuals."
            )
        return species, table.account("a list of species"), omitted


def _split(table: Table, abundance: str | None) -> None:
    """Of the rows before any number, the header is the one with most of the usual words."""
    usual = " ".join(_NAME + _ABUNDANCE + _KIND)
    scores: dict[int, int] = {}
    for index, row in enumerate(table.rows[:30]):
        if any(map(cells.readings, row.cells)) and scores:
            break
        if (filled(row) > 1 or table.width == 1) and not any(map(cells.readings, row.cells)):
            scores[index] = sum(headers.has(cell, usual) for cell in row.cells)
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or not scores[best]:
        split_at_values(table, [abundance] if abundance else ())
    else:
        table.split(best + 1, table.rows[best].cells)
        table.check_commas()


def _name_column(table: Table, linked: Collection[str]) -> int:
    """The one that has most of the names in the links, be they names or numbers."""
    wanted, headed = set(map(folded, linked)), table.find(_NAME)

    def merit(column: int) -> tuple[int, bool, bool, bool]:
        shared = len(wanted.intersection(map(folded, table.texts(column))))
        serial = headers.names_row_number(table.header[column]) and bool(table.header[column])
        return shared, column == headed, table.is_text(column), serial

    return max(range(table.width), key=merit)


def _abundance_column(table: Table, names: int, rate_names: Collection[str]) -> int | None:
    found = table.find(_ABUNDANCE)
    if found is not None and found != names and not table.is_text(found):
        return found
    others = [c for c in range(table.width) if c != names and c not in table.omitted]
    others = [
        c for c in others if table.holds_values(c) and not headers.names_row_number(table.header[c])
    ]
    others = [c for c in others if folded(table.header[c]) != "producer"]
    if not others or rate_names:
        return None
    if table.width > 2 or not table.header[others[0]].startswith("column "):
        raise InputError(
            "say which column holds the abundances, with --abundance: "
            f"{', '.join(table.header[column] for column in others)}"
        )
    return others[0]


def _producers(table: Table) -> list[bool | None]:
    """Which species the table calls producers, or None for all if it does not say."""
    for word in _KIND:
        if (column := table.find([word])) is not None:
            said = [folded(text) for text in table.texts(column)]
            yes = _YES if word == "producer" and set(said) <= {*_YES, *_NO} else _SAYS_PRODUCER
            if yes is _YES or set(said) & set(yes):
                table.told.append(f"producers by {table.named([column])}")
                return [text in yes for text in said]
    return [None] * len(table.rows)
