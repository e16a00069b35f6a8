"""Energy flow in a food web, described by its producers, consumers and links."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from abm.declaration.model import Model
from abm.declaration.names import check_name
from abm.declaration.parts import Parameter, Population, Process
from abm.errors import InputError, unknown
from abm.expressions.parser import quoted
from abm.models.energy import forms
from abm.models.energy.agents import EnergyPacket

_THETA = Parameter(0, "share lost when it is eaten", minimum=0, maximum=1)
# These mean the same in every form, so one name can set them throughout a web.
_GROUPS = ("theta", "k0", "nu", "mu", "K")


class _Part:
    """A form from a catalogue, with values for its parameters, which are called KEY_OWNER."""

    def __init__(
        self,
        place: str,
        owner: str,
        catalogue: Mapping[str, forms.Form],
        form: str,
        values: Mapping[str, float],
    ) -> None:
        if not isinstance(form, str) or form.lower() not in catalogue:
            raise unknown("form", form, catalogue, place)
        self._place, self._owner, self._form = place, owner, catalogue[form.lower()]
        allowed = self._form.parameters | {"theta": _THETA}
        self._parameters: dict[str, Parameter] = {}
        for key, value in (
            {k: p.value for k, p in self._form.parameters.items()} | {**values}
        ).items():
            if key not in allowed:
                raise unknown("parameter", key, allowed, f"{place}, form {form}")
            spec, name = allowed[key], f"{key}_{owner}"
            group = key if key in _GROUPS else None
            self._parameters[name] = replace(spec, value=spec.checked(name, value), group=group)

    def __repr__(self) -> str:
        return f"<{self._place}>"

    def _rates(self, **populations: str) -> list[str]:
        names = {key: f"{key}_{self._owner}" for key in self._form.parameters} | populations
        return [
            rate.format(**{k: quoted(n) for k, n in names.items()}) for rate in self._form.rates
        ]


class _Species(_Part):
    def __init__(
        self, name: str, initial: float, catalogue: Mapping[str, forms.Form], form: str, values: Any
    ) -> None:
        self.name, self.initial = check_name("population", name), initial
        super().__init__(f"{type(self).__name__.lower()} {name!r}", name, catalogue, form, values)

    def _processes(self) -> list[Process]:
        *production, loss = self._rates(x=self.name)
        me = quoted(self.name)
        grow, respire = EnergyPacket.photosynthesise, EnergyPacket.respire
        return [
            *(
                Process(f"production of {self.name}", f"{me} -> 2 {me}", r, action=grow)
                for r in production
            ),
            Process(f"respiration of {self.name}", f"{me} ->", loss, action=respire),
        ]


class Producer(_Species):
    """A species that fixes energy: `Producer("algae", "verhulst", r=1, K=10)`.

    `growth` is constant (mu, nu), crowding (mu, nu, s), verhulst or gompertz (r, K), smith
    (r, K, c), rosenzweig or goel-montroll (r, K, g), or allee (mu0, a, b, r). `theta` is the share
    of it that is lost when it is eaten.
    """

    def __init__(
        self, name: str, growth: str = "verhulst", *, initial: float = 1, **parameters: float
    ) -> None:
        super().__init__(name, initial, forms.GROWTH, growth, parameters)


class Consumer(_Species):
    """A species that lives on others: `Consumer("daphnia", nu=0.3)`.

    `loss` is constant (nu) or allee (nu0, alpha, beta). `theta` is the share of it that is lost
    when it is eaten.
    """

    def __init__(
        self, name: str, loss: str = "constant", *, initial: float = 1, **parameters: float
    ) -> None:
        super().__init__(name, initial, forms.LOSS, loss, parameters)


class Link(_Part):
    """A flow of energy from prey to predator: `Link("algae", "daphnia", "holling", k0=1, c=2)`.

    `intake` is linear (k0); ivlev, holling or switching (k0, c); rosenzweig (k0, g); or watt or
    watt-sigmoid (k0, c, b). A `theta` given here replaces the prey's own.
    """

    def __init__(
        self, prey: str, predator: str, intake: str = "linear", **parameters: float
    ) -> None:
        self.prey, self.predator = prey, predator
        place = f"link from {prey!r} to {predator!r}"
        super().__init__(place, f"{prey}_{predator}", forms.INTAKE, intake, parameters)

    def _processes(self, declared: Mapping[str, Parameter]) -> list[Process]:
        x, y = quoted(self.prey), quoted(self.predator)
        flow = f"{self._rates(x=self.prey, y=self.predator)[0]} * {y}"
        thetas = [n for n in (f"theta_{self._owner}", f"theta_{self.prey}") if n in declared]
        eating = f"{self.predator} eats {self.prey}"
        processes = []
        # What a cannibal takes up stays where it was, so only its loss is an event.
        if self.prey != self.predator:
            rate = f"(1 - {quoted(thetas[0])}) * {flow}" if thetas else flow
            moves = {self.prey: self.predator}
            processes.append(
                Process(
                    eating, f"{x} + {y} -> 2 {y}", rate, becomes=moves, action=EnergyPacket.pass_to
                )
            )
        if thetas:
            rate = f"{quoted(thetas[0])} * {flow}"
            processes.append(
                Process(f"lost when {eating}", f"{x} + {y} -> {y}", rate, action=EnergyPacket.spill)
            )
        return processes


_POND = (
    Producer("algae", r=2, K=10, theta=0.4, initial=4),
    Producer("diatoms", r=1.5, K=6, theta=0.4, initial=3),
    Consumer("daphnia", nu=0.4, theta=0.3, initial=2),
    Consumer("snails", nu=0.3, theta=0.3, initial=2),
    Consumer("fish", nu=0.3, initial=1),
    Link("algae", "daphnia", k0=0.3),
    Link("diatoms", "daphnia", k0=0.05),
    Link("diatoms", "snails", k0=0.25),
    Link("daphnia", "fish", "switching", k0=0.8, c=4),
    Link("snails", "fish", "switching", k0=0.4, c=4),
)


def web(
    parts: Sequence[Producer | Consumer | Link] = _POND, /, *, name: str = "web", **parameters: Any
) -> Model:
    """A food web from a list of `Producer`, `Consumer` and `Link`; by default, a small pond.

    Parameters are called after their owners, as in `K_algae` and `k0_algae_daphnia`. The names
    `theta`, `k0`, `nu`, `mu` and `K` set every parameter of that kind.
    """
    populations: dict[str, Population] = {}
    declared: dict[str, Parameter] = {}
    if not isinstance(parts, Sequence) or not all(isinstance(part, _Part) for part in parts):
        raise InputError("a web is described by one list of Producer, Consumer and Link objects")
    for part in parts:
        if declared.keys() & part._parameters.keys() or getattr(part, "name", None) in populations:
            raise InputError(
                f"the {part._place} is given twice, or shares its name with another part"
            )
        declared |= part._parameters
        if isinstance(part, _Species):
            kind = type(part).__name__.lower()
            populations[part.name] = Population(part.initial, kind, agent=EnergyPacket)
    # Each species' processes stay together, which keeps the rates that an event touches close.
    processes = {part.name: part._processes() for part in parts if isinstance(part, _Species)}
    for link in (part for part in parts if isinstance(part, Link)):
        for species in (link.prey, link.predator):
            if species not in populations:
                raise unknown("species", species, populations, link._place)
        processes[link.predator] += link._processes(declared)
    return Model(
        name,
        description="Energy packets in a food web, with the paper's catalogue of growth and intake",
        source="Equations 13 and 21 to 24 of the 1975 paper on the structure, stability and "
        "efficiency of ecosystems (Seibutsu Butsuri 15, no. 1)",
        populations=populations,
        parameters=declared,
        processes=[process for own in processes.values() for process in own],
        size=50,
    ).with_parameters(parameters)
