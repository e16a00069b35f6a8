"""One replicate's patches through time, as a table, maps and an animation."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.inner import Traceable, landscape
from abm.inner.basics import Floats, Integers, Table, preview, real_number
from analysis import figures, wording
from analysis.animation import animate
from analysis.groups import Group, columns_of, label_of
from analysis.patches import maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PatchSnapshots(Traceable):
    """One replicate's `counts`, by time, patch and population."""

    replicate: int
    times: Floats
    counts: Integers

    def __str__(self) -> str:
        columns = zip(self.model.populations, self.counts[-1].T, strict=True)
        rows = [
            (name, f"{x.sum():,}", f"{np.count_nonzero(x):,}", f"{x.max():,}")
            for name, x in columns
        ]
        table = wording.table(
            ["population", "individuals", "patches occupied", "most in one"], rows
        )
        return f"Replicate {self.replicate} of {self.provenance}\nAt t={self.times[-1]:g}\n{table}"

    def to_frame(self) -> pd.DataFrame:
        """One row per time and patch."""
        names = np.array(self.model.patch_names, dtype=object)
        frame = pd.DataFrame(
            self.counts.reshape(-1, self.counts.shape[2]), columns=self.model.populations
        )
        frame.insert(0, "patch", np.tile(names, len(self.times)), allow_duplicates=True)
        frame.insert(0, "time", np.repeat(self.times, len(names)))
        return frame

    def plot(
        self, ax: Axes | None = None, *, time: float | None = None, population: Group | None = None
    ) -> Axes:
        """A map of the first `population` at the last snapshot, or the last one by `time`.

        Without a time, a ring or a line is drawn whole, with time running up.
        """
        counts, label = self._of(population)
        geography = landscape(self.model).geography
        with figures.drawing(ax, maps.SIZE) as ax:
            if time is None and len(geography.sides) == 1:
                image = np.full((len(counts), *geography.sides), np.nan)
                image[:, geography.columns["x"].astype(int)] = counts
                style: dict[str, Any] = {"cmap": "YlGnBu", "vmin": 0, "rasterized": True}
                mesh = ax.pcolormesh(np.arange(image.shape[1]), self.times, image, **style)
                ax.figure.colorbar(mesh, ax=ax, label=figures.plain(label))
                ax.set(xlabel="patch", ylabel="time", ylim=(0, self.times[-1]))
                return ax
            time = real_number("time", self.times[-1] if time is None else time, minimum=0)
            index = int(np.searchsorted(self.times, time, side="right")) - 1
            maps.draw_map(ax, self.model, counts[index], label)
            ax.set_title(f"t = {self.times[index]:g}")
        return ax

    def animate(
        self, path: str | Path, *, frames_per_second: float = 10, population: Group | None = None
    ) -> None:
        """Write the maps as an animated GIF."""
        (counts, label), painters = self._of(population), []

        def draw() -> Axes:
            with figures.drawing(None, maps.SIZE) as ax:
                painters.append(maps.draw_map(ax, self.model, counts[0], label, counts.max()))
                ax.set_title("t = 0")
            return ax

        def show(ax: Axes, frame: int) -> None:
            painters[0](counts[frame])
            ax.set_title(f"t = {self.times[frame]:g}", loc="left", fontsize=10)

        animate(path, frames_per_second, draw, show, len(self.times))

    def _of(self, population: Group | None) -> tuple[Floats, str]:
        model = self.model
        living = [name for name in model.populations if not model.population(name).pool]
        group = (living or model.populations)[0] if population is None else population
        counts = self.counts[..., columns_of(model, group)].sum(axis=-1, dtype=float)
        return counts, f"{label_of(model, group)} in the patch"

    def _preview(self) -> list[Table]:
        last = PatchSnapshots(self.provenance, self.replicate, self.times[-1:], self.counts[-1:])
        return [preview(last.to_frame().head(10), self.counts[..., 0].size)]
