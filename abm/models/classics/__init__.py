"""The textbook: classic models, each a model file in this folder."""

import tomllib
from pathlib import Path

from abm.declaration.model import Model
from abm.errors import unknown
from abm.formats.model_files import load_model


def files() -> dict[str, Path]:
    """Each model's file by its name, in alphabetical order."""
    return dict(sorted((path.stem, path) for path in Path(__file__).parent.glob("*.toml")))


def file_of(name: str) -> Path | None:
    """The file of that name, in any case and with `_` for `-`, if there is one."""
    return files().get(name.lower().replace("_", "-"))


def descriptions() -> dict[str, str]:
    """A line on each model, without the cost of building it."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in files().items()
    }


def textbook(name: str, **parameters: float) -> Model:
    """A classic model by its name, such as "allee" or "sir". `mesocosm list` gives the names."""
    path = file_of(name) if isinstance(name, str) else None
    if path is None:
        raise unknown("textbook model", name, files())
    return load_model(path).with_parameters(parameters)
