"""Running sums and the heaps of delays, run as Python and also compiled."""

from typing import Any

from abm.engines.traits.cells import CULPRIT, FAULT, VALUE


def fail(s: Any, fault: float, culprit: int, value: float) -> None:
    """The first fault is the one that counts."""
    if not s[FAULT]:
        s[FAULT], s[CULPRIT], s[VALUE] = fault, float(culprit), value


def accumulate(s: Any, total: int, remainder: int, term: float) -> None:
    """The `remainder` keeps what rounding drops, so that terms which come and go leave no trace."""
    before = s[total]
    rough = before + term
    taken = rough - before
    dropped = s[remainder] + ((before - (rough - taken)) + (term - taken))
    after = rough + dropped
    if abs(after) < 1e-20 * abs(term):
        s[total] = s[remainder] = 0.0
    else:
        s[total], s[remainder] = after, dropped - (after - rough)


def place(
    heap: Any, rows: Any, stride: int, column: int, size: int, hole: int, due: float, slot: float
) -> None:
    """Fill a hole in a heap of (time, row) pairs. Each row's `column` says where its pair is."""
    while hole > 0 and heap[2 * ((hole - 1) // 2)] > due:
        parent = (hole - 1) // 2
        _put(heap, rows, stride, column, hole, heap[2 * parent], heap[2 * parent + 1])
        hole = parent
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and heap[2 * child + 2] < heap[2 * child]:
            child += 1
        if not heap[2 * child] < due:
            break
        _put(heap, rows, stride, column, hole, heap[2 * child], heap[2 * child + 1])
        hole = child
    _put(heap, rows, stride, column, hole, due, slot)


def _put(heap: Any, rows: Any, stride: int, column: int, at: int, due: float, slot: float) -> None:
    heap[2 * at], heap[2 * at + 1] = due, slot
    rows[int(slot) * stride + column] = float(at)


def unhook(heap: Any, rows: Any, stride: int, column: int, last: int, slot: int) -> None:
    """Take a row's pair out, and let that of the `last` row point to where that is about to go."""
    hole = int(rows[slot * stride + column])
    if hole < last:
        place(heap, rows, stride, column, last, hole, heap[2 * last], heap[2 * last + 1])
    if slot < last:
        heap[2 * int(rows[last * stride + column]) + 1] = float(slot)


INLINED: tuple[Any, ...] = (fail, accumulate, _put)
SHARED: tuple[Any, ...] = (place, unhook)
