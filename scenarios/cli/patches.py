"""`patches`."""

from typing import Annotated

from typer import Option

from scenarios.cli.options import Json, ModelChoice, Out, Question, Settings


def patches(
    choice: ModelChoice,
    question: Question,
    settings: Settings,
    start: Annotated[
        float | None, Option("--from", help="The first time that counts.  [default: until/2]")
    ] = None,
    worth: Annotated[
        bool, Option("--worth", help="Give the rise in risk without each patch instead.")
    ] = False,
    patch: Annotated[
        list[str] | None, Option(metavar="NAME", help="With --worth: only this patch. Repeatable.")
    ] = None,
    capacity: Annotated[
        bool, Option("--capacity", help="Give Hanski's metapopulation capacity instead.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Measure occupancy, turnover and synchrony, or each patch's worth.

    It runs 200 replicates unless told otherwise, or 2,000 for each patch with --worth.
    """
    import analysis
    from abm import InputError
    from abm.inner import on_demand
    from scenarios.cli import output
    from scenarios.cli.loading import model_from, stored_runs

    if worth + capacity + (start is not None) > 1:
        raise InputError("choose one of --worth, --capacity and --from")
    if patch and not worth:
        raise InputError("--patch goes with --worth. To place a model, use --patches.")
    if not worth and len(question.of or ()) > 1:
        raise InputError("this takes one --of; join names with + to count them together")
    name, group = (
        "worth" if worth else "capacity" if capacity else "occupancy",
        next(iter(question.of or ()), None),
    )
    output.check_destination(out, name)
    if capacity:
        found = analysis.metapopulation_capacity(model_from(choice), group)
        return output.present(found, ("capacity", "contributions"), name, out, as_json)
    runs = stored_runs(choice, settings)
    if worth and runs is not None:
        raise InputError("--worth needs a model, not a run folder")
    if worth:
        result = analysis.patch_worth(
            model_from(choice), patches=patch, **question.given(), **settings.given()
        )
        more = {
            "probability": result.risk.probability,
            "worths": result.to_frame().to_dict("records"),
        }
        return output.present(result, ("ranking",), name, out, as_json, more)
    if runs is None:
        runs = on_demand(model_from(choice), **settings.given(replicates=200))
    survey = analysis.occupancy(
        runs, group, below=1 if question.below is None else question.below, start=start
    )
    facts = (
        "of",
        "start",
        "mean",
        "surviving_mean",
        "colonisation",
        "extinction",
        "synchrony",
        "residual_synchrony",
        "intervals",
    )
    return output.present(survey, facts, name, out, as_json)
