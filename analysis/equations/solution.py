"""`solve`: a model's deterministic course."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm import Declaration, InputError, Model, SimulationError
from abm.inner import (
    MAX_TIMES,
    UNSEEN_SCHEDULES,
    Derived,
    Experiment,
    Feature,
    census_interval,
    check_model,
    check_span,
    features,
    has_unconditional_laws,
    landscape,
    left_out,
    mean_start,
    mention_slips,
    movement,
    of_processes,
    output_times,
    structure,
    tidy_times,
    time_span,
    trait_summaries,
    traits_left_out,
    yearly_map,
)
from abm.inner.basics import Floats, warn
from abm.inner.formulas import evaluate, number
from analysis import figures, wording
from analysis.equations.field import Field
from analysis.equations.flow import mean_processes
from analysis.equations.integration import TOLERANCE, Integration, Runaway
from analysis.equations.overdrafts import refuse_overdrafts
from analysis.equations.schedules import pulses_until
from analysis.equations.yearly import iterate
from analysis.patches.courses import MOST_KEPT, course_of
from analysis.patches.steps import one_patch
from analysis.structured.refining import Refined, lasting, refined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INTERVALS = 1000
_CHECKING_EFFORT = 50_000
_DOUBTFUL = 0.02  # an error from the grid


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Derived):
    """The solution of a model's equations. `solution["eggs"]` is one population's densities.

    `lowest` and `highest` are the true extremes from time 0 on, also between the output times. With
    traits, `solution["mean(voles.x)"]` and `solution["variance(voles.x)"]` are there too. With
    patches, densities are means over the whole area, and `solution["voles[north]"]` is one patch's.
    """

    times: Floats
    densities: Floats  # by time and population
    _extremes: Floats | None = None
    _on_grid: Refined | None = None
    _by_patch: Floats | None = None

    def __getitem__(self, population: str) -> Floats:
        if self._on_grid is not None and population in trait_summaries(self.model):
            if population not in self._on_grid.summaries:
                raise InputError(
                    f"the equations do not follow {population}. They follow one trait in each "
                    "population: the first that varies and that the counts depend on."
                )
            return self._on_grid.summaries[population]
        if (
            self.model.patches
            and isinstance(population, str)
            and (at := movement.located(self.model, population))
        ):
            return self.by_patch(at[0])[:, at[1]]
        return self.densities[:, self.model.index(population)]

    def by_patch(self, population: str) -> Floats:
        """One population's densities by time and patch, in the order of `model.patch_names`."""
        movement.check_placed(self.model)
        if self._by_patch is None:
            raise InputError(
                f"each patch's densities are kept only up to {MOST_KEPT:,} in all. Solve for fewer "
                "`times`, or with a larger `every`."
            )
        return self._by_patch[:, self.model.index(population)]

    def __str__(self) -> str:
        columns = (self.densities[-1], self.lowest.values(), self.highest.values())
        rows = zip(self.model.populations, *columns, strict=True)
        table = wording.table(["population", "final", "lowest", "highest"], rows)
        grid = f"\nTheir error from the grid is about {self.grid_error:.1g} of a density."
        heading = f"The equations of {self.model.name}, to t={self.times[-1]:g}"
        return f"{heading}\n{table}{grid * (self._on_grid is not None)}"

    @property
    def grid_error(self) -> float:
        """With traits, ages or delays: the largest relative error, judged by coarser grids. Else 0."""
        return 0.0 if self._on_grid is None else float(self._on_grid.errors.max())

    @property
    def final(self) -> Mapping[str, float]:
        """The densities at the last time."""
        return self._named(self.densities[-1])

    @property
    def lowest(self) -> Mapping[str, float]:
        """Each population's lowest density."""
        return self._named(self._with_extremes().min(axis=0))

    @property
    def highest(self) -> Mapping[str, float]:
        """Each population's highest density."""
        return self._named(self._with_extremes().max(axis=0))

    def _with_extremes(self) -> Floats:
        return self.densities if self._extremes is None else np.r_[self.densities, self._extremes]

    def _named(self, densities: Floats) -> dict[str, float]:
        return dict(zip(self.model.populations, densities.tolist(), strict=True))

    def to_frame(self) -> pd.DataFrame:
        """One row per time, and one column of densities per population."""
        names = [*self.model.populations, *(self._on_grid.summaries if self._on_grid else ())]
        return pd.DataFrame({"time": self.times, **{name: self[name] for name in names}})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Every population against time."""
        with figures.drawing(ax) as ax:
            for index, name in enumerate(self.model.populations):
                colour, points = figures.colour(index), figures.by_census(self.model, self.times)
                ax.plot(self.times, self[name], color=colour, label=figures.plain(name), **points)
            ax.set(
                xlabel="time", ylabel="density", xlim=(0, self.times[-1] or None), ylim=(0, None)
            )
            figures.legend_beside(ax)
        return ax


def solve(
    model: Declaration,
    *,
    until: float | None = None,
    every: float | None = None,
    times: ArrayLike | None = None,
) -> Solution:
    """Solve the model's equations from its starting densities at time 0.

    The output is at 1,000 intervals up to `until`, or `every` so often, or else at the given `times`.
    Noise is left out, years are average ones, and random catastrophes act as their average effect.
    A model read from SBML is refused from where its laws would take an amount below zero.
    """
    if times is None:
        outputs = output_times(*time_span(model, until, every, _INTERVALS))
    elif until is None and every is None:
        outputs = _checked(model, times)
    else:
        raise InputError("give either `times`, or `until` and `every`, not both")
    mention_slips(model)
    if Feature.SCHEDULES in features(model):
        warn(f"in {model.name}, {UNSEEN_SCHEDULES}")
    return _solution(model, mean_start(model), outputs, check=True)


def course(model: Declaration, start: Floats, times: Floats) -> Floats:
    """The densities by time and population, for any kind of model."""
    return _solution(model, start, times, check=False).densities


def course_beside(experiment: Experiment) -> Solution:
    """The equations from an experiment's whole individuals, at its times and finely between."""
    between = np.linspace(0, experiment.until, _INTERVALS + 1)
    if year := 1 if experiment.model.discrete else census_interval(experiment.model):
        between = tidy_times((between / year).round() * year).clip(0, experiment.until)
    times = np.union1d(experiment.times, between)
    return course_from_counts(experiment, times)


def course_from_counts(experiment: Experiment, times: Floats) -> Solution:
    model = experiment.model
    if model.patches is None:
        return _solution(model, experiment.start / experiment.units, times, check=False)
    return _in_patches(of_processes(model), whole_starts(experiment), times, check=False)


def whole_starts(experiment: Experiment) -> Floats:
    """The densities of whole individuals, by patch and population."""
    own = landscape(experiment.model)
    return own.counts(experiment.size) / (experiment.size * own.areas[:, None])


def _checked(model: Declaration, times: ArrayLike) -> Floats:
    check_model(model)
    try:
        checked = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"times must be a list of numbers, not {times!r:.60}") from None
    if checked.ndim != 1 or not 0 < len(checked) <= MAX_TIMES:
        raise InputError(f"times must be a list of 1 to {MAX_TIMES:,} numbers")
    if not (np.isfinite(checked).all() and checked[0] >= 0 and (np.diff(checked) >= 0).all()):
        raise InputError("times must be finite, not negative, and in rising order")
    if model.discrete and (checked % 1).any():
        raise InputError(f"{model.name} moves in whole years, so times must be whole")
    check_span(model, float(checked[-1]))
    return checked


def _solution(model: Declaration, start: Floats, times: Floats, check: bool) -> Solution:
    if year := yearly_map(model):
        return Solution(model, times, *iterate(model, year, start, times))
    model = of_processes(model)
    if structure(model):
        return _structured(model, start, times)
    if model.patches is not None:  # each keeps its share of the start
        usual = mean_start(model)
        return _in_patches(
            model, landscape(model).starts * (start / np.where(usual, usual, 1)), times, check
        )
    field = Field(model, start=[number(float(density)) for density in start])
    integration = Integration(field, np.asarray(start, dtype=float))

    def at_a_brim() -> str | None:
        # Each population at its highest, alone, finds what falls between the output times.
        states = np.vstack([*integration.rows, np.diag(integration.highest)])
        return field.brims.touched(np.asarray(start, dtype=float), states, model.parameters)

    try:
        densities = integration.advance(np.maximum.accumulate(tidy_times(times)))
    except Runaway:
        if trouble := at_a_brim():
            raise SimulationError(
                f"the equations of {model.name} cannot be solved: {trouble}"
            ) from None
        raise
    if trouble := at_a_brim():
        warn(f"in the equations of {model.name}, {trouble}")
    solution = Solution(
        model, times, densities, np.array([integration.lowest, integration.highest])
    )
    if check and has_unconditional_laws(model):
        refuse_overdrafts(integration)
    if check and not trouble:
        _check_again(integration.field, start, solution)
    return solution


def _in_patches(model: Model, start: Floats, times: Floats, check: bool) -> Solution:
    def solve_plain(plain: Model, densities: Floats) -> tuple[Floats, Floats]:
        found = _solution(plain, densities, times, check)
        return found.densities, np.array([list(x.values()) for x in (found.lowest, found.highest)])

    densities, extremes, by_patch = course_of(model, start, times, check, solve_plain)
    return Solution(model, times, densities, extremes, _by_patch=by_patch)


def _structured(model: Model, start: Floats, times: Floats) -> Solution:
    # Enough times in between to judge the grid by.
    fine = np.union1d(times, tidy_times(np.linspace(0, times[-1], 101)[:-1]))
    found, rows = refined(model, start, fine), np.searchsorted(fine, times)
    if traits := left_out(model):
        warn(
            f"in {model.name}, {traits_left_out(traits)}. One that follows from others can be a definition."
        )
    if (doubtful := lasting(found.errors) > _DOUBTFUL).any():
        warn(
            f"from t={fine[doubtful.argmax()]:.4g} on, the equations of {model.name} may be out by "
            f"{wording.percent(found.errors.max())} or more, to judge by the finest grids that were "
            "tried. The run may be too long, chaotic or abrupt, or "
            "selection may have reached the far tail of a draw, where no real population has anyone."
        )
    summaries = {name: values[rows] for name, values in found.summaries.items()}
    own = found._replace(summaries=summaries, activity=found.activity[rows])
    return Solution(model, times, found.densities[rows], found.extremes, own)


def activity_of(solution: Solution) -> Floats:
    """With traits, ages or delays: by time and population, all that has come and gone so far.

    With patches it is rough, for they are taken to be alike.
    """
    if solution._on_grid is not None:
        return solution._on_grid.activity
    model, times = of_processes(solution.model), solution.times
    values = {**model.parameters, **{n: x.mean() for n, x in landscape(model).parameters.items()}}
    values |= dict(zip(model.populations, solution.densities.T, strict=True)) | {"t": times}
    _, rates, changes = mean_processes(one_patch(model))
    flows = np.abs(np.nan_to_num([np.broadcast_to(x, len(times)) for x in evaluate(rates, values)]))
    gross = flows.reshape(-1, len(times)).T @ np.abs(changes)
    for name, rate in movement.dispersal_rates(model).items():
        gross[:, model.index(name)] += np.nan_to_num(evaluate([rate], values)[0] * values[name])
    gross += solution.densities * len(pulses_until(model, times[-1])) / (times[-1] or 1)
    return np.asarray(np.cumsum(gross * np.diff(times, prepend=0)[:, None], axis=0))


def _check_again(field: Field, start: Floats, solution: Solution) -> None:
    """Solve with a hundred times the error, and warn from where that changes the answer much."""
    if field.model.pulses:  # which the solver's error does not touch
        start = start * (1 + 1e-14 * np.cos(np.arange(len(start))))
    rough = Integration(field, start, tolerance=100 * TOLERANCE, most_effort=_CHECKING_EFFORT)
    with suppress(SimulationError), warnings.catch_warnings(action="ignore"):
        rough.advance(solution.times)
    rows = np.reshape(rough.rows, (-1, field.size))
    ranges = np.array(list(solution.highest.values()))
    apart = (np.abs(rows - solution.densities[: len(rows)]) > 0.05 * ranges + 1e-200).any(axis=1)
    # One output may fall on a jump, which the two solutions put a hair to either side of it.
    if apart.sum() > (len(rows) > 20) * (1 + 0.02 * len(rows) * bool(field.model.interventions)):
        warn(
            f"from t={solution.times[apart.argmax()]:g} on, the equations of {solution.model.name} "
            "magnify the smallest error, as in chaos or on the edge of a basin. The course is then "
            "one of many; do not rely on its values at particular times."
        )
