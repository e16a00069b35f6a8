"""How much an event takes from each cohort and node, and how much it sends along each route."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter1d

from abm.inner import Event
from abm.inner.basics import Floats
from abm.inner.formulas import ONE, moments_of, vanishing
from analysis.structured.rates import Ages, Rate
from analysis.structured.routes import Route
from analysis.structured.stage import NOTABLE, Stage


def spread(table: Floats, shares: Sequence[Floats], kept: Collection[int]) -> Floats:
    """The table, weighted by each actor's shares, and summed over all but the `kept` axes."""
    if table.size == 1 and not kept:
        return table * math.prod(share.sum() for share in shares)
    later = []
    for who in reversed(range(len(shares))):
        share, axes = shares[who], (2 * who, 2 * who + 1)
        unread = [a - 2 * who for a in axes if table.shape[a] == 1 and a not in kept]
        share = share.sum(axis=tuple(unread), keepdims=True) if unread else share
        if axes[0] in kept or axes[1] in kept:
            later.append(share[None, None] if who else share[..., None, None])
        elif who:
            table = (
                table.reshape(table.shape[0] * table.shape[1], share.size) @ share.ravel()
            ).reshape(*table.shape[:2], 1, 1)
        else:
            table = (
                share.ravel() @ table.reshape(share.size, table.shape[2] * table.shape[3])
            ).reshape(1, 1, *table.shape[2:])
    for share in later:
        table = table * share
    rest = tuple(axis for axis in range(4) if axis not in kept and table.shape[axis] != 1)
    return table.sum(axis=rest, keepdims=True) if rest else table


class Move:
    """An event. For the delay `clock`, the shares are those whose wait is ending."""

    def __init__(self, stage: Stage, event: Event, clock: int | None = None) -> None:
        self._stage, self.event = stage, event
        fixed, pace = stage.fixed(event.actors), ONE if clock is not None else event.pace
        self._rate = Rate(pace, fixed)
        self._fertility = (
            Rate(pace * moments_of(list(event.litter))[0], fixed) if event.litter else None
        )
        self._births = [Route(stage, event, birth, born=True) for birth in event.births]
        self._fates: dict[int, Route | None] = {}
        for who, (actor, fate) in enumerate(zip(event.actors, event.fates, strict=True)):
            if fate is None or fate.population != actor or fate.values or clock is not None:
                self._fates[who] = fate and Route(stage, event, fate, born=False, clock=clock)
        self.routes = [*self._births, *filter(None, self._fates.values())]
        self._takes = clock is None
        taken = [*event.pools, *(event.actors[who] for who in self._fates)]
        # A process that would take at its full rate to the very last.
        self._insistent = [name for name in taken if not vanishing([event.pace], {name: 0})[0]]

    def add_to(
        self,
        changes: dict[str, Floats],
        values: Mapping[Any, Any],
        shares: Sequence[Floats],
        *,
        scale: float = 1.0,
        fastest: float = np.inf,
    ) -> None:
        """No population is emptied at more than the rate `fastest`, which only keeps steps finite."""
        stage, event = self._stage, self.event
        ages = stage.ages(event.actors, values["t"])
        factor, table = self._checked(self._rate, values, ages, shares)
        if self._rate.aged and self._takes and self._fates and factor > 0:
            table = np.minimum(table, fastest * values[event.actors[min(self._fates)]] / factor)
        if self._insistent and self._takes and fastest < np.inf:
            wanted = factor * spread(table, shares, ()).item()
            scale *= min(
                1, min(fastest * values[name] for name in self._insistent) / (wanted + 1e-300)
            )
        stage.work += 25 * (1 + len(self.routes)) + table.size / (50 if self._rate.aged else 2000)
        factor *= scale
        for name, count in event.pools.items():
            self._take(changes, name, count * factor * spread(table, shares, ()).item())
        for who, route in self._fates.items():
            if self._takes:
                axes = (2 * who, 2 * who + 1) if who < 2 else ()
                name, flow = event.actors[who], factor * spread(table, shares, axes)
                self._take(changes, name, flow.reshape(changes[name].shape))
            if route is not None:
                self._give(changes, route, factor * spread(table, shares, route.axes), values, ages)
        if self._fertility is not None:
            factor, table = self._checked(self._fertility, values, ages, shares)
            factor *= scale
        for route in self._births:
            flow = route.outcome.times * factor * spread(table, shares, route.axes)
            self._give(changes, route, flow, values, ages)

    def _checked(
        self, rate: Rate, values: Mapping[Any, Any], ages: Ages, shares: Sequence[Floats]
    ) -> tuple[float, Floats]:
        factor, table, impossible = rate.at(values, ages)
        for who, name in enumerate(self.event.actors[:2]):
            grid, axis = self._stage.cohorts[name].grid, 2 * who + 1
            if impossible is not None and grid and not grid.is_exact:
                # One node holds those on both sides of it, who may be where the rate is possible.
                impossible = minimum_filter1d(impossible, 3, axis=axis, mode="nearest")
        among = 0.0 if impossible is None else spread(impossible * 1.0, shares, ()).item()
        if not np.isfinite(factor) or (factor and among > NOTABLE):
            self._stage.trouble = (
                f"{self.event.name!r} has a rate or chance that is impossible for some. Bound it "
                "with min or max."
            )
        return factor if np.isfinite(factor) else 0.0, table

    def _take(self, changes: dict[str, Floats], name: str, amount: Any) -> None:
        changes[name] -= amount
        total = float(np.sum(amount))
        self._stage.losses[name] += total
        self._stage.activity[name] += abs(total)

    def _give(
        self,
        changes: dict[str, Floats],
        route: Route,
        flow: Floats,
        values: Mapping[Any, Any],
        ages: Ages,
    ) -> None:
        name = route.outcome.population
        route.deliver(flow, values, ages, changes[name])
        self._stage.activity[name] += abs(float(flow.sum()))
