"""A lottery's year: its traits, its deterministic map, and the noise about that."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from abm.basics.arrays import Floats, Words
from abm.declaration.base import Declaration
from abm.declaration.yearly import YearlyMap
from abm.engines.shared.streams import Stream, Uniforms, generator_at, starting_states
from abm.models.plants.arrangement import Arrangement
from abm.models.plants.luck import DELTA, DELTA_SD, SEEDS, SEEDS_SD, draw_year

NUTRIENT = "nutrient"


def traits_of(model: Declaration) -> Floats:
    """The table whose rows `luck` names, with a column for each species."""
    groups = ("beta", "", "", "beta_sd", "delta_sd")
    if model.continuous:
        groups = ("lambda", "a", "c", "", "")
    numbers = range(1, len(model.populations) - len(model.continuous) + 1)
    values = model.parameters
    return np.array(
        [[values[f"{g}{i}"] if g else 0.0 for i in numbers] for g in ("delta", *groups)]
    )


def year_states(arrangement: Arrangement, seed: int, replicates: range) -> Words:
    """The stream of years of each replicate: the model's own sequence, unless it has none."""
    if arrangement.years is None:
        return starting_states(seed, Stream.ENVIRONMENT, replicates)
    shared = starting_states(arrangement.years, Stream.ENVIRONMENT, range(1))
    return np.tile(shared, (len(replicates), 1))


def sample_years(model: Declaration, seed: int, count: int) -> Floats:
    """Independent years from a fluctuating lottery: each species' beta, and then its delta."""
    traits = traits_of(model)
    z = np.random.default_rng(seed).standard_normal((2, count, traits.shape[1]))
    beta = traits[SEEDS] * np.exp(traits[SEEDS_SD] * z[0] - traits[SEEDS_SD] ** 2 / 2)
    odds = traits[DELTA] * np.exp(traits[DELTA_SD] * z[1])
    return np.c_[beta, odds / (odds + 1 - traits[DELTA])]


class LotteryYear(YearlyMap):
    def __init__(self, model: Declaration, arrangement: Arrangement, fluctuates: bool) -> None:
        self._arrangement, self._traits = arrangement, traits_of(model)
        self._has_nutrient = bool(model.continuous)
        self.deaths, self.room = self._traits[DELTA], model.parameters["K"]
        numbers = range(1, len(self.deaths) + 1)
        self._write_formulas(numbers)
        self.varying = [f"{name}{i}" for name in ("beta", "delta") for i in numbers if fluctuates]
        self.timed = fluctuates and arrangement.years is not None
        self.noise_terms = [f"delta{i}" for i in numbers]
        self.noise_terms += [f"beta{i} * species{i}" for i in numbers]
        self.noise_terms += ["max(vacant, 0)", "seeds", "tickets"]
        self.omissions = []
        if arrangement.radius is not None:
            self.omissions.append(({"radius": None}, "with seeds that fall anywhere"))
        if arrangement.mixing is not None:
            self.omissions.append(({"mixing": None}, "with the nutrient well mixed"))
        self.well_mixed = {name: None for change, _ in self.omissions for name in change}
        if fluctuates and arrangement.years is None:
            self.omissions.append(({"beta_sd": 0, "delta_sd": 0}, "with all years alike"))

    def _write_formulas(self, numbers: range) -> None:
        limited = self._has_nutrient
        filled = "with chance C / (1 + C), C = seeds / vacancies" if limited else "always"
        self.steps = {
            "seeding": "every plant sets beta seeds",
            "death": "every plant dies with chance delta",
            "recruitment": f"a vacant patch goes to a seed drawn at random, {filled}",
        }
        self.parts = {
            **{f"beta{i}": f"lambda{i} * nutrient / (a{i} + nutrient)" for i in numbers if limited},
            "vacant": "K - " + " - ".join(f"(1 - delta{i}) * species{i}" for i in numbers),
            "seeds": " + ".join(f"beta{i} * species{i}" for i in numbers),
            "tickets": "vacant + seeds" if limited else "seeds",
            "success": "where(tickets > 0, max(vacant, 0) / tickets, 0)",
        }
        self.following = {
            f"species{i}": f"(1 - delta{i} + success * beta{i}) * species{i}" for i in numbers
        }
        if limited:
            used = " + ".join(f"c{i} * beta{i} * species{i}" for i in numbers)
            self.following[NUTRIENT] = f"(nutrient - ({used}) / K) * q + x_in / K"

    def years(self) -> Iterator[list[float]]:
        beta, delta = self._traits[SEEDS].copy(), self._traits[DELTA].copy()
        if not self.timed:
            yield from repeat([*beta.tolist(), *delta.tolist()][: len(self.varying)])
        stream = iter(Uniforms(generator_at(year_states(self._arrangement, 0, range(1))[0])))
        while True:
            draw_year(stream, self._traits, beta, delta)
            yield [*beta.tolist(), *delta.tolist()]

    def noise(self, densities: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Deaths are binomial, and recruits multinomial over the vacancies that the deaths leave."""
        delta, own_seeds = terms[:-3].reshape(2, -1)
        vacant, seeds, tickets = terms[-3:]
        species, size, tickets = len(delta), len(densities), max(tickets, 1e-300)
        plants = densities[:species]
        chances = np.where(plants > 0, own_seeds / tickets, 0.0)
        per_vacancy = chances * (seeds / tickets if self._has_nutrient else 1.0)
        effect, deaths = per_vacancy[:, None] - np.eye(species), delta * (1 - delta) * plants
        recruitment = vacant * (np.diag(chances) - np.outer(chances, chances))
        noise, bias = np.zeros((size, size)), np.zeros(size)
        noise[:species, :species] = effect * deaths @ effect.T + recruitment
        bias[:species] = -self._has_nutrient * per_vacancy / tickets * deaths.sum()
        return noise, bias
