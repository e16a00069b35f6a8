"""Which traits and ages the counts depend on, and which of those the equations can follow."""

from collections.abc import Sequence

from abm.declaration.base import Declaration
from abm.declaration.heredity import flows, read_by, running_summaries, with_their_sources
from abm.declaration.influence import varying_parameters
from abm.declaration.lives import Lives
from abm.expressions.owners import AGE, Owned, all_owned
from abm.expressions.tree import Expr, names_in


def influential(lives: Lives) -> set[Owned]:
    """By population. The others are only carried along."""
    names = all_owned(*running_summaries(lives))
    for event in lives.all_events:
        names += read_by(event, [event.pace, *(arg for draw in event.litter for arg in draw.args)])
    return with_their_sources(lives, names)


def constant_traits(lives: Lives) -> dict[Owned, Expr]:
    """Those that everyone in the population has alike and for ever, with their value."""
    model = lives.model
    steady = model.parameters.keys() - varying_parameters(model)
    alike = {
        Owned(population, name): value
        for population, founder in lives.founders.items()
        for name, value in founder.values.items()
        if name != AGE and set(names_in(value)) <= steady
    }
    passing = list(flows(lives))

    def keeps(target: Owned, sources: list[Owned], value: Expr) -> bool:
        while value is not alike[target] and value.op in ("min", "max"):
            if not set(names_in(value.args[1])) <= steady or not _is_limit(value, alike[target]):
                return False
            value = value.args[0]
        copied = value.op == "name" and len(sources) == 1 and alike.get(sources[0]) is alike[target]
        return copied or value is alike[target]

    while varied := {flow.target for flow in passing if flow.target in alike and not keeps(*flow)}:
        alike = {name: value for name, value in alike.items() if name not in varied}
    return alike


def _is_limit(step: Expr, initial: Expr) -> bool:
    """Whether the initial value has been through the same `min` or `max`."""
    while initial.op in ("min", "max"):
        if initial.op == step.op and initial.args[1] is step.args[1]:
            return True
        initial = initial.args[0]
    return False


def followed(lives: Lives) -> dict[str, str]:
    """By population, the one trait that the equations are structured by: its first that matters."""
    matter, alike, chosen = influential(lives), constant_traits(lives), {}
    for population in lives.model.populations:
        traits = [Owned(population, name) for name in lives.model.population(population).traits]
        if varying := [trait for trait in traits if trait in matter and trait not in alike]:
            chosen[population] = varying[0].name
    return chosen


def left_out(model: Declaration) -> list[Owned]:
    """The traits that vary and matter, but which the equations cannot follow."""
    lives = Lives(model)
    rest = influential(lives) - constant_traits(lives).keys()
    rest -= {Owned(*pair) for pair in followed(lives).items()}
    return sorted((name for name in rest if name.name != AGE), key=lambda x: (x.owner, x.name))


def traits_left_out(traits: Sequence[Owned]) -> str:
    names = ", ".join(f"{trait.owner}.{trait.name}" for trait in traits)
    return (
        "the equations follow one trait in each population, and give everyone the founders' mean "
        f"of {names}"
    )
