"""What the equations leave out of a model, and the same model without it."""

from dataclasses import dataclass, replace

from abm import Declaration, Ensemble, Model, Process, Trait
from abm.inner import (
    UNSEEN_SCHEDULES,
    Feature,
    YearlyMap,
    behaviour,
    changed,
    features,
    left_out,
    needs_agents,
    of_processes,
    own_code,
    structure,
    traits_left_out,
    without_idle_parts,
    yearly_map,
)
from abm.inner.formulas import Owned, quoted
from analysis import wording
from analysis.comparison.linearised import watches_counts
from analysis.structured.outline import Outline


@dataclass(frozen=True)
class Omission:
    """Something that the equations leave out, and a model with the same equations that lacks it."""

    cause: str
    change: str
    model: Declaration


def ran_own_code(runs: Ensemble) -> bool:
    """Whether the user's own agents or actions ran, which may do more than the model declares."""
    own = needs_agents(runs.model) or bool(own_code(behaviour(runs.model)))
    return runs.engine == "agents" and not runs.model.discrete and own


def as_counts(model: Model) -> Model:
    """The model without its agents, so that individuals differ only as it declares."""
    return _rebuilt(model, list(model.processes))


def omissions(runs: Ensemble) -> list[Omission]:
    """Each model also lacks the omissions before it."""
    model = runs.model
    if year := yearly_map(model):
        return _of_years(model, year)
    model, found = without_idle_parts(of_processes(model)), []
    if ran_own_code(runs):
        cause = "individuals differ, and the equations know only typical ones"
        change = "with all individuals alike"
        if Feature.SCHEDULES in features(model):
            cause = f"{cause}, and " * model.individuals_differ + UNSEEN_SCHEDULES
            change = "with the declared processes alone"
        model = as_counts(model)
        found.append(Omission(cause, change, model))
    if structure(model) and (traits := left_out(model)):
        model = _without_variation(model, traits)
        found.append(Omission(traits_left_out(traits), "with the same mean for individuals", model))
    if model.noise:
        model = changed(model, noise=())
        cause = "the environment varies at random, and the equations see only its average"
        found.append(Omission(cause, "without the noise", model))
    if model.years:
        model = changed(model, _years=())
        cause = "there are good and bad years, and the equations see only an average one"
        found.append(Omission(cause, "with every year an average one", model))
    random = [item for item in model.interventions if item.rate is not None]
    if random and not any(item.patches or item.move for item in random):
        cause = "catastrophes strike at random, and the equations see only their average effect"
        found.append(Omission(cause, "with that steady effect in their place", _steadied(model)))
    return found


def without_triggers(model: Declaration) -> Omission | None:
    """The model without the interventions that counts set off. Its equations are other ones."""
    names = [repr(item.name) for item in model.interventions if watches_counts(model, item)]
    if not names:
        return None
    left = tuple(item for item in model.interventions if not watches_counts(model, item))
    return Omission(
        f"each replicate's own counts set off {wording.listing(names)}, at other times than in "
        "the equations",
        "with that left out of both",
        changed(model, interventions=left),
    )


def _of_years(model: Declaration, year: YearlyMap) -> list[Omission]:
    found = []
    for change, words in year.omissions:
        cause, model = str(model.beyond_equations()), model.with_parameters(change)
        found.append(Omission(cause, words, model))
    return found


def _without_variation(model: Model, traits: list[Owned]) -> Model:
    held, names = Outline(model, model.initial).held, {trait.name for trait in traits}
    processes = []
    for process in model.processes:
        kept = {key: x for key, x in process.set.items() if key.rpartition(".")[2] not in names}
        processes += [replace(process, set=kept)] if kept or process.change else []
    model = _rebuilt(model, processes)
    for trait in traits:
        mean = held[trait].value
        model = model.with_traits(trait.owner, **{trait.name: Trait(mean, offspring=mean)})
    return model


def _steadied(model: Model) -> Model:
    """Catastrophes as ordinary processes, which have the same average effect."""
    processes = list(model.processes)
    for item in model.interventions:
        for effect, name, amount in item.effects if item.rate is not None else ():
            if name not in model.populations:
                continue
            own = quoted(name)
            flows: dict[str, dict[str, str | float]] = {
                "kill": {f"{own} ->": f"({amount}) * {own}"},
                "remove": {f"{own} ->": amount},
                "add": {f"-> {own}": amount},
                "set": {f"-> {own}": amount, f"{own} ->": own},
            }
            for event, flow in flows[effect].items():
                label = f"{item.name}: {effect} {event}"
                processes.append(Process(label, event, f"({item.rate}) * ({flow})"))
    scheduled = tuple(item for item in model.interventions if item.rate is None)
    return _rebuilt(changed(model, interventions=scheduled), processes)


def _rebuilt(model: Model, processes: list[Process]) -> Model:
    """The model with other processes, and with counts in place of its own agents."""
    return Model(
        model.name,
        populations={
            name: replace(model.population(name), initial=density, agent=None)
            for name, density in model.initial.items()
        },
        processes=[
            replace(process, action=None, ceiling=None, chance=None)
            for process in processes
            if process.change or process.set
        ],
        parameters=model.parameters,
        definitions=model.definitions,
        pulses=model.pulses,
        years=model.years,
        noise=model.noise,
        interventions=model.interventions,
        patches=model.patches,
    )
