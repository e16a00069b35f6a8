"""The solvers for one model, made when they are first needed and then kept."""

from functools import cached_property

import numpy as np

from abm.inner import members, of_processes
from abm.inner.basics import Flags, Floats
from analysis.attractors.orbits import Orbits
from analysis.equations.dynamics import Dynamics
from analysis.equations.field import Field
from analysis.equations.flow import declared_start

MOST_POPULATIONS_FOR_CYCLES = 16


class Solvers:
    """What one model's equations can be run with, and how much work they have done.

    `patience` is the work allowed for one run, in evaluations of a compiled flow.
    """

    def __init__(self, dynamics: Dynamics, patience: float) -> None:
        self.dynamics = dynamics
        self._orbits: dict[bytes, Orbits] = {}
        self.careful_effort = 0.0
        self.patience = patience

    @cached_property
    def field(self) -> Field:
        model = of_processes(self.dynamics.model)
        return Field(model, self.dynamics.free_names, declared_start(model))

    @cached_property
    def jumps(self) -> bool:
        """Whether a rate jumps at some threshold other than zero."""
        if self.dynamics.discrete:
            return False
        field = self.field
        return bool((field.jumps & field.on_state & field.affects.any(axis=1))[field.size :].any())

    @cached_property
    def empties(self) -> bool:
        """Whether some process can take a population's last individuals in a finite time."""
        dynamics = self.dynamics
        if dynamics.discrete:
            return False
        values = [
            dynamics.model.parameters[members(dynamics.model, k)[0]] or 1 for k in dynamics.free
        ]
        for row, insistent in enumerate(self.field.flow.insistent.T[dynamics.kept]):
            points = np.tile(np.r_[np.ones(dynamics.size), values], (2, 1))
            points[:, row] = 1e-40, 1e-80
            rare, rarer = np.abs(dynamics.unchecked_rates(points)[:, insistent])
            if (rarer > 1e-39 * rare).any():
                return True
        return False

    @property
    def compiles(self) -> bool:
        small = self.dynamics.size <= MOST_POPULATIONS_FOR_CYCLES
        return small and not self.dynamics.discrete and not self.jumps

    @property
    def evaluations(self) -> float:
        """All the work so far, in evaluations of a compiled flow."""
        return 30 * self.careful_effort + sum(
            orbits.evaluations for orbits in self._orbits.values()
        )

    def at_a_brim(
        self, start: Floats, states: Floats, values: Floats, past: bool = False
    ) -> str | None:
        """Why these states cannot be trusted, if they are within rounding of a limit."""
        dynamics = self.dynamics
        if dynamics.discrete:
            return None
        everyone = np.zeros((1 + len(states), len(dynamics.kept)))
        everyone[:, dynamics.kept] = np.vstack([start, states])
        return self.field.brims.touched(
            everyone[0], everyone[1:], dynamics.parameters_at(values), past
        )

    def orbits(self, present: Flags) -> Orbits:
        if present.tobytes() not in self._orbits:
            self._orbits[present.tobytes()] = Orbits(self.dynamics, present)
        return self._orbits[present.tobytes()]
