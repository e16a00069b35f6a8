"""What a row of a web's tables says of a species or a link."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from abm.inner import forms
from analysis.tables import cells
from analysis.tables.headers import folded, names_total
from analysis.tables.table import Table, filled

_EMPTY = re.compile(
    r"((stomach|gut|crop|scat|pellet)s? )?\(?empty\)?( (stomach|gut|crop)s?)?"
    r"|nothing|no (prey|food|contents?)"
)

_CATALOGUES = (forms.GROWTH, forms.LOSS, forms.INTAKE)
RATES = {
    key for catalogue in _CATALOGUES for form in catalogue.values() for key in form.parameters
} | {"theta"}
_FORM = ("form", "intake", "growth", "loss")


@dataclass(slots=True)
class Entry:
    """Its line, its abundance or weight, and any form and rates."""

    line: int
    amount: float | None = None
    form: str = ""
    rates: dict[str, float] = field(default_factory=dict)
    producer: bool | None = None


def entries(
    table: Table, amount: int | None, taken: Collection[int], rate_names: Collection[str]
) -> list[Entry]:
    """One for each row. `taken` are the columns of names."""
    found = [Entry(row.line) for row in table.rows]
    if amount is not None:
        for entry, value in zip(found, table.numbers(amount).tolist(), strict=True):
            entry.amount = value
    rates = {name.casefold(): name for name in rate_names}
    for column, name in enumerate(map(folded, table.header) if rates else ()):
        if name in rates:
            for entry, value in zip(found, table.numbers(column).tolist(), strict=True):
                entry.rates |= {} if math.isnan(value) else {rates[name]: value}
        elif name in _FORM and column not in taken:
            for entry, text in zip(found, table.texts(column), strict=True):
                entry.form = entry.form if cells.is_missing(text) else text
    return found


def drop_nameless(table: Table, columns: Sequence[int]) -> None:
    """Drop the rows that do not name a species in each of these columns, or name one to omit."""
    omitted = set(map(folded, table.options.omit))
    table.drop("a total", lambda row: names_total(next(filter(None, row.cells))))
    table.drop("a missing name", lambda row: any(cells.is_missing(row.cells[c]) for c in columns))
    names = {text for column in columns for text in table.texts(column)}
    if empty := {name for name in names if _EMPTY.fullmatch(folded(name))}:
        table.drop("an empty stomach", lambda row: any(row.cells[c] in empty for c in columns))
    if omitted:
        table.drop(
            "an omitted name", lambda row: any(folded(row.cells[c]) in omitted for c in columns)
        )
    *rest, last = table.rows
    if (
        rest
        and filled(last) == 1 < min(map(filled, rest))
        and len(" ".join(last.cells).split()) > 2
    ):
        table.drop("a note", lambda row: row is last)
