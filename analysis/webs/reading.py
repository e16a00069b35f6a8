"""`read_web` and `read_web_model`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from abm import InputError, Model
from abm.inner import forms
from abm.inner.basics import as_path, blaming, unknown, warn
from abm.models import Consumer, Link, Producer, web
from analysis import wording
from analysis.tables.headers import folded
from analysis.tables.options import Options
from analysis.webs.entries import RATES, Entry
from analysis.webs.links import read_links
from analysis.webs.species import read_species
from analysis.webs.structure import WebStructure, web_structure


class _Tables(NamedTuple):
    structure: WebStructure
    species: dict[str, Entry]
    links: dict[tuple[str, str], Entry]


def _read(
    links: str | Path,
    species: str | Path | None,
    columns: tuple[str | None, str | None],
    abundance: str | None,
    rows: str | None,
    weight: str | None,
    reading: Mapping[str, Any],
    rate_names: Collection[str] = (),
) -> _Tables:
    as_path("links", links)
    if species is not None:
        as_path("species", species)
    options = Options.checked(reading)
    found = read_links(links, options, columns, rows, weight, rate_names)
    listed: dict[str, Entry] = {}
    entries, account, omitted = found.entries, found.reading, found.omitted
    if species is not None:
        listed, more, also = read_species(species, options, abundance, found.named, rate_names)
        spelt = {folded(name): name for name in listed}
        for name in found.named:
            if folded(name) not in spelt:
                raise unknown(
                    "species", name, listed, f"{links} names a species that {species} lacks"
                )
        names = {name: spelt[folded(name)] for name in found.named}
        entries = {(names[prey], names[predator]): x for (prey, predator), x in entries.items()}
        account, omitted = f"{account}\n{more}", omitted | also
    for name in set(options.omit) - omitted:
        raise unknown("name", name, listed or found.named, "omit")
    first = next(iter(listed.values()), Entry(0))
    abundances = {name: entry.amount or 0.0 for name, entry in listed.items()}
    producers = [name for name, entry in listed.items() if entry.producer]
    structure = web_structure(
        [(*pair, entry.amount or 1.0) for pair, entry in entries.items()],
        None if first.amount is None else abundances,
        species=listed or found.named,
        producers=None if first.producer is None else producers,
    )
    if first.producer is None and (alone := list(nx.isolates(structure.graph))):
        warn(
            f"with no links, {wording.listing(alone)} count as producers. "
            "Leave out what is not one with --omit."
        )
    return _Tables(replace(structure, reading=account), listed, entries)


def read_web(
    links: str | Path,
    species: str | Path | None = None,
    *,
    prey: str | None = None,
    predator: str | None = None,
    abundance: str | None = None,
    weight: str | None = None,
    rows: str | None = None,
    **reading: Any,
) -> WebStructure:
    """The structure of the web in a link list or a matrix. Its `reading` says how they were read.

    `species` is a table of names with abundances, and perhaps a column that says which are
    producers. `prey`, `predator`, `weight` and `abundance` name columns whose headers do not
    explain themselves, and `rows` says whether a matrix has "prey" or "predators" in its rows.
    `reading` is as for `read_series`.
    """
    return _read(links, species, (prey, predator), abundance, rows, weight, reading).structure


def read_web_model(
    links: str | Path,
    species: str | Path,
    *,
    prey: str | None = None,
    predator: str | None = None,
    abundance: str | None = None,
    weight: str | None = None,
    rows: str | None = None,
    **reading: Any,
) -> Model:
    """A `web` model from the tables of `read_web`, with columns for the rates.

    Columns are named as the arguments of `Producer`, `Consumer` and `Link`, with `form` for the
    form. Every rate of a form must be given. A link's weight serves as `k0` if there is no such
    column, and abundances are the starting densities.
    """
    tables = _read(links, species, (prey, predator), abundance, rows, weight, reading, RATES)
    parts: list[Producer | Consumer | Link] = []
    for name, entry in tables.species.items():
        with blaming(f"{species}: line {entry.line}"):
            if entry.amount is None:
                raise InputError("a model needs a column of abundances to start from")
            produces = name in tables.structure.producers
            form = _complete(
                entry,
                name,
                forms.GROWTH if produces else forms.LOSS,
                "verhulst" if produces else "constant",
            )
            parts.append(
                (Producer if produces else Consumer)(
                    name, form, initial=entry.amount, **entry.rates
                )
            )
    for pair, entry in tables.links.items():
        with blaming(f"{links}: line {entry.line}"):
            entry.rates = ({} if entry.amount is None else {"k0": entry.amount}) | entry.rates
            form = _complete(entry, " to ".join(pair), forms.INTAKE, "linear")
            parts.append(Link(pair[0], pair[1], form, **entry.rates))
    return web(parts, name=Path(links).stem.strip() or "web")


def _complete(entry: Entry, owner: str, catalogue: Mapping[str, forms.Form], usual: str) -> str:
    """The entry's form. A rate that is left out is an error here, never a default."""
    form = entry.form.lower().replace(" ", "-") or usual
    if form not in catalogue:
        raise unknown("form", entry.form, catalogue)
    if missing := [key for key in catalogue[form].parameters if key not in entry.rates]:
        raise InputError(
            f"{owner} has the form {form}, which needs a value for {', '.join(missing)}"
        )
    return form
