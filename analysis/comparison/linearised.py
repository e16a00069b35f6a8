"""A model linearised along its equations, with each source of chance that acts on it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm import Declaration, Intervention, Model, Pulse, Years
from abm.inner import constant, due_times, expression, marginals, rate_expressions, shares
from abm.inner.basics import Floats
from abm.inner.formulas import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    differentiate,
    evaluate,
    names_in,
    symbol,
    time_thresholds,
)
from analysis.equations.moments import after_pulse, event_shocks, pulse_shocks, without_litters

Values = dict[Any, Any]
MOST_JUMPS = 20_000
_MOST_YEARS = 16  # of a table


class Change:
    """Expressions and their slopes in the variables, at many points at once."""

    def __init__(self, trees: Sequence[Expr], variables: Sequence[str]) -> None:
        self._trees, self._variables = trees, variables
        self.slopes = {
            (row, variables.index(name)): differentiate([tree], name)[0]
            for row, tree in enumerate(trees)
            for name in names_in(tree)
            if name in variables
        }

    def at(self, values: Values) -> Floats:
        """By point and expression."""
        return _columns(self._trees, values)

    def slopes_at(self, values: Values, effects: Floats) -> Floats:
        """The Jacobian by point, where `effects` is what each expression does to each variable."""
        jacobian = np.zeros((len(values[TIME.value]), effects.shape[1], len(self._variables)))
        slopes = _columns(list(self.slopes.values()), values)
        for (row, column), slope in zip(self.slopes, slopes.T, strict=True):
            jacobian[:, :, column] += slope[:, None] * effects[row]
        return jacobian


class Jump:
    """An intervention's mean effect on each variable, and the variance of its casualties."""

    def __init__(self, model: Model, item: Intervention, variables: Sequence[str]) -> None:
        after = {name: symbol(name) for name in variables}
        casualties = dict.fromkeys(variables, ZERO)
        for effect, name, text in item.effects:
            if name not in model.populations:
                continue
            amount, now = expression(model, text), after[name]
            if effect == "kill":
                casualties[name] = now * amount * (ONE - amount)
            after[name] = {
                "kill": now * (ONE - amount),
                "remove": apply("max", now - amount, 0),
                "add": now + amount,
                "set": amount,
            }[effect]
        self.item = item
        self.effect = Change([after[name] - symbol(name) for name in variables], variables)
        self.casualties = Change(list(casualties.values()), variables)


class PulseJump:
    """The same for a pulse, whose chance adds a whole covariance."""

    def __init__(self, model: Model, item: Pulse, variables: Sequence[str]) -> None:
        pairs = zip(after_pulse(model, item), model.populations, strict=True)
        changes = [after - symbol(name) for after, name in pairs]
        self.item, self._extra = item, len(variables) - len(changes)
        self.effect = Change([*changes, *[ZERO] * self._extra], variables)
        self._shocks = pulse_shocks(model, item)

    def covariance(self, values: Values) -> Floats:
        covariance = self._shocks.covariance(_columns(self._shocks.weights, values))
        return np.pad(covariance, [(0, 0), (0, self._extra), (0, self._extra)])


class Linearised:
    """The variables are the densities, followed by the parameters that vary at random."""

    def __init__(self, model: Model, size: float) -> None:
        self.model, self.size = model, size
        yearly = [part for years in model.years for part in _yearly_spreads(model, years)]
        noisy = dict.fromkeys(
            [*(noise.parameter for noise in model.noise), *(x[0] for x in yearly)]
        )
        self.variables = [*model.populations, *noisy]
        self.drawn_yearly = [self.variables.index(name) for name, _, _ in yearly]
        mean, padding = without_litters(model), [(0, 0), (0, len(noisy))]
        self.rates = Change(rate_expressions(mean), self.variables)
        self.steps: Floats = np.pad(mean.stoichiometry.astype(float), padding)
        self._weights, steps = event_shocks(model)
        self._shocks: Floats = np.pad(steps, padding)
        self._signed = mean is not model
        self.pulses = [PulseJump(model, pulse, self.variables) for pulse in model.pulses]
        self.jumps = [Jump(model, item, self.variables) for item in model.interventions]
        self.catastrophes = [
            (constant(model, jump.item.rate), jump)
            for jump in self.jumps
            if jump.item.rate is not None
        ]
        self.identity: Floats = np.eye(len(self.variables))
        # Each noisy parameter's variance, and the rate at which it forgets.
        self.unrest, self._forgetting = np.zeros((2, len(self.variables)))
        for noise in model.noise:
            index, sd = self.variables.index(noise.parameter), constant(model, noise.sd)
            relative = model.parameters[noise.parameter] ** 2 * np.expm1(min(sd**2, 100))
            self.unrest[index] += relative if noise.scale == "log" else sd**2
            memory = max(constant(model, noise.correlation_time), constant(model, noise.step or 0))
            self._forgetting[index] = 1 / memory
        # A value that is held for a year adds about as much as noise that forgets in half of one.
        for name, variance, every in yearly:
            self.unrest[self.variables.index(name)] += variance
            self._forgetting[self.variables.index(name)] = 2 / every

    def other_years(self, values: Values) -> Iterator[tuple[float, float, Values]]:
        """(weight, length, values) of years whose differences from the mean one make the variance."""
        for years in self.model.years:
            every = constant(self.model, years.every)
            for name, _, _, sd in marginals(self.model, years):
                yield 1.0, every, values | {name: values[name] + sd}
            chances = np.array(shares(years) if years.table else [])
            chosen = np.argsort(-chances, kind="stable")[:_MOST_YEARS]
            for row in chosen:
                drawn = {name: 0 * values[name] + x[row] for name, x in years.table.items()}
                yield chances[row] / chances[chosen].sum(), every, values | drawn

    def drift(self, values: Values) -> Floats:
        drift = self.rates.at(values) @ self.steps
        for rate, jump in self.catastrophes:
            drift += rate * jump.effect.at(values)
        return drift

    def jacobian(self, values: Values) -> Floats:
        jacobian = self.rates.slopes_at(values, self.steps) - np.diag(self._forgetting)
        for rate, jump in self.catastrophes:
            jacobian += rate * jump.effect.slopes_at(values, self.identity)
        return jacobian

    def noise(self, values: Values) -> Floats:
        """The covariance that chance adds per unit of time."""
        rates = _columns(self._weights, values) / self.size
        rates = rates if self._signed else np.abs(rates)
        noise = np.tile(np.diag(2 * self.unrest * self._forgetting), (len(rates), 1, 1))
        for rate, step in zip(rates.T, self._shocks, strict=True):
            [moved] = np.nonzero(step)
            noise[:, moved[:, None], moved] += rate[:, None, None] * np.outer(
                step[moved], step[moved]
            )
        for rate, jump in self.catastrophes:
            effect = jump.effect.at(values)
            noise += rate * effect[:, :, None] * effect[:, None, :]
            noise += rate * jump.casualties.at(values)[:, :, None] * self.identity / self.size
        return noise


def _yearly_spreads(model: Model, years: Years) -> list[tuple[str, float, float]]:
    """(parameter, variance, length of a year)."""
    variances = {part.name: part.sd**2 for part in marginals(model, years)}
    for name, values in years.table.items():
        variances[name] = float(
            np.square(np.subtract(values, model.parameters[name])) @ shares(years)
        )
    return [(name, variance, constant(model, years.every)) for name, variance in variances.items()]


def schedule(model: Model, item: Intervention, until: float) -> Floats:
    """The times at which an intervention acts, if the clock alone decides them."""
    times = np.array(item.at)
    if item.every is not None:
        every = constant(model, item.every)
        start = every if item.start is None else constant(model, item.start)
        count = min(max((until - start) // every + 2, 0), MOST_JUMPS + 1)
        times = due_times(start + every * np.arange(count))
    elif item.when is not None and not watches_counts(model, item):
        condition = expression(model, item.when)
        turns = np.unique([0.0, *evaluate(time_thresholds(condition) or [], model.parameters)])
        turns = turns[turns >= 0]
        just_after = {**model.parameters, TIME.value: np.nextafter(turns, np.inf)}
        holds = _columns([condition], just_after)[:, 0] != 0
        times = turns[holds & ~np.r_[not item.at_start, holds[:-1]]]
    return times[times <= until]


def watches_counts(model: Declaration, item: Intervention) -> bool:
    names = names_in(expression(model, item.when or 0))
    return not set(names).isdisjoint(model.populations)


def _columns(trees: Sequence[Expr], values: Values) -> Floats:
    columns = np.zeros((len(values[TIME.value]), len(trees)))
    for index, column in enumerate(evaluate(trees, values)):
        columns[:, index] = column
    return np.nan_to_num(columns, nan=0, posinf=0, neginf=0)
