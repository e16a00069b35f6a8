"""The compiled side: the shared code made known to Numba, and the driver of a block."""

import math
from typing import Any, NamedTuple, get_type_hints

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from abm.basics.arrays import Floats, Integers, Words
from abm.engines.compiled.handles import Handle, handle_of
from abm.engines.compiled.primitives import OPTIONS, allocation_free, call, inlined
from abm.engines.contract import Monitor
from abm.engines.patches import events, instants, keeping, levels, moves, parts
from abm.engines.patches.instants import advance, begin, record
from abm.engines.patches.parts import FAULT, NOW, STOPPED_AT, Luck, Memory, Program, Tables

_DONE, _CANCELLED = Monitor.DONE, Monitor.CANCELLED
_AT_A_TIME = 100_000  # candidates, between looks at the signals


class Block(NamedTuple):
    """Arrays by replicate, apart from the times."""

    times: Floats
    streams: Words
    recorded: Floats
    absent_since: Floats
    stopped_at: Floats


_I, _F = types.int64, types.float64
_TYPES = {int: _I, float: _F, Integers: _I[::1], Floats: _F[::1]}
_TYPES |= {parts.IntegerRows: _I[:, ::1], parts.FloatRows: _F[:, ::1]}


def _type_of(kind: type) -> Any:
    members = [_TYPES[hint] for hint in get_type_hints(kind, include_extras=True).values()]
    return types.NamedTuple(members, kind)


_PROGRAM = types.NamedTuple((*[_I] * 8, types.Tuple((_I, _F[::1])), _I), Program)
_WHOLES = (_PROGRAM, _type_of(Tables), _type_of(Memory))
_BLOCK = types.NamedTuple(
    (_F[::1], types.uint64[:, :, ::1], _F[:, :, ::1], _F[:, ::1], _F[::1]), Block
)
SIGNATURE = (*_WHOLES, _BLOCK, _F[::1])
_LUCK = types.NamedUniTuple(types.uint64[::1], len(Luck._fields), Luck)
PART = types.void(*map(Handle, (*_WHOLES, _LUCK)), _F, _I)


@intrinsic
def _call_part(
    context: Any,
    address: Any,
    program: Any,
    tables: Any,
    memory: Any,
    luck: Any,
    time: Any,
    number: Any,
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(_I, *PART.args), generate


def _compiled_as(original: Any, implementation: Any) -> None:
    options = {"forceinline": True, **OPTIONS}
    overload(original, jit_options=options, strict=False)(lambda *_: implementation)


_compiled_as(
    parts.run_code,
    lambda code, state, constants, clock, at: call(code, state, constants, clock, at),
)
_compiled_as(
    parts.run_part,
    lambda part, program, tables, memory, luck, time, number: _call_part(
        part, program, tables, memory, luck, time, number
    ),
)
_compiled_as(parts.happening, lambda follower, patch, process: None)
_compiled_as(parts.settling, lambda follower, patch: None)
_compiled_as(parts.travelling, lambda follower, errand, source, target, sent, arrived: None)
_compiled_as(parts.landing, lambda follower: None)
for _module in (levels, keeping, moves, events, instants):
    for _function in _module.INLINED:
        inlined(_function)
    for _function in getattr(_module, "SHARED", ()):
        allocation_free(_function)


def drive(program: Program, tables: Tables, memory: Memory, block: Block, signals: Floats) -> int:
    """Returns the row of the block that had a fault, or -1."""
    code, fixed, room = handle_of(program), handle_of(tables), handle_of(memory)
    times, clock = block.times, memory.clock
    for row in range(len(block.stopped_at)):
        luck = handle_of(Luck(block.streams[row, 0], block.streams[row, 1], block.streams[row, 2]))
        begin(fixed, room, luck)
        output = 0
        while output < len(times) and not signals[_CANCELLED]:
            if advance(code, fixed, room, luck, times[output], _AT_A_TIME):
                if clock[FAULT]:
                    return row
                stopped = clock[STOPPED_AT] < math.inf
                output = len(times) - 1 if stopped else output
                if not stopped or tables.goal < math.inf:
                    record(code, fixed, room, times[output], block.recorded[row, output])
                output += 1
            signals[_DONE] = row + clock[NOW] / times[-1]
        block.stopped_at[row] = clock[STOPPED_AT]
        for population in range(tables.populations):
            present = memory.totals[population] > 0.0
            block.absent_since[row, population] = math.inf if present else memory.since[population]
    return -1
