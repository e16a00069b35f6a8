"""Everything that can be found at one set of parameter values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from abm import Declaration
from abm.inner.basics import Floats
from analysis import wording
from analysis.attractors import cycles, equilibria, roots, singular, thresholds
from analysis.attractors.cycles import Cycle, orbit_of, with_orbit
from analysis.attractors.equilibria import Equilibrium
from analysis.attractors.fates import STALLED, Fate, fate_of
from analysis.attractors.solvers import MOST_POPULATIONS_FOR_CYCLES, Solvers
from analysis.equations.dynamics import Dynamics

Found = TypeVar("Found", Equilibrium, Cycle)

_FACES_FOR_CYCLES = 6
_SCATTERS = (0.05, 1, 2, 3)  # of the starts around an equilibrium, in logarithms
_SHIFTS = (1, -1, 3, -3, 0, -6, 6)  # of further starts where rates jump


@dataclass(frozen=True)
class Survey:
    """`fate` is that of the model's own start, and `others` are those of further starts."""

    equilibria: list[Equilibrium]
    cycles: list[Cycle]
    fate: Fate
    others: list[Fate]


class Search:
    """Leaves out populations that only collect. Gathers, in `caveats`, what it could not do."""

    def __init__(self, model: Declaration, free: Sequence[str] = ()) -> None:
        self.dynamics = dynamics = Dynamics(model, free, collectors=False)
        dynamics.require_autonomous("a stability analysis")
        self.solvers = Solvers(dynamics, patience=400_000 if free else 1_500_000)
        self.faces, complete = roots.faces(dynamics)
        self.caveats: dict[str, None] = {}
        self.note(
            "Equilibria and cycles come from a number of starting points, so one far from them all "
            "may be missed."
        )
        if not complete:
            self.note(f"Only {len(self.faces)} of the possible sets of populations were searched.")
        if dynamics.discrete:
            self.note("Periodic orbits of the map are not followed.")
        elif dynamics.size > MOST_POPULATIONS_FOR_CYCLES:
            self.note(
                f"With over {MOST_POPULATIONS_FOR_CYCLES} populations, cycles are looked for only "
                "from the model's own start."
            )
        if self.solvers.jumps:
            self.note(
                "Of the states on a threshold in the rates, only those that attract are found."
            )
        for weights in dynamics.conserved[:6]:
            self.note(
                f"{_total(dynamics.names, weights)} never changes, so it keeps its starting value."
            )
        if collectors := [name for name in model.populations if name not in dynamics.names]:
            self.note(
                f"Nothing depends on {wording.listing(collectors)}, which can only collect: its "
                "amount depends on the way there, and is shown as infinite if the inflow never stops."
            )
        if (beyond := model.beyond_equations()) is not None:
            self.note(f"This is about the equations alone: {beyond}.")

    def note(self, caveat: str) -> None:
        self.caveats[caveat] = None

    def points(self, values: Floats, *hints: Floats) -> list[Floats]:
        hints = (*hints, self.dynamics.start(values))
        return roots.find(self.dynamics, values, self.faces, hints)

    def survey(self, values: Floats, *, far_and_wide: bool = True) -> Survey:
        """Unless `far_and_wide`, the equations are run from the model's own start alone."""
        dynamics = self.dynamics
        fate = fate_of(self.solvers, dynamics.start(values), values)
        telling = fate.kind in ("equilibrium", "cycle", "chaos", "unknown")
        hints = [fate.densities] if telling and fate.detail != STALLED else []
        if isinstance(fate.found, Cycle):
            hints.append(orbit_of(fate.found).mean(axis=0))
        points = self.points(values, *(hint for hint in hints if hint.max() < 1e50))
        others: list[Fate] = []
        enough = self.solvers.careful_effort + self.solvers.patience / 25
        for start in self._starts(values, points) if far_and_wide else ():
            if self.solvers.careful_effort > enough:
                self.note("The limit on effort left some starting points untried.")
                break
            # Runs that never settle are the costly ones, and more of them on a face tell little.
            restless = [end for end in (fate, *others) if end.kind in ("chaos", "unknown")]
            if sum(((end.densities > 0) == (start > 0)).all() for end in restless) < 3:
                others.append(fate_of(self.solvers, start, values, thorough=False))
        found = [equilibria.classify(dynamics, point) for point in points]
        if fate.detail == STALLED:  # the same rounding makes false roots where the run was going
            found = [
                e for e in found if e.kind != "neutral" or (e.densities < fate.densities / 2).any()
            ]
        closed: list[Cycle] = []
        for end in (fate, *others):
            if isinstance(end.found, Equilibrium):
                found = self._with_equilibrium(found, end.found, values, replacing=end is fate)
            elif end.found is not None and not any(_alike(end.found, other) for other in closed):
                closed.append(end.found)
        for index, point in enumerate(found):
            if equilibria.is_singular(point) and far_and_wide:
                self.note(singular.CAVEAT)
                found[index], arrivals = singular.probed(
                    self.solvers, point, values, [fate, *others]
                )
                fate = replace(fate, found=found[index]) if fate.found is point else fate
                others += arrivals
        return Survey(found, closed, fate, others)

    def with_collectors(
        self, found: Found, values: Floats, collected: Floats | None = None
    ) -> Found:
        """The same for all the model's populations."""
        dynamics = self.dynamics
        if dynamics.kept.all():
            return found
        states = orbit_of(found) if isinstance(found, Cycle) else found.densities[None]
        with np.errstate(all="ignore"):
            rates = dynamics.rates(np.c_[states, np.tile(values, (len(states), 1))])
        growing = np.asarray((rates @ dynamics.all_changes > 0).any(axis=0))
        if self.solvers.jumps or self.solvers.empties:
            growing = thresholds.collecting(dynamics, self.solvers.field, found, values, growing)
        amounts = self._collected(states[0], values) if collected is None else collected
        amounts = np.where(growing, np.inf, amounts)
        everyone = dict(zip(dynamics.model.populations, amounts.tolist(), strict=True))
        if not isinstance(found, Cycle):
            return replace(found, state=everyone | dict(found.state))
        orbit = np.tile(amounts, (len(states), 1))
        orbit[:, dynamics.kept] = states
        lowest, highest = everyone | dict(found.lowest), everyone | dict(found.highest)
        whole: Any = replace(with_orbit(found, orbit), lowest=lowest, highest=highest)
        return whole

    def _collected(self, densities: Floats, values: Floats) -> Floats:
        """The collectors' starting densities, plus what conserved totals say they have gained."""
        kept, amounts = self.dynamics.kept, self.dynamics.starts(values)[0]
        totals = Dynamics(self.dynamics.model, self.dynamics.free).conserved
        missing = totals[:, kept] @ (amounts[kept] - densities)
        amounts[~kept] += np.linalg.lstsq(totals[:, ~kept], missing, rcond=1e-10)[0].clip(0)
        return amounts

    def _with_equilibrium(
        self, known: list[Equilibrium], new: Equilibrium, values: Floats, replacing: bool
    ) -> list[Equilibrium]:
        def lined(found: Equilibrium) -> bool:
            if found.on_threshold:
                return found.kind == "neutral"
            return roots.on_a_line(self.dynamics, np.r_[found.densities, values])

        for index, old in enumerate(known):
            same_face = ((old.densities > 0) == (new.densities > 0)).all()
            if np.allclose(old.densities, new.densities, 1e-4, 0) or (
                same_face and lined(old) and lined(new)
            ):
                return [*known[:index], new if replacing else old, *known[index + 1 :]]
        return sorted([*known, new], key=lambda found: -np.count_nonzero(found.densities))

    def _starts(self, values: Floats, points: list[Floats]) -> Iterator[Floats]:
        """Around each equilibrium that a cycle could go round, and anywhere if rates jump."""
        dynamics, random = self.dynamics, np.random.default_rng(0)
        if dynamics.discrete or dynamics.size > MOST_POPULATIONS_FOR_CYCLES:
            return
        own = dynamics.start(values)
        states = [point[: dynamics.size] for point in points]
        centres = [state for state in states if np.count_nonzero(state) > 1]
        faces = list(dict.fromkeys((centre > 0).tobytes() for centre in centres))
        if len(faces) > _FACES_FOR_CYCLES:
            self.note(
                f"Cycles were looked for among the {_FACES_FOR_CYCLES} fullest communities only."
            )
        starts = []
        for centre in [c for c in centres if (c > 0).tobytes() in faces[:_FACES_FOR_CYCLES]][:12]:
            if not np.array_equal(own > 0, centre > 0):
                starts.append(np.where(own > 0, own, centre) * (centre > 0))
            starts += [centre * np.exp(random.normal(0, sd, len(centre))) for sd in _SCATTERS]
        if self.solvers.jumps or self.solvers.empties:
            typical = np.max([own, *states], axis=0)
            typical = np.where(typical > 0, typical, typical.max() or 1.0)
            anywhere = [
                typical * np.exp(shift + random.normal(0, 1, len(own))) for shift in _SHIFTS
            ]
            starts = [*anywhere, *starts[::2]]
        for start in starts:
            if (point := roots.with_totals(dynamics, np.r_[start, values])) is not None:
                yield point[: dynamics.size]


def _alike(first: Cycle, second: Cycle) -> bool:
    """One neutral cycle stands for its whole family."""
    return cycles.same(first, second) or first.kind == second.kind == "neutral cycle"


def _total(names: Sequence[str], weights: Floats) -> str:
    weights = weights / weights[np.flatnonzero(weights)[0]]
    terms = [
        ("- " if weight < 0 else "+ ") + f"{abs(weight):.6g} " * (abs(weight) != 1) + name
        for name, weight in zip(names, weights.tolist(), strict=True)
        if weight
    ]
    return " ".join(terms[:8]).removeprefix("+ ") + " + ..." * (len(terms) > 8)
