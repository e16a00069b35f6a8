"""Everyone's age and traits at given times, in one replicate that is run again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abm.agents.community import Community
from abm.basics.arrays import Floats
from abm.declaration.heredity import tracked
from abm.declaration.lives import Lives
from abm.experiment import Experiment
from abm.expressions.owners import AGE
from abm.running.engines import community_for


def censuses(
    experiment: Experiment, replicate: int, times: Floats
) -> Iterator[dict[str, dict[str, Floats]]]:
    if experiment.engine == "compiled":
        from abm.engines.traits.engine import TraitEngine

        yield from TraitEngine(experiment).censuses(replicate, times)
        return
    community = community_for(replace(experiment, reporters={}), replicate, keep_histories=False)
    for time in times.tolist():
        community.run_until(max(time, community.now))
        yield census_of(community)


def census_of(community: Community) -> dict[str, dict[str, Floats]]:
    """By population whose members differ, then by "age" or trait."""
    model = community.declaration
    return {
        name: {
            column: np.array([getattr(agent, column) for agent in community.members(name)], float)
            for column in (AGE, *model.population(name).traits)
        }
        for name in tracked(Lives(model))
    }
