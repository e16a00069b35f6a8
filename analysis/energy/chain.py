"""The energy chain's equilibrium and thresholds, in closed form.

At the threshold of level m, that level is just absent. Working down from it gives

    phi_m = (d2/a2 + a3 d4/(a2 a4) + a3 a5 d6/(a2 a4 a6) + ...) (d1 + a2 d3/a3 + a2 a4 d5/(a3 a5) + ...)

with one series over the even levels up to m and one over the odd. Chains of any length exist at a
finite phi exactly when both series converge.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Declaration, InputError
from abm.inner import Derived, changed, check_model
from abm.inner.basics import Floats, real_number
from abm.models import chain
from analysis import figures, wording
from analysis.equations.dynamics import Dynamics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class ChainTheory(Derived):
    """For each level of a chain, the production above which it can persist, and its equilibrium."""

    thresholds: Floats
    equilibrium: Floats

    @property
    def length(self) -> int:
        """How many of the model's levels persist."""
        return int(np.count_nonzero(self.equilibrium))

    def is_pyramid(self, *, strict: bool = False) -> bool:
        """Whether no persisting level holds more than the one below; or, if strict, as much."""
        levels = self.equilibrium[: self.length]
        return bool(np.all(levels[1:] < levels[:-1] * (1 - _TIE if strict else 1 + _TIE)))

    def __str__(self) -> str:
        shape = "a pyramid" if self.is_pyramid() else "not a pyramid"
        table = wording.table(
            ["level", "needs phi above", "equilibrium"], self.to_frame().itertuples(False)
        )
        return (
            f"At phi={self.parameters['phi']:g}, {self.length} level(s) persist: {shape}\n{table}"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per level."""
        levels = np.arange(1, len(self.thresholds) + 1)
        return pd.DataFrame(
            {"level": levels, "threshold": self.thresholds, "equilibrium": self.equilibrium}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The equilibrium as stacked, centred bars."""
        with figures.drawing(ax, (4.5, 3.4)) as ax:
            figures.pyramid(
                ax, self.equilibrium, [str(i + 1) for i in range(len(self.equilibrium))]
            )
            ax.set(xlabel="energy at equilibrium (bar width)", ylabel="trophic level")
        return ax


def _has_usual_equations(model: Declaration) -> bool:
    usual = chain(levels=len(model.populations))
    usual = usual.with_parameters(
        {name: model.parameters[name] for name in usual.parameters if name in model.parameters}
    )
    point = 1 + np.cos(np.arange(len(model.populations))) / 2
    bare = changed(model, interventions=())
    return np.allclose(Dynamics(bare).change(point), Dynamics(usual).change(point), rtol=1e-9)


def chain_theory(model: Declaration) -> ChainTheory:
    """The thresholds and the stable equilibrium of a `chain` model."""
    check_model(model)
    values, levels = model.parameters, len(model.populations)
    names = [f"alpha{i}" for i in range(2, levels + 1)] + [
        f"delta{i}" for i in range(1, levels + 1)
    ]
    followed = {"phi", *names} & set(getattr(model, "definitions", ()))
    if not {"phi", *names} <= values.keys() | followed:
        raise InputError(f"chain_theory needs a model made by chain(...), not {model.name}")
    if followed or model.pulses or not _has_usual_equations(model):
        raise InputError(
            f"{model.name} has been changed, so the theory of the chain does not apply"
        )
    rates = [real_number(name, values[name], above=0) for name in names]
    alpha, delta = np.r_[np.nan, rates[: levels - 1]], np.array(rates[levels - 1 :])
    # weights[i] turns a loss at level i + 1 into a term of its series.
    weights = np.ones(levels)
    weights[1:2] = 1 / alpha[1:2]
    for i in range(2, levels):
        weights[i] = weights[i - 2] * alpha[i - 1] / alpha[i]
    is_even = np.arange(levels) % 2 == 1
    even, odd = np.cumsum(weights * delta * is_even), np.cumsum(weights * delta * ~is_even)
    thresholds = even * odd
    length = int(np.count_nonzero(values["phi"] > thresholds * (1 + _TIE)))
    energy = np.zeros(levels + 1)
    if length:
        top = length - 1
        # The production that is left over raises the series which the top level is not part of.
        own = even[top] if is_even[top] else odd[top]
        carried = weights[top - 1] * alpha[top] if top else 1.0
        energy[top] = (values["phi"] - thresholds[top]) / (own * carried)
        for i in range(top, 0, -1):
            above = alpha[i + 1] * energy[i + 1] if i < top else 0.0
            energy[i - 1] = (delta[i] + above) / alpha[i]
    return ChainTheory(model, thresholds, energy[:levels])


def chain_threshold(
    levels: float,
    *,
    alpha: float = 1,
    delta: float = 1,
    alpha_ratio: float = 1,
    delta_ratio: float = 1,
) -> float:
    """The production above which a chain of so many levels persists; `levels` may be infinite.

    `alpha` is the transfer to level 2 and `delta` the dissipation at level 1; each is multiplied by
    its ratio from one level to the next. An infinite chain has a finite threshold exactly when
    delta_ratio² < alpha_ratio.
    """
    given = {"alpha": alpha, "delta": delta, "alpha_ratio": alpha_ratio, "delta_ratio": delta_ratio}
    for name, value in given.items():
        real_number(name, value, above=0)
    if levels != math.inf and not real_number("levels", levels, minimum=1).is_integer():
        raise InputError(f"levels must be a whole number or infinite, not {levels}")
    shrink = 2 * math.log(delta_ratio) - math.log(alpha_ratio)

    def series(terms: float) -> float:
        if abs(shrink) < _TIE:
            return terms
        return math.expm1(shrink * terms) / math.expm1(shrink) if shrink * terms < 700 else math.inf

    even = levels if levels == math.inf else levels // 2
    odd = levels if levels == math.inf else levels - even
    return delta**2 * delta_ratio / alpha * series(even) * series(odd)


def longest_chain(phi: float, **rates: float) -> float:
    """How many levels the production `phi` supports, possibly infinitely many.

    The rates are those of `chain_threshold`. For a list of rates, see `chain_theory(...).length`.
    """
    phi = real_number("phi", phi, minimum=0)
    if phi >= chain_threshold(math.inf, **rates) * (1 - _TIE):
        return math.inf
    return bisect_left(range(1, 2**53), phi, key=lambda m: chain_threshold(m, **rates) * (1 + _TIE))
