"""`simulate` and `compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from scenarios.cli.options import Json, ModelChoice, Out, Settings


def simulate(
    choice: ModelChoice,
    settings: Settings,
    out: Annotated[Path | None, Option(help="A .csv or .parquet file for the counts.")] = None,
    as_json: Json = False,
) -> str:
    """Simulate a model and save the counts.

    It runs one replicate unless told otherwise.
    """
    import abm
    from analysis.tables.writing import SUFFIXES, write_table
    from scenarios.cli import output
    from scenarios.cli.loading import model_from

    output.check_destination(out, SUFFIXES)
    runs = abm.simulate(model_from(choice), **settings.given())
    if out is not None:
        write_table(runs._frames(), out, runs.provenance.to_dict())
    total = sum(batch.counts[:, -1].sum(axis=0, dtype=float) for batch in runs._batches())
    means = dict(zip(runs.populations, total / runs.replicates, strict=True))
    if as_json:
        files = [] if out is None else [str(out)]
        return output.to_json({"final_mean": means, **runs.provenance.to_dict(), "files": files})
    from analysis import wording

    table = wording.table(["population", "mean count at the end"], means.items())
    ending = "Nothing was saved: use --out counts.csv." if out is None else f"Wrote {out}"
    return f"{runs.provenance}\n{table}\n{ending}"


def compare(
    choice: ModelChoice,
    settings: Settings,
    tolerance: Annotated[
        float, Option(help="The gap that counts as parting, as a share of the typical density.")
    ] = 0.05,
    sizes: Annotated[
        str | None, Option(metavar="A,B,C", help="Study convergence over these sizes instead.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Compare an ensemble with the equations.

    It runs 200 replicates unless told otherwise.
    """
    import abm
    import analysis
    from scenarios.cli import output
    from scenarios.cli.loading import model_from, numbers

    output.check_destination(out)
    model, given = model_from(choice), settings.given(replicates=200)
    if sizes is not None:
        if settings.size is not None:
            raise abm.InputError("give either --size or --sizes, not both")
        study = analysis.convergence(model, numbers("--sizes", sizes), **given)
        names = ("slope", "slope_interval", "sizes", "errors", "standard_errors")
        return output.present(study, names, "convergence", out, as_json)
    result = analysis.compare(abm.simulate(model, **given), tolerance=tolerance)
    facts = ("departure", "parts_at", "reason", "explanation", "gaps")
    return output.present(result, facts, "comparison", out, as_json)
