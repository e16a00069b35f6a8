"""A step's formulas carried out in all patches at once, with their sparse Jacobian."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from abm import Model, SimulationError
from abm.inner import landscape, movement
from abm.inner.basics import Floats
from abm.inner.formulas import ONE, ZERO, Expr, array_function, differentiate, evaluate, names_in
from analysis.equations.dynamics import TRACE
from analysis.patches.steps import Departure, Step, there

Values = Mapping[Any, Any]  # the time, and parameters and gates that may be arrays by patch
_SLACK = 1e-6


class Links:
    """One population's links that end in a patch. A `gain` turns a density that leaves into one there."""

    def __init__(self, model: Model, population: str) -> None:
        own = landscape(model)
        geography, shares = own.geography, own.shares[population]
        used = (shares > 0) & (geography.targets >= 0)
        self.sources, self.targets = geography.sources[used], geography.targets[used]
        self.lengths, self.outflow = geography.distances[used], own.outflow(population)
        self.gains = shares[used] * own.areas[self.sources] / own.areas[self.targets]

    @cached_property
    def matrix(self) -> Any:
        return self.weighted(1.0)

    def weighted(self, factors: Any) -> Any:
        """By target and source."""
        shape = (len(self.outflow),) * 2
        return sparse.csr_array((self.gains * factors, (self.targets, self.sources)), shape=shape)

    def along(self, trees: list[Expr], values: Values) -> dict[Any, Any]:
        """What these read, for each link."""
        found = {}
        for name in names_in(*trees):
            if name == movement.LENGTH.value:
                found[name] = self.lengths
            else:
                is_there = isinstance(name, tuple) and name[0] == "there"
                own, ends = (name[1], self.targets) if is_there else (name, self.sources)
                found[name] = values[own][ends] if np.ndim(values[own]) else values[own]
        return found


class System:
    """States are by population and patch."""

    def __init__(self, model: Model, step: Step) -> None:
        self.model, self.step = model, step
        self._own = array_function(step.own)
        self._routes: list[tuple[Departure, Links, Callable[..., Any], Callable[..., Any]]] = [
            (
                x,
                Links(model, x.population),
                array_function([x.among, x.each]),
                array_function([x.survival]),
            )
            for x in step.departures
        ]
        self.links = sum(len(links.gains) for _, links, _, _ in self._routes)

    def __call__(self, state: Floats, values: Values, check: bool = False) -> Floats:
        known = {**values, **dict(zip(self.model.populations, np.maximum(state, 0), strict=True))}
        result = np.empty(state.shape)
        for row, own in enumerate(self._own(known)):
            result[row] = own
        for departure, links, leavers, survival in self._routes:
            among, each = leavers(known)
            leaving = np.broadcast_to(np.where(among, among * each, 0), state.shape[1])
            row, chances = self.model.index(departure.population), np.ones(1)
            if departure.survival is ONE:
                arriving = links.matrix @ leaving
            else:
                setting_off = leaving[links.sources]
                chances = np.where(
                    setting_off, survival(links.along([departure.survival], known))[0], 0
                )
                arriving = np.bincount(
                    links.targets, links.gains * setting_off * chances, len(leaving)
                )
            result[row] += arriving - links.outflow * leaving
            if check:
                self._check(
                    departure, np.where(among, each * links.outflow, 0), chances, known["t"]
                )
        return result

    def _check(self, departure: Departure, each: Floats, survivals: Floats, time: float) -> None:
        limits = {
            "chance of leaving" if departure.is_a_chance else "dispersal": (
                each,
                1 if departure.is_a_chance else np.inf,
            ),
            "survival": (survivals, 1),
        }
        for what, (found, highest) in limits.items():
            for value in np.ravel(found)[
                ~np.ravel((found >= -_SLACK) & (found <= highest + _SLACK))
            ][:1]:
                raise SimulationError(
                    f"in the equations, at time {time:g} the {what} of {departure.population} is "
                    f"{value:.6g}. Keep it within its limits, with min or max."
                )

    def jacobian(self, state: Floats, values: Values) -> Any:
        """Where a population is absent, it is that for a trace of it."""
        names, count = self.model.populations, state.shape[1]
        known = {**values, **dict(zip(names, np.maximum(state, TRACE), strict=True))}
        blocks = [[sparse.csr_array((count, count)) for _ in names] for _ in names]

        def diagonal(numbers: Any) -> Any:
            return sparse.diags_array(np.broadcast_to(numbers, count) * 1.0)

        for column, name in enumerate(names):
            for row, slope in enumerate(differentiate(self.step.own, name)):
                if slope is not ZERO:
                    blocks[row][column] += diagonal(evaluate([slope], known)[0])
            for departure, links, _, _ in self._routes:
                leaving, survival = departure.leaving, departure.survival
                by_source = differentiate([leaving * survival], name)[0]
                by_target = differentiate([leaving * survival], there(name).value)[0]
                trees, row = [by_source, by_target], names.index(departure.population)
                source, target = evaluate(trees, links.along(trees, known))
                [losses] = evaluate(differentiate([leaving], name), known)
                staying = (
                    np.bincount(links.targets, links.gains * target, count) - links.outflow * losses
                )
                blocks[row][column] += links.weighted(source) + diagonal(staying)
        whole = sparse.block_array(blocks, format="csc")
        whole.data = np.nan_to_num(whole.data).clip(-1e50, 1e50)
        return whole
