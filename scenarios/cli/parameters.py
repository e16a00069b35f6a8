"""`stability` and `sweep`: how a model's behaviour depends on its parameters."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from scenarios.cli.options import Json, ModelChoice, Out, Question, Settings

Prey = Annotated[str | None, Option(metavar="A+B", help="The prey, for periods and lags.")]
Predator = Annotated[str | None, Option(metavar="A+B", help="The predator, for periods and lags.")]


def stability(
    choice: ModelChoice,
    vary: Annotated[
        str | None,
        Option(metavar="NAME=LOW:HIGH", help="Follow a parameter, and find bifurcations."),
    ] = None,
    prey: Prey = None,
    predator: Predator = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Find equilibria, cycles and bifurcations of the equations."""
    import analysis
    from abm import InputError
    from scenarios.cli import output
    from scenarios.cli.loading import model_from, parameter_range

    if (prey is None) != (predator is None) or (prey and vary):
        raise InputError("--prey and --predator go together, and not with --vary")
    output.check_destination(out, "bifurcations" if vary else "stability")
    model, span = model_from(choice), vary and parameter_range(vary)
    if span:
        diagram = analysis.bifurcations(model, *span)
        here = analysis.stability(model) if as_json else None
        more = {"equilibria": here.equilibria, "cycles": here.cycles} if here else {}
        return output.present(
            diagram,
            ("parameter", "bifurcations", "regimes", "caveats", "census_interval"),
            "bifurcations",
            out,
            as_json,
            more,
        )
    lags = analysis.lags(model, prey, predator) if prey and predator else None
    extra = {"bifurcations": [], **({"lags": lags.to_frame().iloc[0].to_dict()} if lags else {})}
    text = output.present(
        analysis.stability(model),
        (
            "equilibria",
            "cycles",
            "reached",
            "fate",
            "caveats",
            "census_interval",
            "between_patches",
        ),
        "stability",
        out,
        as_json,
        extra,
    )
    return text if as_json or lags is None else f"{lags}\n{text}"


def sweep(
    choice: ModelChoice,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=VALUES",
            help="A parameter or size, over A,B,C or LOW:HIGH[:STEPS][:log]. Repeatable.",
        ),
    ],
    question: Question,
    settings: Settings,
    outcome: Annotated[
        str | None,
        Option(
            help="extinction, mean-time, departure or cycles.  "
            "[default: extinction with --of, cycles with --prey, else departure]"
        ),
    ] = None,
    prey: Prey = None,
    predator: Predator = None,
    store: Annotated[
        Path | None,
        Option(
            help="Keep each point's replicates in a run folder in here, so that the sweep resumes."
        ),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Estimate an outcome over a grid of parameters or sizes.

    It runs 200 replicates at each point unless told otherwise.
    """
    import analysis
    from scenarios.cli import output
    from scenarios.cli.loading import grid, model_from

    output.check_destination(out, "sweep")
    pair: dict[str, Any] = {
        key: value for key, value in (("prey", prey), ("predator", predator)) if value
    }
    outcome = outcome or ("extinction" if question.given() else "cycles" if pair else "departure")
    result = analysis.sweep(
        model_from(choice),
        grid(vary),
        outcome,
        out=store,
        **question.given(),
        **pair,
        **settings.given(),
    )
    return output.present(
        result, ("varied",), "sweep", out, as_json, {"rows": result.to_frame().to_dict("records")}
    )
