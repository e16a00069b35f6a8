"""Checking a diagram against searches at single values, and dividing its range into regimes.

What those searches find is added to the diagram if it can be followed. What cannot, such as chaos or
a state on a threshold, is a *stray*: its extent is found by running the equations at more values.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from abm.inner.basics import Floats, progress
from analysis import wording
from analysis.attractors import roots
from analysis.attractors.branches import (
    MOST_EVALUATIONS,
    Bifurcation,
    Branch,
    Tracer,
    signature,
    state_of,
)
from analysis.attractors.continuation import SPAN
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.endings import tie_up
from analysis.attractors.equilibria import PARTLY_ATTRACTING, Equilibrium, classify, is_singular
from analysis.attractors.fates import Fate, fate_of
from analysis.attractors.search import Survey

# Shares of the range. They are uneven, to miss round thresholds.
SEARCHED_AT = (0.47013, 0.01103, 0.98897, 0.23017, 0.77023, 0.09007, 0.61031)
_ALSO_CHECKED_AT = (0.16019, 0.34037, 0.54041, 0.69029, 0.88043)
_MOST_CHECKS = 40
_ONLY_FROM_THE_START = ("neutral", "unbounded", "heteroclinic")


@dataclass(frozen=True)
class Regime:
    """A range of the parameter, and the attractors found throughout it."""

    low: float
    high: float
    attractors: tuple[str, ...]


class Atlas:
    """Fills a tracer, and gives its `regimes`."""

    def __init__(self, tracer: Tracer) -> None:
        self.tracer, self.search, self.axis = tracer, tracer.search, tracer.axis
        self.surveys: dict[float, Survey] = {}
        self.extents: list[tuple[str, float, float]] = []
        with progress.task("following branches", len(SEARCHED_AT) + 3) as report:
            for done, share in enumerate(SEARCHED_AT):
                self._survey(self.axis.value(share * SPAN), far_and_wide=True)
                report(done)
            for share in _ALSO_CHECKED_AT:
                self._survey(self.axis.value(share * SPAN))
            self._cross_over()
            while len(self.surveys) < _MOST_CHECKS and (value := self._unchecked()) is not None:
                self._survey(value)
            tie_up(tracer)
            report(len(SEARCHED_AT) + 1)
            self._map_strays()
            report(len(SEARCHED_AT) + 2)
            self._check_branches()
        tracer.bifurcations.sort(key=lambda bifurcation: bifurcation.value)
        if tracer.spent:
            self.search.note("The limit on effort was reached, so some cycles were not followed.")

    def regimes(self) -> list[Regime]:
        ends = [end for _, low, high in self.extents for end in (low, high)]
        for branch in self.tracer.branches:
            ends += [float(branch.values[side]) for side in (0, -1) if branch.found[side].stable]
        regimes, spans = [], self._spans(1e-6, ends)
        for attractors, group in groupby(spans, lambda span: self._attractors(sum(span) / 2)):
            joined = list(group)
            regimes.append(Regime(joined[0][0], joined[-1][1], attractors))
            if not attractors:
                self.search.note(
                    f"From {joined[0][0]:.6g} to {joined[-1][1]:.6g} no attractor could be classified."
                )
        return regimes

    def _spans(self, narrowest: float, more: Iterable[float] = ()) -> list[tuple[float, float]]:
        inner = [bifurcation.value for bifurcation in self.tracer.bifurcations]
        edges = sorted({self.axis.low, *inner, *more, self.axis.high})
        return [
            (a, b) for a, b in pairwise(edges) if b - a > narrowest * self.axis.scale((a + b) / 2)
        ]

    def _unchecked(self) -> float | None:
        """The middle of a range between bifurcations, or ends of branches, that has had no search."""
        ends = [float(end.branch.values[end.side]) for end in self.tracer.loose_ends]
        chaotic = any(survey.fate.kind == "chaos" for survey in self.surveys.values())
        # Chaos has endless narrow windows, each with bifurcations of its own.
        for low, high in (
            self._spans(0.03 if chaotic else 2e-3, ends) if not self.tracer.spent else ()
        ):
            if not any(low < value < high for value in self.surveys):
                return self.axis.between(low, high)
        return None

    def _survey(self, value: float, far_and_wide: bool = False) -> None:
        wide = far_and_wide and not self.tracer.spent
        survey = self.surveys[value] = self.search.survey(np.array([value]), far_and_wide=wide)
        for point in survey.equilibria:
            self.tracer.trace(value, point)
        for cycle in survey.cycles:
            self.tracer.trace(value, cycle)

    def _cross_over(self) -> None:
        """Find the other branch at each crossing, however short a way it runs."""
        for point in self.tracer.bifurcations:  # which grow as branches are added
            scale = self.axis.scale(point.value)
            ends = [float(end.branch.values[end.side]) for end in self.tracer.loose_ends]
            met = any(abs(end - point.value) < 1e-4 * scale for end in ends)
            if point.kind != "transcritical" or met:
                continue
            for value in (point.value - 1e-3 * scale, point.value + 1e-3 * scale):
                if self.axis.low < value < self.axis.high:
                    hint = np.array(list(point.state.values()))
                    for found in self.search.points(np.array([value]), hint):
                        self.tracer.trace(value, classify(self.search.dynamics, found))

    def _who(self, present: Iterable[str]) -> str:
        present = list(present)
        everyone = len(present) == self.search.dynamics.size
        return "all populations" if everyone else wording.listing(present) or "nothing"

    def _branch_label(self, branch: Branch) -> str:
        what = "doubled cycle" if branch.doubled else "cycle" if branch.of_cycles else "equilibrium"
        return f"{what} with {self._who(branch.present)}"

    def _stray_label(self, value: float, fate: Fate) -> str | None:
        """What to call the end of a run, unless a stable branch holds it or it is not known."""
        found, names = fate.found, np.array(self.search.dynamics.names, dtype=object)
        if found is None:
            who = self._who(names[fate.densities > 0].tolist())
            labels = {"chaos": "chaos with", "heteroclinic": "heteroclinic cycle with"}
            labels["unbounded"] = "unbounded growth of"
            return f"{labels[fate.kind]} {who}" if fate.kind in labels else None
        holder = self.tracer.holder(value, found)
        if holder is not None and holder[0].stable_in(holder[1]):
            return None
        neutral = found.kind.startswith("neutral")
        if not (found.stable or neutral or found.kind == PARTLY_ATTRACTING):
            return None
        what = (
            "cycle"
            if isinstance(found, Cycle)
            else "singular " * is_singular(found) + "equilibrium"
        )
        place = " on a threshold" * (isinstance(found, Equilibrium) and found.on_threshold)
        who = self._who(name for name, density in state_of(found).items() if density > 0)
        return f"{'neutral ' * neutral}{what}{place} with {who}"

    def _strays_in(self, value: float, survey: Survey) -> dict[str, Fate]:
        fates = [Fate("equilibrium", e.densities, e) for e in survey.equilibria if e.stable]
        fates += [f for f in survey.others if f.kind in ("cycle", "chaos") or is_singular(f.found)]
        labelled = {self._stray_label(value, fate): fate for fate in (*fates, survey.fate)}
        return {
            label: fate
            for label, fate in labelled.items()
            if label is not None and (fate is survey.fate or not label.startswith("neutral"))
        }

    def _run(self, value: float, densities: Floats | None, thorough: bool = True) -> Fate:
        dynamics, values = self.search.dynamics, np.array([value])
        point = None if densities is None else roots.with_totals(dynamics, np.r_[densities, values])
        start = dynamics.start(values) if point is None else point[:-1]
        return fate_of(self.search.solvers, start, values, thorough=thorough or point is None)

    def _run_on(self, label: str, fate: Fate, value: float) -> Fate:
        """Where a stray goes at another value, from where it was at a neighbouring one."""
        return self._run(value, None if label.startswith(_ONLY_FROM_THE_START) else fate.densities)

    def _map_strays(self) -> None:
        values = sorted(self.surveys)
        strays = {value: self._strays_in(value, self.surveys[value]) for value in values}
        unsure = set()
        for known, other in (*pairwise(values), *pairwise(values[::-1])):
            for label in strays[known].keys() - strays[other].keys():
                there = self._run_on(label, strays[known][label], other)
                if self._stray_label(other, there) == label:
                    strays[other][label] = there
                elif there.kind == "unknown" and not label.startswith("chaos"):
                    unsure.add((label, other))
        for label in sorted({label for found in strays.values() for label in found}):
            found = [strays[value].get(label) for value in values]
            lows = [self.axis.low] * (found[0] is not None)
            highs = []
            for (left, before), (right, after) in pairwise(zip(values, found, strict=True)):
                if before is None and after is not None:
                    lows.append(self._edge(label, after, right, left, (label, left) not in unsure))
                elif before is not None and after is None:
                    highs.append(
                        self._edge(label, before, left, right, (label, right) not in unsure)
                    )
            highs += [self.axis.high] * (found[-1] is not None)
            self.extents += [(label, low, high) for low, high in zip(lows, highs, strict=True)]
            if label.startswith("chaos"):
                self.search.note(
                    "Chaos is told from samples, and has narrow windows of cycles in it."
                )
            elif label.startswith(_ONLY_FROM_THE_START):
                self.search.note(
                    f"The {label} is not drawn. It is listed where the model's own start leads to it, "
                    "and other starts may do so elsewhere."
                )
            else:
                self.search.note(
                    f"The {label} is not drawn: it was found by running the equations."
                )

    def _edge(self, label: str, fate: Fate, inside: float, outside: float, sure: bool) -> float:
        """Where a stray ends, by halving the gap between a value that has it and one that has not.

        Unless that is `sure`, the result may only be the last value at which it was seen.
        """
        chaotic, solvers = label.startswith("chaos"), self.search.solvers
        enough = solvers.evaluations + 0.15 * MOST_EVALUATIONS
        nearest, undecided = outside, 0  # runs that do not settle are on neither side
        for _ in range(3 if chaotic else 18):
            known = self._bifurcations_between(inside, outside)
            middle = self.axis.between(inside, nearest)
            if len(known) == 1 and not chaotic:
                # Most strays end at a bifurcation, which a run on either side of it shows.
                offset = 1e-3 * self.axis.scale(known[0]) * np.sign(inside - outside)
                sides = [
                    x
                    for x in (known[0] + offset, known[0] - offset)
                    if (x - inside) * (x - outside) < 0
                ]
                if not sides:
                    break
                middle = sides[0]
            there = self._run_on(label, fate, middle)
            if self._stray_label(middle, there) == label:
                inside, fate = middle, there
            elif there.kind == "unknown" and not chaotic:
                undecided += 1
                if undecided > 2 or len(known) == 1:
                    break
                nearest = middle
            else:
                outside, nearest, sure = middle, middle, True
            if solvers.evaluations > enough and solvers.evaluations > MOST_EVALUATIONS / 2:
                break
        way = "begins" if inside > outside else "ends"
        # Doublings pile up within a short way of the last one that was followed.
        further = 0.01 * self.axis.scale(outside) if chaotic else abs(outside - inside) * 1.001
        if known := self._bifurcations_between(
            inside, outside + np.sign(outside - inside) * further
        ):
            inside = outside = min(known, key=lambda value: abs(value - inside))
            if undecided:
                self.search.note(
                    f"Runs close to {inside:.6g} did not settle. The {label} is taken to reach that far."
                )
            if not chaotic:
                return inside
        if not sure:
            return inside
        value, width = (inside + outside) / 2, abs(inside - outside) / 2
        state = dict(zip(self.search.dynamics.names, fate.densities.tolist(), strict=True))
        if fate.kind in ("unbounded", "heteroclinic"):
            # These are told from a finite run, whose own limit blurs the edge.
            state, width = dict.fromkeys(state, np.nan), 0.0
        detail = f"{label} {way}" + (f", to within {width:.1g}" if width else " about here")
        detail += ", for the model's own start" * label.startswith(_ONLY_FROM_THE_START)
        self.tracer.bifurcations.append(
            Bifurcation("chaos" if chaotic else "unclassified", value, state, detail)
        )
        return value

    def _bifurcations_between(self, first: float, second: float) -> list[float]:
        values = {bifurcation.value for bifurcation in self.tracer.bifurcations}
        return sorted(value for value in values if (value - first) * (value - second) <= 0)

    def _stable_segments(self, value: float) -> Iterator[tuple[Branch, int]]:
        """Each attractor once, for a branch of cycles may have been followed from both its ends."""
        cycles: list[Floats] = []
        for branch in self.tracer.branches:
            for index, share in branch.crossings(value):
                first, second = map(signature, branch.found[index : index + 2])
                own = first + share * (second - first)
                if branch.stable_in(index) and not any(
                    np.allclose(own, x, 0.03, 0) for x in cycles
                ):
                    cycles += [own] * branch.of_cycles
                    yield branch, index

    def _attractors(self, value: float) -> tuple[str, ...]:
        labels = [self._branch_label(branch) for branch, _ in self._stable_segments(value)]
        labels += [label for label, low, high in self.extents if low < value < high]
        return tuple(sorted(labels, reverse=True))

    def _misplaced(self) -> list[str]:
        """The values searched at which the branches are not those that their regime lists."""

        def sure(value: float) -> set[str]:
            # Between a stable point and an unstable one, a branch may be either.
            segments = self._stable_segments(value)
            whole = [b for b, i in segments if b.found[i].stable and b.found[i + 1].stable]
            return set(map(self._branch_label, whole))

        return [
            f"{value:.5g}"
            for regime in self.regimes()
            for value in sorted(self.surveys)
            if regime.low < value < regime.high
            and not sure(value) <= set(regime.attractors) <= set(self._attractors(value))
        ]

    def _check_branches(self) -> None:
        """Say where the diagram has an attractor that the search at that value does not bear out."""
        doubts, unsettled = [], []
        for value, survey in sorted(self.surveys.items()):
            if survey.fate.kind == "unknown":
                unsettled.append(f"{value:.5g}")
            found: list[Equilibrium | Cycle] = [*survey.equilibria, *survey.cycles]
            for branch, index in self._stable_segments(value):
                if any(f.stable and branch.segment_holding(value, f) is not None for f in found):
                    continue
                drawn = branch.found[index]
                start = orbit_of(drawn)[0] if isinstance(drawn, Cycle) else drawn.densities
                end = self._run(value, start, thorough=False).found
                if end is not None and not (
                    end.stable and branch.segment_holding(value, end) is not None
                ):
                    doubts.append(f"{self._branch_label(branch)} at {value:.5g}")
        count, misplaced = len(self.surveys), self._misplaced()
        if misplaced:
            self.search.note(
                f"The diagram disagrees with `stability` at {wording.listing(misplaced)}: its table of "
                "attractors is wrong there, so a bifurcation has been missed."
            )
        if doubts:
            self.search.note(
                f"The diagram disagrees with `stability` at some of {count} values checked. It has "
                f"these attractors, which runs do not confirm: {wording.listing(doubts)}."
            )
        elif not misplaced:
            self.search.note(f"The diagram agrees with `stability` at the {count} values checked.")
        if unsettled:
            self.search.note(
                f"At {wording.listing(unsettled)} the equations from the model's start did not settle, "
                "so an attractor may be missing there."
            )
