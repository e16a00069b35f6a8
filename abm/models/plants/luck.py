"""The first plants' places and each year's rates, run as Python and also compiled."""

from typing import Any

from abm.basics.arrays import Floats, Numbers
from abm.engines.shared.sampling import normal, uniform
from abm.expressions.arithmetic import exp

# The rows of a lottery's table of traits, which has a column for each species.
DELTA, SEEDS, HALF_SATURATION, COST, SEEDS_SD, DELTA_SD = range(6)


def scatter(stream: Any, counts: Floats, patches: Numbers) -> None:
    """Put exactly `counts` plants on random patches. 0 is bare ground and 1 the first species."""
    left = counts.copy()
    for patch in range(len(patches)):
        ticket = uniform(stream) * (len(patches) - patch)
        patches[patch] = 0
        for species in range(len(left)):
            if ticket < left[species]:
                patches[patch] = species + 1
                left[species] -= 1.0
                break
            ticket -= left[species]


def draw_year(stream: Any, traits: Floats, beta: Floats, delta: Floats) -> None:
    """A year's rates: beta is lognormal with the stated mean, and delta's log odds are normal."""
    for species in range(len(beta)):
        sd, usual = traits[SEEDS_SD, species], traits[DELTA, species]
        beta[species] = traits[SEEDS, species] * exp(sd * normal(stream) - 0.5 * sd * sd)
        odds = exp(traits[DELTA_SD, species] * normal(stream))
        delta[species] = usual * odds / (usual * odds + (1.0 - usual))
