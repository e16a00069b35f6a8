"""The options that several commands take."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[
    Path | None,
    Option(help="Save a table (.csv, .parquet), a figure (.png, .pdf, .svg) or a folder of both."),
]
Workers = Annotated[int | None, Option(help="How many cores to use.  [default: all]")]


@dataclass(frozen=True)
class ModelChoice:
    model: Annotated[str, Argument(metavar="MODEL", help="A built-in model's name.")]
    set: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Set a parameter; write a list as 0.4,0.4. Repeatable."),
    ] = None
    initial: Annotated[
        list[str] | None, Option(metavar="NAME=DENSITY", help="Set a starting density. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Settings:
    size: Annotated[
        float | None, Option(help="Individuals per unit of density.  [default: the model's]")
    ] = None
    until: Annotated[float | None, Option(help="The last time.  [default: the model's]")] = None
    every: Annotated[float | None, Option(help="Time between outputs.  [default: until/200]")] = (
        None
    )
    replicates: Annotated[float | None, Option(metavar="<int>", help="How many runs.")] = None
    seed: Annotated[int | None, Option(help="Drawn and reported if omitted.")] = None
    engine: Annotated[str | None, Option(help="auto, agents or compiled.  [default: auto]")] = None
    workers: Workers = None
    max_count: Annotated[
        float | None, Option(metavar="<int>", help="Stop with an error if a count passes this.")
    ] = None

    def given(self, **defaults: Any) -> dict[str, Any]:
        """The keyword arguments of `simulate` that were given, over `defaults`."""
        return defaults | {name: value for name, value in asdict(self).items() if value is not None}
