"""`extinction`."""

from typing import Annotated, Any

from typer import Option

from scenarios.cli.options import Json, ModelChoice, Out, Question, Settings

_METHODS = ("monte-carlo", "exact", "rare")
_FACTS = {
    "monte-carlo": (
        "median_time",
        "median_interval",
        "restricted_mean_time",
        "restricted_mean_interval",
    ),
    "exact": (
        "mean_time",
        "mean_time_status",
        "mean_time_bounds",
        "eventual_risk_bounds",
        "truncation_bound",
        "quasi_stationary_mean",
        "states",
        "size",
        "by",
    ),
    "rare": ("doubt", "estimates"),
}


def extinction(
    choice: ModelChoice,
    question: Question,
    settings: Settings,
    method: Annotated[
        str, Option(help="monte-carlo; exact, for small models; or rare, for very small risks.")
    ] = "monte-carlo",
    precision: Annotated[
        float | None, Option(help="Go on until the interval is within this share of the risk.")
    ] = None,
    walkers: Annotated[
        int | None, Option(help="For rare: walkers in each bin.  [default: 24]")
    ] = None,
    target: Annotated[
        float | None, Option(help="Find the smallest size that keeps the risk below this instead.")
    ] = None,
    founders: Annotated[
        str | None,
        Option(
            metavar="A+B", help="With --target: find the fewest of these to start with, not a size."
        ),
    ] = None,
    reach: Annotated[
        int | None,
        Option(
            metavar="N", help="Give the chance of reaching N individuals before extinction instead."
        ),
    ] = None,
    minimum: Annotated[
        bool, Option("--minimum", help="Give the expected minimum count instead.")
    ] = False,
    sensitivity: Annotated[
        bool,
        Option("--sensitivity", help="Rank the parameters by their effect on the risk instead."),
    ] = False,
    versus: Annotated[
        str | None,
        Option(metavar="MODEL", help="Give the difference in risk to this other option instead."),
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Estimate the risk of extinction by --until.

    Monte Carlo runs 1,000 replicates unless told otherwise. For rare, --replicates is the number of
    independent repeats (20). For --reach it runs 4,000.
    """
    from dataclasses import replace

    import analysis
    from abm import InputError
    from abm.inner.basics import unknown, warn
    from scenarios.cli import output
    from scenarios.cli.loading import model_from, stored_runs

    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    chosen = {
        "--precision": precision,
        "--target": target,
        "--sensitivity": sensitivity or None,
        "--versus": versus,
        "--reach": reach,
        "--minimum": minimum or None,
    }
    variants = [name for name, value in chosen.items() if value is not None]
    variants += [f"--method {method}"] * (method != "monte-carlo")
    if len(variants) > 1:
        raise InputError(f"{variants[0]} and {variants[1]} do not go together")
    if walkers is not None and method != "rare":
        raise InputError("--walkers goes with --method rare")
    if founders is not None and target is None:
        raise InputError("--founders goes with --target")
    if (minimum or reach is not None) and len(question.of or ()) > 1:
        raise InputError(f"{variants[0]} takes one --of; join names with + to count them together")
    if minimum and question.below is not None:
        raise InputError("--minimum and --below do not go together")
    output.check_destination(out, "extinction")
    asked, given = question.given(), settings.given()
    runs = stored_runs(choice, settings, "until")
    if runs is not None and variants:
        raise InputError(f"{variants[0]} needs a model, not a run folder")
    model = model_from(choice)
    group = question.of[0] if question.of else None
    result: Any
    facts, more = ("probability", "interval", *_FACTS[method]), {"method": method}
    if runs is not None:
        result = analysis.extinction_risk(runs, by=settings.until, **asked)
    elif method == "exact":
        used = {key: given.pop(key) for key in ("size", "until", "every") if key in given}
        if given:
            warn(
                f"the exact method simulates nothing, so --{min(given).replace('_', '-')} has no effect"
            )
        result = analysis.exact_extinction(model, **asked, **used)
    elif method == "rare":
        given |= {"repeats": given.pop("replicates")} if "replicates" in given else {}
        given |= {} if walkers is None else {"walkers": walkers}
        result = analysis.rare_extinction(model, **asked, **given)
    elif target is not None:
        result = analysis.minimum_viable_size(
            model, target=target, founders=founders, **asked, **given
        )
        facts = ("target", "minimum", "interval", *["start"] * bool(founders))
    elif reach is not None:
        result = analysis.chance_of_reaching(
            model, reach, group, **given, below=question.below or 1
        )
        facts = ("goal", "probability", "interval", "undecided")
    elif minimum:
        result = analysis.expected_minimum(model, group, **given)
        facts = ("mean", "interval")
    elif sensitivity:
        result = analysis.risk_sensitivity(model, **asked, **given)
        facts, more = ("ranking",), more | {"effects": result.to_frame().to_dict("records")}
    elif versus is not None:
        result = analysis.risk_difference(
            model, model_from(replace(choice, model=versus)), **asked, **given
        )
        facts = ("difference", "interval")
    else:
        result = analysis.simulated_extinction(model, precision=precision, **asked, **given)
    by = {"by": result.by} if hasattr(result, "by") else {}
    return output.present(result, facts, "extinction", out, as_json, more | by)
