"""`matrix`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scenarios.cli.options import Json, Out

_FACTS = (
    "stages",
    "growth_rate",
    "stable_stages",
    "reproductive_values",
    "elasticities",
    "sensitivities",
    "generation_time",
    "net_reproductive_rate",
    "damping_ratio",
    "matrix",
    "births",
    "notes",
)
_OF_SEVERAL = ("stochastic_growth_rate", "stochastic_growth_interval", "yearly_growth_rates")


def matrix(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="A matrix from columns to rows; or one for each kind of year."
        ),
    ],
    start: Annotated[
        str | None,
        Option(
            metavar="10,5,0", help="Individuals by stage.  [default: 100, in the stable shares]"
        ),
    ] = None,
    offspring: Annotated[
        list[str] | None,
        Option(
            metavar="ROW", help="A row of births beside the first, by name or number. Repeatable."
        ),
    ] = None,
    stays: Annotated[
        list[str] | None,
        Option(metavar="ROW", help="A stage that does not breed, such as seeds in a bank."),
    ] = None,
    births: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="The part of the matrix that is births. Give one for each."),
    ] = None,
    weights: Annotated[
        str | None, Option(metavar="3,1", help="How often each year comes.  [default: equally]")
    ] = None,
    seed: Annotated[int, Option(help="For the stochastic growth rate.")] = 0,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp932.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    code: Annotated[
        list[str] | None,
        Option(metavar="TEXT=VALUE", help="What a cell stands for, as in NA=0. Repeatable."),
    ] = None,
    save_model: Annotated[
        Path | None, Option(metavar="X.toml", help="Save the model of individuals.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Analyse a projection matrix, and make a model of individuals from it.

    With several, one is drawn at random each year.
    """
    import analysis
    from scenarios.cli import output
    from scenarios.cli.loading import numbers
    from scenarios.cli.options import Reading

    output.check_destination(out, "matrix")
    result = analysis.projection_matrix(
        *files,
        start=None if start is None else numbers("--start", start),
        offspring=offspring or (),
        stays=stays or (),
        births=births or None,
        weights=None if weights is None else numbers("--weights", weights),
        seed=seed,
        **Reading(decimal=decimal, encoding=encoding, sheet=sheet, code=code).given(),
    )
    saved = [] if save_model is None else [save_model]
    for path in saved:
        output.save_model(result.model, path, "--save-model")
    facts = _FACTS + _OF_SEVERAL * (len(files) > 1)
    text = output.present(
        result,
        facts,
        "matrix",
        out,
        as_json,
        {"saved_model": next(iter(output.files_written(*saved)), None)},
    )
    return text if as_json else "\n".join([text, *output.wrote(*saved)])
