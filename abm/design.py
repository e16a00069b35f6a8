"""From a user's settings to an experiment, with the engine that can run it."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abm.agents.checks import agents_among, check_against_events
from abm.agents.reporters import checked_reporters
from abm.basics.arguments import checked_call
from abm.basics.arrays import Floats
from abm.declaration.base import (
    Declaration,
    behaviour,
    features,
    landscape,
    mention_rounding,
    needs_agents,
    starting_counts,
    structure,
)
from abm.declaration.features import STRUCTURE, Feature
from abm.declaration.own_code import name_of, own_code
from abm.declaration.slips import mention_coarse_amounts, mention_lone_start, mention_slips
from abm.declaration.space.movement import dispersal_rates
from abm.errors import InputError, flag, real_number, unknown, warn, whole_number
from abm.experiment import MAX_COUNT, Experiment, time_span

ENGINES = ("auto", "agents", "compiled", "leap")
MAX_AGENTS = 2_000_000
MAX_PATCH_COLUMNS = 10_000


@checked_call
def design(
    model: Declaration,
    *,
    size: float | None = None,
    until: float | None = None,
    every: float | None = None,
    seed: int | None = None,
    engine: str = "auto",
    max_count: int | None = None,
    model_reporters: Mapping[str, Any] | None = None,
    by_patch: bool = False,
) -> Experiment:
    """Check a user's settings and fill in the omitted ones."""
    until, every = time_span(model, until, every)
    mention_slips(model)
    if size is None:
        mention_lone_start(model, starting_counts(model, model.size))
    size = real_number("size", model.size if size is None else size, above=0)
    seed = chosen_seed(seed)
    reporters, counts = checked_reporters(model, model_reporters), starting_counts(model, size)
    engine = _engine(model, counts, engine, bool(reporters))
    max_count = _limit(model, counts, engine, max_count)
    mention_rounding(model, size)
    mention_coarse_amounts(model, size)
    experiment = Experiment(model, size, until, every, seed, engine, max_count, reporters)
    if flag("by_patch", by_patch):
        _check_columns(model)
        experiment = replace(experiment, by_patch=True)
    if engine != "agents" and own_code(behaviour(model)):
        check_against_events(experiment)
    return experiment


def _check_columns(model: Declaration) -> None:
    if model.patches is None:
        raise InputError(f"by_patch does not apply, since {model.name} has no patches")
    if (columns := landscape(model).starts.size) > MAX_PATCH_COLUMNS:
        raise InputError(
            f"by_patch would add {columns:,} columns; the limit is {MAX_PATCH_COLUMNS:,}. Without it, "
            "runs.by_patch, `occupancy` and `snapshots` find each patch's counts by running again."
        )


def chosen_seed(seed: int | None) -> int:
    return secrets.randbelow(2**31) if seed is None else whole_number("seed", seed)


def _engine(model: Declaration, counts: Floats, engine: str, has_reporters: bool) -> str:
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if engine == "leap" and (own := {*STRUCTURE, Feature.PATCHES}.intersection(features(model))):
        first = next(feature for feature in Feature if feature in own)
        raise InputError(f"the leap engine does not cover {first}; use the compiled engine")
    if Feature.DIFFERENCES in features(model) and engine not in ("auto", "agents"):
        raise InputError(
            f"the individuals of {model.name} differ, so only the agents engine can run it"
        )
    if has_reporters and engine not in ("auto", "agents"):
        raise InputError("model_reporters read Mesa agents, so only the agents engine can run them")
    if model.discrete and engine == "leap":
        raise InputError(f"{model.name} already moves a year at a time, so leaping does not apply")
    if engine == "leap" and Feature.LITTERS in features(model):
        raise InputError("the leap engine does not cover litters; use the compiled engine")
    if engine == "leap" and model.pulses and not model.processes:
        raise InputError(f"{model.name} already moves a pulse at a time, so leaping does not apply")
    if engine != "auto":
        return engine
    if has_reporters or needs_agents(model):
        return "agents"
    if not own_code(behaviour(model)):
        return "compiled"
    if agents_among(model, counts) <= MAX_AGENTS:
        return "agents"
    mention_skipped_code(model, "there are too many individuals for Mesa agents")
    return "compiled"


def mention_skipped_code(model: Declaration, reason: str) -> None:
    if code := own_code(behaviour(model)):
        warn(
            f"{reason}, so your own code ({', '.join(map(name_of, code[:5]))}) is not run. It is "
            "only checked against the events in a short trial. If it does no more than they say, "
            'choose engine="compiled" yourself.'
        )


def _limit(model: Declaration, counts: Floats, engine: str, max_count: int | None) -> int:
    """The count past which a population is taken to have exploded."""
    if max_count is not None:
        limit = whole_number("max_count", max_count, minimum=1, maximum=MAX_COUNT)
    elif model.pulses and not (model.processes or structure(model) or dispersal_rates(model)):
        limit = MAX_COUNT  # a pulse costs the same however many there are
    else:
        limit = int(min(max(10**7, 1000 * counts.sum()), MAX_COUNT))
    if engine == "agents" and max_count is None:
        check_agents(model, counts)
        pools = [model.population(name).pool for name in model.populations]
        limit = int(min(max(MAX_AGENTS, 1000 * counts[pools].sum()), MAX_COUNT))
    if counts.max() > limit:
        name = model.populations[int(counts.argmax())]
        raise InputError(f"{name} would start at {counts.max():.4g}, past the limit of {limit:,}")
    return limit


def check_agents(model: Declaration, counts: Floats) -> None:
    if (agents := agents_among(model, counts)) > MAX_AGENTS:
        raise InputError(
            f"{agents:,.0f} agents are past the limit of {MAX_AGENTS:,}. Use a smaller size, or counts "
            "from the compiled engine."
        )
