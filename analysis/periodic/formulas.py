"""A periodic model's flow and jumps as one compiled function."""

from typing import Any

import numpy as np

from abm import InputError, Intervention, Model
from abm.inner import expression, limits
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import (
    COMPARISONS,
    NUMBA,
    ONE,
    PREAMBLE,
    TIME,
    ZERO,
    Curve,
    Expr,
    Writer,
    apply,
    differentiate,
    indented,
    load,
    names_in,
    substitute,
    symbol,
    walk,
    where,
)
from analysis.equations.flow import Flow
from analysis.equations.moments import after_pulse

# A row of a schedule is (time, what, whether its amounts are read from the present state).
FLOW, LANDMARK = -1, -2
# The kinds of entry in a state, apart from ordinary populations, which are 0.
RUNS_OUT, MULTIPLIES, SIGNED = 1, 2, 3

_MODULE = """\
from math import cos, exp, expm1, inf, log, nan, sin, tanh

import numpy as np
from numba import cfunc, njit, types
from numpy import power

FLOATS = types.CPointer(types.float64)
{curves}
@cfunc(types.void(FLOATS, FLOATS, FLOATS, types.float64, types.int64), cache=True, **OPTIONS)
def act(x, y, p, t, what):
{branches}
"""
_CURVE = """
XS_{name}, YS_{name} = np.array({xs!r}), np.array({ys!r})

@njit(cache=True)
def {name}(x):
    row = max(np.searchsorted(XS_{name}, x, side="right") - 1, 0)
    if {stepped} or row == len(XS_{name}) - 1:
        return YS_{name}[row]
    share = (x - XS_{name}[row]) / (XS_{name}[row + 1] - XS_{name}[row])
    return YS_{name}[row] + share * (YS_{name}[row + 1] - YS_{name}[row])
"""


class Formulas:
    """A state lists the `kept` populations, and then the parameters that interventions `set`.

    `act(x, y, parameters, t, what)` writes the slopes at x into y, or applies a jump to y, with its
    amounts read from x. The jumps are numbered as in `schedules.scheduled`.
    """

    def __init__(self, model: Model, free: list[str]) -> None:
        self._model, flow = model, Flow(model, free)
        timed = [item for item in model.interventions if item.rate is None]
        self.set = [name for name in model.parameters if any(name in item.set for item in timed)]
        slopes = _slopes(model, flow)
        jumps = [_pulse(model, index) for index in range(len(model.pulses))]
        jumps += [self._intervention(item) for item in timed]
        self.kept = _influential(model, slopes, jumps)
        self.names = [name for name, kept in zip(model.populations, self.kept, strict=True) if kept]
        kinds = np.where(flow.multiplicative, MULTIPLIES, RUNS_OUT * flow.exhaustible)
        self.kinds: Floats = np.r_[kinds[self.kept], np.full(len(self.set), float(SIGNED))]
        self.flows = any(slope is not ZERO for slope in slopes.values())
        self.switches = [
            _side(node)
            for node in walk(flow.rates)
            if node.op in (*COMPARISONS, "floor", "min", "max", "abs")
            and TIME.value in names_in(node)
            and set(names_in(node)).isdisjoint([*model.populations, *self.set])
        ]
        self.act = load(PREAMBLE + self._source([slopes, *jumps])).act
        self.work = 0  # evaluations, by all the maps that share these formulas

    def _intervention(self, item: Intervention) -> dict[str, Expr]:
        model, after = self._model, dict[str, Expr]()
        for effect, name, text in item.effects:
            amount, now = expression(model, text), after.get(name, symbol(("now", name)))
            if name in self.set and set(names_in(amount)) & {*model.populations, *self.set}:
                raise InputError(
                    f"intervention {item.name!r} sets {name} from the state, so the counts alone do "
                    "not say what the next year brings"
                )
            results = {"kill": now * (ONE - amount), "remove": now - amount, "add": now + amount}
            result = results.get(effect, amount)
            after[name] = result if name in self.set else apply("max", result, 0)
        return after

    def _source(self, branches: list[dict[str, Expr]]) -> str:
        state = [*self.names, *self.set]
        names: dict[Any, str] = {name: f"p[{i}]" for i, name in enumerate(self._model.parameters)}
        names |= {name: f"x[{i}]" for i, name in enumerate(state)} | {TIME.value: "t"}
        names |= {("now", name): f"y[{i}]" for i, name in enumerate(state)}
        lines, used = list[str](), list[Expr]()
        for what, formulas in enumerate(branches, FLOW):
            chosen = {state.index(name): x for name, x in formulas.items() if name in state}
            writer = Writer(NUMBA, names)
            codes = writer.write(chosen.values())
            stores = [f"y[{row}] = {code}" for row, code in zip(chosen, codes, strict=True)]
            lines += [f"    if what == {what}:", indented([*writer.lines, *stores, "return"], 2)]
            used += chosen.values()
        curves = dict.fromkeys(node.op for node in walk(used) if isinstance(node.op, Curve))
        tables = [_CURVE.format(name=c, xs=c.xs, ys=c.ys, stepped=c.stepped) for c in curves]
        return _MODULE.format(curves="".join(tables), branches="\n".join(lines))


def _slopes(model: Model, flow: Flow) -> dict[str, Expr]:
    densities = list(map(symbol, model.populations))
    slopes = dict.fromkeys(model.populations, ZERO)
    for row, rate in enumerate(flow.rates):
        for column in np.flatnonzero(flow.stops_forward[row] | flow.stops_backward[row]):
            running = apply("lt", rate, 0) if flow.reversible[row] else ZERO
            if not flow.stops_forward[row, column]:
                running = ONE - running
            elif flow.stops_backward[row, column]:
                running = ZERO
            rate = where(apply("lt", 0, densities[column]), rate, where(running, rate, 0))
        for column in np.flatnonzero(flow.changes[row]):
            slopes[model.populations[column]] += rate * flow.changes[row, column]
    return slopes


def _pulse(model: Model, index: int) -> dict[str, Expr]:
    """NaN where a chance is impossible."""
    pulse = model.pulses[index]
    after = dict(zip(model.populations, after_pulse(model, pulse), strict=True))
    for limit in limits(model, pulse):
        if set(names_in(limit.value)) - model.parameters.keys():
            # A mean that overflows is growth without bound, and no fault.
            holds = limit._replace(highest=np.inf).holds if limit.highest > 2 else limit.holds
            possible = where(symbol(limit.source), holds, 1)
            after[limit.source] = where(possible, after[limit.source], np.nan)
    return after


def _influential(model: Model, slopes: dict[str, Expr], jumps: list[dict[str, Expr]]) -> Flags:
    """All but the populations that only collect, which nothing reads and nothing lessens."""
    now = {symbol(("now", name)): symbol(name) for name in model.populations}
    flow_reads = set(names_in(*Flow(model).rates))
    kept = []
    for name in model.populations:
        others = [x for jump in jumps for target, x in jump.items() if target != name]
        own = substitute([jump[name] for jump in jumps if name in jump], now)
        only_added_to = all(
            differentiate([x.args[0] if x.op == "max" else x], name)[0] is ONE for x in own
        )
        removed = any(name in item.remove for item in model.interventions)
        read = name in flow_reads or name in names_in(*slopes.values(), *others)
        kept.append(read or removed or not only_added_to)
    return np.array(kept if any(kept) else [True] * len(kept))


def _side(node: Expr) -> Expr:
    """What changes where this switch in time flips."""
    if node.op in ("min", "max"):
        return apply("lt", *node.args)
    return apply("lt", node.args[0], 0) if node.op == "abs" else node
