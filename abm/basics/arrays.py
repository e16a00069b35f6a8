"""Short names for the array types used throughout, and how to pickle a view."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]
Numbers = NDArray[Any]  # counts: integers, unless a continuous pool is among them


def reduced_view(thing: Any) -> Any:
    """For a pickler's `reducer_override`. NumPy itself would part a view from its array."""
    whole = thing.base if type(thing) is np.ndarray else None
    if type(whole) is not np.ndarray or whole.dtype.hasobject or not whole.flags.forc:
        return NotImplemented
    offset = thing.ctypes.data - whole.ctypes.data if thing.size else 0
    return np.ndarray, (thing.shape, thing.dtype, whole, offset, thing.strides)
