"""`sweep`: any outcome over a grid of parameter values or sizes."""

from __future__ import annotations

import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from abm import Declaration, Ensemble, InputError, simulate
from abm.inner import Provenance, Traceable, check_model, connected, on_demand
from abm.inner.basics import (
    Floats,
    as_path,
    check_keywords,
    checked_call,
    progress,
    real_number,
    unknown,
    warn,
)
from analysis import figures, wording
from analysis.comparison.gap import largest_departure, measure
from analysis.cycles.replicates import replicate_cycles
from analysis.extinction.bias import leaping_caveat
from analysis.extinction.replicates import ExtinctionRisk, extinction_risk, simulated_extinction
from analysis.intervals import binomial_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 100_000
# By quantity: the estimate and the two ends of its interval.
Estimates = Mapping[str, tuple[float, float, float]]
_QUESTIONS = {
    "extinction": ("of", "any_of", "below"),
    "mean-time": ("of", "any_of", "below"),
    "departure": (),
    "cycles": ("prey", "predator", "start"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Traceable):
    """Estimates with 95% intervals over a grid. The provenance is that of its first point."""

    varied: tuple[str, ...]
    _table: pd.DataFrame

    def __str__(self) -> str:
        table = self._table.head(60)
        rows = [[*row[:-3], *(f"{x:.4g}" for x in row[-3:])] for row in table.itertuples(False)]
        bare = (self._table["estimate"].notna() & self._table["low"].isna()).any()
        unsure = "\nWhere low and high are nan, the sampling error is not known." * bool(bare)
        more = f"\n  ... and {len(self._table) - len(table):,} more rows" * (
            len(table) < len(self._table)
        )
        approximate = " (approximate)" * self.provenance.approximate
        return (
            f"{self.model.name}, {self.replicates:,} replicates a point to "
            f"t={self.provenance.experiment.until:g}, "
            f"seed {self.seed}, {self.engine} engine{approximate}\n{wording.table(list(table), rows)}{more}"
            f"{unsure}{leaping_caveat(self.provenance)}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per point and quantity."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None, *, quantity: str | None = None) -> Axes:
        """Curves along the first parameter or, if the second has over 5 values, a heat map.

        There is a panel for each quantity or, given `ax`, only the one named or the first.
        """
        quantities = list(dict.fromkeys(self._table["quantity"]))
        if quantity is not None and quantity not in quantities:
            raise unknown("quantity", quantity, quantities)
        quantities = [quantity] if quantity else quantities
        figures.check_axes(ax)
        axes = [ax] if ax is not None else figures.panels(len(quantities))[1]
        for panel, name in zip(axes, quantities, strict=False):
            table = self._table[self._table["quantity"] == name]
            dense = len(self.varied) == 2 and table[self.varied[1]].nunique() > 5
            with figures.figure_style():
                (self._heat_map if dense else self._curves)(panel, table, figures.plain(name))
                panel.set_xlabel(figures.plain(self.varied[0]))
        return axes[0]

    def _curves(self, ax: Axes, table: pd.DataFrame, quantity: str) -> None:
        x, *others = self.varied
        for values, curve in table.groupby(others) if others else [((), table)]:
            label = ", ".join(
                f"{name}={value:g}" for name, value in zip(others, values, strict=True)
            )
            [line] = ax.plot(
                curve[x], curve["estimate"], "o-", ms=3, label=figures.plain(label) or None
            )
            ax.fill_between(
                curve[x], curve["low"], curve["high"], color=line.get_color(), alpha=0.25, lw=0
            )
        band = " (95% interval)" * bool(table["low"].notna().any())
        ax.set(ylabel=f"{quantity}{band}", xscale=_scale(table[x]))
        figures.legend_beside(ax)

    def _heat_map(self, ax: Axes, table: pd.DataFrame, quantity: str) -> None:
        grid = table.pivot(index=self.varied[1], columns=self.varied[0], values="estimate")
        mesh = ax.pcolormesh(_edges(grid.columns), _edges(grid.index), grid, cmap="viridis")
        ax.figure.colorbar(mesh, ax=ax, label=quantity)
        ax.set(
            ylabel=figures.plain(self.varied[1]),
            xscale=_scale(grid.columns),
            yscale=_scale(grid.index),
        )


def _scale(values: Any) -> str:
    values = np.unique(values)
    spread_out = len(values) > 2 and values[0] > 0 and values[-1] > 8 * values[0]
    return (
        "log" if spread_out and np.median(values) < values[0] + 0.4 * np.ptp(values) else "linear"
    )


def _edges(values: Any) -> Floats:
    logarithmic = _scale(values) == "log"
    centres = np.log(values) if logarithmic else np.asarray(values, dtype=float)
    padded = (
        np.pad(centres, 1, "reflect", reflect_type="odd")
        if len(centres) > 1
        else centres + np.arange(-1, 2)
    )
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


@checked_call
def sweep(
    model: Declaration,
    vary: Mapping[str, Sequence[float] | Floats],
    outcome: str | Callable[[Ensemble], Any] = "extinction",
    *,
    replicates: int = 200,
    out: str | Path | None = None,
    **settings: Any,
) -> Sweep:
    """Estimate an outcome at every combination of the values in `vary`, which may include "size".

    `outcome` is "extinction" or its "mean-time" (with `of`, `any_of`, `below`), "departure" from
    the equations, "cycles" (with `prey`, `predator`), or a function of an ensemble. That returns a
    number, or `(estimate, low, high)`, or a dictionary of either by quantity. A plain number has no
    interval. Other settings are those of `simulate`. All points share one seed and one compiled
    kernel. With `out`, each gets a run folder in there, and the sweep resumes.
    """
    check_model(model)
    points = _grid(model, vary, settings)
    if not callable(outcome) and outcome not in list(_QUESTIONS):
        raise unknown("outcome", outcome, _QUESTIONS)
    asked = () if callable(outcome) else _QUESTIONS[outcome]
    question = {key: settings.pop(key) for key in asked if key in settings}
    for key in sorted(settings.keys() & {key for keys in _QUESTIONS.values() for key in keys}):
        raise InputError(f"`{key}` does not go with this outcome")
    check_keywords("sweep", settings, [*inspect.signature(simulate).parameters, *asked], model)
    out = None if out is None else as_path("out", out)
    if outcome == "cycles" and not question.keys() >= {"prey", "predator"}:
        raise InputError("the cycles outcome needs `prey` and `predator` (--prey, --predator)")
    rows, first = [], None
    with (
        connected(settings.pop("scheduler", None)) as client,
        progress.task("sweep", len(points)) as report,
    ):
        for done, (point, changed, size) in enumerate(points):
            own = settings | size | {"replicates": replicates, "scheduler": client}
            if out is not None:
                own["out"] = Path(
                    out,
                    ",".join(f"{quote(name, safe='')}={value!r}" for name, value in point.items()),
                )
            provenance, estimates = _estimate(changed, outcome, question, own)
            first = first or provenance
            settings["seed"] = first.experiment.seed
            rows += [(*point.values(), name, *values) for name, values in estimates.items()]
            report(done + 1)
    assert first is not None
    return Sweep(
        first,
        tuple(vary),
        pd.DataFrame(rows, columns=[*vary, "quantity", "estimate", "low", "high"]),
    )


def _grid(
    model: Declaration, vary: Mapping[str, Any], settings: Mapping[str, Any]
) -> list[tuple[dict[str, float], Declaration, dict[str, float]]]:
    """Each point with its model and size, all checked before anything runs."""
    if (
        not isinstance(vary, Mapping)
        or not vary
        or any(np.asarray(x, dtype=object).ndim != 1 or not len(x) for x in vary.values())
    ):
        raise InputError("say what to vary, with a list of values for each: {'K': [10, 15, 20]}")
    if (count := math.prod(map(len, vary.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {count:,} points; the limit is {MAX_POINTS:,}")
    sized = "size" in vary and "size" not in model.parameters
    if sized and settings.get("size") is not None:
        raise InputError("the size is both varied and fixed")
    axes = [
        sorted({real_number(f"a value of {name}", x) for x in values})
        for name, values in vary.items()
    ]
    points = []
    for values in itertools.product(*axes):
        changes = (point := dict(zip(vary, values, strict=True))).copy()
        size = {"size": real_number("size", changes.pop("size"), above=0)} if sized else {}
        points.append((point, model.with_parameters(changes), size))
    return points


def _estimate(
    model: Declaration, outcome: Any, question: dict[str, Any], settings: dict[str, Any]
) -> tuple[Provenance, Estimates]:
    if outcome in ("extinction", "mean-time"):
        stored = "out" in settings
        risk = (
            extinction_risk(simulate(model, **settings), **question)
            if stored
            else simulated_extinction(model, **question, **settings)
        )
        estimates = {"risk": (risk.probability, *risk.interval)}
        return risk.provenance, estimates if outcome == "extinction" else _mean_time(
            risk
        ) | estimates
    runs = (simulate if "out" in settings or callable(outcome) else on_demand)(model, **settings)
    if outcome == "departure":
        departure, interval = largest_departure(measure(runs).gaps)
        return runs.provenance, {"departure": (departure, *interval)}
    if outcome == "cycles":
        found = replicate_cycles(runs, **question)
        share = (found.cycling / len(runs), *binomial_interval(found.cycling, len(runs)))
        return runs.provenance, {
            "period": (found.period, *found.period_interval),
            "lag": (found.lag, *found.lag_interval),
            "share cycling": share,
        }
    return runs.provenance, _as_estimates(outcome(runs))


def _mean_time(risk: ExtinctionRisk) -> dict[str, tuple[float, float, float]]:
    """Where any replicate outlasts the run, only a lower bound is known."""
    low, high = risk.restricted_mean_interval
    if risk.probability == 1:
        return {"mean time": (risk.restricted_mean_time, low, high)}
    warn(
        f"at some points replicates outlast t={risk.by:g}, so the mean time is nan there, and `low` "
        "is a lower bound. Raise `until` (--until)."
    )
    return {"mean time": (math.nan, low, math.inf)}


def _as_estimates(returned: Any) -> Estimates:
    """What a user's outcome returned, by quantity."""
    if isinstance(returned, Mapping):
        return {name: _with_interval(value) for name, value in returned.items()}
    # Three values in a list or an array may be those of three replicates.
    if not isinstance(returned, tuple) and np.asarray(returned, dtype=object).ndim:
        raise _bad_outcome(returned)
    return {"outcome": _with_interval(returned)}


def _with_interval(value: Any) -> tuple[float, float, float]:
    """(estimate, low, high). A plain number's interval is unknown, not of zero width."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, numbers.Real):
        return float(value), math.nan, math.nan
    try:
        estimate, low, high = (math.nan if x is None else float(x) for x in value)
    except (TypeError, ValueError):
        raise _bad_outcome(value) from None
    return estimate, low, high


def _bad_outcome(returned: Any) -> InputError:
    return InputError(
        "the outcome must return one number for all the replicates, such as their mean, or a tuple "
        f"(estimate, low, high), or a dictionary of either by quantity, not {returned!r:.60}"
    )
