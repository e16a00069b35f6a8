"""A run folder's manifest.json: all that is needed to compute any of its replicates again."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abm.basics.files import replacing
from abm.declaration.base import Declaration, as_scheduling, features
from abm.declaration.features import Feature
from abm.declaration.influence import rounded_at_random
from abm.declaration.instants import is_untidy
from abm.engines.leap.versions import LATEST_METHOD, FirstMethodExperiment
from abm.errors import InputError, blaming
from abm.experiment import Experiment
from abm.formats.plain import from_plain, to_plain

# A folder has the lowest format that holds it. 2 adds the leaping method, and 3 reporters, scheduled
# events, a setup and processes that change no count. 4 adds random rounding, and models of format 2.
# 5 adds models of format 3, and 6 those of format 4 and each patch's counts.
FORMAT = 6
NAME = "manifest.json"
_SETTINGS = ("size", "until", "every", "seed", "engine", "max_count")
_OPTIONAL = ("leaping_method", "reporters", "scheduled_events", "rounding", "by_patch")
_LEAPING, _REPORTERS, _SCHEDULES, _ROUNDING, _BY_PATCH = _OPTIONAL
_WORDING = ("description", "source")


def _essence(data: Any) -> Any:
    """Plain data without its prose, which may be reworded without changing a run."""
    if isinstance(data, list):
        return [_essence(item) for item in data]
    if not isinstance(data, dict):
        return data
    # Elsewhere, these words are the user's own names.
    has_prose = bool(data.keys() & {"format", "value", "initial"})
    kept = {
        key: _essence(value)
        for key, value in data.items()
        if not (has_prose and key in _WORDING and isinstance(value, str))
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
        if experiment.reporters:
            settings[_REPORTERS] = list(experiment.reporters)
        if experiment.engine == "agents" and Feature.SCHEDULES in features(experiment.model):
            settings[_SCHEDULES] = True
        if _rounding_matters(experiment.model) and not experiment.first_rounding:
            settings[_ROUNDING] = "random"
        if experiment.by_patch:
            settings[_BY_PATCH] = True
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
                settings |= {key: data[key] for key in _OPTIONAL if key in data}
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
            "format": self._format(),
            "replicates": self.replicates,
            "identity": self.identity,
            "versions": self.versions,
        }
        with replacing(folder / NAME) as partial:
            partial.write_text(json.dumps(data | self.settings, indent=1) + "\n", encoding="utf-8")

    def _format(self) -> int:
        if self.settings["model"]["format"] > 2:
            return int(self.settings["model"]["format"]) + 2
        if _ROUNDING in self.settings or self.settings["model"]["format"] > 1:
            return 4
        newest = (
            self.settings.keys() & {_REPORTERS, _SCHEDULES} or "setup" in self.settings["model"]
        )
        if newest or not all(process.change for process in self.experiment().model.processes):
            return 3
        return 2 if _LEAPING in self.settings else 1

    def experiment(
        self, model: Declaration | None = None, reporters: Mapping[str, Any] | None = None
    ) -> Experiment:
        """A reporter that is not given is None: only its name is stored."""
        model = model or from_plain(self.settings["model"], "model", stored=True)
        model = as_scheduling(model) if _SCHEDULES in self.settings else model
        given = {name: (reporters or {}).get(name) for name in self.settings.get(_REPORTERS, ())}
        first_method = self.settings["engine"] == "leap" and _LEAPING not in self.settings
        kind = FirstMethodExperiment if first_method else Experiment
        nearest = _ROUNDING not in self.settings and _rounding_matters(model)
        settings = {key: self.settings[key] for key in _SETTINGS}
        settings[_BY_PATCH] = _BY_PATCH in self.settings
        return kind(model, **settings, reporters=given, first_rounding=nearest)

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

        # A folder goes on with the leaping method and the rounding that it was begun with.
        ignored = dict.fromkeys((_LEAPING, _SCHEDULES, _ROUNDING))
        unsaid = {_REPORTERS: [], _BY_PATCH: False}
        ours, theirs = (_essence(unsaid | m.settings | ignored) for m in (self, other))
        return compare(ours, theirs, "settings")


def _rounding_matters(model: Declaration) -> bool:
    return bool(rounded_at_random(model)) or any(is_untidy(model, x) for x in model.interventions)


def _identity(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
