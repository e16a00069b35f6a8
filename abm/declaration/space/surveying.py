"""Working out each patch's area, parameters and start, and each link's share."""

import graphlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import Declaration, expression
from abm.declaration.ownership import OTHER
from abm.declaration.space.entries import AREA
from abm.declaration.space.geography import PLACES, Geography, Landscape, all_names, geography_of
from abm.declaration.space.patches import Patches
from abm.errors import InputError, blaming, real_number, unknown
from abm.expressions.evaluation import evaluate
from abm.expressions.owners import Owned
from abm.expressions.parser import parse, quoted
from abm.expressions.tree import Expr, names_in, number, substitute, symbol

DISTANCE = "distance"
AXES = tuple(axis for pair in PLACES for axis in pair)


def movers(model: Declaration, patches: Patches) -> list[str]:
    moving = {*patches.dispersal, *patches.natal}
    moving |= {name for pulse in model.pulses for name in pulse.disperse}
    return [name for name in model.populations if name in moving]


def survey(model: Declaration, patches: Patches) -> Landscape:
    geography = geography_of(patches)
    values = _OwnValues(model, patches, geography)
    areas = values.of(AREA)
    own = {name: values.of(name) for name in model.parameters if values.is_own(name)}
    _check_each(geography, areas, lambda where, x: real_number(f"the area of {where}", x, above=0))
    for name, column in own.items():
        spec = model.parameter(name)
        _check_each(geography, column, lambda at, x, n=name, s=spec: s.checked(f"{n} in {at}", x))
    starts = [values.start_of(name) for name in model.populations]
    for name, column in zip(model.populations, starts, strict=True):
        place = f"the starting density of {name} in "
        _check_each(geography, column, lambda at, x, p=place: real_number(p + at, x, minimum=0))
    by_kernel: dict[Any, Floats] = {}
    shares = {}
    for name in movers(model, patches):
        kernel = kernel_for(patches, name)
        if kernel not in by_kernel:
            by_kernel[kernel] = _shares(geography, values.link_weights(kernel), patches.split)
        shares[name] = by_kernel[kernel]
    return Landscape(geography, areas, own, np.transpose(starts), shares)


def kernel_for(patches: Patches, population: str | None) -> str | float:
    if not isinstance(patches.kernel, Mapping):
        return 1.0 if patches.kernel is None else patches.kernel
    if population is None or population not in patches.kernel:
        raise InputError(f"there is no kernel for {population}. For none, give it as 1.")
    return patches.kernel[population]


def link_weights(model: Declaration, patches: Patches, population: str | None) -> Floats:
    """Before they are split."""
    values = _OwnValues(model, patches, geography_of(patches))
    return values.link_weights(kernel_for(patches, population))


def texts_of(given: Any) -> list[str]:
    """The expressions among one value, or several by name."""
    values = given.values() if isinstance(given, Mapping) else [given]
    return [text for text in values if isinstance(text, str)]


def _check_each(geography: Geography, values: Floats, check: Callable[..., object]) -> None:
    for patch in (values.argmin(), values.argmax()):
        check(f"patch {geography.names[patch]}", float(values[patch]))


def _shares(geography: Geography, weights: Floats, split: bool) -> Floats:
    sources, count = geography.sources, len(geography.names)
    if split:
        totals = np.bincount(sources, weights, count)
        weights = weights / np.where(totals > 0, totals, 1)[sources]
    return np.where(sources == geography.targets, 0.0, weights)


class _OwnValues:
    """A name means the model's value, then the table's, and last what `local` makes of that."""

    def __init__(self, model: Declaration, patches: Patches, geography: Geography) -> None:
        self._model, self._patches, self._geography = model, patches, geography
        self._count = len(geography.names)
        self._table = {n: x for n, x in geography.columns.items() if n not in AXES}
        self._done: dict[str, Floats] = {}
        allowed = [AREA, *model.parameters, *model.populations]
        for name in patches.local.keys() - set(allowed):
            raise unknown("name", name, allowed, "local")
        uses = {
            name: {
                x for text in texts_of(given) for x in names_in(self._read(text, f"local {name}"))
            }
            & patches.local.keys() - {name}
            for name, given in patches.local.items()
        }
        try:
            graphlib.TopologicalSorter(uses).prepare()
        except graphlib.CycleError as error:
            circle = " uses ".join(reversed(error.args[1]))
            raise InputError(f"local values go round in a circle: {circle}") from None

    def is_own(self, name: str) -> bool:
        return name in self._table or name in self._patches.local

    def of(self, name: str) -> Floats:
        """An area, a parameter or a column."""
        if name not in self._done:
            usual = self._model.parameters.get(name, np.nan)
            if name == AREA and name not in self._table:
                usual = usual if name in self._patches.local and usual == usual else 1.0
            self._done[name] = self._own(name, usual)
        return self._done[name]

    def start_of(self, population: str) -> Floats:
        tree = expression(self._model, self._model.population(population).initial)
        own = {name: self.of(name) for name in names_in(tree) if self.is_own(name)}
        return self._own(population, evaluate([tree], {**self._model.parameters, **own})[0])

    def link_weights(self, kernel: str | float) -> Floats:
        geography, tree = self._geography, self._read(kernel, "the kernel")
        # Beyond an open edge, everything is taken to be as it is on this side.
        targets = np.where(geography.targets < 0, geography.sources, geography.targets)
        values: dict[Any, Any] = {}
        for name in names_in(tree):
            if isinstance(name, Owned):
                values[name] = self._at_other_ends(name.name, targets)
            elif name == DISTANCE:
                values[name] = known_distances(self._model, geography, "the kernel")
            else:
                values[name] = self._named(name, "the kernel")[geography.sources]
        weights = geography.weights * evaluate([tree], values)[0]
        for link in np.flatnonzero(~((weights >= 0) & (weights < np.inf)))[:1]:
            first, second = (geography.names[ends[link]] for ends in (geography.sources, targets))
            raise InputError(
                f"the kernel is {weights[link]:g} from patch {first} to {second}, but must be finite "
                "and not negative"
            )
        return weights

    def _at_other_ends(self, name: str, targets: Any) -> Floats:
        geography = self._geography
        if name not in geography.axes or not geography.sides:
            return self._named(name, "the kernel")[targets]
        # On a grid, other.x - x is the step itself, also across an edge.
        steps = geography.steps[:, geography.axes.index(name)]
        return self._named(name, "the kernel")[geography.sources] + steps

    def _own(self, name: str, usual: Any) -> Floats:
        values = np.array(np.broadcast_to(usual, self._count), dtype=float)
        if name in self._table:
            values = np.where(np.isnan(self._table[name]), values, self._table[name])
        given, place = self._patches.local.get(name), f"local {name}"
        if isinstance(given, list):
            names = all_names(self._patches)
            if len(given) != len(names):
                raise InputError(f"{place} has {len(given):,} values for {len(names):,} patches")
            values = np.array(given)[~np.isin(names, self._patches.without)]
        elif isinstance(given, dict):
            index, before = {n: i for i, n in enumerate(self._geography.names)}, values.copy()
            for patch in given.keys() - index.keys() - set(self._patches.without):
                raise unknown("patch", patch, index, place)
            results = {x: self._evaluated(x, name, before) for x in set(texts_of(given))}
            for patch in given.keys() & index.keys():
                text, row = given[patch], index[patch]
                values[row] = results[text][row] if isinstance(text, str) else text
        elif given is not None:
            values = self._evaluated(given, name, values)
        for patch in np.flatnonzero(np.isnan(values))[:1]:
            raise InputError(f"the {name} of patch {self._geography.names[patch]} is missing")
        return values

    def _evaluated(self, text: str | float, own_name: str, before: Floats) -> Floats:
        place = f"local {own_name}"
        tree = self._read(text, place)
        values = {
            name: before
            if name == own_name and name not in self._geography.axes
            else self._named(name, place)
            for name in names_in(tree)
        }
        return np.array(np.broadcast_to(evaluate([tree], values)[0], self._count), dtype=float)

    def _read(self, text: str | float, place: str) -> Expr:
        """With the meaning of each definition."""
        if not isinstance(text, str):
            return number(text)
        with blaming(place):
            tree = parse(text)
            defined = {
                *getattr(self._model, "definitions", ()),
                "pi",
            } - self._geography.columns.keys()
            used = defined.intersection(names_in(tree))
            meanings = {symbol(name): expression(self._model, quoted(name)) for name in used}
        for name in names_in(tree):
            if isinstance(name, Owned) and (name.owner != OTHER or place != "the kernel"):
                raise InputError(f"{place} cannot read {name.owner}.{name.name}")
        return substitute([tree], meanings)[0]

    def _named(self, name: str, place: str) -> Floats:
        model, columns = self._model, self._geography.columns
        if name in AXES and name in columns:
            if name in model.parameters:
                raise InputError(f"{place}: {name} is both a place and a parameter; rename that")
            return columns[name]
        if (
            name == AREA
            or name in model.parameters
            or (name in columns and name not in model.populations)
        ):
            return self.of(name)
        error = unknown("name", name, dict.fromkeys([AREA, *columns, *model.parameters]), place)
        if name == "t":
            raise InputError(
                f"{place} is worked out once, before the run, so it cannot read t or a parameter "
                "that follows it"
            )
        is_running = name in model.populations
        raise InputError(f"{error}" + " It is worked out once, before the run." * is_running)


def known_distances(model: Declaration, geography: Geography, place: str) -> Floats:
    if DISTANCE in (*model.parameters, *model.populations):
        raise InputError(f"{place}: distance is that between patches, so rename the model's own")
    if not geography.axes:
        raise InputError(f"{place} reads the distance, so the table needs the columns x and y")
    return geography.distances
