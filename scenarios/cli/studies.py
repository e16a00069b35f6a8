"""`run`, and the same options for a scenario that is run as a script."""

import importlib
import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from scenarios.cli.commands import register
from scenarios.cli.options import Json, Workers
from scenarios.report.running import Scenario, carry_out, catalogue
from scenarios.report.study import Study


@dataclass(frozen=True)
class StudyOptions:
    quick: Annotated[
        bool, typer.Option("--quick", help="Use few replicates, for a first look.")
    ] = False
    out: Annotated[
        Path | None, typer.Option(help="The folder to write.  [default: results/SCENARIO]")
    ] = None
    seed: Annotated[int, typer.Option(min=0, help="The first of the study's seeds.")] = 1
    workers: Workers = None
    as_json: Json = False


def run(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A name from mesocosm list, or all.")
    ],
    options: StudyOptions,
) -> str:
    """Run a study, and write its figures, tables and report.html."""
    from abm.inner.basics import unknown

    name = scenario.lower().replace("-", "_")
    if name == "all":
        return _all(options)
    if name not in catalogue():
        raise unknown("scenario", scenario, [*catalogue(), "all"])
    return _one(importlib.import_module(f"scenarios.{name}").run, options)


def _study(folder: Path, options: StudyOptions) -> Study:
    from scenarios.cli.output import check_writable

    check_writable(folder, folder=True)
    return Study(folder, quick=options.quick, seed=options.seed, workers=options.workers)


def _told(page: Path, studies: list[Study], options: StudyOptions) -> str:
    from scenarios.cli.output import files_written, to_json, wrote
    from scenarios.report.study import claims_of

    claims = [claim.to_row() for study in studies for claim in claims_of(study)]
    if options.as_json:
        return to_json({"report": next(iter(files_written(page)), None), "claims": claims})
    # With no report anywhere, the claims are all that is left of the study.
    return "".join(wrote(page)) or to_json(claims)


def _one(scenario: Scenario, options: StudyOptions) -> str:
    study = _study(options.out or Path("results", Path(inspect.getfile(scenario)).stem), options)
    return _told(carry_out(scenario, study), [study], options)


def _all(options: StudyOptions) -> str:
    from abm.inner.basics import progress
    from scenarios.cli.output import check_writable
    from scenarios.report import page
    from scenarios.report.study import claims_of

    folder, entries = options.out or Path("results"), []
    check_writable(folder / "index.html", folder=False)
    studies = {name: _study(folder / name, options) for name in catalogue()}
    with progress.task("all scenarios", len(catalogue())) as report:
        for name, title in catalogue().items():
            module, study = importlib.import_module(f"scenarios.{name}"), studies[name]
            carry_out(module.run, study)
            entry = {"name": name, "title": title, "paper": module.PAPER, "study": study}
            entries.append(entry | {"claims": claims_of(study)})
            report(len(entries))
    index = page.write(
        folder / "index.html",
        title="Five papers, among individuals",
        quick=options.quick,
        entries=entries,
    )
    return _told(index, list(studies.values()), options)


def script(scenario: Scenario) -> None:
    def command(options: StudyOptions) -> str:
        """Run this study, and write its figures, tables and report.html."""
        return _one(scenario, options)

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    register(app, command)
    app()
