"""`list`, `show` and `--version`."""

from pathlib import Path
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
    """List the built-in models, the textbook's models and the scenarios."""
    from abm.models import classics
    from abm.models.catalogue import BUILT_IN
    from analysis import wording
    from scenarios.cli.output import to_json

    models = {name: make().description for name, make in BUILT_IN.items()}
    textbook = classics.descriptions()
    if as_json:
        return to_json({"models": models, "scenarios": catalogue(), "textbook": textbook})
    return (
        f"Models (mesocosm show MODEL)\n{wording.table(['name', 'what it is'], models.items())}\n\n"
        "Textbook (mesocosm show MODEL --out mine.toml)\n"
        f"{wording.table(['name', 'what it is'], textbook.items())}\n\n"
        f"Scenarios (mesocosm run SCENARIO)\n{wording.table(['name', 'study'], catalogue().items())}"
    )


def show(
    choice: ModelChoice,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print it as a model file to start from.")
    ] = False,
    sbml: Annotated[bool, typer.Option("--sbml", help="Print it as SBML.")] = False,
    out: Annotated[Path | None, typer.Option(help="Save it as a .toml or .xml model file.")] = None,
    as_json: Json = False,
) -> str:
    """Show a model's populations, parameters, processes and equations."""
    from abm import InputError
    from abm.formats.model_files import model_text
    from abm.inner.basics import save
    from analysis.description import describe, model_facts
    from scenarios.cli.loading import model_from, textbook_file
    from scenarios.cli.output import check_writable, files_written, save_model, to_json, wrote

    if toml + sbml + as_json > 1:
        raise InputError("choose one of --toml, --sbml and --json")
    model = model_from(choice)
    # The comments in a textbook file hold for its own values only.
    changes = (choice.set, choice.initial, choice.series, choice.patches, choice.disperse)
    file = None if any(changes) else textbook_file(choice)
    if out is not None:
        if (toml or sbml) and toml != (out.suffix.lower() == ".toml"):
            raise InputError(f"--out {out}: TOML goes in a .toml file, and SBML in .xml or .sbml")
        if file is not None and out.suffix.lower() == ".toml":
            check_writable(out, folder=False)
            save(out, file.read_bytes())
        else:
            save_model(model, out)
        return to_json({"files": files_written(out)}) if as_json else "".join(wrote(out))
    if toml and file is not None:
        return file.read_text(encoding="utf-8").rstrip()
    if toml or sbml:
        return model_text(model, ".toml" if toml else ".xml").rstrip()
    return to_json(model_facts(model)) if as_json else describe(model)
