"""Fills in the HTML templates. Everything is escaped, and every image is part of the page."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from abm.files import replacing
from abm.provenance import library_versions


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def write(path: Path, **content: Any) -> Path:
    """Write the template that has the same name as `path`."""

    def embedded(filename: str) -> str:
        data = base64.b64encode((path.parent / filename).read_bytes()).decode()
        return f"data:image/{Path(filename).suffix[1:]};base64,{data}"

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": _cell, "embedded": embedded}
    text = environment.get_template(path.name).render(versions=library_versions(), **content)
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
    return path
