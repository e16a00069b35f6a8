"""Why a mean parts from the equations. A cause is named only once it has passed a test."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from abm import Declaration
from abm.inner import needs_agents
from analysis.comparison import fates, patterns, rarity
from analysis.comparison.gap import SOLVER_ERROR, Measured, largest_departure, too_noisy
from analysis.comparison.omissions import omissions, ran_own_code, without_triggers
from analysis.comparison.trials import Trial, UntestableError, quietly, rerun, within_reach
from analysis.wording import percent

_LARGER = (16, 4)  # squares, so that a lattice keeps its shape


def explain(found: Measured, tolerance: float, *, testing: bool = True) -> tuple[str | None, str]:
    """The main reason for the gap, as a keyword, and plain sentences with the evidence."""
    lost = patterns.losses(found)
    if not found.apart.any():
        agreement = _agreement(found, tolerance)
        if found.detected.any() and testing:
            agreement += _Inquiry(replace(found, apart=found.detected)).on_leaping()
        return None, agreement + (f" Also, {lost}." if lost else "")
    name = found.runs.populations[found.first]
    opening = f"The mean parts from the equations at t={found.gaps[name].parts_at:g} ({name} first)"
    if not testing:
        return "unknown", f"{opening}. The cause was not looked for."
    if found.solution.grid_error > found.gap / 3:
        error = percent(found.solution.grid_error)
        return (
            "unknown",
            f"{opening}. The equations' own error from their grid, {error}, may be the cause.",
        )
    there, overall = _Inquiry(found.at_parting()), _Inquiry(found)
    inquiry, reason, cause = _first_cause(there, overall)
    also = f" Also, {lost}." if lost and reason != "extinction" else ""
    if cause is None:
        return reason, f"{opening}. The cause is not known: {'; '.join(inquiry.notes)}.{also}"
    doubt = "" if reason == "leaping" else inquiry.on_leaping()
    if inquiry is overall:
        opening += ". Over the whole run, though not shown for that moment, the gap arises"
    else:
        opening += ","
    return reason, f"{opening} mainly because {cause}.{also}{doubt}"


def _first_cause(*inquiries: "_Inquiry") -> tuple["_Inquiry", str, str | None]:
    """Size comes last in all of them, because most gaps shrink with it, whatever their cause."""
    for last_resort in (False, True):
        for inquiry in inquiries:
            if passed := inquiry.cause(last_resort):
                return inquiry, *passed
    return inquiries[-1], "unknown", None


def _agreement(found: Measured, tolerance: float) -> str:
    gaps, replicates = found.gaps, found.runs.replicates
    detected = {name: gap for name, gap in gaps.items() if gap.detectable}
    if detected:
        name = max(detected, key=lambda name: detected[name].departure)
        low, high = detected[name].interval
        return (
            f"The mean departs detectably from the equations ({name} most, by "
            f"{percent(detected[name].departure)}, between {percent(low)} and {percent(high)}), but "
            f"at no time clearly by more than the tolerance of {percent(tolerance)}."
        )
    noise = max(gap.noise for gap in gaps.values())
    _, (_, most) = largest_departure(gaps)
    if any(too_noisy(gap) for gap in gaps.values()):
        return (
            f"{replicates:,} replicates are too few to tell whether the mean follows the equations: "
            f"the departure may be anything from 0% to {percent(most)}."
        )
    if any(2 * gap.noise < gap.departure < 2 * SOLVER_ERROR for gap in gaps.values()):
        sources = "leaping or the solver" if found.runs.provenance.approximate else "the solver"
        return (
            f"The mean follows the equations to within {percent(most)}. A gap below "
            f"{percent(SOLVER_ERROR)} is not looked into, for it could come from {sources}."
        )
    doubt = f" A departure of up to {percent(most)} is not ruled out." if most > tolerance else ""
    return f"The mean follows the equations within sampling noise, which is up to {percent(noise)}.{doubt}"


class _Inquiry:
    """Tries the causes in turn, and keeps notes on the trials that showed nothing."""

    def __init__(self, found: Measured) -> None:
        self.found = found
        self.notes: list[str] = []
        self._cleared: list[bool] = []  # for each trial, whether the gap clearly stayed

    def cause(self, last_resort: bool) -> tuple[str, str] | None:
        found = self.found
        # Deeper causes come first: noise can cause extinction.
        tests: list[tuple[str, Callable[[], str | None]]] = [
            ("small numbers", partial(patterns.rounding, found)),
            ("leaping", lambda: self._leaping),
            ("beyond the equations", self._omitted),
            ("extinction", partial(patterns.extinction, found)),
            ("phase drift", partial(patterns.phase_drift, found)),
            ("extinction", self._doomed),
            ("attractors", lambda: self._split.cause if self._split else None),
            ("instability", partial(patterns.instability, found)),
            ("timing", partial(patterns.timing, found)),
            ("beyond the equations", self._triggered),
        ]
        for reason, test in [("small numbers", self._small_numbers)] if last_resort else tests:
            with suppress(UntestableError), quietly():
                if (cause := test()) is not None:
                    return reason, cause
        return None

    def _try(
        self, change: str, model: Declaration, factor: int = 1, same: bool = True
    ) -> Trial | None:
        """The trial, if it closes the gap."""
        try:
            trial = rerun(self.found, model, factor, same)
        except UntestableError as obstacle:
            self.notes.append(f"it could not be tested {change} ({obstacle})")
            self._cleared.append(False)
            return None
        if trial.closes:
            return trial
        self.notes.append(f"{change}, {trial}{'' if trial.stays else ', which settles nothing'}")
        self._cleared.append(trial.stays)
        return None

    def on_leaping(self) -> str:
        """A sentence on the leap engine's part in the gap. It is empty for an exact run."""
        if not self.found.runs.provenance.approximate:
            return ""
        if cause := self._leaping:
            return f" That is mainly because {cause}."
        if self._cleared[0]:
            return f" Leaping is not the main cause: {self.notes[0]}."
        return f" Leaping is approximate, and is not ruled out as a cause: {self.notes[0]}."

    @cached_property
    def _leaping(self) -> str | None:
        """This is the first trial to be made, if it is made at all."""
        runs = self.found.runs
        if runs.provenance.approximate and (trial := self._try("with an exact engine", runs.model)):
            return f"the leap engine is approximate: with an exact engine, {trial}"
        return None

    @cached_property
    def _split(self) -> fates.Split | None:
        return fates.split(self.found)

    def _doomed(self) -> str | None:
        """Replicates that are still alive, but past a threshold from which all is lost."""
        lost = patterns.losses(self.found)
        if not (lost and self._split and self._split.fatal):
            return None
        return f"of extinction: {lost}. The gap opens on the way there, as {self._split.cause}"

    def _omitted(self) -> str | None:
        changes = []
        for omission in omissions(self.found.runs):
            changes.append(omission.change)
            if trial := self._try(" and ".join(changes), omission.model):
                return f"{omission.cause}: {' and '.join(changes)}, {trial}"
        return None

    def _triggered(self) -> str | None:
        omission = without_triggers(self.found.runs.model)
        if omission is None or self._confounded:
            return None
        trial = self._try("without the `when` interventions", omission.model, same=False)
        return f"{omission.cause}: {omission.change}, {trial}" if trial else None

    def _small_numbers(self) -> str | None:
        if self._confounded:
            return None
        model = self.found.runs.model
        factor = next((f for f in _LARGER if within_reach(self.found, model, f)), _LARGER[-1])
        change = f"at {factor} times the size"
        trial = self._try(change, model, factor)
        return f"of {rarity.numbers(self.found)}: {change}, {trial}" if trial else None

    @property
    def _confounded(self) -> bool:
        """Whether a trial would also change the engine, which the first one has not cleared."""
        runs = self.found.runs
        other = runs.provenance.approximate or (ran_own_code(runs) and not needs_agents(runs.model))
        return other and not any(self._cleared[:1])
