"""What happens to a whole community at once: noise, interventions and pulses."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from abm.basics.arguments import checked_call
from abm.declaration.space.entries import patch_name, patch_names
from abm.errors import InputError, real_number, unknown

Amounts = Mapping[str, str | float]

EFFECTS = ("kill", "remove", "add", "set")
MAX_TIMES = 1_000


@checked_call
@dataclass(frozen=True)
class Noise:
    """Coloured noise on a parameter: a stationary Ornstein-Uhlenbeck process z.

    On the "log" scale the parameter is multiplied by exp(z - sd²/2), which keeps its sign and its
    mean; on the "linear" scale z is added. z is renewed every `step`, by default a tenth of the
    correlation time, and holds in between. The three numbers may be expressions in parameters.
    """

    parameter: str
    _: KW_ONLY
    sd: str | float
    correlation_time: str | float
    scale: str = "log"
    step: str | float | None = None

    def __post_init__(self) -> None:
        if self.scale not in ("log", "linear"):
            raise unknown("scale", self.scale, ("log", "linear"), f"noise on {self.parameter}")


@checked_call
@dataclass(frozen=True)
class Intervention:
    """A sudden change: a harvest, a restocking or a catastrophe.

    It has one trigger: `at` given times; `every` so often, from `start` (by default after one
    interval); at random, at a constant `rate`; or `when` a condition turns from false to true. A
    condition that holds at time 0 triggers then, unless `at_start` is false.

    Its effects map names to numbers or expressions, all evaluated before any is applied. `kill`
    gives each individual's chance of dying; `remove` and `add` give densities; `set` gives the new
    density of a population or the new value of a parameter. An amount that depends on the
    populations is rounded at random, without bias, and any other to the nearest individual.

    Among `Patches` it acts in each by itself, or only in those that `patches` names. From there it
    can `move` a density of individuals `to` another patch, or fetch it from an `origin`.
    """

    name: str
    _: KW_ONLY
    at: Sequence[float] = ()
    every: str | float | None = None
    start: str | float | None = None
    rate: str | float | None = None
    when: str | None = None
    at_start: bool = True
    kill: Amounts = field(default_factory=dict)
    remove: Amounts = field(default_factory=dict)
    add: Amounts = field(default_factory=dict)
    set: Amounts = field(default_factory=dict)
    patches: Sequence[Any] = ()
    move: Amounts = field(default_factory=dict)
    to: Any = None
    origin: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"an intervention needs a name, not {self.name!r}")
        place = f"intervention {self.name!r}"
        object.__setattr__(self, "at", listed_times(place, self.at))
        if sum(x is not None for x in (self.at or None, self.every, self.rate, self.when)) != 1:
            raise InputError(f"{place} needs exactly one of: at, every, rate, when")
        if self.start is not None and self.every is None:
            raise InputError(f"{place}: `start` goes with `every`")
        for effect in (*EFFECTS, "move"):
            if not isinstance(getattr(self, effect), Mapping):
                raise InputError(f"{place}: {effect} must map names to amounts")
        self._check_move(place)
        if not self.effects and not self.move:
            raise InputError(f"{place} needs at least one of: {', '.join(EFFECTS)}")
        for effect, name, amount in self.effects:
            if isinstance(amount, list | tuple | range | np.ndarray):
                raise InputError(
                    f"{place}: {effect} {name} takes one number or expression, not {amount!r:.60}. "
                    "For a value at each of several times, declare an intervention for each."
                )

    def _check_move(self, place: str) -> None:
        object.__setattr__(self, "patches", patch_names(self.patches))
        ends = {
            key: getattr(self, key) for key in ("to", "origin") if getattr(self, key) is not None
        }
        if len(ends) != bool(self.move):
            raise InputError(f"{place}: `move` goes with exactly one of: to, origin")
        for key, name in ends.items():
            object.__setattr__(self, key, patch_name(name))
        for name in self.move.keys() & {name for _, name, _ in self.effects}:
            raise InputError(f"{place} both moves {name} and changes it otherwise; use two")

    @property
    def effects(self) -> list[tuple[str, str, str | float]]:
        """(effect, name, amount) in the order they are applied."""
        return [
            (effect, name, amount)
            for effect in EFFECTS
            for name, amount in getattr(self, effect).items()
        ]


@checked_call
@dataclass(frozen=True)
class Pulse:
    """Something that happens to everyone at once, such as a year in a life cycle.

    It acts `at` given times, or `every` so often, from `start` (by default after one interval).
    With `becomes={"young": {"adults": 0.4}}`, each of the young takes one of those chances, and
    otherwise dies; `{}` kills all, and a population that is not named stays. With
    `bears={"adults": {"young": "poisson(1.2)"}}`, each adult has so many young, whatever its own
    fate. All is read from the state before the pulse. Pulses at one time run in the order written,
    before any intervention.

    Among `Patches`, each individual then leaves for a neighbour with its chance in `disperse`.
    """

    name: str
    _: KW_ONLY
    at: Sequence[float] = ()
    every: str | float | None = None
    start: str | float | None = None
    becomes: Mapping[str, Amounts] = field(default_factory=dict)
    bears: Mapping[str, Amounts] = field(default_factory=dict)
    disperse: Amounts = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a pulse needs a name, not {self.name!r}")
        place = f"pulse {self.name!r}"
        object.__setattr__(self, "at", listed_times(place, self.at))
        if bool(self.at) == (self.every is not None):
            raise InputError(f"{place} needs exactly one of: at, every")
        if self.start is not None and self.every is None:
            raise InputError(f"{place}: `start` goes with `every`")
        for key, example in (
            ("becomes", "{ young = { adults = 0.4 } }"),
            ("bears", '{ adults = { young = "poisson(1.2)" } }'),
        ):
            given = getattr(self, key)
            if not isinstance(given, Mapping) or not all(
                isinstance(row, Mapping) for row in given.values()
            ):
                raise InputError(f"{place}: {key} says who gives rise to whom, as in {example}")
            object.__setattr__(self, key, {name: dict(row) for name, row in given.items()})
        if not isinstance(self.disperse, Mapping):
            raise InputError(f"{place}: disperse gives chances by name, as in {{ young = 0.2 }}")
        if not (self.becomes or self.bears or self.disperse):
            raise InputError(f"{place} needs at least one of: becomes, bears, disperse")


def listed_times(place: str, at: Any) -> tuple[float, ...]:
    at = at.tolist() if isinstance(at, np.ndarray) else at
    given = at if hasattr(at, "__len__") and not isinstance(at, str) else [at]
    if len(given) > MAX_TIMES:
        raise InputError(f"{place}: at most {MAX_TIMES:,} times can be listed; use `every`")
    times = sorted(real_number(f"{place}: a time", time, minimum=0) for time in given)
    if len(set(times)) < len(times):
        raise InputError(f"{place}: a time is listed twice")
    return tuple(times)


def trigger_of(item: Intervention | Pulse) -> str:
    given = {key: getattr(item, key, None) for key in ("every", "start", "rate", "when")}
    given["at"] = ", ".join(f"{time:g}" for time in item.at) or None
    return ", ".join(f"{key} {value}" for key, value in given.items() if value is not None)
