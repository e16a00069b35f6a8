"""`load_model` and `save_model`."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from abm.basics.arguments import as_path
from abm.basics.saving import check_writable, save
from abm.basics.text import decode, read_bytes
from abm.declaration.base import Declaration, check_model, features, uncovered
from abm.declaration.features import COUNTABLE, STRUCTURE, Feature
from abm.declaration.model import Model, changing_counts, of_processes
from abm.errors import InputError, blaming, optional, warn
from abm.formats.plain import from_plain, to_plain

SUFFIXES = (".toml", ".xml", ".sbml")
MAX_MEGABYTES = 10


def load_model(path: str | Path) -> Model:
    """Read a model from a TOML file, or from SBML (which needs the `sbml` extra)."""
    path = as_path("path", path)
    with blaming(path):
        data = read_bytes(path, MAX_MEGABYTES)
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", data, re.IGNORECASE)
        text = decode(data, path.name, declared[1].decode() if declared else None)
        text = _without_fence(text)
        if not text.strip():
            raise InputError("the file is empty")
        if text.lstrip().startswith("<"):
            optional("libsbml", "sbml")
            from abm.formats.sbml.reading import read

            return read(text, path.stem)
        if path.suffix.lower() in (".xml", ".sbml") and "populations" not in text:
            raise InputError(f"not SBML: it begins with {text.strip()[:40]!r}, not with <sbml>")
        return of_processes(from_plain(_parse_toml(text), path.stem))


def _without_fence(text: str) -> str:
    """A model that was copied from Markdown with its ``` lines. Lines keep their numbers."""
    first, _, rest = text.strip().partition("\n")
    if not (re.fullmatch(r"```\w*\s*", first) and rest.endswith("```")):
        return text
    return text.replace(first, "", 1).rstrip().removesuffix("```")


def _parse_toml(text: str) -> Any:
    try:
        # Spaces that a word processor or a Japanese keyboard puts in look like any other.
        return tomllib.loads(re.sub("[\u00a0\u3000]", " ", text))
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = " Use straight quotes." if re.search("[“”‘’]", line) else ""
        raise InputError(
            f"not valid TOML: {error}" + (f": {line[:80]}" if line else "") + hint
        ) from None


def model_text(model: Declaration, suffix: str) -> str:
    check_model(model)
    if feature := uncovered(model, *COUNTABLE, *STRUCTURE, Feature.SCHEDULES, Feature.PATCHES):
        raise InputError(f"{model.name} cannot be saved: a file cannot hold {feature}")
    lost = [f"the process {p.name!r}" for p in model.processes if not (p.change or p.set)]
    if Feature.SCHEDULES in features(model):
        lost.append(Feature.SCHEDULES)
    if lost:
        warn(f"a file holds no Python, so {model.name} is saved without {' and '.join(lost)}")
    model = changing_counts(of_processes(model))
    if suffix == ".toml":
        return _toml(to_plain(model, actions=False))
    if feature := uncovered(model, Feature.ENVIRONMENT, Feature.SCHEDULES):
        raise InputError(f"SBML cannot hold {feature}. A TOML file can.")
    optional("libsbml", "sbml")
    from abm.formats.sbml.writing import write

    return write(model)


def save_model(model: Declaration, path: str | Path) -> None:
    """Write a model as TOML (.toml) or SBML (.xml, .sbml). Agents' own methods are not saved."""
    path = as_path("path", path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a model file's name must end in {', '.join(SUFFIXES)}")
    check_writable(path)
    save(path, model_text(model, path.suffix.lower()))


def _toml(data: dict[str, Any]) -> str:
    import tomlkit

    def value(item: Any) -> Any:
        if isinstance(item, dict):
            table = tomlkit.inline_table()
            table.update(
                {
                    k: value(x)
                    for k, x in item.items()
                    if not (k == "agent" and str(x).startswith("custom:"))
                }
            )
            return table
        if isinstance(item, list) and len(item) > 100:  # tomlkit's own lists take quadratic time
            return tomlkit.value(json.dumps(item, ensure_ascii=False))
        return (
            int(item)
            if isinstance(item, float) and item.is_integer() and abs(item) < 1e15
            else item
        )

    def section(entries: dict[str, Any]) -> Any:
        table = tomlkit.table()
        for key, item in entries.items():
            # One line would be too long for a whole life cycle.
            parted = key in ("becomes", "bears", "table") and len(str(item)) > 80
            parted |= key == "traits"
            table[key] = section(item) if parted and isinstance(item, dict) else value(item)
        return table

    document = tomlkit.document()
    for key, content in data.items():
        if key == "populations" and any(
            "traits" in x for x in content.values() if isinstance(x, dict)
        ):
            # A table for every one of them, or they would not keep their order.
            tables = tomlkit.table(is_super_table=True)
            for name, spec in content.items():
                tables[name] = section(
                    value(spec).unwrap() if isinstance(spec, dict) else {"initial": spec}
                )
            document[key] = tables
        elif isinstance(content, list) and isinstance(content[0], dict):
            entries = tomlkit.aot()
            entries.extend(map(section, content))
            document[key] = entries
        else:
            document[key] = section(content) if isinstance(content, dict) else value(content)
    return tomlkit.dumps(document)
