"""`stability` at one set of parameter values, and `bifurcations` along one parameter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.declaration.base import Declaration
from abm.errors import InputError, real_number
from abm.experiment import check_model
from abm.provenance import Derived
from analysis import wording
from analysis.attractors import plotting
from analysis.attractors.branches import SEARCHED_AT, Bifurcation, Branch, Tracer
from analysis.attractors.cycles import Cycle
from analysis.attractors.equilibria import Equilibrium, classify
from analysis.attractors.search import Search
from analysis.equations.dynamics import Dynamics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 6


def _row(found: Equilibrium | Cycle) -> dict[str, object]:
    low, high = (
        (found.lowest, found.highest) if isinstance(found, Cycle) else (found.state, found.state)
    )
    row: dict[str, object] = {"kind": found.kind, "stable": found.stable}
    row["period"] = found.period if isinstance(found, Cycle) else np.nan
    for name in low:
        row |= {f"{name}_lowest": low[name], f"{name}_highest": high[name]}
    return row


def _caveats(caveats: Iterable[str]) -> str:
    return "What the search may miss\n" + "\n".join(f"  {caveat}" for caveat in caveats)


def _complex(value: complex) -> str:
    if abs(value) > 1e20:
        return "inf" if value.real > 0 else "-inf"
    return f"{value.real:.6g}" + (
        f" ± {value.imag:.6g}i" if abs(value.imag) > 1e-12 * abs(value) else ""
    )


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Derived):
    """The equilibria and limit cycles that were found. `caveats` says what may have been missed."""

    equilibria: tuple[Equilibrium, ...]
    cycles: tuple[Cycle, ...]
    caveats: tuple[str, ...]

    def __str__(self) -> str:
        names = self.model.populations
        shown = names if len(names) <= _MOST_COLUMNS else ()
        rows = [
            [
                point.kind,
                *(point.state[n] for n in shown),
                *([] if shown else [wording.listing([n for n in names if point.state[n]])]),
                ", ".join([_complex(value) for value in point.eigenvalues if value.imag >= 0][:4]),
            ]
            for point in self.equilibria
        ]
        table = wording.table(["kind", *(shown or ["present"]), "leading eigenvalues"], rows)
        parts = [f"Equilibria of {self.model.name}\n{table if rows else '  none was found'}"]
        for cycle in self.cycles:
            ranges = [(name, cycle.lowest[name], cycle.highest[name]) for name in names]
            table = wording.table(["population", "lowest", "highest"], ranges)
            parts.append(f"{cycle.kind.capitalize()}, period {cycle.period:.5g}\n{table}")
        return "\n".join([*parts, _caveats(self.caveats)])

    def to_frame(self) -> pd.DataFrame:
        """One row per equilibrium or cycle, with each population's range."""
        found: list[Equilibrium | Cycle] = [*self.equilibria, *self.cycles]
        return pd.DataFrame(map(_row, found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The equilibria and cycles in the plane of two populations."""
        return plotting.portrait(self, ax)


def stability(model: Declaration) -> Stability:
    """Find the equilibria of a model's equations, boundary ones included, and its stable cycles."""
    search, nothing_free = Search(Dynamics(model)), np.zeros(0)
    points = search.points(nothing_free)
    cycles = search.cycles(nothing_free, points)
    if search.follows_cycles:
        search.note("Unstable cycles are found only by following a parameter (--vary).")
    equilibria = tuple(classify(search.dynamics, point) for point in points)
    return Stability(model, equilibria, tuple(cycles), tuple(search.caveats))


@dataclass(frozen=True)
class Regime:
    """A range of the parameter, and the attractors found throughout it."""

    low: float
    high: float
    attractors: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationDiagram(Derived):
    """What happens along one parameter. `caveats` says what may have been missed."""

    parameter: str
    bifurcations: tuple[Bifurcation, ...]
    regimes: tuple[Regime, ...]
    caveats: tuple[str, ...]
    _branches: tuple[Branch, ...]

    @property
    def bistable(self) -> tuple[Regime, ...]:
        """The ranges with two attractors or more."""
        return tuple(regime for regime in self.regimes if len(regime.attractors) > 1)

    def __str__(self) -> str:
        points = wording.table(
            [self.parameter, "kind", ""], [(b.value, b.kind, b.detail) for b in self.bifurcations]
        )
        ranges = [(r.low, r.high, "; ".join(r.attractors) or "none found") for r in self.regimes]
        return (
            f"Bifurcations of {self.model.name} along {self.parameter}\n"
            f"{points if self.bifurcations else '  none was found'}\n"
            f"Attractors\n{wording.table(['from', 'to', ''], ranges)}\n{_caveats(self.caveats)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per point of each branch."""
        return pd.DataFrame(
            {"branch": number, "value": value, **_row(branch.found[index])}
            for number, branch in enumerate(self._branches)
            for index, value in enumerate(branch.values)
        )

    def plot(self, ax: Axes | None = None, *, population: str | None = None) -> Axes:
        """The bifurcation diagram: a panel per population or, given `ax`, the one named or the last."""
        return plotting.diagram(self, ax, population)


def bifurcations(model: Declaration, parameter: str, low: float, high: float) -> BifurcationDiagram:
    """Follow equilibria and cycles as a parameter, or a group of them, runs from `low` to `high`."""
    low, high = real_number("low", low), real_number("high", high)
    if not low < high:
        raise InputError(f"the range of {parameter} must run upwards, not from {low:g} to {high:g}")
    check_model(model)
    for value in (low, high):
        model.with_parameters({parameter: value})
    search = Search(Dynamics(model.with_parameters({parameter: (low + high) / 2}), [parameter]))
    search.note(
        f"Branches start from {len(SEARCHED_AT)} values of {parameter} and from Hopf points, so one "
        "that lies wholly between them is missed, as are two bifurcations that undo each other "
        "within a step."
    )
    tracer = Tracer(search, low, high)
    edges = [low, *(bifurcation.value for bifurcation in tracer.bifurcations), high]
    spans = [(a, b) for a, b in pairwise(edges) if b - a > 1e-6 * (high - low)]
    regimes = []
    for attractors, group in groupby(
        spans, lambda span: _attractors(model, tracer.branches, sum(span) / 2)
    ):
        joined = list(group)
        regimes.append(Regime(joined[0][0], joined[-1][1], attractors))
    found = (
        tuple(tracer.bifurcations),
        tuple(regimes),
        tuple(search.caveats),
        tuple(tracer.branches),
    )
    return BifurcationDiagram(model, parameter, *found)


def _attractors(model: Declaration, branches: list[Branch], value: float) -> tuple[str, ...]:
    names = []
    for branch in branches:
        for index, _ in branch.crossings(value):
            if branch.found[index].stable or branch.found[index + 1].stable:
                everyone = len(branch.present) == len(model.populations)
                who = (
                    "all populations" if everyone else wording.listing(branch.present) or "nothing"
                )
                names.append(f"{'cycle' if branch.of_cycles else 'equilibrium'} with {who}")
    return tuple(sorted(names, reverse=True))
