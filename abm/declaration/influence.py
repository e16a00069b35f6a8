"""Which processes, noise and interventions can have any effect, as far as the declaration shows."""

from collections.abc import Collection, Mapping

from abm.declaration.base import (
    Declaration,
    Kind,
    changed,
    expression,
    local_parameters,
    needs_agents,
    rate_expressions,
    years_of,
)
from abm.declaration.environment import Intervention, Noise
from abm.declaration.life_cycle import life_cycle_expressions, outcomes
from abm.declaration.space.movement import moving_expressions
from abm.declaration.years import Years, drawn
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import Owned
from abm.expressions.parser import quoted
from abm.expressions.structure import vanishing
from abm.expressions.tree import ZERO, Expr, apply, fold, names_in, number, symbol


def candidate_rates(model: Declaration) -> list[Expr]:
    """The rates at which the engines propose events: the ceilings, where there are any."""
    return [
        rate
        if p.ceiling is None
        else expression(model, p.ceiling, f"the ceiling of process {p.name!r}")
        for p, rate in zip(model.processes, rate_expressions(model), strict=True)
    ]


def varying_parameters(model: Declaration) -> set[str]:
    """The parameters that noise, years or interventions change during a run."""
    assigned = {name for intervention in model.interventions for name in intervention.set}
    assigned |= {name for years in years_of(model) for name in drawn(years)}
    return (assigned & model.parameters.keys()) | {noise.parameter for noise in model.noise}


def idle_without(
    model: Declaration, absent: Collection[str], varied: Collection[str] = ()
) -> list[bool]:
    """Which processes certainly cannot fire while `absent` are, whatever the `varied` parameters."""
    varying = varying_parameters(model) | local_parameters(model) | set(varied)
    known = {name: value for name, value in model.parameters.items() if name not in varying}
    zero_rates = vanishing(
        candidate_rates(model) if needs_agents(model) else rate_expressions(model),
        known | dict.fromkeys(absent, 0.0),
        positive={*model.populations, *(name for name, value in known.items() if value >= 0)},
    )
    return [
        zero or any(name in absent for name in process.needs)
        for process, zero in zip(model.processes, zero_rates, strict=True)
    ]


def reachable(model: Declaration, present: Collection[str]) -> frozenset[str]:
    """The populations that processes and pulses can bring about, starting from `present`."""
    reached = set(present)
    while True:
        idle = idle_without(model, set(model.populations) - reached)
        active = [p for p, stopped in zip(model.processes, idle, strict=True) if not stopped]
        gained = {name for process in active for name in process.leaves}
        gained |= _from_pulses(model, reached)
        if gained <= reached:
            return frozenset(reached)
        reached |= gained


def _from_pulses(model: Declaration, present: set[str]) -> set[str]:
    flows = [flow for pulse in model.pulses for flow in outcomes(model, pulse).flows]
    flows = [flow for flow in flows if flow[0] in present and flow[1] not in present]
    if not flows:
        return set()
    known = _constants(model) | dict.fromkeys(set(model.populations) - present, 0.0)
    return {target for _, target, amount in flows if _reduced(amount, known) is not ZERO}


def names_in_use(model: Declaration) -> set[object]:
    """What the starts, rates, reported values and environment read."""
    texts: list[str | float | None] = [model.population(n).initial for n in model.populations]
    texts += map(quoted, model.report)
    for noise in model.noise:
        texts += [noise.sd, noise.correlation_time, noise.step]
    for years in years_of(model):
        texts += years.sd.values()
    for item in model.interventions:
        texts += [item.every, item.start, item.rate]
    texts += [text for pulse in model.pulses for text in (pulse.every, pulse.start)]
    trees = [expression(model, text) for text in texts if text is not None]
    return set(names_in(*trees, *acting_expressions(model)))


def acting_expressions(model: Declaration) -> list[Expr]:
    """All that is read during a run."""
    texts = [amount for item in model.interventions for _, _, amount in item.effects]
    texts += [item.when for item in model.interventions if item.when is not None]
    trees = [*(expression(model, text) for text in texts), *moving_expressions(model)]
    return [*rate_expressions(model), *life_cycle_expressions(model), *trees, *_of_traits(model)]


def _of_traits(model: Declaration) -> list[Expr]:
    texts: list[tuple[str, str | float | None]] = []
    for process in model.processes:
        texts += [(f"process {process.name!r}", x) for x in (process.after, *process.set.values())]
    for name in model.populations:
        spec = model.population(name)
        texts += [(f"the age of {name}", spec.age)] if spec.age != 0 else []
        for key, trait in spec.traits.items():
            own = (trait.initial, trait.offspring, trait.minimum, trait.maximum)
            texts += [(f"the trait {name}.{key}", text) for text in own]
    return [expression(model, x, place, True, True) for place, x in texts if x is not None]


def rounded_at_random(model: Declaration) -> set[tuple[str, str, str]]:
    """The (intervention, effect, population) whose amounts depend on the populations."""
    effects = [
        (item.name, effect, name, _populations_and_parameters(expression(model, amount)))
        for item in model.interventions
        for effect, name, amount in item.effects
    ]
    state = set(model.populations)
    # A quota may be set from a census, and taken later.
    while more := {name for _, _, name, read in effects if read & state} - state:
        state |= more
    return {
        (item, effect, name)
        for item, effect, name, read in effects
        if read & state and effect != "kill" and name in model.populations
    }


def _populations_and_parameters(tree: Expr) -> set[str]:
    return {name.owner if isinstance(name, Owned) else name for name in names_in(tree)}


def _differ(model: Declaration, years: Years) -> bool:
    spreads = evaluate([expression(model, sd) for sd in years.sd.values()], model.parameters)
    return any(spreads) or any(len(set(values)) > 1 for values in years.table.values())


def without_idle_parts(model: Kind) -> Kind:
    """The same model without the noise and catastrophes that certainly change nothing."""
    if local_parameters(model) or any(item.move for item in model.interventions):
        return model
    if not all(_differ(model, years) for years in years_of(model)):
        model = changed(model, _years=tuple(y for y in years_of(model) if _differ(model, y)))
    if not model.noise and all(item.rate is None for item in model.interventions):
        return model
    known = _constants(model)
    acting = [
        item for item in model.interventions if item.rate is None or _acts(model, item, known)
    ]
    model = changed(
        model,
        interventions=tuple(acting),
        noise=tuple(noise for noise in model.noise if _varies(model, noise)),
    )
    if needs_agents(model):
        return model  # their methods may read any parameter
    used = _used_names(model)
    return changed(
        model,
        noise=tuple(noise for noise in model.noise if noise.parameter in used),
        interventions=tuple(
            item
            for item in acting
            if item.rate is None
            or any(name in used or name in model.populations for _, name, _ in item.effects)
        ),
    )


def supplied(model: Declaration, absent: Collection[str]) -> set[str]:
    """The populations that interventions may bring in while `absent` are."""
    known = _constants(model) | dict.fromkeys(absent, 0.0)
    return {
        name
        for item in model.interventions
        if _can_fire(model, item, known)
        for name, amount in [*item.add.items(), *item.set.items()]
        if name in absent and _reduced(expression(model, amount), known) is not ZERO
    }


def _constants(model: Declaration) -> dict[str, float]:
    varying = varying_parameters(model) | local_parameters(model)
    return {name: value for name, value in model.parameters.items() if name not in varying}


def _varies(model: Declaration, noise: Noise) -> bool:
    assigned = any(noise.parameter in item.set for item in model.interventions)
    shifted = any(n.parameter == noise.parameter and n.scale == "linear" for n in model.noise)
    shifted |= any(noise.parameter in drawn(years) for years in years_of(model))
    stays_zero = model.parameters[noise.parameter] == 0 and not assigned and not shifted
    [sd] = evaluate([expression(model, noise.sd)], model.parameters)
    return bool(sd > 0) and not stays_zero


def _can_fire(model: Declaration, item: Intervention, known: Mapping[str, float]) -> bool:
    triggers = [text for text in (item.rate, item.when) if text is not None]
    return all(_reduced(expression(model, text), known) is not ZERO for text in triggers)


def _acts(model: Declaration, item: Intervention, known: Mapping[str, float]) -> bool:
    def changes(effect: str, name: str, text: str | float) -> bool:
        amount = _reduced(expression(model, text), known)
        if effect != "set":
            return amount is not ZERO
        setters = sum(name in other.set for other in model.interventions)
        if name in model.parameters and setters == 1:
            return amount is not number(model.parameters[name])
        return amount is not symbol(name) or name in model.parameters

    return _can_fire(model, item, known) and any(changes(*effect) for effect in item.effects)


def _used_names(model: Declaration) -> set[str]:
    known = _constants(model)
    return set(names_in(*(_reduced(tree, known) for tree in acting_expressions(model))))


def _reduced(tree: Expr, known: Mapping[str, float]) -> Expr:
    """`tree` with every part that the `known` values decide replaced by its value."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args:
            return number(known[node.value]) if node.op == "name" and node.value in known else node
        if node.op == "where" and args[0].op == "number":
            return args[1] if args[0].value else args[2]
        node = apply(node.op, *args)
        if vanishing([node], {})[0]:
            return ZERO
        if all(arg.op == "number" for arg in args):
            return number(evaluate([node], {})[0])
        return node

    return fold([tree], visit)[0]
