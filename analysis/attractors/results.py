"""`stability` at one set of parameter values, and `bifurcations` along one parameter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Declaration, InputError
from abm.inner import (
    Derived,
    check_model,
    members,
    mention_slips,
    names_in_use,
    of_processes,
    yearly_map,
)
from abm.inner.basics import ArgumentError, Floats, real_number, warn
from analysis import wording
from analysis.attractors import plotting, smoothness, thresholds
from analysis.attractors.basins import ON_A_BOUNDARY, starts_on_a_boundary
from analysis.attractors.branches import Bifurcation, Branch, Tracer
from analysis.attractors.curves import Axis
from analysis.attractors.cycles import Cycle
from analysis.attractors.equilibria import PARTLY_ATTRACTING, Equilibrium
from analysis.attractors.fates import Fate
from analysis.attractors.regimes import SEARCHED_AT, Atlas, Regime
from analysis.attractors.search import Search
from analysis.equations.schedules import period_of
from analysis.patches.stability import Difference, stability_of
from analysis.periodic.diagram import diagram as diagram_of_map
from analysis.periodic.survey import survey as of_map
from analysis.periodic.year_map import is_periodic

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


def _at_census(interval: float | None) -> str:
    if interval is None:
        return ""
    if math.isnan(interval):
        return ", at a census after each period, however long that is"
    times = f"t={interval:.6g}, {2 * interval:.6g}, ..."
    return f", at a census every {interval:.6g} (at {times}, after any pulses)"


def _is_shown(value: complex) -> bool:
    """One of a complex pair stands for both, unless only rounding made it complex."""
    return value.imag >= 0 or not value.imag < -1e-12 * abs(value)


def _complex(value: complex, infinite: float) -> str:
    if abs(value) > infinite:
        return "inf" if value.real > 0 else "-inf"
    return f"{value.real:.6g}" + (
        f" ± {value.imag:.6g}i" if abs(value.imag) > 1e-12 * abs(value) else ""
    )


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Derived):
    """The equilibria and limit cycles that were found. `caveats` says what may have been missed.

    `reached` is the one of them that the equations settle to from the model's start, or None if
    there is none. `fate` says in a sentence where they go.

    A model with pulses or seasons has a `census_interval`. Its states are those at the multiples of
    that, just after any pulses, and its eigenvalues are multipliers: stable if their size is below 1.
    Between censuses a cycle may pass its `lowest` and `highest`; `solve` shows by how much.

    For like patches, `between_patches` says whether differences between them grow about each
    attractor, which is then not `stable`. `by_patch` has the densities that an uneven start reaches.
    """

    equilibria: tuple[Equilibrium, ...]
    cycles: tuple[Cycle, ...]
    caveats: tuple[str, ...]
    reached: Equilibrium | Cycle | None = None
    fate: str = ""
    census_interval: float | None = None
    between_patches: tuple[Difference, ...] = ()
    by_patch: pd.DataFrame | None = None

    def __str__(self) -> str:
        names = self.model.populations
        shown = names if len(names) <= _MOST_COLUMNS else ()
        infinite = 1e20 if self.census_interval is None else 1e300
        rows = [
            [
                point.kind + " on a threshold" * point.on_threshold,
                *(point.state[n] for n in shown),
                *([] if shown else [wording.listing([n for n in names if point.state[n]])]),
                ", ".join(
                    [_complex(value, infinite) for value in point.eigenvalues if _is_shown(value)][
                        :4
                    ]
                ),
            ]
            for point in self.equilibria
        ]
        leading = "leading eigenvalues" if self.census_interval is None else "leading multipliers"
        table = wording.table(["kind", *(shown or ["present"]), leading], rows)
        heading = f"Equilibria of {self.model.name}{_at_census(self.census_interval)}"
        parts = [f"{heading}\n{table if rows else '  none was found'}"]
        for cycle in self.cycles:
            ranges = [(name, cycle.lowest[name], cycle.highest[name]) for name in names]
            when = " at a census" * (self.census_interval is not None)
            table = wording.table(["population", f"lowest{when}", f"highest{when}"], ranges)
            parts.append(f"{cycle.kind.capitalize()}, period {cycle.period:.5g}\n{table}")
        if self.between_patches:
            rows = [[x.about, x.verdict, f"{x.growth:.3g}"] for x in self.between_patches]
            table = wording.table(["about", "they", "rate of growth"], rows)
            parts.append(f"Small differences between patches\n{table}")
        return "\n".join([*parts, self.fate, _caveats(self.caveats)])

    def to_frame(self) -> pd.DataFrame:
        """One row per equilibrium or cycle, with each population's range."""
        found: list[Equilibrium | Cycle] = [*self.equilibria, *self.cycles]
        return pd.DataFrame(map(_row, found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The equilibria and cycles in the plane of two populations."""
        return plotting.portrait(
            self.model, self.equilibria, self.cycles, ax, self.census_interval is not None
        )


def stability(model: Declaration) -> Stability:
    """Find the equilibria of a model's equations, boundary ones included, and its stable cycles."""
    check_model(model)
    mention_slips(model)
    if model.patches is not None:
        return Stability(model, **stability_of(of_processes(model), _of_one_place))
    return _of_one_place(model)


def _of_one_place(model: Declaration) -> Stability:
    return Stability(model, *of_map(model)) if is_periodic(model) else _of_flow(model)


def _of_flow(model: Declaration) -> Stability:
    search, values = Search(model), np.zeros(0)
    dynamics, survey = search.dynamics, search.survey(values)
    fate = survey.fate
    reached: Equilibrium | Cycle | None = None
    equilibria, cycles = [], []
    for point in survey.equilibria:
        collected = fate.collected if point is fate.found else None
        equilibria.append(search.with_collectors(point, values, collected))
        if point is fate.found:
            reached = equilibria[-1]
        if not point.on_threshold and smoothness.sides(dynamics, point.densities):
            search.note(
                "An equilibrium lies on a bend in the rates. Its eigenvalues are those of one side, "
                "and it is called neutral if the sides disagree on its stability."
            )
        if point.kind == "neutral" or (0 in point.eigenvalues and not dynamics.discrete):
            search.note(
                "An eigenvalue with a real part of zero cannot tell whether a point attracts or "
                "repels. Such a point may also stand for a whole line or plane of equilibria."
            )
    for cycle in survey.cycles:
        exact = thresholds.with_true_extremes(dynamics, search.solvers.field, cycle, values)
        cycles.append(search.with_collectors(exact, values, fate.collected))
    if fate.kind == "cycle":
        reached = cycles[0]
    kinds = {other.kind for other in survey.others} - {fate.kind}
    for kind in sorted(kinds & _ELSEWHERE.keys()):
        search.note(f"From some other starts the equations {_ELSEWHERE[kind]}.")
    if fate.kind == "chaos":
        search.note(
            "The chaotic attractor is not listed, and a long chaotic transient looks the same."
        )
    if search.solvers.compiles:
        search.note("Unstable cycles are found only by following a parameter (--vary).")
    sentence = f"From the model's start, the equations {_told(dynamics.names, fate, reached)}."
    attractors = sum(point.stable for point in equilibria) + sum(cycle.stable for cycle in cycles)
    if attractors + ("unbounded" in kinds) > 1 and starts_on_a_boundary(
        search.solvers, fate, values
    ):
        reached, sentence = None, f"The model's start {ON_A_BOUNDARY}."
    return Stability(
        model, tuple(equilibria), tuple(cycles), tuple(search.caveats), reached, sentence
    )


_ELSEWHERE = {
    "chaos": "are chaotic",
    "heteroclinic": "approach a heteroclinic cycle",
    "unbounded": "grow without bound",
    "unknown": "were not seen to settle or repeat; they may be chaotic, or very slow",
}


def _told(names: tuple[str, ...], fate: Fate, reached: Equilibrium | Cycle | None) -> str:
    if isinstance(reached, Cycle):
        verb = "approach" if reached.stable else "follow"
        return f"{verb} the {reached.kind} of period {reached.period:.5g}"
    if isinstance(reached, Equilibrium):
        state = [f"{name}={x:.6g}" for name, x in reached.state.items() if x < np.inf]
        growing = [name for name, x in reached.state.items() if x == np.inf]
        text = f"settle at {', '.join(state[:8])}{', ...' * (len(state) > 8)}"
        text += f", while {wording.listing(growing)} goes on collecting" * bool(growing)
        repels = not reached.stable and reached.kind not in ("neutral", PARTLY_ATTRACTING)
        return text + ", which a disturbance or an invader would leave" * repels
    if fate.kind == "unbounded":
        growing = [name for name, grows in zip(names, fate.densities, strict=True) if grows]
        if fate.detail:
            return (
                f"were followed until {fate.detail}, which is taken to mean that "
                f"{wording.listing(growing)} can grow without bound"
            )
        return f"do not settle: {wording.listing(growing)} can grow without bound"
    if fate.kind == "chaos":
        return f"are chaotic: {fate.detail}"
    if fate.kind == "heteroclinic":
        return (
            "approach a heteroclinic cycle: populations take turns in ever longer and deeper "
            "troughs, from which individuals would not return"
        )
    if fate.detail:
        return f"could not be followed to their end ({fate.detail.rstrip('.')})"
    return (
        "were not seen to settle or repeat within the limit on effort. They may be very slow, "
        "quasi-periodic or chaotic; look at them with `solve`"
    )


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationDiagram(Derived):
    """What happens along one parameter. `caveats` says what may have been missed."""

    parameter: str
    bifurcations: tuple[Bifurcation, ...]
    regimes: tuple[Regime, ...]
    caveats: tuple[str, ...]
    _branches: tuple[Branch, ...]
    _cloud: Mapping[str, Floats] = field(default_factory=dict)
    census_interval: float | None = None  # as for `Stability`; NaN if it follows the parameter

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
            f"Bifurcations of {self.model.name} along {self.parameter}"
            f"{_at_census(self.census_interval)}\n"
            f"{points if self.bifurcations else '  none was found'}\n"
            f"Attractors\n{wording.table(['from', 'to', ''], ranges)}\n{_caveats(self.caveats)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per point of each branch."""
        ranges = [
            f"{name}_{end}" for name in self.model.populations for end in ("lowest", "highest")
        ]
        rows = (
            {"branch": number, "value": value, **_row(branch.found[index])}
            for number, branch in enumerate(self._branches)
            for index, value in enumerate(branch.computed)
        )
        return pd.DataFrame(rows, columns=["branch", "value", "kind", "stable", "period", *ranges])

    def plot(self, ax: Axes | None = None, *, population: str | None = None) -> Axes:
        """The bifurcation diagram: a panel per population or, given `ax`, the one named or the last."""
        found = self.bifurcations, self.regimes, self._branches, self._cloud
        return plotting.diagram(
            plotting.Diagram(self.model, self.parameter, *found), ax, population
        )


def bifurcations(model: Declaration, parameter: str, low: float, high: float) -> BifurcationDiagram:
    """Follow equilibria and cycles as a parameter, or a group of them, runs from `low` to `high`."""
    if not isinstance(parameter, str):
        raise ArgumentError(
            f"parameter must be the name of one parameter or group, such as 'K', not {parameter!r:.60}"
        )
    low, high = real_number("low", low), real_number("high", high)
    if not low < high:
        raise InputError(f"the range of {parameter} must run upwards, not from {low:g} to {high:g}")
    check_model(model)
    for value in (low, high):
        model.with_parameters({parameter: value})
    mention_slips(model)
    if not yearly_map(model) and names_in_use(model).isdisjoint(members(model, parameter)):
        warn(f"nothing in the equations of {model.name} uses {parameter}, so it changes nothing")
    middle = model.with_parameters({parameter: low + 0.4871 * (high - low)})
    if is_periodic(middle):
        on_map = diagram_of_map(model.with_parameters({parameter: low}), parameter, Axis(low, high))
        same = period_of(middle) == period_of(model.with_parameters({parameter: high}))
        interval = period_of(middle) if same else math.nan
        return BifurcationDiagram(model, parameter, *on_map, census_interval=interval)
    # At the low end, a parameter is as negative as it gets, which decides whether rates can be.
    search = Search(model.with_parameters({parameter: low}), [parameter])
    search.note(
        f"Branches start from {len(SEARCHED_AT)} values of {parameter}, from bifurcations and from "
        "between them. One that lies wholly elsewhere is missed, as are two bifurcations that undo "
        "each other within a step."
    )
    tracer = Tracer(search, Axis(low, high))
    regimes = Atlas(tracer).regimes()
    unknown = dict.fromkeys(model.populations, np.nan)
    points = [replace(point, state=unknown | dict(point.state)) for point in tracer.bifurcations]
    found = tuple(points), tuple(regimes), tuple(search.caveats), tuple(tracer.branches)
    return BifurcationDiagram(model, parameter, *found)
