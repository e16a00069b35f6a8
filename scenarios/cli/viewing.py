"""`view`."""

from typing import Annotated

from typer import Option

from scenarios.cli.options import Every, ModelChoice, Seed, Size, Until


def view(
    choice: ModelChoice,
    size: Size = None,
    until: Until = None,
    every: Every = None,
    seed: Seed = None,
    port: Annotated[
        int | None, Option(help="The port on 127.0.0.1.  [default: 8765, or a free one]")
    ] = None,
    browse: Annotated[bool, Option("--open/--no-open", help="Open a browser.")] = True,
) -> str:
    """Watch a model's Mesa agents live, in a browser."""
    from scenarios.cli.loading import model_from
    from scenarios.view.server import serve

    serve(model_from(choice), port, browse, size=size, until=until, every=every, seed=seed)
    return "Stopped."
