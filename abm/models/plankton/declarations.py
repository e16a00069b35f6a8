"""The predator dormancy model, and the Rosenzweig-MacArthur model that it extends."""

from dataclasses import replace

from abm.declaration.model import Model
from abm.declaration.parts import Parameter, Population, Process, Trait
from abm.errors import InputError, flag, unknown
from abm.models.plankton.agents import (
    Phytoplankton,
    RememberingZooplankton,
    RestingEgg,
    Zooplankton,
)

_POPULATIONS = {
    "phytoplankton": Population(1, "algal cells, P", agent=Phytoplankton),
    "zooplankton": Population(1, "active grazers, Z1", agent=Zooplankton),
}
_PARAMETERS = {
    "r": Parameter(1, "growth rate of the phytoplankton", minimum=0),
    "K": Parameter(10, "carrying capacity", above=0),
    "c": Parameter(0.4, "attack rate", minimum=0),
    "h": Parameter(0.75, "handling time", minimum=0),
    "e": Parameter(2, "conversion of food into offspring", minimum=0),
    "m1": Parameter(1, "energy in an ordinary egg", above=0),
    "d1": Parameter(1, "death rate of adults", minimum=0),
}
_DEFINITIONS = {"P": "phytoplankton", "Z1": "zooplankton", "f": "c * P / (1 + h * c * P)"}


def _living(grazer: type[Zooplankton]) -> list[Process]:
    """The processes that both models have, apart from birth."""
    return [
        Process(
            "division", "phytoplankton -> 2 phytoplankton", "r * P", action=Phytoplankton.divide
        ),
        Process("crowding", "phytoplankton ->", "r * P^2 / K", action=Phytoplankton.die),
        Process(
            "grazing", "zooplankton + phytoplankton -> zooplankton", "f * Z1", action=grazer.graze
        ),
        Process("adult death", "zooplankton ->", "d1 * Z1", action=grazer.die),
    ]


def _birth(rate: str) -> Process:
    return Process("birth", "zooplankton -> 2 zooplankton", rate, action=Zooplankton.give_birth)


def rosenzweig_macarthur(**parameters: float) -> Model:
    """Phytoplankton and grazers without dormancy: the paradox of enrichment.

    Parameters: r, K, c, h, e, m1, d1.
    """
    return Model(
        "rosenzweig-macarthur",
        description="Phytoplankton and grazers without dormancy: the paradox of enrichment",
        source="Rosenzweig and MacArthur's model, as equation 4 of the predator dormancy paper",
        populations=_POPULATIONS,
        parameters=_PARAMETERS,
        definitions=_DEFINITIONS,
        processes=[*_living(Zooplankton), _birth("e / m1 * f * Z1")],
        size=20,
    ).with_parameters(parameters)


def dormancy(
    *, hatching: str = "constant", switch: str = "food", traits: bool = False, **parameters: float
) -> Model:
    """Phytoplankton, and grazers that lay resting eggs when food is scarce.

    Parameters: r, K, c, h, e, m1, d1, m2, d2, alpha, P_hat, sigma. The paper proposes two variants.
    With `hatching="food"`, eggs hatch at the rate alpha P / P_hatch. With `switch="intake"`, each
    mother's own meals over the last `memory` units of time decide which egg she lays. That needs
    Mesa agents, unless `traits=True` declares her memory as traits.
    """
    if (traits := flag("traits", traits)) and switch != "intake":
        raise InputError('traits=True goes with switch="intake"')
    for name, choice, allowed in (
        ("hatching", hatching, ("constant", "food")),
        ("switch", switch, ("food", "intake")),
    ):
        if choice not in allowed:
            raise unknown(f"kind of {name}", choice, allowed)
    declared = {
        **_PARAMETERS,
        "m2": Parameter(1, "energy in a resting egg", above=0),
        "d2": Parameter(0.5, "death rate of resting eggs", minimum=0),
        "alpha": Parameter(0.1, "hatching rate", minimum=0),
        "P_hat": Parameter(5, "food density at which half the eggs are resting eggs"),
        "sigma": Parameter(1, "width of the switch between the two kinds of egg", above=0),
    }
    definitions = {**_DEFINITIONS, "Z2": "eggs", "mu": "(tanh((P - P_hat) / sigma) + 1) / 2"}
    birth = _birth("e / m1 * mu * f * Z1")
    laying = Process(
        "laying",
        "zooplankton -> zooplankton + eggs",
        "e / m2 * (1 - mu) * f * Z1",
        action=Zooplankton.lay_egg,
    )
    hatch = Process(
        "hatching",
        "eggs -> zooplankton",
        "alpha * Z2",
        becomes={"eggs": "zooplankton"},
        action=RestingEgg.hatch,
    )
    if hatching == "food":
        declared["P_hatch"] = Parameter(
            5, "food density at which eggs hatch at rate alpha", above=0
        )
        hatch = replace(hatch, rate="alpha * P / P_hatch * Z2")
    grazer: type[Zooplankton] = Zooplankton
    if switch == "intake":
        grazer = RememberingZooplankton
        declared["memory"] = Parameter(2, "time over which a grazer remembers its meals", above=0)
        # The same threshold and slope as the switch in P, carried over to intake.
        definitions["f_hat"] = "c * P_hat / (1 + h * c * P_hat)"
        definitions["f_width"] = "sigma * c / (1 + h * c * P_hat)^2"
        definitions["mu"] = "(tanh((f - f_hat) / f_width) + 1) / 2"
        birth = replace(
            birth, ceiling="e / m1 * f * Z1", chance=RememberingZooplankton.chance_of_birth
        )
        laying = replace(
            laying, ceiling="e / m2 * f * Z1", chance=RememberingZooplankton.chance_of_laying
        )
    model = Model(
        "dormancy",
        description="Phytoplankton, and grazers that lay resting eggs when food is scarce",
        source="Equation 1 of the predator dormancy paper (富栄養化の逆説の解消に向けて)",
        populations={
            **_POPULATIONS,
            "zooplankton": replace(_POPULATIONS["zooplankton"], agent=grazer),
            "eggs": Population(1, "resting eggs, Z2", agent=RestingEgg),
        },
        parameters=declared,
        definitions=definitions,
        processes=[
            *_living(grazer),
            birth,
            laying,
            hatch,
            Process("egg death", "eggs ->", "d2 * Z2", action=RestingEgg.die),
        ],
        size=20,
    )
    return (_with_memory_as_traits(model) if traits else model).with_parameters(parameters)


def _with_memory_as_traits(model: Model) -> Model:
    """A newborn starts with its mother's intake; one that hatches has eaten nothing."""
    memory = {"eaten": Trait("f", "intake at the last meal"), "fed_at": Trait("t", "its time")}
    changes: dict[str, dict[str, str]] = {
        "grazing": {"eaten": "intake + 1 / memory", "fed_at": "t"},
        "hatching": {"eaten": "0"},
    }
    populations = {name: model.population(name) for name in model.populations}
    return Model(
        model.name,
        description=model.description,
        source=model.source,
        populations=populations
        | {"zooplankton": replace(_POPULATIONS["zooplankton"], traits=memory)},
        parameters={name: model.parameter(name) for name in model.parameters},
        definitions={
            **model.definitions,
            "intake": "eaten * exp((fed_at - t) / memory)",
            "mu": "(tanh((intake - f_hat) / f_width) + 1) / 2",
        },
        processes=[
            replace(
                process, action=None, ceiling=None, chance=None, set=changes.get(process.name, {})
            )
            for process in model.processes
        ],
        size=model.size,
    )
