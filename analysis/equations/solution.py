"""`solve`: a model's deterministic course."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.arrays import Floats
from abm.declaration.base import Declaration
from abm.declaration.lottery import Lottery
from abm.declaration.model import Model
from abm.experiment import Experiment, output_times, time_span
from abm.provenance import Derived
from analysis import figures, wording
from analysis.equations.integration import integrate
from analysis.equations.yearly import iterate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INTERVALS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Derived):
    """The solution of a model's equations. `solution["eggs"]` is one population's densities."""

    times: Floats
    densities: Floats  # by time and population

    def __getitem__(self, population: str) -> Floats:
        return self.densities[:, self.model.index(population)]

    def __str__(self) -> str:
        columns = (self.densities[-1], self.densities.min(axis=0), self.densities.max(axis=0))
        rows = zip(self.model.populations, *columns, strict=True)
        table = wording.table(["population", "final", "lowest", "highest"], rows)
        return f"The equations of {self.model.name}, to t={self.times[-1]:g}\n{table}"

    @property
    def final(self) -> Mapping[str, float]:
        """The densities at the last time."""
        return dict(zip(self.model.populations, self.densities[-1].tolist(), strict=True))

    def to_frame(self) -> pd.DataFrame:
        """One row per time, and one column of densities per population."""
        return pd.DataFrame({"time": self.times, **{n: self[n] for n in self.model.populations}})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Every population against time."""
        with figures.drawing(ax) as ax:
            for index, name in enumerate(self.model.populations):
                ax.plot(
                    self.times, self[name], color=figures.colour(index), label=figures.plain(name)
                )
            ax.set(xlabel="time", ylabel="density", xlim=(0, self.times[-1]), ylim=(0, None))
            figures.legend_beside(ax)
        return ax


def solve(
    model: Declaration, *, until: float | None = None, every: float | None = None
) -> Solution:
    """Solve the model's equations from its starting densities, by default at 1,000 intervals.

    Noise is left out, and random catastrophes act as their average effect.
    """
    times = output_times(*time_span(model, until, every, _INTERVALS))
    return Solution(model, times, course(model, np.array(list(model.initial.values())), times))


def course(model: Declaration, start: Floats, times: Floats) -> Floats:
    """The densities by time and population, for any kind of model."""
    if isinstance(model, Lottery):
        return iterate(model, start, times)
    assert isinstance(model, Model)
    return integrate(model, start, times)


def course_beside(experiment: Experiment) -> Solution:
    """The equations from an experiment's whole individuals, at its times and finely between."""
    between = np.linspace(0, experiment.until, _INTERVALS + 1)
    times = np.union1d(experiment.times, between.round() if experiment.model.discrete else between)
    return Solution(
        experiment.model,
        times,
        course(experiment.model, experiment.start / experiment.units, times),
    )
