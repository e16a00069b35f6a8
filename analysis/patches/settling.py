"""Where the equations of patches go from the model's start, and whether they can grow when rare."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, eigs

from abm import Model, SimulationError
from abm.inner import landscape
from abm.inner.basics import Floats
from analysis.attractors.equilibria import Equilibrium
from analysis.equations.schedules import timetable
from analysis.patches.solving import MOST_EFFORT, EffortError, Integration

_MOST_DENSE = 1_200
_DOUBLINGS = 8


class Ending(NamedTuple):
    """The last state, by population and patch, and how far apart patches were towards the end."""

    state: Floats
    is_steady: bool
    time: float
    unevenness: float
    trouble: str


def ending_of(integration: Integration, period: float | None) -> Ending:
    """Runs of doubling length, looked at at censuses if there is a period."""
    model, unevenness = integration.model, np.nan
    span = model.until if period is None else period * max(round(model.until / period), 12)
    try:
        for _ in range(_DOUBLINGS):
            gap = period or span / 29.7
            times = (integration.time + span) - gap * np.arange(12)[::-1]
            states = np.array(list(integration.states(times)))
            sizes = states.max(axis=(0, 2))
            gone = sizes < 1e-9 * integration.highest
            scales = np.where(gone, np.inf, sizes + 1e-300)[:, None]
            unevenness = float((np.ptp(states, axis=2, keepdims=True) / scales).max())
            # One that is rare but on the rise has not settled, however little it changes.
            rising = (states[-1] > states[0] * (1 + 1e-4)) & (states[-1] > 1e-250)
            rising &= (states[-1] > 1e-12 * sizes[:, None]) | (np.diff(states, axis=0) > 0).all(
                axis=0
            )
            if (np.ptp(states, axis=0) / scales).max() < 1e-7 and not rising.any():
                state = np.where(gone[:, None], 0.0, states[-1])
                return Ending(state, True, integration.time, unevenness, "")
            span = integration.time
    except EffortError:
        pass
    except SimulationError as error:
        return Ending(integration.state, False, integration.time, unevenness, str(error))
    return Ending(integration.state, False, integration.time, unevenness, "")


def integration_of(model: Model) -> Integration:
    return Integration(model, landscape(model).starts.T, effort=MOST_EFFORT / 4)


def is_at_rest(integration: Integration, state: Floats, period: float | None) -> bool:
    return not np.abs(_linearised(integration, state, period)[0] - state * bool(period)).any()


def equilibrium_at(integration: Integration, state: Floats, period: float | None) -> Equilibrium:
    """Its eigenvalues are the leading ones. Those of conserved totals are left out."""
    model, areas = integration.model, landscape(integration.model).areas
    means = dict(zip(model.populations, (state @ areas / areas.sum()).tolist(), strict=True))
    matrix = _linearised(integration, state, period)[1]
    values = _leading(matrix, period, bool(state.any()))
    growth = np.abs(values) - 1 if period else values.real
    slack = 1e-9 * (1 if period else np.abs(matrix.diagonal()).max())
    totals = _conserved(matrix, areas, period, slack)
    is_zero = np.abs(values - bool(period)) <= 100 * slack
    kept = ~(is_zero & (np.cumsum(is_zero) <= totals))
    values, growth = values[kept][np.argsort(-growth[kept])][:12], np.sort(growth[kept])[::-1]
    if not len(values):
        return Equilibrium(means, False, "state of unknown stability", ())
    verdict = "stable" if growth[0] < -slack else "unstable" if growth[0] > slack else "neutral"
    turns = abs(values[0].imag) > 1e-3 * abs(values[0])
    kind = verdict if verdict == "neutral" else f"{verdict} {'focus' if turns else 'node'}"
    kind = "saddle" if kind == "unstable node" and growth[-1] < -slack else kind
    return Equilibrium(means, verdict == "stable", kind, tuple(values.astype(complex).tolist()))


def _linearised(
    integration: Integration, state: Floats, period: float | None
) -> tuple[Floats, Any]:
    """The rates of change, or the state after a period, and the Jacobian of that."""
    jumps, model = integration.jumps, integration.model
    with np.errstate(all="ignore"):
        if period is None:
            known = jumps.known(state, 0.0)
            return integration.system(state, known), integration.system.jacobian(state, known)
        matrix = sparse.eye_array(state.size, format="csc")
        for time, pulses in timetable(model, model.pulses, period * (1 + 1e-12)).items():
            for system in (x for pulse in pulses if time for x in jumps.systems[pulse.name]):
                known = jumps.known(state, time)
                state, matrix = system(state, known), system.jacobian(state, known) @ matrix
    return state, matrix


def _conserved(matrix: Any, areas: Floats, period: float | None, slack: float) -> int:
    """How many weighted totals over the whole area do not change."""
    kinds = matrix.shape[0] // len(areas)
    totals = sparse.kron(sparse.eye_array(kinds), (areas / areas.max())[None]).toarray()
    changes = (matrix.T @ totals.T).T - totals * bool(period)
    return int((np.linalg.svd(changes, compute_uv=False) <= 100 * slack).sum())


def _leading(matrix: Any, period: float | None, was_reached: bool) -> np.ndarray:
    if matrix.shape[0] <= _MOST_DENSE:
        return np.linalg.eigvals(matrix.toarray())
    options: dict[str, Any] = {"k": 6, "v0": np.ones(matrix.shape[0]), "maxiter": 300, "tol": 1e-8}
    if period is None:
        diagonal = matrix.diagonal()
        rightmost = (diagonal + abs(matrix).sum(axis=0) - np.abs(diagonal)).max()
        options["sigma"] = (0 if was_reached else rightmost) + 1e-4 * np.abs(diagonal).max()
    with suppress(ArpackError, RuntimeError):
        return np.asarray(eigs(matrix, return_eigenvectors=False, **options))
    return np.zeros(0, dtype=complex)
