"""What the equations leave out of a model, and the same model without it."""

from dataclasses import dataclass, replace

from abm.declaration.base import Declaration
from abm.declaration.lottery import Lottery
from abm.declaration.model import Model
from abm.declaration.parts import Process
from abm.ensemble import Ensemble
from abm.expressions.parser import quoted
from analysis import wording
from analysis.comparison.linearised import watches_counts


@dataclass(frozen=True)
class Omission:
    """Something that the equations leave out, and a model with the same equations that lacks it."""

    cause: str
    change: str
    model: Declaration


def ran_own_code(runs: Ensemble) -> bool:
    """Whether the user's own agents or actions ran, which may do more than the model declares."""
    model = runs.model
    if not isinstance(model, Model) or runs.engine != "agents":
        return False
    code = [model.population(name).agent for name in model.populations]
    owners = [
        getattr(part, "__module__", "")
        for part in code + [p.action for p in model.processes]
        if part
    ]
    return model.individuals_differ or any(not owner.startswith("abm.") for owner in owners)


def as_counts(model: Model) -> Model:
    """The model without its agents, so that all individuals are alike."""
    return _rebuilt(model, list(model.processes))


def omissions(runs: Ensemble) -> list[Omission]:
    """Each model also lacks the omissions before it."""
    model = runs.model
    if isinstance(model, Lottery):
        return _of_lottery(model)
    assert isinstance(model, Model)
    model, found = model._acting, []
    if ran_own_code(runs):
        model = as_counts(model)
        cause = "individuals differ, and the equations know only typical ones"
        found.append(Omission(cause, "with all individuals alike", model))
    if model.noise:
        model = model._copy(noise=())
        cause = "the environment varies at random, and the equations see only its average"
        found.append(Omission(cause, "without the noise", model))
    if any(item.rate is not None for item in model.interventions):
        cause = "catastrophes strike at random, and the equations see only their average effect"
        found.append(Omission(cause, "with that steady effect in their place", _steadied(model)))
    return found


def without_triggers(model: Declaration) -> Omission | None:
    """The model without the interventions that counts set off. Its equations are other ones."""
    if not isinstance(model, Model):
        return None
    names = [repr(item.name) for item in model.interventions if watches_counts(model, item)]
    if not names:
        return None
    left = tuple(item for item in model.interventions if not watches_counts(model, item))
    return Omission(
        f"each replicate's own counts set off {wording.listing(names)}, at other times than in "
        "the equations",
        "with that left out of both",
        model._copy(interventions=left),
    )


def _of_lottery(model: Lottery) -> list[Omission]:
    changes: list[tuple[dict[str, float | None], str]] = []
    if model.arrangement.radius is not None:
        changes.append(({"radius": None}, "with seeds that fall anywhere"))
    if model.arrangement.mixing is not None:
        changes.append(({"mixing": None}, "with the nutrient well mixed"))
    if model.fluctuates and model.arrangement.years is None:
        changes.append(({"beta_sd": 0, "delta_sd": 0}, "with all years alike"))
    found = []
    for change, words in changes:
        cause, model = str(model.beyond_equations()), model.with_parameters(change)
        found.append(Omission(cause, words, model))
    return found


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
    return _rebuilt(model._copy(interventions=scheduled), processes)


def _rebuilt(model: Model, processes: list[Process]) -> Model:
    """The model with other processes, and with counts in place of its own agents."""
    return Model(
        model.name,
        populations=dict(model.initial),
        processes=[
            replace(process, action=None, ceiling=None, chance=None) for process in processes
        ],
        parameters=model.parameters,
        definitions=model.definitions,
        noise=model.noise,
        interventions=model.interventions,
    )
