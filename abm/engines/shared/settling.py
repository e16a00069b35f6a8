"""Carrying out the rules that are due at one instant, run as Python and also compiled."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from abm.basics.arrays import Floats, Integers
from abm.engines.shared.sampling import (
    binomial,
    exponential,
    negative_binomial,
    normal,
    poisson,
    quick_binomial,
    uniform,
)
from abm.expressions.arithmetic import floor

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
    LOOK_UP = 7  # the amount is a place in the plan's data, perhaps between two entries
    TOGETHER = 8  # the rule's amounts are rounded with one draw, so that what leaves also arrives
    # The steps of a pulse or a litter. The first two say how many individuals the rest are about.
    AMONG = 9
    LEAVE = 10  # and they all leave their population
    MOVE = 11  # each goes here with this chance, and is then no longer among them
    WITH = 12  # the second argument of the next draw
    FIXED = 13
    POISSON = 14
    BINOMIAL = 15
    NEGATIVE_BINOMIAL = 16
    AGAIN = 17  # so many times the last draw
    EXPECT = 18  # each bears a Poisson number with this mean, which is drawn later
    EXPECTED = 19  # one draw for all that were expected


_SET, _SET_COUNT, _ADD, _REMOVE, _KILL, _DRAW_NORMAL, _, _LOOK_UP = map(int, list(Change)[:8])
_TOGETHER, _AMONG, _LEAVE, _MOVE, _WITH = map(int, list(Change)[8:13])
_FIXED, _POISSON, _BINOMIAL, _, _AGAIN, _EXPECT, _EXPECTED = map(int, list(Change)[13:])


def compute(host: Any, values: Floats, results: Floats) -> None:
    """Fill `results` with the plan's rule formulas."""
    host.compute(values, results)


def unsigned(index: int) -> int:
    """Compiled, this spares an index the test of whether it counts from the end."""
    return index


def acted(host: Any, effect: int, drawn: float, values: Floats) -> None:
    """Let the individuals follow an effect, where they are held one by one."""
    host.acted(effect, drawn, values)


def settle(
    host: Any,
    time: float,
    values: Floats,
    results: Floats,
    effects: Integers,
    rules: int,
    data: Floats,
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
    among = second = expected = drawn = gains = losses = 0.0
    together = -1.0
    for _ in range(MAX_ROUNDS + rules):
        compute(host, values, results)
        quiet = True
        for rule in range(rules):
            quiet &= results[rule] == 0.0 or values[held + rule] != 0.0
        for index in range(0 if quiet else len(effects)):
            rule, change, row = (
                unsigned(effects[index, 0]),
                effects[index, 1],
                unsigned(effects[index, 2]),
            )
            if not results[rule] or values[unsigned(held) + rule]:
                continue
            amount = results[unsigned(rules + index)]
            if change == _MOVE:
                drawn = quick_binomial(casualties, among, amount) if among else 0.0
                among -= drawn
                values[row] += drawn
            elif change == _LEAVE:
                among = amount
                values[row] -= amount
            elif change == _AMONG:
                among = amount
            elif change == _EXPECT:
                expected += among * amount if among else 0.0
            elif change == _EXPECTED:
                drawn, expected = poisson(casualties, expected) if expected else 0.0, 0.0
                values[row] += drawn
            elif _FIXED <= change < _AGAIN:
                drawn = _born(change, among, amount, second, casualties) if among else 0.0
                values[row] += drawn
            elif change == _WITH:
                second = amount
            elif change == _AGAIN:
                values[row] += drawn * amount
            elif change == _LOOK_UP:
                place = int(amount)
                values[row] = data[place] + (amount - place) * (data[place + 1] - data[place])
            elif change == _TOGETHER:
                together, gains = float(rule), math.nan
            else:
                if _SET_COUNT <= change <= _REMOVE and 0.0 < amount < math.inf:
                    if _is_whole(amount):
                        amount = floor(amount + 0.5)
                    else:
                        if float(rule) != together or math.isnan(gains):
                            gains = losses = uniform(casualties)
                        base = values[row] if change == _SET_COUNT else 0.0
                        if change == _REMOVE or amount < base:
                            whole, losses = _rounded(abs(amount - base), losses)
                        else:
                            whole, gains = _rounded(amount - base, gains)
                        amount = base - whole if amount < base else base + whole
                value = _changed(change, values[row], amount, environment, casualties)
                if math.isnan(value):
                    return IMPOSSIBLE - float(rule)
                values[row] = value
            acted(host, index, drawn, values)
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


def _is_whole(amount: float) -> bool:
    return abs(amount - floor(amount + 0.5)) <= 1e-13 * (1.0 + amount)


def _rounded(amount: float, carried: float) -> tuple[float, float]:
    """Without bias if `carried` is uniform between 0 and 1. Also what to carry to the next amount,
    so that their sum is rounded as one."""
    fraction = amount - floor(amount) + carried
    return floor(amount) + floor(fraction), fraction - floor(fraction)


def _born(change: int, among: float, amount: float, second: float, stream: Any) -> float:
    """The total for all these individuals, in one draw."""
    if change == _POISSON:
        return poisson(stream, among * amount)
    if change == _FIXED:
        return among * floor(amount) + quick_binomial(stream, among, amount - floor(amount))
    if change == _BINOMIAL:
        return quick_binomial(stream, among * amount, second)
    return negative_binomial(stream, among * amount, among * second)


def _next_appointment(time: float, thresholds: Floats) -> float:
    appointment = math.inf
    for threshold in thresholds:
        # `t > 25` turns true just after 25.
        due = np.nextafter(time, math.inf) if threshold == time else threshold
        if time < due < appointment:
            appointment = due
    return appointment


SHARED = (_changed, _is_whole, _rounded, _born)
INLINED = (_next_appointment,)
