"""When pulses and interventions act, and after how long a model's equations repeat."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from abm import Declaration, InputError, Intervention, Pulse
from abm.inner import MAX_TIMES, SAME, TIE, acting_expressions, constant, due_times, tidy_times
from abm.inner.basics import Floats
from abm.inner.formulas import (
    TIME,
    ZERO,
    Curve,
    Expr,
    differentiate,
    evaluate,
    names_in,
    number,
    substitute,
    walk,
)

_MOST_PARTS = 1_000  # times that the shortest rhythm may fit into the period
Item = TypeVar("Item", bound=Intervention | Pulse)


def first_and_every(model: Declaration, item: Intervention | Pulse) -> tuple[float, float]:
    assert item.every is not None
    every = constant(model, item.every)
    return every if item.start is None else constant(model, item.start), every


def times_of(model: Declaration, item: Intervention | Pulse, until: float) -> Floats:
    """Of one that has `at` or `every`."""
    times = np.array(item.at)
    if item.every is not None:
        first, every = first_and_every(model, item)
        if until / every > MAX_TIMES:
            raise InputError(f"{item.name!r} would act over {MAX_TIMES:,} times by t={until:g}")
        times = due_times(first + every * np.arange(max((until - first) // every + 2, 0)))
    return times[times <= until]


def timetable(model: Declaration, items: Sequence[Item], until: float) -> dict[float, list[Item]]:
    """By instant, in order of time, those that act then, in their own order."""
    pairs = [(t, i) for i, item in enumerate(items) for t in times_of(model, item, until).tolist()]
    due: dict[float, list[int]] = {}
    instant = -1.0
    for time, index in sorted(pairs):
        instant = instant if time <= instant * SAME else time
        due.setdefault(instant, []).append(index)
    return {time: [items[i] for i in sorted(indices)] for time, indices in due.items()}


def pulses_until(model: Declaration, until: float) -> dict[float, list[Pulse]]:
    return timetable(model, model.pulses, until)


def scheduled(model: Declaration) -> list[Intervention | Pulse]:
    return [*model.pulses, *(item for item in model.interventions if item.rate is None)]


def reads_the_clock(model: Declaration) -> bool:
    return TIME.value in names_in(*acting_expressions(model))


def rhythms_of(model: Declaration) -> list[float]:
    """The interval of each schedule that has one, and then of each season."""
    repeating = [item for item in scheduled(model) if item.every is not None]
    return [first_and_every(model, item)[1] for item in repeating] + _rhythms(model, _timed(model))


def _timed(model: Declaration) -> list[Expr]:
    return [tree for tree in acting_expressions(model) if TIME.value in names_in(tree)]


def period_of(model: Declaration) -> float | None:
    """The time after which all schedules and seasons repeat, or None if they do not."""
    items = scheduled(model)
    if any(item.every is None for item in items):
        return None
    trees, rhythms = _timed(model), rhythms_of(model)
    if not rhythms:
        return None
    longest = max(rhythms)
    ratios = [Fraction(x / longest).limit_denominator(_MOST_PARTS) for x in rhythms]
    if not np.allclose(np.array(ratios, dtype=float) * longest, rhythms, rtol=1e-11, atol=0):
        return None
    period = float(tidy_times(np.array(longest * math.lcm(*(x.numerator for x in ratios)))))
    period = round(period, 9) if abs(round(period, 9) - period) < 1e-14 * period else period
    # mod(floor(t), 3) shows only its steps of 1, so multiples are tried too.
    multiples = (period * k for k in range(1, 25) if period * k <= _MOST_PARTS * min(rhythms))
    found = next((x for x in multiples if _repeats(model, trees, x, model.parameters)), None)
    # sin(t)^2 repeats twice as often as it seems to. An amplitude of 0 must not count as that.
    generic = {name: value or 0.37 for name, value in model.parameters.items()}
    if found is None or _repeats(model, trees, found / math.pi, generic):
        return found
    for part in (found / 4, found / 3, found / 2):
        laps = np.array([part / every for every in rhythms[: len(items)]])
        if np.allclose(laps, laps.round(), atol=0) and _repeats(model, trees, part, generic):
            return part
    return found


def starts_in_step(model: Declaration) -> bool:
    """Whether every schedule has begun within its own first interval."""
    pairs = [first_and_every(model, item) for item in scheduled(model) if item.every is not None]
    return all(first <= every for first, every in pairs)


def _rhythms(model: Declaration, trees: list[Expr]) -> list[float]:
    found = []
    for node in walk(trees):
        if node.op in ("sin", "cos", "floor"):
            [slope] = differentiate(substitute(node.args, {number(TIE): ZERO}), TIME.value)
            # The rows of a series are no rhythm, however evenly they come.
            rows = any(isinstance(part.op, Curve) for part in walk([slope]))
            if not rows and set(names_in(slope)) <= {TIME.value, *model.parameters}:
                values = {**model.parameters, TIME.value: np.array([0.37, 7.7, 913.1])}
                speeds = np.abs(np.atleast_1d(evaluate([slope], values)[0]))
                if 0 < speeds.min() == speeds.max() < math.inf:
                    found.append((1 if node.op == "floor" else 2 * math.pi) / float(speeds[0]))
    return found


def _repeats(
    model: Declaration, trees: list[Expr], period: float, parameters: Mapping[str, float]
) -> bool:
    """Early and late, since a trend or a change may begin at any time."""
    if not trees:
        return True
    random = np.random.default_rng(0)
    count, scale = 2000, max(model.initial.values()) or 1.0
    values = {name: scale * 10 ** random.uniform(-2, 1, count) for name in model.populations}
    phases = random.uniform(0, period, count)
    laps = np.floor(np.geomspace(1, max(2000, 2 * model.until / period), count))
    early, late = (
        evaluate(trees, {**parameters, **values, TIME.value: times})
        for times in (phases, phases + laps * period)
    )
    sizes = (np.abs(np.nan_to_num(x, posinf=0, neginf=0)).mean() for x in early)
    return all(
        np.allclose(a, b, rtol=1e-6, atol=1e-8 * size, equal_nan=True)
        for a, b, size in zip(early, late, sizes, strict=True)
    )
