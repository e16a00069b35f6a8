"""What every kind of model has, and all that the analyses may assume about one."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self, TypeVar

import numpy as np

from abm.basics.arguments import as_dict, checked_call
from abm.basics.arrays import Floats
from abm.basics.display import Table, as_html
from abm.declaration.environment import Intervention, Noise, Pulse
from abm.declaration.features import Feature
from abm.declaration.forcing import Forcing, last_time
from abm.declaration.names import check_name
from abm.declaration.own_code import words_in
from abm.declaration.ownership import NEW, OTHER, own_names, resolved
from abm.declaration.parts import Parameter, Population, Process
from abm.declaration.space.geography import Landscape
from abm.declaration.space.patches import Patches
from abm.declaration.yearly import YearlyMap
from abm.declaration.years import Years
from abm.errors import InputError, blaming, real_number, unknown, warn
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import AGE, Owned, Serial
from abm.expressions.parser import parse
from abm.expressions.tree import Expr, names_in, number

_NOTABLE_ROUNDING = 0.01
_SCHEDULING = ("schedule_event", "schedule_recurring")


class Declaration(ABC):
    """A model's populations and parameters. It never changes: `with_...` returns a new one."""

    name: str
    description: str
    source: str
    size: float
    until: float
    report: tuple[str, ...] = ()
    processes: tuple[Process, ...] = ()
    noise: tuple[Noise, ...] = ()
    interventions: tuple[Intervention, ...] = ()
    pulses: tuple[Pulse, ...] = ()
    patches: Patches | None = None
    _landscape: Landscape | None = None
    _years: tuple[Years, ...] = ()
    _definitions: Mapping[str, Any] = {}
    # Whether time moves in whole steps, and which pools are densities rather than counts.
    discrete: bool = False
    continuous: tuple[str, ...] = ()
    # Whether an agent's own state can change its rates, so that counts are not enough.
    individuals_differ: bool = False
    _structure: tuple[Feature, ...] = ()  # which of traits, ages and delays it has
    _populations: dict[str, Population]
    _parameters: dict[str, Parameter]
    _setup: Callable[[Any], object] | None = None
    # Each definition, and each process's rate, in populations, parameters and time alone.
    _meanings: Mapping[Expr, Expr] = {}
    _rates: tuple[Expr, ...] = ()

    def __init__(
        self,
        name: str,
        populations: Mapping[str, float | str | Population],
        parameters: Mapping[str, float | Parameter],
        size: float,
        until: float,
        description: str,
        source: str,
    ) -> None:
        if not isinstance(populations, Mapping) or not populations:
            raise InputError("populations must map at least one name to its starting density")
        if not isinstance(parameters, Mapping):
            raise InputError("parameters must map names to values")
        for key, text in (("description", description), ("source", source)):
            if text and not isinstance(text, str):
                raise InputError(f"a model's {key} must be text, not {text!r:.60}")
        vars(self).update(
            name=check_name("model", name),
            description=description,
            source=source,
            size=real_number("size", size, above=0),
            until=real_number("until", until, above=0),
            _populations={},
            _parameters={},
        )
        for key, population in populations.items():
            spec = population if isinstance(population, Population) else Population(population)
            self._populations[check_name("population", key)] = _starting(key, spec, spec.initial)
        for key, parameter in parameters.items():
            given = parameter if isinstance(parameter, Parameter) else Parameter(parameter)
            value = given.checked(check_name("parameter", key), given.value)
            self._parameters[key] = replace(given, value=value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a model cannot be changed; use with_parameters or with_initial")

    def __repr__(self) -> str:
        values = [f"{name}={value:g}" for name, value in self.parameters.items()]
        return f"{self.name}({', '.join(values[:20])}{', ...' if len(values) > 20 else ''})"

    def _repr_html_(self) -> str:
        heading = [f"{self.name}: {self.description}".rstrip(": "), self.source]
        defaults = f"Unless told otherwise, it runs at size {self.size:g} until t={self.until:g}."
        tables = [table for table in self._tables() if table.rows]
        return as_html([*filter(None, heading), *tables, defaults])

    def _tables(self) -> list[Table]:
        """What a notebook shows of the model."""
        populations = [(n, x, self._populations[n].description) for n, x in self.initial.items()]
        parameters = [(n, spec.value, spec.description) for n, spec in self._parameters.items()]
        return [
            Table(["population", "start", "meaning"], populations),
            Table(["parameter", "value", "meaning"], parameters),
            Table(["setting", "value"], list(self._choices().items())),
        ]

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of the populations, in the order of every array and table."""
        return tuple(self._populations)

    @property
    def initial(self) -> Mapping[str, float]:
        """The starting densities."""
        return MappingProxyType(
            {name: self._density(name, s.initial) for name, s in self._populations.items()}
        )

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters' values."""
        return MappingProxyType({name: spec.value for name, spec in self._parameters.items()})

    @property
    def patch_names(self) -> tuple[str, ...]:
        """The names of any patches, in the order of every array and table."""
        return tuple(self._landscape.geography.names if self._landscape else ())

    def population(self, name: str) -> Population:
        """The declaration of one population."""
        if not isinstance(name, str) or name not in self._populations:
            raise unknown("population", name, self._populations, self.name)
        return self._populations[name]

    def parameter(self, name: str) -> Parameter:
        """The declaration of one parameter."""
        if not isinstance(name, str) or name not in self._parameters:
            raise unknown("parameter", name, self._parameters, self.name)
        return self._parameters[name]

    def index(self, population: str) -> int:
        """The position of a population in `populations`."""
        self.population(population)
        return self.populations.index(population)

    @checked_call
    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """The same model with other parameter values. A group takes one number or a list."""
        parameters = dict(self._parameters)
        for key, given in (as_dict("the changes", changes, "{'K': 15}") | more).items():
            for name, value in self._spread(key, given):
                spec = parameters[name]
                parameters[name] = replace(spec, value=spec.checked(name, value))
        return changed(self, _parameters=parameters)

    @checked_call
    def with_initial(self, changes: Mapping[str, float] | None = None, /, **more: float) -> Self:
        """The same model with other starting densities."""
        other = started_at(self, as_dict("the changes", changes, "{'voles': 2}") | more)
        other._mention_lost_formulas(self)
        return other

    @abstractmethod
    def attainable(self, present: Collection[str]) -> frozenset[str]:
        """The populations that can ever exist once only `present` do. The rest are lost for good.

        Where that cannot be told from the declaration, a population counts as attainable.
        """

    @abstractmethod
    def beyond_equations(self) -> str | None:
        """What would keep the individuals from following the equations even in great numbers."""

    @abstractmethod
    def _check(self) -> None:
        """Refuse values that are possible one by one but not together."""

    def _density(self, name: str, given: float | str) -> float:
        return real_number(f"the starting density of {name}", given, minimum=0)

    def _start(self, size: float) -> Floats:
        """The starting state, in whole individuals."""
        if self._landscape is not None:
            return np.asarray(self._landscape.counts(size).sum(axis=0))
        wanted = np.array(list(self.initial.values())) * units(self, size)
        return np.where(np.isin(self.populations, self.continuous), wanted, np.floor(wanted + 0.5))

    def _mention_size(self, size: float) -> None:
        wanted = mean_start(self) * units(self, size)
        rounded = [
            f"{name} from {exact:.3g} to {count:.0f}"
            for name, exact, count in zip(self.populations, wanted, self._start(size), strict=True)
            if abs(count - exact) > _NOTABLE_ROUNDING * exact
        ]
        if self._landscape is not None:
            rounded += self._landscape.much_rounded(size, self.populations)
        if rounded:
            warn(
                f"at size {size:g} the starting densities are not whole individuals, so they were "
                f"rounded: {', '.join(rounded[:8])}{', ...' if len(rounded) > 8 else ''}. "
                "Comparisons start the equations from the rounded state."
            )

    def _mention_lost_formulas(self, before: Self) -> None:  # noqa: B027 (only a Model has any)
        """Warn of a start that has been parted from a parameter which the model still uses."""

    def _choices(self) -> dict[str, Any]:
        """Settings of the model that are not numbers in its equations."""
        return {}

    def _yearly_map(self) -> YearlyMap | None:
        return None

    def _features(self) -> dict[Feature, bool]:
        return {
            Feature.DIFFERENCES: any(process.chance for process in self.processes),
            Feature.SCHEDULES: self._schedules,
            Feature.ENVIRONMENT: bool(self.noise or self.interventions),
            Feature.YEARS: bool(self._years),
            Feature.PULSES: bool(self.pulses),
            Feature.LITTERS: any(process.litter is not None for process in self.processes),
            Feature.FORCING: bool(forcings(self)),
            Feature.PATCHES: self.patches is not None,
            **dict.fromkeys(self._structure, True),
        }

    @cached_property
    def _schedules(self) -> bool:
        return any(word.startswith(_SCHEDULING) for word in words_in(behaviour(self)))

    def _spread(self, key: str, given: Any) -> Iterable[tuple[str, Any]]:
        names = members(self, key)
        if key in self._parameters or not isinstance(given, list | tuple | np.ndarray):
            return [(name, given) for name in names]
        if len(given) != len(names):
            raise InputError(
                f"{key} takes one number or a list of {len(names)} ({names[0]} to "
                f"{names[-1]}), not a list of {len(given)}"
            )
        return zip(names, given, strict=True)


def _starting(name: str, population: Population, density: object) -> Population:
    if not isinstance(density, str):
        density = real_number(f"the starting density of {name}", density, minimum=0)
    return replace(population, initial=density)


# A method of a model is public for ever, so what only mesocosm asks of one is a function here.

Kind = TypeVar("Kind", bound=Declaration)


def check_model(model: object) -> None:
    if not isinstance(model, Declaration):
        hint = f"; call it, as in {model.__name__}()" if hasattr(model, "__name__") else ""
        raise InputError(f"expected a model, such as dormancy(K=15), not {model!r:.60}{hint}")


def features(model: Declaration) -> list[Feature]:
    return [feature for feature, present in model._features().items() if present]


def uncovered(model: Declaration, *covered: Feature) -> Feature | None:
    """The first feature that a method does not cover. So a new one is refused until it is listed."""
    return next((feature for feature in features(model) if feature not in covered), None)


def needs_agents(model: Declaration) -> bool:
    """Whether the declaration alone cannot say what happens next."""
    return any(process.chance for process in model.processes) or model._schedules


def structure(model: Declaration) -> tuple[Feature, ...]:
    """Which of traits, ages and delays the model has."""
    return model._structure


def behaviour(model: Declaration) -> list[Any]:
    """The Python that its Mesa model runs: agent classes, actions, chances and the setup."""
    code: list[Any] = [population.agent for population in model._populations.values()]
    for process in model.processes:
        code += [process.action, process.chance]
    return [each for each in (*code, model._setup) if each is not None]


def setup_of(model: Declaration) -> Callable[[Any], object] | None:
    return model._setup


def yearly_map(model: Declaration) -> YearlyMap | None:
    """The equations of a model that moves in whole years."""
    return model._yearly_map()


def years_of(model: Declaration) -> tuple[Years, ...]:
    return model._years


def forcings(model: Declaration) -> dict[str, Forcing]:
    return {name: x for name, x in model._definitions.items() if isinstance(x, Forcing)}


def check_span(model: Declaration, until: float) -> None:
    for name, forcing in forcings(model).items():
        if until > last_time(forcing) * (1 + 1e-12):
            raise InputError(
                f"the series for {name} ends at t={last_time(forcing):.10g}, before t={until:.10g}. "
                "Use a shorter `until` (--until), or let the series repeat with a `period`."
            )


def choices(model: Declaration) -> dict[str, Any]:
    return model._choices()


def members(model: Declaration, key: str) -> list[str]:
    """The parameters that a name stands for: itself, or those of its group."""
    declared = model._parameters
    names = [key] if key in declared else [n for n, spec in declared.items() if spec.group == key]
    if not names and key in model._definitions:
        raise InputError(
            f"{key} is not a parameter of {model.name}: it stands for "
            f"{str(model._definitions[key])[:80]}. Change the parameters that it is made from, or "
            "start again from the model as it was before."
        )
    if not names:
        groups = dict.fromkeys(spec.group for spec in declared.values() if spec.group)
        raise unknown("parameter", key, [*groups, *model._choices(), *declared], model.name)
    return names


def units(model: Declaration, size: float) -> Floats:
    """What each population's density is multiplied by in a simulation."""
    if model._landscape is not None:
        size = size * float(model._landscape.areas.sum())
    return np.array([1.0 if name in model.continuous else size for name in model.populations])


def landscape(model: Declaration) -> Landscape:
    """For code that is reached only when a model has patches."""
    assert model._landscape is not None
    return model._landscape


def local_parameters(model: Declaration) -> set[str]:
    """Those of which patches have their own values."""
    return set(model._landscape.parameters if model._landscape else ())


def mean_start(model: Declaration) -> Floats:
    """The starting densities, over the whole area of any patches."""
    if (own := model._landscape) is None:
        return np.array(list(model.initial.values()))
    return own.areas @ own.starts / own.areas.sum()


def starting_counts(model: Declaration, size: float) -> Floats:
    return model._start(size)


def mention_rounding(model: Declaration, size: float) -> None:
    model._mention_size(size)


def changed(model: Kind, **attributes: Any) -> Kind:
    """A checked copy of the model with other attributes."""
    other = copy.copy(model)
    vars(other).update(attributes)
    other._check()
    return other


def started_at(model: Kind, densities: Mapping[str, float]) -> Kind:
    populations = dict(model._populations)
    for name, density in densities.items():
        populations[name] = _starting(name, model.population(name), density)
    return changed(model, _populations=populations)


def as_scheduling(model: Kind) -> Kind:
    """A stored model, whose agents scheduled events by code that is not stored."""
    return changed(model, _schedules=True)


def parsed(
    model: Declaration, text: str | float, place: str, draws: bool = False, numbered: bool = False
) -> Expr:
    if callable(text):
        raise InputError(
            f"{place} must be a number, or an expression in quotes, not a Python function"
        )
    if not isinstance(text, str):
        return number(real_number(place, text))
    with blaming(place):
        tree = parse(text, draws, numbered)
    declared = (model._populations, model._parameters, model._definitions, ("t", "pi"))
    for name in names_in(tree):
        if isinstance(name, Serial) or any(name in names for names in declared):
            continue
        known = [each for names in declared for each in names]
        own = own_names(model._populations, known) * (not model.discrete)
        if isinstance(name, Owned):
            if name.owner not in (*model._populations, OTHER, NEW):
                raise unknown("population", name.owner, [*model._populations, OTHER, NEW], place)
            if name.name not in (*own, *model._definitions):
                raise unknown("trait", name.name, own, place)
        elif name not in own:
            raise unknown("name", name, [*known, *own * (own != [AGE])], place)
    return tree


def expression(
    model: Declaration,
    text: str | float,
    place: str = "expression",
    draws: bool = False,
    numbered: bool = False,
) -> Expr:
    """`text` in terms of the model's populations, parameters, traits and time alone."""
    tree = parsed(model, text, place, draws, numbered)
    with blaming(place):
        return resolved([tree], model._meanings, model._populations)[0]


def constant(model: Declaration, text: str | float, place: str = "expression") -> float:
    """The value of a text that reads only parameters."""
    tree = expression(model, text, place)
    if not set(names_in(tree)) <= model._parameters.keys():
        raise InputError(f"{place} may use only numbers and parameters that stay constant")
    return float(evaluate([tree], model.parameters)[0])


def rate_expressions(model: Declaration) -> tuple[Expr, ...]:
    return model._rates
