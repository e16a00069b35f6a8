"""How short a cohort must be at the coarsest level.

Grids that all step over a brief risk at some age would agree with each other, and all be wrong.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from abm.inner import Event
from abm.inner.basics import Floats
from abm.inner.formulas import (
    AGE,
    COMPARISONS,
    TIME,
    Expr,
    Owned,
    Serial,
    all_owned,
    evaluate,
    is_random,
    moments_of,
    names_in,
    walk,
)
from analysis.structured.draws import possibilities
from analysis.structured.grids import Span, along
from analysis.structured.outline import Outline
from analysis.structured.rates import Rate

_FEWEST_STEPS, _MOST_STEPS = 50, 5000
_LOOKS = 2**18


def first_step(outline: Outline, spans: Mapping[str, Span], until: float) -> float:
    lengths = [length for length in (until / _FEWEST_STEPS, *_of_delays(outline)) if length > 0]
    step = max(min(lengths, default=1.0), until / _MOST_STEPS)
    for event, gap in _near_ties(outline, until):
        if (step := min(step, gap)) < until / _MOST_STEPS:
            raise outline.refusal(
                f"{event.name!r} comes at, or very near, the end of another delay or an age that it "
                "asks about, and cohorts cannot tell which is first. Move the two apart"
            )
    oldest = until + max(_founders_ages(outline))
    for event, delayed in zip(outline.events, outline.lives.delayed, strict=True):
        trees = [event.pace, *[event.pace * moments_of(list(event.litter))[0]] * bool(event.litter)]
        for tree, age in ((x, name) for x in trees for name in all_owned(x) if name.name == AGE):
            if not delayed and until:
                step = min(step, 2 * _seen_at(outline, spans, event, tree, age, oldest, step / 2))
        if step < until / _MOST_STEPS:
            raise outline.refusal(
                f"the rate of {event.name!r} changes within a span of ages that is too short to follow "
                f"until t={until:g}. Solve for a shorter time, or put a risk just after birth into the "
                "birth rate, or make a stage for it with `after`"
            )
    return step


def _of_delays(outline: Outline) -> Iterator[float]:
    """As the founders meet them."""
    for event, delayed in zip(outline.events, outline.lives.delayed, strict=True):
        if delayed and all(
            x in outline.at_start or isinstance(x, Serial) for x in names_in(event.pace)
        ):
            delays, chances = possibilities(event.pace, outline.at_start, 101, 4)
            yield float((delays * chances).sum()) / 4


def _near_ties(outline: Outline, until: float) -> Iterator[tuple[Event, float]]:
    """Fixed delays, each with how near its ends come to something that must be before or after them."""
    events = list(zip(outline.events, outline.lives.delayed, strict=True))
    flowing = [event for event, delayed in events if not delayed or is_random(event.pace)]
    if not any(
        x.births or {f.population for f in x.fates if f} - set(x.actors) or len(x.actors) > 1
        for x in flowing
    ):
        return  # everyone comes at an instant, and those are followed exactly
    fixed = {
        j: float(evaluate([event.pace], outline.steady)[0])
        for j, (event, delayed) in enumerate(events)
        if delayed and set(names_in(event.pace)) <= outline.steady.keys()
    }
    for j, delay in ((j, delay) for j, delay in fixed.items() if 0 < delay < until):
        event, count = outline.events[j], int(min(until / delay, 1000)) if outline.repeats(j) else 1
        ends = delay * np.arange(1, count + 1)
        for other in fixed.keys() & set(outline.lives.clocks_of(event.actors[0])) - {j}:
            if not outline.repeats(other):
                yield event, float(np.abs(ends - fixed[other]).min())
        # It may have passed through other fixed stages first.
        earlier = [0, *(x for other, x in fixed.items() if other != j), sum(fixed.values()) - delay]
        yield event, _room_around(outline, event, np.add.outer(ends, earlier), until)


def _room_around(outline: Outline, event: Event, ages: Floats, until: float) -> float:
    """How far these ages are from any at which what the event does jumps."""
    age, gap = Owned(0, AGE), until
    steps = [
        node
        for node in walk(event.expressions[1:])
        if node.op in (*COMPARISONS, "floor")
        and set(names_in(node)) - outline.steady.keys() - {TIME.value} == {age}
    ]
    while steps and gap >= until / _MOST_STEPS:
        sides = [outline.steady | {age: ages + x, TIME.value: until} for x in (-gap, 0, gap)]
        if not np.ptp([evaluate(steps, side) for side in sides], axis=0).any():
            break
        gap /= 2
    return gap


def _founders_ages(outline: Outline) -> Iterator[float]:
    yield 0.0
    for [founder] in (event.births for event in outline.founders.values()):
        if AGE in founder.values:
            yield float(np.nanmax(possibilities(founder.values[AGE], outline.steady, 101, 4)[0]))


def _seen_at(
    outline: Outline,
    spans: Mapping[str, Span],
    event: Event,
    tree: Expr,
    age: Owned,
    oldest: float,
    width: float,
) -> float:
    """The longest cohort, from this `width` down, in which the rate has its true mean at all ages."""
    known: dict[Any, Any] = dict.fromkeys(names_in(tree), np.float64(1))
    known |= {name: np.float64(x or 1) for name, x in outline.at_start.items()}
    for name in (name for name in all_owned(tree) if name.name != AGE):
        span = spans[name.name]
        some = np.clip(span.centre + span.width * np.array([-0.5, 0, 0.5]), span.low, span.high)
        known[name] = along(some, name)
    ages = np.union1d(np.linspace(0, oldest, _LOOKS), np.geomspace(1e-9 * oldest, oldest, 2000))
    axis, each = 2 * age.owner, known[event.actors[age.owner]]
    rates = np.nan_to_num(evaluate([tree], known | {age: along(ages, age)})[0] / each).clip(
        0, 1e100
    )
    rates = np.moveaxis(rates, axis, 0).reshape(len(ages), -1)
    totals = cumulative_trapezoid(rates, ages, axis=0, initial=0)
    rate = Rate(tree, {name: x for name, x in known.items() if name != age})
    fate = event.fates[age.owner]
    is_risk = fate is None or fate.population != event.actors[age.owner]
    # Where a rate jumps, the true mean is itself a little blurred.
    blurred = np.cumsum(
        np.abs(np.diff(rates, axis=0, prepend=rates[:1])) * np.gradient(ages)[:, None], axis=0
    )

    def is_seen(width: float, offset: float) -> bool:
        edges = np.r_[0, np.arange(offset * width, oldest, width)]
        factor, table, _ = rate.at({}, {age.owner: (along(edges[:-1], age), along(edges[1:], age))})
        means = np.moveaxis(factor * table / each, axis, 0).reshape(len(edges) - 1, -1)
        so_far, blur = (
            np.transpose([np.interp(edges, ages, x) for x in sums.T]) for sums in (totals, blurred)
        )
        true = np.diff(so_far, axis=0)
        # Nobody lives to meet what comes after a great risk.
        scale = np.where(so_far[:-1] < 30, 1, np.inf) if is_risk else totals[-1]
        misses = np.abs(means * np.diff(edges)[:, None] - true)
        return not (misses > 1e-3 * scale + 0.01 * true + np.diff(blur, axis=0)).any()

    while width > 4 * oldest / _LOOKS:
        # Cohorts pass every age, so one that happens to begin at a jump proves nothing.
        if is_seen(width, 1) and is_seen(width, 0.618):
            return width
        width /= 2
    return 0.0
