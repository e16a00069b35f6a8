"""Rules that move parameters: noise, good and bad years, and measured series."""

import math
from itertools import accumulate

from abm.declaration import copula
from abm.declaration.base import expression
from abm.declaration.environment import Noise
from abm.declaration.forcing import Forcing, segments
from abm.declaration.instants import at_an_instant, tidy
from abm.declaration.years import Years, shares
from abm.engines.plan.variables import Effect, Rule, Variables, nearly_reached, reached
from abm.engines.shared.settling import Change
from abm.expressions.parser import quoted
from abm.expressions.tree import TIME, ZERO, Expr, apply, combine, number, symbol, where

_NEVER = 1e300


def noise_rule(variables: Variables, noise: Noise) -> Rule:
    sd, memory = variables.read(noise.sd), variables.read(noise.correlation_time)
    step = memory / 10 if noise.step is None else variables.read(noise.step)
    neutral = 1.0 if noise.scale == "log" else 0.0
    steps, shock, z, effect = (variables.new(x) for x in (math.inf, 0, 0, neutral))
    draw: Effect = (Change.DRAW_NORMAL, shock, ZERO)
    variables.opening += [(Change.SET, steps, ZERO), draw]
    kept = apply("exp", -step / memory)
    renewed = where(
        steps, kept * z + sd * apply("sqrt", number(1) - kept * kept) * shock, sd * shock
    )
    name = symbol(noise.parameter)
    undisturbed = variables.meanings.get(name, name)
    if noise.scale == "log":
        new_effect = apply("exp", renewed - sd * sd / 2)
        variables.meanings[name] = undisturbed * effect
    else:
        new_effect = renewed
        variables.meanings[name] = undisturbed + effect
    effects = [(Change.SET, z, renewed), (Change.SET, effect, new_effect), draw]
    effects.append((Change.SET, steps, steps + 1))
    return Rule(f"noise on {noise.parameter}", reached(tidy(steps * step)), effects)


def years_rule(variables: Variables, years: Years) -> Rule:
    """A new year begins just after the last instant of the old one, and the first before time 0."""
    places, draws = (_from_table if years.table else _from_scores)(variables, years)
    every, start, done = (
        variables.read(years.every),
        variables.read(years.start),
        variables.new(1e9),
    )
    variables.opening += [(Change.SET, done, number(-1)), *draws]
    effects: list[Effect] = []
    for name, place in places.items():
        value = variables.meanings[symbol(name)] = variables.new(variables.model.parameters[name])
        effects.append((Change.LOOK_UP, value, place))
    shift = apply("max", start - apply("floor", start / every + 1e-12) * every, 0)
    ended = apply("lt", tidy(shift + done * every), TIME)
    return Rule("years", ended, [*effects, *draws, (Change.SET, done, done + 1)])


def _from_table(variables: Variables, years: Years) -> tuple[dict[str, Expr], list[Effect]]:
    shock, chances = variables.new(0), shares(years)
    uniform, count = apply("exp", -shock), variables.constant(len(chances))
    row = apply("min", apply("floor", uniform * count), count - 1)
    if years.weights:
        edges = map(variables.constant, accumulate(chances[:-1]))
        row = combine("add", (where(apply("le", edge, uniform), 1, 0) for edge in edges))
    places = {name: variables.stored(values) + row for name, values in years.table.items()}
    return places, [(Change.DRAW_EXPONENTIAL, shock, ZERO)]


def _from_scores(variables: Variables, years: Years) -> tuple[dict[str, Expr], list[Effect]]:
    model, places = variables.model, {}
    shocks = [variables.new(0) for _ in years.sd]
    loadings = copula.loadings(model, years)
    for index, marginal in enumerate(copula.marginals(model, years)):
        used = range(index + 1) if years.correlation != () else [index]
        score = combine("add", (variables.constant(loadings[index, j]) * shocks[j] for j in used))
        score = apply("max", apply("min", score, copula.REACH), -copula.REACH)
        first = variables.stored(copula.quantiles(marginal).tolist())
        places[marginal.name] = first + (score + copula.REACH) * copula.STEPS_PER_SD
    return places, [(Change.DRAW_NORMAL, shock, ZERO) for shock in shocks]


def series_rule(variables: Variables, name: str, forcing: Forcing) -> Rule:
    """Between two of its times the series is a straight line, which is cheap to bound."""
    times, values, slopes = (column.tolist() for column in segments(forcing))
    row, lap, ends = variables.new(0), variables.new(0), variables.new(0)
    value = meaning = variables.new(values[0])
    effects: list[Effect] = [
        (Change.LOOK_UP, value, variables.stored(values) + row),
        (Change.LOOK_UP, ends, variables.stored([*times[1:], forcing.period or _NEVER]) + row),
    ]
    due = ends
    if forcing.period is None:
        effects.append((Change.SET, row, row + 1))
    else:
        period, following = variables.constant(forcing.period), variables.new(0)
        last = apply("eq", row + 1, variables.constant(len(times)))
        effects += [(Change.SET, row, where(last, 0, row + 1)), (Change.SET, lap, following)]
        effects.append((Change.SET, following, where(last, following + 1, following)))
        due = tidy(lap * period + ends)
    if any(slopes):
        slope, since = variables.new(slopes[0]), variables.new(0)
        effects += [
            (Change.LOOK_UP, slope, variables.stored(slopes) + row),
            (Change.SET, since, due),
        ]
        lowest = variables.constant(min(forcing.values))
        meaning = apply("max", value + slope * (TIME - since), lowest)
    declared = expression(variables.model, quoted(name))
    variables.meanings |= dict.fromkeys(
        [declared, at_an_instant(variables.model, declared)], meaning
    )
    return Rule(f"the series for {name}", nearly_reached(due), effects, wakes=[due])
