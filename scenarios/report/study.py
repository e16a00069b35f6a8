"""The notebook that a scenario writes its results into."""

from __future__ import annotations

import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from scenarios.report.claims import Claim, Finding

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from abm import Ensemble

T = TypeVar("T")


@dataclass
class Section:
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)


class Study:
    """Runs a scenario's ensembles, and collects its text, figures, tables and claims in `folder`."""

    def __init__(
        self, folder: Path, *, quick: bool = False, seed: int = 1, workers: int | None = None
    ) -> None:
        from abm.basics.saving import check_writable

        self.folder, self.quick, self.workers = Path(folder), quick, workers
        self._first_seed = self._next_seed = seed
        self._sections: list[Section] = []
        self._claims: list[Claim] = []
        self._runs: list[dict[str, Any]] = []
        check_writable(self.folder, folder=True)
        for name in ("report.html", "claims.csv", "runs.json"):
            check_writable(self.folder / name)
        self.folder.mkdir(parents=True, exist_ok=True)

    def choose(self, full: T, quick: T) -> T:
        """The setting for a full run, or the cheaper one under `--quick`."""
        return quick if self.quick else full

    def simulate(self, model: Any, **settings: Any) -> Ensemble:
        """`abm.simulate` with a seed of its own, listed in the report."""
        from abm import simulate

        return self.run(simulate, model, **settings)

    def run(self, function: Any, *args: Any, **settings: Any) -> Any:
        """Call anything that takes `seed` and `workers`, and list its result in the report."""
        result = function(*args, **{"seed": self.seed(), "workers": self.workers, **settings})
        self._runs.append({"section": self._section.title, **result.provenance.to_dict()})
        return result

    def seed(self) -> int:
        """A seed that nothing else in the study uses."""
        # Spaced out, because a study over sizes takes the seeds that follow its own.
        self._next_seed += 100
        return self._next_seed - 100

    def section(self, title: str, text: str = "") -> None:
        """Start a section of the report."""
        self._sections.append(Section(title))
        if text:
            self.say(text)

    def say(self, text: str) -> None:
        """Add a paragraph."""
        self._section.blocks.append({"kind": "text", "text": " ".join(text.split())})

    def panels(
        self, count: int, columns: int | None = None, **shared: Any
    ) -> tuple[Figure, list[Axes]]:
        """A new figure with `count` panels, row by row. `shared` takes `sharex` and `sharey`."""
        from analysis import figures

        return figures.panels(count, columns, **shared)

    def figure(self, name: str, figure: Any, caption: str, *, legend_columns: int = 0) -> None:
        """Save a figure, or an axes' figure, as PNG and PDF, and add it to the report.

        With `legend_columns`, the panels' legends are joined into one below them.
        """
        import matplotlib.pyplot as plt

        from abm.basics.saving import saving_all
        from abm.inner.basics import save
        from analysis import figures

        figure = figure.figure
        for ax in figure.axes:
            figures.plain_log_ticks(ax)
        if legend_columns:
            figures.legend_below(figure, legend_columns)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png")
        if not self.quick:
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        plt.close(figure)
        self._add_image(f"{name}.png", png.getvalue(), caption, figure.get_figwidth())
        with saving_all():
            save(self.folder / f"{name}.png", png.getvalue())
            if not self.quick:
                save(self.folder / f"{name}.pdf", pdf.getvalue())

    def image(self, filename: str, caption: str, *, inches: float = 6.4) -> None:
        """Add a PNG or GIF file that is already in the folder."""
        from abm.basics.saving import whereabouts

        path = whereabouts(self.folder / filename)
        self._add_image(filename, path.read_bytes() if path else b"", caption, inches)

    def _add_image(self, filename: str, data: bytes, caption: str, inches: float) -> None:
        block = {"kind": "image", "file": filename, "data": data, "inches": inches}
        self._section.blocks.append(block | {"caption": " ".join(caption.split())})

    def table(self, name: str, frame: pd.DataFrame, caption: str = "") -> None:
        """Save a table as CSV. With a caption, the report shows it too."""
        from analysis.tables.writing import write_table

        caption = " ".join(caption.split())
        block = {"kind": "table", "file": f"{name}.csv", "caption": caption}
        self._section.blocks.append(block | {"frame": frame if caption else None})
        write_table([frame], self.folder / f"{name}.csv")

    def claim(
        self,
        text: str,
        *,
        equations: Finding | None = None,
        individuals: Finding | None = None,
        few_individuals: Finding | None = None,
    ) -> None:
        """State a claim, with what was found in the equations and in large and small systems."""
        self._claims.append(Claim(" ".join(text.split()), equations, individuals, few_individuals))

    def write_report(self, title: str, summary: str) -> Path:
        """Write `report.html`, `claims.csv` and `runs.json`, and return the first."""
        import pandas as pd

        from abm.basics.saving import saving_all
        from abm.inner.basics import save
        from analysis.tables.writing import write_table
        from scenarios.report import page

        claims = pd.DataFrame(claim.to_row() for claim in self._claims)
        with saving_all():
            write_table([claims], self.folder / "claims.csv")
            save(self.folder / "runs.json", json.dumps(self._runs, indent=1, ensure_ascii=False))
            return page.write(
                self.folder / "report.html",
                title=title,
                summary=summary,
                quick=self.quick,
                seed=self._first_seed,
                claims=self._claims,
                sections=self._sections,
                runs=self._runs,
            )

    @property
    def _section(self) -> Section:
        if not self._sections:
            self._sections.append(Section("Results"))
        return self._sections[-1]


def claims_of(study: Study) -> list[Claim]:
    return study._claims
