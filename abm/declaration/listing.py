"""A model's processes and environment as rows of text, for `show` and for notebooks."""

from abm.basics.display import Table
from abm.declaration import copula
from abm.declaration.base import Declaration, years_of
from abm.declaration.environment import Intervention, Pulse, trigger_of
from abm.declaration.parts import Process, whole_rate
from abm.declaration.space.listing import patch_rows
from abm.declaration.years import Years


def tables(model: Declaration) -> list[Table]:
    processes = [(p.name, event_text(p), rate_text(p)) for p in model.processes]
    pulses = [(p.name, trigger_of(p), line) for p in model.pulses for line in pulse_lines(p)]
    definitions = [(name, str(x)) for name, x in getattr(model, "definitions", {}).items()]
    noise = [(n.parameter, n.sd, n.correlation_time, n.scale) for n in model.noise]
    years = [(y.every, line) for y in years_of(model) for line in years_lines(model, y)]
    interventions = [
        (item.name, trigger_of(item), line)
        for item in model.interventions
        for line in effect_lines(item)
    ]
    return [
        Table(["trait", "founders", "offspring", "limits", "meaning"], trait_rows(model)),
        Table(["process", "event", "rate"], processes),
        Table(["pulse", "trigger", "effect"], pulses),
        Table(["definition", "meaning"], definitions),
        Table(["noise on", "sd", "correlation time", "scale"], noise),
        Table(["length of a year", "drawn each year"], years),
        Table(["intervention", "trigger", "effect"], interventions),
        Table(["patches", ""], patch_rows(model)),
    ]


def effect_lines(item: Intervention) -> list[str]:
    lines = [f"{effect} {name}: {amount}" for effect, name, amount in item.effects]
    way = f"from {item.origin}" if item.to is None else f"to {item.to}"
    lines += [f"move {name} {way}: {amount}" for name, amount in item.move.items()]
    return [
        line
        + f", in {' and '.join(item.patches[:6])}{' ...' * (len(item.patches) > 6)}"
        * bool(item.patches)
        for line in lines
    ]


def event_text(process: Process) -> str:
    changes = "".join(f", {name} = {value}" for name, value in process.set.items())
    return process.event + f", litter {process.litter}" * (process.litter is not None) + changes


def rate_text(process: Process) -> str | float:
    return whole_rate(process) if process.after is None else f"after {process.after}"


def trait_rows(model: Declaration) -> list[tuple[str, str, str, str, str]]:
    rows = []
    for population in model.populations:
        spec = model.population(population)
        rows += [(f"{population}.age", str(spec.age), "0", "", "")] if spec.age != 0 else []
        for name, trait in spec.traits.items():
            ends = (("from", trait.minimum), ("up to", trait.maximum))
            limits = " ".join(f"{word} {end}" for word, end in ends if end is not None)
            offspring = "as the parent" if trait.offspring is None else str(trait.offspring)
            rows.append(
                (f"{population}.{name}", str(trait.initial), offspring, limits, trait.description)
            )
    return rows


def pulse_lines(pulse: Pulse) -> list[str]:
    lines = []
    for source, row in pulse.becomes.items():
        lines += [
            f"each of {source} {'stays' if name == source else f'becomes {name}'}: chance {chance}"
            for name, chance in row.items()
        ] or [f"all {source} die"]
    for source, row in pulse.bears.items():
        lines += [f"each of {source} bears {name}: {draw}" for name, draw in row.items()]
    return lines + [
        f"each of {name} then disperses: chance {x}" for name, x in pulse.disperse.items()
    ]


def years_lines(model: Declaration, years: Years) -> list[str]:
    if years.table:
        count = len(next(iter(years.table.values())))
        how = "by their weights" if years.weights else "all equally likely"
        names = ", ".join(list(years.table)[:6]) + ", ..." * (len(years.table) > 6)
        return [f"one of {count} whole years, {how}, for {names}"]
    names_in_order, correlations = list(years.sd), copula.correlations(model, years)
    lines = [
        f"{name}: {shape}, mean {mean:g}, sd {sd:g}"
        for name, shape, mean, sd in copula.marginals(model, years)
    ]
    return lines + [
        f"correlation of {names_in_order[i]} and {names_in_order[j]}: {correlations[i, j]:g}"
        for i, j in zip(*correlations.nonzero(), strict=True)
        if i < j
    ]
