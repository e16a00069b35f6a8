"""The times at which a rate jumps, so that the solver never steps over a short pulse."""

from collections.abc import Mapping, Sequence

import numpy as np

from abm.arrays import Floats
from abm.expressions.bounds import bounds
from abm.expressions.evaluation import evaluate
from abm.expressions.tree import COMPARISONS, TIME, Expr, names_in, symbol, walk

_START, _END = symbol(("start",)), symbol(("end",))
_MOST_PIECES = 200_000


def switching_times(roots: Sequence[Expr], parameters: Mapping[str, float], until: float) -> Floats:
    """Halve the time span wherever interval arithmetic cannot rule out a jump."""
    steps = [
        node
        for node in walk(roots)
        if node.op in ("floor", *COMPARISONS)
        and set(names_in(node)) - parameters.keys() == {TIME.value}
    ]
    limits = [limit for pair in bounds(steps, _START, _END) for limit in pair]
    starts, ends = np.zeros(1), np.array([until])
    for _ in range(60 if steps else 0):
        values = evaluate(limits, {**parameters, _START.value: starts, _END.value: ends})
        jumps = np.zeros(len(starts), dtype=bool)
        for low, high in zip(values[0::2], values[1::2], strict=True):
            jumps |= low != high
        starts, ends = starts[jumps], ends[jumps]
        middles = (starts + ends) / 2
        if len(starts) > _MOST_PIECES or not len(starts):
            break
        starts, ends = np.unique(np.r_[np.c_[starts, middles], np.c_[middles, ends]], axis=0).T
        starts, ends = starts[starts < ends], ends[starts < ends]
    if not steps or not len(ends):
        return np.zeros(0)
    return ends[np.diff(ends, append=np.inf) > 1e-11 * until]
