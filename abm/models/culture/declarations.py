"""The chemostat with one algal clone, several, or cells that evolve."""

from dataclasses import replace
from typing import Any

import numpy as np

from abm.declaration.model import Model
from abm.declaration.parts import Parameter, Population, Process, Trait, count_of, numbered
from abm.errors import flag
from abm.models.culture.agents import Alga, EvolvingAlga, Rotifer, chance_of_eating

_SOURCE = "Sato and Yamazaki, Predator-prey dynamics in chemostat model, equations 1 to 3"
_M = {"m": Parameter(4.78, "largest growth rate of the algae", minimum=0)}
_K = {"k": Parameter(0.054, "half-saturation constant of the algae", above=0)}
_GRAZING = {
    "g": Parameter(3.69, "largest grazing rate", minimum=0),
    "kb": Parameter(0.21, "half-saturation constant of the rotifers", above=0),
    "mu": Parameter(0, "death rate of the rotifers", minimum=0),
}


def _populations(clones: list[str], agent: type[Alga]) -> dict[str, Population]:
    return {
        "nutrient": Population(0.5, "nutrient, S", pool=True),
        **{name: Population(0.2 / len(clones), "algal cells", agent=agent) for name in clones},
        "rotifers": Population(0.1, "rotifers, y", agent=Rotifer),
    }


def _dilution(clones: list[str]) -> list[Process]:
    return [
        Process("inflow", "-> nutrient", 1),
        Process("washout of nutrient", "nutrient ->", "nutrient"),
        *(Process(f"washout of {name}", f"{name} ->", name, action=Alga.die) for name in clones),
        Process("washout of rotifers", "rotifers ->", "rotifers", action=Rotifer.die),
        Process("rotifer death", "rotifers ->", "mu * rotifers", action=Rotifer.die),
    ]


def _feeding(clone: str, k: str, edible: str, all_edible: str) -> tuple[Process, Process]:
    uptake, grazing = (
        f"m * S / ({k} + S) * {clone}",
        f"g * {edible} * rotifers / (kb + {all_edible})",
    )
    return (
        Process(
            f"division of {clone}", f"{clone} + nutrient -> 2 {clone}", uptake, action=Alga.divide
        ),
        Process(
            f"grazing on {clone}", f"rotifers + {clone} -> 2 rotifers", grazing, action=Rotifer.eat
        ),
    )


def chemostat(clones: int | None = None, **parameters: Any) -> Model:
    """Algae and rotifers in a chemostat. Time is counted in dilutions.

    Parameters: m, k, g, kb, mu. With several clones (`clones=2`, or lists), the populations are
    `algae1`, `algae2` and so on, and each has its own `k` and palatability `p`. They default to
    even steps from a defended clone (k=0.2, p=0.06) to the single clone (k=0.054, p=1).
    """
    count = count_of("clones", clones, parameters, usual=1, most=500)
    names, own, definitions = ["algae"], _K, {"S": "nutrient"}
    feeding = [_feeding("algae", "k", "algae", "algae")]
    if count > 1:
        numbers = range(1, count + 1)
        names = [f"algae{i}" for i in numbers]
        own = numbered("k", np.linspace(0.2, 0.054, count).tolist(), _K["k"].description, above=0)
        own |= numbered("p", np.linspace(0.06, 1, count).tolist(), "palatability", minimum=0)
        definitions["Q"] = " + ".join(f"p{i} * algae{i}" for i in numbers)
        feeding = [_feeding(f"algae{i}", f"k{i}", f"p{i} * algae{i}", "Q") for i in numbers]
    return Model(
        "chemostat",
        description="Algae and rotifers in a chemostat: how far the predator lags its prey",
        source=_SOURCE,
        populations=_populations(names, Alga),
        parameters=_M | own | _GRAZING,
        definitions=definitions,
        processes=[*_dilution(names), *(process for pair in feeding for process in pair)],
        size=1000,
    ).with_parameters(parameters)


def evolving_chemostat(*, traits: bool = False, **parameters: float) -> Model:
    """The chemostat with algae that each inherit a palatability between `p_min` and 1.

    A cell's half-saturation constant is k + cost (1 - palatability). A share `defended` of the
    founders has the lowest palatability and the rest the highest. With chance `mutation`, a new
    cell's differs from its parent's by a normal step of `mutation_sd`. The equations give every cell
    the founders' mean. Only the agents engine can run it.

    With `traits=True` the palatability is a declared trait `p`, so that it runs compiled and the
    equations follow it. Each founder is then defended with the chance `defended`.
    """
    model = _with_own_agents().with_parameters(parameters)
    return _with_a_trait(model) if flag("traits", traits) else model


def _with_a_trait(model: Model) -> Model:
    palatability = Trait(
        "where(uniform(0, 1) < defended, p_min, 1)",
        "palatability",
        offspring="where(uniform(0, 1) < mutation, normal(p, mutation_sd), p)",
        minimum="p_min",
        maximum=1,
    )
    populations = _populations(["algae"], Alga)
    populations["algae"] = replace(populations["algae"], traits={"p": palatability})
    feeding = _feeding("algae", "k + cost * (1 - p)", "algae.p * algae", "sum(algae.p)")
    return Model(
        model.name,
        description=model.description,
        source=model.source,
        populations=populations,
        parameters={name: model.parameter(name) for name in model.parameters},
        definitions={"S": "nutrient"},
        processes=[*_dilution(["algae"]), *feeding],
        size=model.size,
    )


def _with_own_agents() -> Model:
    division, grazing = _feeding("algae", "k + cost * (1 - p)", "p * algae", "p * algae")
    return Model(
        "evolving-chemostat",
        description="The chemostat with algae whose defence is inherited and mutates",
        source=f"{_SOURCE}, with the evolution that they cite Yoshida and others (2003) for",
        populations=_populations(["algae"], EvolvingAlga),
        parameters={
            **_M,
            **_K,
            **_GRAZING,
            "p_min": Parameter(0.06, "lowest palatability", minimum=0, maximum=1),
            "cost": Parameter((0.2 - 0.054) / 0.94, "rise in k per unit of defence", minimum=0),
            "defended": Parameter(0.5, "share of founders at p_min", minimum=0, maximum=1),
            "mutation": Parameter(0.02, "chance that a new cell mutates", minimum=0, maximum=1),
            "mutation_sd": Parameter(0.5, "size of a mutation", minimum=0),
        },
        definitions={"S": "nutrient", "p": "1 - defended * (1 - p_min)"},
        processes=[
            *_dilution(["algae"]),
            replace(
                division, ceiling="m * S / (k + S) * algae", chance=EvolvingAlga.chance_of_dividing
            ),
            replace(
                grazing,
                ceiling="g * algae * rotifers / (kb + p_min * algae)",
                chance=chance_of_eating,
            ),
        ],
        size=1000,
    )
