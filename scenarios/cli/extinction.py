"""`extinction`."""

from typing import Annotated

from typer import Option

from scenarios.cli.options import Json, ModelChoice, Out, Settings


def extinction(
    choice: ModelChoice,
    settings: Settings,
    of: Annotated[
        list[str] | None,
        Option(metavar="A+B", help="Populations counted together. Repeat it for any of several."),
    ] = None,
    below: Annotated[float, Option(help="Extinct means fewer individuals than this.")] = 1,
    precision: Annotated[
        float | None, Option(help="Go on until the interval is within this share of the risk.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Estimate the risk of extinction by --until.

    It runs 1,000 replicates unless told otherwise.
    """
    import analysis
    from scenarios.cli import output
    from scenarios.cli.loading import model_from

    output.check_destination(out)
    result = analysis.simulated_extinction(
        model_from(choice), any_of=of, below=below, precision=precision, **settings.given()
    )
    facts = ("probability", "interval", "median_time", "median_interval")
    more = ("restricted_mean_time", "restricted_mean_interval")
    return output.present(result, facts + more, "extinction", out, as_json)
