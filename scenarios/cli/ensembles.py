"""`simulate`, `export`, `compare` and `snapshots`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from scenarios.cli.options import Count, DateUnit, Json, ModelChoice, Out, Reading, Settings


def simulate(
    choice: ModelChoice,
    settings: Settings,
    out: Annotated[
        Path | None,
        Option(help="A .csv or .parquet file for the counts, or else a run folder, which resumes."),
    ] = None,
    by_patch: Annotated[bool, Option("--by-patch", help="Keep each patch's counts too.")] = False,
    as_json: Json = False,
) -> str:
    """Simulate a model and save the counts.

    It runs one replicate unless told otherwise.
    """
    import abm
    from abm.inner import on_demand
    from analysis.tables.writing import SUFFIXES
    from scenarios.cli import output
    from scenarios.cli.loading import model_from

    to_table = out is not None and out.suffix.lower() in SUFFIXES
    if out is not None:
        output.check_writable(out, folder=not to_table)
    model, given = model_from(choice), settings.given(by_patch=by_patch)
    if out is None or to_table:
        return _saved(on_demand(model, **given), out, out, as_json)
    return _saved(abm.simulate(model, out=out, **given), None, out, as_json)


def export(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A run folder.")],
    out: Annotated[Path, Option(help="A .csv or .parquet file.")],
    replicates: Annotated[int | None, Option(help="Only the first so many.")] = None,
    as_json: Json = False,
) -> str:
    """Write a run folder's counts as one table."""
    import abm
    from analysis.tables.writing import SUFFIXES
    from scenarios.cli import output

    if out.suffix.lower() not in SUFFIXES:
        raise abm.InputError(f"--out {out}: the name must end in {' or '.join(SUFFIXES)}")
    output.check_writable(out, folder=False)
    return _saved(abm.open_runs(folder, replicates=replicates), out, out, as_json)


def _saved(runs: Any, table: Path | None, written: Path | None, as_json: bool) -> str:
    """Read the replicates once, writing them to `table` if there is one, and summarise them."""
    from abm.inner import frames_of
    from analysis import wording
    from analysis.tables.writing import write_table
    from scenarios.cli.output import files_written, to_json, wrote

    means = dict.fromkeys(runs.populations, 0.0)

    def frames() -> Iterator[Any]:
        for frame in frames_of(runs):
            for name in means:
                means[name] += (
                    frame[name].iloc[len(runs.times) - 1 :: len(runs.times)].sum() / runs.replicates
                )
            yield frame

    if table is not None:
        write_table(frames(), table, runs.provenance.to_dict())
    else:
        for _ in frames():
            pass
    if as_json:
        files = [] if written is None else files_written(written)
        return to_json({"final_mean": means, **runs.provenance.to_dict(), "files": files})
    ending = "".join(wrote(written)) if written else "Nothing was saved: use --out counts.csv."
    return f"{runs.provenance}\n{wording.table(['population', 'mean at the end'], means.items())}\n{ending}"


def compare(
    choice: ModelChoice,
    settings: Settings,
    reading: Reading,
    tolerance: Annotated[
        float, Option(help="The gap that counts as parting, as a share of the typical density.")
    ] = 0.05,
    sizes: Annotated[
        str | None, Option(metavar="A,B,C", help="Study convergence over these sizes instead.")
    ] = None,
    observed: Annotated[
        Path | None,
        Option(
            help="A table of densities to draw on the figure, in columns named as the populations."
        ),
    ] = None,
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="That table's column of times.")
    ] = None,
    count: Count = None,
    date_unit: DateUnit = "days",
    out: Out = None,
    as_json: Json = False,
) -> str:
    """Compare an ensemble with the equations.

    It runs 200 replicates unless told otherwise.
    """
    import analysis
    from abm import InputError
    from abm.inner import on_demand
    from analysis.comparison.observed import lined_up
    from analysis.observations.series import read_observations
    from scenarios.cli import output
    from scenarios.cli.loading import model_from, numbers, stored_runs

    output.check_destination(out, "comparison" if sizes is None else "convergence")
    runs, given = stored_runs(choice, settings), settings.given(replicates=200)
    if sizes is not None:
        if runs is not None or settings.size is not None or observed is not None:
            raise InputError("--sizes does not go with --size, --observed or a run folder")
        study = analysis.convergence(model_from(choice), numbers("--sizes", sizes), **given)
        names = ("slope", "slope_interval", "sizes", "errors", "standard_errors")
        return output.present(study, names, "convergence", out, as_json)
    if runs is None:
        runs = on_demand(model_from(choice), **given)
    if observed is not None and (out is None or out.suffix.lower() in (".csv", ".parquet")):
        raise InputError(
            "--observed is drawn on the figure, so it needs --out FIGURE.png or a folder"
        )
    series, more = None, {}
    if observed is not None:
        series = read_observations(
            observed, runs.populations, time, date_unit, count, **reading.given()
        )
        more["reading"] = series.attrs["reading"]
        series, placing = lined_up(series, runs.times[-1])
        more["reading"] += f" {placing}"
    result = analysis.compare(runs, tolerance=tolerance)
    facts = ("departure", "departure_interval", "parts_at", "reason", "explanation", "gaps")
    about_cycles = ("period", "period_interval", "remarks")
    text = output.present(
        result, facts + about_cycles, "comparison", out, as_json, more, observed=series
    )
    return output.after_reading(more["reading"], text, as_json) if more else text


def snapshots(
    choice: ModelChoice,
    settings: Settings,
    replicate: Annotated[int, Option(help="Which one, counted from 0.")] = 0,
    trait: Annotated[
        str | None, Option(help="The trait to draw, or age for the pyramid at the end.")
    ] = None,
    of: Annotated[str | None, Option(metavar="A+B", help="The populations to draw.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> str:
    """List or draw the individuals of one replicate.

    It is for models with traits, ages or delays, and for patches and lattices, which --out FILM.gif
    animates.
    """
    import analysis
    from abm import InputError
    from abm.inner import on_demand
    from scenarios.cli import output
    from scenarios.cli.loading import model_from, stored_runs

    film = out if out is not None and out.suffix.lower() == ".gif" else None
    if film is None:
        output.check_destination(out, "snapshots")
    else:
        output.check_writable(film, folder=False)
    runs = stored_runs(choice, settings)
    if runs is None:
        runs = on_demand(model_from(choice), **settings.given(replicates=max(replicate, 0) + 1))
    result = analysis.snapshots(runs, replicate)
    has_traits = isinstance(result, analysis.TraitSnapshots)
    misplaced = {
        "--trait": trait is not None and not has_traits,
        "--of": of is not None and isinstance(result, analysis.Snapshots),
        "an animation": film is not None and has_traits,
    }
    for option in filter(misplaced.get, misplaced):
        kind = "individuals" if has_traits else "patches" if runs.model.patches else "lattice"
        raise InputError(f"{option} does not apply to the {kind} of {runs.model.name}")
    drawing: dict[str, Any] = {
        k: x for k, x in (("trait", trait), ("population", of)) if x is not None
    }
    facts = ("replicate", "times")
    if film is None:
        return output.present(result, facts, "snapshots", out, as_json, **drawing)
    result.animate(film, **drawing)
    text = output.present(result, facts, "snapshots", None, as_json, {"animation": str(film)})
    return text if as_json else "\n".join([text, *output.wrote(film)])
