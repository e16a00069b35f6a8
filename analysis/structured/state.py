"""All cohorts of all populations at one time, and the moves that act on them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm.inner.basics import Floats
from abm.inner.formulas import (
    TIME,
    evaluate,
    is_random,
    names_in,
)
from analysis.equations.ramps import ramped
from analysis.structured.cohorts import Cohorts, Stamps
from analysis.structured.grids import NEGLIGIBLE, Grid, Span
from analysis.structured.moves import Move
from analysis.structured.outline import Outline
from analysis.structured.stage import Stage
from analysis.structured.waiting import Wait

Densities = Mapping[str, Floats]


class TooNarrowError(Exception):
    """Its arguments are a trait, and a value past its grid that is being reached."""


class State:
    """With a `ramp`, a rate that switches at a density does so gradually, within that share of it."""

    def __init__(
        self, outline: Outline, spans: Mapping[str, Span], level: int, step: float, ramp: float
    ) -> None:
        model, self.outline = outline.model, outline
        self.grids = {name: Grid(span, level, outline.steady) for name, span in spans.items()}
        self.cohorts = {
            name: Cohorts(outline.stamps[name], self.grids.get(outline.traits.get(name, "")))
            for name in model.populations
        }
        self.time, self.parameters = 0.0, {n: np.float64(x) for n, x in model.parameters.items()}
        events = list(zip(outline.events, outline.lives.delayed, strict=True))
        delays = [event.pace for event, delayed in events if delayed and not is_random(event.pace)]
        read = [x for x in names_in(*delays) if isinstance(x, str | tuple) and x != TIME.value]
        self.stamps = Stamps([name for name in read if name not in outline.steady])
        self.stage = stage = Stage(outline, self.cohorts, self.stamps, level, step)
        flowing = [event for event, delayed in events if not delayed]
        flowing += [
            e for x in model.interventions if x.rate is not None for e in outline.on_average(x)
        ]
        gradual = [
            event._replace(pace=ramped(event.pace, model.parameters, ramp)) for event in flowing
        ]
        self.could_chatter = not ramp and gradual != flowing
        self.moves = [Move(stage, event) for event in (gradual if ramp else flowing)]
        self.waits = [Wait(stage, j) for j, (_, delayed) in enumerate(events) if delayed]
        self._terms = {
            summary: np.ravel(evaluate([term], stage.fixed([population]))[0])
            for summary, (population, term) in outline.summaries.items()
        }

    @property
    def densities(self) -> dict[str, Floats]:
        return {name: own.densities for name, own in self.cohorts.items()}

    def values(self, densities: Densities, time: float) -> dict[Any, Any]:
        """What expressions read."""
        values: dict[Any, Any] = {name: own.sum() for name, own in densities.items()}
        for summary, term in self._terms.items():
            name = self.outline.summaries[summary][0]
            weights = densities[name].sum(axis=0)
            term = np.where(weights > 0, term, 0)
            mean = term @ weights / values[name]
            spread = np.square(term - mean) @ weights / values[name]
            values["summary", summary] = {"sum": term @ weights, "mean": mean, "variance": spread}[
                summary.op
            ]
        return {**self.parameters, **values, TIME.value: np.float64(time)}

    def readings(self, densities: Densities) -> list[float]:
        """The totals, and then the mean and the variance of each trait that is followed."""
        found = [float(own.sum()) for own in densities.values()]
        for name, trait in self.outline.traits.items():
            weights, nodes = densities[name].sum(axis=0), self.grids[trait].nodes
            mean = nodes @ weights / weights.sum()
            found += [mean, np.square(nodes - mean) @ weights / weights.sum()]
        return found

    def open(self, moves: Sequence[Move], end: float) -> int:
        """Make room for all whom these moves may send between now and the `end`."""
        values = self.values(self.densities, self.time) if self.stamps.states else {}
        stamp = self.stamps.new(self.time, end, values)
        routes = [route for move in moves for route in move.routes if route.target.kinds]
        for route in routes:
            route.open(stamp)
        while sum(route.target.admit(route.keys()) for route in routes):
            self.stage.work += 60 * len(routes)
        for route in routes:
            route.rows = np.searchsorted(route.target.keys, route.keys())
        return stamp

    def add_flows(
        self,
        moves: Sequence[Move],
        densities: Densities,
        values: Mapping[Any, Any],
        changes: dict[str, Floats],
        fastest: float = np.inf,
    ) -> None:
        shares = {name: own / values[name] for name, own in densities.items() if values[name] > 0}
        for move in moves:
            if all(name in shares for name in (*move.event.actors, *move.event.pools)):
                actors = [shares[name] for name in move.event.actors[:2]]
                move.add_to(changes, values, actors, fastest=fastest)

    def no_changes(self) -> dict[str, Floats]:
        self.stage.trouble = ""
        return {name: np.zeros(own.densities.shape) for name, own in self.cohorts.items()}

    def change(self, changes: Densities) -> None:
        self.stage.check(self.time)
        self.become({name: own.densities + changes[name] for name, own in self.cohorts.items()})

    def become(self, densities: Densities) -> None:
        self.check_edges(densities)
        for name, own in self.cohorts.items():
            own.densities = np.maximum(densities[name], 0)
            own.drop_faded()

    def check_edges(self, densities: Densities) -> None:
        for name, trait in self.outline.traits.items():
            for edge, beyond in zip((0, -1), self.grids[trait].beyond, strict=True):
                if (
                    beyond is not None
                    and densities[name][:, edge].sum() > NEGLIGIBLE * densities[name].sum()
                ):
                    raise TooNarrowError(trait, beyond)
