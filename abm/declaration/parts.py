"""The parts a model is declared from."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from abm.basics.arguments import checked_call
from abm.declaration.names import check_name
from abm.errors import InputError, real_number, unknown, whole_number
from abm.expressions.parser import NAME, quoted

MAX_PARTICIPANTS = 1_000_000
_TERM = re.compile(rf"\s*(?:([0-9]{{1,12}})\s*\*?\s*)?({NAME})\s*")


@checked_call
@dataclass(frozen=True)
class Parameter:
    """A parameter's value, with its meaning and the limits that any other value must keep.

    Parameters that share a `group` can be set together by that name, with one number or a list.
    """

    value: float
    description: str = ""
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    below: float | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        for key in ("minimum", "maximum", "above", "below"):
            if getattr(self, key) is not None:
                real_number(f"a parameter's {key}", getattr(self, key))

    def checked(self, name: str, value: object) -> float:
        """`value` as a float, or an `InputError` if it breaks the limits."""
        meaning = f" ({self.description})" if self.description else ""
        return real_number(
            f"parameter {name}{meaning}",
            value,
            minimum=self.minimum,
            maximum=self.maximum,
            above=self.above,
            below=self.below,
        )


def numbered(
    group: str, values: Sequence[float], description: str, first: int = 1, **limits: float
) -> dict[str, Parameter]:
    """A group of parameters called `group` and a number."""
    return {
        f"{group}{number}": Parameter(value, description, group=group, **limits)
        for number, value in enumerate(values, first)
    }


def count_of(
    kind: str, given: int | None, parameters: Mapping[str, Any], usual: int, most: int
) -> int:
    """How many species or clones there are: as given, or as many as the longest list of values."""
    if given is None:
        lists = (
            value for value in parameters.values() if isinstance(value, list | tuple | np.ndarray)
        )
        given = max(map(len, lists), default=usual)
    return whole_number(kind, given, minimum=1, maximum=most)


@checked_call
@dataclass(frozen=True)
class Trait:
    """A number that each individual has of its own: `Trait("uniform(0, 1)", offspring="normal(x, 0.05)")`.

    Founders, and all others who have nobody to take it from, draw it from `initial`. A newborn has
    its parent's, or else the value of `offspring`, in which names are the parent's traits, `other.x`
    is the partner's and `new.x` an earlier trait of its own. A value past `minimum` or `maximum` is
    set to that limit.
    """

    initial: str | float
    description: str = ""
    _: KW_ONLY
    offspring: str | float | None = None
    minimum: str | float | None = None
    maximum: str | float | None = None


def as_traits(given: Any) -> dict[str, Trait]:
    """Each may also be given as its `initial` alone, or as a table of its keys."""
    if not isinstance(given, Mapping):
        raise InputError("traits must map names to traits, as in {'x': Trait('uniform(0, 1)')}")
    traits, keys = {}, [key.name for key in fields(Trait)]
    for name, spec in given.items():
        place = f"trait {check_name('trait', name)}"
        if isinstance(spec, Mapping):
            for key in spec.keys() - set(keys):
                raise unknown("key", key, keys, place)
            if "initial" not in spec:
                raise InputError(f"{place}: initial is missing. It is the founders' value or draw.")
            spec = Trait(**spec)
        traits[name] = spec if isinstance(spec, Trait) else Trait(spec)
    return traits


class Member:
    """Marks `Individual` and its subclasses, so that a declaration need not know Mesa."""


@checked_call
@dataclass(frozen=True)
class Population:
    """A population's starting density, and the `Individual` subclass of its Mesa agents.

    The density may be an expression in the parameters. A `pool`, such as a nutrient, is an amount
    and has no agents. `traits` maps names to a `Trait` each, and `age` is that of the founders,
    which may be a draw.
    """

    initial: float | str
    description: str = ""
    _: KW_ONLY
    agent: type[Member] | None = None
    pool: bool = False
    traits: Mapping[str, Any] = field(default_factory=dict, hash=False)
    age: str | float = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "traits", as_traits(self.traits))
        if self.pool and (self.traits or self.age != 0):
            raise InputError("a pool has no individuals, so it can have neither traits nor an age")
        is_member = isinstance(self.agent, type) and issubclass(self.agent, Member)
        if not (self.agent is None or is_member):
            raise InputError(
                f"a population's agent must be a subclass of Individual, not {self.agent!r:.60}"
            )


@checked_call
@dataclass(frozen=True)
class Process:
    """Something that happens to individuals: `Process("birth", "voles -> 2 voles", "b * voles")`.

    `rate` is the whole rate, in densities. Give `each` instead for the rate of each individual of
    the first kind named, per unit of density of any other on the left. `litter="poisson(3)"`
    multiplies the event's newborns by that draw. A rate may read the first individual's traits and
    `age`, and the second's as `other.x`. With `after` in place of a rate, the event happens to each
    individual that long after it joined its population. `set={"x": "x + 1"}` changes a trait of the
    first, of the `other.` or of the `new.` individuals. Both may hold draws.

    The process fires only while everything on the left of `event` is present.
    `becomes={"eggs": "adults"}` says that the egg on the left lives on as the adult on the right.
    `action` is the agent method that makes the change: it is called with one agent for each
    individual on the left, or with the Mesa model if there is none. Without it, agents are born,
    changed and removed as the event reads. With it, an event may change no count, as
    "voles -> voles" does for a move.

    For individuals that differ by Python of your own, give `ceiling` and `chance`. Candidates for the
    event then arise at the rate `ceiling`, and each goes ahead with the probability that `chance`
    returns for the same agents. That is exact whatever `chance` depends on. `rate` remains what the
    equations use: the rate among typical individuals.
    """

    name: str
    event: str
    rate: str | float | None = None
    _: KW_ONLY
    each: str | float | None = None
    litter: str | float | None = None
    becomes: Mapping[str, str] = field(default_factory=dict)
    action: Callable[..., object] | None = None
    ceiling: str | float | None = None
    chance: Callable[..., float] | None = None
    after: str | float | None = None
    set: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a process needs a name, not {self.name!r}")
        place = f"process {self.name!r}"
        object.__setattr__(self, "set", _dotted(place, self.set))
        if self.after is not None:
            if self.rate is not None or self.each is not None:
                raise InputError(f"{place}: give either a rate or `after`, not both")
            if sum(self.needs.values()) != 1:
                raise InputError(f"{place}: `after` needs exactly one individual on the left")
        elif self.rate is None and self.each is None:
            raise InputError(f"{place}: rate is missing. Give the whole `rate`, or that of `each`.")
        if self.rate is not None and self.each is not None:
            raise InputError(f"{place}: give either the whole `rate` or that of `each`, not both")
        if self.each is not None and not self.needs:
            raise InputError(f"{place}: `each` needs someone on the left of the event; use `rate`")
        if (self.ceiling is None) != (self.chance is None):
            raise InputError(f"{place}: `ceiling` and `chance` go together")
        for key in ("action", "chance"):
            if not (getattr(self, key) is None or callable(getattr(self, key))):
                raise InputError(f"{place}: {key} must be an agent's method, such as Vole.breed")
        if not self.change and self.action is None and not self.set:
            raise InputError(
                f"{place}: the event {self.event!r} changes nothing, and has no action"
                + ". For young that replace their parent, let them be born into another stage."
                * (self.litter is not None)
            )
        if not isinstance(self.becomes, Mapping):
            raise InputError(f"{place}: becomes must map names to names: {{'eggs': 'adults'}}")
        for old, new in self.becomes.items():
            if self.change.get(old, 0) >= 0:
                leaving = [name for name, step in self.change.items() if step < 0]
                raise unknown("leaving population", old, leaving, f"{place}, becomes")
            if self.change.get(new, 0) < list(self.becomes.values()).count(new):
                joining = [name for name, step in self.change.items() if step > 0]
                raise unknown("joining population", new, joining, f"{place}, becomes")
        if self.litter is not None and not newborns(self):
            raise InputError(
                f"{place}: a litter multiplies the newborns, and {self.event!r} has none. "
                "Write it like 'voles -> 2 voles'."
            )
        if self.litter is not None and self.action is not None:
            raise InputError(
                f"{place}: a litter cannot go with an action. Each newborn comes from its parent's "
                "give_birth, which a subclass may override."
            )

    @cached_property
    def _sides(self) -> list[Counter[str]]:
        problem = InputError(
            f"process {self.name!r}: cannot read the event {str(self.event)[:80]!r}. "
            "Write it like 'prey + predator -> 2 predator'; either side may be empty."
        )
        if not isinstance(self.event, str):
            raise problem
        sides: list[Counter[str]] = [Counter()]
        rest, expect_term = self.event.strip(), False
        while rest or expect_term:
            if rest.startswith("->") and not expect_term:
                sides.append(Counter())
                rest = rest[2:].lstrip()
                continue
            term = _TERM.match(rest)
            if term is None or not 0 < int(term[1] or 1) <= MAX_PARTICIPANTS:
                raise problem
            sides[-1][term[2].strip("`")] += int(term[1] or 1)
            rest = rest[term.end() :]
            expect_term = rest.startswith("+")
            if rest and not expect_term and not rest.startswith("->"):
                raise problem
            rest = rest.removeprefix("+")
        if len(sides) != 2:
            raise problem
        return sides

    @property
    def needs(self) -> Mapping[str, int]:
        """How many of each population are on the left of the event."""
        return dict(self._sides[0])

    @property
    def leaves(self) -> Mapping[str, int]:
        """How many of each population are on the right of the event."""
        return dict(self._sides[1])

    @property
    def change(self) -> Mapping[str, int]:
        """The net change in each population that has one."""
        left, right = self._sides
        return {
            name: right[name] - left[name] for name in left | right if right[name] != left[name]
        }


def _dotted(place: str, changes: Any) -> dict[str, Any]:
    """TOML reads set.other.x as a table within a table."""
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise InputError(f"{place}: set must map traits to their new values: {{'x': 'x + 1'}}")
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        inner = value if isinstance(value, Mapping) else {}
        flat |= {f"{quoted(key)}.{quoted(n)}": x for n, x in inner.items()} or {key: value}
    return flat


def newborns(process: Process) -> dict[str, int]:
    """What a process adds, apart from those who only change their kind."""
    changed = list(process.becomes.values())
    added = {name: step - changed.count(name) for name, step in process.change.items()}
    return {name: count for name, count in added.items() if count > 0}


def whole_rate(process: Process) -> str | float:
    """The process's `rate`, or the one that its `each` amounts to. With `after`, who is waiting."""
    if process.after is not None:
        return quoted(next(iter(process.needs)))
    if process.rate is not None:
        return process.rate
    each = str(process.each).strip()
    densities = [quoted(name) + f"^{n}" * (n > 1) for name, n in process.needs.items()]
    return " * ".join([each if re.fullmatch(r"[\w.]+", each) else f"({each})", *densities])
