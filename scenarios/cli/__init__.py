"""The `mesocosm` command. Heavy libraries are imported inside commands, so that help is instant."""

import gc

import typer

from scenarios.cli import (
    describing,
    ensembles,
    extinction,
    matrices,
    observations,
    parameters,
    patches,
    studies,
    viewing,
)
from scenarios.cli.commands import register

app = typer.Typer(
    help="Individual-based stochastic simulation for ecology, compared with the equations.",
    epilog="Start with: mesocosm run dormancy",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.callback()(describing.version_option)
register(app, describing.list_everything, "list")
register(app, describing.show)
register(app, studies.run)
register(app, ensembles.simulate)
register(app, ensembles.export)
register(app, ensembles.compare)
register(app, ensembles.snapshots)
register(app, extinction.extinction)
register(app, patches.patches)
register(app, parameters.stability)
register(app, parameters.sweep)
register(app, matrices.matrix)
register(app, observations.phase)
register(app, observations.web)
register(app, observations.census)
register(app, viewing.view)


def main() -> None:
    # Searching the libraries' own objects for garbage, at import and at exit, takes half a second.
    gc.set_threshold(50_000)
    try:
        app(prog_name="mesocosm")
    finally:
        gc.freeze()
