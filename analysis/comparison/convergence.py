"""`convergence`: how single paths approach the equations as the size grows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm import Declaration, InputError, simulate
from abm.inner import Traceable
from abm.inner.basics import ArgumentError, Floats, as_list, real_number, whole_number
from analysis import figures, wording
from analysis.comparison.gap import typical_density
from analysis.equations.solution import course_from_counts
from analysis.intervals import Interval, student_quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Traceable):
    """The error of single paths at each size, and its slope on logarithmic axes.

    An error is the root mean square distance from the equations, over replicates, times and
    populations, as a share of each population's typical density. Theory gives a slope of -1/2.
    The provenance is that of the first size; each further size takes the next seed.
    """

    sizes: Floats
    errors: Floats
    standard_errors: Floats
    slope: float
    slope_interval: Interval

    def __str__(self) -> str:
        rows = [
            (f"{size:,.10g}", f"{error:.3g} ± {sd:.1g}")
            for size, error, sd in zip(self.sizes, self.errors, self.standard_errors, strict=True)
        ]
        low, high = self.slope_interval
        beyond = self.model.beyond_equations()
        return (
            f"{self.model.name}, {self.replicates:,} replicates a size, seed {self.seed}\n"
            f"{wording.table(['size', 'error of a path'], rows)}\n"
            f"The error falls as size^{self.slope:.3f} (95% interval {low:.3f} to {high:.3f}). "
            f"Theory gives -0.5 at large sizes{f', but not where {beyond}' if beyond else ''}."
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per size."""
        columns = {"size": self.sizes, "error": self.errors, "standard_error": self.standard_errors}
        return pd.DataFrame(columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The errors against size, with the fitted line and the slope of theory."""
        with figures.drawing(ax, (5.2, 3.8)) as ax:
            ax.errorbar(
                self.sizes, self.errors, 1.96 * self.standard_errors, fmt="o", label="measured"
            )
            ratio = self.sizes / np.exp(np.log(self.sizes).mean())
            centre = np.exp(np.log(self.errors).mean())
            fitted = f"fitted slope {self.slope:.2f}"
            ax.plot(self.sizes, centre * ratio**self.slope, color=figures.colour(0), label=fitted)
            ax.plot(self.sizes, centre * ratio**-0.5, "k--", linewidth=1, label="slope -1/2")
            ax.set(xscale="log", yscale="log", xlabel="size (individuals per unit of density)")
            ax.set_ylabel("relative error of a single path")
            ax.legend()
        return ax


def convergence(
    model: Declaration,
    sizes: Sequence[float],
    *,
    replicates: int = 100,
    seed: int | None = None,
    **settings: Any,
) -> Convergence:
    """Measure the error of single paths at each size. Other settings are those of `simulate`."""
    if "size" in settings:
        raise ArgumentError("convergence runs at each of its `sizes`, so it takes no `size`")
    sizes = as_list("sizes", sizes, "[100, 1000, 10000]")
    checked = np.array(sorted({real_number("a size", size, above=0) for size in sizes}))
    if len(checked) < 2:
        raise InputError("a convergence study needs at least 2 different sizes")
    replicates = whole_number("replicates", replicates, minimum=2)
    errors, relative_errors, provenances = [], [], []
    for size in checked:
        runs = simulate(model, size=size, replicates=replicates, seed=seed, **settings)
        seed = runs.seed + 1
        experiment = runs.provenance.experiment
        equations = course_from_counts(experiment, runs.times).densities
        scale = typical_density(equations, equations)
        squares = np.square((runs.densities - equations) / scale).mean(axis=(1, 2))
        if not squares.any():
            raise InputError(f"at size {size:g} nothing happens, so there is no error to measure")
        errors.append(np.sqrt(squares.mean()))
        relative_errors.append(squares.std(ddof=1) / np.sqrt(replicates) / (2 * squares.mean()))
        provenances.append(runs.provenance)
    centred = np.log(checked) - np.log(checked).mean()
    weights = centred / np.square(centred).sum()
    slope = float(weights @ np.log(errors))
    margin = student_quantile(replicates) * float(np.linalg.norm(weights * relative_errors))
    return Convergence(
        provenances[0],
        checked,
        np.array(errors),
        np.multiply(errors, relative_errors),
        slope,
        (slope - margin, slope + margin),
    )
