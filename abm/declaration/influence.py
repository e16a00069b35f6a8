"""Which noise and which interventions can have any effect, as far as the declaration shows."""

from collections.abc import Collection, Mapping

from abm.declaration.environment import Intervention, Noise
from abm.declaration.model import Model, expression, rate_expressions, varying_parameters
from abm.expressions.evaluation import evaluate
from abm.expressions.structure import vanishing
from abm.expressions.tree import ZERO, Expr, apply, fold, names_in, number, symbol


def without_idle_parts(model: Model) -> Model:
    """The same model without the noise and catastrophes that certainly change nothing."""
    if not model.noise and all(item.rate is None for item in model.interventions):
        return model
    known = _constants(model)
    acting = [
        item for item in model.interventions if item.rate is None or _acts(model, item, known)
    ]
    model = model._copy(
        interventions=tuple(acting),
        noise=tuple(noise for noise in model.noise if _varies(model, noise)),
    )
    if model.individuals_differ:
        return model  # their methods may read any parameter
    used = _used_names(model)
    return model._copy(
        noise=tuple(noise for noise in model.noise if noise.parameter in used),
        interventions=tuple(
            item
            for item in acting
            if item.rate is None
            or any(name in used or name in model.populations for _, name, _ in item.effects)
        ),
    )


def supplied(model: Model, absent: Collection[str]) -> set[str]:
    """The populations that interventions may bring in while `absent` are."""
    known = _constants(model) | dict.fromkeys(absent, 0.0)
    return {
        name
        for item in model.interventions
        if _can_fire(model, item, known)
        for name, amount in [*item.add.items(), *item.set.items()]
        if name in absent and _reduced(expression(model, amount), known) is not ZERO
    }


def _constants(model: Model) -> dict[str, float]:
    varying = varying_parameters(model)
    return {name: value for name, value in model.parameters.items() if name not in varying}


def _varies(model: Model, noise: Noise) -> bool:
    assigned = any(noise.parameter in item.set for item in model.interventions)
    shifted = any(n.parameter == noise.parameter and n.scale == "linear" for n in model.noise)
    stays_zero = model.parameters[noise.parameter] == 0 and not assigned and not shifted
    [sd] = evaluate([expression(model, noise.sd)], model.parameters)
    return bool(sd > 0) and not stays_zero


def _can_fire(model: Model, item: Intervention, known: Mapping[str, float]) -> bool:
    triggers = [text for text in (item.rate, item.when) if text is not None]
    return all(_reduced(expression(model, text), known) is not ZERO for text in triggers)


def _acts(model: Model, item: Intervention, known: Mapping[str, float]) -> bool:
    def changes(effect: str, name: str, text: str | float) -> bool:
        amount = _reduced(expression(model, text), known)
        if effect != "set":
            return amount is not ZERO
        setters = sum(name in other.set for other in model.interventions)
        if name in model.parameters and setters == 1:
            return amount is not number(model.parameters[name])
        return amount is not symbol(name) or name in model.parameters

    return _can_fire(model, item, known) and any(changes(*effect) for effect in item.effects)


def _used_names(model: Model) -> set[str]:
    texts = [amount for item in model.interventions for _, _, amount in item.effects]
    texts += [item.when for item in model.interventions if item.when is not None]
    trees = [*rate_expressions(model), *(expression(model, t) for t in texts)]
    known = _constants(model)
    return set(names_in(*(_reduced(tree, known) for tree in trees)))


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
