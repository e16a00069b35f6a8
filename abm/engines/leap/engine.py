"""Joins a plan and the leaping driver."""

from typing import Any

import numpy as np

from abm.engines.compiled.cache import load
from abm.engines.compiled.engine import CompiledEngine
from abm.engines.compiled.kernel import Kernel, formulas_source
from abm.engines.compiled.layout import Layout
from abm.engines.leap import driver

_DRIVER = """\
from numba import njit

from abm.engines.compiled.driver import SIGNATURE
from abm.engines.compiled.primitives import OPTIONS
from abm.engines.leap import driver

@njit(SIGNATURE, cache=True, nogil=True, **OPTIONS)
def drive(program, layout, state, block, signals):
    return driver.drive(program, block, signals)
"""


class LeapEngine(CompiledEngine):
    def _compile(self) -> tuple[Kernel, int, Any]:
        plan = self.plan
        source = formulas_source(plan, [*plan.rates, plan.alarm, *plan.floors, *plan.ceilings])
        entries = [
            (j, row, step) for j, changes in enumerate(plan.changes) for row, step in changes
        ]
        head = np.zeros(driver.HEAD, dtype=np.int64)
        head[driver.PROCESSES], head[driver.TIMED] = len(plan.rates), len(plan.timed)
        tables = np.r_[head, np.ravel(entries)].astype(np.int64)
        constants = np.array([*plan.constants.values(), plan.job.experiment.max_count], dtype=float)
        kernel = Kernel(source, Layout(1, 0, 0, 1), constants, tables)
        return kernel, load(source).formulas.address, load(_DRIVER).drive
