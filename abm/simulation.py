"""The ways to get replicates: many at once, from a run folder, or one by hand."""

from functools import partial
from pathlib import Path
from typing import Any

from abm.arguments import as_path, checked_call
from abm.declaration.base import Declaration
from abm.engines.agents.community import Community
from abm.engines.agents.engine import AgentEngine
from abm.engines.job import Job
from abm.ensemble import Ensemble
from abm.errors import InputError, whole_number
from abm.experiment import design
from abm.provenance import Provenance
from abm.running import execution
from abm.running.execution import Resources

MAX_REPLICATES = 10**12 - 1


@checked_call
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
    scheduler: Any = None,
    out: str | Path | None = None,
    max_count: int | None = None,
) -> Ensemble:
    """Run replicates of a model. Replicate k depends on the model, size, seed and k alone.

    `size` (individuals per unit of density) and `until` default to the model's own. Counts are
    recorded `every` so often, by default at 200 intervals. An omitted `seed` is drawn, and kept in
    the result. `engine` is "agents", "compiled", the approximate "leap", or "auto" for the fastest
    exact one. A population that passes `max_count` stops the run with a `SimulationError`.

    `workers` defaults to all local cores; `scheduler` is a Dask address or `Client` to use instead.
    With `out`, the replicates go to that run folder rather than to memory, and the same call again
    resumes or extends it.
    """
    if out is not None:
        from abm.store import writing

        out = as_path("out", out)
        seed = writing.stored_seed(out) if seed is None else seed
    settings: dict[str, Any] = {
        "size": size,
        "until": until,
        "every": every,
        "seed": seed,
        "max_count": max_count,
    }
    runs = on_demand(
        model,
        replicates=replicates,
        workers=workers,
        scheduler=scheduler,
        engine=engine,
        **settings,
    )
    if out is None:
        return Ensemble(runs.provenance, runs._whole, runs._resources)
    writing.fill(Path(out), runs.provenance.experiment, runs.replicates, runs._resources)
    return open_runs(
        out, replicates=runs.replicates, model=model, workers=workers, scheduler=scheduler
    )


def on_demand(
    model: Declaration,
    *,
    replicates: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    **settings: Any,
) -> Ensemble:
    """An ensemble that is computed while it is read, for one pass in bounded memory."""
    replicates = whole_number("replicates", replicates, minimum=1, maximum=MAX_REPLICATES)
    experiment, resources = design(model, **settings), Resources(workers, scheduler)
    source = partial(execution.batches, Job(experiment), resources=resources)
    return Ensemble(Provenance(experiment, replicates), source, resources)


@checked_call
def open_runs(
    folder: str | Path,
    *,
    replicates: int | None = None,
    model: Declaration | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Ensemble:
    """The ensemble in a run folder, or its first `replicates`.

    The folder holds the whole model apart from your own agent classes; pass the `model` to have
    those in `replay`. `workers` and `scheduler` are for analyses that run replicates again.
    """
    from abm.store.manifest import Manifest
    from abm.store.reading import Folder

    folder = as_path("folder", folder)
    manifest, resources = Manifest.read(folder), Resources(workers, scheduler)
    experiment = manifest.experiment(model)
    if model is not None and (differences := manifest.differences(Manifest.of(experiment, 0, {}))):
        raise InputError(f"{folder} was run with another model: {'; '.join(differences[:6])}")
    count = manifest.replicates if replicates is None else replicates
    count = whole_number("replicates", count, minimum=1, maximum=manifest.replicates)
    source = Folder(folder, manifest.identity, experiment, count, resources)
    return Ensemble(Provenance(experiment, count, manifest.versions), source, resources)


@checked_call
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
