"""Shares that add up to 1 only because they start so, as in the replicator equation.

Where the mean fitness is negative, the least rounding error in their sum grows until it decides
everything. Dividing each share by the sum changes nothing in truth, and makes the sum conserved.
Densities that start on the edge of a basin can look just the same, so the user is told.
"""

from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from abm import Model
from abm.inner.basics import Floats, warn
from abm.inner.formulas import TIME, Expr, combine, evaluate, names_in, substitute, symbol

_TRIALS, _MOST_TO_COMBINE = 200, 8


def with_shares_normalised(
    model: Model, rates: list[Expr], changes: Floats, start: Sequence[Expr], varied: Collection[str]
) -> list[Expr]:
    """The same rates for all states in which the shares add up as they do at the `start`."""
    names = model.populations
    moved = {name for item in model.interventions for _, name, _ in item.effects}
    if moved & set(names) or set(names_in(*start)) & set(varied):
        return rates
    densities = np.array(evaluate(list(start), model.parameters), dtype=float)
    sizes = range(2, len(names) + 1) if len(names) <= _MOST_TO_COMBINE else [len(names)]
    taken: set[int] = set()
    for group in (list(g) for size in sizes for g in combinations(range(len(names)), size)):
        whole = abs(densities[group].sum() - 1) < 1e-14 and taken.isdisjoint(group)
        if whole and _sum_is_fragile(model, rates, changes, group, varied):
            taken |= set(group)
            warn(
                f"{' + '.join(names[column] for column in group)} starts at 1 and stays there, so "
                "these are taken as shares and their sum is held at 1. A sum beside 1 would move "
                "away, and whatever lies off it is left out. If they are densities, or to see what "
                "individuals would do, change the start slightly."
            )
            shares = [symbol(names[column]) for column in group]
            total = combine("add", shares)
            rates = substitute(rates, {share: share / total for share in shares})
    return rates


def _sum_is_fragile(
    model: Model, rates: list[Expr], changes: Floats, group: list[int], varied: Collection[str]
) -> bool:
    """Whether the shares move while their sum stays 1, and a sum just beside that may move away."""
    steps = changes[:, group].sum(axis=1)
    if not steps.any():
        return False
    random, names = np.random.default_rng(0), model.populations
    values: dict[Any, Any] = dict(model.parameters)
    for name in varied:
        sign = random.choice([-1, 1], _TRIALS) if values[name] < 0 else 1
        values[name] = sign * (abs(values[name]) or 1) * 10 ** random.uniform(-1, 2, _TRIALS)
    values |= {name: random.lognormal(0, 1, _TRIALS) for name in (TIME.value, *names)}
    shares = random.dirichlet(np.ones(len(group)), _TRIALS).T

    def flows(total: float) -> Floats:
        state = {names[column]: total * x for column, x in zip(group, shares, strict=True)}
        return np.array([rate + np.zeros(_TRIALS) for rate in evaluate(rates, values | state)]).T

    on, beside = flows(1), flows(1 + 1e-4)
    rounding = 1e-12 * np.abs(on) @ np.abs(changes[:, group]).sum(axis=1)
    moving = np.abs(on @ changes[:, group]).sum(axis=1) > rounding
    stays, leaves = np.abs(on @ steps) <= rounding, beside @ steps > rounding
    return bool(stays.all() and moving.any() and leaves.any())
