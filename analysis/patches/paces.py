"""Where the equations change with time alone, so that the solver steps over no season or pulse."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm import SimulationError
from abm.inner.basics import Floats
from abm.inner.formulas import (
    COMPARISONS,
    TIME,
    Expr,
    bounds_within,
    evaluate,
    names_in,
    symbol,
    walk,
)

_SHARPEST = 2.0**-44  # of the run
_MOST_PIECES = 300_000
_START, _END = symbol(("start",)), symbol(("end",))
_STEPS = (*COMPARISONS, "floor")
_STRAIGHT = ("add", "sub", "neg", "name", "number")


class Paces(NamedTuple):
    """A rate may jump between the two times of each row of `jumps`. No step passes two `marks`."""

    jumps: Floats
    marks: Floats


def paces_of(trees: Sequence[Expr], parameters: Mapping[Any, Any], until: float) -> Paces:
    timed = [
        node
        for node in walk(trees)
        if node.op not in _STRAIGHT
        and TIME.value in (names := set(names_in(node)))
        and names <= {TIME.value, *parameters}
    ]
    if not timed or until <= 0:
        return Paces(np.zeros((0, 2)), np.zeros(0))
    values = _distinct({name: parameters[name] for name in names_in(*timed) if name != TIME.value})
    steps = [node for node in timed if node.op in _STEPS]
    jumps = _bisected(steps, np.array([[0.0, until]]), values, until)[1]
    apart = np.r_[True, jumps[1:, 0] > jumps[:-1, 1]][: len(jumps)]
    jumps = np.c_[jumps[apart, 0], jumps[np.roll(apart, -1), 1]]
    between = np.r_[0, jumps.ravel(), until].reshape(-1, 2)
    curves = [node for node in timed if node.op not in _STEPS]
    return Paces(jumps, np.unique(np.r_[_bisected(curves, between, values, until)[0].ravel()]))


def _distinct(parameters: Mapping[Any, Any]) -> dict[Any, Floats]:
    """Each different set of values that patches have, down a first axis."""
    if not parameters:
        return {}
    sets = np.unique(
        np.reshape(np.broadcast_arrays(*parameters.values()), (len(parameters), -1)), axis=1
    )
    return {name: row[:, None] for name, row in zip(parameters, sets, strict=True)}


def _bisected(
    nodes: list[Expr], pieces: Floats, values: dict[Any, Floats], until: float
) -> tuple[Floats, Floats]:
    """The pieces of time in which no node changes much, and those that are as short as can be."""
    bounds = bounds_within(nodes, {TIME: (_START, _END)})
    samples = np.arange(1, 500) * (np.sqrt(5) - 1) / 2 % 1 * until
    allowed = []
    for node, seen in zip(nodes, evaluate(nodes, values | {TIME.value: samples}), strict=True):
        seen = np.nan_to_num(np.atleast_2d(seen), posinf=0, neginf=0)
        usual = np.maximum(np.ptp(seen, axis=1), 0.1 * np.abs(seen).max(axis=1))[:, None]
        allowed.append(0.0 if node.op in _STEPS else 0.4 * usual)
    sets, calm, sharp = max(map(len, values.values()), default=1), [pieces[:0]], [pieces[:0]]
    while len(pieces):
        if len(pieces) > _MOST_PIECES or len(pieces) * sets > 100 * _MOST_PIECES:
            raise SimulationError(
                "the rates change with time too often for the equations of patches to be followed. "
                "Use a shorter `until`, or seasons that are alike in more patches."
            )
        known = values | {_START.value: pieces[:, 0], _END.value: pieces[:, 1]}
        known[TIME.value], changing = pieces.mean(axis=1), np.zeros(len(pieces), dtype=bool)
        for index, (node, ends) in enumerate(zip(nodes, bounds, strict=True)):
            low, high, middle = map(np.atleast_2d, evaluate([*ends, node], known))
            if node.op not in _STEPS:  # a narrow peak shows its height only as it is closed in on
                height = np.nan_to_num(np.abs(middle), posinf=0).max(axis=1, keepdims=True)
                allowed[index] = np.maximum(allowed[index], 0.04 * height)
            changing |= (high - low > allowed[index]).any(axis=0)
        shortest = np.diff(pieces)[:, 0] <= _SHARPEST * until
        calm.append(pieces[~changing])
        sharp.append(pieces[changing & shortest])
        starts, ends = pieces[changing & ~shortest].T
        pieces = np.r_[np.c_[starts, (starts + ends) / 2], np.c_[(starts + ends) / 2, ends]]
    return np.concatenate(calm), np.sort(np.concatenate(sharp), axis=0)
