"""Good and bad years: parameters that are drawn afresh each year."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from abm.basics.arguments import checked_call
from abm.errors import InputError, real_number, unknown

SHAPES = ("beta", "lognormal", "gamma", "normal")
MAX_YEARS = 1_000


@checked_call
@dataclass(frozen=True)
class Years:
    """Parameters that differ from year to year. Each year is independent of the others.

    Either give each one's `sd` and `distribution`: "beta", which keeps a chance between 0 and 1,
    "lognormal", "gamma" or "normal". The mean is the parameter's own value. `correlation` is one
    number for all pairs, or a list such as `[("survival", "births", 0.5)]`.

    Or give a `table` of the values in each observed year, from which whole years are drawn, alike
    or by their `weights`. Each parameter's value is then the mean of its column.

    A year lasts `every`, and ends at the multiples of that, shifted by `start`. A pulse at its last
    instant belongs to it.
    """

    _: KW_ONLY
    sd: Mapping[str, str | float] = field(default_factory=dict)
    distribution: str | Mapping[str, str] = field(default_factory=dict)
    correlation: str | float | Sequence[tuple[str, str, str | float]] = ()
    table: Mapping[str, Sequence[float]] = field(default_factory=dict)
    weights: Sequence[float] = ()
    every: str | float = 1
    start: str | float = 0

    def __post_init__(self) -> None:
        if hasattr(self.table, "columns"):
            self._keep("table", self.table.to_dict("list"))  # type: ignore[attr-defined]
        for key, example in (("sd", "{ survival = 0.1 }"), ("table", "{ survival = [0.5, 0.7] }")):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"years: {key} is given by parameter, as in {example}")
        if bool(self.sd) == bool(self.table):
            raise InputError("years need exactly one of: sd (with distribution), table")
        if self.table:
            self._check_table()
        else:
            self._check_draws()

    def _keep(self, key: str, value: Any) -> None:
        object.__setattr__(self, key, value)

    def _check_table(self) -> None:
        if self.distribution or self.correlation:
            raise InputError("years: a table has its own distributions and correlations")
        self._keep("table", {name: _column(name, values) for name, values in self.table.items()})
        self._keep("weights", tuple(_column("weights", self.weights, fewest=0)))
        lengths = {name: len(values) for name, values in self.table.items()}
        lengths |= {"the weights": len(self.weights)} if self.weights else {}
        if len(set(lengths.values())) > 1:
            told = ", ".join(f"{name} has {count}" for name, count in lengths.items())
            raise InputError(f"years: each column needs a value for every year, but {told}")
        if self.weights and not (min(self.weights) >= 0 and sum(self.weights) > 0):
            raise InputError("years: weights cannot be negative, nor all zero")

    def _check_draws(self) -> None:
        if len(self.weights):
            raise InputError("years: weights go with a table")
        given = self.distribution
        shapes = dict(given) if isinstance(given, Mapping) else dict.fromkeys(self.sd, given)
        for name in [*self.sd, *shapes]:
            if name not in self.sd:
                raise InputError(f"years: {name} has a distribution, but no sd")
            if name not in shapes:
                raise InputError(
                    f"years: give the distribution of {name}: beta for a chance, or else "
                    "lognormal, gamma or normal"
                )
            if shapes[name] not in SHAPES:
                raise unknown("distribution", shapes[name], SHAPES, f"years: {name}")
        self._keep("distribution", shapes)
        if isinstance(self.correlation, list | tuple):
            self._keep("correlation", tuple(map(self._pair, self.correlation)))
            if len({frozenset(pair[:2]) for pair in self.correlation}) < len(self.correlation):
                raise InputError("years: the correlation of a pair is given twice")

    def _pair(self, entry: Any) -> tuple[Any, ...]:
        if not isinstance(entry, list | tuple) or len(entry) != 3 or entry[0] == entry[1]:
            raise InputError(
                'years: write correlations as [["survival", "births", 0.5]], or as one number'
            )
        for name in entry[:2]:
            if not isinstance(name, str) or name not in self.sd:
                raise unknown("varying parameter", name, self.sd, "years: correlation")
        return tuple(entry)


def drawn(years: Years) -> list[str]:
    return [*years.sd, *years.table]


def shares(years: Years) -> list[float]:
    """How often each year of a table comes."""
    weights = np.array(years.weights or [1.0] * len(next(iter(years.table.values()))))
    return list((weights / weights.sum()).tolist())


def table_means(years: Years) -> dict[str, float]:
    return {
        name: values[0] if len(set(values)) == 1 else float(np.dot(values, shares(years)))
        for name, values in years.table.items()
    }


def with_mean(years: Years, name: str, mean: float) -> Years:
    """The table with one column scaled, so that a parameter can be changed like any other."""
    before, values = table_means(years)[name], years.table[name]
    if abs(before) <= 1e-12 * max(map(abs, values)):
        raise InputError(f"the yearly values of {name} average 0, so they cannot be scaled")
    return replace(years, table={**years.table, name: [x * (mean / before) for x in values]})


def _column(name: str, values: Any, fewest: int = 1) -> list[float]:
    if isinstance(values, str) or np.ndim(values) != 1 or not fewest <= len(values) <= MAX_YEARS:
        raise InputError(f"years: {name} needs a list of up to {MAX_YEARS:,} numbers, one a year")
    return [real_number(f"years: a value of {name}", value) for value in values]
