"""A food web from tables: a link list or a prey-by-predator matrix, and a table of species."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from abm.errors import InputError, blaming, warn
from analysis.tables import cells
from analysis.tables.grid import Row
from analysis.tables.reading import Table, folded

_PREY = ("prey", "resource", "food", "from", "source", "host", "被食者", "餌")
_PREDATOR = ("predator", "consumer", "to", "target", "eater", "捕食者")
_WEIGHT = ("weight", "flow", "strength", "value")
_NAME = ("species", "name", "taxon", "node", "種名", "種")
_ABUNDANCE = ("abundance", "count", "n", "density", "number", "individuals", "initial", "個体数")
_KIND = ("producer", "category", "type", "kind", "role", "group")
_FORM = ("form", "intake", "growth", "loss")
_SAYS_PRODUCER = ("producer", "producers", "primary producer", "plant", "autotroph", "生産者")
_YES, _NO = ("1", "yes", "y", "true", "x"), ("0", "no", "n", "false", "")


@dataclass
class Entry:
    """A species or a link: its line, its abundance or weight, and any form and rates."""

    line: int
    amount: float | None = None
    form: str = ""
    rates: dict[str, float] = field(default_factory=dict)
    producer: bool | None = None


class WebTables:
    def __init__(self, rate_names: Iterable[str] = (), **reading: str | None) -> None:
        self._rate_names, self._reading = tuple(rate_names), reading
        self._spellings: dict[str, str] = {}
        self.species: dict[str, Entry] = {}
        self.links: dict[tuple[str, str], Entry] = {}
        self.named: dict[str, None] = {}

    def _name(self, text: str) -> str:
        """The first spelling met stands for all that differ only in case or spacing."""
        return self._spellings.setdefault(folded(text), text)

    def _entries(self, table: Table, amount: int | None, taken: set[int]) -> list[Entry]:
        entries = [Entry(row.line) for row in table.rows]
        for entry, value in zip(
            entries, table.numbers(amount).tolist() if amount is not None else (), strict=False
        ):
            entry.amount = value
        for index, name in enumerate(table.header if self._rate_names else ()):
            key = next((key for key in self._rate_names if key.casefold() == folded(name)), None)
            for entry, value in zip(
                entries, table.numbers(index).tolist() if key else (), strict=False
            ):
                entry.rates |= {} if math.isnan(value) or key is None else {key: value}
            for entry, row in zip(
                entries,
                table.rows if folded(name) in _FORM and index not in taken else (),
                strict=False,
            ):
                entry.form = entry.form if cells.is_missing(row.cells[index]) else row.cells[index]
        return entries

    def read_species(self, path: str | Path, abundance: str | None) -> None:
        with blaming(path):
            table = Table(path, **self._reading)
            header = _first_header(table, _NAME + _ABUNDANCE + _KIND)
            if header is None:
                table.split_at_values([abundance] if abundance else ())
            else:
                table.split(header + 1, table.rows[header].cells)
            numeric = table.numeric_columns()
            words = [i for i, name in enumerate(table.header) if name and i not in numeric]
            names = next((i for i in (table.find(_NAME), *words) if i is not None), 0)
            amount = table.find(_ABUNDANCE) if abundance is None else table.column(abundance)
            others = [
                i
                for i in numeric
                if i != names
                and table.header[i].casefold() not in map(str.casefold, self._rate_names)
            ]
            if amount is None and others and not self._rate_names:
                if len(table.header) > 2 or not table.header[others[0]].startswith("column "):
                    raise InputError(
                        "say which column holds the abundances, with --abundance: "
                        f"{', '.join(table.header[i] for i in others)}"
                    )
                amount = others[0]
            _drop_incomplete(table, [names])
            kinds = _producers(table)
            for row, entry, kind in zip(
                table.rows, self._entries(table, amount, {names}), kinds, strict=True
            ):
                name, entry.producer = self._name(row.cells[names]), kind
                if name in self.species:
                    raise InputError(
                        f"line {row.line}: {name} is listed again, after line {self.species[name].line}"
                    )
                if entry.amount is not None and not entry.amount >= 0:
                    raise InputError(
                        f"line {row.line}: the abundance of {name} is missing or negative"
                    )
                self.species[name] = entry
            table.report()

    def read_links(self, path: str | Path, prey: str | None, predator: str | None) -> None:
        with blaming(path):
            table = Table(path, **self._reading)
            words = [
                (folded(name),) if name else usual
                for name, usual in ((prey, _PREY), (predator, _PREDATOR))
            ]
            for index, row in enumerate(table.rows[:30]):
                columns = [table.find(options, row.cells) for options in words]
                if prey or predator:
                    table.header = row.cells
                    columns = [
                        _named(table, name) if name else found
                        for name, found in zip((prey, predator), columns, strict=True)
                    ]
                if (
                    None not in columns
                    and columns[0] != columns[1]
                    and (
                        _numbered(table.rows[index + 1 :])
                        or not _is_matrix(table.rows[index + 1 :])
                    )
                ):
                    table.split(index + 1, row.cells)
                    self._link_list(table, [column or 0 for column in columns])
                    break
            else:
                self._unlabelled(table, bool(prey or predator))
            table.report()

    def _unlabelled(self, table: Table, named: bool) -> None:
        rows = [row for row in table.rows if sum(map(bool, row.cells)) > 1]
        if rows and not named and _numbered(rows):
            raise InputError(
                "the table holds only numbers. Head a list of links prey and predator, or give a "
                "matrix the species' names, with an empty top left cell."
            )
        for index, row in enumerate(rows[:30] if not named else ()):
            if _is_matrix(rows[index + 1 :], flawed=True) and len(set(filter(None, row.cells))) > 1:
                self._matrix(table, table.rows.index(row))
                return
        later = {
            folded(cell) for row in rows[1:] for cell in row.cells[:2]
        } | self._spellings.keys()
        if named or not rows or later.isdisjoint(map(folded, rows[0].cells[:2])):
            first = ", ".join(filter(None, (rows or table.rows)[0].cells))
            raise InputError(
                "cannot tell which columns hold the prey and the predator; the first row is: "
                f"{first[:200]}. "
                "Head them prey and predator, or name them with --prey and --predator."
            )
        warn(
            f"{table.name} has no header, "
            "so its first column is taken as the prey and its second as the predator"
        )
        table.split(table.rows.index(rows[0]))
        self._link_list(table, [0, 1])

    def _link_list(self, table: Table, columns: list[int]) -> None:
        _drop_incomplete(table, columns)
        weight = table.find(_WEIGHT)
        if weight is None and table.header[2:] == ["column 3"] and 2 in table.numeric_columns():
            weight = 2
        for row, entry in zip(table.rows, self._entries(table, weight, set(columns)), strict=True):
            self._link(table, row.cells[columns[0]], row.cells[columns[1]], entry)

    def _link(self, table: Table, prey: str, predator: str, entry: Entry) -> None:
        pair = self._name(prey), self._name(predator)
        self.named |= dict.fromkeys(pair)
        if entry.amount is not None and not entry.amount >= 0:
            raise InputError(
                f"line {entry.line}: the weight from {prey} to {predator} is missing or negative"
            )
        if (earlier := self.links.get(pair)) is None:
            self.links |= {} if entry.amount == 0 else {pair: entry}
        elif (earlier.amount, earlier.form, earlier.rates) == (
            entry.amount,
            entry.form,
            entry.rates,
        ):
            table.dropped.setdefault("a repeated link", []).append(entry.line)
        else:
            raise InputError(
                f"lines {earlier.line} and {entry.line} give the link from "
                f"{prey} to {predator} different values"
            )

    def _matrix(self, table: Table, top: int) -> None:
        header = table.rows[top].cells
        if not header[-1] and any(row.cells[-1] for row in table.rows[top + 1 :]):
            header = ["", *header[:-1]]  # R writes no cell above the names of the rows
        table.split(top + 1, header)
        _drop_incomplete(table, [0])
        for kind, names in (("column", header[1:]), ("row", [row.cells[0] for row in table.rows])):
            if not all(names) or len(set(map(folded, names))) < len(names):
                raise InputError(f"each {kind} of the matrix needs a species' name of its own")
        for column, predator in enumerate(header[1:], 1):
            if folded(predator) in ("total", "sum"):
                continue
            for row, weight in zip(table.rows, table.numbers(column).tolist(), strict=True):
                self._link(
                    table,
                    row.cells[0],
                    predator,
                    Entry(row.line, 0.0 if math.isnan(weight) else weight),
                )


def _named(table: Table, name: str) -> int | None:
    try:
        return table.column(name)
    except InputError:
        return None


def _first_header(table: Table, words: tuple[str, ...]) -> int | None:
    """The row of column names: of the rows before any number, the one with most of the `words`."""
    scores = {}
    for index, row in enumerate(table.rows[:30]):
        if sum(map(bool, row.cells)) > 1 and not any(map(cells.readings, row.cells)):
            scores[index] = sum(table.find(words, [cell]) is not None for cell in row.cells)
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best is not None and scores[best] else None


def _numbered(rows: list[Row]) -> bool:
    """Whether numbers stand in for the names in the first two columns."""
    return all(cells.readings(cell) for row in rows for cell in row.cells[:2])


def _is_matrix(rows: list[Row], flawed: bool = False) -> bool:
    """Whether each row is a name of its own followed by numbers or blanks.

    A `flawed` one has a few other cells, which must then be refused rather than taken for names.
    """
    body, second = (
        [
            bool(cells.readings(c))
            for row in rows
            for c in row.cells[1:end]
            if not cells.is_missing(c)
        ]
        for end in (None, 2)
    )
    mostly = 2 * sum(body) > len(body) and 2 * sum(second) >= len(second)
    distinct = len({row.cells[0] for row in rows}) == len(rows)
    return distinct and mostly and (flawed or all(body))


def _drop_incomplete(table: Table, columns: list[int]) -> None:
    table.drop(
        "a missing name", lambda row: any(cells.is_missing(row.cells[column]) for column in columns)
    )
    last = table.rows[-1] if table.rows else None
    if (
        last
        and len(table.rows) > 1
        and sum(map(bool, last.cells)) == 1 < min(sum(map(bool, r.cells)) for r in table.rows[:-1])
    ):
        table.drop("a note", lambda row: row is last)


def _producers(table: Table) -> list[bool | None]:
    """Which species the table calls producers, or None for all if it does not say."""
    for word in _KIND:
        if (column := table.find([word])) is not None:
            said = [folded(row.cells[column]) for row in table.rows]
            if word == "producer" and set(said) <= {*_YES, *_NO}:
                return [text in _YES for text in said]
            if set(said) & set(_SAYS_PRODUCER):
                return [text in _SAYS_PRODUCER for text in said]
    return [None] * len(table.rows)
