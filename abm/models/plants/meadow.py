"""The Mesa model of a lottery: one plant to a cell, and one step a year."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import Any

import numpy as np

from abm.agents.community import Community
from abm.agents.engine import AgentEngine
from abm.basics.arrays import Floats, Numbers
from abm.batch import Batch
from abm.engines.shared.streams import Stream, Uniforms, generator, generator_at
from abm.experiment import Experiment
from abm.models.plants.agents import Plant
from abm.models.plants.lottery import Lottery
from abm.models.plants.luck import DELTA, SEEDS, draw_year, scatter
from abm.models.plants.plan import CROP_UNITS, lattice_batch, lattice_plan
from abm.models.plants.year import NUTRIENT, year_states


class Meadow(Community):
    """A community on `grid`. `nutrient` holds each patch's store, or else the one shared pool."""

    declaration: Lottery

    def __init__(self, experiment: Experiment, replicate: int, keep_histories: bool) -> None:
        super().__init__(experiment, replicate, keep_histories)
        self._plan = plan = lattice_plan(experiment)
        self._shape = (plan.rows, plan.columns)
        self.grid = self._lattice(self._shape, plan.torus)
        self.nutrient: Floats = np.full(self._shape if plan.has_stores else (), plan.first_nutrient)
        self.traits = plan.traits
        self.beta, self.delta = plan.traits[SEEDS].copy(), plan.traits[DELTA].copy()
        self._year = 0
        self._resting_with: list[float] | None = None
        self._luck = generator(self.seed, Stream.EVENTS, replicate)
        [years] = year_states(
            self.declaration.arrangement, self.seed, range(replicate, replicate + 1)
        )
        self._years = Uniforms(generator_at(years))
        self._species = self.declaration.species
        patches = np.zeros(math.prod(self._shape), dtype=int)
        places = Uniforms(generator(self.seed, Stream.PLACES, replicate))
        scatter(iter(places), plan.first_counts, patches)
        for (i, j), code in np.ndenumerate(patches.reshape(self._shape)):
            if code:
                name = self._species[code - 1]
                kind: Any = self._classes[name]
                kind(self, name, None, self.grid[i, j])
        self._begin()

    def count(self, population: str) -> float:
        if population == NUTRIENT and self._plan.has_nutrient:
            return float(np.cumsum(self.nutrient)[-1] / self.nutrient.size)
        return super().count(population)

    def lattice(self) -> Numbers:
        """Who stands where: 0 for bare ground, and species from 1."""
        codes = np.zeros(self._shape, dtype=np.int8)
        for plant in self._plants():
            codes[plant.cell.coordinate] = plant.species
        return codes

    def _plants(self) -> list[Plant]:
        plants: list[Any] = [plant for members in self._members.values() for plant in members]
        return plants

    def _record(self) -> list[float]:
        return list(self.counts.values())

    def _advance(self) -> bool:
        self._check_stop()
        while self._year + 1 <= self._event_list.horizon and self._stopped_at == math.inf:
            if self._resting_with == self._record():
                break
            self._year += 1
            self.now = float(self._year)
            self._resting_with = None if self._pass_year() else self._record()
            self._check_stop()
        self._year = max(self._year, math.floor(self._event_list.horizon))
        return self._resting_with is None

    def _check_stop(self) -> None:
        if self._experiment.stop is None:
            return
        counts = [self.count(name) for name in self._species]
        if (self._plan.stop_groups @ counts < self._plan.stop_level).any():
            self._stopped_at = self.now

    def _pass_year(self) -> bool:
        """All plants set seed, some die, and seeds take vacant patches. False if at rest."""
        plan, plants, before = self._plan, self._plants(), self.nutrient
        if plan.fluctuates:
            draw_year(iter(self._years), plan.traits, self.beta, self.delta)
        settled = self._is_settled(plants)
        crops, seeds_per_crop = self._set_seed(plants)
        if settled:
            return bool((np.abs(self.nutrient - before) / (self.nutrient + 1e-300) > 1e-15).any())
        words = np.asarray(self._luck.random_raw(self._shape))
        fates, tickets = ((half + 0.5) * 2.0**-32 for half in np.divmod(words, np.uint64(2**32)))
        parents = {plant.cell.coordinate: plant for plant in plants}
        self._cause = "death"
        for place, plant in parents.items():
            plant.face_year(fates[place])
        vacant = self.lattice() == 0
        seeds = np.cumsum(
            [rate * self._near(crop) for rate, crop in zip(seeds_per_crop, crops, strict=True)],
            axis=0,
        )
        winning = tickets * (seeds[-1] + self._near(vacant * 1.0) * plan.has_nutrient)
        self._cause = "recruitment"
        everywhere: dict[int, Any] = {}
        for i, j in np.argwhere(vacant & (winning < seeds[-1])).tolist():
            species = int(np.argmax(winning[i, j] < seeds[:, i, j]))
            parents[self._parent_place(crops[species], i, j, everywhere, species)].establish(
                self.grid[i, j]
            )
        return True

    def _is_settled(self, plants: list[Plant]) -> bool:
        present = [bool(self._members[name]) for name in self._species]
        refills = (
            sum(present) == 1 and not self._plan.has_nutrient and self.traits[SEEDS, present].all()
        )
        immortal = not self.traits[DELTA, present].any()
        return not plants or (len(plants) == math.prod(self._shape) and bool(immortal or refills))

    def _set_seed(self, plants: list[Plant]) -> tuple[Floats, Floats]:
        """Each plant's crop by species and place, and the seeds in one unit of each species' crop."""
        plan = self._plan
        crops, used = np.zeros((len(self._species), *self._shape)), np.zeros(self._shape)
        seeds_per_crop, costs = np.zeros((2, len(self._species)))
        for plant in plants:
            index, place = plant.species - 1, plant.cell.coordinate
            used[place] = costs[index] = plant.uptake
            if plan.has_stores:
                crops[index][place] = math.floor(plant.vigour * CROP_UNITS + 0.5)
                seeds_per_crop[index] = self.beta[index] / CROP_UNITS
            else:
                crops[index][place], seeds_per_crop[index] = 1.0, plant.fecundity
        if plan.has_stores:
            own = (self.nutrient - used) * plan.q + plan.inflow
            framed = np.pad(own, 1, mode="wrap" if plan.torus else "edge")
            around = (framed[:-2, 1:-1] + framed[2:, 1:-1]) + (framed[1:-1, :-2] + framed[1:-1, 2:])
            self.nutrient = own + plan.mixing * (0.25 * around - own)
        elif plan.has_nutrient:
            *_, total = accumulate(costs * crops.sum(axis=(1, 2)))
            self.nutrient = np.array((self.nutrient - total / used.size) * plan.q + plan.inflow)
        return crops, seeds_per_crop

    def _reach(self, centre: int, axis: int) -> Numbers:
        """The rows or columns within the radius of one, each once."""
        length, radius = self._shape[axis], self._plan.radius
        if self._plan.torus and 2 * radius + 1 < length:
            return np.arange(centre - radius, centre + radius + 1) % length
        if self._plan.torus:
            return np.arange(length)
        return np.arange(max(centre - radius, 0), min(centre + radius + 1, length))

    def _near(self, values: Floats) -> Floats:
        """The sum of `values` over each patch's neighbourhood."""
        if self._plan.radius >= max(self._shape):
            return np.full(self._shape, values.sum())
        for axis, length in enumerate(self._shape):
            sums = [
                values.take(self._reach(centre, axis), axis).sum(axis) for centre in range(length)
            ]
            values = np.stack(sums, axis)
        return values

    def _parent_place(
        self, crop: Floats, i: int, j: int, everywhere: dict[int, Any], species: int
    ) -> tuple[int, int]:
        """The place of a plant within reach, drawn in proportion to its crop."""
        reach = everywhere.get(species)
        if reach is None:
            rows, columns = self._reach(i, 0), self._reach(j, 1)
            reach = rows, columns, np.cumsum(crop[np.ix_(rows, columns)])
            if self._plan.radius >= max(self._shape):
                everywhere[species] = reach
        rows, columns, running = reach
        drawn = int(running.searchsorted(self.random.random() * running[-1], side="right"))
        return int(rows[drawn // len(columns)]), int(columns[drawn % len(columns)])


class MeadowEngine(AgentEngine):
    def community(self, replicate: int, keep_histories: bool) -> Community:
        return Meadow(self._experiment, replicate, keep_histories)

    def _batch(self, recorded: Floats, absent_since: Floats, stopped_at: Floats) -> Batch:
        return lattice_batch(self._experiment.model, recorded, absent_since, stopped_at)
