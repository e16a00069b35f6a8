"""Why a branch stops within the range: at a known bifurcation, in a loop through saddles, or else."""

from itertools import islice

import numpy as np

from abm.inner.basics import Floats
from analysis import wording
from analysis.attractors import equilibria, smoothness
from analysis.attractors.branches import Bifurcation, LooseEnd, Tracer, state_of
from analysis.attractors.curves import CycleCurve
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.equations.dynamics import Dynamics


def tie_up(tracer: Tracer) -> None:
    """Give each loose end its bifurcation, or say that it has none."""
    while tracer.loose_ends:
        end = tracer.loose_ends.pop()
        last = end.steps[-1]
        value = float(end.branch.values[end.side])
        if (loop := _loop(tracer, end, value)) is not None:
            tracer.keep(loop)
            tracer.search.note(
                "A homoclinic or heteroclinic point is placed at the last cycle that could be "
                "followed, so its last digits are uncertain. A narrower range places it better."
            )
            end.branch.values[end.side] = loop.value
        elif (known := _joined(tracer, end, value)) is not None:
            end.branch.values[end.side] = known.value
        elif (other := _facing(tracer, end, value)) is not None:
            tracer.loose_ends = [each for each in tracer.loose_ends if each is not other]
            other.branch.values[other.side] = value
            detail = (
                "a stable cycle changes its size within a very narrow range (a canard explosion)"
            )
            tracer.keep(Bifurcation("unclassified", value, state_of(last.found), detail))
        elif min(value - tracer.axis.low, tracer.axis.high - value) < 1e-5 * tracer.axis.scale(
            value
        ):
            end.branch.values[end.side] = min(
                tracer.axis.low, tracer.axis.high, key=lambda x: abs(x - value)
            )
        elif _was_stable(end) and (how := _how_it_ends(tracer, end)) is not None:
            tracer.keep(Bifurcation("unclassified", value, state_of(last.found), how))
        elif last.found.kind != "neutral" and (
            end.branch.of_cycles or not end.curve.stands_still(end.steps)
        ):
            what = "cycles" if end.branch.of_cycles else "equilibria"
            tracer.search.note(f"A branch of {what} could not be followed past {value:.5g}.")


def _was_stable(end: LooseEnd) -> bool:
    """Where a branch runs off, its eigenvalues may be lost in rounding before it ends."""
    known = (step.found for step in end.steps[::-1] if step.found.kind != "neutral")
    return any(found.stable for found in islice(known, 1))


def _joined(tracer: Tracer, end: LooseEnd, value: float) -> Bifurcation | None:
    """The bifurcation at which this branch meets another."""
    shrunk = isinstance(end.curve, CycleCurve) and end.curve.shrunk(end.steps)
    reach = (2e-2 if shrunk else 1e-4) * tracer.axis.scale(value)
    kinds = ["hopf", "flip"] if shrunk else ["transcritical", "unclassified"]
    kinds += ["hopf"] * (not end.branch.of_cycles)
    near = [b for b in tracer.bifurcations if b.kind in kinds and abs(b.value - value) < reach]
    return min(near, key=lambda bifurcation: abs(bifurcation.value - value), default=None)


def _facing(tracer: Tracer, end: LooseEnd, value: float) -> LooseEnd | None:
    """The stable cycles that take over from these at once, on the other side of the value."""

    def side(which: LooseEnd) -> float:
        return np.sign(np.median(which.branch.values) - value) * which.steps[-1].found.stable

    for other in tracer.loose_ends if end.branch.of_cycles else ():
        near = abs(other.branch.values[other.side] - value) < 1e-4 * tracer.axis.scale(value)
        alike = other.branch.of_cycles and other.branch.present == end.branch.present
        if near and alike and side(end) * side(other) < 0:
            return other
    return None


def _how_it_ends(tracer: Tracer, end: LooseEnd) -> str | None:
    names = np.array(end.branch.present, dtype=object)
    what = "cycle" if end.branch.of_cycles else "equilibrium"
    if not end.curve.stands_still(end.steps):
        bent = not end.branch.of_cycles and len(tracer.search.solvers.field.switches) > len(names)
        return "a stable equilibrium meets a threshold in the rates" if bent else None
    latest, earlier = (state_of(step.found) for step in (end.steps[-1], end.steps[-6]))
    rises = np.log([latest[name] / earlier[name] for name in names])
    if rises.max() > 0.5 and not end.branch.of_cycles:
        return (
            f"a stable equilibrium ends as {wording.listing(names[rises > 0.5].tolist())} runs off"
        )
    if rises.min() < -0.5:
        return f"a stable {what} loses {wording.listing(names[rises < -0.5].tolist())}"
    return f"a stable {what} changes abruptly"


def _passable(dynamics: Dynamics, point: Floats) -> bool:
    """Whether a path can both arrive at an equilibrium and leave it."""
    signs = equilibria.growth_signs(dynamics, point)[1]
    return smoothness.is_singular(dynamics, point) or bool(
        (signs <= 0).any() and (signs >= 0).any()
    )


def _loop(tracer: Tracer, end: LooseEnd, value: float) -> Bifurcation | None:
    """The loop through one saddle or more on which a cycle ends, as its period grows for ever."""
    cycle = end.steps[-1].found
    if not isinstance(cycle, Cycle) or len(end.steps) < 3:
        return None
    slowing = end.steps[-1].tangent[-2] > 0 and cycle.period > end.steps[-3].found.period
    if not (slowing and end.curve.steepness(end.steps[-1]) < 1e-3):
        return None
    dynamics, values = tracer.search.dynamics, np.array([value])
    spans = np.ptp(orbit_of(cycle), axis=0) + 1e-300
    what = f"{'a stable' if cycle.stable else 'an unstable'} cycle"

    def lingers_at(densities: Floats) -> bool:
        distances = (np.abs(orbit_of(cycle) - densities) / spans).max(axis=1)
        return bool((distances < 0.02).mean() > 0.03)

    for fold in (b for b in tracer.bifurcations if b.kind == "fold"):
        near = abs(fold.value - value) < 2e-3 * tracer.axis.scale(value)
        if near and lingers_at(np.array(list(fold.state.values()))):
            detail = f"{what} ends where the fold appears on it"
            return Bifurcation("homoclinic", fold.value, cycle.highest, detail)
    speeds = np.abs(np.diff(orbit_of(cycle) / spans, axis=0)).max(axis=1)
    points = tracer.search.points(values, orbit_of(cycle)[speeds.argmin()])
    saddles = [point for point in points if lingers_at(point[:-1]) and _passable(dynamics, point)]
    if not saddles:
        return None
    # A path cannot lose a population altogether without passing a second equilibrium.
    loses = (saddles[0][:-1] == 0) & orbit_of(cycle).any(axis=0)
    if len(saddles) == 1 and loses.any() and not smoothness.is_singular(dynamics, saddles[0]):
        return None
    places = " and ".join(f"({', '.join(f'{x:.4g}' for x in point[:-1][:6])})" for point in saddles)
    kind = "homoclinic" if len(saddles) == 1 else "heteroclinic"
    return Bifurcation(kind, value, cycle.highest, f"{what} ends in a loop through {places}")
