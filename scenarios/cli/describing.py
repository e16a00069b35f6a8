"""`list`, `show` and `--version`."""

from typing import Annotated

import typer

from scenarios.cli.options import Json, ModelChoice
from scenarios.report.running import catalogue


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mesocosm {version('mesocosm')}")
        raise typer.Exit


def version_option(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Carries the options that come before a command."""


def list_everything(as_json: Json = False) -> str:
    """List the built-in models and the scenarios."""
    from abm.models.catalogue import BUILT_IN
    from analysis import wording
    from scenarios.cli.output import to_json

    models = {name: make().description for name, make in BUILT_IN.items()}
    if as_json:
        return to_json({"models": models, "scenarios": catalogue()})
    return (
        f"Models (mesocosm show MODEL)\n{wording.table(['name', 'what it is'], models.items())}\n\n"
        f"Scenarios (mesocosm run SCENARIO)\n{wording.table(['name', 'study'], catalogue().items())}"
    )


def show(choice: ModelChoice, as_json: Json = False) -> str:
    """Show a model's populations, parameters, processes and equations."""
    from analysis.description import describe, model_facts
    from scenarios.cli.loading import model_from
    from scenarios.cli.output import to_json

    model = model_from(choice)
    return to_json(model_facts(model)) if as_json else describe(model)
