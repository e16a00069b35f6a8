"""From a plan's variables to what the user gets: a batch of results, or an error that explains."""

import math

import numpy as np

from abm.basics.arrays import Floats
from abm.batch import Batch
from abm.declaration.life_cycle import limits
from abm.declaration.parts import Process, whole_rate
from abm.engines.plan import Plan
from abm.engines.shared.settling import ENDLESS, IMPOSSIBLE, MAX_ROUNDS
from abm.errors import SimulationError
from abm.experiment import MAX_COUNT
from abm.expressions.parser import quoted
from abm.expressions.source import python_function
from abm.expressions.tree import TIME

BAD_STATE = 1.0


def batch_from(plan: Plan, recorded: Floats, absent_since: Floats, stopped_at: Floats) -> Batch:
    populations = len(plan.model.populations)
    tallies = len(plan.model.processes) * plan.experiment.tally
    counts = recorded[..., :populations].astype(np.int64)
    events = recorded[..., populations : populations + tallies].astype(np.int64)
    return Batch(counts, events, plan.readings(recorded), absent_since, stopped_at)


def fault(plan: Plan, code: float, replicate: int, time: float, values: Floats) -> SimulationError:
    """`code` is BAD_STATE, or what `settle` returned."""
    return explained(plan, *cause(plan, values, time, code), replicate, time, values)


def explained(
    plan: Plan, problem: str, advice: str, replicate: int, time: float, values: Floats
) -> SimulationError:
    counts = dict(zip(plan.model.populations, values, strict=False))
    state = ", ".join(f"{name}={count:.0f}" for name, count in list(counts.items())[:30])
    place = f"at time {time:.6g} in replicate {replicate} (seed {plan.experiment.seed})"
    more = ", ..." if len(counts) > 30 else ""
    return SimulationError(f"{problem} {place}, with counts {state}{more}. {advice}")


def cause(plan: Plan, values: Floats, time: float = 0, code: float = BAD_STATE) -> tuple[str, str]:
    """What is wrong in this state, and advice."""
    experiment = plan.experiment
    if code == ENDLESS:
        return f"interventions triggered each other {MAX_ROUNDS} times", "Check their conditions."
    if code <= IMPOSSIBLE and (culprit := plan.causes[int(IMPOSSIBLE - code)]) is not None:
        known = {**plan.known, **dict(zip(plan.variables, values, strict=True)), TIME.value: time}
        present = dict(zip(plan.model.populations, values, strict=False))
        complaints = (
            limit._replace(value=plan.read(limit.value)).complaint(known)
            for limit in limits(plan.model, culprit)
            if present.get(limit.source, 1)
        )
        kind = "process" if isinstance(culprit, Process) else "pulse"
        return (
            f"in {kind} {culprit.name!r}, {next(filter(None, complaints), 'a value is impossible')},",
            "Bound it with min or max, or draw a yearly chance from a beta distribution.",
        )
    if code <= IMPOSSIBLE:
        return (
            f"intervention {plan.rule_names[int(IMPOSSIBLE - code)]!r} has an impossible amount",
            "Amounts must be finite and not negative, and a chance of dying at most 1.",
        )
    for name, count in zip(plan.model.populations, values, strict=False):
        if count > experiment.max_count:
            return (
                f"{name} grew past the limit of {experiment.max_count:,}",
                "If that is intended, raise max_count (--max-count)."
                if experiment.max_count < MAX_COUNT
                else "Nothing limits its growth; use a shorter `until` (--until).",
            )
    function = python_function(plan.rates, [*plan.variables, TIME.value], plan.constants)
    rates = function(*values.tolist(), time)
    for process, rate in zip(plan.model.processes, rates, strict=True):
        if not 0 <= rate < math.inf:
            return (
                f"process {process.name!r} has the rate {rate / experiment.size:.6g}",
                f"Its rate, {str(process.ceiling or whole_rate(process))[:200]}, "
                "must be finite and never negative." + _splitting(process) * (rate < 0),
            )
    largest = plan.model.processes[max(plan.timed or range(len(rates)), key=rates.__getitem__)]
    return f"the rate of process {largest.name!r} has no finite bound", "Rates must stay finite."


def _splitting(process: Process) -> str:
    losses = {name: step for name, step in process.change.items() if step > 0}
    gains = {name: -step for name, step in process.change.items() if step < 0}
    sides = (
        " + ".join(f"{count} " * (count > 1) + quoted(name) for name, count in side.items())
        for side in (losses, gains)
    )
    backwards = " -> ".join(sides).strip()
    return (
        " The equations accept a net rate, but individuals need gains and losses apart: give the "
        f"positive terms to this process, and the negative ones to another, '{backwards}'. For "
        "example, r * x * (1 - x / K) is births at r * x and deaths at r * x^2 / K."
    )
