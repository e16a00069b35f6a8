"""`stability` for a model in patches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abm import InputError, Model
from abm.inner import landscape, started_at
from abm.inner.basics import Floats
from analysis.attractors import singular
from analysis.attractors.cycles import Cycle, orbit_of
from analysis.attractors.equilibria import Equilibrium, is_singular
from analysis.equations.schedules import period_of, reads_the_clock, scheduled
from analysis.equations.solution import course
from analysis.patches import modes
from analysis.patches.alike import Coupling, couplings_of, typical_patch
from analysis.patches.settling import (
    Ending,
    can_be_empty,
    ending_of,
    equilibrium_at,
    integration_of,
)
from analysis.patches.spectra import MOST_DENSE

_CHAOTIC_CENSUSES = 20_000
_OUT_OF_STEP = ", but not between patches"
_WRITE_OUT = "For a few patches, stability(model.written_out()) searches in full."


@dataclass(frozen=True)
class Difference:
    """How fast small differences between like patches grow, per unit of time, about one attractor."""

    about: str
    growth: float  # NaN if it could not be told
    verdict: str


def stability_of(model: Model, of_plain: Callable[[Model], Any]) -> dict[str, Any]:
    """The fields of a `Stability`."""
    couplings = couplings_of(model)
    return _of_unlike(model) if couplings is None else _of_alike(model, couplings, of_plain)


def _of_alike(
    model: Model, couplings: dict[str, Coupling], of_plain: Callable[[Model], Any]
) -> dict[str, Any]:
    own = landscape(model)
    start = own.areas @ own.starts / own.areas.sum()
    plain = started_at(
        typical_patch(model, couplings), dict(zip(model.populations, start.tolist(), strict=True))
    )
    alone, spectrum = of_plain(plain), modes.modes_of(model, couplings)
    caveats = [
        *alone.caveats,
        "These are the states in which all patches are alike. Others were not searched for.",
    ]
    if spectrum is None:
        caveats.append(
            f"Differences between patches were not tested: there are over {modes.MOST_PATCHES:,} that "
            "do not lie on a grid that wraps, or the populations' kernels have no modes in common."
        )
    elif len(spectrum) > modes.MOST_MODES and (alone.cycles or alone.census_interval):
        caveats.append(
            f"Along an orbit, {modes.MOST_MODES} of the {len(spectrum):,} modes were tested."
        )
    judged, differences = {}, []
    for found in (*alone.equilibria, *alone.cycles):
        judged[id(found)] = found
        if len(own.areas) > 1 and (found.stable or found.kind.startswith("neutral")):
            differences.append(
                _difference(model, couplings, spectrum, found, alone.census_interval)
            )
            if found.stable and differences[-1].verdict != "shrink":
                doubt = (
                    ", but perhaps not between patches"
                    if differences[-1].verdict != "grow"
                    else _OUT_OF_STEP
                )
                judged[id(found)] = replace(found, stable=False, kind=found.kind + doubt)
    if "are chaotic" in alone.fate and len(own.areas) > 1:
        differences.append(_in_chaos(model, couplings, spectrum, plain, alone.census_interval))
    result = {
        "equilibria": tuple(judged[id(found)] for found in alone.equilibria),
        "cycles": tuple(judged[id(found)] for found in alone.cycles),
        "caveats": tuple(caveats),
        "reached": judged.get(id(alone.reached)),
        "fate": alone.fate,
        "census_interval": alone.census_interval,
        "between_patches": tuple(differences),
    }
    if np.ptp(own.starts, axis=0).any():
        return result | _from_an_uneven_start(model, result)
    if any(x.verdict == "grow" for x in differences):
        result["fate"] += " That holds while the patches stay exactly alike."
    return result


def _difference(
    model: Model,
    couplings: dict[str, Coupling],
    spectrum: np.ndarray | None,
    found: Equilibrium | Cycle,
    interval: float | None,
) -> Difference:
    if isinstance(found, Cycle):
        about, duration = f"the cycle of period {found.period:.5g}", found.period
        kept = np.isfinite(list(found.highest.values()))
        state: Floats = np.zeros(len(kept))
        state[kept if orbit_of(found).shape[1] < len(kept) else slice(None)] = orbit_of(found)[0]
    else:
        shown = ", ".join(f"{name}={x:.4g}" for name, x in list(found.state.items())[:4])
        about, duration, state = f"the state {shown}", interval or 0.0, found.densities
        kept = np.isfinite(state)
    state, tester = np.where(kept, state, 0.0), modes.Modes(model, couplings, kept)
    is_set = any(name in model.parameters for item in model.interventions for name in item.set)
    if spectrum is None or is_set or is_singular(found) or getattr(found, "on_threshold", False):
        return Difference(about, math.nan, _verdict(math.nan, 0))
    if not duration:
        values = tester.eigenvalues(state, spectrum[1:])
        growth = float(values.real.max())
        return Difference(about, growth, _verdict(growth, 1e-10 * np.abs(values).max()))
    # What the uniform mode should do is known, which shows the error along the orbit.
    sizes = np.abs(found.multipliers if isinstance(found, Cycle) else found.eigenvalues)
    expected = np.log(sizes.max(initial=1e-300) if interval else max(sizes.max(initial=0), 1))
    for fine in (1, 10):
        rates = tester.growth(state, duration, modes.spread_out(spectrum), closed=True, fine=fine)
        error = min(abs(rates[0] * duration - expected), abs(rates[0] * duration) or np.inf)
        if error < 1e-3 or max(expected, rates[0] * duration) < -10 or rates[0] == 0:
            # Along a cycle the uniform mode neither grows nor shrinks, and the others share its error.
            growth = float(rates[1:].max() - (rates[0] if not (interval or expected > 1e-3) else 0))
            slack = 1e-9 + (2 * min(error, 1e-3) if abs(rates[0] * duration) < 1e-3 else 0)
            return Difference(about, growth, _verdict(growth, slack / duration))
    return Difference(about, math.nan, _verdict(math.nan, 0))


def _in_chaos(
    model: Model,
    couplings: dict[str, Coupling],
    spectrum: np.ndarray | None,
    plain: Model,
    interval: float | None,
) -> Difference:
    about = "the chaotic course"
    if spectrum is None or interval is None or plain.processes or model.interventions:
        return Difference(about, math.nan, _verdict(math.nan, 0))
    state = course(plain, np.array(list(plain.initial.values())), np.array([1000 * interval]))[-1]
    tester = modes.Modes(model, couplings, np.ones(len(state), dtype=bool))
    rates = tester.growth(
        state, _CHAOTIC_CENSUSES * interval, modes.spread_out(spectrum), closed=False
    )
    growth = float(rates[1:].max())
    verdict = _verdict(growth, 0.02 / interval)
    return Difference(
        about, growth, "too close to tell" if verdict.startswith("neither") else verdict
    )


def _verdict(growth: float, slack: float) -> str:
    if math.isnan(growth):
        return "could not be told"
    return "grow" if growth > slack else "shrink" if growth < -slack else "neither grow nor shrink"


def _from_an_uneven_start(model: Model, found: dict[str, Any]) -> dict[str, Any]:
    interval, integration = found["census_interval"], integration_of(model)
    ending = ending_of(integration, interval)
    result: dict[str, Any] = {"reached": None, "fate": _told(model, ending)}
    if ending.is_steady:
        result["by_patch"] = _frame(model, ending.state)
    if ending.is_steady and ending.unevenness < 1e-5:
        for point in found["equilibria"]:
            if np.allclose(
                point.densities, ending.state[:, 0], rtol=1e-4, atol=1e-6 * ending.state.max()
            ):
                result["reached"] = point
    elif ending.is_steady and _has_a_jacobian(model, interval):
        result["reached"] = equilibrium_at(integration, ending.state, interval)
        result["equilibria"] = (*found["equilibria"], result["reached"])
    return result


def _has_a_jacobian(model: Model, period: float | None) -> bool:
    if any(item.rate is None or item.move for item in model.interventions):
        return False
    steady = not (
        model.processes or model.interventions or (model.patches and model.patches.dispersal)
    )
    return steady if period else not (model.pulses or reads_the_clock(model))


def _of_unlike(model: Model) -> dict[str, Any]:
    period = period_of(model) if scheduled(model) or reads_the_clock(model) else None
    if not _has_a_jacobian(model, period):
        raise InputError(
            "among unlike patches, `stability` takes steady rates or else pulses that repeat, and no "
            f"interventions but catastrophes. {_WRITE_OUT}"
        )
    integration = integration_of(model)
    empty, equilibria, reached = np.zeros(integration.state.shape), [], None
    if can_be_empty(integration, period):
        equilibria.append(equilibrium_at(integration, empty, period))
    ending = ending_of(integration, period)
    if ending.is_steady:
        reached = equilibrium_at(integration, ending.state, period)
        equilibria = [*equilibria * bool(ending.state.any()), reached]
    caveat = (
        "The patches differ, in themselves or in their links, so only the empty state and the one "
        f"that is reached were looked at. Densities are means over the whole area. {_WRITE_OUT}"
    )
    if empty.size > MOST_DENSE and not period and reached and ending.state.any():
        caveat += " The eigenvalue of the state reached is that nearest to 0; a complex pair may be slower."
    return {
        "equilibria": tuple(equilibria),
        "cycles": (),
        "caveats": (caveat, *[singular.CAVEAT] * any(map(is_singular, equilibria))),
        "reached": reached,
        "fate": _told(model, ending),
        "census_interval": period,
        "by_patch": _frame(model, ending.state) if ending.is_steady else None,
    }


def _frame(model: Model, state: Floats) -> pd.DataFrame:
    return pd.DataFrame(state.T, pd.Index(model.patch_names, name="patch"), list(model.populations))


def _told(model: Model, ending: Ending) -> str:
    if ending.trouble:
        return f"From the model's start, {ending.trouble}."
    areas, is_even = landscape(model).areas, ending.unevenness < 1e-3
    means = zip(model.populations[:8], ending.state @ areas / areas.sum(), strict=False)
    state = ", ".join(f"{name}={x:.6g}" for name, x in means)
    if ending.is_steady:
        patches = "alike" if is_even else "unlike"
        return f"From the model's start, the equations settle at a mean of {state}, with patches {patches}."
    patches = ", with patches in step" if is_even else ", with patches unlike"
    return (
        f"From the model's start, the equations had not come to rest by t={ending.time:.6g}, when the "
        f"mean was {state}{patches * bool(ending.unevenness >= 0)}. They may cycle, grow or be very "
        "slow; look at them with `solve`."
    )
