"""Equilibria and cycles of equations whose rates jump. Their slopes come from differences."""

import warnings
from dataclasses import replace

import numpy as np

from abm import MesocosmWarning, SimulationError
from abm.inner.basics import Flags, Floats
from analysis.attractors import cycles, equilibria
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.equilibria import Equilibrium
from analysis.attractors.legs import integration_from
from analysis.equations.dynamics import TRACE, UNBOUNDED, Dynamics
from analysis.equations.field import Field
from analysis.equations.integration import Integration
from analysis.equations.state import State

_NEWCOMERS = 1e-60
_LAP_EFFORT = 50_000


def sliding_equilibrium(dynamics: Dynamics, state: State, point: Floats) -> Equilibrium | None:
    """The kind of a state at rest on thresholds. Each of them gives an infinite eigenvalue."""
    field, kept, size = state.field, dynamics.kept, dynamics.size
    densities = point[:size]
    held = np.zeros(field.size, dtype=bool)
    held[[t.switch for t in state.thresholds if t.switch < field.size]] = True
    emptied = (densities == 0) & (held[kept] | (dynamics.jacobian(point).diagonal() < -UNBOUNDED))
    seeded = state.densities
    seeded[kept] = np.where(emptied | (densities > 0), densities, _NEWCOMERS)
    probe = State(field, seeded, state.parameters, state.tolerance)
    probe.slide_along(list(state.thresholds))
    if probe.slide is None:
        return None
    slide = probe.slide

    def change(at: Floats) -> Floats:
        blend = slide.blend(0.0, field.point_of(at).tolist())
        return (blend.slopes(blend.shares(probe.shares)) * np.where(field.logged, at, 1.0))[kept]

    jacobian = np.zeros((size, size))
    for column, shift in enumerate(1e-5 * np.diag(seeded)[kept]):
        if shift.any():
            jacobian[:, column] = (change(seeded + shift) - change(seeded - shift)) / (
                2 * shift.max()
            )
    normals = slide.normals(0.0, probe.point.tolist())[:, 1:] / np.where(
        field.logged, seeded + 1e-300, 1
    )
    normals = normals[:, kept] * (densities > 0)
    fixed = np.r_[dynamics.conserved, normals[normals.any(axis=1)]]
    values = equilibria.spectrum(np.nan_to_num(jacobian), densities, fixed, ~emptied)
    values = np.r_[values, np.full(normals.any(axis=1).sum() + emptied.sum(), -1 / TRACE)]
    values = values[np.lexsort((-values.imag, -values.real))]
    # Differences leave an error in proportion to the gross flows of the slowest population.
    gross = np.abs(dynamics.rates(point)) @ np.abs(dynamics.changes)
    doubt = 1e-9 * (gross[densities > 0] / densities[densities > 0]).min(initial=np.inf)
    signs = np.sign(values.real) * (np.abs(values.real) > (doubt if densities.any() else 0))
    return replace(equilibria.described(dynamics, point, values, signs), on_threshold=True)


def with_true_extremes(dynamics: Dynamics, field: Field, cycle: Cycle, values: Floats) -> Cycle:
    """The cycle with peaks and troughs that lie between the samples of its orbit."""
    start = orbit_of(cycle)[np.log(orbit_of(cycle) + 1e-300).sum(axis=1).argmax()]
    lap = integration_from(dynamics, field, start, values, most_effort=_LAP_EFFORT)
    try:
        with warnings.catch_warnings(action="ignore", category=MesocosmWarning):
            lap.advance(np.array([cycle.period]))
    except SimulationError:
        return cycle
    if lap.too_deep:
        return cycle
    lowest, highest = (
        dict(zip(dynamics.names, ends[dynamics.kept].tolist(), strict=True))
        for ends in (lap.lowest, lap.highest)
    )
    return replace(cycle, lowest=lowest, highest=highest)


def collecting(
    dynamics: Dynamics, field: Field, found: Equilibrium | Cycle, values: Floats, otherwise: Flags
) -> Flags:
    """Which populations go on gaining. On a threshold, the rates at the state itself cannot tell."""
    if isinstance(found, Cycle):
        start, duration = orbit_of(found)[0], found.period
    elif found.on_threshold:
        start, duration = found.densities, dynamics.model.until
    else:
        return otherwise
    densities = np.zeros(field.size)
    densities[dynamics.kept] = start
    run = Integration(field, densities, dynamics.parameters_at(values), most_effort=_LAP_EFFORT)
    try:
        with warnings.catch_warnings(action="ignore", category=MesocosmWarning):
            first, second = run.advance(np.array([duration, 2 * duration]))
    except SimulationError:
        return otherwise
    return second > 1.5 * first


def repeating_cycle(
    dynamics: Dynamics, field: Field, start: Floats, period: float, values: Floats
) -> Cycle | None:
    """The cycle through `start`, if the path comes back to it after about `period`."""

    def path(densities: Floats, times: Floats) -> Floats:
        run = integration_from(dynamics, field, densities, values, most_effort=_LAP_EFFORT)
        return run.advance(times)[:, dynamics.kept]

    try:
        times = np.linspace(0, 1.1 * period, 4 * cycles.SAMPLES)
        lap = path(start, times)
        spans = np.ptp(lap, axis=0) + 1e-3 * lap.max(axis=0) + 1e-300
        late = int(0.8 * len(times))
        distances, rows = cycles.closest_returns(lap[late:] / spans, start / spans)
        if not len(rows) or distances.min() > 1e-3:
            return None
        # The samples cut the corner if the start is one, as where a slide begins.
        times = (late + rows[distances.argmin()] + np.linspace(-2, 2, 4001)) * times[1]
        distances, rows = cycles.closest_returns(path(start, times) / spans, start / spans)
        if not len(rows) or distances.min() > 2e-6:
            return None
        period = float(np.interp(rows[distances.argmin()], range(len(times)), times))
        orbit = path(start, np.arange(cycles.SAMPLES) * period / cycles.SAMPLES)

        # A disturbance is followed from the middle of the fastest rise, away from any sharp turn.
        scales = np.where(orbit.any(axis=0), orbit.max(axis=0), _NEWCOMERS)
        chords = np.diff(orbit / scales, axis=0)
        bends = np.abs(np.diff(chords, axis=0)).max(axis=1) / (
            np.abs(chords[1:]).max(axis=1) + 1e-300
        )
        row = int(np.where(np.abs(chords[1:]).max(axis=1) > 1e-5, bends, np.inf).argmin()) + 1
        end = np.array([period])
        undisturbed = path(orbit[row], end)[0]
        shifts = 1e-5 * np.where(orbit[row] > 0, orbit[row], scales)
        moved = [
            (path(orbit[row] + shift, end)[0] - undisturbed) / shift.max()
            for shift in np.diag(shifts)
        ]
    except SimulationError:
        return None
    monodromy, present = np.transpose(moved) * scales / scales[:, None], orbit.any(axis=0)
    normals = np.r_[[chords[row - 1] + chords[row]], dynamics.conserved * scales][:, present]
    within = equilibria.restricted(monodromy[np.ix_(present, present)], normals)
    blocks = within, monodromy[np.ix_(~present, ~present)]
    multipliers = np.concatenate([np.linalg.eigvals(block) for block in blocks])
    return cycles.cycle_of(dynamics.names, period, orbit, multipliers, doubt=1e-3)
