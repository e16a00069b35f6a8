"""Replicates of the Mesa model, recorded as the compiled engine records them."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from abm.agents.checks import mention_uncalled_methods
from abm.agents.community import Community, absent_since, follow
from abm.agents.in_patches import InPatches
from abm.agents.mesa_versions import release
from abm.agents.varied import Varied
from abm.agents.well_mixed import WellMixed
from abm.basics.arrays import Floats
from abm.batch import Batch
from abm.engines.contract import Monitor
from abm.engines.patches import outcome as of_patches
from abm.engines.patches.plan import PatchPlan
from abm.engines.patches.tables import tables_of
from abm.engines.plan import Plan
from abm.engines.plan.outcome import batch_from
from abm.engines.traits.kernel import kernel_of
from abm.engines.traits.plan import TraitPlan
from abm.experiment import Experiment


class AgentEngine(ABC):
    threaded = False

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    @abstractmethod
    def community(self, replicate: int, keep_histories: bool) -> Community: ...

    @abstractmethod
    def _batch(self, recorded: Floats, absent_since: Floats, stopped_at: Floats) -> Batch: ...

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        outcomes = []
        for done, replicate in enumerate(replicates):
            model = self.community(replicate, keep_histories=False)
            if not done:
                mention_uncalled_methods(model)
            outcome = follow(model, partial(_report, monitor, done))
            outcomes.append((*outcome, absent_since(model)))
            release(model)
        recorded, reported, stopped_at, absent = map(np.array, zip(*outcomes, strict=True))
        batch = self._batch(recorded, absent, stopped_at)
        if self._experiment.reporters:
            return replace(batch, readings=np.concatenate([batch.readings, reported], axis=-1))
        return batch


def _report(monitor: Monitor, done: int, share: float) -> None:
    monitor.report(done + share)


class WellMixedEngine(AgentEngine):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._plan = Plan(experiment)

    def community(self, replicate: int, keep_histories: bool) -> Community:
        return WellMixed(self._plan, replicate, keep_histories)

    def _batch(self, recorded: Floats, absent_since: Floats, stopped_at: Floats) -> Batch:
        return batch_from(self._plan, recorded, absent_since, stopped_at)


class VariedEngine(AgentEngine):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._plan = TraitPlan(experiment)
        self._kernel = kernel_of(self._plan, for_agents=True)

    def community(self, replicate: int, keep_histories: bool) -> Community:
        return Varied(self._plan, self._kernel, replicate, keep_histories)

    def _batch(self, recorded: Floats, absent_since: Floats, stopped_at: Floats) -> Batch:
        return batch_from(self._plan, recorded, absent_since, stopped_at)


class InPatchesEngine(AgentEngine):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        self._plan = PatchPlan(experiment)
        self._tables = tables_of(self._plan)

    def community(self, replicate: int, keep_histories: bool) -> Community:
        return InPatches(self._plan, self._tables, replicate, keep_histories)

    def _batch(self, recorded: Floats, absent_since: Floats, stopped_at: Floats) -> Batch:
        return of_patches.batch_from(self._plan, self._tables, recorded, absent_since, stopped_at)
