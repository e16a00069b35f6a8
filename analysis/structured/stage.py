"""What all parts of one solution share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm import SimulationError
from abm.inner.formulas import AGE, Owned
from analysis.structured.cohorts import Cohorts, Stamps
from analysis.structured.draws import FURTHEST
from analysis.structured.grids import along
from analysis.structured.outline import Outline
from analysis.structured.rates import Ages

NOTABLE = 1e-4  # of the individuals, for a rate or a value that is impossible


class Stage:
    """What all moves at one level of refinement share. `step` is the usual length of a cohort."""

    def __init__(
        self, outline: Outline, cohorts: dict[str, Cohorts], stamps: Stamps, level: int, step: float
    ) -> None:
        self.outline, self.cohorts, self.stamps, self.step = outline, cohorts, stamps, step
        # Levels take turns in how far they follow a tail, so that a result which hangs on it shows.
        self.points, self.reach = 24 * level + 1, FURTHEST - level.bit_length() % 2
        self.trouble = ""  # what was impossible when the rates were last worked out
        self.work = 0.0  # roughly in microseconds
        self.activity = dict.fromkeys(cohorts, 0.0)  # all that came and went
        self.losses = dict.fromkeys(cohorts, 0.0)

    def fixed(self, actors: Sequence[str]) -> dict[Any, Any]:
        fixed: dict[Any, Any] = dict(self.outline.steady)
        for who, population in enumerate(actors[:2]):
            if grid := self.cohorts[population].grid:
                name = Owned(who, self.outline.traits[population])
                fixed[name] = along(grid.nodes, name)
        return fixed

    def ages(self, actors: Sequence[str], time: float) -> Ages:
        found = {}
        for who, population in enumerate(actors[:2]):
            if AGE in (own := self.cohorts[population]).kinds:
                born, name = own.stamps(AGE), Owned(who, AGE)
                ends = time - self.stamps.ends[born], time - self.stamps.starts[born]
                found[who] = along(np.maximum(ends[0], 0), name), along(ends[1], name)
        return found

    def check(self, time: float) -> None:
        if self.trouble:
            raise SimulationError(
                f"in the equations of {self.outline.model.name}, at time {time:.6g}, {self.trouble}"
            )
