"""The fixed points and attractors of a pulsed or seasonal model, and where its start leads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm import Declaration
from abm.inner.basics import Floats
from analysis import wording
from analysis.attractors.basins import ON_A_BOUNDARY
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.equilibria import SINGULAR, Equilibrium
from analysis.periodic.fates import (
    LONGEST_CYCLE,
    THOROUGH,
    Fate,
    beside,
    fate_of,
    fixed_points,
    other_starts,
)
from analysis.periodic.orbits import BOUNDLESS, SMALLEST, with_totals
from analysis.periodic.year_map import YearMap

STRAYS = {
    "chaos": "are chaotic",
    "quasi-periodic": "swing without repeating: they are quasi-periodic, or only weakly chaotic",
    "unbounded": "grow without bound",
    "trough": "swing down below 1e-250, or to zero, although a trace would recover from there",
    "impossible": "meet an impossible chance or rate, or cannot be followed",
    "unknown": "were not seen to settle or repeat; they may be very slow",
}


class Survey(NamedTuple):
    equilibria: tuple[Equilibrium, ...]
    cycles: tuple[Cycle, ...]
    caveats: tuple[str, ...]
    reached: Equilibrium | Cycle | None
    fate: str
    period: float


def survey(model: Declaration) -> Survey:
    year = YearMap(model)
    year.check()
    own = fate_of(year, year.start, THOROUGH)
    orbits = fixed_points(year, [own.tail.mean(axis=0)] if own.kind not in _NO_HINT else [])
    starts = [state for orbit in orbits if not orbit.stable for state in beside(year, orbit)]
    others = [fate_of(year, state) for state in [*starts[:24], *other_starts(year, 16)]]
    for fate in (own, *others):
        found = fate.orbit
        if found and (fate is own or found.stable) and not any(map(found.is_same, orbits)):
            orbits.append(found)
    orbits.sort(key=lambda orbit: (np.count_nonzero(orbit.states[0]), *orbit.states[0]))
    described = [with_collectors(year, orbit.described()) for orbit in orbits]
    pairs = zip(orbits, described, strict=True)
    reached = next(
        (shown for orbit, shown in pairs if own.orbit and own.orbit.is_same(orbit)), None
    )
    sentence = f"From the model's start, the equations {_told(year, own, reached)}."
    if own.orbit and own.orbit.stable and any(leads_elsewhere(year, own, x) for x in _nudged(year)):
        reached, sentence = None, f"The model's start {ON_A_BOUNDARY}."
    caveats = general_caveats(year)
    for kind in sorted({fate.kind for fate in others} - {own.kind, "orbit"}):
        caveats.append(f"From some other starts the equations {STRAYS[kind]}.")
    if any(found.kind == SINGULAR for found in described):
        caveats.append(
            "At a singular point the ratios of absent populations matter. Its multiplier is the "
            "growth of a trace of all of them together."
        )
    if any(orbit.is_on_a_line for orbit in orbits):
        caveats.append("A point with a multiplier of 1 may stand for a whole line of equilibria.")
    sizes = np.abs([x for orbit in orbits for x in orbit.multipliers])
    if (model.processes and not sizes.all()) or (sizes > 1e5).any():
        caveats.append(
            f"A multiplier given as 0 may be up to {SMALLEST:g}, and one given as inf is above "
            f"{BOUNDLESS:g}. One that is lost in the error of a far larger one is nan."
        )
    caveats.append("Unstable cycles are found only by following a parameter (--vary).")
    equilibria = tuple(found for found in described if isinstance(found, Equilibrium))
    cycles = tuple(found for found in described if isinstance(found, Cycle))
    return Survey(equilibria, cycles, tuple(caveats), reached, sentence, year.period)


_NO_HINT = ("unbounded", "impossible")


def general_caveats(year: YearMap) -> list[str]:
    model = year.model
    caveats = [
        "Equilibria and cycles come from a number of starting points, so one far from them all may "
        f"be missed, as is a cycle of over {LONGEST_CYCLE} censuses."
    ]
    if model.years or model.noise or any(item.rate is not None for item in model.interventions):
        caveats.append(
            "These are the equations of an average year. Good and bad years usually lower the "
            "growth in the long run, so a population that persists here may still decline."
        )
    if collectors := [name for name in model.populations if name not in year.names]:
        caveats.append(f"{wording.listing(collectors)} only collects, and is not followed (nan).")
    if len(year.conserved):
        caveats.append(
            "Conserved totals are held at their starting values, and have no multiplier."
        )
    return caveats


def with_collectors(year: YearMap, found: Equilibrium | Cycle) -> Equilibrium | Cycle:
    everyone = dict.fromkeys(year.model.populations, np.nan)
    if isinstance(found, Equilibrium):
        return replace(found, state=everyone | dict(found.state))
    states = np.full((round(found.period / year.period), len(everyone)), np.nan)
    states[:, year.formulas.kept] = orbit_of(found)
    lowest, highest = everyone | dict(found.lowest), everyone | dict(found.highest)
    return replace(found, lowest=lowest, highest=highest, _orbit=states)


def leads_elsewhere(year: YearMap, own: Fate, state: Floats) -> bool:
    other = fate_of(year, state)
    if own.orbit and other.orbit:
        return own.orbit.stable and other.orbit.stable and not own.orbit.is_same(other.orbit)
    known = all(
        fate.kind in ("chaos", "quasi-periodic", "unbounded") or (fate.orbit and fate.orbit.stable)
        for fate in (own, other)
    )
    return known and own.kind != other.kind


def _nudged(year: YearMap) -> list[Floats]:
    nudge = 1e-6 * np.cos(2.4 * np.arange(year.size))
    states = (with_totals(year, year.start * factor) for factor in (1 + nudge, 1 - nudge))
    return [state for state in states if state is not None]


def _told(year: YearMap, fate: Fate, reached: Equilibrium | Cycle | None) -> str:
    if isinstance(reached, Cycle):
        verb = "approach" if reached.stable else "follow"
        return f"{verb} the {reached.kind} of period {reached.period:.5g}"
    if isinstance(reached, Equilibrium):
        state = [f"{name}={reached.state[name]:.6g}" for name in year.names]
        repels = not reached.stable and reached.kind != "neutral"
        return (
            f"settle at {', '.join(state[:8])}{', ...' * (len(state) > 8)} at each census"
            + ", which a disturbance or an invader would leave" * repels
        )
    if fate.kind == "chaos":
        return f"are chaotic: small differences grow at the rate {fate.exponent / year.period:.2g}"
    if fate.kind == "unbounded":
        large = fate.tail[-1] > 1e10 * year.typical
        growing = [name for name, grows in zip(year.names, large, strict=True) if grows]
        return f"do not settle: {wording.listing(growing)} can grow without bound"
    return STRAYS[fate.kind]
