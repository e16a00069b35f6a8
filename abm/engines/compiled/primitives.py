"""Teaches Numba the functions that both engines share, and the few instructions under them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from abm.engines.shared import sampling, settling, thinning
from abm.engines.shared.streams import ALMOST_ONE, ONE_BITS
from abm.expressions import arithmetic

# No fast-math: results must match Python's to the bit. Division by zero gives infinity, not a trap.
OPTIONS = {"error_model": "numpy"}
inlined = register_jitable(forceinline=True, **OPTIONS)
jitable = register_jitable(**OPTIONS)
# For a driver. It is merged into its entry point, or all under it would be optimised twice.
outermost = register_jitable(inline="always", **OPTIONS)
# For a loop that makes no arrays. It and all that it calls skip counting references to them.
allocation_free = register_jitable(_nrt=False, **OPTIONS)

_POINTER = types.CPointer(types.float64)
# Every generated entry point takes (state, constants, tables or results, a count).
SIGNATURE = types.void(_POINTER, _POINTER, _POINTER, types.int64)

_ROOT_HALF_BITS = int(np.float64(arithmetic.ROOT_HALF).view(np.int64))
_TWO_52_BITS = int(np.float64(2.0**52).view(np.int64))


def _implements(original: Callable[..., Any]) -> Callable[[Any], Any]:
    def register(implementation: Any) -> Any:
        options = {"forceinline": True, **OPTIONS}
        overload(original, jit_options=options, strict=False)(lambda *_: implementation)
        return implementation

    return register


def _instruction(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    return signature, lambda context, builder, _, args: emit(builder, *args)


@intrinsic
def to_bits(context: Any, x: Any) -> Any:
    return _instruction(types.uint64(types.float64), lambda b, x: b.bitcast(x, ir.IntType(64)))


@intrinsic
def from_bits(context: Any, x: Any) -> Any:
    return _instruction(types.float64(types.uint64), lambda b, x: b.bitcast(x, ir.DoubleType()))


@intrinsic
def as_integers(context: Any, pointer: Any) -> Any:
    signature = types.CPointer(types.int64)(_POINTER)
    return _instruction(signature, lambda b, p: b.bitcast(p, ir.IntType(64).as_pointer()))


@intrinsic
def _select(context: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    signature = types.float64(types.boolean, types.float64, types.float64)
    return _instruction(signature, lambda builder, *args: builder.select(*args))


@intrinsic
def call(context: Any, address: Any, first: Any, second: Any, third: Any, count: Any) -> Any:
    """Call a generated entry point by address, so that the driver is compiled only once."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = ir.DoubleType().as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, pointer, pointer, ir.IntType(64)])
        arrays = zip(signature.args[1:4], args[1:4], strict=True)
        data = [context.make_array(array)(context, builder, value).data for array, value in arrays]
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*data, args[4]])

    return types.void(types.int64, first, second, third, types.int64), generate


@_implements(arithmetic.select)
def _(condition: Any, then: float, otherwise: float) -> float:
    return _select(condition, then, otherwise)


@_implements(arithmetic.floor)
def _(x: float) -> float:
    return np.floor(x)


@_implements(arithmetic.sqrt)
def _(x: float) -> float:
    return np.sqrt(x)


@_implements(arithmetic.power_of_two)
def _(exponent: float) -> float:
    # Adding 2^52 leaves a whole number in the low bits; AVX2 has no conversion that does.
    return from_bits(to_bits(exponent + (2.0**52 + 1023.0)) << np.uint64(52))


@_implements(arithmetic.split)
def _(x: float) -> tuple[float, float]:
    shifted = to_bits(x) + np.uint64(ONE_BITS - _ROOT_HALF_BITS)
    exponent = from_bits((shifted >> np.uint64(52)) | np.uint64(_TWO_52_BITS)) - (2.0**52 + 1023.0)
    return from_bits((shifted & np.uint64(2**52 - 1)) + np.uint64(_ROOT_HALF_BITS)), exponent


@inlined
def sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One step of NumPy's SFC64: 64 random bits, then the new state."""
    word = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    return word, a, b, turned + word, counter + np.uint64(1)


@inlined
def to_uniform(word: Any) -> float:
    return from_bits((word >> np.uint64(12)) | np.uint64(ONE_BITS)) - ALMOST_ONE


@inlined
def draw_pair(state: Any, at: int, stride: int) -> tuple[float, float]:
    """Two uniform numbers from the generator whose words are `stride` apart in `state`."""
    a, b = to_bits(state[at]), to_bits(state[at + stride])
    c, counter = to_bits(state[at + 2 * stride]), to_bits(state[at + 3 * stride])
    first, a, b, c, counter = sfc64(a, b, c, counter)
    second, a, b, c, counter = sfc64(a, b, c, counter)
    state[at], state[at + stride] = from_bits(a), from_bits(b)
    state[at + 2 * stride], state[at + 3 * stride] = from_bits(c), from_bits(counter)
    return to_uniform(first), to_uniform(second)


@_implements(sampling.uniform)
def _(stream: Any) -> float:
    word, stream[0], stream[1], stream[2], stream[3] = sfc64(
        stream[0], stream[1], stream[2], stream[3]
    )
    return to_uniform(word)


@_implements(settling.compute)
def _(host: Any, values: Any, results: Any) -> None:
    call(host[0], values, host[1], results, 0)


@_implements(settling.unsigned)
def _(index: int) -> Any:
    return np.uint64(index)


@overload(settling.acted, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _(*arguments: Any) -> Any:
    def unseen(host: Any, effect: int, drawn: float, values: Any) -> None:
        return

    def followed(host: Any, effect: int, drawn: float, values: Any) -> None:
        call(host[2], host[3], host[4], host[3], host[5] + effect)

    # A host that holds individuals adds its kernel, its two memories, and the task of effect 0.
    return followed if len(arguments[0]) > 2 else unseen


for _function in (*arithmetic.SHARED, *thinning.SHARED, *sampling.INLINED, *settling.INLINED):
    inlined(_function)
for _function in (*sampling.SHARED, *settling.SHARED):
    jitable(_function)
allocation_free(settling.settle)
