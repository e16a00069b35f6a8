"""Rules for pulses and litters. Each draws totals, so its cost does not depend on the counts."""

import math
from collections.abc import Iterator

from abm.declaration.environment import Pulse
from abm.declaration.instants import EARLY
from abm.declaration.life_cycle import limits, litter_of, outcomes
from abm.declaration.parts import Process, newborns
from abm.engines.plan.tilting import Tilting, tilted_chances, tilted_litter
from abm.engines.plan.variables import Effect, Rule, Variables, nearly_reached
from abm.engines.shared.settling import Change
from abm.expressions.draws import Draw
from abm.expressions.tree import ONE, ZERO, Expr, apply, combine, number, where

Litters = dict[str, dict[str, list[Draw]]]  # by parent and by young


def pulse_rule(variables: Variables, pulse: Pulse, tilting: Tilting) -> Rule:
    counts, done, read = variables.counts, variables.new(0), variables.read
    chances, litters = outcomes(variables.model, pulse)
    accounts = dict(zip(tilting.log_ratios, tilting.tilts, strict=True))
    moments: dict[Expr, list[tuple[str, Expr]]] = {account: [] for account in accounts}
    effects: list[Effect] = []
    if not accounts:
        effects, litters = _poisson_births_together(variables, litters)
    for source, young in litters.items():
        effects.append((Change.AMONG, counts[source], counts[source]))
        for name, draw in ((name, draw) for name, draws in young.items() for draw in draws):
            chosen = name in tilting.populations
            drawn = tilted_litter(draw, tilting.applied).draw if chosen else draw
            effects += _drawing(variables, [drawn], {name: 1})
            for account in accounts if chosen else ():
                _, tilt, moment = tilted_litter(draw, accounts[account])
                effects.append((Change.AGAIN, account, read(tilt)))
                moments[account].append((source, moment))
    for source, row in chances.items():
        effects.append((Change.LEAVE, counts[source], counts[source]))
        for account, tilt in accounts.items():
            moments[account].append((source, tilted_chances(row, tilting.populations, tilt)[1]))
        drawn_row = (
            tilted_chances(row, tilting.populations, tilting.applied)[0] if accounts else row
        )
        for name, chance in _given_the_rest({name: read(x) for name, x in drawn_row.items()}):
            effects.append((Change.MOVE, counts[name], chance))
            if name in tilting.populations:
                effects += [(Change.AGAIN, account, tilt) for account, tilt in accounts.items()]
    first: list[Effect] = [(Change.SET, done, _if_possible(variables, pulse, done + 1))]
    for account, own in moments.items():
        terms = [where(counts[name], counts[name] * read(moment), 0) for name, moment in own]
        first.append((Change.SET, account, combine("add", [account, *terms])))
    due = variables.due(pulse, done, EARLY)
    return Rule(pulse.name, nearly_reached(due), first + effects, cause=pulse, wakes=[due])


def _poisson_births_together(
    variables: Variables, litters: Litters
) -> tuple[list[Effect], Litters]:
    """A sum of Poisson numbers is one too, which saves draws. Also returns the other litters."""
    counts, effects = variables.counts, list[Effect]()
    means: dict[str, list[tuple[str, Expr]]] = {}
    others: Litters = {}
    for source, young in litters.items():
        for name, draw in ((name, draw) for name, draws in young.items() for draw in draws):
            if draw.kind == "poisson":
                means.setdefault(name, []).append((source, draw.args[0]))
            else:
                others.setdefault(source, {}).setdefault(name, []).append(draw)
    for name, parents in means.items():
        for source, mean in parents:
            effects.append((Change.AMONG, counts[source], counts[source]))
            effects.append((Change.EXPECT, counts[name], variables.read(mean)))
        effects.append((Change.EXPECTED, counts[name], ZERO))
    return effects, others


def _given_the_rest(chances: dict[str, Expr]) -> Iterator[tuple[str, Expr]]:
    """Each chance, for those who took none of the ones before it."""
    rest = ONE
    for name, chance in chances.items():
        # Where the chances add up to 1, rounding must not let anyone die.
        share = where(apply("lt", chance, rest * (1 - 1e-15)), chance / rest, 1)
        yield name, where(chance, share, 0)
        rest = rest - chance


def litter_rule(variables: Variables, process: Process, pending: Expr) -> Rule:
    """The event only sets `pending`. All its changes come here, so no half-done state is seen."""
    counts, born = variables.counts, newborns(process)
    effects: list[Effect] = [(Change.SET, pending, _if_possible(variables, process, ZERO))]
    for name, step in process.change.items():
        if fixed := step - born.get(name, 0):
            how = Change.ADD if fixed > 0 else Change.REMOVE
            effects.append((how, counts[name], number(abs(fixed))))
    effects.append((Change.AMONG, pending, ONE))
    effects += _drawing(variables, litter_of(variables.model, process), born)
    return Rule(process.name, pending, effects, cause=process)


def _drawing(variables: Variables, draws: list[Draw], born: dict[str, int]) -> Iterator[Effect]:
    first = variables.counts[next(iter(born))]
    for kind, args in draws:
        yield from ((Change.WITH, first, variables.read(arg)) for arg in args[1:])
        yield Change[kind.upper()], first, variables.read(args[0])
        for name, times in born.items():
            if more := times - (variables.counts[name] is first):
                yield Change.AGAIN, variables.counts[name], number(more)


def _if_possible(variables: Variables, cause: Pulse | Process, amount: Expr) -> Expr:
    """NaN if a chance or a draw is impossible, which stops the run before anything has changed."""
    by_source: dict[str, list[Expr]] = {}
    for limit in limits(variables.model, cause):
        by_source.setdefault(limit.source, []).append(variables.read(limit.holds))
    tests = [
        where(variables.counts.get(source, ONE), combine("mul", own), 1)
        for source, own in by_source.items()
    ]
    return where(combine("mul", tests, ONE), amount, math.nan)
