"""A lottery's numbers, as both of its engines use them."""

import math
from typing import NamedTuple

import numpy as np

from abm.basics.arrays import Flags, Floats
from abm.batch import Batch
from abm.declaration.base import Declaration
from abm.experiment import Experiment
from abm.models.plants.lottery import as_lottery
from abm.models.plants.year import traits_of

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


def lattice_plan(experiment: Experiment) -> LatticePlan:
    model, start = as_lottery(experiment.model), experiment.start
    shape, arrangement, values = (
        model.shape(experiment.size),
        model.arrangement,
        model.parameters,
    )
    groups = [
        [name in group for name in model.species]
        for group in (experiment.stop.groups if experiment.stop else ())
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
        stop_level=float(experiment.stop.level) if experiment.stop else 0.0,
        traits=traits_of(model),
        first_counts=start[: len(model.species)].copy(),
        stop_groups=np.array(groups, dtype=bool).reshape(-1, len(model.species)),
    )


def lattice_batch(
    model: Declaration, recorded: Floats, absent_since: Floats, stopped_at: Floats
) -> Batch:
    nothing = np.empty((*recorded.shape[:2], 0))
    counts = recorded if model.continuous else recorded.astype(np.int64)
    return Batch(counts, nothing.astype(np.int64), nothing, absent_since, stopped_at)
