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
Size = Annotated[
    float | None, Option(help="Individuals per unit of density.  [default: the model's]")
]
Until = Annotated[float | None, Option(help="The last time.  [default: the model's]")]
Every = Annotated[float | None, Option(help="Time between outputs.  [default: until/200]")]
Seed = Annotated[int | None, Option(help="Drawn and reported if omitted.")]
Workers = Annotated[int | None, Option(help="How many cores to use.  [default: all]")]


@dataclass(frozen=True)
class ModelChoice:
    model: Annotated[
        str,
        Argument(
            metavar="MODEL",
            help="A name from `mesocosm list`, a .toml or SBML file, or a run folder.",
        ),
    ]
    set: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Set a parameter; write a list as 0.4,0.4. Repeatable."),
    ] = None
    initial: Annotated[
        list[str] | None, Option(metavar="NAME=DENSITY", help="Set a starting density. Repeatable.")
    ] = None


@dataclass(frozen=True)
class Settings:
    size: Size = None
    until: Until = None
    every: Every = None
    replicates: Annotated[float | None, Option(metavar="<int>", help="How many runs.")] = None
    seed: Seed = None
    engine: Annotated[
        str | None, Option(help="auto, agents, compiled or leap (approximate).  [default: auto]")
    ] = None
    workers: Workers = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None
    max_count: Annotated[
        float | None, Option(metavar="<int>", help="Stop with an error if a count passes this.")
    ] = None

    def given(self, **defaults: Any) -> dict[str, Any]:
        """The keyword arguments of `simulate` that were given, over `defaults`."""
        return defaults | _given(asdict(self))


@dataclass(frozen=True)
class Question:
    of: Annotated[
        list[str] | None,
        Option(metavar="A+B", help="Populations counted together. Repeat it for any of several."),
    ] = None
    below: Annotated[
        float | None, Option(help="Extinct means fewer individuals than this.  [default: 1]")
    ] = None

    def given(self) -> dict[str, Any]:
        return _given({"any_of": self.of, "below": self.below})


@dataclass(frozen=True)
class Reading:
    """For tables that could be read in more than one way."""

    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    dates: Annotated[
        str | None, Option(metavar="dmy|mdy", help="Whether day or month comes first.")
    ] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp932.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None

    def given(self) -> dict[str, Any]:
        return _given(asdict(self))


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
