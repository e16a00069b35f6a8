"""Joins a plan and the leaping driver."""

import math
from copy import copy

import numpy as np

from abm.basics.arrays import Integers
from abm.engines.compiled.cache import load
from abm.engines.compiled.engine import CompiledEngine
from abm.engines.compiled.kernel import Kernel, formulas_source
from abm.engines.compiled.layout import Layout
from abm.engines.leap import work
from abm.engines.leap.plan import LeapPlan
from abm.engines.leap.versions import FirstMethodExperiment
from abm.errors import warn
from abm.experiment import Experiment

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
    def __init__(self, experiment: Experiment) -> None:
        self.plan = plan = LeapPlan(experiment)
        if isinstance(experiment, FirstMethodExperiment):
            driver, more = "first_driver", [*plan.floors, *plan.ceilings]
        else:
            driver, more = "driver", [plan.stiffness]
        source = formulas_source(plan, [*plan.rates, plan.alarm, *more])
        level = 0 if experiment.stop is None else experiment.stop.level
        constants = np.array([*plan.constants.values(), level, experiment.max_count], float)
        kernel = Kernel(source, Layout(1, 0, 0, 1), constants, _tables(plan))
        self._use(kernel, "formulas", _DRIVER.format(driver=driver))

    def _tables(self) -> Integers:
        return self._kernel.tables.copy()  # the driver writes in them, and threads share an engine

    def _look_at(self, tables: Integers) -> None:
        if events := tables[work.BLURRED]:
            step = max(abs(step) for changes in self.plan.changes for _, step in changes)
            warn(
                f"{self.plan.model.name} stays at a switch or a very steep rate for too long to "
                "follow it event by event, so leaps crossed it. Counts there may be off by up to "
                f"about {10 ** math.ceil(math.log10(events * step)):,} individuals, so do not rely "
                "on their variance, nor on how often a condition there turns true. "
                "For those, use a smaller size or the compiled engine."
            )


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
