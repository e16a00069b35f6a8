"""The mean effect of pulses and litters, and the covariance that chance adds to it."""

from collections import Counter
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from abm import Model, Process, Pulse
from abm.inner import (
    changed,
    litter_of,
    newborns,
    outcomes,
    rate_expressions,
    with_flows,
    with_litters,
)
from abm.inner.basics import Floats
from abm.inner.formulas import ONE, ZERO, Expr, combine, moments_of, quoted, symbol, where


class Shocks(NamedTuple):
    """Size times the covariance is the sum of weight * outer(step, step). A weight may be negative."""

    weights: list[Expr]
    steps: Floats

    def covariance(self, weights: Floats) -> Floats:
        """From the weights' values, which are the last axis."""
        return np.asarray((self.steps.T * weights[..., None, :]) @ self.steps)


def without_litters(model: Model) -> Model:
    """The same equations: each litter's births, and the rest of its event, are two processes."""
    if not with_litters(model):
        return model
    flows, rests = [], []
    for process, rate in zip(model.processes, rate_expressions(model), strict=True):
        if process.litter is None:
            flows.append((process, rate))
            continue
        needs, born = Counter(process.needs), Counter(newborns(process))
        mean = moments_of(litter_of(model, process))[0]
        flows.append((_process(process.name, needs, needs + born), rate * mean))
        if (left := Counter(process.leaves) - born) != needs:
            rests.append((_process(f"{process.name}, without its litter", needs, left), rate))
    return with_flows(model, [*flows, *rests])


def event_shocks(model: Model) -> Shocks:
    """Per unit of time."""
    weights, steps = [], []
    changes = model.stoichiometry.astype(float)
    for process, rate, change in zip(
        model.processes, rate_expressions(model), changes, strict=True
    ):
        if process.litter is None:
            weights.append(rate)
            steps.append(change)
            continue
        mean, variance = moments_of(litter_of(model, process))
        born = _vector(model, newborns(process))
        weights += [rate * mean, rate * (ONE - mean), rate * (variance + mean * (mean - 1))]
        steps += [change, change - born, born]
    return Shocks(weights, np.reshape(steps, (-1, len(model.populations))))


def pulse_shocks(model: Model, pulse: Pulse) -> Shocks:
    weights, steps = list[Expr](), list[Any]()
    chances, litters = outcomes(model, pulse)
    for source, row in chances.items():
        fates = [(chance, _vector(model, {name: 1})) for name, chance in row.items()]
        fates.append((ONE - combine("add", row.values()), _vector(model, {})))
        for (one, here), (other, there) in combinations(fates, 2):
            weights.append(_times(source, one * other))
            steps.append(here - there)
    for source, young in litters.items():
        weights += [_times(source, moments_of(draws)[1]) for draws in young.values()]
        steps += [_vector(model, {name: 1}) for name in young]
    return Shocks(weights, np.reshape(steps, (-1, len(model.populations))))


def after_pulse(model: Model, pulse: Pulse) -> list[Expr]:
    """Each population's mean density after it."""
    after = {name: ZERO if name in pulse.becomes else symbol(name) for name in model.populations}
    for source, target, each in outcomes(model, pulse).flows:
        after[target] += _times(source, each)
    return list(after.values())


def as_processes(model: Model, pulse: Pulse) -> Model:
    """A model whose rate of change is the change that the pulse makes, so that it has its slopes."""
    flows = [(Counter([name]), Counter[str](), symbol(name)) for name in pulse.becomes]
    for source, target, each in outcomes(model, pulse).flows:
        flows.append((Counter([source]), Counter([source, target]), symbol(source) * each))
    bare = changed(model, pulses=(), interventions=(), noise=(), _years=())
    named = [(_process(str(i), left, right), x) for i, (left, right, x) in enumerate(flows)]
    return with_flows(bare, named)


def _times(source: str, each: Expr) -> Expr:
    """With nobody there, a share such as females / (females + males) does not matter."""
    return where(symbol(source), symbol(source) * each, 0)


def _vector(model: Model, counts: Mapping[str, int]) -> Floats:
    return np.array([counts.get(name, 0) for name in model.populations], dtype=float)


def _process(name: str, left: Mapping[str, int], right: Mapping[str, int]) -> Process:
    sides = (" + ".join(f"{n} {quoted(x)}" for x, n in side.items()) for side in (left, right))
    return Process(name, " -> ".join(sides), 1)
