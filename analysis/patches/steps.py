"""One patch's equations as formulas: what goes on within it, and what leaves it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from abm import Model, Pulse
from abm.inner import (
    changed,
    expression,
    litter_of,
    local_parameters,
    movement,
    outcomes,
    rate_expressions,
)
from abm.inner.formulas import (
    ONE,
    TIME,
    ZERO,
    Expr,
    all_owned,
    apply,
    combine,
    moments_of,
    names_in,
    substitute,
    symbol,
    where,
)
from analysis.equations.flow import Flow
from analysis.equations.moments import after_pulse

_RUNNING_OUT = 1e-7  # of a typical density: below it, what is taken regardless dwindles


class Departure(NamedTuple):
    """So many of `among` leave, for each unit of a patch's outflow."""

    population: str
    among: Expr
    each: Expr
    survival: Expr  # which may also read `there`, and the length of the link
    is_a_chance: bool = True

    @property
    def leaving(self) -> Expr:
        return where(self.among, self.among * self.each, 0)


class Step(NamedTuple):
    """Rates of change or, for a jump, the densities after it."""

    own: list[Expr]
    departures: list[Departure]


def there(name: str) -> Expr:
    """A density or parameter in the patch that is reached."""
    return symbol(("there", name))


def gate(intervention: str) -> Expr:
    """1 in the patches where it acts."""
    return symbol(("gate", intervention))


def one_patch(model: Model) -> Model:
    """Without all that moves individuals."""
    pulses = [replace(x, disperse={}) for x in model.pulses if x.becomes or x.bears]
    items = [
        replace(x, patches=(), move={}, to=None, origin=None)
        for x in model.interventions
        if x.effects
    ]
    return changed(model, patches=None, pulses=tuple(pulses), interventions=tuple(items))


def _survival(model: Model, population: str) -> Expr:
    tree = movement.survival_of(model, population)
    return substitute([tree], {symbol(name): there(name.name) for name in all_owned(tree)})[0]


def flow_of(model: Model, typical: float) -> Step:
    flow, names = Flow(one_patch(model), local_parameters(model)), model.populations
    catastrophes = {item.name for item in model.interventions}
    rates = []
    for row, (cause, rate) in enumerate(zip(flow.names, flow.rates, strict=True)):
        for column in flow.stops_forward[row].nonzero()[0]:
            density = symbol(names[column])
            if flow.insistent[row, column]:
                share = apply("min", density / (_RUNNING_OUT * typical), 1)
                rate = (
                    where(apply("lt", rate, 0), rate, rate * share)
                    if flow.reversible[row]
                    else rate * share
                )
            rate = where(density, rate, 0)
        rates.append(gate(cause) * rate if cause in catastrophes else rate)
    own = [
        combine("add", (rate * step for rate, step in zip(rates, column, strict=True) if step))
        for column in flow.changes.T.tolist()
    ]
    departures = [
        Departure(name, symbol(name), rate, _survival(model, name), is_a_chance=False)
        for name, rate in movement.dispersal_rates(model).items()
    ]
    for name, chance in movement.natal_chances(model).items():
        if (births := combine("add", _births(model, name))) is not ZERO:
            departures.append(Departure(name, births, chance, _survival(model, name)))
    return Step(own, departures)


def _births(model: Model, population: str) -> Iterator[Expr]:
    for process, rate in zip(model.processes, rate_expressions(model), strict=True):
        if number := movement.dispersing_young(model, process).get(population):
            litter = ONE if process.litter is None else moments_of(litter_of(model, process))[0]
            births = rate * litter * number
            for needed in process.needs:
                births = where(symbol(needed), births, 0)
            yield births


def steps_of(model: Model, pulse: Pulse) -> list[Step]:
    steps = []
    if pulse.becomes or pulse.bears:
        after = after_pulse(model, pulse)
        later = dict(zip(map(symbol, model.populations), after, strict=True))
        moved = {symbol(name): there(name) for name in names_in(*after) if name != TIME.value}
        later |= dict(zip(map(there, model.populations), substitute(after, moved), strict=True))
        departures = []
        for name, chance in movement.natal_chances(model).items():
            litters = outcomes(model, pulse).litters.items()
            born = [
                where(symbol(parent), symbol(parent) * moments_of(young[name])[0], 0)
                for parent, young in litters
                if name in young
            ]
            each, survival = substitute([chance, _survival(model, name)], later)
            departures += [Departure(name, combine("add", born), each, survival)] * bool(born)
        steps.append(Step(after, departures))
    if pulse.disperse:
        chances = movement.pulse_chances(model, pulse).items()
        leavers = [Departure(name, symbol(name), x, _survival(model, name)) for name, x in chances]
        steps.append(Step(list(map(symbol, model.populations)), leavers))
    return steps


def after_interventions(model: Model) -> dict[str, Expr]:
    """The densities, and the parameters that are set, once all have acted whose `gate` is open."""
    after = {name: symbol(name) for name in model.populations}
    for item in (item for item in model.interventions if item.rate is None):
        for effect, name, text in item.effects:
            amount, now = expression(model, text), after.get(name, symbol(name))
            results = {
                "kill": now * (ONE - amount),
                "remove": apply("max", now - amount, 0),
                "add": now + amount,
                "set": amount,
            }
            after[name] = where(gate(item.name), results[effect], now)
    return after
