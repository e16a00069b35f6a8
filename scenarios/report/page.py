"""Fills in the HTML templates. Everything is escaped, and every image is part of the page."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from abm.inner.basics import save
from abm.provenance import library_versions


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value)


def _embedded(image: dict[str, Any]) -> str:
    data = base64.b64encode(image["data"]).decode()
    return f"data:image/{Path(image['file']).suffix[1:]};base64,{data}"


def write(path: Path, **content: Any) -> Path:
    """Write the template that has the same name as `path`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": _cell, "embedded": _embedded}
    text = environment.get_template(path.name).render(versions=library_versions(), **content)
    save(path, text)
    return path
