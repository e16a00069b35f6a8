"""A run folder as the source of an ensemble."""

from collections.abc import Iterator
from pathlib import Path

from abm.batch import Batch
from abm.engines.leap.versions import FirstMethodExperiment
from abm.errors import InputError, warn
from abm.experiment import Experiment
from abm.running import execution
from abm.running.execution import Resources
from abm.store import parts
from abm.store.checking import unreproduced
from abm.store.manifest import Manifest


class Folder:
    """Reads a part at a time, and never writes."""

    def __init__(
        self,
        folder: Path,
        identity: str,
        experiment: Experiment,
        replicates: int,
        resources: Resources,
    ) -> None:
        self._folder, self._identity, self._experiment, self._resources = (
            folder,
            identity,
            experiment,
            resources,
        )
        if isinstance(experiment, FirstMethodExperiment):
            warn(
                f"{folder} was begun with the first leaping method, and keeps to it. That method "
                "understates the variance at output times, and can miss thresholds, conditions and "
                "switches within a leap. For those, run it again into a new folder."
            )
        if experiment.first_rounding:
            warn(
                f"{folder} was begun when interventions rounded every amount to the nearest "
                "individual, and keeps to that. Where an amount depends on small counts, that is "
                "biased. And one at a time such as 1/12 may show only in the next output. To be rid "
                "of both, run it again into a new folder."
            )
        self._parts: list[parts.Part] = []
        reached = 0
        listed = [part for part in parts.listed(folder) if "counts" in part.paths]
        for part in listed:
            if part.replicates.start == reached < replicates:
                self._parts.append(part)
                reached = part.replicates.stop
        if reached < replicates:
            raise InputError(
                f"{folder} is unfinished: it holds {sum(len(part.replicates) for part in listed):,} of "
                f"{replicates:,} replicates. Run the command that made it again, to resume"
                + (
                    f", or read the first {reached:,} with --replicates {reached}."
                    if reached
                    else "."
                )
            )

    def __call__(self, replicates: range) -> Iterator[Batch]:
        for part in self._parts:
            first = part.replicates.start
            wanted = range(max(first, replicates.start), min(part.replicates.stop, replicates.stop))
            if not wanted:
                continue
            if (contents := part.contents(self._identity)) is None:
                last = part.replicates.stop - 1
                damage = f"the part with replicates {first} to {last} is damaged"
                if None in self._experiment.reporters.values():
                    raise InputError(
                        f"{self._folder}: {damage}, and only its reporters can compute it again. "
                        "Run the command that made the folder to repair it."
                    )
                self.check_agents(damage)
                warn(
                    f"{self._folder}: {damage}, so they were computed again. Run the command that "
                    "made the folder to repair it."
                )
                yield from execution.batches(self._experiment, wanted, self._resources)
            else:
                yield parts.decode(contents, self._experiment)[
                    wanted.start - first : wanted.stop - first
                ]

    def check_agents(self, need: str) -> None:
        """What is run again must not be run by other agents than the stored replicates were."""
        folder, experiment = self._folder, self._experiment
        if experiment.engine == "agents" and (
            Manifest.read(folder).differences(Manifest.of(experiment, 0, {}))
            or unreproduced(folder, self._identity, experiment) is not None
        ):
            raise InputError(
                f"{folder}: {need}, and only the agents that made it can compute it again. "
                "Pass their model to open_runs, or run it again into the folder."
            )
