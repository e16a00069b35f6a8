"""The two ways to run a model: many replicates at once, or one by hand."""

from __future__ import annotations

from abm import execution
from abm.declaration.base import Declaration
from abm.engines.agents.community import Community
from abm.engines.agents.engine import AgentEngine
from abm.engines.job import Job
from abm.ensemble import Ensemble
from abm.errors import whole_number
from abm.experiment import design
from abm.provenance import Provenance

MAX_REPLICATES = 10**12


def simulate(
    model: Declaration,
    *,
    size: float | None = None,
    until: float | None = None,
    every: float | None = None,
    replicates: int = 1,
    seed: int | None = None,
    engine: str = "auto",
    workers: int | None = None,
    max_count: int | None = None,
) -> Ensemble:
    """Run replicates of a model. Replicate k depends on the model, size, seed and k alone.

    `size` (individuals per unit of density) and `until` default to the model's own. Counts are
    recorded `every` so often, by default at 200 intervals. An omitted `seed` is drawn, and kept in
    the result. `engine` is "agents", "compiled" or "auto"; `workers` defaults to all cores. A
    population that passes `max_count` stops the run with a `SimulationError`.
    """
    replicates = whole_number("replicates", replicates, minimum=1, maximum=MAX_REPLICATES)
    experiment = design(
        model, size=size, until=until, every=every, seed=seed, engine=engine, max_count=max_count
    )
    batch = execution.run(Job(experiment), range(replicates), workers)
    for array in batch.arrays:
        array.flags.writeable = False
    return Ensemble(Provenance(experiment, replicates), batch, workers)


def as_agents(
    model: Declaration,
    *,
    size: float | None = None,
    until: float | None = None,
    every: float | None = None,
    seed: int | None = None,
    replicate: int = 0,
    histories: bool = True,
    max_count: int | None = None,
) -> Community:
    """One replicate as a Mesa model at time 0, ready to `step`. The settings are `simulate`'s.

    Without `histories` the dead are forgotten, so that memory does not grow in a long run.
    """
    experiment = design(
        model, size=size, until=until, every=every, seed=seed, engine="agents", max_count=max_count
    )
    return AgentEngine(Job(experiment)).community(whole_number("replicate", replicate), histories)
