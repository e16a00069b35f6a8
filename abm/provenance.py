"""Where a result came from, so that it can be cited and reproduced."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

from abm.basics.display import Displayed, Table, as_html
from abm.declaration.base import Declaration, choices
from abm.experiment import Experiment


@cache
def _installed() -> tuple[tuple[str, str], ...]:
    def version(package: str) -> str:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return "not installed"

    packages = ("mesocosm", "mesa", "numba", "numpy", "scipy")
    return (*((name, version(name)) for name in packages), ("python", platform.python_version()))


def library_versions() -> dict[str, str]:
    return dict(_installed())


@dataclass(frozen=True)
class Provenance:
    """The settings, number of replicates and library versions behind a result."""

    experiment: Experiment
    replicates: int
    versions: Mapping[str, str] = field(default_factory=library_versions)

    @property
    def approximate(self) -> bool:
        """Whether the engine only approximates the model's process."""
        return self.experiment.engine == "leap"

    def to_dict(self) -> dict[str, Any]:
        """The same facts as plain data, ready for JSON."""
        experiment = self.experiment
        return (
            {
                "model": experiment.model.name,
                "parameters": {**experiment.model.parameters, **choices(experiment.model)},
                "initial": dict(experiment.model.initial),
                "size": experiment.size,
                "until": experiment.until,
                "replicates": self.replicates,
                "seed": experiment.seed,
                "engine": experiment.engine,
                "approximate": self.approximate,
                "versions": dict(self.versions),
            }
            | ({"rounding": "nearest"} if experiment.first_rounding else {})
            | self._patches()
        )

    def _patches(self) -> dict[str, int]:
        count = len(self.experiment.model.patch_names)
        return {"patches": count} if count else {}

    def _repr_html_(self) -> str:
        rows = [
            (
                key,
                ", ".join(f"{k}={x}" for k, x in fact.items()) if isinstance(fact, dict) else fact,
            )
            for key, fact in self.to_dict().items()
        ]
        return as_html([Table(["setting", "value"], rows)])

    def __str__(self) -> str:
        experiment, count = self.experiment, len(self.experiment.model.patch_names)
        placed = f" in {count:,} patch{'es' * (count > 1)}" * bool(count)
        return (
            f"{experiment.model.name}{placed}, size {experiment.size:,.10g}, {self.replicates:,} "
            f"replicate{'s' * (self.replicates != 1)} to t={experiment.until:g}, "
            f"seed {experiment.seed}, {experiment.engine} engine{' (approximate)' * self.approximate}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Traceable(Displayed):
    """A result that says where it came from. It prints as its summary."""

    provenance: Provenance

    def __str__(self) -> str:
        return f"{type(self).__name__}: {self.provenance}"

    @property
    def model(self) -> Declaration:
        """The model that was run."""
        return self.provenance.experiment.model

    @property
    def parameters(self) -> Mapping[str, float]:
        """The model's parameter values."""
        return self.model.parameters

    @property
    def size(self) -> float:
        """Individuals per unit of density."""
        return self.provenance.experiment.size

    @property
    def seed(self) -> int:
        """The seed, whether it was given or drawn."""
        return self.provenance.experiment.seed

    @property
    def engine(self) -> str:
        """The engine that ran."""
        return self.provenance.experiment.engine

    @property
    def replicates(self) -> int:
        """How many replicates were run."""
        return self.provenance.replicates

    @property
    def versions(self) -> Mapping[str, str]:
        """The versions of mesocosm and the libraries that it ran on."""
        return self.provenance.versions


@dataclass(frozen=True, eq=False, repr=False)
class Derived(Displayed):
    """A result that follows from a model alone, with no random numbers. It prints as its summary."""

    model: Declaration

    def __str__(self) -> str:
        return f"{type(self).__name__}: {self.model!r}"

    @property
    def parameters(self) -> Mapping[str, float]:
        """The model's parameter values."""
        return self.model.parameters

    @property
    def versions(self) -> Mapping[str, str]:
        """The versions of mesocosm and the libraries that it ran on."""
        return library_versions()
