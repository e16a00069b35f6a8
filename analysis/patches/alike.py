"""Patches that are alike, and stay so: one of them then stands for all."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from abm import Model, Process, Pulse
from abm.inner import (
    changed,
    landscape,
    movement,
    outcomes,
    rate_expressions,
    varying_parameters,
    with_flows,
)
from abm.inner.formulas import (
    ONE,
    ZERO,
    Expr,
    evaluate,
    factors_of,
    moments_of,
    names_in,
    number,
    product_of,
    quoted,
    substitute,
    symbol,
    unparse,
)
from analysis.patches.steps import Departure, flow_of, one_patch, steps_of
from analysis.patches.system import Links


class Coupling(NamedTuple):
    """Arrivals are the `matrix` times those who leave and `survive`. Each of its rows sums to `inflow`."""

    matrix: Any
    inflow: float
    outflow: float
    fixed_survival: list[Expr]  # the factors that are in the matrix already

    def survives(self, departure: Departure) -> Expr:
        factors = factors_of(departure.survival)
        return product_of({x: n for x, n in factors.items() if x not in self.fixed_survival})

    def share_lost(self, departure: Departure) -> Expr:
        """Of `among`, where all patches are in one state."""
        survives = in_step(self.survives(departure))
        if survives is ONE and abs(self.outflow - self.inflow) < 1e-11:
            return ZERO
        return departure.each * (number(self.outflow) - survives * self.inflow)


def in_step(tree: Expr) -> Expr:
    others = (name for name in names_in(tree) if isinstance(name, tuple) and name[0] == "there")
    return substitute([tree], {symbol(name): symbol(name[1]) for name in others})[0]


def couplings_of(model: Model) -> dict[str, Coupling] | None:
    """By population that moves, or None if patches that start alike would not stay so."""
    own = landscape(model)
    if any(map(np.ptp, own.parameters.values())) or any(
        x.patches or x.move for x in model.interventions
    ):
        return None
    found = {name: _coupling(model, name) for name in own.shares}
    couplings = {name: coupling for name, coupling in found.items() if coupling is not None}
    return couplings if len(couplings) == len(found) else None


def _coupling(model: Model, population: str) -> Coupling | None:
    links, length = Links(model, population), movement.LENGTH.value
    values = {**model.parameters, **{n: x[0] for n, x in landscape(model).parameters.items()}}
    steady = {*values, length} - varying_parameters(model)
    factors = factors_of(movement.survival_of(model, population))
    fixed = {x: power for x, power in factors.items() if set(names_in(x)) <= steady}
    rest = [x for x in factors if x not in fixed]
    [chances] = evaluate([product_of(fixed)], values | {length: links.lengths})
    if length in names_in(*rest) or not np.all((chances >= 0) & (chances <= 1)):
        return None
    matrix = links.weighted(chances)
    inflows = matrix.sum(axis=1)
    slack = 1e-10 * max(links.outflow.max(), 1e-300)
    if np.ptp(inflows) < slack and np.ptp(links.outflow) < slack:
        return Coupling(matrix, float(inflows[0]), float(links.outflow[0]), list(fixed))
    if rest or np.ptp(net := inflows - links.outflow) > slack:
        return None
    balance = float(net[0]) if abs(net[0]) > slack else 0.0
    return Coupling(matrix - sparse.diags_array(links.outflow), balance, 0.0, list(fixed))


def typical_patch(model: Model, couplings: dict[str, Coupling]) -> Model:
    """One patch, in which those who are lost on the way die."""
    pulses = [part for pulse in model.pulses for part in _with_losses(model, pulse, couplings)]
    plain = changed(one_patch(model), pulses=tuple(pulses))
    plain = plain.with_parameters({n: float(x[0]) for n, x in landscape(model).parameters.items()})
    losses = [
        (Process(f"loss {k} on the way", f"{quoted(x.population)} ->", 1), x.among * lost)
        for k, x in enumerate(flow_of(model, 1.0).departures)
        if (lost := couplings[x.population].share_lost(x)) is not ZERO
    ]
    own = zip(plain.processes, rate_expressions(plain), strict=True)
    return with_flows(plain, [*own, *losses]) if losses else plain


def _with_losses(model: Model, pulse: Pulse, couplings: dict[str, Coupling]) -> list[Pulse]:
    steps, parts = steps_of(model, pulse), []

    def kept(departures: list[Departure]) -> dict[str, Expr]:
        losses = {x.population: couplings[x.population].share_lost(x) for x in departures}
        return {name: ONE - lost for name, lost in losses.items() if lost is not ZERO}

    if pulse.becomes or pulse.bears:
        bears, shares = (
            {name: dict(row) for name, row in pulse.bears.items()},
            kept(steps[0].departures),
        )
        for parent, young in outcomes(model, pulse).litters.items():
            for name in young.keys() & shares.keys():
                bears[parent][name] = unparse(moments_of(young[name])[0] * shares[name])
        parts.append(replace(pulse, bears=bears, disperse={}))
    if pulse.disperse:
        shares = dict.fromkeys(pulse.disperse, ONE) | kept(steps[-1].departures)
        becomes = {name: {name: unparse(share)} for name, share in shares.items()}
        parts.append(
            replace(pulse, name=f"{pulse.name}: on the way", becomes=becomes, bears={}, disperse={})
        )
    return parts
