"""The stable state of an energy model as its parameters move, and the slope of its turnover."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from abm import Model
from abm.inner.basics import Flags, Floats
from analysis.attractors.equilibria import eigenvalues
from analysis.energy import flows
from analysis.equations.dynamics import Dynamics
from analysis.equations.solution import course

_SETTLING_ROUNDS = 6


class State(NamedTuple):
    densities: Floats
    values: Floats
    turnover: float
    gradient: Floats


class StableStates:
    def __init__(self, model: Model, drifting: list[str]) -> None:
        self.dynamics = Dynamics(model, drifting)
        self.dynamics.require_autonomous("succession")
        produced = flows.packet_flows(model)[:, flows.PRODUCED].sum(axis=1)
        self._produced = np.r_[produced, np.zeros(len(self.dynamics.expressions) - len(produced))]

    def follow(self, state: State, values: Floats) -> State | None:
        """The same branch at nearby values, or None if it ends or turns unstable on the way."""
        found = self._stable_near(state.densities, values, state.densities > 0, iterations=6)
        far = (
            found and np.abs(found.densities - state.densities).max() > 0.2 * state.densities.max()
        )
        return None if far else found

    def without_rarest(self, state: State, values: Floats) -> State | None:
        """Where a population has dwindled to nothing, the state that carries on without it."""
        present = state.densities > 1e-4 * state.densities.max()
        return self._stable_near(state.densities, values, present) if present.any() else None

    def settle(self, densities: Floats, values: Floats) -> State | None:
        """Where the equations go from `densities`, or None if they do not come to rest."""
        model = self.dynamics.model_at(values)
        for attempt in range(_SETTLING_ROUNDS):
            densities = course(model, densities, np.linspace(0, model.until * 2**attempt, 11))[-1]
            present = densities > 1e-9 * max(*model.initial.values(), densities.max())
            if not present.any():
                return State(np.zeros(len(densities)), values, np.nan, np.zeros(len(values)))
            state = self._stable_near(densities, values, present)
            if state and np.abs(state.densities - densities).max() < 1e-2 * densities.max():
                dying = eigenvalues(self.dynamics, np.r_[state.densities, values], densities > 0)
                if dying[0].real < 0:
                    return state
        return None

    def _stable_near(
        self, densities: Floats, values: Floats, present: Flags, iterations: int = 30
    ) -> State | None:
        dynamics, size = self.dynamics, len(densities)
        point = self._equilibrium_near(np.r_[densities, values], present, iterations)
        if point is None or (point[:size][present] <= 0).any():
            return None
        rows, rate_slopes = np.flatnonzero(present), dynamics.rate_slopes(point)
        slopes = (dynamics.changes.T @ rate_slopes)[rows]
        if np.linalg.eigvals(slopes[:, rows]).real.max() >= 0:
            return None
        # How the state shifts with each parameter, by the implicit function theorem.
        shift = -np.linalg.solve(slopes[:, rows], slopes[:, size:])
        biomass, production_slopes = point[:size].sum(), self._produced @ rate_slopes
        turnover = float(self._produced @ dynamics.rates(point) / biomass)
        gradient = (
            production_slopes[size:] + (production_slopes[rows] - turnover) @ shift
        ) / biomass
        return State(point[:size], values, turnover, gradient)

    def _equilibrium_near(self, point: Floats, present: Flags, iterations: int) -> Floats | None:
        """Newton's method among the `present` populations. The result may have negative densities."""
        dynamics, rows = self.dynamics, np.flatnonzero(present)
        point[: dynamics.size][~present], block = 0.0, (rows[:, None], rows)
        with np.errstate(all="ignore"):
            for _ in range(iterations):
                # LAPACK itself, since a succession solves hundreds of thousands of small systems.
                slopes = dynamics.slopes(point)[block]
                *_, step, singular = dgesv(slopes, dynamics.change(point)[rows])
                if singular:
                    return None
                point[rows] -= step
                if not np.isfinite(point).all():
                    return None
                if (np.abs(step) <= 1e-9 * np.abs(point[rows]) + 1e-14 * np.abs(point).max()).all():
                    return point
        return None
