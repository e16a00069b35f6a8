"""Limits that densities approach but cannot pass, as a share x does 1 if its rates hold 1 - x.

A density near zero keeps its digits in its logarithm. One near a brim does not, so the time that it
takes to come away again is lost in rounding. That is noticed here, and told.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm import Model
from abm.inner.basics import Floats
from abm.inner.formulas import TIME, Expr, differentiate, evaluate, names_in, unparse, walk
from analysis.equations.flow import Flow

_TOO_NEAR = 3e-7  # as a share of the limit; periods are then still right to four digits
_TRIALS = 200


class Brims:
    """Those that the equations can also leave again. One that only attracts does no harm."""

    def __init__(self, model: Model, flow: Flow) -> None:
        self._names = model.populations
        differences = [node for node in walk(flow.rates) if node.op in ("add", "sub")]
        with np.errstate(all="ignore"):
            self._rooms = [node for node in differences if _is_brim(model, flow, node)]

    def touched(
        self, start: Floats, states: Floats, parameters: Mapping[str, float], past: bool = False
    ) -> str | None:
        """What is wrong, if a state is too near a brim that `start` lies within, or clearly `past` it."""
        margin = -_TOO_NEAR if past else _TOO_NEAR
        for room in self._rooms:
            whole, first, later = (
                evaluate([room], {**parameters, **dict(zip(self._names, x.T, strict=True))})[0]
                for x in (0 * start, start, states)
            )
            if first / whole > 0 and (later / whole < margin).any():
                return (
                    f"{unparse(room)} comes so near zero that rounding decides what follows; "
                    "declare it as a population of its own"
                )
        return None


def _is_brim(model: Model, flow: Flow, room: Expr) -> bool:
    names = model.populations
    parts = [row for row, name in enumerate(names) if name in names_in(room)]
    if not parts or len(parts) > 6 or TIME.value in names_in(room):
        return False
    slopes = [differentiate([room], names[row])[0] for row in parts]
    if set(names_in(*slopes)) & set(names):
        return False
    whole, *weights = evaluate([room, *slopes], {**model.parameters, **dict.fromkeys(names, 0.0)})
    if not all(whole * weight < 0 for weight in weights):
        return False
    random = np.random.default_rng(0)
    values: dict[Any, Any] = {
        **model.parameters,
        TIME.value: random.uniform(0, model.until, _TRIALS),
    }
    values |= {n: (x or 1) * random.lognormal(0, 3, _TRIALS) for n, x in model.initial.items()}
    filled = 1 - evaluate([room], values)[0] / whole
    steps = flow.changes[:, parts] @ weights

    def drift(left: float) -> Floats:
        """How fast the room changes where this share of it is left."""
        state = {names[row]: values[names[row]] * (1 - left) / filled for row in parts}
        rates: Sequence[Any] = evaluate(
            [flow.rates[i] for i in np.flatnonzero(steps)], values | state
        )
        return sum(
            (rate * step for rate, step in zip(rates, steps[steps != 0], strict=True)), 0 * filled
        )

    at, near = drift(0.0), drift(1e-4)
    known = np.isfinite(at + near)
    holds = (np.abs(at) <= 1e-7 * np.abs(near))[known].sum() > 0.95 * known.sum()
    return bool(holds and (near[known] > 0).any() and (near[known] < 0).any())
