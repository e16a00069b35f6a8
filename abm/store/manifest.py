"""A run folder's manifest.json: all that is needed to compute any of its replicates again."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abm.declaration.base import Declaration
from abm.engines.leap.versions import LATEST_METHOD, FirstMethodExperiment
from abm.errors import InputError, blaming
from abm.experiment import Experiment
from abm.files import replacing
from abm.formats.plain import from_plain, to_plain

# Format 2 adds the leaping method. Other engines' folders need no more than format 1, and keep it.
FORMAT = 2
NAME = "manifest.json"
_SETTINGS = ("size", "until", "every", "seed", "engine", "max_count")
_LEAPING = "leaping_method"
_WORDING = ("description", "source")


def _essence(data: Any) -> Any:
    """Plain data without its prose, which may be reworded without changing a run."""
    if isinstance(data, list):
        return [_essence(item) for item in data]
    if not isinstance(data, dict):
        return data
    kept = {
        key: _essence(value)
        for key, value in data.items()
        if not (key in _WORDING and isinstance(value, str))
    }
    return next(iter(kept.values())) if kept.keys() in ({"value"}, {"initial"}) else kept


@dataclass(frozen=True)
class Manifest:
    """`settings` holds the model as plain data. `replicates` is how many have been asked for."""

    settings: dict[str, Any]
    replicates: int
    versions: dict[str, str]
    identity: str  # of the settings; every part's checksum starts from it

    @classmethod
    def of(cls, experiment: Experiment, replicates: int, versions: dict[str, str]) -> Manifest:
        settings = {key: getattr(experiment, key) for key in _SETTINGS} | {
            "model": to_plain(experiment.model)
        }
        if experiment.engine == "leap" and not isinstance(experiment, FirstMethodExperiment):
            settings[_LEAPING] = LATEST_METHOD
        settings = json.loads(json.dumps(settings, default=float))
        return cls(settings, replicates, versions, _identity(settings))

    @classmethod
    def read(cls, folder: Path) -> Manifest:
        if not (folder / NAME).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {NAME}")
        with blaming(folder / NAME):
            try:
                data = json.loads((folder / NAME).read_bytes())
                if data["format"] > FORMAT:
                    raise InputError(
                        f"it has format {data['format']}, which needs a newer mesocosm"
                    )
                settings = {key: data[key] for key in (*_SETTINGS, "model")}
                if _LEAPING in data:
                    settings[_LEAPING] = data[_LEAPING]
                manifest = cls(
                    settings, int(data["replicates"]), dict(data["versions"]), data["identity"]
                )
            except InputError:
                raise
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(f"the file is damaged ({error})") from None
            if manifest.identity != _identity(settings):
                raise InputError(
                    "its settings have been edited, so they no longer describe the data"
                )
        return manifest

    def write(self, folder: Path) -> None:
        data = {
            "format": FORMAT if _LEAPING in self.settings else 1,
            "replicates": self.replicates,
            "identity": self.identity,
            "versions": self.versions,
        }
        with replacing(folder / NAME) as partial:
            partial.write_text(json.dumps(data | self.settings, indent=1) + "\n", encoding="utf-8")

    def experiment(self, model: Declaration | None = None) -> Experiment:
        model = model or from_plain(self.settings["model"], "model", stored=True)
        first_method = self.settings["engine"] == "leap" and _LEAPING not in self.settings
        kind = FirstMethodExperiment if first_method else Experiment
        return kind(model, **{key: self.settings[key] for key in _SETTINGS})

    def differences(self, other: Manifest) -> list[str]:
        """What `other` asks for that these settings do not have."""

        def compare(ours: Any, theirs: Any, name: str) -> list[str]:
            if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
                if name == "populations" and list(ours) != list(theirs):
                    return ["the order of the populations"]
                inner = (
                    compare(ours[k], theirs[k], name if k in ("value", "initial") else k)
                    for k in ours
                )
                return [found for part in inner for found in part]
            if ours == theirs:
                return []
            simple = not any(isinstance(x, dict | list) for x in (ours, theirs))
            return [
                f"{name} is {ours} there, not {theirs}" if simple else f"the {name} entries differ"
            ]

        # A folder goes on with the leaping method that it was begun with.
        ours, theirs = (_essence(each.settings | {_LEAPING: None}) for each in (self, other))
        return compare(ours, theirs, "settings")


def _identity(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
