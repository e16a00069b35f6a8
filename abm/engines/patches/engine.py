"""The compiled engine for patches."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from abm.batch import Batch
from abm.engines.compiled.cache import load
from abm.engines.compiled.kernel import ENTRY, HEADER, formulas_source
from abm.engines.contract import Monitor
from abm.engines.patches.code import functions
from abm.engines.patches.events import run_events
from abm.engines.patches.instants import settle_patch
from abm.engines.patches.machine import Block, drive
from abm.engines.patches.moves import run_errands
from abm.engines.patches.outcome import batch_from, columns_of, error_of
from abm.engines.patches.parts import Program
from abm.engines.patches.plan import PatchPlan
from abm.engines.patches.tables import memory_for, tables_of
from abm.engines.shared.streams import Stream, starting_states
from abm.experiment import Experiment
from abm.expressions.source import NUMBA

# Each function is compiled from its own source, so that nothing under it is optimised twice.
_ENTRY = """\
from numba import cfunc, njit

from abm.engines.compiled.primitives import OPTIONS
from abm.engines.patches import machine
from {module} import *
from {module} import {private}

@{decorator}, cache=True, _nrt=False, **OPTIONS)
{source}"""
_STREAMS = (Stream.EVENTS, Stream.ENVIRONMENT, Stream.CASUALTIES)


def _entry(function: Callable[..., Any], decorator: str) -> Any:
    private = [name for name in function.__globals__ if name[0] == "_" != name[1]]
    source = _ENTRY.format(
        module=function.__module__,
        private=", ".join([function.__name__, *private]),
        decorator=decorator,
        source=inspect.getsource(function),
    )
    return getattr(load(source), function.__name__)


class PatchEngine:
    threaded = True

    def __init__(self, experiment: Experiment) -> None:
        self.plan = plan = PatchPlan(experiment)
        self._tables, self._drive = (
            tables_of(plan),
            _entry(drive, "njit(machine.SIGNATURE, nogil=True"),
        )
        addresses = dict.fromkeys(Program._fields, 0)
        for name, source in functions(plan, NUMBA).items():
            addresses[name] = getattr(load(f"{HEADER}\n{ENTRY}\n{source}"), name).address
        ordered = any(errand.variable for errand in plan.errands)
        for part in (run_events, *[settle_patch] * bool(plan.rule_names), *[run_errands] * ordered):
            addresses[part.__name__] = _entry(part, "cfunc(machine.PART").address
        rules = (
            load(formulas_source(plan, plan.formulas)).formulas.address if plan.rule_names else 0
        )
        self._program = Program(**addresses)._replace(rules=(rules, self._tables.constants))

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        plan, tables, count = self.plan, self._tables, len(replicates)
        block = Block(
            plan.whole.times.copy(),
            np.stack([starting_states(plan.whole.seed, x, replicates) for x in _STREAMS], axis=1),
            recorded=np.full((count, len(plan.whole.times), columns_of(plan, tables)), -1.0),
            absent_since=np.empty((count, tables.populations)),
            stopped_at=np.empty(count),
        )
        memory = memory_for(plan, tables)
        if (row := self._drive(self._program, tables, memory, block, monitor.signals)) >= 0:
            raise error_of(plan, tables, memory, replicates[row])
        return batch_from(plan, tables, block.recorded, block.absent_since, block.stopped_at)
