"""Where the equations of patches go from the model's start, and whether they can grow when rare."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from abm import Model, SimulationError
from abm.inner import landscape
from abm.inner.basics import Floats
from analysis.attractors.equilibria import PARTLY_ATTRACTING, SINGULAR, Equilibrium
from analysis.equations.dynamics import TRACE
from analysis.equations.schedules import timetable
from analysis.patches.solving import MOST_EFFORT, EffortError, Integration
from analysis.patches.spectra import MOST_DENSE, leading_eigenvalues

_DOUBLINGS = 8
_MOST_DOUBLINGS = 24  # for a flow that creeps one way, along which steps are long
_MOST_LEADERS = 4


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
        for doubling in range(1, _MOST_DOUBLINGS + 1):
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
            span, moves = integration.time, np.diff(states, axis=0) / scales
            turns = ((moves > 1e-9).any(axis=0) & (moves < -1e-9).any(axis=0)).any()
            if doubling >= _DOUBLINGS and (period or turns):
                break
    except EffortError:
        pass
    except SimulationError as error:
        return Ending(integration.state, False, integration.time, unevenness, str(error))
    return Ending(integration.state, False, integration.time, unevenness, "")


def integration_of(model: Model) -> Integration:
    return Integration(model, landscape(model).starts.T, effort=MOST_EFFORT / 4)


def can_be_empty(integration: Integration, period: float | None) -> bool:
    """Whether the empty state is at rest, and has the totals that the model conserves."""
    own, empty = landscape(integration.model), np.zeros(integration.state.shape)
    change, matrix = _linearised(integration, empty, period)
    totals, _ = _conserved(integration, matrix, period)
    start = own.areas @ own.starts
    return not change.any() and not (np.abs(totals @ start) > 1e-6 * start.max()).any()


def equilibrium_at(integration: Integration, state: Floats, period: float | None) -> Equilibrium:
    """Its eigenvalues are the leading ones. Those of conserved totals are left out."""
    model, areas = integration.model, landscape(integration.model).areas
    means = dict(zip(model.populations, (state @ areas / areas.sum()).tolist(), strict=True))
    matrix = _linearised(integration, state, period)[1]
    if _is_singular(integration, state, period, matrix):
        kind = _kind_from_runs(model, state, period)
        return Equilibrium(means, kind.startswith("stable"), kind, ())
    values = leading_eigenvalues(matrix, bool(period), bool(state.any()))
    growth = np.abs(values) - 1 if period else values.real
    slack = 1e-9 * (1 if period else np.abs(matrix.diagonal()).max())
    _, totals = _conserved(integration, matrix, period)
    is_zero = np.abs(values - bool(period)) <= 100 * slack
    kept = ~(is_zero & (np.cumsum(is_zero) <= totals))
    values, growth = values[kept][:12], growth[kept]
    if not len(values):
        return Equilibrium(means, False, "state of unknown stability", ())
    verdict = "stable" if growth[0] < -slack else "unstable" if growth[0] > slack else "neutral"
    turns = abs(values[0].imag) > 1e-3 * abs(values[0])
    kind = verdict if verdict == "neutral" else f"{verdict} {'focus' if turns else 'node'}"
    kind = "saddle" if kind == "unstable node" and growth[-1] < -slack else kind
    if kind == "unstable node" and len(kept) < state.size:
        kind = "unstable node or saddle"
    if state.size > MOST_DENSE:  # the sparse method may miss repeats among the others
        values = values[:1]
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


def _is_singular(
    integration: Integration, state: Floats, period: float | None, matrix: Any
) -> bool:
    """Whether the slopes depend on the ratios of populations that are absent together."""
    absent = (state == 0) & ((state == 0).sum(axis=0) > 1)
    for row in np.flatnonzero(absent.any(axis=1)):
        is_own = np.arange(len(state))[:, None] == row
        for raised in (is_own, ~is_own):
            probe = np.where(absent & raised, 1e12 * TRACE, state)
            gaps = abs(_linearised(integration, probe, period)[1] - matrix)
            if (gaps - 1e-6 * abs(matrix)).max() > 1e-12 * np.median(np.abs(np.r_[matrix.data, 1])):
                return True
    return False


def _kind_from_runs(model: Model, state: Floats, period: float | None) -> str:
    """The runs start with a trace of all who are absent, and then of mostly one of them."""
    typical = np.maximum(landscape(model).starts.max(axis=0), state.max(axis=1))
    traces = 1e-6 * np.where(typical > 0, typical, typical.max() or 1.0)[:, None] * (state == 0)
    rows = np.arange(len(state))[:, None]
    leaders = np.flatnonzero(traces.any(axis=1))[:_MOST_LEADERS]
    returns = []
    for shares in (1.0, *(np.where(rows == row, 1.0, 1e-4) for row in leaders)):
        start = state + traces * shares
        ending = ending_of(Integration(model, start, effort=MOST_EFFORT / 20), period)
        left = (ending.state / np.where(state == 0, traces, np.inf)).max()
        returns.append(left < 1e-3 and np.allclose(ending.state * (state > 0), state, rtol=1e-3))
        if not (returns[-1] or ending.is_steady or left > 100):
            return f"unclassified {SINGULAR}"
    return f"stable {SINGULAR}" if all(returns) else PARTLY_ATTRACTING if any(returns) else SINGULAR


def _conserved(integration: Integration, matrix: Any, period: float | None) -> tuple[Floats, int]:
    """The weights of the totals that never change, and how many there are with those of each patch."""
    own = landscape(integration.model)
    count, kinds = own.starts.shape
    anywhere = np.random.default_rng(0).uniform(0.1, 0.9, (kinds, count)) * (own.starts.max() or 1)
    whole, local = [], np.zeros((kinds, kinds))
    for slopes in (matrix, _linearised(integration, anywhere, period)[1]):
        change = sparse.csr_array(slopes - sparse.eye_array(kinds * count) * bool(period))
        change /= np.abs(slopes.data).max(initial=0) or 1
        blocks = [change[kind * count : (kind + 1) * count] for kind in range(kinds)]
        whole.append([block.T @ own.areas / own.areas.max() for block in blocks])
        local += [[first.multiply(second).sum() for second in blocks] for first in blocks]
    directions, sizes, _ = np.linalg.svd(np.hstack(whole), full_matrices=False)
    totals = directions.T[sizes <= 1e-10]
    in_each = int((np.linalg.eigvalsh(totals @ local @ totals.T) <= 1e-14 * local.max()).sum())
    return totals, len(totals) + in_each * (count - 1)
