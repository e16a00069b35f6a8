"""Tabulated functions as operations in an expression, so that every analysis can read a series."""

import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np


class Curve(str):
    """A function through given points, level beyond them. It is `stepped`, or linear in between.

    The operations of an expression are strings, and this one's text identifies its points.
    """

    xs: list[float]
    ys: list[float]
    stepped: bool

    def __new__(cls, xs: Sequence[float], ys: Sequence[float], stepped: bool) -> Self:
        points = np.array([xs, ys], dtype=float)
        digest = hashlib.sha256(points.tobytes() + bytes(stepped)).hexdigest()[:24]
        curve = super().__new__(cls, f"curve_{digest}")
        (curve.xs, curve.ys), curve.stepped = points.tolist(), stepped
        return curve

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, (self.xs, self.ys, self.stepped)

    @cached_property
    def slope(self) -> "Curve":
        """Of a linear curve."""
        return Curve(self.xs, [*(np.diff(self.ys) / np.diff(self.xs)), 0.0], stepped=True)

    @cached_property
    def rises(self) -> bool:
        return bool((np.diff(self.ys) >= 0).all())

    @cached_property
    def range(self) -> tuple[float, float]:
        return min(self.ys), max(self.ys)

    def at(self, x: float) -> float:
        row = max(bisect_right(self.xs, x) - 1, 0)
        if self.stepped or row == len(self.xs) - 1 or x <= self.xs[0]:
            return self.ys[row]
        return self.ys[row] + (x - self.xs[row]) * self.slope.ys[row]

    def at_all(self, x: Any) -> Any:
        """For a number or an array."""
        if np.ndim(x) == 0:
            return np.float64(self.at(float(x)))
        if self.stepped:
            return np.take(self.ys, np.maximum(np.searchsorted(self.xs, x, side="right") - 1, 0))
        return np.interp(x, self.xs, self.ys)
