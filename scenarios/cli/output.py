"""A command's result as text, as JSON, and in files."""

import dataclasses
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abm import Declaration, InputError
from abm.basics import saving
from abm.formats import model_files
from abm.inner import Derived, Traceable
from abm.provenance import library_versions
from analysis import figures
from analysis.tables import writing

_FIGURES = (".png", ".pdf", ".svg")
_SUFFIXES = (*writing.SUFFIXES, *_FIGURES)


def check_destination(out: Path | None, name: str | None = None) -> None:
    """Refuse now what could not be written after a long run. `name` is as for `present`."""
    if out is None:
        return
    suffix = out.suffix.lower()
    if suffix[1:].isalpha() and suffix not in _SUFFIXES and not out.is_dir():
        raise InputError(
            f"--out {out}: the name must end in {', '.join(_SUFFIXES)}, or name a folder"
        )
    check_writable(out, folder=suffix not in _SUFFIXES)
    for path in _files_for(out, name) if name else ():
        check_writable(path, folder=False)


def check_writable(out: Path, folder: bool, option: str = "--out") -> None:
    try:
        saving.check_writable(out, folder=folder)
    except InputError as error:
        raise InputError(f"{option} {error}") from None


def _files_for(out: Path, name: str) -> list[Path]:
    return [out] if out.suffix.lower() in _SUFFIXES else [out / f"{name}.csv", out / f"{name}.png"]


def files_written(*paths: Path) -> list[str]:
    """Where these files are: one that could not be written is elsewhere, or nowhere."""
    return [str(place) for place in map(saving.whereabouts, paths) if place is not None]


def wrote(*paths: Path) -> list[str]:
    return [f"Wrote {place}" for place in files_written(*paths)]


def save_model(model: Declaration, path: Path, option: str = "--out") -> None:
    check_writable(path, folder=False, option=option)  # so that a refusal names the option
    model_files.save_model(model, path)


def present(
    result: Any,
    facts: Sequence[str],
    name: str,
    out: Path | None,
    as_json: bool,
    more: Mapping[str, Any] | None = None,
    **drawing: Any,
) -> str:
    """Save the result's table or figure if asked, and return what is to be printed.

    Its JSON holds the attributes named in `facts`, and `more`. `drawing` goes to its `plot`.
    """
    paths = [] if out is None else _files_for(out, name)
    origin = origin_of(result)
    for path in paths:
        if path.suffix.lower() in writing.SUFFIXES:
            writing.write_table([result.to_frame()], path, origin)
        else:
            with figures.figure_style():
                picture = io.BytesIO()
                result.plot(**drawing).figure.savefig(picture, format=path.suffix[1:].lower())
            saving.save(path, picture.getvalue())
    if as_json:
        own = {fact: getattr(result, fact) for fact in facts}
        return to_json({**own, **(more or {}), **origin, "files": files_written(*paths)})
    return "\n".join([str(result), *wrote(*paths)])


def after_reading(reading: str, text: str, as_json: bool) -> str:
    """The line on how a file was read comes first. JSON has it under a key of its own."""
    return text if as_json else f"{reading}\n{text}"


def origin_of(result: Any) -> dict[str, Any]:
    if isinstance(result, Traceable):
        return result.provenance.to_dict()
    model = (
        {"model": result.model.name, "parameters": dict(result.parameters)}
        if isinstance(result, Derived)
        else {}
    )
    return {**model, "versions": library_versions()}


def to_json(facts: Any) -> str:
    return json.dumps(_plain(facts), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Data that any JSON reader accepts: what is not finite becomes null."""
    if dataclasses.is_dataclass(value):
        names = [
            field.name for field in dataclasses.fields(value) if not field.name.startswith("_")
        ]
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    return None if isinstance(value, float) and not math.isfinite(value) else value
