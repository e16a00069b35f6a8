"""The nutrient lottery, and the classic lottery that it extends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm.declaration.parts import Parameter, Population, count_of, numbered
from abm.models.plants.agents import Plant
from abm.models.plants.lottery import MAX_SPECIES, Lottery
from abm.models.plants.year import NUTRIENT

_K = Parameter(1, "area; there are K * size patches", above=0)


def _plants(count: int, parameters: Mapping[str, Any]) -> dict[str, Population]:
    cover = min(0.5, _K.checked("K", parameters.get("K", 1))) / count
    return {f"species{i + 1}": Population(cover, "plants", agent=Plant) for i in range(count)}


def _between(first: float, last: float, count: int) -> Sequence[float]:
    return np.linspace(first, last, count).tolist()


def lottery(species: int | None = None, **parameters: Any) -> Lottery:
    """Plants that compete for patches, and whose seed crops depend on one nutrient.

    Parameters: `K`, `q`, `x_in`, and `delta`, `lambda_`, `a`, `c`, each one number or one per
    species. There are two species unless `species` or a list says otherwise.

    `radius` confines seeds to a square neighbourhood of that many patches each way; `torus=False`
    gives the lattice edges. With `mixing` (0 to 1), each patch has its own nutrient store, which
    moves that share of the way towards the mean of its four neighbours every year.
    """
    count = count_of("species", species, parameters, usual=2, most=MAX_SPECIES)
    return Lottery(
        "lottery",
        description="Plants that compete for the patches of a lattice, on one nutrient",
        source="Iwata, Kon and Takeuchi, equation 2 of their analysis of a lottery model with nutrient",
        populations={
            **_plants(count, parameters),
            NUTRIENT: Population(5, "nutrient, S", pool=True),
        },
        parameters={
            "K": _K,
            "q": Parameter(0.9, "share of the nutrient that stays", above=0, below=1),
            "x_in": Parameter(1.5, "yearly inflow of nutrient", minimum=0),
            **numbered("delta", [0.4] * count, "yearly chance of death", minimum=0, maximum=1),
            **numbered("lambda", _between(4, 2, count), "largest seed crop", minimum=0),
            **numbered("a", _between(8, 1, count), "half-saturation constant", above=0),
            **numbered("c", _between(1, 0.2, count), "nutrient used per seed", minimum=0),
        },
        size=2500,
        until=200,
    ).with_parameters(parameters)


def classic_lottery(species: int | None = None, **parameters: Any) -> Lottery:
    """Chesson and Warner's lottery: every vacant patch goes to a seed drawn at random.

    Parameters: `K`, and `beta`, `delta`, `beta_sd`, `delta_sd`, each one number or one per species.
    Each year, beta is lognormal about its mean with `beta_sd` on the log scale, and the log odds of
    delta are normal with `delta_sd`, independently for each species.

    `years` is the seed of that sequence, which the equations and all replicates share; with
    `years=None` every replicate has its own. `radius` and `torus` are those of `lottery`.
    """
    count = count_of("species", species, parameters, usual=2, most=MAX_SPECIES)
    return Lottery(
        "classic-lottery",
        description="Chesson and Warner's lottery for patches, in constant or fluctuating years",
        source="Chesson and Warner (1981), as equation 1 of Iwata, Kon and Takeuchi",
        populations=_plants(count, parameters),
        parameters={
            "K": _K,
            **numbered("beta", _between(1.1, 1, count), "mean seed crop", minimum=0),
            **numbered("delta", [0.2] * count, "yearly chance of death", minimum=0, maximum=1),
            **numbered(
                "beta_sd", [0] * count, "yearly variation of log beta", minimum=0, maximum=10
            ),
            **numbered(
                "delta_sd", [0] * count, "yearly variation of logit delta", minimum=0, maximum=10
            ),
        },
        size=2500,
        until=200,
    ).with_parameters(parameters)
