"""A measured series that a model follows, such as ten years of daily temperatures."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.basics.arguments import checked_call
from abm.basics.arrays import Floats
from abm.errors import InputError, real_number, unknown, warn
from abm.expressions.curves import Curve
from abm.expressions.tree import TIME, Expr, apply

MAX_VALUES = 200_000


class Segments(NamedTuple):
    """From each of the `times`, of which the first is 0, a straight line until the next."""

    times: Floats
    values: Floats
    slopes: Floats


@checked_call
@dataclass(frozen=True, repr=False)
class Forcing:
    """Values at given times, for a parameter to follow: `model.with_parameters(K=Forcing(...))`.

    `between` the times it is "linear", or a "step" that holds each value until the next. The times
    must cover the whole run from 0, unless the series repeats with a `period`.
    """

    times: Sequence[float]
    values: Sequence[float]
    _: KW_ONLY
    between: str = "linear"
    period: float | None = None

    def __post_init__(self) -> None:
        times, values = _numbers("times", self.times), _numbers("values", self.values)
        if len(times) != len(values):
            raise InputError(f"a series has {len(times):,} times, but {len(values):,} values")
        if (np.diff(times) <= 0).any():
            row = int((np.diff(times) <= 0).argmax())
            raise InputError(
                f"a series' times must rise, but {times[row + 1]:g} follows {times[row]:g}"
            )
        if self.between not in ("linear", "step"):
            raise unknown("way between values", self.between, ("linear", "step"))
        if self.period is not None:
            period = real_number("a series' period", self.period, above=0)
            span = times[-1] - times[0]
            if span > period or (span == period and values[0] != values[-1]):
                raise InputError(
                    f"a series from {times[0]:g} to {times[-1]:g} overlaps itself if it repeats "
                    f"every {period:g}"
                )
            if len(times) > 5 and span < period / 4:
                warn(
                    f"a series from {times[0]:g} to {times[-1]:g} covers little of its period of "
                    f"{period:g}. Are both in the same unit of time?"
                )
        elif not times[0] <= 0 < times[-1]:
            raise InputError(
                f"a run starts at time 0, but the series runs from {times[0]:g} to {times[-1]:g}. "
                "Subtract the time at which the run is to start, or give a `period`."
            )
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    def __repr__(self) -> str:
        between = "linear in between" if self.between == "linear" else "each held until the next"
        return (
            f"{len(self.times):,} values from t={self.times[0]:g} to {self.times[-1]:g}, {between}"
            + ("" if self.period is None else f", repeated every {self.period:g}")
        )

    @cached_property
    def _segments(self) -> Segments:
        times, values = np.array(self.times), np.array(self.values)
        if self.period is not None:
            distinct = times - times[0] < self.period
            times, values = times[distinct] % self.period, values[distinct]
            times, first = np.unique(times, return_index=True)
            times = np.r_[times[-1] - self.period, times, times[0] + self.period]
            values = values[np.r_[first[-1], first, first[0]]]
        slopes = np.r_[np.diff(values) / np.diff(times), 0] * (self.between == "linear")
        kept = slice(int(np.searchsorted(times, 0, side="right")) - 1, -1 if self.period else None)
        times, values, slopes = times[kept], values[kept], slopes[kept]
        values[0], times[0] = values[0] - slopes[0] * times[0], 0.0
        return Segments(times, values, slopes)


def segments(forcing: Forcing) -> Segments:
    return forcing._segments


def last_time(forcing: Forcing) -> float:
    """A last step lasts as long as the one before it."""
    if forcing.period is not None:
        return np.inf
    before, last = forcing.times[-2:]
    return last + (last - before) * (forcing.between == "step")


def as_expression(forcing: Forcing) -> Expr:
    """Its row is a `floor`, so that the solver of the equations stops at every bend."""
    times, values, slopes = (column.tolist() for column in segments(forcing))
    time, rows = TIME, range(len(times))
    if forcing.period is not None:
        time = TIME - apply("floor", TIME / forcing.period) * forcing.period
    # It rises on past the last row, or the solver would never see that one being passed.
    position = Curve(
        [*times, forcing.period or 2 * times[-1] + 1], [*rows, len(times) - 0.5], stepped=False
    )
    row = apply("floor", apply(position, time))
    value, slope, since = (
        apply(Curve(rows, x, stepped=True), row) for x in (values, slopes, times)
    )
    if not any(slopes):
        return value
    # Rounding must not take a series that touches zero below it.
    return apply("max", value + slope * (time - since), min(forcing.values))


def as_forcing(name: str, given: Any) -> Forcing | None:
    """A `Forcing`, from a pandas Series by time or a table as `read_series` gives it."""
    if isinstance(given, Forcing):
        return given
    if not hasattr(given, "dropna"):
        return None
    if given.attrs.get("unit") == "days" and (lead := given.attrs.get("lead")):
        warn(
            f"the series for {name} has no values in the first {lead:g} days of its file, so its time 0 "
            "is that much later than the file's first date, and perhaps than another series'"
        )
    if hasattr(given, "columns"):
        if "time" not in given.columns or len(given.columns) != 2:
            raise InputError(f"a table for {name} needs a column `time` and exactly one other")
        given = given.set_index("time").iloc[:, 0]
    if gaps := int(given.isna().sum()):
        warn(f"the series for {name} lacks {gaps:,} value(s); it runs straight across the gaps")
    return Forcing(given.dropna().index, given.dropna())


def _numbers(what: str, given: Any) -> Floats:
    try:
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.zeros(0)
    if numbers.dtype.kind not in "iuf" or numbers.ndim != 1 or len(numbers) < 2:
        dates = " Count dates in the model's unit of time, as read_series does." * (what == "times")
        raise InputError(f"a series' {what} must be a list of two or more numbers.{dates}")
    if len(numbers) > MAX_VALUES:
        raise InputError(f"a series has {len(numbers):,} {what}; the limit is {MAX_VALUES:,}")
    if not np.isfinite(numbers).all():
        raise InputError(
            f"a series' {what} must all be finite; leave out the rows that are missing"
        )
    return numbers.astype(float)
