"""A plan's patches, links, weather and catastrophes as arrays, and room to run them in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.basics.arrays import Floats, Integers
from abm.declaration.space.checks import acting_in, catastrophe_rates, correlations, varying_things
from abm.declaration.space.movement import located
from abm.engines.patches import parts
from abm.engines.patches.code import sums_of
from abm.engines.patches.parts import Memory, Tables
from abm.engines.patches.plan import PatchPlan
from abm.expressions.tree import ONE

_MORE_CELLS = (
    3  # in a row: a bound on the total rate, the power of two above it, and if it is queued
)


def tables_of(plan: PatchPlan) -> Tables:
    whole, geography = plan.whole, plan.landscape.geography
    count, variables = plan.states.shape
    start = np.c_[plan.states, np.zeros((count, sums_of(plan) + _MORE_CELLS))]
    stop = whole.stop
    groups = stop.groups if stop else [whole.lowest_of] * bool(whole.lowest_of)
    return Tables(
        patches=count,
        populations=len(plan.model.populations),
        variables=variables,
        sums=sums_of(plan),
        width=start.shape[1],
        timed=int(bool(plan.timed)),
        rules=len(plan.rule_names),
        waiting=plan.row_of(plan.surroundings.waiting),
        reports=len(plan.reports),
        tallies=len(plan.rates) * whole.tally,
        limit=float(whole.max_count),
        level=float(stop.level) if stop else -math.inf,
        goal=math.inf if stop is None or stop.goal is None else float(stop.goal),
        constants=np.array([*plan.constants.values(), 0.0]),
        start=start.ravel(),
        weights=plan.landscape.areas / plan.landscape.areas.sum(),
        powers=np.ldexp(1.0, np.arange(parts.LEVELS) - parts.MIDDLE_LEVEL),
        first_changes=_firsts(plan.changes),
        changes=_rows([pair for own in plan.changes for pair in own], 2),
        first_trips=_firsts(plan.trips),
        trips=_rows([pair for own in plan.trips for pair in own], 2),
        errands=_errands(plan),
        first_links=np.searchsorted(geography.sources, np.arange(count + 1)),
        targets=np.ascontiguousarray(geography.targets),
        lengths=np.ascontiguousarray(geography.distances),
        mortal=np.array([chance is not ONE for chance in plan.survivals], dtype=np.int64),
        groups=np.reshape([_members(plan, x) for x in groups], (-1, plan.landscape.starts.size)),
        effects=plan.effects,
        data=plan.data,
        **_kernels(plan),
        **_weather(plan),
        **_strikes(plan),
    )


def memory_for(plan: PatchPlan, tables: Tables) -> Memory:
    def floats(length: int) -> Floats:
        return np.zeros(length)

    def integers(length: int) -> Integers:
        return np.zeros(length, dtype=np.int64)

    count, kinds = tables.patches, tables.populations
    in_transit = count * kinds * any(errand.variable for errand in plan.errands)
    return Memory(
        state=floats(len(tables.start)),
        clock=floats(parts.RESULTS + max(kinds, len(plan.errands), tables.reports)),
        marks=integers(parts.MARKS),
        totals=floats(kinds),
        since=floats(kinds),
        earlier=floats(2 * kinds),
        fired=floats(tables.sums),
        watched=floats(len(tables.groups)),
        order=integers(count),
        places=integers(count),
        levels=integers(count),
        firsts=integers(parts.LEVELS + 1),
        below=floats(parts.LEVELS),
        draws=floats(3 * parts.DRAWS),
        queue=integers(count),
        leaving=floats(in_transit),
        arriving=floats(in_transit),
        scores=floats(count * bool(len(tables.loadings))),
        results=floats(len(plan.formulas)),
    )


def _rows(rows: Any, width: int) -> Integers:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


def _firsts(lists: Sequence[Sequence[object]]) -> Integers:
    return np.cumsum([0, *map(len, lists)], dtype=np.int64)


def _errands(plan: PatchPlan) -> Integers:
    """A partner that has been left out is -1, and then nobody moves."""
    number = {name: index for index, name in enumerate(plan.landscape.geography.names)}
    rows = [
        (
            plan.model.index(x.population),
            x.kind,
            plan.row_of(x.variable),
            number.get(x.partner or "", -1),
        )
        for x in plan.errands
    ]
    return _rows(rows, 4)


def _members(plan: PatchPlan, group: Sequence[str]) -> Floats:
    flags = np.zeros(plan.landscape.starts.shape)
    for name in group:
        population, patches = located(plan.model, name) or (name, slice(None))
        flags[patches, plan.model.index(population)] = 1.0
    return flags.ravel()


def _kernels(plan: PatchPlan) -> dict[str, Any]:
    shares, sources = plan.landscape.shares, plan.landscape.geography.sources
    distinct = {id(own): name for name, own in shares.items()}
    firsts, ends = (np.searchsorted(sources, sources, side) for side in ("left", "right"))
    running = []
    for name in distinct.values():
        outflow = plan.landscape.outflow(name)
        sums = np.r_[0.0, np.cumsum(shares[name] / np.where(outflow, outflow, 1)[sources])]
        totals = sums[ends] - sums[firsts]
        running.append((sums[1:] - sums[firsts]) / np.where(totals, totals, 1))
    kernels = [
        list(distinct).index(id(shares[n])) if n in shares else 0 for n in plan.model.populations
    ]
    return {
        "kernels": np.array(kernels, dtype=np.int64) * len(sources),
        "shares": np.ravel(running),
    }


def _weather(plan: PatchPlan) -> dict[str, Any]:
    things, shocks, constant = varying_things(plan.model), [], []
    loadings: list[Any] = [np.zeros(0)]
    for variable, is_normal, source in plan.surroundings.shocks:
        given = correlations(plan.model, things[source][0])
        shocks.append(
            (plan.row_of(variable), is_normal, sum(map(len, loadings)) if given.ndim else -1)
        )
        constant.append(0.0 if given.ndim else float(given))
        if given.ndim:
            # Rounded, so that the last digits of linear algebra do not change a seed's counts.
            loadings.append(np.linalg.cholesky(given + 1e-7 * np.eye(len(given))).round(8).ravel())
    return {
        "shocks": _rows(shocks, 3),
        "correlations": np.array(constant, dtype=float),
        "loadings": np.concatenate(loadings),
    }


def _strikes(plan: PatchPlan) -> dict[str, Any]:
    """The correlation is the share of a patch's catastrophes that strike all patches at once."""
    model, strikes, rates = plan.model, [_rows([], 2)], [np.zeros(0)]
    for item in (item for item in model.interventions if item.rate is not None):
        row, shared = (
            plan.row_of(plan.surroundings.strikes[item.name]),
            correlations(model, [item.name]),
        )
        patches = np.r_[parts.EVERYWHERE, np.flatnonzero(acting_in(model, item.patches))]
        own = catastrophe_rates(model, item.name)
        strikes.append(np.c_[np.full(len(patches), row), patches])
        rates.append(np.r_[shared * own.max(initial=0), (1 - shared) * own])
    return {"strikes": np.concatenate(strikes), "strike_rates": np.cumsum(np.concatenate(rates))}
