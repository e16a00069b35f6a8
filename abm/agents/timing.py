"""When the next event happens and which it is: Gillespie's direct method, in plain Python."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import add
from typing import Any

from abm.engines.plan import WINDOW_END, WINDOW_START, Plan
from abm.engines.shared import thinning
from abm.engines.shared.streams import EventDraws
from abm.expressions.source import Reader, python_function
from abm.expressions.structure import never_negative
from abm.expressions.tree import TIME, ZERO, Expr, apply, combine, number, symbol, where

NOTHING, FAULT = -1, -2
# From the present time to the time of the next event and its process, or NOTHING or FAULT.
Proposer = Callable[[float], tuple[float, int]]


@dataclass
class Clock:
    """All that a proposer remembers, so that a copy of the model can make an equal one."""

    draws: EventDraws
    window: float = thinning.FIRST_WINDOW


def proposer(plan: Plan, clock: Clock, readers: Mapping[Any, Reader]) -> Proposer:
    draws = iter(clock.draws)
    choose = _descend if plan.by_tree else bisect_right
    partial_sums = python_function(
        _partial_sums(plan, plan.rates, checked=plan.rates), [TIME.value], plan.constants, readers
    )

    def steady(now: float) -> tuple[float, int]:
        wait, pick = next(draws)
        sums = partial_sums(now)
        total = sums[-1]
        if 0.0 < total < math.inf:
            return now + wait / total, choose(sums, pick * total)
        return (math.inf, NOTHING) if total == 0 else (now, FAULT)

    if not plan.timed:
        return steady

    ceilings = dict(enumerate(plan.rates)) | dict(zip(plan.timed, plan.ceilings, strict=True))
    untimed = [rate for j, rate in enumerate(plan.rates) if j not in plan.timed]
    limits = python_function(
        [_partial_sums(plan, [*ceilings.values()], untimed)[-1], combine("min", plan.floors)],
        [WINDOW_START.value, WINDOW_END.value],
        plan.constants,
        readers,
    )

    def thinned(now: float) -> tuple[float, int]:
        window = clock.window
        wait, pick = next(draws)
        ceiling, lowest = limits(now, now + window)
        later, candidate, shrink, hopeless = thinning.propose(now, window, ceiling, lowest, wait)
        sums = partial_sums(later)
        kept = candidate and pick * ceiling < sums[-1]
        clock.window = thinning.next_window(now, window, candidate, kept, shrink)
        if hopeless or not sums[-1] < math.inf:
            return later, FAULT
        return later, choose(sums, pick * ceiling) if kept else NOTHING

    return thinned


def _partial_sums(plan: Plan, rates: Sequence[Expr], checked: Sequence[Expr]) -> list[Expr]:
    """Running sums, or a tree of sums from the leaves up. The last is the total.

    The total is NaN if one of the `checked` rates is negative or a population is past its limit.
    """
    sums = list(accumulate(rates or [ZERO]))
    if plan.by_tree:
        level = [*rates, *[ZERO] * ((1 << (len(rates) - 1).bit_length()) - len(rates))]
        sums = level.copy()
        while len(level) > 1:
            level = list(map(add, level[0::2], level[1::2]))
            sums += level
    counts = plan.variables[: len(plan.model.populations)]
    positive = {*counts, *(name for name, value in plan.constants.items() if value >= 0)}
    safe = never_negative(checked, positive)
    orders = [(ZERO, rate) for rate, certain in zip(checked, safe, strict=True) if not certain]
    orders += [(symbol(count), number(plan.experiment.max_count)) for count in counts]
    for low, high in orders:
        sums[-1] = where(apply("le", low, high), sums[-1], math.nan)
    return sums


def _descend(sums: Sequence[float], target: float) -> int:
    leaves, node = (len(sums) + 1) // 2, len(sums) - 1
    while node >= leaves:
        node = 2 * (node - leaves)
        if target >= sums[node] and sums[node + 1] > 0:
            target -= sums[node]
            node += 1
    return node
