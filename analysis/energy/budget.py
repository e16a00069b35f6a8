"""`energy_budget`: where an ensemble's energy came from and went, counted packet by packet."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Ensemble, InputError
from abm.inner import Feature, Traceable, check_runs, run_again, uncovered
from abm.inner.basics import Floats, real_number
from analysis import figures, wording
from analysis.energy import flows
from analysis.intervals import Interval, mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class EnergyBudget(Traceable):
    """An ensemble's energy from the time `start` on. Rates and biomass are mean densities.

    `ledger` has one row per replicate, in whole packets: produced equals stored (the change in
    biomass) plus respired plus lost_in_feeding. `course` has production, losses and biomass for
    each interval between output times. Biomass is averaged over the output times.
    """

    start: float
    ledger: pd.DataFrame
    course: pd.DataFrame
    _populations: pd.DataFrame
    _per_replicate: Floats  # production and biomass

    @property
    def production(self) -> float:
        """P, the energy fixed per unit of time."""
        return float(self._populations["produced"].sum())

    @property
    def losses(self) -> float:
        """R, the energy respired or lost in feeding per unit of time."""
        return float(self._populations[["respired", "lost_in_feeding"]].to_numpy().sum())

    @property
    def biomass(self) -> float:
        """B, the energy held."""
        return float(self._populations["biomass"].sum())

    @property
    def turnover(self) -> float:
        """P / B."""
        return self.production / self.biomass if self.biomass else np.nan

    @property
    def turnover_interval(self) -> Interval:
        """The 95% interval of `turnover`, from its variation among replicates."""
        production, biomass = self._per_replicate.T
        return mean_interval(
            self.turnover + (production - self.turnover * biomass) / (self.biomass or 1)
        )

    @property
    def efficiency(self) -> float:
        """B / P: the biomass that a unit of production keeps up."""
        return self.biomass / self.production if self.production else np.nan

    def __str__(self) -> str:
        totals, frame = self.ledger.sum(), self.to_frame().round(4)
        return (
            f"{self.provenance}; from t={self.start:g}\n"
            f"{wording.table([c.replace('_', ' ') for c in frame], frame.itertuples(False))}\n"
            f"Production {self.production:.4g}, losses {self.losses:.4g}, biomass {self.biomass:.4g}, "
            f"turnover {self.turnover:.4g}, efficiency {self.efficiency:.4g}\n"
            f"Packets: {totals['produced']:,} produced = {totals['stored']:,} stored + "
            f"{totals['respired']:,} respired + {totals['lost_in_feeding']:,} lost in feeding"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row per population: its flows per unit of time, and its biomass."""
        return self._populations.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """For each population, how its energy leaves."""
        frame = self._populations
        names, left = [figures.plain(name) for name in frame["population"]], np.zeros(len(frame))
        with figures.drawing(ax, (6.4, 1.6 + 0.35 * len(frame))) as ax:
            for index, kind in enumerate(("passed_on", "lost_in_feeding", "respired")):
                label = kind.replace("_", " ")
                ax.barh(names, frame[kind], left=left, color=figures.colour(index + 1), label=label)
                left += frame[kind].to_numpy()
            ax.set_xlabel("energy leaving per unit of time")
            figures.legend_beside(ax)
        return ax


def energy_budget(runs: Ensemble, *, start: float = 0) -> EnergyBudget:
    """The energy budget of a chain or web, from the first output time at or after `start`.

    The same replicates are run again, on the same engine, to count every event.
    """
    check_runs(runs)
    model = flows.energy_model(runs.model, "an energy budget")
    if any(name in model.populations for i in model.interventions for _, name, _ in i.effects):
        raise InputError(
            "an energy budget cannot account for packets that interventions add or remove"
        )
    if feature := uncovered(
        model,
        Feature.ENVIRONMENT,
        Feature.YEARS,
        Feature.FORCING,
        Feature.DIFFERENCES,
        Feature.SCHEDULES,
    ):
        raise InputError(f"an energy budget does not cover {feature}")
    first = int(
        np.searchsorted(runs.times, real_number("start", start, minimum=0, maximum=runs.times[-2]))
    )
    times, moved = runs.times[first:], flows.packet_flows(model)
    duration, by_kind = times[-1] - times[0], moved.sum(axis=2)
    events = np.zeros((len(times), len(model.processes)))
    counts = np.zeros((len(times), len(model.populations)))
    ledgers, biomasses = [], []
    for batch in run_again(runs, tally=True):
        held = batch.counts[:, first:].sum(axis=2)
        totals = (batch.events[:, -1] - batch.events[:, first]) @ by_kind
        ledgers.append(np.c_[totals, held[:, -1] - held[:, 0]])
        biomasses.append(np.trapezoid(held, times) / duration)
        events += batch.events[:, first:].sum(axis=0) / (runs.replicates * runs.size)
        counts += batch.counts[:, first:].sum(axis=0) / (runs.replicates * runs.size)
    ledger = pd.DataFrame(np.concatenate(ledgers), columns=[*flows.KINDS, "stored"])
    rates = np.diff(events, axis=0) @ by_kind / np.diff(times)[:, None]
    course = {
        "time": (times[1:] + times[:-1]) / 2,
        "production": rates[:, flows.PRODUCED],
        "losses": rates[:, flows.RESPIRED] + rates[:, flows.LOST_IN_FEEDING],
        "biomass": (counts[1:] + counts[:-1]).sum(axis=1) / 2,
    }
    populations = {
        "population": model.populations,
        **dict(
            zip(flows.KINDS, np.tensordot(events[-1] - events[0], moved, 1) / duration, strict=True)
        ),
        "biomass": np.trapezoid(counts, times, axis=0) / duration,
    }
    return EnergyBudget(
        runs.provenance,
        float(times[0]),
        ledger[["produced", "stored", "respired", "lost_in_feeding"]],
        pd.DataFrame(course),
        pd.DataFrame(populations),
        np.c_[ledger["produced"] / duration, np.concatenate(biomasses)] / runs.size,
    )
