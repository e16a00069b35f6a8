"""SBML reactions as processes.

A process waits for everything on its left, and cannot run backwards among individuals. A reaction
follows its law whatever is present, in either direction, and even to amounts below zero.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

from abm.declaration.parts import Process
from abm.errors import InputError, unknown, warn
from abm.expressions.parser import quoted
from abm.expressions.printing import unparse
from abm.expressions.structure import vanishing
from abm.expressions.tree import ONE, ZERO, Expr, apply, combine, fold, names_in, number
from abm.formats.sbml.symbols import Symbols
from abm.formats.sbml.trials import Trials

Side = Counter[str]


def processes(key: str, symbols: Symbols, trials: Trials) -> list[Process]:
    reaction, law = symbols.reactions[key], symbols.law(key)
    left, right = _sides(reaction, symbols)
    if left == right:
        return []
    if symbols.habitat:
        return [_our_own(reaction, left, right, law, symbols)]
    forward, backward = _directions(reaction, left - right, right - left, law, symbols, trials)
    return [
        Process(name, _event(*_without_bystanders(*sides, rate, symbols)), unparse(rate))
        for name, sides, rate in (
            (key, (left, right), forward),
            (f"{key} backwards", (right, left), backward),
        )
        if rate is not None
    ]


def _our_own(reaction: Any, left: Side, right: Side, law: Expr, symbols: Symbols) -> Process:
    detail = symbols.detail("processes", reaction.getId())
    if detail.get("gated") and law.op == "where":
        law = law.args[1]
    return Process(
        reaction.getName() or reaction.getId(),
        _event(left, right),
        unparse(_divided(law, symbols.scale)),
        becomes=detail.get("becomes", {}),
    )


def _divided(rate: Expr, size: float) -> Expr:
    """rate / size, cancelling the size where it is the first factor of a product."""
    factors, first = [], rate
    while first.op == "mul":
        factors.append(first.args[1])
        first = first.args[0]
    return combine("mul", factors[::-1], ONE) if first is number(size) else rate / size


def _event(*sides: Side) -> str:
    terms = (" + ".join(f"{n} " * (n > 1) + quoted(x) for x, n in side.items()) for side in sides)
    return " -> ".join(terms).strip()


def _sides(reaction: Any, symbols: Symbols) -> tuple[Side, Side]:
    left, right = Side(), Side()
    for side, opposite, references in (
        (left, right, reaction.getListOfReactants()),
        (right, left, reaction.getListOfProducts()),
    ):
        for reference in references:
            key = reference.getSpecies()
            if key not in symbols.species:
                raise unknown("species", key, symbols.species)
            if symbols.species[key].getBoundaryCondition():
                continue
            if symbols.is_fixed(key) or key in symbols.rules:
                raise InputError(
                    f"it changes {key}, which is constant or set by a rule. "
                    'Give that species boundaryCondition="true".'
                )
            count = _stoichiometry(reference, symbols)
            (side if count > 0 else opposite)[symbols.names[key]] += abs(count)
    return +left, +right


def _stoichiometry(reference: Any, symbols: Symbols) -> int:
    tree, species = symbols.stoichiometry(reference), reference.getSpecies()
    if symbols.can_change(tree):
        raise InputError(f"not supported: the variable stoichiometry of {species}")
    start = symbols.at_start(tree)
    value = symbols.number_at_start(start)
    if not value.is_integer():
        raise InputError(
            f"not supported: the stoichiometry {value:g} of {species}; individuals are whole"
        )
    for name in names_in(start):
        given = symbols.parameters[name]
        symbols.parameters[name] = replace(
            given,
            description="it gives a stoichiometry, so only the file can change it",
            minimum=given.value,
            maximum=given.value,
        )
    return int(value)


def _without_bystanders(left: Side, right: Side, rate: Expr, symbols: Symbols) -> tuple[Side, Side]:
    """Leave out what is on both sides, unless the law itself waits for it."""
    law = symbols.without_rules(rate)
    taken, given = left - right, right - left
    untouched = [name for name in left if name not in taken]
    kept = Side(name for name in untouched if vanishing([law], {name: 0.0})[0])
    return _ordered(taken + kept, left), _ordered(given + kept, right)


def _ordered(side: Side, like: Side) -> Side:
    return Side({name: side[name] for name in like if side[name]})


def _directions(
    reaction: Any, taken: Side, given: Side, law: Expr, symbols: Symbols, trials: Trials
) -> tuple[Expr | None, Expr | None]:
    """The rates forwards and backwards."""

    def overdrawn(forward: Expr, backward: Expr) -> list[str]:
        return [
            name
            for side, rate in ((taken, forward), (given, backward))
            for name in side
            if (trials.of(rate, absent=name) > 0).any()
        ]

    starts_negative = symbols.number_at_start(law) < 0
    turns = starts_negative or (trials.of(law) < 0).any()
    is_net = turns and reaction.getReversible() and _is_difference(law)
    if short := overdrawn(law, -law):
        problem = f"goes on taking {short[0]} when none is left"
        unusual = {
            "a reversible reaction": is_net,
            "a negative rate": starts_negative,
            "a negative or computed stoichiometry": not _has_plain_numbers(reaction, symbols),
        }
        if kind := next((kind for kind, holds in unusual.items() if holds), None):
            raise InputError(
                f"not supported: {kind} that {problem}. "
                "SBML lets amounts go below zero, and here they cannot."
            )
        warn(
            f"the law of reaction {reaction.getId()} {problem}. SBML lets the amount go below zero; "
            "here a process needs what it takes to be present, and stops at zero."
        )
    if not (turns and reaction.getReversible()):
        return law, None
    forward, backward = _terms(law, trials) if is_net else _by_sign(law, trials)
    if is_net and overdrawn(forward, backward):
        forward, backward = _by_sign(law, trials)
    if forward is not ZERO:
        warn(
            f"reaction {reaction.getId()} has a net rate, which is read as {unparse(forward)[:100]} "
            f"forwards and {unparse(backward)[:100]} backwards. The equations are the same, but the "
            "noise among individuals depends on that reading; write two reactions to choose it."
        )
    return None if forward is ZERO else forward, backward


def _has_plain_numbers(reaction: Any, symbols: Symbols) -> bool:
    trees = [
        symbols.stoichiometry(reference)
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        if not symbols.is_fixed(reference.getSpecies())
    ]
    return not names_in(*trees) and all(symbols.number_at_start(tree) >= 0 for tree in trees)


def _is_difference(law: Expr) -> bool:
    def visit(node: Expr, signed: list[bool]) -> bool:
        return node.op in ("sub", "neg") or (node.op in ("add", "mul", "div") and any(signed))

    return fold([law], visit)[0]


def _by_sign(tree: Expr, trials: Trials) -> tuple[Expr, Expr]:
    values = trials.of(tree)
    if not (values < 0).any():
        return tree, ZERO
    if not (values > 0).any():
        return ZERO, tree.args[0] if tree.op == "neg" else -tree
    return apply("max", tree, 0), apply("max", -tree, 0)


def _terms(law: Expr, trials: Trials) -> tuple[Expr, Expr]:
    """The positive terms and the negative ones, whose difference is the law."""

    def times(first: Expr, second: Expr) -> Expr:
        return ZERO if ZERO in (first, second) else first * second

    def visit(node: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        whole = _by_sign(node, trials)
        if ZERO in whole or not parts:
            return whole
        (gain, loss), (other_gain, other_loss) = parts[0], parts[-1]
        match node.op:
            case "neg":
                return loss, gain
            case "add":
                return gain + other_gain, loss + other_loss
            case "sub":
                return gain + other_loss, loss + other_gain
            case "mul":
                return (
                    times(gain, other_gain) + times(loss, other_loss),
                    times(gain, other_loss) + times(loss, other_gain),
                )
            case "div" if other_loss is ZERO:
                return gain / node.args[1], loss / node.args[1]
        return whole

    return fold([law], visit)[0]
