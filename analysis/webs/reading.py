"""`read_web` and `read_web_model`."""

from collections.abc import Mapping
from pathlib import Path

from abm import Model
from abm.errors import InputError, blaming, unknown
from abm.models import Consumer, Link, Producer, web
from abm.models.energy import forms
from analysis.webs.structure import WebStructure, web_structure
from analysis.webs.tables import Entry, WebTables

_CATALOGUES = (forms.GROWTH, forms.LOSS, forms.INTAKE)
_RATES = {
    key for catalogue in _CATALOGUES for form in catalogue.values() for key in form.parameters
} | {"theta"}


def _read(
    tables: WebTables,
    links: str | Path,
    species: str | Path | None,
    columns: Mapping[str, str | None],
) -> WebStructure:
    if species is not None:
        tables.read_species(species, columns["abundance"])
    tables.read_links(links, columns["prey"], columns["predator"])
    listed = tables.species
    for name in tables.named if listed else ():
        if name not in listed:
            raise unknown("species", name, listed, f"{links} names a species that {species} lacks")
    first = next(iter(listed.values()), Entry(0))
    return web_structure(
        [(*pair, entry.amount or 1.0) for pair, entry in tables.links.items()],
        None
        if first.amount is None
        else {name: entry.amount or 0.0 for name, entry in listed.items()},
        species=listed or tables.named,
        producers=None
        if first.producer is None
        else [name for name, entry in listed.items() if entry.producer],
    )


def read_web(
    links: str | Path,
    species: str | Path | None = None,
    *,
    prey: str | None = None,
    predator: str | None = None,
    abundance: str | None = None,
    **reading: str | None,
) -> WebStructure:
    """The structure of the web in a link list or a prey-by-predator matrix.

    `species` is a table of names with abundances, and perhaps a column that says which are
    producers. `prey`, `predator` and `abundance` name columns whose headers do not explain
    themselves. `reading` is as for `read_series`.
    """
    return _read(
        WebTables((), **reading),
        links,
        species,
        {"prey": prey, "predator": predator, "abundance": abundance},
    )


def read_web_model(
    links: str | Path,
    species: str | Path,
    *,
    prey: str | None = None,
    predator: str | None = None,
    abundance: str | None = None,
    **reading: str | None,
) -> Model:
    """A `web` model from the tables of `read_web`, with columns for the rates.

    Columns are named as the arguments of `Producer`, `Consumer` and `Link`, with `form` for the
    form. Every rate of a form must be given. A link's weight serves as `k0` if there is no such
    column, and abundances are the starting densities.
    """
    tables = WebTables(_RATES, **reading)
    structure = _read(
        tables, links, species, {"prey": prey, "predator": predator, "abundance": abundance}
    )
    parts: list[Producer | Consumer | Link] = []
    for name, entry in tables.species.items():
        with blaming(f"{species}: line {entry.line}"):
            if entry.amount is None:
                raise InputError("a model needs a column of abundances to start from")
            produces = name in structure.producers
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
