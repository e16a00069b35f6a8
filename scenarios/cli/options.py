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
Count = Annotated[
    str | None,
    Option(metavar="COLUMN", help="The values, if the table has a row for each species and time."),
]
DateUnit = Annotated[str, Option(metavar="days|years", help="The unit in which dates are counted.")]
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
        Option(
            metavar="NAME=VALUE",
            help="Set a parameter to a number, a list (0.4,0.4) or an expression in t. Repeatable.",
        ),
    ] = None
    initial: Annotated[
        list[str] | None, Option(metavar="NAME=DENSITY", help="Set a starting density. Repeatable.")
    ] = None
    series: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=FILE[:COLUMN]",
            help="Let a parameter, or a new name for --set, follow a measured series. Add :step to "
            "hold each value, :years to count dates in years, or :period=365 to repeat it.",
        ),
    ] = None
    patches: Annotated[
        list[str] | None,
        Option(
            metavar="LAYOUT",
            help="Place the model in patches: 20x20, ring:10, line:50, islands:5, or a table of places "
            "or links. Repeat it for KEY=VALUE, such as kernel=exp(-distance) or survival.voles=0.8.",
        ),
    ] = None
    disperse: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=RATE",
            help="The rate at which each individual leaves its patch. Add :yearly for a chance after "
            "each year's pulses, or :natal for that of a newborn. Repeatable.",
        ),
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
        str | None,
        Option(
            metavar="FORM", help="The times' form: dmy, mdy, ymd, ym, seasons, excel or numbers."
        ),
    ] = None
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp932.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE", help="Read only these rows, such as one site's. Repeatable."
        ),
    ] = None
    code: Annotated[
        list[str] | None,
        Option(metavar="TEXT=VALUE", help="What a cell stands for, as in -999=NA. Repeatable."),
    ] = None
    repeated: Annotated[
        str | None,
        Option(metavar="sum|mean|separate", help="What to do if a time or a species comes twice."),
    ] = None
    omit: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave out a column or species. Repeatable.")
    ] = None

    def given(self) -> dict[str, Any]:
        """As the keyword arguments of `read_series` and `read_web`."""
        options = asdict(self)
        where: dict[str, list[str]] = {}
        for text in self.where or ():
            column, value = _halves("--where", text.partition("="), "site=north")
            where.setdefault(column, []).append(value)
        codes = [
            _halves("--code", text.rpartition("="), "-999=NA") for text in options.pop("code") or ()
        ]
        return _given(options | {"where": where, "codes": dict(codes)})


def _halves(option: str, parts: tuple[str, str, str], example: str) -> tuple[str, str]:
    from abm import InputError

    if not parts[1]:
        raise InputError(f"{option} {''.join(parts)}: write it like {option} {example}")
    return parts[0].strip(), parts[2].strip()


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
