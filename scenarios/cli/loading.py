"""From the words on a command line to a model, or to the replicates in a run folder."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from abm import Declaration, Ensemble, InputError, load_model, open_runs
from abm.formats.model_files import SUFFIXES
from abm.inner.basics import unknown, warn, whole_number
from abm.models import classics
from abm.models.catalogue import BUILT_IN
from scenarios.cli.options import ModelChoice, Settings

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
    return model.with_initial(assignments("--initial", choice.initial))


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
        *["initial"] * bool(choice.initial),
    ]
    if fixed:
        raise InputError(
            f"a run folder's settings are fixed, so --{min(fixed).replace('_', '-')} does not apply"
        )
    return open_runs(choice.model, **reading)


def _pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, as in {example}, not {text!r}")
        if name in pairs:
            raise InputError(f"{option} gives {name} twice")
        pairs[name] = value
    return pairs


def assignments(option: str, texts: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. Values are numbers where they can be, and commas make lists."""
    values = {
        name: [_number_or_word(x.strip()) for x in text.split(",")]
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
