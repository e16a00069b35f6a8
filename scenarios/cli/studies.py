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
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="See: mesocosm list")],
    options: StudyOptions,
) -> str:
    """Run a study, and write its figures, tables and report.html."""
    from abm.errors import unknown

    name = scenario.lower().replace("-", "_")
    if name not in catalogue():
        raise unknown("scenario", scenario, catalogue())
    return _one(importlib.import_module(f"scenarios.{name}").run, options)


def _one(scenario: Scenario, options: StudyOptions) -> str:
    from scenarios.cli.output import check_writable, to_json

    folder = options.out or Path("results", Path(inspect.getfile(scenario)).stem)
    check_writable(folder, folder=True)
    study = Study(folder, quick=options.quick, seed=options.seed, workers=options.workers)
    report = carry_out(scenario, study)
    if options.as_json:
        return to_json({"report": str(report), "claims": [c.to_row() for c in study._claims]})
    return f"Wrote {report}, with its figures and tables beside it."


def script(scenario: Scenario) -> None:
    def command(options: StudyOptions) -> str:
        """Run this study, and write its figures, tables and report.html."""
        return _one(scenario, options)

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    register(app, command)
    app()
