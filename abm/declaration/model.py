"""The declaration of a model in continuous time."""

from __future__ import annotations

import graphlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from abm.basics.arguments import ArgumentError, as_dict, checked_call
from abm.basics.arrays import Integers
from abm.basics.display import Table
from abm.declaration.base import (
    Declaration,
    changed,
    check_name,
    expression,
    parsed,
    rate_expressions,
)
from abm.declaration.environment import Intervention, Noise, trigger_of
from abm.declaration.influence import (
    candidate_rates,
    reachable,
    supplied,
    varying_parameters,
    without_idle_parts,
)
from abm.declaration.parts import Parameter, Population, Process
from abm.errors import InputError, real_number, unknown, warn
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import quoted
from abm.expressions.structure import time_thresholds
from abm.expressions.tree import Expr, names_in, number, substitute, symbol

UNSEEN_SCHEDULES = "agents schedule events, which the equations leave out"


class Model(Declaration):
    """A model in continuous time, from which the agents, kernels and equations are all derived.

    `populations` maps names to starting densities and `parameters` maps names to values; give a
    `Population` or `Parameter` to say more. `definitions` names parts that rates share, and
    `report` lists definitions or parameters to record beside the counts. `size` is the number of
    individuals per unit of density; it and `until` are defaults for `simulate`. `setup` is called
    with each new Mesa model before the first individuals are made, for instance to give it a grid.
    """

    _definitions: dict[str, str | float]
    # Of a model read from SBML: its laws are meant to hold even where what they take is gone, and
    # its compartments turn starting concentrations into amounts.
    _unconditional_laws: bool = False
    _compartments: frozenset[str] = frozenset()

    @checked_call
    def __init__(
        self,
        name: str,
        *,
        populations: Mapping[str, float | str | Population],
        processes: Sequence[Process],
        parameters: Mapping[str, float | Parameter] | None = None,
        definitions: Mapping[str, str | float] | None = None,
        noise: Sequence[Noise] = (),
        interventions: Sequence[Intervention] = (),
        report: Sequence[str] = (),
        size: float = 1,
        until: float = 100,
        description: str = "",
        source: str = "",
        setup: Callable[[Any], object] | None = None,
    ) -> None:
        if not (setup is None or callable(setup)):
            raise InputError(f"setup must be a function of the Mesa model, not {setup!r:.60}")
        super().__init__(name, populations, parameters or {}, size, until, description, source)
        vars(self).update(
            processes=_all_of(Process, processes),
            noise=_all_of(Noise, noise),
            interventions=_all_of(Intervention, interventions),
            report=_all_of(str, report),
            _setup=setup,
            _definitions=as_dict("definitions", definitions, "{'crowding': 'voles / K'}"),
        )
        self._check_names()
        vars(self).update(_meanings=self._resolve_definitions())
        rates = [parsed(self, p.rate, f"the rate of process {p.name!r}") for p in self.processes]
        vars(self).update(_rates=tuple(substitute(rates, self._meanings)))
        vars(self).update(individuals_differ=any(process.chance for process in self.processes))
        candidate_rates(self)
        self._check()

    @property
    def definitions(self) -> Mapping[str, str | float]:
        """The named parts that rates share, as they were written."""
        return MappingProxyType(self._definitions)

    @property
    def stoichiometry(self) -> Integers:
        """The change in each population (columns) when each process (rows) fires."""
        column = {name: index for index, name in enumerate(self.populations)}
        matrix = np.zeros((len(self.processes), len(column)), dtype=np.int64)
        for row, process in enumerate(self.processes):
            for name, step in process.change.items():
                matrix[row, column[name]] = step
        return matrix

    @checked_call
    def with_environment(
        self, *additions: Noise | Intervention, parameters: Mapping[str, float] | None = None
    ) -> Self:
        """The same model with more noise or interventions, and any new parameters they use."""
        parameters = as_dict("parameters", parameters, "{'quota': 0.1}")
        for addition in additions:
            if not isinstance(addition, Noise | Intervention):
                raise InputError(
                    "expected a Noise or an Intervention, or several with commas between, "
                    f"not {addition!r:.60}"
                )
        declared = self._parameters | {
            check_name("parameter", name): Parameter(real_number(f"parameter {name}", value))
            for name, value in parameters.items()
        }
        for name in parameters:
            if name in self._parameters:
                raise InputError(f"{name} is a parameter already; change it with with_parameters")
        others = [addition for addition in additions if not isinstance(addition, Noise)]
        return changed(
            self,
            _parameters=declared,
            noise=self.noise + tuple(item for item in additions if isinstance(item, Noise)),
            interventions=self.interventions + _all_of(Intervention, others),
        )

    def attainable(self, present: Collection[str]) -> frozenset[str]:
        if self._schedules:
            return frozenset(self.populations)
        model = without_idle_parts(self)
        reached = reachable(model, present)
        while model.interventions and (more := supplied(model, self._populations.keys() - reached)):
            reached = reachable(model, reached | more)
        return reached

    def beyond_equations(self) -> str | None:
        model = without_idle_parts(self)
        if model.noise or any(item.rate is not None for item in model.interventions):
            return "the environment varies at random, and the equations see only its average"
        if self.individuals_differ:
            return "individuals differ, and the equations know only typical ones"
        if self._schedules:
            return UNSEEN_SCHEDULES
        return None

    def _tables(self) -> list[Table]:
        processes = [(p.name, p.event, p.rate) for p in self.processes]
        noise = [(n.parameter, n.sd, n.correlation_time, n.scale) for n in self.noise]
        interventions = [
            (item.name, trigger_of(item), f"{effect} {name}: {amount}")
            for item in self.interventions
            for effect, name, amount in item.effects
        ]
        return [
            *super()._tables(),
            Table(["process", "event", "rate"], processes),
            Table(["definition", "meaning"], list(self._definitions.items())),
            Table(["noise on", "sd", "correlation time", "scale"], noise),
            Table(["intervention", "trigger", "effect"], interventions),
        ]

    def _check(self) -> None:
        self._check_names()
        for name, population in self._populations.items():
            self._density(name, population.initial)
        for name in self.report:
            if name not in self._definitions and name not in self._parameters:
                raise unknown("name", name, [*self._definitions, *self._parameters], "report")
        for noise in self.noise:
            place = f"noise on {noise.parameter}"
            if not isinstance(noise.parameter, str) or noise.parameter not in self._parameters:
                raise unknown("parameter", noise.parameter, self._parameters, "noise")
            self._constant(noise.sd, f"{place}: sd", minimum=0)
            self._constant(noise.correlation_time, f"{place}: correlation_time", above=0)
            self._constant(1 if noise.step is None else noise.step, f"{place}: step", above=0)
        for intervention in self.interventions:
            self._check_intervention(intervention, f"intervention {intervention.name!r}")

    def _check_names(self) -> None:
        for name in self._definitions:
            check_name("definition", name)
        _refuse_repeats(self._declared, "population, parameter or definition")
        causes: list[Process | Intervention] = [*self.processes, *self.interventions]
        _refuse_repeats([cause.name for cause in causes], "process or intervention")
        for process in self.processes:
            for name in [*process.needs, *process.leaves]:
                if name not in self._populations:
                    raise unknown("population", name, self.populations, f"process {process.name!r}")
            for name in [*process.becomes, *process.becomes.values()]:
                if self._populations[name].pool:
                    raise InputError(
                        f"process {process.name!r}: {name} is a pool, so it has no individuals "
                        "that could live on"
                    )

    def _check_intervention(self, intervention: Intervention, place: str) -> None:
        if intervention.every is not None:
            self._constant(intervention.every, f"{place}: every", above=0)
        for key, text in (("start", intervention.start), ("rate", intervention.rate)):
            if text is not None:
                self._constant(text, f"{place}: {key}", minimum=0)
        if intervention.when is not None:
            condition = expression(self, intervention.when, f"{place}: when")
            thresholds = time_thresholds(condition)
            if thresholds is None or self._populations.keys() & names_in(*thresholds):
                raise InputError(
                    f"{place}: in `when`, t can only be compared with numbers and parameters, as "
                    "in 't >= 25'. For something that recurs, use `every`."
                )
        for effect, name, amount in intervention.effects:
            allowed = [*self._populations, *(self._parameters if effect == "set" else ())]
            if name not in allowed:
                raise unknown("name", name, allowed, f"{place}: {effect}")
            what = f"{place}: {effect} {name}"
            tree = expression(self, amount, what)
            if name in self._populations and self._is_constant(tree):
                self._constant(amount, what, minimum=0, maximum=1 if effect == "kill" else None)

    def _density(self, name: str, given: float | str) -> float:
        if isinstance(given, str):
            tree = expression(self, given, f"the starting density of {name}")
            if not set(names_in(tree)) <= self._parameters.keys():
                raise InputError(
                    f"the starting density of {name} may use only numbers and parameters"
                )
            given = evaluate([tree], self.parameters)[0]
        return super()._density(name, given)

    def _mention_lost_formulas(self, before: Self) -> None:
        moved = [name for name, x in self.initial.items() if x != before.initial[name]]
        formulas = {name: before.population(name).initial for name in moved}
        for name, formula in formulas.items():
            lost = set(names_in(expression(self, formula))) - self._compartments
            lost -= set(names_in(expression(self, self.population(name).initial)))
            if lost and (shared := sorted(map(str, lost & self._names_in_use()))):
                warn(
                    f"the start of {name} no longer follows from {formula}, but the rest of the "
                    f"model still uses {', '.join(shared)} as before. To change both, set "
                    f"{' or '.join(shared)} instead (with_parameters, or --set)."
                )

    def _names_in_use(self) -> set[object]:
        """What the starts, rates, reported values, noise and interventions read."""
        texts: list[str | float | None] = [spec.initial for spec in self._populations.values()]
        texts += map(quoted, self.report)
        for noise in self.noise:
            texts += [noise.sd, noise.correlation_time, noise.step]
        for item in self.interventions:
            texts += [item.when, item.every, item.start, item.rate]
            texts += [amount for _, _, amount in item.effects]
        trees = [expression(self, text) for text in texts if text is not None]
        return set(names_in(*self._rates, *trees))

    def _is_constant(self, tree: Expr) -> bool:
        return set(names_in(tree)) <= self._parameters.keys() - varying_parameters(self)

    def _constant(self, text: str | float, place: str, **limits: Any) -> None:
        tree = expression(self, text, place)
        if not self._is_constant(tree):
            raise InputError(f"{place} may use only numbers and parameters that stay constant")
        real_number(place, evaluate([tree], self.parameters)[0], **limits)

    @property
    def _declared(self) -> list[str]:
        return [*self._populations, *self._parameters, *self._definitions]

    def _resolve_definitions(self) -> dict[Expr, Expr]:
        trees = {
            name: parsed(self, text, f"the definition of {name!r}")
            for name, text in self._definitions.items()
        }
        meanings = {} if "pi" in self._declared else {symbol("pi"): number(math.pi)}
        uses = {name: set(names_in(tree)) & trees.keys() for name, tree in trees.items()}
        try:
            for name in graphlib.TopologicalSorter(uses).static_order():
                [meanings[symbol(name)]] = substitute([trees[name]], meanings)
        except graphlib.CycleError as error:
            circle = " uses ".join(reversed(error.args[1]))
            raise InputError(f"definitions go round in a circle: {circle}") from None
        return meanings


def _all_of(kind: type, items: Iterable[Any]) -> tuple[Any, ...]:
    items = (items,) if isinstance(items, kind) else items
    if not isinstance(items, Iterable):
        raise ArgumentError(f"expected a list of {kind.__name__} objects, not {items!r:.60}")
    items = tuple(items)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"expected a {kind.__name__}, not {item!r}")
    return items


def _refuse_repeats(names: Iterable[str], kinds: str) -> None:
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError(f"{name!r} names more than one {kinds}; each needs its own name")


def of_processes(model: Declaration) -> Model:
    """For code that is reached only when a model has no yearly map."""
    assert isinstance(model, Model)
    return model


def changing_counts(model: Model) -> Model:
    """The model without the processes that change no count."""
    kept = [index for index, process in enumerate(model.processes) if process.change]
    processes = tuple(model.processes[index] for index in kept)
    rates = tuple(rate_expressions(model)[index] for index in kept)
    return changed(model, processes=processes, _rates=rates)


def as_read_from_sbml(model: Model, compartments: frozenset[str]) -> Model:
    return changed(model, _unconditional_laws=True, _compartments=compartments)


def has_unconditional_laws(model: Model) -> bool:
    return model._unconditional_laws
