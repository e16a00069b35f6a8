"""The declaration of a model: processes in continuous time, pulses at given times, or both."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import is_
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from abm.basics.arguments import ArgumentError, as_dict, as_list, checked_call
from abm.basics.arrays import Integers
from abm.basics.display import Table
from abm.declaration import following
from abm.declaration.base import Declaration, changed, expression, parsed
from abm.declaration.checks import check_causes, check_environment
from abm.declaration.environment import Intervention, Noise, Pulse
from abm.declaration.forcing import Forcing, as_expression, as_forcing
from abm.declaration.heredity import check_structure, structure_in
from abm.declaration.influence import (
    candidate_rates,
    names_in_use,
    reachable,
    supplied,
    without_idle_parts,
)
from abm.declaration.listing import tables
from abm.declaration.names import check_name, refuse_repeats
from abm.declaration.ownership import own_names, resolved
from abm.declaration.parts import Parameter, Population, Process, as_traits, whole_rate
from abm.declaration.relevance import left_out, traits_left_out
from abm.declaration.space.checks import (
    check_names,
    check_patches,
    refuse_idle_change,
    refuse_shifted_lists,
)
from abm.declaration.space.patches import Patches, as_patches, with_changes
from abm.declaration.space.surveying import survey
from abm.declaration.space.writing_out import parts_written_out
from abm.declaration.years import Years, table_means, with_mean
from abm.errors import InputError, blaming, unknown, warn
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import AGE, Owned, owned
from abm.expressions.tree import Expr, names_in, number, symbol

UNSEEN_SCHEDULES = "agents schedule events, which the equations leave out"


class _Unstated(int):
    """A default, which can be told from the same number given on purpose."""


_ONE = _Unstated(1)


class Model(Declaration):
    """A model of `processes`, `pulses` or both, from which agents, kernels and equations derive.

    `populations` maps names to starting densities and `parameters` maps names to values; give a
    `Population` or `Parameter` to say more. `definitions` names parts that rates share, and
    `report` lists definitions or parameters to record beside the counts. `size` is the number of
    individuals per unit of density; it and `until` are defaults for `simulate`. `setup` is called
    with each new Mesa model before the first individuals are made, for instance to give it a grid.
    With `patches`, all of that goes on in each of them.
    """

    _given: Mapping[str, str] = {}  # the parameters that were made to follow something, and what
    _size_is_stated: bool = True
    _read: tuple[object, object] = (None, None)  # the processes and definitions behind the rates
    _surveyed: tuple[object, ...] = ()  # the parts that were searched for ages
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
        processes: Sequence[Process] | None = None,
        pulses: Sequence[Pulse] = (),
        parameters: Mapping[str, float | Parameter] | None = None,
        definitions: Mapping[str, str | float | Forcing] | None = None,
        noise: Sequence[Noise] = (),
        years: Years | Sequence[Years] = (),
        interventions: Sequence[Intervention] = (),
        report: Sequence[str] = (),
        size: float = _ONE,
        until: float = 100,
        description: str = "",
        source: str = "",
        setup: Callable[[Any], object] | None = None,
        patches: Patches | Mapping[str, Any] | None = None,
    ) -> None:
        if not (setup is None or callable(setup)):
            raise InputError(f"setup must be a function of the Mesa model, not {setup!r:.60}")
        if processes is None and not pulses:
            raise ArgumentError("a model needs `processes`, `pulses` or both")
        super().__init__(name, populations, parameters or {}, size, until, description, source)
        vars(self).update(
            processes=_all_of(Process, () if processes is None else processes),
            pulses=_all_of(Pulse, pulses),
            _years=_all_of(Years, years),
            _size_is_stated=size is not _ONE,
            noise=_all_of(Noise, noise),
            interventions=_all_of(Intervention, interventions),
            report=_all_of(str, report),
            _setup=setup,
            patches=None if patches is None else as_patches(patches),
            _definitions=as_dict("definitions", definitions, "{'crowding': 'voles / K'}"),
        )
        self._take_table_means(self._years)
        self._check()

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The named parts that rates share, as they were written: numbers, texts or `Forcing`."""
        return MappingProxyType(self._definitions)

    @property
    def years(self) -> tuple[Years, ...]:
        """The parameters that are drawn afresh each year."""
        return self._years

    @property
    def stoichiometry(self) -> Integers:
        """The change in each population (columns) when each process (rows) fires.

        A litter counts as one.
        """
        column = {name: index for index, name in enumerate(self.populations)}
        matrix = np.zeros((len(self.processes), len(column)), dtype=np.int64)
        for row, process in enumerate(self.processes):
            for name, step in process.change.items():
                matrix[row, column[name]] = step
        return matrix

    @checked_call
    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """The same model with other parameter values. A group takes one number or a list.

        A parameter may also follow an expression, such as "10 + 3 * sin(2 * pi * t)", in which its
        own name means its present value; or a `Forcing`, or a table from `read_series`. It is then
        one of the `definitions`. One from a table of `Years` has all its yearly values scaled.
        """
        parameters, years, followed = dict(self._parameters), self._years, {}
        for key, given in (as_dict("the changes", changes, "{'K': 15}") | more).items():
            for name, value in self._spread(key, given):
                value = following.understood(self, name, value)
                if self.patches is not None and not np.array_equal(value, self.parameters[name]):
                    refuse_idle_change(self, name, not isinstance(value, str | Forcing))
                if isinstance(value, str | Forcing):
                    followed[name] = value
                    continue
                spec = parameters[name]
                parameters[name] = replace(spec, value=spec.checked(name, value))
                years = tuple(with_mean(y, name, value) if name in y.table else y for y in years)
        model = changed(self, _parameters=parameters, _years=years)
        return model._following(followed) if followed else model

    @checked_call
    def with_environment(
        self,
        *additions: Noise | Intervention | Years | Pulse,
        parameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """The same model with more noise, interventions, years or pulses.

        `parameters` are any new ones that they use, as numbers, expressions or measured series.
        """
        more: dict[str, Any] = {}
        kinds = {"noise": Noise, "interventions": Intervention, "_years": Years, "pulses": Pulse}
        for key, kind in kinds.items():
            more[key] = (*getattr(self, key), *(x for x in additions if isinstance(x, kind)))
        for addition in additions:
            if not isinstance(addition, tuple(kinds.values())):
                raise InputError(
                    "expected a Noise or an Intervention (or Years, or a Pulse), or several with "
                    f"commas between, not {addition!r:.60}"
                )
        model = self._with_more(parameters)
        model._take_table_means([x for x in additions if isinstance(x, Years)])
        return changed(model, **more)

    @checked_call
    def with_processes(
        self,
        *processes: Process | Pulse,
        without: str | Sequence[str] = (),
        parameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """The same model with processes or pulses added, and `without` those of the given names.

        One that has the name of another takes its place. `parameters` are any new ones that they use.
        """
        causes: dict[str, Process | Pulse] = {x.name: x for x in self.processes}
        causes |= {pulse.name: pulse for pulse in self.pulses}
        for name in as_list("without", without, "['crowding']"):
            if not isinstance(name, str) or causes.pop(name, None) is None:
                raise unknown("process", name, causes, self.name)
        for process in processes:
            if not isinstance(process, Process | Pulse):
                raise InputError(f"expected a Process or a Pulse, not {process!r:.60}")
            alike = [name for name in causes if name.casefold() == process.name.strip().casefold()]
            if alike and process.name not in causes:
                warn(
                    f"{process.name!r} is added beside {alike[0]!r}. To replace that, spell it alike."
                )
            causes[process.name] = process
        refuse_repeats([process.name for process in processes], "process")
        model = self._with_more(parameters)
        vars(model).pop("_schedules", None)
        return changed(
            model,
            processes=tuple(x for x in causes.values() if isinstance(x, Process)),
            pulses=tuple(x for x in causes.values() if isinstance(x, Pulse)),
        )

    @checked_call
    def with_traits(self, populations: str | Sequence[str], /, **traits: Any) -> Self:
        """The same model with more traits in these populations, each a `Trait` or its `initial`.

        One that has the name of a parameter takes its place, so that rates read each individual's own.
        In its `initial`, that name still means the parameter's value.
        """
        specs, more = dict(self._populations), as_traits(traits)
        for name in more.keys() & self._parameters.keys():
            initial = following.with_own_value(name, more[name].initial, self.parameters[name])
            more[name] = replace(more[name], initial=initial)
        for name in as_list("populations", populations, "['adults', 'eggs']"):
            specs[name] = replace(spec := self.population(name), traits={**spec.traits, **more})
        parameters = {name: x for name, x in self._parameters.items() if name not in more}
        return changed(self, _populations=specs, _parameters=parameters, _read=(None, None))

    @checked_call
    def with_patches(
        self,
        patches: Any = None,
        /,
        *,
        parameters: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> Self:
        """The same model in patches: `with_patches(grid=[20, 20], dispersal={"voles": 0.5})`.

        The keys are those of `Patches`. They change the `Patches` or networkx graph that is given
        first, or else those that the model has. `parameters` are any new ones that they use.
        """
        given = self.patches if patches is None else as_patches(patches)
        new = with_changes(given, keys)
        if given is not None and "local" not in keys:
            refuse_shifted_lists(given, new)
        return changed(self._with_more(parameters), patches=new)

    def written_out(self) -> Model:
        """A model in a few patches as a plain one, for the analyses that do not cover patches.

        Its populations are named like "voles[north]", and are densities times that patch's area.
        Starts, and what `local` and the kernel give, are written as numbers, so the parameters that
        those two read can no longer be changed. A patch's own can, as "b[north]".
        """
        return Model(self.name, **parts_written_out(self))

    def _with_more(self, parameters: Mapping[str, Any] | None) -> Self:
        """A copy with new parameters."""
        declared, definitions = dict(self._parameters), dict(self._definitions)
        for name, value in as_dict("parameters", parameters, "{'quota': 0.1}").items():
            if check_name("parameter", name) in self._parameters:
                raise InputError(f"{name} is a parameter already; change it with with_parameters")
            if name in definitions:
                raise InputError(f"{name} is a definition already; choose another name")
            if forcing := as_forcing(name, value):
                definitions[name] = forcing
            elif isinstance(value, str):
                definitions[name] = value
            else:
                spec = value if isinstance(value, Parameter) else Parameter(value)
                declared[name] = replace(spec, value=spec.checked(name, spec.value))
        same = definitions.keys() == self._definitions.keys()
        return changed(
            self, _parameters=declared, _definitions=self._definitions if same else definitions
        )

    def _following(self, followed: Mapping[str, str | Forcing]) -> Self:
        texts = {name: following.without_itself(self, name, x) for name, x in followed.items()}
        model = changed(
            self,
            _parameters={n: spec for n, spec in self._parameters.items() if n not in followed},
            _definitions={**self._definitions, **texts},
            _populations=following.frozen_starts(self, texts),
            _given={**self._given, **{name: str(text) for name, text in texts.items()}},
        )
        for name in followed:
            following.mention_limits(model, name, self._parameters[name])
        return model

    def _take_table_means(self, all_years: Iterable[Years]) -> None:
        for name, mean in (item for years in all_years for item in table_means(years).items()):
            spec = self._parameters.get(check_name("parameter", name), Parameter(mean))
            if abs(spec.value - mean) > 0.01 * abs(mean) + 1e-12:
                warn(f"{name} is {mean:.6g}, the mean of its table of years, not {spec.value:g}")
            if name not in self._definitions:
                self._parameters[name] = replace(spec, value=mean)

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
        if model.noise or model.years or any(item.rate is not None for item in model.interventions):
            return "the environment varies at random, and the equations see only its average"
        if any(process.chance for process in self.processes):
            return "individuals differ, and the equations know only typical ones"
        if self._structure and (traits := left_out(self)):
            return traits_left_out(traits)
        if self._schedules:
            return UNSEEN_SCHEDULES
        return None

    def _tables(self) -> list[Table]:
        return [*super()._tables(), *tables(self)]

    def _choices(self) -> dict[str, Any]:
        return dict(self._given)

    def _check(self) -> None:
        for name in self._definitions:
            check_name("definition", name)
        refuse_repeats(self._declared, "population, parameter or definition")
        for name in {*own_names(self._populations, [AGE])}.intersection(self._declared):
            raise InputError(f"{name!r} names a trait and something else; each needs its own name")
        check_causes(self)
        check_names(self)
        self._read_expressions()
        for name, population in self._populations.items():
            self._density(name, population.initial)
        for name in self.report:
            if name not in self._definitions and name not in self._parameters:
                raise unknown("name", name, [*self._definitions, *self._parameters], "report")
        check_environment(self)
        vars(self).update(_landscape=self.patches and survey(self, self.patches))
        self._read_structure()
        if self.patches is not None:
            check_patches(self, self.patches)

    def _read_structure(self) -> None:
        parts = (self._rates, self.pulses, self.interventions, self.report, self.patches)
        if len(self._surveyed) != len(parts) or not all(map(is_, self._surveyed, parts)):
            vars(self).update(_structure=structure_in(self), _surveyed=parts)
        chances = any(process.chance for process in self.processes)
        vars(self).update(individuals_differ=chances or bool(self._structure))
        if self._structure:
            check_structure(self)

    def _read_expressions(self) -> None:
        """Only if they have changed, since a sweep makes many copies."""
        if self._read[0] is self.processes and self._read[1] is self._definitions:
            return
        vars(self).update(_meanings=self._resolve_definitions())
        rates = []
        for process in self.processes:
            place = f"the rate of process {process.name!r}"
            if process.each is not None:
                parsed(self, process.each, place)
            rates.append(parsed(self, whole_rate(process), place))
        vars(self).update(
            _rates=tuple(resolved(rates, self._meanings, self._populations)),
            _read=(self.processes, self._definitions),
        )
        candidate_rates(self)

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
        for name in moved:
            refuse_idle_change(self, name)
        formulas = {name: before.population(name).initial for name in moved}
        for name, formula in formulas.items():
            lost = set(names_in(expression(self, formula))) - self._compartments
            lost -= set(names_in(expression(self, self.population(name).initial)))
            if lost and (shared := sorted(map(str, lost & names_in_use(self)))):
                warn(
                    f"the start of {name} no longer follows from {formula}, but the rest of the "
                    f"model still uses {', '.join(shared)} as before. To change both, set "
                    f"{' or '.join(shared)} instead (with_parameters, or --set)."
                )

    @property
    def _declared(self) -> list[str]:
        return [*self._populations, *self._parameters, *self._definitions]

    def _resolve_definitions(self) -> dict[Expr, Expr]:
        trees = {
            name: as_expression(text)
            if isinstance(text, Forcing)
            else parsed(self, text, f"the definition of {name!r}")
            for name, text in self._definitions.items()
        }
        meanings = {} if "pi" in self._declared else {symbol("pi"): number(math.pi)}
        own = own_names(self._populations, self._declared)
        meanings |= {symbol(name): owned("", name) for name in own}
        uses = {
            name: {x.name if isinstance(x, Owned) else x for x in names_in(tree)} & trees.keys()
            for name, tree in trees.items()
        }
        try:
            for name in graphlib.TopologicalSorter(uses).static_order():
                with blaming(f"the definition of {name!r}"):
                    [meanings[symbol(name)]] = resolved([trees[name]], meanings, self._populations)
        except graphlib.CycleError as error:
            circle = " uses ".join(reversed(error.args[1]))
            raise InputError(f"definitions go round in a circle: {circle}") from None
        return meanings


def _all_of(kind: type, items: Any) -> tuple[Any, ...]:
    items = (items,) if isinstance(items, kind) else items
    if not isinstance(items, Iterable):
        raise ArgumentError(f"expected a list of {kind.__name__} objects, not {items!r:.60}")
    items = tuple(items)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"expected a {kind.__name__}, not {item!r}")
    return items


def of_processes(model: Declaration) -> Model:
    """For code that is reached only when a model has no yearly map."""
    assert isinstance(model, Model)
    return model


def changing_counts(model: Model) -> Model:
    """The model without the processes that change no count."""
    return changed(model, processes=tuple(p for p in model.processes if p.change or p.set))


def with_flows(model: Model, flows: Sequence[tuple[Process, Expr]]) -> Model:
    """For the equations: the model with other processes, each at the rate beside it."""
    processes, rates = tuple(flow[0] for flow in flows), tuple(flow[1] for flow in flows)
    read = processes, model._read[1]
    return changed(model, processes=processes, _rates=rates, _read=read)


def size_is_stated(model: Declaration) -> bool:
    return getattr(model, "_size_is_stated", True)


def as_read_from_sbml(model: Model, compartments: frozenset[str]) -> Model:
    return changed(model, _unconditional_laws=True, _compartments=compartments)


def has_unconditional_laws(model: Model) -> bool:
    return model._unconditional_laws
