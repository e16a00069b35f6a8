"""Comparing risks: between two management options, and between parameter values.

Both sides run on the same seeds, so they meet the same noise and the same catastrophes. The
replicates are then compared in pairs, which gives a sharper difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration, InputError
from abm.inner import Traceable, check_model
from abm.inner.basics import as_list, real_number, warn
from analysis import figures, wording
from analysis.extinction.replicates import ExtinctionRisk, simulated_extinction
from analysis.groups import Group
from analysis.intervals import Interval, paired_difference

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RiskDifference(Traceable):
    """The second option's risk minus the first's, with a 95% interval."""

    first: ExtinctionRisk
    second: ExtinctionRisk
    difference: float
    interval: Interval

    def __str__(self) -> str:
        low, high = self.interval
        verdict = (
            "is riskier" if low > 0 else "is safer" if high < 0 else "is not clearly different"
        )
        return (
            f"Risk of {self.first.question} by t={self.first.by:g}: "
            f"{self.first.probability:.4g} with the first "
            f"option, {self.second.probability:.4g} with the second\n  "
            f"difference {self.difference:+.4g} (95% "
            f"interval {low:+.4g} to {high:+.4g}): the second {verdict}\n  {self.provenance}"
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each option, and one for the difference."""
        rows = [
            (name, r.probability, *r.interval)
            for name, r in (("first", self.first), ("second", self.second))
        ]
        return pd.DataFrame(
            [*rows, ("difference", self.difference, *self.interval)],
            columns=["option", "risk", "low", "high"],
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Both survival curves."""
        ax = self.second.plot(self.first.plot(ax, label="first option"), label="second option")
        with figures.figure_style():
            ax.legend()
        return ax


def risk_difference(
    first: Declaration,
    second: Declaration,
    of: Group | None = None,
    *,
    replicates: int = 4000,
    **settings: Any,
) -> RiskDifference:
    """Compare two models' risks. Other settings are those of `simulated_extinction`."""
    if "precision" in settings:
        raise InputError("a difference in risk takes a number of replicates, not a precision")
    ours = simulated_extinction(first, of, replicates=replicates, **settings)
    settings.update(seed=ours.seed, until=ours.by)
    theirs = simulated_extinction(second, of, replicates=replicates, **settings)
    difference, interval = paired_difference(np.isfinite(ours.times), np.isfinite(theirs.times))
    return RiskDifference(ours.provenance, ours, theirs, difference, interval)


@dataclass(frozen=True, eq=False, repr=False)
class RiskSensitivity(Traceable):
    """How the risk responds to each parameter, most sensitive first."""

    risk: ExtinctionRisk
    change: float
    _table: pd.DataFrame

    @property
    def ranking(self) -> tuple[str, ...]:
        """The parameters, from the largest effect to the smallest."""
        return tuple(self._table["parameter"])

    def __str__(self) -> str:
        frame = self._table.round(4)
        table = wording.table([name.replace("_", " ") for name in frame], frame.itertuples(False))
        return (
            f"Risk of {self.risk.question} by t={self.risk.by:g}: {self.risk.probability:.4g}. "
            "The effect is its rise "
            f"from the lower value to the higher.\n{table}\n  {self.provenance}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per parameter: the two values, the risk at each, and the effect with its 95% interval."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The effects as bars."""
        frame = self._table.head(20).iloc[::-1]
        errors = np.abs([frame["effect"] - frame["low"], frame["high"] - frame["effect"]])
        colours = [figures.colour(2 if effect > 0 else 1) for effect in frame["effect"]]
        with figures.drawing(ax, (6, 1.4 + 0.26 * len(frame))) as ax:
            ax.barh(
                frame["parameter"].map(figures.plain), frame["effect"], xerr=errors, color=colours
            )
            ax.axvline(0, color="black", linewidth=0.8)
            ax.set_xlabel(
                f"change in risk from -{self.change:.0%} to +{self.change:.0%} (95% interval)"
            )
        return ax


def risk_sensitivity(
    model: Declaration,
    of: Group | None = None,
    *,
    parameters: Sequence[str] | None = None,
    change: float = 0.1,
    replicates: int = 2000,
    **settings: Any,
) -> RiskSensitivity:
    """Move each parameter down and up by the share `change`, and compare the risks.

    By default it takes every parameter that is not zero. A value that the model refuses is replaced
    by the usual one, and one that must be whole moves by 1. Other settings are those of
    `simulated_extinction`.
    """
    change = real_number("change", change, above=0, below=1)
    check_model(model)
    if parameters is None:
        parameters = [name for name, value in model.parameters.items() if value]
    parameters = as_list("parameters", parameters, "['r', 'K']")
    for name in parameters:
        if not model.parameter(name).value:
            raise InputError(
                f"{name} is 0, so it cannot be changed by a share; use risk_difference"
            )
    risk = simulated_extinction(model, of, replicates=replicates, **settings)
    rows = []
    for name in parameters:
        value = model.parameters[name]
        lower, higher = (
            _moved(model, name, value + sign * change * abs(value)) for sign in (-1, 1)
        )
        if lower is higher and value.is_integer():  # a clutch size, say
            lower, higher = (_moved(model, name, value + step) for step in (-1, 1))
        if lower is higher:
            warn(f"{name} cannot be changed by itself, so its effect of 0 says nothing")
        pair = risk_difference(
            lower, higher, of, replicates=replicates, **settings | {"seed": risk.seed}
        )
        values = lower.parameters[name], higher.parameters[name]
        rows.append(
            (
                name,
                *values,
                pair.first.probability,
                pair.second.probability,
                pair.difference,
                *pair.interval,
            )
        )
    columns = [
        "parameter",
        "lower",
        "higher",
        "risk_at_lower",
        "risk_at_higher",
        "effect",
        "low",
        "high",
    ]
    table = pd.DataFrame(rows, columns=columns).sort_values(
        "effect", key=abs, ascending=False, ignore_index=True
    )
    return RiskSensitivity(risk.provenance, risk, change, table)


def _moved(model: Declaration, name: str, value: float) -> Declaration:
    try:
        return model.with_parameters({name: value})
    except InputError:
        return model
