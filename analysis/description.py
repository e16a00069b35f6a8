"""A model in words and formulas, all taken from its declaration."""

import textwrap
from typing import Any

from abm import Declaration, Intervention, Model, Noise
from abm.inner import YearlyMap, check_model, choices, of_processes, yearly_map
from abm.inner.formulas import parse, quoted
from analysis import wording


def describe(model: Declaration) -> str:
    """A model's populations, parameters, processes and equations, as `mesocosm show` prints them."""
    check_model(model)
    facts = model_facts(model)
    parts = [
        "\n".join(filter(None, [f"{model.name}: {model.description}".rstrip(": "), model.source]))
    ]
    for title in ("populations", "parameters", "processes", "environment"):
        if rows := facts[title]:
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
    return {
        "processes": [{"name": p.name, "event": p.event, "rate": p.rate} for p in model.processes],
        "environment": [*map(_noise, model.noise), *map(_intervention, model.interventions)],
        "equations": [_equation(model, name) for name in model.populations],
        "definitions": [f"{quoted(name)} = {text}" for name, text in model.definitions.items()],
    }


def _equation(model: Model, population: str) -> str:
    terms = []
    for process in model.processes:
        if step := process.change.get(population):
            rate = str(process.rate).strip()
            # Only a product can follow a sign or a factor without brackets.
            probe = parse(f"-1 * {rate}")
            if probe.op not in ("mul", "div", "number") or rate.startswith("-"):
                rate = f"({rate})"
            factor = f"{abs(step)} * " if abs(step) > 1 else ""
            terms.append(f"{'+' if step > 0 else '-'} {factor}{rate}")
    return f"{quoted(population)}' = {' '.join(terms).removeprefix('+ ') or 0}"


def _noise(noise: Noise) -> dict[str, str]:
    return {
        "name": f"noise on {noise.parameter}",
        "when": f"correlation time {noise.correlation_time}",
        "what": f"sd {noise.sd} on the {noise.scale} scale",
    }


def _intervention(item: Intervention) -> dict[str, str]:
    if item.at:
        when = "at t = " + wording.listing([f"{time:g}" for time in item.at])
    elif item.every is not None:
        when = f"every {item.every}" + ("" if item.start is None else f" from t = {item.start}")
    else:
        when = f"when {item.when}" if item.rate is None else f"at random, at rate {item.rate}"
    what = "; ".join(f"{effect} {name}: {amount}" for effect, name, amount in item.effects)
    return {"name": item.name, "when": when, "what": what}
