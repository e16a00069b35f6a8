"""Carrying out the rules that are due at one instant, run as Python and also compiled."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from abm.basics.arrays import Floats, Integers
from abm.engines.shared.sampling import binomial, exponential, normal

MAX_ROUNDS = 100
ENDLESS = -1.0
# Rule r asked for something impossible: IMPOSSIBLE - r.
IMPOSSIBLE = -2.0


class Change(IntEnum):
    SET = 0
    SET_COUNT = 1
    ADD = 2
    REMOVE = 3
    KILL = 4
    DRAW_NORMAL = 5
    DRAW_EXPONENTIAL = 6


_SET, _SET_COUNT, _ADD, _REMOVE, _KILL, _DRAW_NORMAL, _ = map(int, Change)


def compute(host: Any, values: Floats, results: Floats) -> None:
    """Fill `results` with the plan's rule formulas."""
    host.compute(values, results)


def acted(host: Any, rule: int, values: Floats) -> None:
    """Let the agents follow a change of counts. Compiled, there is nothing to do."""
    host.acted(rule, values)


def settle(
    host: Any,
    time: float,
    values: Floats,
    results: Floats,
    effects: Integers,
    rules: int,
    environment: Any,
    casualties: Any,
) -> float:
    """Act on every rule whose condition has turned true, until none has.

    `values` ends with whether each condition held last, then the clock. `results` is room for the
    conditions, the effects' amounts and the times they wait for. Each row of `effects` is a rule,
    a `Change` and a variable. Returns the next time a condition may turn, or a negative fault.
    """
    values[-1] = time
    held = len(values) - 1 - rules
    for _ in range(MAX_ROUNDS):
        compute(host, values, results)
        quiet = True
        for index in range(len(effects)):
            rule, change, row = effects[index, 0], effects[index, 1], effects[index, 2]
            if results[rule] == 0.0 or values[held + rule] != 0.0:
                continue
            quiet = False
            amount = results[rules + index]
            value = _changed(change, values[row], amount, environment, casualties)
            if math.isnan(value):
                return IMPOSSIBLE - rule
            values[row] = value
            acted(host, rule, values)
        for rule in range(rules):
            values[held + rule] = 1.0 if results[rule] != 0.0 else 0.0
        if quiet:
            return _next_appointment(time, results[rules + len(effects) :])
    return ENDLESS


def _changed(change: int, value: float, amount: float, environment: Any, casualties: Any) -> float:
    if not abs(amount) < math.inf or (change != _SET and amount < 0.0):
        return math.nan
    if change <= _SET_COUNT:
        return amount
    if change == _ADD:
        return value + amount
    if change == _REMOVE:
        return max(value - amount, 0.0)
    if change == _KILL:
        return value - binomial(casualties, value, amount) if amount <= 1.0 else math.nan
    return normal(environment) if change == _DRAW_NORMAL else exponential(environment)


def _next_appointment(time: float, thresholds: Floats) -> float:
    appointment = math.inf
    for threshold in thresholds:
        # `t > 25` turns true just after 25.
        due = np.nextafter(time, math.inf) if threshold == time else threshold
        if time < due < appointment:
            appointment = due
    return appointment


SHARED = (settle, _changed, _next_appointment)
