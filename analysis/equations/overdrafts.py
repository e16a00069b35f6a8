"""Finds where an SBML law goes on taking a species that is gone, which our processes cannot do."""

import warnings

import numpy as np

from abm import Model, Process, SimulationError
from abm.inner import whole_rate
from abm.inner.basics import Floats
from abm.inner.formulas import quoted
from analysis.equations.field import Field
from analysis.equations.integration import Integration
from analysis.equations.state import State

_ROUNDING = 1e-9  # as a share of all that a species has had or lost


def refuse_overdrafts(solved: Integration) -> None:
    """Raise if the solution held back a law. It is solved again only if something ran out."""
    model, flow = solved.field.model, solved.field.flow
    rows = np.flatnonzero(flow.exhaustible & (solved.lowest == 0))
    if not len(rows):
        return
    metered = _with_meters(solved.field, rows.tolist())
    start, size = np.array(list(metered.initial.values())), len(model.populations)
    times, readings = [0.0], [start[size:]]

    def note(state: State) -> None:
        times.append(state.time)
        readings.append(state.densities[size:])

    with warnings.catch_warnings(action="ignore"):
        Integration(Field(metered), start, observer=note).advance(np.array([solved.state.time]))
    asked, denied = np.array(readings)[:, ::2], np.array(readings)[:, 1::2]
    short = denied > _ROUNDING * (solved.highest[rows] + asked[-1])
    if short.any():
        step, column = np.argwhere(short)[0]
        name = model.populations[rows[column]]
        raise SimulationError(
            f"by its SBML laws, reactions go on taking {name} when none is left, from time "
            f"{_onset(times, denied[: step + 1, column]):.4g}. SBML lets the amount go below zero, "
            f"and here it cannot. Solve to an earlier time, or make the law stop, as in "
            f"piecewise(law, {name} > 0, 0)."
        )


def _with_meters(field: Field, rows: list[int]) -> Model:
    """For each row, add two totals: all that the laws take, and what they take while it is gone."""
    model, flow = field.model, field.flow
    populations: dict[str, float] = dict(model.initial)
    processes = list(model.processes)
    for row in rows:
        name = model.populations[row]
        takings = [
            f"max(0, {-process.change[name]} * ({whole_rate(process)}))"
            for index, process in enumerate(model.processes)
            if flow.insistent[index, row]
            or (flow.changes[index, row] > 0 and flow.reversible[index])
        ]
        asked = " + ".join(takings) or "0"
        denied = f"({quoted(name)} <= 0) * ({asked})"
        for meter, rate in ((f"asked of #{row}", asked), (f"denied by #{row}", denied)):
            populations[meter] = 0.0
            processes.append(Process(meter, f"-> {quoted(meter)}", rate))
    return Model(
        model.name,
        populations=populations,
        processes=processes,
        parameters=model.parameters,
        definitions=model.definitions,
        interventions=model.interventions,
    )


def _onset(times: list[float], total: Floats) -> float:
    """The time from which a total has risen without a pause."""
    pauses = np.flatnonzero(np.diff(total) <= 0)
    onset = times[pauses[-1] + 1] if len(pauses) else 0.0
    # The solver's very first steps can be too short to register.
    return onset if onset > _ROUNDING * times[-1] else 0.0
