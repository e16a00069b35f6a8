"""A model in a few patches as a plain one, with a population for each kind in each patch."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm.declaration.base import Declaration, behaviour, landscape, needs_agents, years_of
from abm.declaration.environment import Intervention, Noise, Pulse
from abm.declaration.forcing import Forcing
from abm.declaration.own_code import own_code
from abm.declaration.parts import Parameter, Population, Process, whole_rate
from abm.declaration.space import movement
from abm.declaration.space.checks import acting_in, correlations
from abm.declaration.space.doubts import names_read
from abm.declaration.space.surveying import DISTANCE
from abm.declaration.years import drawn
from abm.errors import InputError
from abm.expressions.owners import Owned
from abm.expressions.parser import parse, quoted
from abm.expressions.printing import unparse
from abm.expressions.tree import Expr, names_in, number, substitute, symbol

MOST_POPULATIONS, MOST_LINKS = 2_000, 20_000


def parts_written_out(model: Declaration) -> dict[str, Any]:
    """The arguments of `Model`."""
    movement.check_placed(model)
    own = landscape(model)
    if own.starts.size > MOST_POPULATIONS or len(own.geography.sources) > MOST_LINKS:
        raise _refusal(f"more than {MOST_POPULATIONS:,} populations or {MOST_LINKS:,} links")
    if needs_agents(model) or own_code(behaviour(model)):
        raise _refusal("agents' own code")
    return _Writer(model).parts()


def _refusal(what: str) -> InputError:
    return InputError(f"patches cannot be written out with {what}")


def _side(counts: Mapping[str, int]) -> str:
    return " + ".join(f"{n} " * (n > 1) + quoted(name) for name, n in counts.items() if n)


class _Writer:
    """A population's density is per unit of the model's size, so it is its own times the area."""

    def __init__(self, model: Declaration) -> None:
        self.model, self.own, self.patches = model, landscape(model), movement.patches_of(model)
        self.everywhere = range(len(self.own.areas))
        given = getattr(model, "definitions", {})
        self.series = {name: x for name, x in given.items() if isinstance(x, Forcing)}
        self.defined = {name: x for name, x in given.items() if name not in self.series}
        self.separate = {*self.own.parameters, *(n for x in model.interventions for n in x.set)}
        self.separate |= {x.parameter for x in model.noise}
        self.separate |= {
            n for x in years_of(model) if not self._shared(drawn(x)) for n in drawn(x)
        }
        self.separate &= model.parameters.keys()
        # What went into numbers must not seem to be open to change.
        self.spent = {*self.own.parameters, *names_read(model, self.patches)}
        self.constants = {
            name: x for name, x in model.parameters.items() if name in self.spent - self.separate
        }
        self.common: dict[
            str, list[tuple[str, Noise]]
        ] = {}  # by parameter, its noise in all patches
        for index, noise in enumerate(model.noise):
            if self._shared([noise.parameter]):
                self.common.setdefault(noise.parameter, []).append((f"shared noise {index}", noise))

    def parts(self) -> dict[str, Any]:
        model, names = self.model, self.model.populations
        populations = {
            self.name(name, k): Population(
                float(x * self.own.areas[k]), pool=model.population(name).pool
            )
            for name, column in zip(names, self.own.starts.T, strict=True)
            for k, x in enumerate(column)
        }
        definitions = {
            self.name(name, k): self.text(text, k)
            for name, text in self.defined.items()
            for k in self.everywhere
        }
        return {
            "populations": populations,
            "parameters": dict(self._parameters()),
            "definitions": self.series | self.constants | definitions,
            "processes": [process for k in self.everywhere for process in self._processes(k)],
            "pulses": [part for pulse in model.pulses for part in self._pulses(pulse)],
            "noise": list(self._noise()),
            "years": list(self._years()),
            "interventions": [x for item in model.interventions for x in self._interventions(item)],
            "size": model.size,
            "until": model.until,
        }

    def name(self, name: str, patch: int) -> str:
        return f"{name}[{self.own.geography.names[patch]}]"

    def text(self, given: Any, patch: int, link: int = -1) -> Any:
        if not isinstance(given, str):
            return given
        tree, geography = parse(given, draws=True), self.own.geography
        meanings = {}
        for name in names_in(tree):
            if isinstance(name, Owned):
                meanings[symbol(name)] = self._meaning(name.name, int(geography.targets[link]))
            elif name == DISTANCE and link >= 0:
                meanings[symbol(name)] = number(geography.distances[link])
            else:
                meanings[symbol(name)] = self._meaning(name, patch)
        return unparse(substitute([tree], meanings)[0])

    def _meaning(self, name: str, patch: int) -> Expr:
        if name in self.model.populations:
            return symbol(self.name(name, patch)) / float(self.own.areas[patch])
        meaning = symbol(
            self.name(name, patch) if name in (*self.separate, *self.defined) else name
        )
        for common, noise in self.common.get(name, ()):
            meaning = meaning * symbol(common) if noise.scale == "log" else meaning + symbol(common)
        return meaning

    def _amount(self, given: Any, patch: int) -> str:
        return f"({self.text(given, patch)})" + f" * {float(self.own.areas[patch])!r}" * bool(
            self.own.areas[patch] != 1
        )

    def _shared(self, names: list[str]) -> float:
        if (correlation := correlations(self.model, names)).ndim:
            raise _refusal("a correlation that depends on the distance")
        return float(correlation)

    def _parameters(self) -> Iterator[tuple[str, Parameter]]:
        for name, usual in self.model.parameters.items():
            spec, values = self.model.parameter(name), self.own.parameters.get(name, usual)
            if name in self.constants:
                continue
            if name not in self.separate:
                yield name, spec
                continue
            group = None if name in self.spent else name
            for k, value in enumerate(np.broadcast_to(values, len(self.everywhere)).tolist()):
                yield self.name(name, k), replace(spec, value=value, group=group)
        for common, noise in (pair for pairs in self.common.values() for pair in pairs):
            yield common, Parameter(float(noise.scale == "log"))

    def _routes(self, population: str, patch: int) -> tuple[list[tuple[str, str]], str]:
        """For one who leaves: each population that it may join with its share, and the share that dies."""
        geography, shares = self.own.geography, self.own.shares[population]
        survival, arrivals, losses = self.patches.survival.get(population, 1), [], []
        for link in np.flatnonzero((geography.sources == patch) & (shares > 0)).tolist():
            share, target = float(shares[link]), int(geography.targets[link])
            chance = self.text(survival, patch, link) if target >= 0 else 0
            arrivals += (
                [(self.name(population, target), f"{share!r} * ({chance})")] if chance != 0 else []
            )
            losses += [f"{share!r} * (1 - ({chance}))"] if chance != 1 else []
        return arrivals, " + ".join(losses)

    def _processes(self, patch: int) -> Iterator[Process]:
        for process in self.model.processes:
            left, right = (
                Counter({self.name(n, patch): k for n, k in x.items()})
                for x in (process.needs, process.leaves)
            )
            rate, young = (
                self._amount(whole_rate(process), patch),
                movement.dispersing_young(self.model, process),
            )
            outcomes = [(right, rate)]
            if young and (process.litter is not None or sum(young.values()) > 1):
                raise _refusal("natal dispersal of several young at once")
            for name in young:
                chance, rest = (
                    self.text(self.patches.natal[name], patch),
                    right - Counter([self.name(name, patch)]),
                )
                arrivals, loss = self._routes(name, patch)
                staying = f"max(1 - ({chance}) * {float(self.own.outflow(name)[patch])!r}, 0)"
                outcomes = [(right, f"{rate} * {staying}")]
                outcomes += [
                    (rest + Counter([to]), f"{rate} * ({chance}) * {share}")
                    for to, share in arrivals
                ]
                outcomes += (
                    [(rest, f"{rate} * ({chance}) * ({loss})")] if loss and rest != left else []
                )
            becomes = {self.name(a, patch): self.name(b, patch) for a, b in process.becomes.items()}
            for index, (after, pace) in enumerate(outcomes):
                label = self.name(process.name, patch) + f" {index}" * bool(index)
                yield Process(
                    label,
                    f"{_side(left)} -> {_side(after)}",
                    pace,
                    litter=self.text(process.litter, patch),
                    becomes=becomes,
                )
        for name, leaving in self.patches.dispersal.items():
            source, each = self.name(name, patch), self.text(leaving, patch)
            arrivals, loss = self._routes(name, patch)
            for index, (to, share) in enumerate([*arrivals, *[("", loss)] * bool(loss)]):
                becomes = {source: to} if to and not self.model.population(name).pool else {}
                event = f"{quoted(source)} -> {quoted(to) if to else ''}"
                yield Process(
                    f"dispersal {index} of {source}",
                    event,
                    each=f"({each}) * ({share})",
                    becomes=becomes,
                )

    def _pulses(self, pulse: Pulse) -> Iterator[Pulse]:
        if any(name in row for row in pulse.bears.values() for name in self.patches.natal):
            raise _refusal("natal dispersal in a pulse")
        rows = {
            key: {
                self.name(source, k): {
                    self.name(name, k): self.text(x, k) for name, x in row.items()
                }
                for source, row in getattr(pulse, key).items()
                for k in self.everywhere
            }
            for key in ("becomes", "bears")
        }
        if pulse.becomes or pulse.bears:
            yield replace(pulse, becomes=rows["becomes"], bears=rows["bears"], disperse={})
        moves = {}
        for name, given in pulse.disperse.items():
            for k, outflow in enumerate(self.own.outflow(name).tolist()):
                chance, source = self.text(given, k), self.name(name, k)
                moves[source] = {source: f"max(1 - ({chance}) * {outflow!r}, 0)"}
                moves[source] |= {
                    to: f"({chance}) * {share}" for to, share in self._routes(name, k)[0]
                }
        if moves:
            yield replace(
                pulse, name=f"{pulse.name}: dispersal", becomes=moves, bears={}, disperse={}
            )

    def _noise(self) -> Iterator[Noise]:
        for index, noise in enumerate(self.model.noise):
            shared = self._shared([noise.parameter])
            if (
                shared
                and isinstance(noise.sd, str)
                and self.separate.intersection(names_in(parse(noise.sd)))
            ):
                raise _refusal("shared noise whose sd differs between patches")
            if shared:
                yield replace(
                    noise,
                    parameter=f"shared noise {index}",
                    sd=f"({self.text(noise.sd, 0)}) * {shared**0.5!r}",
                )
            for k in self.everywhere if shared < 1 else ():
                sd = f"({self.text(noise.sd, k)}) * {(1 - shared) ** 0.5!r}"
                yield replace(noise, parameter=self.name(noise.parameter, k), sd=sd)

    def _years(self) -> Iterator[Any]:
        for years in years_of(self.model):
            shared = self._shared(drawn(years))
            if shared == 1 and self.separate.isdisjoint(drawn(years)):
                yield years
                continue
            if shared:
                raise _refusal("years that are partly shared, or shared and noisy")
            for k in self.everywhere:
                own: dict[str, Any] = {
                    key: {self.name(name, k): x for name, x in getattr(years, key).items()}
                    for key in ("sd", "distribution", "table")
                }
                if isinstance(years.correlation, tuple):
                    own["correlation"] = [
                        (self.name(a, k), self.name(b, k), x) for a, b, x in years.correlation
                    ]
                yield replace(years, **own)

    def _interventions(self, item: Intervention) -> Iterator[Intervention]:
        places = np.flatnonzero(acting_in(self.model, item.patches)).tolist()
        shared = 0.0 if item.rate is None else self._shared([item.name])
        groups = [(item.name, places, shared)] * bool(shared and places)
        groups += [(self.name(item.name, k), [k], 1 - shared) for k in places if shared < 1]
        if item.origin is not None and len(places) > 1:
            raise _refusal("a move from one origin to several patches")
        for label, group, share in groups:
            effects = self._effects(item, group)
            rate = None if item.rate is None else f"({self.text(item.rate, group[0])}) * {share!r}"
            plain: dict[str, Any] = {"patches": (), "move": {}, "to": None, "origin": None}
            plain |= effects
            if any(effects.values()):
                yield replace(
                    item,
                    name=label,
                    rate=rate,
                    when=self.text(item.when, group[0]),
                    **plain,
                )

    def _effects(self, item: Intervention, group: list[int]) -> dict[str, dict[str, str]]:
        effects: dict[str, dict[str, str]] = {key: {} for key in ("kill", "remove", "add", "set")}
        partner, names = item.origin if item.to is None else item.to, self.own.geography.names
        for k in group:
            for effect, name, given in item.effects:
                is_density = effect != "kill" and name in self.model.populations
                effects[effect][self.name(name, k)] = (
                    self._amount(given, k) if is_density else self.text(given, k)
                )
            for name, given in (
                item.move.items() if partner in names and partner != names[k] else ()
            ):
                ends = self.name(name, k), f"{name}[{partner}]"
                source, target = ends[::-1] if item.to is None else ends
                effects["remove"][source] = moved = (
                    f"min({self._amount(given, k)}, {quoted(source)})"
                )
                effects["add"][target] = " + ".join(
                    filter(None, [effects["add"].get(target), moved])
                )
        return effects
