"""A lottery's numbers, as both of its engines use them."""

import math
from typing import NamedTuple

import numpy as np

from abm.arrays import Flags, Floats, Words
from abm.declaration.lottery import Lottery
from abm.engines.job import Job
from abm.engines.streams import Stream, starting_states

# With a nutrient store per patch, a plant's seed crop is counted in whole units of this fraction
# of its largest, so that sums over neighbourhoods are exact in any order.
CROP_UNITS = 2.0**28


class LatticePlan(NamedTuple):
    rows: int
    columns: int
    radius: int  # global dispersal is a radius that covers everything
    torus: bool
    has_nutrient: bool
    has_stores: bool
    fluctuates: bool
    q: float
    inflow: float
    mixing: float
    first_nutrient: float
    stop_level: float
    traits: Floats
    first_counts: Floats
    stop_groups: Flags  # by group and species


def traits_of(model: Lottery) -> Floats:
    groups = (
        ("lambda", "a", "c", "", "")
        if model.continuous
        else ("beta", "", "", "beta_sd", "delta_sd")
    )
    unused = np.zeros(len(model.species))
    return np.array([model._values(group) if group else unused for group in ("delta", *groups)])


def lattice_plan(job: Job) -> LatticePlan:
    model, start = job.experiment.model, job.experiment.start
    assert isinstance(model, Lottery)
    shape, arrangement, values = (
        model.shape(job.experiment.size),
        model.arrangement,
        model.parameters,
    )
    groups = [
        [name in group for name in model.species] for group in (job.stop.groups if job.stop else ())
    ]
    return LatticePlan(
        *shape,
        radius=int(min(max(shape), math.inf if arrangement.radius is None else arrangement.radius)),
        torus=arrangement.torus,
        has_nutrient=bool(model.continuous),
        has_stores=arrangement.mixing is not None,
        fluctuates=model.fluctuates,
        q=values.get("q", 0.0),
        inflow=values.get("x_in", 0.0) / values["K"],
        mixing=arrangement.mixing or 0.0,
        first_nutrient=float(start[-1]) if model.continuous else 0.0,
        stop_level=float(job.stop.level) if job.stop else 0.0,
        traits=traits_of(model),
        first_counts=start[: len(model.species)].copy(),
        stop_groups=np.array(groups, dtype=bool).reshape(-1, len(model.species)),
    )


def year_states(model: Lottery, seed: int, replicates: range) -> Words:
    """The stream of years of each replicate: the model's own sequence, unless it has none."""
    if model.arrangement.years is None:
        return starting_states(seed, Stream.ENVIRONMENT, replicates)
    shared = starting_states(model.arrangement.years, Stream.ENVIRONMENT, range(1))
    return np.tile(shared, (len(replicates), 1))
