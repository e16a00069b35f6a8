"""The compiled side of a kernel with traits: a few instructions, and the driver of a block."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from abm.basics.arrays import Floats
from abm.engines.compiled import driver
from abm.engines.compiled.driver import Program, States
from abm.engines.compiled.primitives import allocation_free, call, from_bits, inlined, jitable
from abm.engines.contract import Monitor
from abm.engines.shared.settling import settle
from abm.engines.traits import keeping, variates
from abm.engines.traits.cells import (
    ADVANCE,
    APPOINTMENT,
    CANDIDATE,
    FAULT,
    FOLLOW,
    FOUND,
    HORIZON,
    MEASURE,
    NOW,
    REACHED,
    RULE,
    STALE,
    STATUS,
    STOP,
    VARIABLES,
)

_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED
_FLOATS = types.float64[::1]
SIGNATURE = (
    driver.SIGNATURE[0],
    _FLOATS,
    _FLOATS,
    _FLOATS,
    driver.SIGNATURE[3],
    types.int64,
    _FLOATS,
)

for _function in keeping.INLINED:
    inlined(_function)
for _function in (*keeping.SHARED, *variates.SHARED):
    jitable(_function)


@intrinsic
def as_words(context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64).as_pointer())

    return types.CPointer(types.uint64)(pointer), generate


@intrinsic
def offset(context: Any, pointer: Any, cells: Any) -> Any:
    return pointer(pointer, types.int64), lambda context, builder, _, args: builder.gep(
        args[0], args[1:]
    )


@allocation_free
def drive(
    program: Program,
    start: Floats,
    s: Floats,
    m: Floats,
    block: States,
    first: int,
    signals: Floats,
) -> int:
    """Run the rows from `first` on, and return the one that had a fault, or -1.

    The program's `sweep` is the kernel. Without a `start`, the one replicate in `s` goes on.
    """
    times, variables = block.times, block.values.shape[1]
    values = s[VARIABLES : VARIABLES + variables]
    since = s[VARIABLES + variables : VARIABLES + variables + block.absent_since.shape[1]]
    for row in range(first, len(block.clock)):
        unsettled = False
        if len(start):
            for cell in range(len(start)):
                s[cell] = start[cell]
            for word in range(4):
                s[word] = from_bits(block.events[row, word])
            call(program.sweep, s, m, s, FOUND)
            unsettled = program.rules > 0
        output, block.stopped_at[row] = 0, math.inf
        while output < len(times) and not s[FAULT] and not signals[_CANCELLED]:
            if unsettled:
                _settle(program, s, m, values, since, block, row)
                unsettled = False
                continue
            s[HORIZON] = min(times[output], s[APPOINTMENT])
            call(program.sweep, s, m, s, ADVANCE)
            if s[STATUS] == STOP:
                block.stopped_at[row] = s[NOW]
                break
            if s[STATUS] == RULE:
                unsettled = True
            elif s[STATUS] == REACHED and s[APPOINTMENT] <= times[output]:
                s[NOW], unsettled = max(s[NOW], s[APPOINTMENT]), True
            elif s[STATUS] == REACHED:
                call(program.sweep, s, m, s, MEASURE)
                for variable in range(block.recorded.shape[2]):
                    block.recorded[row, output, variable] = values[variable]
                output += 1
            signals[_DONE] = row + s[NOW] / (times[-1] + 1e-300)
        if s[FAULT]:
            return row
        for variable in range(variables):
            block.values[row, variable] = values[variable]
        for population in range(len(since)):
            block.absent_since[row, population] = (
                math.inf if values[population] else since[population]
            )
    return -1


@allocation_free
def _settle(
    program: Program, s: Floats, m: Floats, values: Floats, since: Floats, block: States, row: int
) -> None:
    before = block.absent_since[row]
    for population in range(len(since)):
        before[population] = s[NOW] if values[population] else since[population]
    due = settle(
        (program.formulas, program.constants, program.sweep, s, m, FOLLOW),
        s[NOW],
        values,
        program.results,
        program.effects,
        program.rules,
        program.data,
        block.environment[row],
        block.casualties[row],
    )
    for population in range(len(since)):
        since[population] = before[population]
    if due < 0.0 and not s[FAULT]:
        s[FAULT] = due
    s[APPOINTMENT], s[CANDIDATE], s[STALE] = due, -1.0, 2.0
