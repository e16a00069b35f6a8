"""The ways to get replicates: many at once, from a run folder, or one by hand."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from abm.agents.community import Community
from abm.basics.arguments import as_path, checked_call
from abm.batch import Batch
from abm.declaration.base import Declaration, check_model, features
from abm.declaration.features import Feature
from abm.design import design, mention_skipped_code
from abm.ensemble import Ensemble, in_memory
from abm.errors import InputError, whole_number
from abm.experiment import Experiment
from abm.provenance import Provenance
from abm.running import execution
from abm.running.engines import community_for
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
    model_reporters: Mapping[str, Any] | None = None,
    by_patch: bool = False,
) -> Ensemble:
    """Run replicates of a model. Replicate k depends on the model, size, seed and k alone.

    `size` (individuals per unit of density) and `until` default to the model's own. Counts are
    recorded `every` so often, by default at 200 intervals. An omitted `seed` is drawn, and kept in
    the result. `engine` is "agents", "compiled", the approximate "leap", or "auto": Mesa agents if
    the model has code of your own, and otherwise compiled. A population that passes `max_count`
    stops the run with a `SimulationError`. `model_reporters` are those of Mesa's `DataCollector`,
    and `runs[name]` holds their values by replicate and time. Counts are totals over any patches; with
    `by_patch`, each patch's are kept too.

    `workers` defaults to all local cores; `scheduler` is a Dask address or `Client` to use instead.
    With `out`, the replicates go to that run folder rather than to memory, and the same call again
    resumes or extends it.
    """
    if out is not None:
        from abm.store import writing

        out = as_path("out", out)
        stored = writing.stored_settings(out)
        seed = stored.get("seed") if seed is None else seed
        if engine == "auto" and stored.get("engine") == "compiled" and not model_reporters:
            check_model(model)
            if Feature.DIFFERENCES not in features(model):
                mention_skipped_code(model, f"{out} was begun on the compiled engine")
                engine = "compiled"
    runs = on_demand(
        model,
        size=size,
        until=until,
        every=every,
        replicates=replicates,
        seed=seed,
        engine=engine,
        workers=workers,
        scheduler=scheduler,
        max_count=max_count,
        model_reporters=model_reporters,
        by_patch=by_patch,
    )
    if out is None:
        return in_memory(runs)
    resources = Resources(workers, scheduler)
    writing.fill(out, runs.provenance.experiment, runs.replicates, resources)
    return _opened(out, runs.replicates, model, runs.provenance.experiment.reporters, resources)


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
    source = partial(execution.batches, experiment, resources=resources)
    return Ensemble(Provenance(experiment, replicates), source, resources)


def run(
    experiment: Experiment, replicates: range, workers: int | None = None, scheduler: Any = None
) -> Iterator[Batch]:
    """Any replicates of an experiment, in order, a batch at a time."""
    return execution.batches(experiment, replicates, Resources(workers, scheduler))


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
    return _opened(as_path("folder", folder), replicates, model, {}, Resources(workers, scheduler))


def _opened(
    folder: Path,
    replicates: int | None,
    model: Declaration | None,
    reporters: Mapping[str, Any],
    resources: Resources,
) -> Ensemble:
    from abm.store.manifest import Manifest
    from abm.store.reading import Folder

    manifest = Manifest.read(folder)
    experiment = manifest.experiment(model, reporters)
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
    model_reporters: Mapping[str, Any] | None = None,
) -> Community:
    """One replicate as a Mesa model at time 0, ready to `step`. The settings are `simulate`'s.

    Without `histories` the dead are forgotten, so that memory does not grow in a long run.
    """
    experiment = design(
        model,
        size=size,
        until=until,
        every=every,
        seed=seed,
        engine="agents",
        max_count=max_count,
        model_reporters=model_reporters,
    )
    return community_for(experiment, whole_number("replicate", replicate), histories)
