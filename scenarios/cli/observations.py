"""`phase`, `web` and `census`: analyses of users' own tables."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from scenarios.cli.options import Count, DateUnit, Json, Out, Reading

File = Annotated[Path, Argument(metavar="FILE", help="A CSV, TSV or xlsx table.")]
Time = Annotated[
    str | None, Option(metavar="COLUMN", help="The times or dates.  [default: found by name]")
]


def phase(
    file: File,
    prey: Annotated[
        str, Option(metavar="COLUMN", help="The prey's column or label, or the start of it.")
    ],
    predator: Annotated[str, Option(metavar="COLUMN", help="The predator's column or label.")],
    reading: Reading,
    time: Time = None,
    count: Count = None,
    date_unit: DateUnit = "days",
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Measure the period and lag of an observed predator and prey."""
    import analysis
    from abm.inner.basics import blaming
    from scenarios.cli import output

    output.check_destination(out, "phase")
    series = analysis.read_series(
        file, [prey, predator], time=time, count=count, date_unit=date_unit, **reading.given()
    )
    with blaming(file):
        result = analysis.observed_cycles(*series.to_numpy().T)
    facts = ("period", "period_interval", "lag", "lag_interval", "coherence", "clear", "verdict")
    text = output.present(result, facts, "phase", out, as_json, series.attrs)
    return output.after_reading(series.attrs["reading"], text, as_json)


def web(
    links: Annotated[Path, Argument(metavar="LINKS", help="A list of links, or a matrix.")],
    reading: Reading,
    species: Annotated[
        Path | None, Option(help="A table of the species, with their abundances.")
    ] = None,
    prey: Annotated[
        str | None, Option(metavar="COLUMN", help="The prey in the list of links.")
    ] = None,
    predator: Annotated[
        str | None, Option(metavar="COLUMN", help="The predator in the list of links.")
    ] = None,
    weight: Annotated[
        str | None, Option(metavar="COLUMN", help="The amounts eaten in the list of links.")
    ] = None,
    rows: Annotated[
        str | None, Option(metavar="prey|predators", help="What a matrix has in its rows.")
    ] = None,
    abundance: Annotated[
        str | None, Option(metavar="COLUMN", help="The abundances among the species.")
    ] = None,
    save_model: Annotated[
        Path | None,
        Option(help="If the tables have rates, save them as this model file to simulate."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Give the structure and diversity of a food web."""
    import abm
    import analysis
    from scenarios.cli import output

    output.check_destination(out, "web")
    given: dict[str, Any] = {
        "prey": prey,
        "predator": predator,
        "abundance": abundance,
        "weight": weight,
        "rows": rows,
    }
    given |= reading.given()
    result = analysis.read_web(links, species, **given)
    if save_model is not None:
        if species is None:
            raise abm.InputError(
                "--save-model needs --species, with each species' rates and abundance"
            )
        model = analysis.read_web_model(links, species, **given)
        output.save_model(model, save_model, "--save-model")
    facts = (
        "species",
        "links",
        "complexity",
        "diversity",
        "shannon",
        "simpson",
        "macarthur",
        "indices",
        "reading",
    )
    text = output.present(result, facts, "web", out, as_json, {"producers": len(result.producers)})
    text = output.after_reading(result.reading, text, as_json)
    return text if as_json or save_model is None else "\n".join([text, *output.wrote(save_model)])


def census(
    file: File,
    below: Annotated[float, Option(help="The count that means quasi-extinction.")],
    until: Annotated[
        float, Option(help="How far to look past the last count, in its units of time.")
    ],
    reading: Reading,
    count: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The counts' column or label.  [default: found by name]"),
    ] = None,
    time: Time = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Estimate growth and extinction risk from a series of counts."""
    import analysis
    from abm.inner.basics import blaming
    from analysis.observations.series import read_census
    from scenarios.cli import output

    output.check_destination(out, "census")
    series = read_census(file, count, time, **reading.given())
    with blaming(file):
        result = analysis.census_risk(*series.to_numpy().T, below=below, until=until)
    facts = (
        "mu",
        "mu_interval",
        "sigma2",
        "sigma2_interval",
        "probability",
        "interval",
        "below",
        "until",
    )
    text = output.present(result, facts, "census", out, as_json, series.attrs)
    return output.after_reading(series.attrs["reading"], text, as_json)
