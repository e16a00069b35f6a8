"""The links of a food web, from a list or a matrix."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abm import InputError
from abm.inner.basics import blaming, unknown, warn
from analysis import wording
from analysis.tables.cells import quoted
from analysis.tables.layout import relations
from analysis.tables.matrices import Matrix, odd_members, read_matrix
from analysis.tables.options import Options
from analysis.tables.table import Table
from analysis.webs import direction, lists
from analysis.webs.ends import by_contents, by_header
from analysis.webs.entries import Entry

_ROWS = {"prey": "prey", "predator": "predator", "predators": "predator"}


@dataclass(frozen=True)
class Links:
    """Entries by prey and predator, all the species that are `named`, and how they were read."""

    entries: dict[tuple[str, str], Entry]
    named: list[str]
    reading: str
    omitted: set[str]  # those of the names to omit that it had


def read_links(
    path: str | Path,
    options: Options,
    columns: tuple[str | None, str | None],
    rows: str | None,
    weight: str | None,
    rate_names: Collection[str],
) -> Links:
    """`columns` name the prey and predator of a list, and `rows` says what a matrix's rows are."""
    if rows is not None and rows not in _ROWS:
        raise unknown("kind of rows", rows, ("prey", "predators"))
    if rows is not None and any(columns):
        raise InputError(
            "--rows is for a matrix, and --prey and --predator are for a list of links"
        )
    with blaming(path):
        table = Table(path, options)
        omitted = table.omitted_names()
        ends = None if rows else by_header(table, columns)
        labels = (
            None if ends or any(columns) else relations.lay_out_matrix(table, insist=bool(rows))
        )
        if labels is not None and weight is not None:
            raise InputError("--weight is for a list of links, and this is a matrix")
        if labels is not None:
            entries, named = _from_matrix(table, labels, _ROWS.get(rows or ""))
            if not any(table.header):  # the species are known by their numbers
                omitted |= set(options.omit) & {str(n + 1) for n in range(len(table.rows))}
            return Links(entries, named, table.account("a matrix"), omitted)
        if rows:
            raise InputError(
                f"this is no matrix of numbers or marks; it begins {relations.first_row(table)}"
            )
        entries, named = lists.read_list(
            table, ends or by_contents(table, columns), weight, rate_names
        )
        return Links(entries, named, table.account("a list of links"), omitted)


def _from_matrix(
    table: Table, labels: int, given: str | None
) -> tuple[dict[tuple[str, str], Entry], list[str]]:
    matrix = read_matrix(table, labels)
    said = given or direction.role_in_preamble([*table.preamble, matrix.corner])
    said = said or direction.role_of_rows(matrix.corner)
    if not said and table.titles:
        said = direction.role_under(table.titles[-1].cells[labels:])
    if not said and (line := direction.speaks_of_direction(table.preamble)):
        raise InputError(
            f"{line[:100]!r} may say who eats whom, but is not understood. Say what the rows are, "
            "with --rows prey or --rows predators"
        )
    entries = {}
    # By predator, which is the order in which a saved model has its links.
    for column, row in np.argwhere(matrix.values.T).tolist():
        pair = matrix.rows[row], matrix.columns[column]
        entry = Entry(matrix.lines[row], float(matrix.values[row, column]))
        entries[pair[::-1] if said == "predator" else pair] = entry
    if not entries:
        raise InputError("the matrix has no links")
    if odd := list(dict.fromkeys(odd_members(matrix)))[:6]:
        omitting = " ".join(f"--omit {quoted(name)}" for name in odd)
        advice = (
            f"{wording.listing(list(map(repr, odd)))} may be a measure or a subtotal, not a species. "
            f"Leave such out with {omitting}"
        )
        if given is None:
            raise InputError(f"{advice}, or keep them by giving --rows prey or --rows predators")
        warn(f"{table.name}: {advice}")
    if given is None and (doubt := _doubt(matrix, entries, said)):
        raise InputError(f"{doubt}. Say what its rows are, with --rows prey or --rows predators")
    if len(entries) > 2 and all(pair[::-1] in entries for pair in entries):
        warn(f"{table.name}: every link runs both ways, so the matrix may not say who eats whom")
    kinds = ("predators", "prey") if said == "predator" else ("prey", "predators")
    why = "" if given else ", as it says" if said else ", as is usual"
    weights = "weighted" if matrix.values.max() != 1 or (matrix.values % 1).any() else "unweighted"
    table.told[:0] = [
        f"{kinds[0]} in its {len(matrix.rows):,} rows and {kinds[1]} in its "
        f"{len(matrix.columns):,} columns{why}",
        weights,
    ]
    order = [matrix.rows[0], matrix.columns[0], *matrix.rows, *matrix.columns]
    return entries, list(dict.fromkeys(order))


def _doubt(matrix: Matrix, links: Collection[tuple[str, str]], said: str | None) -> str | None:
    """Any evidence that the matrix runs the other way."""
    rows = "predators" if said == "predator" else "prey"
    bottom, top = direction.plants_at_the_ends(links)
    if len(top) > len(bottom):
        return (
            f"with {rows} in the rows of this matrix, {wording.listing(top)} would be top predators"
        )
    if said is not None:
        return None
    if matrix.signed:
        return "each + in this matrix faces a -, so it may hold effects and not diets"
    if not bottom and _are_diets(matrix.values) and not _are_diets(matrix.values.T):
        return "the rows of this matrix add up to a whole, as predators' diets do"
    return None


def _are_diets(values: np.ndarray) -> bool:
    """Whether the rows that have several entries each add up to 1, or each to 100."""
    totals = values.sum(axis=1)[np.count_nonzero(values, axis=1) > 1]
    return len(totals) > 1 and any(np.allclose(totals, whole, rtol=0.03) for whole in (1, 100))
