"""Whose trait a name in an expression is: x, other.x, voles.x, and those within mean(...)."""

from collections.abc import Collection, Mapping, Sequence

from abm.declaration.parts import Population
from abm.errors import InputError, unknown
from abm.expressions.owners import AGE, SUMMARIES, Owned, free_in, owned, with_free
from abm.expressions.tree import Expr, apply, fold, symbol

OTHER, NEW = "other", "new"


def own_names(populations: Mapping[str, Population], declared: Collection[str]) -> list[str]:
    """All traits, and `age` unless the model has its own use for that word."""
    names = dict.fromkeys(name for spec in populations.values() for name in spec.traits)
    return [*names, *[AGE] * (AGE not in declared)]


def has(population: Population, name: str) -> bool:
    return not population.pool and (name == AGE or name in population.traits)


def resolved(
    trees: Sequence[Expr], meanings: Mapping[Expr, Expr], populations: Mapping[str, Population]
) -> list[Expr]:
    """With the meaning of each definition, and with every summary about one named population."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node.value, Owned):
            return _of_one(node.value, meanings[symbol(node.value.name)])
        if node.op in SUMMARIES:
            return apply(node.op, _about_one_population(node.op, args[0], populations))
        return apply(node.op, *args) if args else meanings.get(node, node)

    return fold(trees, visit)


def _of_one(whose: Owned, meaning: Expr) -> Expr:
    """A definition that reads traits can be asked of anyone, as in other.mass."""
    if any(name.owner for name in free_in(meaning)) or not free_in(meaning):
        raise InputError(
            f"{whose.owner}.{whose.name} has no meaning, since {whose.name} does not depend on the "
            "traits and age of one individual alone"
        )
    return with_free(meaning, lambda name: owned(whose.owner, name.name))


def _about_one_population(op: str, tree: Expr, populations: Mapping[str, Population]) -> Expr:
    names = free_in(tree)
    owners = {name.owner for name in names}
    if not names:
        raise InputError(f"{op}(...) needs a trait or the age of a population, as in {op}(voles.x)")
    if len(owners) > 1:
        raise InputError(
            f"within {op}(...), all traits must be those of one population, as in {op}(voles.x * "
            "voles.y). For an effect of each on each, write a process with both on the left, such "
            "as 'voles + voles -> voles', and read other.x."
        )
    [owner] = owners
    if not owner:
        able = [n for n, spec in populations.items() if all(has(spec, x.name) for x in names)]
        if len(able) != 1:
            raise InputError(f"say whose {op} is meant, as in {op}(voles.{names[0].name})")
        [owner] = able
    if owner not in populations:
        raise unknown("population", owner, populations, f"within {op}(...)")
    for name in names:
        if not has(populations[owner], name.name):
            raise unknown("trait", name.name, populations[owner].traits, owner)
    return with_free(tree, lambda name: owned(owner, name.name))
