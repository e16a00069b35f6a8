"""Whether each species of a lottery can increase when rare, and where all of them can."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from abm import Declaration, InputError
from abm.inner import Derived, Lottery, as_lottery, check_model, sample_years, yearly_map
from abm.inner.basics import Floats, warn, whole_number
from abm.inner.formulas import quick_function
from analysis import figures, wording
from analysis.intervals import mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCHES = 20


@dataclass(frozen=True, eq=False, repr=False)
class InvasionRates(Derived):
    """Each species' long-run log growth per year while it is rare and the others have settled.

    In fluctuating years `intervals` are 95% intervals; otherwise they are the rates themselves.
    They are rates of the equations, so they ignore `radius`, `mixing` and the lattice's size.
    """

    rates: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    _ignored: tuple[str, ...] = ()

    @property
    def coexist(self) -> bool:
        """Whether every species clearly increases when rare."""
        return all(low > 1e-12 for low, _ in self.intervals.values())

    def __str__(self) -> str:
        verdict = "Every species" if self.coexist else "Not every species"
        table = wording.table(list(self.to_frame()), self.to_frame().itertuples(False))
        return (
            f"Invasion growth rates in {self.model.name}\n{table}\n{verdict} increases when rare."
            f"\n{_caveat(self._ignored)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per species."""
        rows = [(name, rate, *self.intervals[name]) for name, rate in self.rates.items()]
        return pd.DataFrame(rows, columns=["species", "rate", "low", "high"])


def _lottery(model: Declaration) -> Lottery:
    check_model(model)
    return as_lottery(model, f"invasion rates need a lottery; for {model.name}, see stability")


def _ignored(lottery: Lottery) -> tuple[str, ...]:
    """The settings that change a lottery's individuals but not its equations."""
    chosen = lottery.arrangement
    local = {"radius": chosen.radius, "mixing": chosen.mixing}
    ignored = [f"{name}={value:g}" for name, value in local.items() if value is not None]
    # Edges matter only where something is local.
    if ignored and not chosen.torus:
        ignored.append("torus=False")
    return tuple(ignored)


def _caveat(ignored: Sequence[str]) -> str:
    caveat = "The rates are for an endless lattice on which everything is well mixed."
    if ignored:
        caveat += f" They ignore {' and '.join(ignored)}; simulate to see the effect."
    return caveat


def invasion_rates(model: Declaration, *, years: int = 40_000) -> InvasionRates:
    """The invasion growth rates in a lottery's equations, averaged over so many `years`.

    Fluctuating years are a fresh sample from their distribution, fixed by the model's `years` seed.
    """
    lottery = _lottery(model)
    result = _invasion_rates(lottery, years)
    if result._ignored:
        warn(_caveat(result._ignored))
    return result


def _invasion_rates(lottery: Lottery, years: int) -> InvasionRates:
    years = whole_number("years", years, minimum=100, maximum=10**7) // _BATCHES * _BATCHES
    sample: Floats = np.zeros((years + years // 4, 0))
    if lottery.fluctuates:
        sample = sample_years(lottery, lottery.arrangement.years or 0, len(sample))
    rates, intervals = {}, {}
    for index, name in enumerate(lottery.species):
        growth = _growth_when_rare(lottery, index, sample)[-years:]
        rates[name] = float(growth.mean())
        intervals[name] = (rates[name], rates[name])
        if lottery.fluctuates and math.isfinite(rates[name]):
            intervals[name] = mean_interval(growth.reshape(_BATCHES, -1).mean(axis=1))
    return InvasionRates(lottery, rates, intervals, _ignored(lottery))


def _growth_when_rare(model: Lottery, invader: int, years: Floats) -> Floats:
    year_map = yearly_map(model)
    assert year_map is not None
    per_head = year_map.expressions([f"1 - delta{invader + 1} + success * beta{invader + 1}"])
    arguments = [*model.populations, *year_map.varying]
    step = quick_function([*year_map.expressions(), *per_head], arguments, model.parameters)
    state = list(model.initial.values())
    for index in range(len(model.species)):
        # A trace of the invader lets it find an empty lattice's vacancies, and affects nothing else.
        state[index] = 1e-200 if index == invader else model.parameters["K"] / len(model.species)
    factors = []
    yearly_rates: list[list[float]] = years.tolist() if years.size else [[]] * len(years)
    for year, rates in enumerate(yearly_rates):
        *following, factor = step(*state, *rates)
        following[invader] = 1e-200
        factors.append(factor)
        if not rates and year % 64 == 0 and np.allclose(following, state, rtol=1e-14, atol=1e-30):
            factors = [factor]
            break
        state = following
    with np.errstate(divide="ignore"):
        return np.log(factors)


@dataclass(frozen=True, eq=False, repr=False)
class Coexistence(Derived):
    """Where, over one or two parameters, every species of a lottery increases when rare.

    With one parameter, `ranges` holds the stretches of coexistence, with ends found by bisection.
    """

    varied: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]
    _table: pd.DataFrame
    _ignored: tuple[str, ...] = ()

    def __str__(self) -> str:
        found = f"{self._table['coexist'].sum()} of {len(self._table)} points"
        ranges = "".join(
            f"\n  {self.varied[0]} from {low:.6g} to {high:.6g}" for low, high in self.ranges
        )
        return (
            f"In {self.model.name}, all species increase when rare at {found}{ranges}\n"
            f"{_caveat(self._ignored)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per point, with each species' invasion rate."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The invasion rates along one parameter, or the region over two."""
        table, species = self._table, list(self._table.columns[len(self.varied) : -1])
        with figures.drawing(ax) as ax:
            if len(self.varied) == 1:
                for index, name in enumerate(species):
                    ax.plot(
                        table[self.varied[0]], table[name], color=figures.colour(index), label=name
                    )
                for index, span in enumerate(self.ranges):
                    ax.axvspan(
                        *span, color="0.88", zorder=0, label=None if index else "coexistence"
                    )
                ax.axhline(0, color="black", linewidth=0.8)
                ax.set(xlabel=self.varied[0], ylabel="log growth per year when rare")
            else:
                grid = table.assign(least=table[species].min(axis=1).clip(lower=-10))
                least = grid.pivot(index=self.varied[1], columns=self.varied[0], values="least")
                ax.contourf(
                    least.columns, least.index, least, [0, np.inf], colors=[figures.colour(5)]
                )
                ax.fill_between([], [], color=figures.colour(5), label="coexistence")
                ax.set(xlabel=self.varied[0], ylabel=self.varied[1])
            if self._ignored:
                ax.set_title(f"Well mixed, ignoring {' and '.join(self._ignored)}")
            figures.legend_beside(ax)
        return ax


def coexistence(
    model: Declaration, vary: Mapping[str, Sequence[float] | Floats], *, years: int = 10_000
) -> Coexistence:
    """Find the region of coexistence over the values of one or two parameters."""
    lottery = _lottery(model)
    if (
        not isinstance(vary, Mapping)
        or len(vary) not in (1, 2)
        or min(map(np.size, vary.values())) < 2
    ):
        raise InputError("vary one or two parameters over at least 2 values: {'x_in': [0.5, 1, 2]}")

    if unseen := sorted({"radius", "mixing", "torus"} & set(vary)):
        raise InputError(
            f"invasion rates ignore {unseen[0]}, so varying it would show nothing; "
            "use sweep, which simulates"
        )

    def at(*values: float) -> InvasionRates:
        return _invasion_rates(lottery.with_parameters(dict(zip(vary, values, strict=True))), years)

    points = list(itertools.product(*(np.unique(values).tolist() for values in vary.values())))
    results = [at(*point) for point in points]
    rows = [
        (*point, *r.rates.values(), r.coexist) for point, r in zip(points, results, strict=True)
    ]
    table = pd.DataFrame(rows, columns=[*vary, *lottery.species, "coexist"])

    def margin(value: float) -> float:
        return max(min(low for low, _ in at(value).intervals.values()) - 1e-12, -10)

    edges = []
    if len(vary) == 1:
        values, inside = table.iloc[:, 0].to_numpy(), table["coexist"].to_numpy()
        edges = [
            brentq(margin, *values[i : i + 2], rtol=1e-9) for i in np.flatnonzero(np.diff(inside))
        ]
        edges = [*values[:1][inside[:1]].tolist(), *edges, *values[-1:][inside[-1:]].tolist()]
    if ignored := _ignored(lottery):
        warn(_caveat(ignored))
    ranges = tuple(zip(edges[0::2], edges[1::2], strict=True))
    return Coexistence(model, tuple(vary), ranges, table, ignored)
