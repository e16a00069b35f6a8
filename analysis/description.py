"""A model in words and formulas, all taken from its declaration."""

import textwrap
from typing import Any

from abm import Declaration, Intervention, Model, Noise, Pulse
from abm.inner import (
    Lives,
    YearlyMap,
    check_model,
    choices,
    effect_lines,
    event_text,
    expression,
    mention_slips,
    newborns,
    of_processes,
    patch_rows,
    pulse_lines,
    rate_text,
    structure,
    trait_rows,
    whole_rate,
    yearly_map,
    years_lines,
)
from abm.inner.formulas import free_in, moments_of, parse, quoted, unparse, whole_draws
from analysis import wording

_TRAIT_COLUMNS = ("name", "founders", "offspring", "limits", "meaning")
_NOTATION = "<...> is a mean over individuals, and [...] the flow of those whose delay is ending."


def describe(model: Declaration) -> str:
    """A model's populations, parameters, processes and equations, as `mesocosm show` prints them."""
    check_model(model)
    mention_slips(model)
    facts = model_facts(model)
    parts = [
        "\n".join(filter(None, [f"{model.name}: {model.description}".rstrip(": "), model.source]))
    ]
    for title in (
        "populations",
        "traits",
        "parameters",
        "processes",
        "pulses",
        "environment",
        "patches",
    ):
        if rows := facts.get(title):
            parts.append(
                f"{title.capitalize()}\n{wording.table(list(rows[0]), [list(r.values()) for r in rows])}"
            )
    for title, lines in (("Equations", facts["equations"]), ("where", facts["definitions"])):
        wrapped = [
            textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="      ")
            for line in lines
        ]
        parts += ["\n".join([title, *wrapped])] if lines else []
    parts.append(f"Unless told otherwise, it runs at size {model.size:g} until t={model.until:g}.")
    return "\n\n".join(parts)


def model_facts(model: Declaration) -> dict[str, Any]:
    populations = []
    for name, density in model.initial.items():
        spec = model.population(name)
        agent = "none: a pool" if spec.pool else spec.agent.__name__ if spec.agent else "Individual"
        populations.append(
            {"name": name, "start": density, "agents": agent, "meaning": spec.description}
        )
    parameters = [
        {"name": name, "value": value, "meaning": model.parameter(name).description}
        for name, value in model.parameters.items()
    ]
    return {
        "name": model.name,
        "description": model.description,
        "source": model.source,
        "size": model.size,
        "until": model.until,
        "populations": populations,
        "parameters": parameters,
        **(
            _yearly(model, year)
            if (year := yearly_map(model))
            else _continuous(of_processes(model))
        ),
    }


def _yearly(model: Declaration, year: YearlyMap) -> dict[str, Any]:
    return {
        "processes": [{"name": name, "each year": text} for name, text in year.steps.items()],
        "environment": [{"setting": key, "value": value} for key, value in choices(model).items()],
        "equations": [f"{name}(t+1) = {text}" for name, text in year.following.items()],
        "definitions": [f"{name} = {text}" for name, text in year.parts.items()],
    }


def _continuous(model: Model) -> dict[str, Any]:
    years = [
        {"name": "years", "when": f"every {item.every}", "what": line}
        for item in model.years
        for line in years_lines(model, item)
    ]
    pulses = [
        {"name": pulse.name, "when": _when(pulse), "what": line}
        for pulse in model.pulses
        for line in pulse_lines(pulse)
    ]
    flowing = model.populations if model.processes or not model.pulses else ()
    jumps = [line for pulse in model.pulses for line in _jumps(model, pulse)]
    return {
        "traits": [dict(zip(_TRAIT_COLUMNS, row, strict=True)) for row in trait_rows(model)],
        "processes": [
            {"name": p.name, "event": event_text(p) + note, "rate": rate_text(p)}
            for p, note in zip(model.processes, _who_is_who(model), strict=True)
        ],
        "pulses": pulses,
        "environment": [
            *map(_noise, model.noise),
            *years,
            *map(_intervention, model.interventions),
        ],
        "patches": [{"about": key, "what": text} for key, text in patch_rows(model)],
        "equations": [*(_equation(model, name) for name in flowing), *jumps],
        "definitions": [
            *(f"{quoted(name)} = {text}" for name, text in model.definitions.items()),
            *[_NOTATION] * bool(structure(model)),
            *["These hold within each patch, before any moves."] * bool(model.patches),
        ],
    }


def _who_is_who(model: Model) -> list[str]:
    """By process, what its event alone does not say."""
    if not structure(model):
        return [""] * len(model.processes)
    notes = []
    for event in Lives(model).events:
        futures = [fate and fate.population for fate in event.fates]
        own = [
            f"{a} lives on as {b}"
            for a, b in zip(event.actors, futures, strict=True)
            if b and a != b
        ]
        if len(set(event.actors)) < len(set(zip(event.actors, futures, strict=True))):
            own.append("of those of one kind, the first goes")
        own += [
            f"new {birth.population} inherit from {event.actors[birth.source]}"
            for birth in event.births
            if birth.values and birth.source is not None and len(set(event.actors)) > 1
        ]
        notes.append(f" ({'; '.join(own)})" if own else "")
    return notes


def _term(model: Model, text: str | float) -> str:
    return f"<{text}>" if free_in(expression(model, text, draws=True)) else _factor(text)


def _factor(text: str | float) -> str:
    """Only a product can follow a sign or a factor without brackets."""
    text = str(text).strip()
    is_product = parse(f"-1 * {text}").op in ("mul", "div", "number")
    return text if is_product and not text.startswith("-") else f"({text})"


def _mean(model: Model, litter: str | float) -> str:
    return _term(model, unparse(moments_of(whole_draws(parse(str(litter), draws=True)))[0]))


def _equation(model: Model, population: str) -> str:
    terms = []
    for process in model.processes:
        step, rate = process.change.get(population, 0), _term(model, whole_rate(process))
        rate = rate if process.after is None else f"[{process.name}]"
        born = 0 if process.litter is None else newborns(process).get(population, 0)
        if step := step - born:
            factor = f"{abs(step)} * " if abs(step) > 1 else ""
            terms.append(f"{'+' if step > 0 else '-'} {factor}{rate}")
        if born and process.litter is not None:
            terms.append(f"+ {f'{born} * ' * (born > 1)}{_mean(model, process.litter)} * {rate}")
    return f"{quoted(population)}' = {' '.join(terms).removeprefix('+ ') or 0}"


def _jumps(model: Model, pulse: Pulse) -> list[str]:
    lines = []
    for name in model.populations:
        each = [(a, _term(model, row[name])) for a, row in pulse.becomes.items() if name in row]
        each += [(a, _mean(model, row[name])) for a, row in pulse.bears.items() if name in row]
        terms = [quoted(name)] * (name not in pulse.becomes)
        terms += [f"{factor} * {quoted(source)}" for source, factor in each]
        if terms != [quoted(name)]:
            lines.append(f"{quoted(name)} after {pulse.name!r} = {' + '.join(terms) or 0}")
    return lines


def _noise(noise: Noise) -> dict[str, str]:
    return {
        "name": f"noise on {noise.parameter}",
        "when": f"correlation time {noise.correlation_time}",
        "what": f"sd {noise.sd} on the {noise.scale} scale",
    }


def _when(item: Intervention | Pulse) -> str:
    if item.at:
        return "at t = " + wording.listing([f"{time:g}" for time in item.at])
    if item.every is not None or isinstance(item, Pulse):
        return f"every {item.every}" + ("" if item.start is None else f" from t = {item.start}")
    return f"when {item.when}" if item.rate is None else f"at random, at rate {item.rate}"


def _intervention(item: Intervention) -> dict[str, str]:
    return {"name": item.name, "when": _when(item), "what": "; ".join(effect_lines(item))}
