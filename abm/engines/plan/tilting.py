"""Drawing a pulse from other chances than the true ones, and keeping account of it.

One pulse can do what would take many events, so the rare method cannot wait for it by resampling.
Under a tilt, each individual that the pulse leaves in a chosen population makes an outcome
exp(-tilt) times as likely. The draws follow the `applied` tilt. For each of several `tilts`, a
variable in `log_ratios` gathers the logarithm of the true probability over that tilted one.
"""

from collections.abc import Collection
from typing import NamedTuple

from abm.expressions.draws import FIXED, Draw
from abm.expressions.tree import ONE, ZERO, Expr, apply, combine, where

TILTS = 9


class Tilting(NamedTuple):
    populations: Collection[str]
    applied: Expr
    tilts: list[Expr]
    log_ratios: list[Expr]


class Tilted(NamedTuple):
    draw: Draw
    tilt: Expr  # for each individual that is drawn
    log_moment: Expr  # for each that draws


def tilted_chances(
    row: dict[str, Expr], chosen: Collection[str], tilt: Expr
) -> tuple[dict[str, Expr], Expr]:
    """Also the logarithm of the moment, for each individual that takes them."""
    moment = _moment(combine("add", (x for name, x in row.items() if name in chosen)), tilt)
    factor = apply("exp", -tilt)
    tilted = {name: (x * factor if name in chosen else x) / moment for name, x in row.items()}
    return tilted, apply("log", moment)


def tilted_litter(draw: Draw, tilt: Expr) -> Tilted:
    kind, args = draw
    if kind == "poisson":
        mean = args[0] * apply("exp", -tilt)
        return Tilted(Draw(kind, (mean,)), tilt, args[0] * apply("expm1", -tilt))
    if kind == "negative_binomial":
        mean, k = args
        # Tilted far upwards, it would have no mean.
        tilt = where(apply("lt", mean * apply("expm1", -tilt) / k, 0.7), tilt, 0)
        base = ONE - mean * apply("expm1", -tilt) / k
        return Tilted(
            Draw(kind, (mean * apply("exp", -tilt) / base, k)), tilt, -k * apply("log", base)
        )
    certain = apply("floor", args[0]) if kind == FIXED else ZERO
    trials, chance = (ONE, args[0] - certain) if kind == FIXED else args
    changed = chance * apply("exp", -tilt) / _moment(chance, tilt)
    tilted = Draw(kind, (certain + changed,) if kind == FIXED else (trials, changed))
    return Tilted(tilted, tilt, trials * apply("log", _moment(chance, tilt)) - certain * tilt)


def _moment(chance: Expr, tilt: Expr) -> Expr:
    return (ONE - chance) + chance * apply("exp", -tilt)
