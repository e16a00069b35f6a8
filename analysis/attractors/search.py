"""Everything that can be found at one set of parameter values."""

import numpy as np

from abm.arrays import Flags, Floats
from analysis.attractors import cycles, equilibria
from analysis.attractors.cycles import Cycle
from analysis.attractors.orbits import Orbits
from analysis.equations.dynamics import Dynamics

MOST_POPULATIONS_FOR_CYCLES = 16
UNSETTLED = (
    "From some starts the equations neither settle nor repeat; they may be chaotic, or very slow."
)
_FACES_FOR_CYCLES = 6
_RANDOM_STARTS = 4


class Search:
    """Also collects, in `caveats`, what it could not do."""

    def __init__(self, dynamics: Dynamics) -> None:
        dynamics.require_autonomous("a stability analysis")
        self.dynamics = dynamics
        self.faces, complete = equilibria.faces(dynamics)
        self._orbits: dict[bytes, Orbits] = {}
        self.caveats: dict[str, None] = {}
        self.note(
            "Equilibria and cycles come from a number of starting points, so one far from them all "
            "may be missed."
        )
        if not complete:
            self.note(f"Only {len(self.faces)} of the possible sets of populations were searched.")
        if dynamics.discrete:
            self.note("Periodic orbits of the map are not followed.")
        elif not self.follows_cycles:
            self.note(
                f"With over {MOST_POPULATIONS_FOR_CYCLES} populations, cycles are not looked for."
            )
        if len(dynamics.conserved):
            self.note("Totals that no process changes are held at their starting values.")
        if (beyond := dynamics.model.beyond_equations()) is not None:
            self.note(f"This is about the equations alone: {beyond}.")

    @property
    def follows_cycles(self) -> bool:
        return not self.dynamics.discrete and self.dynamics.size <= MOST_POPULATIONS_FOR_CYCLES

    def note(self, caveat: str) -> None:
        self.caveats[caveat] = None

    def orbits(self, present: Flags) -> Orbits:
        if present.tobytes() not in self._orbits:
            self._orbits[present.tobytes()] = Orbits(self.dynamics, present)
        return self._orbits[present.tobytes()]

    def points(self, values: Floats) -> list[Floats]:
        return equilibria.find(self.dynamics, values, self.faces)

    def horizon(self, points: list[Floats]) -> float:
        """Long enough for a few turns about any of the equilibria."""
        speeds = [abs(value.imag) for point in points for value in self.dynamics.eigenvalues(point)]
        return 60 / max(speeds) if any(speeds) else self.dynamics.model.until

    def cycles(self, values: Floats, points: list[Floats]) -> list[Cycle]:
        """Cycles that attract within their face: from the start, and from around each equilibrium."""
        if not self.follows_cycles:
            return []
        size, random = self.dynamics.size, np.random.default_rng(0)
        # A cycle needs an equilibrium to go round, so only their faces are tried.
        centres = [point[:size] for point in points if np.count_nonzero(point[:size]) > 1]
        faces = list(dict.fromkeys((centre > 0).tobytes() for centre in centres))
        if len(faces) > _FACES_FOR_CYCLES:
            self.note(
                f"Cycles were looked for among the {_FACES_FOR_CYCLES} fullest communities only."
            )
        found: list[Cycle] = []
        for centre in (c for c in centres if (c > 0).tobytes() in faces[:_FACES_FOR_CYCLES]):
            present, own = centre > 0, self.dynamics.start
            shifts = random.normal(size=(_RANDOM_STARTS, present.sum()))
            starts = [np.log(np.where(own > 0, own, centre)[present])]
            starts += list(np.log(centre[present]) + shifts * np.c_[[0.05, 1, 2, 3]])
            for start in starts:
                cycle = self.attractor(present, start, values, self.horizon(points))
                known = (
                    (
                        cycles.same(cycle, other) or cycle.kind == other.kind == "neutral cycle"
                        for other in found
                    )
                    if cycle
                    else ()
                )
                if cycle is not None and not any(known):
                    found.append(cycle)
        return found

    def attractor(
        self, present: Flags, logs: Floats, values: Floats, horizon: float
    ) -> Cycle | None:
        try:
            return cycles.attractor(self.orbits(present), logs, values, horizon)
        except cycles.Irregular:
            self.note(UNSETTLED)
            return None
