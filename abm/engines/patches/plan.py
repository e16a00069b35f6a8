"""The plan for one patch. What differs between patches is among its variables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import changed, expression, landscape
from abm.declaration.environment import Pulse
from abm.declaration.model import Model, of_processes
from abm.declaration.ownership import OTHER
from abm.declaration.parts import Parameter, Process
from abm.declaration.space import movement
from abm.declaration.space.checks import acting_in
from abm.engines.patches.parts import CERTAIN, FETCHED, ONE_BY_ONE, SENT
from abm.engines.patches.surroundings import Errand, Surroundings
from abm.engines.plan import Plan
from abm.engines.plan.rates import SIZE
from abm.engines.plan.rules import Environment
from abm.experiment import Experiment
from abm.expressions.owners import all_owned, owned
from abm.expressions.parser import quoted
from abm.expressions.tree import ONE, Expr, substitute, symbol


def _outflow(population: str) -> str:
    return f"share of {population[:150]} that has a link"


def _with_departures(model: Model) -> Model:
    """Dispersal as processes that come after the model's own, and as pulses of its own."""
    patches, own = movement.patches_of(model), landscape(model)
    parameters = {name: model.parameter(name) for name in model.parameters}
    parameters |= {_outflow(name): Parameter(own.outflow(name)[0]) for name in own.shares}
    taken = {
        x.name for parts in (model.processes, model.pulses, model.interventions) for x in parts
    }

    def unused(name: str) -> str:
        return unused(f"{name}'") if name in taken else name

    def parts_of(pulse: Pulse) -> Iterator[Pulse]:
        if pulse.disperse and (pulse.becomes or pulse.bears):
            yield replace(pulse, disperse={})
            pulse = replace(pulse, name=unused(f"{pulse.name}: dispersal"), becomes={}, bears={})
        yield pulse

    departures = [
        Process(unused(f"dispersal of {n}"), f"{quoted(n)} ->", each=f"({x}) * `{_outflow(n)}`")
        for n, x in patches.dispersal.items()
    ]
    return changed(
        model,
        _parameters=parameters,
        processes=(*model.processes, *departures),
        pulses=tuple(part for pulse in model.pulses for part in parts_of(pulse)),
    )


class PatchPlan(Plan):
    """`whole` is the experiment as it was asked for, and `states` has each patch's start.

    By process, `trips` has the errands that follow its event, with how many each is for.
    """

    def __init__(self, whole: Experiment) -> None:
        self.whole, self.landscape = whole, landscape(whole.model)
        model = _with_departures(of_processes(whole.model))
        super().__init__(replace(whole, model=model, tally=False, stop=None, lowest_of=()))
        own = self.landscape
        self.own_values: dict[Any, Floats] = dict(own.parameters)
        self.own_values |= {
            _outflow(name): own.outflow(name) for name in own.shares if np.ptp(own.outflow(name))
        }
        if (own.areas != 1).any():
            self.own_values[SIZE.value] = whole.size * own.areas
        self._make_variables(self.own_values)
        self.states: Floats = np.tile(self.start, (len(own.areas), 1))
        self.give(self.states, self.own_values, at_start=True)
        self.states[:, : len(model.populations)] = own.counts(whole.size)
        for item in (item for item in model.interventions if item.patches):
            gate = self.surroundings.gates[item.name]
            self.states[:, self.row_of(gate)] = acting_in(model, item.patches)
        self._join_both_ends()

    def row_of(self, variable: Expr | None) -> int:
        return self.variables.index(variable.value) if variable and variable.op == "name" else -1

    def _new_environment(self, counts: dict[str, Expr]) -> Environment:
        self.surroundings = Surroundings(self.experiment, counts)
        return self.surroundings

    def _plan_rules(
        self, counts: dict[str, Expr], environment: Environment, rows: dict[Expr, int]
    ) -> None:
        super()._plan_rules(counts, environment, rows)
        model, read = self.model, environment.read
        self.errands, self.trips = self.surroundings.errands, list[list[tuple[int, int]]]()
        declared, natal = len(self.whole.model.processes), movement.natal_chances(model)
        for index, process in enumerate(model.processes):
            young = movement.dispersing_young(model, process) if process.litter is None else {}
            own = [
                (Errand(process.name, name, ONE_BY_ONE, read(natal[name]), is_natal=True), number)
                for name, number in young.items()
            ]
            if index >= declared:
                [mover] = process.needs
                own, self.changes[index] = [(Errand("dispersal", mover, CERTAIN), 1)], []
            self.trips.append([(len(self.errands) + k, n) for k, (_, n) in enumerate(own)])
            self.errands += [errand for errand, _ in own]
        self.chances = list(
            self._hoist(
                ONE
                if x.kind in (CERTAIN, SENT, FETCHED)
                else x.chance * symbol(_outflow(x.population))
                for x in self.errands
            )
        )
        survivals = [movement.survival_of(model, name) for name in model.populations]
        self.survivals = list(self._hoist(map(read, survivals)))
        there = [name.name for name in all_owned(*survivals)]
        self._there = {n: self._hoist([read(expression(model, quoted(n)))])[0] for n in there}
        self.reports = self._hoist(environment.reports)

    def _join_both_ends(self) -> None:
        """Only now is it known which constants differ between the two ends of a link."""
        renamed = {symbol(name): symbol((OTHER, name)) for name in self.variables}
        there = {owned(OTHER, n): substitute([x], renamed)[0] for n, x in self._there.items()}
        self.survivals = substitute(self.survivals, there)
