"""From a kernel's fault to an error that explains."""

import math
from collections.abc import Sequence

import numpy as np

from abm.engines.plan.outcome import BAD_STATE, explained, fault
from abm.engines.traits import cells
from abm.engines.traits.kernel import Kernel
from abm.engines.traits.plan import TraitPlan, range_of
from abm.errors import SimulationError
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import AGE, population_in, summaries_in
from abm.expressions.tree import names_in


def error_of(
    plan: TraitPlan, kernel: Kernel, s: Sequence[float], replicate: int
) -> SimulationError:
    code, time, culprit = s[cells.FAULT], s[cells.NOW], int(s[cells.CULPRIT])
    values = np.array(s[cells.VARIABLES : cells.VARIABLES + len(plan.variables)])
    if code < 0 or code == cells.TOO_MANY:
        return fault(plan, code if code < 0 else BAD_STATE, replicate, time, values)
    if code == cells.BAD_VALUE:
        shown = "an undefined value" if math.isnan(s[cells.VALUE]) else f"{s[cells.VALUE]:.6g}"
        problem, _, advice = kernel.complaints[culprit].replace("{}", shown, 1).rpartition(". Keep")
        problem, advice = (problem, f"Keep{advice}.") if problem else (advice, _LIMIT_IT)
    elif code == cells.FULL:
        problem, advice = (
            "the individuals outgrew the memory",
            "Use a smaller size, or a shorter run.",
        )
    elif code == cells.ENDLESS_DELAYS:
        problem = (
            f"the delay of process {plan.model.processes[culprit].name!r} is zero again and again"
        )
        advice = "Time cannot move on. Give it a delay above 0."
    else:
        problem, advice = _of_ceilings(plan, kernel, s)
    return explained(plan, problem, advice, replicate, time, values)


_LIMIT_IT = "Bound it with min or max, or give the traits that it reads a minimum and a maximum."


def _of_ceilings(plan: TraitPlan, kernel: Kernel, s: Sequence[float]) -> tuple[str, str]:
    state = {name: s[place] for name, place in kernel.places.items()}
    ceilings = np.nan_to_num(np.array(evaluate(plan.ceilings, state), float), nan=np.inf)
    j = int(ceilings.argmax())
    event, read, ranges = plan.lives.events[j], names_in(plan.ceilings[j]), []
    for trait in plan.ranged:
        if not any(end.value in read for end in range_of(trait)):
            continue
        low, high = (state[end.value] for end in range_of(trait))
        low, high = (
            (max(s[cells.NOW] - high, 0), s[cells.NOW] - low) if trait.name == AGE else (low, high)
        )
        ranges.append(f"{trait.owner}.{trait.name} runs from {low:.6g} to {high:.6g}")
    process, within = f"process {event.name!r}", f" while {' and '.join(ranges)}" * bool(ranges)
    if s[cells.FAULT] == cells.LOOSE_CEILING:
        return (
            f"{s[cells.VALUE]:,.0f} candidates in a row came to nothing, since the bound on {process} "
            f"is far above its rate{within},",
            "Cap it with min(..., highest), or write it so that each trait stands in it once. A time "
            "of death can also be drawn with `after`.",
        )
    for name in map(population_in, summaries_in([event.pace])):
        if not s[cells.VARIABLES + plan.model.index(name)]:
            return (
                f"{process} reads a mean or variance of {name}, of which there are none,",
                f"Say what holds without them, as in where({name} > 0, ..., 0).",
            )
    if not ranges:
        return (
            f"{process} has a rate that is negative, undefined or infinite",
            "Rates never may be.",
        )
    return (
        f"no finite bound was found for the rate of {process}{within},",
        "Cap it with min(..., highest), or keep a divisor from zero, as in 1 / max(age, 0.01) or by a "
        "trait's minimum. A lifetime whose hazard has no bound can be drawn with `after`.",
    )
