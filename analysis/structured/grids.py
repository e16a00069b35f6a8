"""The values of a trait at which the equations hold densities.

A trait that can take only a few values gets exactly those. Any other gets an even grid, on which a
value between two nodes is shared between them so that the mean stays right.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.inner import SELF, Outcome, constant
from abm.inner.basics import Floats, Integers
from abm.inner.formulas import (
    AGE,
    COMPARISONS,
    Expr,
    Owned,
    Serial,
    all_owned,
    apply,
    evaluate,
    fold,
    names_in,
    owned,
    substitute,
    symbol,
    walk,
)
from analysis.structured.draws import FURTHEST, is_continuous, possibilities, steps_in
from analysis.structured.outline import Outline

_INTERVALS = 50  # at the coarsest level
_MOST_EXACT = 1500
NEGLIGIBLE = 1e-7  # of a population, at an edge of the grid


@dataclass(frozen=True)
class Span:
    """From `low` to `high`, with nodes that are evenly spaced within `width` of the `centre`.

    For a trait that changes by factors, they are evenly spaced in its logarithm.
    """

    low: float
    high: float
    centre: float
    width: float
    unit: float  # the founders' spread, or else the first step that was taken from their value
    limits: tuple[float, float]
    atoms: tuple[float, ...]  # values that many founders share
    rules: tuple[Expr, ...] | None  # all that gives the trait a value, if none is continuous
    by_factors: bool
    drifts: bool  # whether the time or the state moves it, so that no first step is typical
    thresholds: tuple[float, ...]  # values that it is compared with

    def widened(self, beyond: float) -> "Span":
        by_factors, step = self.by_factors and beyond > 0, self.high - self.low
        further = self.low - step, self.high + step
        if by_factors:
            further = (
                self.low * math.sqrt(self.low / self.high),
                self.high * math.sqrt(self.high / self.low),
            )
        low = max(min(beyond, further[0]), self.limits[0]) if beyond < self.low else self.low
        high = min(max(beyond, further[1]), self.limits[1]) if beyond > self.high else self.high
        # However far it reaches, the grid must not lose sight of where everyone began.
        unit = high - low if self.drifts else self.unit or high - low
        width = min(max(self.width, (high - low) / 2), 20 * unit)
        return replace(self, low=low, high=high, width=width, unit=unit, by_factors=by_factors)

    def slack(self, end: float) -> float:
        """How far past an end a value may be, and count as on it."""
        return 1e-3 * (
            end if self.by_factors else abs(end - self.centre) + self.unit
        ) + 1e-12 * abs(end)


class Grid:
    """`beyond` has, for each end, the furthest value that has been asked for past it."""

    def __init__(self, span: Span, level: int, parameters: dict[Any, Any]) -> None:
        exact = _reachable(span, parameters)
        self.is_exact = exact is not None
        self.nodes = _even(span, level) if exact is None else exact
        self.atoms = np.isin(self.nodes, span.atoms)  # values that many share exactly
        self.beyond: list[float | None] = [None, None]
        self._span = span

    def shared(self, values: Floats, chances: Floats) -> list[tuple[Integers, Floats]]:
        """The node to either side of each value, with the chance that goes to it."""
        nodes, low, high = self.nodes, self._span.low, self._span.high
        likely = values[np.broadcast_to(chances > 1e-12, values.shape)]
        if likely.min(initial=low) < low - self._span.slack(low):
            self.beyond[0] = float(likely.min())
        if likely.max(initial=high) > high + self._span.slack(high):
            self.beyond[1] = float(likely.max())
        place = np.interp(np.nan_to_num(values), nodes, np.arange(len(nodes)))
        place = np.where(np.abs(place - place.round()) < 1e-9, place.round(), place)
        below = place.astype(int)
        above, share = np.minimum(below + 1, len(nodes) - 1), place - below
        return [(below, chances * (1 - share)), (above, chances * share)]


def first_spans(outline: Outline) -> dict[str, Span]:
    """By trait, as wide as its founders'."""
    return {name: _first_span(outline, name) for name in dict.fromkeys(outline.traits.values())}


def _first_span(outline: Outline, name: str) -> Span:
    model = outline.model
    bearers = [population for population, trait in outline.traits.items() if trait == name]
    limits, taken, weights, atoms = [], [], [], []
    for population in bearers:
        trait, [founder] = (
            model.population(population).traits[name],
            outline.founders[population].births,
        )
        ends = zip((trait.minimum, trait.maximum), (-math.inf, math.inf), strict=True)
        limits.append(
            [default if text is None else constant(model, text) for text, default in ends]
        )
        tree = _with_its_age(founder, name)
        known = dict.fromkeys((x for x in names_in(tree) if not isinstance(x, Serial)), 0.0)
        values, chances = (
            x.ravel() for x in possibilities(tree, known | outline.at_start, 2001, FURTHEST)
        )
        if not np.isfinite(values).all():
            raise outline.refusal(f"some founders of {population} would have no finite {name}")
        if outline.at_start[population] or not any(outline.at_start[other] for other in bearers):
            taken.append(values[chances > 0])
            weights.append(chances[chances > 0])
        distinct, which = np.unique(values, return_inverse=True)
        atoms += distinct[np.bincount(which, chances) > 0.01].tolist()
    values, chances = np.concatenate(taken), np.concatenate(weights)
    centre = float(np.average(values, weights=chances))
    sd = float(np.sqrt(np.average(np.square(values - centre), weights=chances)))
    rules = [_with_coins(outline, rule) for rule in _rules(outline, name)]
    plain = all(
        outline.is_steady(rule) and {x.name for x in all_owned(rule)} <= {name} for rule in rules
    )
    plain = plain and not any(is_continuous(step) for rule in rules for step in steps_in(rule))
    low, high = min(low for low, _ in limits), max(high for _, high in limits)
    reach = float(values.min()), float(values.max())
    by_factors = reach[0] > 0 and any(_multiplies(outline, rule, name, centre) for rule in rules)
    discrete = tuple(rules) if plain else None
    return Span(
        *reach,
        centre,
        3 * sd,
        3 * sd,
        (low, high),
        tuple(atoms),
        discrete,
        by_factors,
        not outline.is_steady(*rules),
        _thresholds(outline, name),
    )


def _thresholds(outline: Outline, name: str) -> tuple[float, ...]:
    trees = [event.pace for event in map(outline.event, outline.lives.all_events)]
    trees += [term for _, term in outline.summaries.values()]
    tests = [node.args for node in walk(trees) if node.op in COMPARISONS]
    edges = [
        edge
        for sides in tests
        for own, edge in (sides, sides[::-1])
        if isinstance(own.value, Owned) and own.value.name == name
        if outline.steady.keys() >= set(names_in(edge))
    ]
    return tuple(sorted(set(map(float, evaluate(edges, outline.steady)))))


def _multiplies(outline: Outline, rule: Expr, name: str, usual: float) -> bool:
    """Whether its steps are in proportion to the trait."""
    while rule.op in ("min", "max") and not all_owned(rule.args[1]):
        rule = rule.args[0]
    own = [x for x in all_owned(rule) if x.name == name]
    known = dict.fromkeys(names_in(rule), usual) | outline.at_start
    steps = []
    for value in (usual, 1000 * usual) if own else ():
        values, chances = possibilities(rule, known | dict.fromkeys(own, value), 21, 3)
        steps.append(float((np.abs(values / value - 1) * chances).sum()) if values.min() > 0 else 0)
    return bool(steps) and 0 < steps[0] / 2 < steps[1] < 2 * steps[0]


def _with_its_age(outcome: Outcome, name: str) -> Expr:
    ages = {owned(SELF, AGE): outcome.values[AGE]} if AGE in outcome.values else {}
    return substitute([outcome.values[name]], ages)[0]


def _rules(outline: Outline, name: str) -> Iterator[Expr]:
    for event in map(outline.event, outline.lives.all_events):
        yield from (_with_its_age(x, name) for x in event.outcomes if name in x.values)


def _with_coins(outline: Outline, rule: Expr) -> Expr:
    """A comparison that depends on the state may go either way."""
    coins: list[Expr] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in COMPARISONS and not outline.is_steady(node):
            coins.append(apply("binomial", 1, 0.5, symbol(Serial(-1 - len(coins)))))
            return coins[-1]
        return apply(node.op, *args) if args else node

    return fold([rule], visit)[0]


def _reachable(span: Span, parameters: dict[Any, Any]) -> Floats | None:
    if span.rules is None:
        return None
    nodes = np.zeros(0)
    while len(nodes) <= _MOST_EXACT:
        found = [nodes]
        for rule in span.rules:
            axes = {x: _along(nodes, 2 * x.owner + 1) for x in all_owned(rule)}
            if len(nodes) > 300 and len(axes) > 1:
                return None
            if len(nodes) or not axes:
                values, chances = possibilities(rule, parameters | axes, 0, FURTHEST)
                found.append(values[(chances > 0) & np.isfinite(values)].clip(span.low, span.high))
        values = np.concatenate(found)
        # Those that differ only by rounding are one.
        sizes = (
            np.log(values)
            if span.by_factors
            else np.arcsinh(values / (span.unit or abs(span.centre) or 1))
        )
        values = values[np.unique(sizes.round(10), return_index=True)[1]]
        if len(values) == len(nodes):
            return values
        nodes = values
    return None


def _even(span: Span, level: int) -> Floats:
    if span.low == span.high:
        return np.array([span.low])
    if span.by_factors:
        nodes = np.geomspace(span.low, span.high, _INTERVALS * level + 1)
    else:
        ends = np.arcsinh((np.array([span.low, span.high]) - span.centre) / span.width)
        spacing = np.linspace(ends[0], ends[1], _INTERVALS * level + 1)
        nodes = span.centre + span.width * np.sinh(spacing)
    nodes[[0, -1]] = span.low, span.high
    for atom in (atom for atom in span.atoms if span.low < atom < span.high):
        nearest = 1 + int(np.abs(nodes[1:-1] - atom).argmin())
        nodes = (
            np.r_[nodes, atom]
            if nodes[nearest] in span.atoms
            else np.r_[np.delete(nodes, nearest), atom]
        )
    # With a node on either side of it, no value is shared across a threshold.
    edges = np.array(span.thresholds)
    hair = 1e-9 * np.abs(edges) + 1e-100
    beside = np.r_[edges - hair, edges, edges + hair]
    return np.unique(np.r_[nodes, beside[(span.low < beside) & (beside < span.high)]])


def _along(values: Floats, axis: int) -> Floats:
    return values.reshape([-1 if other == axis else 1 for other in range(4)])


def along(values: Floats, name: Owned) -> Floats:
    """The four axes are the first actor's cohort and trait, and then the second's."""
    return _along(values, 2 * max(name.owner, 0) + (name.name != AGE))
