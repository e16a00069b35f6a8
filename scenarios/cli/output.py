"""A command's result as text, as JSON, and in files."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.files import replacing
from abm.provenance import Derived, Traceable, library_versions
from analysis import figures
from analysis.tables import writing

_FIGURES = (".png", ".pdf", ".svg")


def check_destination(
    out: Path | None, suffixes: tuple[str, ...] = (*writing.SUFFIXES, *_FIGURES)
) -> None:
    """Refuse now what could not be written after a long run."""
    if out is None:
        return
    suffix = out.suffix.lower()
    if suffix[1:].isalpha() and suffix not in suffixes and not out.is_dir():
        raise InputError(
            f"--out {out}: the name must end in {', '.join(suffixes)}, or name a folder"
        )
    check_writable(out, folder=suffix not in suffixes)


def check_writable(out: Path, folder: bool) -> None:
    if out.exists() and out.is_dir() != folder:
        raise InputError(f"--out {out} exists, and is not a {'folder' if folder else 'file'}")
    parent = next(
        path for path in (out, *out.absolute().parents) if path.exists() and (folder or path != out)
    )
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"--out {out}: {parent} is not a folder that can be written to")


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
    paths = []
    if out is not None:
        is_file = out.suffix.lower() in (*writing.SUFFIXES, *_FIGURES)
        paths = [out] if is_file else [out / f"{name}.csv", out / f"{name}.png"]
    origin = origin_of(result)
    for path in paths:
        if path.suffix.lower() in writing.SUFFIXES:
            writing.write_table([result.to_frame()], path, origin)
        else:
            with figures.figure_style(), replacing(path) as partial:
                result.plot(**drawing).figure.savefig(partial, format=path.suffix[1:].lower())
    if as_json:
        own = {fact: getattr(result, fact) for fact in facts}
        return to_json({**own, **(more or {}), **origin, "files": [str(path) for path in paths]})
    return "\n".join([str(result), *(f"Wrote {path}" for path in paths)])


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
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not math.isfinite(value) else value
