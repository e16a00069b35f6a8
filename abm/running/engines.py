"""Which engine runs which kind of model."""

from collections.abc import Callable

from abm.agents.community import Community
from abm.agents.engine import AgentEngine, InPatchesEngine, VariedEngine, WellMixedEngine
from abm.declaration.base import Declaration, structure
from abm.declaration.model import Model
from abm.engines.contract import Engine
from abm.experiment import Experiment


def _agents(experiment: Experiment) -> Engine:
    if experiment.model.patches is not None:
        return InPatchesEngine(experiment)
    return (VariedEngine if structure(experiment.model) else WellMixedEngine)(experiment)


def _compiled(experiment: Experiment) -> Engine:
    from abm.engines.compiled.engine import CompiledEngine  # only now, since it imports Numba
    from abm.engines.traits.engine import TraitEngine

    if experiment.model.patches is not None:
        from abm.engines.patches.engine import PatchEngine

        return PatchEngine(experiment)
    return (TraitEngine if structure(experiment.model) else CompiledEngine)(experiment)


def _leaping(experiment: Experiment) -> Engine:
    from abm.engines.leap.engine import LeapEngine

    return LeapEngine(experiment)


# The catalogue of built-in models adds those of other kinds.
ENGINES: dict[type[Declaration], dict[str, Callable[[Experiment], Engine]]] = {
    Model: {"agents": _agents, "compiled": _compiled, "leap": _leaping}
}


def engine_for(experiment: Experiment) -> Engine:
    kind = next(kind for kind in type(experiment.model).__mro__ if kind in ENGINES)
    return ENGINES[kind][experiment.engine](experiment)


def community_for(experiment: Experiment, replicate: int, keep_histories: bool) -> Community:
    engine = engine_for(experiment)
    assert isinstance(engine, AgentEngine)
    return engine.community(replicate, keep_histories)
