"""From the engine's memory to a batch of results, or to an error that explains."""

import copy
from dataclasses import replace

import numpy as np

from abm.basics.arrays import Floats
from abm.batch import Batch
from abm.engines.patches import parts
from abm.engines.patches.parts import Memory, Tables
from abm.engines.patches.plan import PatchPlan
from abm.engines.plan import outcome
from abm.errors import SimulationError


def columns_of(plan: PatchPlan, tables: Tables) -> int:
    """Of a row that `record` fills."""
    by_patch = tables.patches * tables.populations * plan.whole.by_patch
    return tables.populations + tables.tallies + 1 + tables.reports + by_patch


def batch_from(plan: PatchPlan, tables: Tables, recorded: Floats, *others: Floats) -> Batch:
    ends = np.cumsum([tables.populations, tables.tallies, 1])
    counts, events, lowest, readings = np.split(recorded, ends, axis=-1)
    readings = lowest if plan.whole.lowest_of else readings
    return Batch(counts.astype(np.int64), events.astype(np.int64), readings, *others)


def error_of(plan: PatchPlan, tables: Tables, memory: Memory, replicate: int) -> SimulationError:
    fault, value, time = (float(memory.clock[x]) for x in (parts.FAULT, parts.BAD_VALUE, parts.NOW))
    patch, culprit = int(memory.marks[parts.WHERE]), int(memory.marks[parts.CULPRIT])
    values = np.array(memory.state[patch * tables.width : patch * tables.width + tables.variables])
    if fault == parts.TOO_MANY:
        totals = np.array(memory.totals)
        return outcome.fault(plan, outcome.BAD_STATE, replicate, time, totals)
    if fault == parts.BAD_SURVIVAL:
        problem = f"the survival of {plan.model.populations[culprit]} is {value:.6g} on leaving"
        advice = "It is a chance, so keep it between 0 and 1, with min or max."
    elif fault == parts.BAD_CHANCE:
        errand = plan.errands[culprit]
        problem = (
            f"in {errand.cause!r}, the chance that one of {errand.population} leaves is {value:.6g}"
        )
        advice = "Over all links together, it must be between 0 and 1."
    elif fault == parts.BAD_AMOUNT:
        problem = f"intervention {plan.errands[culprit].cause!r} would move {value:.6g} individuals"
        advice = "Amounts must not be negative."
    else:
        problem, advice = outcome.cause(_in_patch(plan, patch), values, time, fault)
    where = f"{problem.rstrip(',')} in patch {plan.landscape.geography.names[patch]}"
    return outcome.explained(plan, where, advice, replicate, time, values)


def _in_patch(plan: PatchPlan, patch: int) -> PatchPlan:
    own = copy.copy(plan)
    own.known = plan.known | {name: values[patch] for name, values in plan.own_values.items()}
    own.experiment = replace(plan.experiment, size=plan.whole.size * plan.landscape.areas[patch])
    return own
