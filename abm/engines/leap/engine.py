"""Joins a plan and the leaping driver."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from abm.arrays import Integers
from abm.engines.compiled.cache import load
from abm.engines.compiled.engine import CompiledEngine
from abm.engines.compiled.kernel import Kernel, formulas_source
from abm.engines.compiled.layout import Layout
from abm.engines.job import Batch, Job, Monitor
from abm.engines.leap import work
from abm.engines.leap.plan import LeapPlan
from abm.engines.leap.versions import FirstMethodExperiment
from abm.errors import warn

_DRIVER = """\
from numba import njit

from abm.engines.compiled.driver import SIGNATURE
from abm.engines.compiled.primitives import OPTIONS
from abm.engines.leap import {driver} as driver

@njit(SIGNATURE, cache=True, nogil=True, **OPTIONS)
def drive(program, layout, state, block, signals):
    return driver.drive(program, block, signals)
"""


class LeapEngine(CompiledEngine):
    def __init__(self, job: Job) -> None:
        self.plan = plan = LeapPlan(job)
        if isinstance(job.experiment, FirstMethodExperiment):
            driver, more = "first_driver", [*plan.floors, *plan.ceilings]
        else:
            driver, more = "driver", [plan.stiffness]
        source = formulas_source(plan, [*plan.rates, plan.alarm, *more])
        level = 0 if job.stop is None else job.stop.level
        constants = np.array([*plan.constants.values(), level, job.experiment.max_count], float)
        self._kernel = Kernel(source, Layout(1, 0, 0, 1), constants, _tables(plan))
        self._sweep = load(source).formulas.address
        self._drive = load(_DRIVER.format(driver=driver)).drive
        rules = formulas_source(plan, plan.formulas)
        self._formulas = load(rules).formulas.address if plan.rule_names else 0

    def run(self, replicates: range, monitor: Monitor) -> Batch:
        # The driver reports in its tables, and threads share an engine.
        own = copy(self)
        own._kernel = replace(self._kernel, tables=self._kernel.tables.copy())
        batch = CompiledEngine.run(own, replicates, monitor)
        if events := own._kernel.tables[work.BLURRED]:
            step = max(abs(step) for changes in self.plan.changes for _, step in changes)
            warn(
                f"{self.plan.model.name} stays at a switch or a very steep rate for too long to "
                "follow it event by event, so leaps crossed it. Counts there may be off by up to "
                f"about {10 ** math.ceil(math.log10(events * step)):,} individuals, so do not rely "
                "on their variance, nor on how often a condition there turns true. "
                "For those, use a smaller size or the compiled engine."
            )
        return batch


def _tables(plan: LeapPlan) -> Integers:
    changes = [(j, row, step) for j, changed in enumerate(plan.changes) for row, step in changed]
    head = np.zeros(work.HEAD, dtype=np.int64)
    head[work.PROCESSES], head[work.TIMED] = len(plan.rates), len(plan.timed)
    head[work.CHANGES], head[work.GROUPS] = len(changes), len(plan.groups())
    head[work.WATCHES] = plan.watches
    if plan.watches or plan.timed:
        over_a_box = copy(plan)
        over_a_box.variables = [*plan.variables, *(count.value for count in plan.highest)]
        head[work.LIMITS] = load(formulas_source(over_a_box, plan.limits)).formulas.address
    parts = (head, changes, plan.roles(), plan.groups())
    return np.concatenate([np.ravel(part).astype(np.int64) for part in parts])
