"""The master equation's states: all that can be reached before extinction, within a box."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from abm.arrays import Floats, Integers
from abm.engines.outcome import BAD_STATE, cause
from abm.engines.plan import Plan
from abm.errors import InputError, SimulationError
from abm.expressions.evaluation import evaluate
from analysis.extinction.question import Question

MAX_STATES = 300_000
INSTEAD = (
    "Use the rare method (--method rare) for a small risk, or replicates (--method monte-carlo)."
)


class TooLarge(InputError):
    pass


@dataclass(frozen=True)
class StateSpace:
    """State 0 is the start. `dying` is each state's rate of extinction."""

    states: Integers
    moves: sparse.csr_array  # rates from row to column
    dying: Floats
    leaving: Floats  # rates out of the box, by state and the population that outgrows it


def explore(plan: Plan, question: Question, tops: Integers) -> StateSpace:
    """The states with each count at most its entry in `tops`."""
    changes = plan.model.stoichiometry
    # A conserved total takes away a dimension, so only the shortest sides multiply.
    sides = sorted((tops + 1)[changes.any(axis=0)].tolist())
    estimate = math.prod(sides[: np.linalg.matrix_rank(changes) if changes.size else 0])
    if estimate > 4 * MAX_STATES or math.prod((tops + 1).tolist()) >= 2**62:
        raise _too_large(f"about {estimate:.2g}")
    strides = np.cumprod(np.r_[1, tops[:-1] + 1])
    frontier = plan.start.astype(np.int64)[None]
    index = {int(frontier[0] @ strides): 0}
    layers, links, dying, leaving, first = [], [], [], [], 0
    while len(frontier):
        rates = _rates(plan, frontier)
        targets = frontier[:, None] + changes
        dead = question.holds(targets)
        beyond = (targets > tops) & ~dead[..., None]
        outside = np.asarray(beyond.any(axis=-1))
        dying.append((rates * dead).sum(axis=1))
        leaving.append(np.einsum("sp,spn->sn", rates / np.maximum(beyond.sum(axis=-1), 1), beyond))
        sources, processes = np.nonzero((rates > 0) & ~dead & ~outside)
        reached, known = targets[sources, processes], len(index)
        numbers = np.array(
            [index.setdefault(key, len(index)) for key in (reached @ strides).tolist()], int
        )
        if len(index) > MAX_STATES:
            raise _too_large(
                f"about {estimate:.2g}" if estimate > MAX_STATES else f"over {MAX_STATES:,}"
            )
        links.append((rates[sources, processes], sources + first, numbers))
        layers.append(frontier)
        first += len(frontier)
        distinct, where = np.unique(numbers, return_index=True)
        frontier = reached[where[distinct >= known]]
    weights, rows, columns = map(np.concatenate, zip(*links, strict=True))
    moves = sparse.csr_array((weights, (rows, columns)), shape=(first, first))
    return StateSpace(np.concatenate(layers), moves, np.concatenate(dying), np.concatenate(leaving))


def _too_large(size: str) -> TooLarge:
    return TooLarge(
        f"the exact method would need {size} states, and its limit is {MAX_STATES:,}. {INSTEAD}"
    )


def _rates(plan: Plan, states: Integers) -> Floats:
    values = dict(zip(plan.variables, states.T.astype(float), strict=True)) | plan.constants
    rates = np.empty((len(states), len(plan.rates)))
    for column, rate in enumerate(evaluate(plan.rates, values)):
        rates[:, column] = rate
    for row in np.flatnonzero(~((rates >= 0) & (rates < np.inf)).all(axis=1))[:1]:
        problem, advice = cause(plan, BAD_STATE, 0.0, states[row].astype(float))
        state = ", ".join(
            f"{n}={x}" for n, x in zip(plan.model.populations, states[row], strict=True)
        )
        raise SimulationError(f"{problem} with counts {state}, which can be reached. {advice}")
    return rates
