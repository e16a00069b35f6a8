"""Warnings about what newcomers write by mistake, which would run and give a wrong answer."""

import math
import re

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import (
    Declaration,
    behaviour,
    constant,
    expression,
    forcings,
    landscape,
    rate_expressions,
    structure,
    years_of,
)
from abm.declaration.doubts import mention_doubts
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.influence import acting_expressions, varying_parameters
from abm.declaration.model import Model, has_unconditional_laws, size_is_stated
from abm.declaration.own_code import own_code
from abm.declaration.space.checks import acting_in, in_each_patch
from abm.declaration.space.doubts import mention_doubts_of_patches
from abm.declaration.years import drawn
from abm.errors import warn
from abm.expressions.curves import Curve
from abm.expressions.parser import quoted
from abm.expressions.tree import ZERO, names_in, walk

_NOTABLE = 0.15  # of an amount
# A removal of this kind is often meant to be constant.
_TAKEN = re.compile("harvest|catch|quota|cull|fishing|hunt|remov|poach|take", re.IGNORECASE)


def mention_slips(model: Declaration) -> None:
    if isinstance(model, Model) and not has_unconditional_laws(model):
        _mention_whole_rates(model)
        _mention_idle_noise(model)
        _mention_idle_series(model)
        _mention_unbacked_moves(model)
        _mention_immortals(model)
        _mention_near_misses(model)
        if structure(model):
            mention_doubts(model)
    if model.patches is not None:
        mention_doubts_of_patches(model, model.patches)


def _mention_whole_rates(model: Model) -> None:
    for process, rate in zip(model.processes, rate_expressions(model), strict=True):
        if len(process.needs) != 1 or rate is ZERO or _TAKEN.search(process.name):
            continue
        [name], read = process.needs, set(names_in(rate))
        dies = process.change.get(name, 0) < 0
        if name in read or model.population(name).pool or not process.change:
            continue
        if dies or (read.isdisjoint(model.populations) and not _is_built_in(model, name)):
            warn(
                f"the rate of process {process.name!r} leaves out {name}, so it is the same however "
                f"many there are. If {str(process.rate)[:60]} is the rate for each one, write `each` "
                f"in place of `rate`. If it is meant for all together, multiply it by "
                f"({quoted(name)} > 0)."
            )


def _is_built_in(model: Model, population: str) -> bool:
    agent = model.population(population).agent
    return agent is not None and agent.__module__.startswith("abm.models")


def _mention_idle_noise(model: Model) -> None:
    varied = [noise.parameter for noise in model.noise]
    varied += [name for years in years_of(model) for name in drawn(years)]
    if not varied or any(process.chance for process in model.processes):
        return
    reported = [expression(model, quoted(name)) for name in model.report]
    idle = set(varied) - set(names_in(*acting_expressions(model), *reported))
    if idle and not own_code(behaviour(model)):
        warn(
            f"{', '.join(sorted(idle))} varies at random, but no rate, pulse or intervention uses "
            "it, so that changes nothing"
        )


def _mention_idle_series(model: Model) -> None:
    if not forcings(model) or own_code(behaviour(model)):
        return
    reported = [expression(model, quoted(name)) for name in model.report]
    used = {node.op for node in walk([*acting_expressions(model), *reported])}
    for name in forcings(model):
        curves = {x.op for x in walk([expression(model, quoted(name))]) if isinstance(x.op, Curve)}
        if not curves <= used:
            warn(f"no rate, pulse or intervention uses the series {name}, so it changes nothing")


def _mention_near_misses(model: Model) -> None:
    """Months written as 0.1667 begin just after the pulses that were meant to read them."""
    items: list[Pulse | Intervention] = [*model.pulses, *model.interventions]
    for name, series in forcings(model).items():
        for item in items:
            if series.between != "step" or item.every is None:
                continue
            every, times = constant(model, item.every), np.array(series.times)
            late = (times - constant(model, item.start or 0)) / every % 1 * every
            missed = (late > 1e-9 * every) & (late < 0.01 * min(every, np.diff(times).min()))
            if missed.any():
                time, gap = times[missed][0], late[missed][0]
                warn(
                    f"the series {name} steps at t={time:.10g}, only {gap:.2g} after {item.name!r} "
                    "acts, which so reads the value before. If they are meant to coincide, give "
                    "the series' times without rounding."
                )


def mention_lone_start(model: Declaration, counts: Floats) -> None:
    """For a run that was given no size."""
    living = counts[[not model.population(name).pool for name in model.populations]]
    if not size_is_stated(model) and living.max(initial=0) == 1:
        warn(
            f"{model.name} starts with no more than one individual of each kind, because no size is "
            "given. A start is a density, and `size` (--size) the individuals per unit of density. "
            "If one is what you mean, give size=1."
        )


def _mention_immortals(model: Model) -> None:
    """Breeders that a pulse recruits, and whose own survival may have been forgotten."""
    recruits = {name for pulse in model.pulses for row in pulse.becomes.values() for name in row}
    breeders = {name for pulse in model.pulses for name in pulse.bears}
    mortal = {name for pulse in model.pulses for name in pulse.becomes}
    mortal |= {name for process in model.processes for name, n in process.change.items() if n < 0}
    mortal |= {
        name for item in model.interventions for name in (*item.kill, *item.remove, *item.set)
    }
    for name in sorted(recruits & breeders - mortal):
        warn(
            f"nothing ever removes {name}, since a population that `becomes` does not name stays. "
            "Give it a chance of staying there, which may be 1."
        )


def _mention_unbacked_moves(model: Model) -> None:
    for item in model.interventions:
        added = {expression(model, x) for name, x in item.add.items() if name not in item.remove}
        for name, text in item.remove.items():
            amount = expression(model, text)
            if amount in added and amount is not ZERO and name not in names_in(amount):
                warn(
                    f"intervention {item.name!r} adds {str(text)[:60]} even when {name} has fewer to "
                    f"give. If it is a move, write min({str(text)[:60]}, {quoted(name)}) for both."
                )


def mention_coarse_amounts(model: Declaration, size: float) -> None:
    """Those that do not depend on the populations are rounded to the nearest individual."""
    fixed = model.parameters.keys() - varying_parameters(model)
    for item in model.interventions:
        for effect, name, text in item.effects:
            if effect == "kill" or name in model.parameters:
                continue
            if set(names_in(expression(model, text))) <= fixed:
                exact = _coarsest_amount(model, item, text, size)
                if abs((whole := math.floor(exact + 0.5)) - exact) > _NOTABLE * exact:
                    warn(
                        f"at size {size:g}, intervention {item.name!r} would {effect} {exact:.3g} of "
                        f"{name}, which is rounded to {whole} every time. To have it right on "
                        f"average, let it read the population: {str(text)[:60]} + 0 * {quoted(name)}."
                    )


def _coarsest_amount(
    model: Declaration, item: Intervention, text: str | float, size: float
) -> float:
    if model.patches is None:
        return constant(model, text) * size
    amounts = in_each_patch(model, expression(model, text)) * size * landscape(model).areas
    amounts = np.r_[0.0, amounts[acting_in(model, item.patches)]]
    return float(amounts[(np.abs(np.floor(amounts + 0.5) - amounts) / (amounts + 1e-300)).argmax()])
