"""Which population's small numbers could move a mean away from the equations.

Chance moves a mean only through a process that is not linear in the counts. So a population matters
only if it feeds such a process, and that process in turn bears on a population that parts.
"""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from abm import Model
from abm.inner import expression, needs_agents, of_processes, structure
from abm.inner.basics import Flags
from abm.inner.formulas import COMPARISONS, Expr, differentiate, names_in, walk
from analysis.comparison.gap import Measured
from analysis.equations.flow import Flow
from analysis.equations.moments import without_litters

_FEW_INDIVIDUALS = 100
_SWITCHES = (*COMPARISONS, "floor", "where", "min", "max", "abs")

# What a process or intervention responds to, what it changes, and whether it may not be linear.
_Link = tuple[Flags, Flags, bool]


def numbers(found: Measured) -> str:
    """Words for a gap that closes with size, with the lowest count that could be behind it."""
    runs, equations = found.runs, found.equations
    if runs.model.patches:
        return "chance among the individuals of each patch"
    counted = (equations > 0) & found.summary.kept & _influential(found)
    counted &= ~np.isin(runs.populations, runs.model.continuous)
    # One that starts empty passes through small numbers at any size.
    counted &= (equations[0] > 0) | np.logical_or.accumulate(equations >= found.scale)
    last_apart = np.flatnonzero(found.apart.any(axis=1))[-1]
    filled = counted.any(axis=1).argmax()
    counts = np.where(counted, equations * runs.size, np.inf)[: max(last_apart, filled) + 1]
    time, rarest = np.unravel_index(counts.argmin(), counts.shape)
    if counts[time, rarest] > _FEW_INDIVIDUALS:
        return "chance among individuals, too few for these rates"
    return (
        f"small numbers (the equations have only {counts[time, rarest]:.3g} "
        f"{runs.populations[rarest]} at t={runs.times[time]:g})"
    )


def _influential(found: Measured) -> Flags:
    model, count = found.runs.model, len(found.runs.populations)
    if not model.processes or model.pulses or structure(model) or model.patches:
        return np.ones(count, dtype=bool)
    links, drives = _links(of_processes(model)), np.zeros((count, count), dtype=bool)
    for read, changed, _ in links:
        drives |= np.outer(read, changed)
    reaches = np.isfinite(shortest_path(drives, unweighted=True))
    upstream = reaches[:, found.apart.any(axis=0)].any(axis=1)
    at_bends = np.zeros(count, dtype=bool)
    for read, changed, bends in links:
        if (bends or needs_agents(model)) and (changed & upstream).any():
            at_bends |= read
    return np.asarray(reaches[:, at_bends].any(axis=1))


def _links(model: Model) -> list[_Link]:
    model = without_litters(model)
    flow, links = Flow(model), []
    for row in range(len(model.processes)):
        rate, needed = flow.rates[row], flow.stops_forward[row]
        read = _named(model, rate)
        # A process that stops for lack of individuals bends there, whatever its rate.
        stops = (needed & ~read).any() or flow.insistent[row].any() or flow.changes[row].min() < -1
        links.append((read | needed, flow.changes[row] != 0, bool(stops) or _bends(model, rate)))
    for item in model.interventions:
        texts = [item.when or 0, *(amount for _, _, amount in item.effects)]
        read = _named(model, *(expression(model, text) for text in texts))
        changed = np.isin(model.populations, [name for _, name, _ in item.effects])
        changed |= bool(item.set.keys() & model.parameters.keys())
        read |= np.isin(model.populations, list(item.remove))
        links.append((read, changed, True))
    return links


def _named(model: Model, *trees: Expr) -> Flags:
    return np.isin(model.populations, [str(name) for name in names_in(*trees)])


def _bends(model: Model, rate: Expr) -> bool:
    names = [name for name in names_in(rate) if name in model.populations]
    slopes = [differentiate([rate], name)[0] for name in names]
    tests = [
        node.args[0] if node.op == "where" else node
        for node in walk([rate])
        if node.op in _SWITCHES
    ]
    return bool(_named(model, *slopes, *tests).any())
