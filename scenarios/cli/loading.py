"""From the words on a command line to a model, or to the replicates in a run folder."""

import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from abm import Declaration, Ensemble, Forcing, InputError, Model, load_model, open_runs
from abm.declaration.space.checks import refuse_idle_change
from abm.formats.model_files import SUFFIXES
from abm.inner.basics import unknown, warn, whole_number
from abm.models import classics
from abm.models.catalogue import BUILT_IN
from scenarios.cli.options import ModelChoice, Settings
from scenarios.cli.placing import in_patches

_USUAL_STEPS = 11


def _built_in(choice: ModelChoice) -> Any:
    return BUILT_IN.get(choice.model.lower().replace("_", "-"))


def textbook_file(choice: ModelChoice) -> Path | None:
    """The textbook's file that MODEL names, unless the user has a file or run folder so named."""
    file, path = classics.file_of(choice.model), Path(choice.model)
    if file is None:
        return None
    # A folder of figures does not count, as after `compare sir --out sir`. A damaged run does.
    own = [path / "manifest.json", path / "counts"] if path.is_dir() else [path]
    return None if any(map(os.path.lexists, own)) else file


def _mention_namesakes(name: str) -> None:
    """Someone who has edited a copy, and forgets its suffix, would get the wrong model's numbers."""
    for path in (Path(name + suffix) for suffix in SUFFIXES):
        if path.is_file():
            warn(f"{name} is the textbook's model. For your own file, write {path}")


def model_from(choice: ModelChoice) -> Declaration:
    parameters, path = assignments("--set", choice.set), Path(choice.model)
    series = {
        name: _series(text)
        for name, text in _pairs("--series", choice.series, "K=food.csv").items()
    }
    # An expression may read a series, so it waits for them.
    waiting = {
        name: value
        for name, value in parameters.items()
        if isinstance(value, str) and any(key in value for key in series)
    }
    parameters = {name: value for name, value in parameters.items() if name not in waiting}
    if (make := _built_in(choice)) is not None:
        model = make(**parameters)
    elif (file := textbook_file(choice)) is not None:
        _mention_namesakes(choice.model)
        model = load_model(file).with_parameters(parameters)
    elif path.is_dir():
        from abm.store.manifest import Manifest

        model = Manifest.read(path).experiment().model.with_parameters(parameters)
    elif path.exists() or path.suffix.lower() in SUFFIXES:
        model = load_model(path).with_parameters(parameters)
    else:
        names = [*BUILT_IN, *classics.files()]
        raise InputError(
            f"{unknown('model', choice.model, names)} It is not a file or folder either."
        )
    if series:
        model = _with_series(model, series, waiting)
    model = model.with_initial(assignments("--initial", choice.initial))
    if not (choice.patches or choice.disperse):
        return model
    placed = in_patches(
        model, choice.patches or [], _pairs("--disperse", choice.disperse, "voles=0.5")
    )
    for name in (*parameters, *assignments("--initial", choice.initial)):
        refuse_idle_change(placed, name)
    return placed


def _with_series(
    model: Declaration, series: dict[str, Forcing], readers: dict[str, str]
) -> Declaration:
    if not isinstance(model, Model):
        raise InputError(f"{model.name} does not cover measured series")
    groups = {model.parameter(name).group for name in model.parameters}
    new = {
        name: x for name, x in series.items() if name not in model.parameters and name not in groups
    }
    for name in new:
        if not any(name in text for text in readers.values()):
            raise InputError(
                f"{unknown('parameter', name, model.parameters, '--series')} Nor does any --set use it."
            )
    known = {name: x for name, x in series.items() if name not in new}
    return model.with_environment(parameters=new).with_parameters(known | readers)


def _series(text: str) -> Forcing:
    """FILE, then any of COLUMN, step, years, period=P and codes such as -999=NA, with colons between."""
    from analysis import read_series

    drive = 2 * bool(re.match(r"[A-Za-z]:[\\/]", text))
    file, *words = text[drive:].split(":")
    pairs = [word.rpartition("=") for word in words if "=" in word]
    periods = [numbers("--series", value)[0] for key, _, value in pairs if key == "period"]
    codes = {key: value for key, _, value in pairs if key != "period"}
    columns = [word for word in words if word not in ("step", "years") and "=" not in word]
    if len(columns) > 1 or len(periods) > 1:
        raise InputError(
            f"--series takes NAME=FILE[:COLUMN][:step][:years][:period=P], not {text!r}"
        )
    unit = "years" if "years" in words else "days"
    try:
        table = read_series(text[:drive] + file, columns or None, date_unit=unit, codes=codes)
    except InputError as error:
        raise InputError(str(error).replace("--code ", "FILE:")) from None
    reading, complete = table.attrs["reading"], table.dropna()
    if len(complete) < len(table):
        warn(
            f"{file} lacks {len(table) - len(complete):,} value(s); the series runs across the gaps"
        )
    times = complete["time"].to_numpy()
    first = float(table["time"].iloc[0]) - table.attrs.get("lead", 0)
    if "lead" in table.attrs and not periods:
        raise InputError(
            f"{file}: the series has no value at the file's first time; fill or delete those rows"
        )
    between = "step" if "step" in words else "linear"
    forcing = Forcing(
        times - first, complete.iloc[:, 1], between=between, period=next(iter(periods), None)
    )
    print(
        f"Note: {reading} Its time {first:g} is the model's time 0, so it has {forcing}.",
        file=sys.stderr,
    )
    return forcing


def stored_runs(choice: ModelChoice, settings: Settings, *also_allowed: str) -> Ensemble | None:
    """The replicates, if MODEL is a run folder. A built-in name wins; ./NAME means the folder."""
    if _built_in(choice) or textbook_file(choice) or not Path(choice.model).is_dir():
        return None
    given = settings.given()
    reading = {
        key: given.pop(key) for key in ("replicates", "workers", "scheduler") if key in given
    }
    fixed = [
        *(given.keys() - set(also_allowed)),
        *["set"] * bool(choice.set),
        *["series"] * bool(choice.series),
        *["initial"] * bool(choice.initial),
        *["patches"] * bool(choice.patches),
        *["disperse"] * bool(choice.disperse),
    ]
    if fixed:
        raise InputError(
            f"a run folder's settings are fixed, so --{min(fixed).replace('_', '-')} does not apply"
        )
    return open_runs(choice.model, **reading)


def _pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        # A name may hold an equals sign, but an expression is likelier to.
        simple = option != "--series" and not re.search(r"[(<>!]|==", text.partition("=")[2])
        parts = text.rpartition("=") if simple else text.partition("=")
        name, equals, value = (part.strip() for part in parts)
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, as in {example}, not {text!r}")
        if name in pairs:
            raise InputError(f"{option} gives {name} twice")
        pairs[name] = value
    return pairs


def assignments(option: str, texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. Values are numbers where they can be, and commas make lists."""
    values = {
        name: [_number_or_word(x.strip()) for x in ([text] if "(" in text else text.split(","))]
        for name, text in _pairs(option, texts, "K=15").items()
    }
    return {name: items if len(items) > 1 else items[0] for name, items in values.items()}


def numbers(option: str, text: str, separator: str = ",") -> list[float]:
    try:
        values = [float(item) for item in text.split(separator)]
    except ValueError:
        values = [np.nan]
    if not np.isfinite(values).all():
        raise InputError(f"{option} takes numbers with {separator!r} between them, not {text!r}")
    return values


def parameter_range(text: str) -> tuple[str, float, float]:
    [(name, span)] = _pairs("--vary", [text], "K=5:30").items()
    if len(ends := numbers("--vary", span, ":")) != 2:
        raise InputError(f"--vary takes a range, as in {name}=5:30, not {span!r}")
    return name, ends[0], ends[1]


def grid(texts: list[str]) -> dict[str, list[float]]:
    """For each name: A,B,C or LOW:HIGH[:STEPS][:log]."""
    axes = {}
    for name, text in _pairs("--vary", texts, "K=5:30").items():
        if ":" not in text:
            axes[name] = numbers("--vary", text)
            continue
        parts, logarithmic = (
            numbers("--vary", text.removesuffix(":log"), ":"),
            text.endswith(":log"),
        )
        if len(parts) not in (2, 3) or (logarithmic and min(parts) <= 0):
            raise InputError(f"--vary takes LOW:HIGH[:STEPS][:log], positive for log, not {text!r}")
        steps = whole_number(
            f"the steps of {name}", [*parts, _USUAL_STEPS][2], minimum=2, maximum=100_000
        )
        values = (
            np.geomspace(parts[0], parts[1], steps)
            if logarithmic
            else np.linspace(parts[0], parts[1], steps)
        )
        if name == "size" and min(parts[:2]) >= 10:
            values = values.round()
        axes[name] = [float(f"{value:.12g}") for value in values]
    return axes


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
