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


def present(result: Any, facts: Sequence[str], name: str, out: Path | None, as_json: bool) -> str:
    """Save the result's table or figure if asked, and return what is to be printed.

    `facts` names the attributes of the result that its JSON holds.
    """
    paths = []
    if out is not None:
        is_file = out.suffix.lower() in (*writing.SUFFIXES, *_FIGURES)
        paths = [out] if is_file else [out / f"{name}.csv", out / f"{name}.png"]
    provenance = result.provenance.to_dict() if hasattr(result, "provenance") else {}
    for path in paths:
        if path.suffix.lower() in writing.SUFFIXES:
            writing.write_table([result.to_frame()], path, provenance)
        else:
            with figures.figure_style(), replacing(path) as partial:
                result.plot().figure.savefig(partial, format=path.suffix[1:].lower())
    if as_json:
        return to_json(
            {
                **{fact: getattr(result, fact) for fact in facts},
                **provenance,
                "files": [str(path) for path in paths],
            }
        )
    return "\n".join([str(result), *(f"Wrote {path}" for path in paths)])


def to_json(facts: Any) -> str:
    return json.dumps(_plain(facts), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Data that any JSON reader accepts: what is not finite becomes null."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not math.isfinite(value) else value
