"""The compiled loops of `elimination`. With `logs`, every number is held as its logarithm.

Row i of the factors runs from column first[i] to last[i], and column j is at cells[origin[i] + j].
"""

import numpy as np
from numba import njit

from abm.inner.basics import Floats, Integers
from abm.inner.formulas import cached_njit

_compiled = cached_njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
_inlined = njit(forceinline=True, error_model="numpy", fastmath={"reassoc", "contract"})
# Smaller numbers count as zero, since arithmetic on subnormal ones is very slow.
_TINY = 1e-305

Rows = tuple[Integers, Integers, Integers]  # origin, first, last
Links = tuple[Integers, Integers, Floats]  # the rates between classes, as compressed rows


@_inlined
def _plus_product(total: float, a: float, b: float, logs: bool) -> float:
    return np.logaddexp(total, a + b) if logs else total + a * b


@_inlined
def _divided(a: float, b: float, logs: bool) -> float:
    if logs:
        return a - b
    return a / b if a > _TINY * b else 0.0


@_inlined
def _add_multiple(target: Floats, factor: float, source: Floats, logs: bool) -> None:
    if logs:
        for j in range(len(source)):
            target[j] = np.logaddexp(target[j], factor + source[j])
    elif factor > _TINY:
        for j in range(len(source)):
            target[j] += factor * source[j]


@_inlined
def _plus_dot(total: float, a: Floats, b: Floats, logs: bool) -> float:
    if logs:
        for j in range(len(a)):
            total = np.logaddexp(total, a[j] + b[j])
    else:
        for j in range(len(a)):
            total += a[j] * b[j]
    return total


@_compiled
def factorise(rows: Rows, cells: Floats, exits: Floats, logs: bool) -> None:
    origin, first, last = rows
    for i in range(len(exits)):
        row = origin[i]
        for k in range(first[i], i):
            share = cells[row + k] = _divided(cells[row + k], cells[origin[k] + k], logs)
            onward = cells[origin[k] + k + 1 : origin[k] + last[k] + 1]
            _add_multiple(cells[row + k + 1 :], share, onward, logs)
            exits[i] = _plus_product(exits[i], share, exits[k], logs)
        pivot = exits[i]
        for j in range(i + 1, last[i] + 1):
            pivot = _plus_product(pivot, cells[row + j], 0.0 if logs else 1.0, logs)
        cells[row + i] = pivot


@_compiled
def forwards(
    rows: Rows, cells: Floats, classes: Integers, links: Links, x: Floats, logs: bool
) -> None:
    """Turn a starting distribution into the time spent in each state."""
    origin, first, last = rows
    starts, targets, rates = links
    for c in range(len(classes) - 1):
        for i in range(classes[c], classes[c + 1]):
            row = origin[i]
            x[i] = _divided(x[i], cells[row + i], logs)
            _add_multiple(x[i + 1 :], x[i], cells[row + i + 1 : row + last[i] + 1], logs)
        for i in range(classes[c + 1] - 1, classes[c] - 1, -1):
            row = origin[i]
            _add_multiple(x[first[i] :], x[i], cells[row + first[i] : row + i], logs)
            for link in range(starts[i], starts[i + 1]):
                x[targets[link]] = _plus_product(x[targets[link]], x[i], rates[link], logs)


@_compiled
def backwards(
    rows: Rows, cells: Floats, classes: Integers, links: Links, x: Floats, logs: bool
) -> None:
    """Turn what each state earns per unit of time into the total earned from each start."""
    origin, first, last = rows
    starts, targets, rates = links
    for c in range(len(classes) - 2, -1, -1):
        for i in range(classes[c], classes[c + 1]):
            row = origin[i]
            for link in range(starts[i], starts[i + 1]):
                x[i] = _plus_product(x[i], x[targets[link]], rates[link], logs)
            x[i] = _plus_dot(x[i], cells[row + first[i] : row + i], x[first[i] :], logs)
        for i in range(classes[c + 1] - 1, classes[c] - 1, -1):
            row = origin[i]
            total = _plus_dot(x[i], cells[row + i + 1 : row + last[i] + 1], x[i + 1 :], logs)
            x[i] = _divided(total, cells[row + i], logs)
