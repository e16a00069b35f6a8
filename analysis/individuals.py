"""Every individual's age and traits at given times, as a table and as pictures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration, Ensemble, InputError, SimulationError
from abm.inner import Traceable, batches_of, censuses, check_memory, expression, varying_parameters
from abm.inner.basics import Floats, real_number, unknown
from abm.inner.formulas import AGE, TIME, Expr, Owned, evaluate, free_in, names_in, quoted
from analysis import figures, wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By population, then by trait or "age".
Census = Mapping[str, Mapping[str, Floats]]
_BINS = 60


@dataclass(frozen=True, eq=False, repr=False)
class TraitSnapshots(Traceable):
    """One replicate's individuals at the given `times`, in the populations where they differ."""

    replicate: int
    times: Floats
    _censuses: Sequence[Census]

    def __str__(self) -> str:
        rows = [
            (f"{name}.{trait}", len(x), x.mean(), x.std(), x.min(), x.max())
            for name, columns in self._censuses[-1].items()
            for trait, x in columns.items()
            if len(x)
        ]
        header = ["of", "individuals", "mean", "sd", "lowest", "highest"]
        return f"Replicate {self.replicate} of {self.provenance}\nAt t={self.times[-1]:g}\n" + (
            wording.table(header, rows) if rows else "  there is nobody"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per time and individual: its population, age, traits, and what is defined by those."""
        parts = [
            pd.DataFrame({"time": time, "population": name, **columns})
            for time, census in zip(self.times, self._censuses, strict=True)
            for name, columns in census.items()
        ]
        everything = list(dict.fromkeys(column for part in parts for column in part))
        filled = [part for part in parts if len(part)] or parts[:1]
        return pd.concat(filled, ignore_index=True).reindex(columns=everything)

    def plot(
        self, ax: Axes | None = None, *, trait: str | None = None, population: str | None = None
    ) -> Axes:
        """A trait's distribution over time, among all who have it or in one `population`.

        By default it is the first trait. For "age", or if there is none, it is the pyramid at the end.
        """
        own = [self._only(population, census) for census in self._censuses]
        names = list(dict.fromkeys(name for columns in own[0].values() for name in columns))
        if trait == AGE or names == [trait or AGE]:
            return self.plot_ages(ax, population=population)
        if trait is not None and trait not in names:
            raise unknown("trait", trait, names)
        with figures.drawing(ax) as ax:
            draw_distribution(ax, self.times, own, trait or names[1])
        return ax

    def plot_ages(
        self, ax: Axes | None = None, *, time: float | None = None, population: str | None = None
    ) -> Axes:
        """The age pyramid at the last snapshot, or the last one by `time`."""
        time = real_number("time", self.times[-1] if time is None else time, minimum=0)
        index = int(np.searchsorted(self.times, time, side="right")) - 1
        with figures.drawing(ax) as ax:
            draw_pyramid(ax, self._only(population, self._censuses[index]))
            ax.set_title(f"t = {self.times[index]:g}")
        return ax

    def _only(self, population: str | None, census: Census) -> Census:
        if population is not None and population not in census:
            raise unknown("population whose members differ", population, census)
        return census if population is None else {population: census[population]}


def trait_snapshots(runs: Ensemble, replicate: int, times: Floats) -> TraitSnapshots:
    [stored] = batches_of(runs, range(replicate, replicate + 1))
    traits = max(len(runs.model.population(name).traits) for name in runs.populations)
    check_memory(int(stored.counts[0].sum(axis=1).mean() * len(times) * 8 * (1 + traits)))
    found = list(censuses(runs.provenance.experiment, replicate, times))
    if not found[-1]:
        raise InputError(f"nothing in {runs.model.name} depends on the age of anyone")
    if any(len(x[AGE]) != stored.counts[0, -1, runs.model.index(n)] for n, x in found[-1].items()):
        raise SimulationError(
            f"replicate {replicate} did not come out the same again. Your agents must draw random "
            "numbers from self.random or self.rng only, and open_runs must be given their model."
        )
    for name, (tree, columns) in _own_definitions(runs.model).items():
        for time, census in zip(times, found, strict=True):
            for own in (own for own in census.values() if own.keys() >= columns):
                values = {Owned("", column): own[column] for column in columns}
                [own[name]] = evaluate(
                    [tree], {**runs.model.parameters, **values, TIME.value: time}
                )
    return TraitSnapshots(runs.provenance, replicate, times, found)


def _own_definitions(model: Declaration) -> dict[str, tuple[Expr, set[str]]]:
    """Those that say something of one individual, such as its length, with the columns they read."""
    steady = {*model.parameters, TIME.value} - varying_parameters(model)
    found = {}
    for name in getattr(model, "definitions", {}).keys() - {"time", "population"}:
        tree = expression(model, quoted(name))
        own = [x for x in free_in(tree) if not x.owner]
        if own and set(names_in(tree)) <= {*steady, *own}:
            found[name] = tree, {x.name for x in own}
    return dict(sorted(found.items()))


def draw_distribution(ax: Axes, times: Floats, found: Sequence[Census], trait: str) -> None:
    """On a scale of square roots, so that a rare branch shows beside a common one."""
    from matplotlib.colors import PowerNorm

    bearers = [name for name, columns in found[0].items() if trait in columns]
    values = [np.concatenate([census[name][trait] for name in bearers]) for census in found]
    edges = _edges(np.concatenate(values))
    counts = np.transpose([np.histogram(x, edges)[0] for x in values])
    middles = (times[1:] + times[:-1]) / 2
    columns = np.r_[times[0], middles, times[-1] if len(times) > 1 else times[0] + 1]
    shading = PowerNorm(0.5, 0, max(counts.max(), 1))
    mesh = ax.pcolormesh(columns, edges, counts, cmap="Blues", norm=shading, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="individuals")
    ax.set(xlabel="time", ylabel=figures.plain(f"{trait} of {wording.listing(bearers)}"))


def draw_pyramid(ax: Axes, census: Census) -> None:
    """Two populations stand back to back, and more are stacked."""
    from matplotlib.ticker import FuncFormatter

    edges = _edges(np.concatenate([[0.0], *(columns[AGE] for columns in census.values())]), 30)
    stacked = np.zeros(len(edges) - 1)
    for index, (name, columns) in enumerate(census.items()):
        counts = np.histogram(columns[AGE], edges)[0] * (
            -1 if len(census) == 2 and not index else 1
        )
        style: dict[str, Any] = {"color": figures.colour(index), "label": figures.plain(name)}
        ax.barh(edges[:-1], counts, 0.92 * np.diff(edges), stacked, align="edge", **style)
        stacked = stacked + counts * (len(census) > 2)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):,g}"))
    ax.set(xlabel="individuals", ylabel="age", ylim=(edges[0], edges[-1]))
    ax.legend(loc="upper right")


def _edges(values: Floats, bins: int = _BINS) -> Floats:
    """Whole numbers each get a bin of their own, so that none looks commoner than it is."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if (values == values.round()).all() and high - low < 3 * bins:
        return np.arange(low - 0.5, high + 1)
    margin = 0.0 if high > low else 0.1 * abs(high)
    return np.linspace(low - margin, high + margin, bins + 1)
