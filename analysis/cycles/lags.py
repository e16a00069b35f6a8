"""`lags`: how far a predator's cycle trails its prey's, in the equations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Declaration, InputError
from abm.inner import Derived
from abm.inner.basics import Floats, warn
from analysis import figures, wording
from analysis.attractors import equilibria, roots
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.fates import Fate, fate_of
from analysis.attractors.search import Search
from analysis.equations.dynamics import Dynamics
from analysis.groups import Group, columns_of, label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TURN = 2 * math.pi


@dataclass(frozen=True, eq=False, repr=False)
class Lags(Derived):
    """The predator's lag behind the prey, in radians from 0 to 2 pi.

    `linear` is the angle between them in the leading eigenvector at the equilibrium that moves
    both, passing over real ones that decay if there is a complex one. A real one gives 0 or pi.
    `peak` is the time from the prey's highest peak to the predator's, and `fourier` the phase
    difference at the dominant frequency, both on the limit `cycle`. What does not exist is NaN. If
    the cycle has several swings, as a doubled one has, those two are shares of one swing, and a
    warning says so.
    """

    prey: str
    predator: str
    period: float
    linear: float
    peak: float
    fourier: float
    cycle: Cycle | None
    _pair: Floats  # prey and predator over one period

    def __str__(self) -> str:
        rows = [(name, getattr(self, name.lower())) for name in ("linear", "peak", "Fourier")]
        table = wording.table(
            ["lag", "radians"], [(n, "none" if math.isnan(x) else f"{x:.4f}") for n, x in rows]
        )
        cycle = (
            "no limit cycle is reached from this start"
            if math.isnan(self.period)
            else f"period {self.period:.5g}"
        )
        if abs(math.sin(self.linear)) < 1e-9:
            table += "\nThe linear lag is that of a real eigenvector, and so of no oscillation."
        return f"{self.predator} behind {self.prey} in the equations of {self.model.name}: {cycle}\n{table}"

    def to_frame(self) -> pd.DataFrame:
        """One row."""
        return pd.DataFrame(
            [{n: getattr(self, n) for n in ("period", "linear", "peak", "fourier")}]
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Two periods of the cycle, with the peaks marked."""
        if math.isnan(self.period):
            raise InputError(f"{self.model.name} reaches no limit cycle to draw")
        both = np.tile(
            np.roll(self._pair, len(self._pair) // 4 - self._pair[:, 0].argmax(), 0), (2, 1)
        )
        times = np.linspace(0, 2 * self.period, len(both), endpoint=False)
        with figures.drawing(ax) as ax:
            for index, (name, style) in enumerate(((self.prey, "-"), (self.predator, "--"))):
                peak = int(both[: len(self._pair), index].argmax())
                marks = [peak, peak + len(self._pair)]
                ax.plot(
                    times,
                    both[:, index],
                    style,
                    color=figures.colour(index),
                    marker="o",
                    markevery=marks,
                    label=figures.plain(name),
                )
            ax.set(xlabel="time", ylabel="density", xlim=(0, times[-1]), ylim=(0, None))
            figures.legend_beside(ax)
        return ax


def lags(model: Declaration, prey: Group, predator: Group) -> Lags:
    """The period and the three lags of the cycle that the equations reach from the model's start.

    `prey` and `predator` are populations, or lists of populations that are added together.
    """
    search, values = Search(model), np.zeros(0)
    if model.discrete:
        raise InputError(f"lags are defined for models in continuous time, not {model.name}")
    dynamics = search.dynamics
    members = [columns_of(model, group) for group in (prey, predator)]
    if not all(dynamics.kept[columns].all() for columns in members):
        raise InputError("a population that only collects has no cycle, and so no lag")
    members = [(np.cumsum(dynamics.kept) - 1)[columns].tolist() for columns in members]
    reached = model.attainable([name for name, density in model.initial.items() if density > 0])
    search.faces = [
        face
        for face in search.faces
        if not face[~np.isin(dynamics.names, list(reached))].any()
        and all(face[columns].any() for columns in members)
    ]
    start = dynamics.start(values)
    # The compiled solver alone is much quicker, and can follow a start that lacks nothing.
    quick = bool(start.all() and dynamics.kept.all())
    fate = fate_of(search.solvers, start, values, thorough=not quick)
    if quick and fate.found is None:
        fate = fate_of(search.solvers, start, values)
    if fate.found is None:
        why = f" ({fate.detail.rstrip('.')})" if fate.detail else ""
        warn(
            f"the equations of {model.name} were seen to neither settle nor repeat{why}, "
            "so there is no period or peak lag"
        )
    cycle, linear = fate.found if isinstance(fate.found, Cycle) else None, math.nan
    if (point := _fullest_equilibrium(search, fate)) is not None:
        linear = _linear_lag(dynamics, point, members)
    names = [label_of(model, group) for group in (prey, predator)]
    _note_other_end(model, fate, point, dict(zip(names, members, strict=True)))
    pair = np.zeros((0, 2))
    if cycle is not None:
        pair = np.transpose([orbit_of(cycle)[:, columns].sum(axis=1) for columns in members])
    if cycle is None or _is_steady(model, names, pair):
        return Lags(model, names[0], names[1], math.nan, linear, math.nan, math.nan, None, pair)
    spectra = np.fft.rfft(pair, axis=0)[1:]
    cross = spectra[:, 0] * spectra[:, 1].conj()
    swings = _swings(np.abs(cross), pair[:, 0])
    fourier = float(np.angle(cross[swings - 1]) % TURN)
    # The predator's peak is the one in the swing that follows the prey's highest.
    after = (np.arange(len(pair)) - pair[:, 0].argmax()) % len(pair)
    top = int(np.where(after < len(pair) / swings, pair[:, 1], -np.inf).argmax())
    delay = _peak_phase(pair[:, 1], top) - _peak_phase(pair[:, 0], int(pair[:, 0].argmax()))
    peak = swings * delay % TURN
    if swings > 1:
        warn(
            f"the cycle of {model.name} repeats after {swings} swings, so its lags are shares of "
            f"one swing, which lasts {cycle.period / swings:.4g}, and not of the period"
        )
    cycle = search.with_collectors(cycle, values, fate.collected)
    return Lags(model, names[0], names[1], cycle.period, linear, peak, fourier, cycle, pair)


def _is_steady(model: Declaration, names: list[str], pair: Floats) -> bool:
    """Whether one of the pair takes no part in the cycle, so that its peak would be rounding error."""
    flat = np.ptp(pair, axis=0) <= 1e-6 * pair.max(axis=0)
    if present := list(compress(names, flat & pair.any(axis=0))):
        warn(
            f"the cycle of {model.name} does not move {wording.listing(present, 'or')}, so the pair "
            "has no period or peak lag"
        )
    return bool(flat.any())


def _swings(power: Floats, prey: Floats) -> int:
    """The strongest harmonic, if it stands out and the prey has as many peaks.

    One sharp spike has many harmonics that are about equally strong.
    """
    top = int(power.argmax())
    rises = np.diff(prey, append=prey[0]) > 1e-6 * prey
    peaks = np.count_nonzero(rises & ~np.roll(rises, -1))
    return top + 1 if 0 < top < peaks and power[top - 1] < power[top] / 2 else 1


def _fullest_equilibrium(search: Search, fate: Fate) -> Floats | None:
    """If there are several, the one that the run settles to or goes round comes first."""
    if not search.faces:
        return None
    hints = []
    if fate.found is not None:
        centre = (
            orbit_of(fate.found).mean(axis=0) if isinstance(fate.found, Cycle) else fate.densities
        )
        hints = [centre, fate.densities]
        if np.array_equal(centre > 0, search.faces[0]):
            near = roots.solve_from(search.dynamics, centre[None], iterations=20)
            if len(near):
                return near[0]
    return max(search.points(np.zeros(0), *hints), key=np.count_nonzero, default=None)


def _linear_lag(dynamics: Dynamics, point: Floats, members: list[list[int]]) -> float:
    present = np.flatnonzero(point)
    eigenvalues, vectors = np.linalg.eig(dynamics.jacobian(point)[np.ix_(present, present)])
    whole = np.zeros((dynamics.size, len(present)), dtype=complex)
    whole[present] = vectors
    prey, predator = (whole[columns].sum(axis=0) for columns in members)
    # In a mode of other populations, the pair's angle would be that of rounding errors.
    least = 1e-9 * np.abs(vectors / point[present, None]).max(axis=0)
    shared = (np.abs(prey) > least * point[members[0]].sum()) & (
        np.abs(predator) > least * point[members[1]].sum()
    )
    angles: dict[complex, float] = {}
    for mode in equilibria.eigenvalues(dynamics, point, point > 0).tolist():
        gaps = np.abs(eigenvalues - mode)
        own = (prey * predator.conj())[shared & (gaps <= gaps.min() + 1e-9 * abs(mode))]
        if len(own):
            # A repeated mode has no one angle unless its eigenvectors agree.
            agree = np.abs(np.angle(own / own[0])).max() < 1e-4
            angles[mode] = float(np.angle(own[0]).round(12) % TURN) if agree else math.nan
    if not (modes := list(angles)):
        return math.nan
    # A slower mode that only decays, such as that of a total, says nothing of an oscillation.
    turning = [value for value in modes if value.imag > 1e-9 * abs(value)]
    return angles[turning[0] if turning and modes[0].real <= 0 else modes[0]]


def _note_other_end(
    model: Declaration, fate: Fate, point: Floats | None, members: dict[str, list[int]]
) -> None:
    """If the equations end without one of the pair, or at rest elsewhere than at `point`."""
    if fate.found is None or (point is None and fate.kind != "cycle"):
        return
    unreached = "is that at an equilibrium which they do not reach"
    if lost := [name for name, columns in members.items() if not fate.densities[columns].any()]:
        warn(
            f"the equations of {model.name} end without {wording.listing(lost)}, so the pair has "
            "no cycle" + f", and the linear lag {unreached}" * (point is not None)
        )
    elif (
        point is not None
        and fate.kind != "cycle"
        and not np.allclose(point, fate.densities, 1e-3, 0)
    ):
        warn(f"the linear lag in the equations of {model.name} {unreached}")


def _peak_phase(values: Floats, top: int) -> float:
    """Where a peak lies in a period, from a parabola through its row and the neighbouring ones."""
    before, at, after = values[top - 1], values[top], values[(top + 1) % len(values)]
    shift = np.clip((before - after) / (2 * (before - 2 * at + after)), -1, 1)
    return float((top + shift) * TURN / len(values))
