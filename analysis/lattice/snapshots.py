"""One replicate's lattice through time, as pictures and as a measure of clumping."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.inner import Lottery, Traceable, as_lottery
from abm.inner.basics import (
    Floats,
    Numbers,
    Table,
    preview,
    real_number,
    sampled,
)
from analysis import figures
from analysis.animation import animate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARE = "#F4EFE6"
# The populations' usual colours, with the first lighter and the second darker to differ in grey too.
_SPECIES = ("#45C7A0", "#00598C", *figures.COLOURS[2:])


def clumping(lattice: Numbers, torus: bool) -> float:
    """Cohen's kappa of patches that share an edge: 0 if mixed at random, near 1 if segregated."""
    pairs = [(lattice, np.roll(lattice, 1, axis)) for axis in (0, 1) if lattice.shape[axis] > 1]
    if not torus:
        pairs = [(lattice[1:], lattice[:-1]), (lattice[:, 1:], lattice[:, :-1])]
    counts = np.bincount(lattice.ravel())
    if np.count_nonzero(counts) < 2:
        return math.nan
    alike = sum(np.count_nonzero(a == b) for a, b in pairs) / sum(a.size for a, _ in pairs)
    by_chance = counts @ (counts - 1) / (lattice.size * (lattice.size - 1))
    return float((alike - by_chance) / (1 - by_chance))


def draw_lattice(ax: Axes, lattice: Numbers, species: tuple[str, ...]) -> Any:
    from matplotlib.colors import ListedColormap

    colours = [_BARE, *(_SPECIES[i % len(_SPECIES)] for i in range(len(species)))]
    image = ax.imshow(
        lattice,
        ListedColormap(colours),
        vmin=-0.5,
        vmax=len(species) + 0.5,
        interpolation="nearest",
    )
    for name, colour in zip(("bare ground", *species), colours, strict=True):
        ax.scatter([], [], 60, colour, marker="s", edgecolors="#999999", linewidths=0.5, label=name)
    ax.set_axis_off()
    return image


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots(Traceable):
    """One replicate's `lattices`, by time, row and column: 0 is bare ground, species count from 1."""

    replicate: int
    times: Floats
    lattices: Numbers

    @property
    def clumping(self) -> Floats:
        """At each time, how much more often than by chance two adjacent patches are alike.

        It is 0 for a random mixture and approaches 1 for large clumps. Bare ground counts as a kind
        of its own, and a lattice of one kind has no value.
        """
        return np.array(
            [clumping(lattice, self._lottery.arrangement.torus) for lattice in self.lattices]
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per time: each species' share of the patches, and the clumping."""
        shares = {
            n: (self.lattices == i + 1).mean(axis=(1, 2))
            for i, n in enumerate(self._lottery.species)
        }
        return pd.DataFrame({"time": self.times, **shares, "clumping": self.clumping})

    def plot(self, ax: Axes | None = None, *, time: float | None = None) -> Axes:
        """The lattice at the last snapshot, or the last one by `time`."""
        time = real_number("time", self.times[-1] if time is None else time, minimum=0)
        index = int(np.searchsorted(self.times, time, side="right")) - 1
        with figures.drawing(ax, (5.2, 3.8)) as ax:
            draw_lattice(ax, self.lattices[index], self._lottery.species)
            ax.set_title(f"year {self.times[index]:g}")
            figures.legend_beside(ax)
        return ax

    def animate(self, path: str | Path, *, frames_per_second: float = 10) -> None:
        """Write the snapshots as an animated GIF."""

        def show(ax: Axes, frame: int) -> None:
            ax.images[0].set_data(self.lattices[frame])
            ax.set_title(f"year {self.times[frame]:g}", loc="left", fontsize=10)

        animate(path, frames_per_second, self.plot, show, len(self.times))

    def _preview(self) -> list[Table]:
        rows = sampled(len(self.times))
        few = replace(self, times=self.times[rows], lattices=self.lattices[rows])
        return [preview(few.to_frame(), len(self.times))]

    @property
    def _lottery(self) -> Lottery:
        return as_lottery(self.model)
