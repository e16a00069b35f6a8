"""Refusing a model whose parts do not fit together."""

from typing import Any

from abm.declaration import copula
from abm.declaration.base import Declaration, constant, expression, years_of
from abm.declaration.environment import Intervention, Pulse
from abm.declaration.influence import varying_parameters
from abm.declaration.life_cycle import limits, with_litters
from abm.declaration.names import refuse_repeats
from abm.declaration.parts import Process
from abm.declaration.years import Years, drawn
from abm.errors import InputError, real_number, unknown
from abm.expressions.structure import time_thresholds
from abm.expressions.tree import Expr, names_in


def check_causes(model: Declaration) -> None:
    """The names in processes and pulses. This comes before any expression is read."""
    causes: list[Process | Intervention] = [*model.processes, *model.interventions]
    kinds = "process, pulse or intervention" if model.pulses else "process or intervention"
    refuse_repeats([cause.name for cause in (*causes, *model.pulses)], kinds)
    populations = set(model.populations)
    for process in model.processes:
        for name in [*process.needs, *process.leaves]:
            if name not in populations:
                raise unknown("population", name, model.populations, f"process {process.name!r}")
        for name in [*process.becomes, *process.becomes.values()]:
            if model.population(name).pool:
                raise InputError(
                    f"process {process.name!r}: {name} is a pool, so it has no individuals "
                    "that could live on"
                )
    for pulse in model.pulses:
        for source, row in [*pulse.becomes.items(), *pulse.bears.items()]:
            for name in (source, *row):
                if name not in populations:
                    raise unknown("population", name, model.populations, f"pulse {pulse.name!r}")


def check_environment(model: Declaration) -> None:
    for noise in model.noise:
        place = f"noise on {noise.parameter}"
        _check_parameter(model, noise.parameter, "noise")
        _constant(model, noise.sd, f"{place}: sd", minimum=0)
        _constant(model, noise.correlation_time, f"{place}: correlation_time", above=0)
        _constant(model, 1 if noise.step is None else noise.step, f"{place}: step", above=0)
    for years in years_of(model):
        _check_years(model, years)
    for intervention in model.interventions:
        _check_intervention(model, intervention, f"intervention {intervention.name!r}")
    for pulse in model.pulses:
        _check_schedule(model, pulse, f"pulse {pulse.name!r}")
        _check_limits(model, pulse, f"pulse {pulse.name!r}")
    for process in with_litters(model):
        _check_limits(model, process, f"process {process.name!r}")


def _check_parameter(model: Declaration, name: object, place: str) -> None:
    if isinstance(name, str) and name in getattr(model, "definitions", ()):
        raise InputError(f"{place}: {name} is an expression or a series; only a parameter can vary")
    if any(
        name in model.population(other).traits
        for other in model.populations
        if isinstance(name, str)
    ):
        raise InputError(
            f"{place}: {name} is a trait; multiply it by a parameter, and let that vary"
        )
    if not isinstance(name, str) or name not in model.parameters:
        raise unknown("parameter", name, model.parameters, place)


def _check_years(model: Declaration, years: Years) -> None:
    everyone = [name for other in years_of(model) for name in drawn(other)]
    for name in drawn(years):
        _check_parameter(model, name, "years")
        if everyone.count(name) > 1 or any(name in item.set for item in model.interventions):
            raise InputError(
                f"years: {name} is drawn each year, so nothing else can set it. Multiply it by "
                "another parameter, and change that."
            )
    _constant(model, years.every, "years: every", above=0)
    _constant(model, years.start, "years: start", minimum=0)
    for name, text in years.sd.items():
        _constant(model, text, f"years: the sd of {name}")
    for name, values in years.table.items():
        for extreme in (min(values), max(values)):
            model.parameter(name).checked(f"{name} in one of the years", extreme)
    if years.sd:
        copula.loadings(model, years)


def _check_schedule(model: Declaration, item: Intervention | Pulse, place: str) -> None:
    if item.every is not None:
        _constant(model, item.every, f"{place}: every", above=0)
    if item.start is not None:
        _constant(model, item.start, f"{place}: start", minimum=0)


def _check_limits(model: Declaration, cause: Pulse | Process, place: str) -> None:
    """Those that depend on the state or the time are checked as the model runs."""
    parameters = dict(model.parameters)
    for limit in limits(model, cause):
        known = set(names_in(limit.value)) <= parameters.keys()
        if known and (complaint := limit.complaint(parameters)):
            raise InputError(f"{place}: {complaint}")


def _check_intervention(model: Declaration, intervention: Intervention, place: str) -> None:
    _check_schedule(model, intervention, place)
    if intervention.rate is not None:
        _constant(model, intervention.rate, f"{place}: rate", minimum=0)
    if intervention.when is not None:
        thresholds = time_thresholds(expression(model, intervention.when, f"{place}: when"))
        if thresholds is None or not set(model.populations).isdisjoint(names_in(*thresholds)):
            raise InputError(
                f"{place}: in `when`, t can only be compared with numbers and parameters, as "
                "in 't >= 25', and nothing else may depend on time. For something that recurs, "
                "use `every`."
            )
    for effect, name, amount in intervention.effects:
        allowed = [*model.populations, *(model.parameters if effect == "set" else ())]
        if effect == "set" and name in getattr(model, "definitions", ()):
            _check_parameter(model, name, f"{place}: set")
        if name not in allowed:
            raise unknown("name", name, allowed, f"{place}: {effect}")
        what = f"{place}: {effect} {name}"
        if _is_constant(model, expression(model, amount, what)) and name in model.populations:
            _constant(model, amount, what, minimum=0, maximum=1 if effect == "kill" else None)


def _is_constant(model: Declaration, tree: Expr) -> bool:
    return set(names_in(tree)) <= model.parameters.keys() - varying_parameters(model)


def _constant(model: Declaration, text: str | float, place: str, **limits: Any) -> None:
    if not _is_constant(model, expression(model, text, place)):
        raise InputError(f"{place} may use only numbers and parameters that stay constant")
    real_number(place, constant(model, text), **limits)
