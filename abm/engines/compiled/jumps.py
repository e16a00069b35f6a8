"""The driver for a model without processes, which goes straight from one pulse to the next."""

import math

from abm.basics.arrays import Floats
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.primitives import allocation_free, call
from abm.engines.contract import Monitor
from abm.engines.plan import Alarm
from abm.engines.plan.outcome import BAD_STATE
from abm.engines.shared.settling import settle

_STOP = float(Alarm.STOP)
_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED


@allocation_free
def drive(program: Program, alarm: Floats, block: States, signals: Floats) -> tuple[float, int]:
    """As `driver.drive`. The program's `sweep` computes the alarm, and its tables are unused."""
    times, limit, host = block.times, program.constants[-1], (program.formulas, program.constants)
    for row in range(len(block.clock)):
        values, absent_since, recorded = (
            block.values[row],
            block.absent_since[row],
            block.recorded[row],
        )
        environment, casualties = block.environment[row], block.casualties[row]
        time, output = block.clock[row], 0
        for population in range(len(absent_since)):
            absent_since[population] = math.inf if values[population] else 0.0
        block.stopped_at[row] = math.inf
        while time <= times[-1] and not signals[_CANCELLED]:
            block.clock[row] = time
            due = settle(
                host,
                time,
                values,
                program.results,
                program.effects,
                program.rules,
                program.data,
                environment,
                casualties,
            )
            if due < 0.0:
                return due, row
            largest = 0.0
            for population in range(len(absent_since)):
                count = values[population]
                largest = max(largest, count)
                absent_since[population] = (
                    math.inf if count else min(absent_since[population], time)
                )
            if program.sweep:
                call(program.sweep, values, program.constants, alarm, 0)
                if alarm[0] == _STOP:
                    block.stopped_at[row] = time
                    break
            if largest > limit:
                return BAD_STATE, row
            while output < len(times) and times[output] < due:
                for variable in range(recorded.shape[1]):
                    recorded[output, variable] = values[variable]
                output += 1
            time = due
        signals[_DONE] = row + 1.0
    return 0.0, 0
