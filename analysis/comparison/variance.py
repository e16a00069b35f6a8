"""The variance that replicates would have if their mean did follow the equations.

A sample that lacks the rare, large outcomes understates its own error, but the model knows of them.
The moment equations are exact for a linear model. For any other they run away once the spread
reaches the bends of the rates, so from then on they only guard a small sample: the standard
deviation is capped at the mean, and counts for less the more replicates there are.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from abm import InputError, Model, SimulationError
from abm.inner import (
    Experiment,
    YearlyMap,
    expression,
    of_processes,
    rate_expressions,
    structure,
    without_idle_parts,
    yearly_map,
)
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import TIME, evaluate, names_in
from analysis.comparison.holding import holds
from analysis.comparison.linearised import (
    MOST_JUMPS,
    Change,
    Jump,
    Linearised,
    PulseJump,
    Values,
    schedule,
    watches_counts,
)
from analysis.comparison.pilots import variance_by_pilot
from analysis.comparison.triggers import INSTANT, Timing, firings
from analysis.equations.flow import Flow
from analysis.equations.schedules import pulses_until
from analysis.equations.solution import Solution, course
from analysis.noise.forecast import forecast

_MOST_STEPS = 2_000
_MOST_CELLS = 4_000_000  # steps times variables squared
_LOOKS_PER_STEP = 31  # at rates that depend on time; a prime, to keep out of step with seasons
# The rates count as bent where their linearisation is out by this share.
_BENT = 0.25
_SMALL_SAMPLE = 30
_HUGE = 1e100


def expected_variance(experiment: Experiment, solution: Solution, replicates: int) -> Floats:
    """In densities, by output time and population."""
    model, units = experiment.model, experiment.units
    equations = solution.densities[np.searchsorted(solution.times, experiment.times)]
    with np.errstate(all="ignore"):
        if year := yearly_map(model):
            variance = _of_years(year, experiment, solution, equations)
        elif structure(model) or model.patches:
            variance = variance_by_pilot(experiment, solution, replicates)
        else:
            acting = without_idle_parts(of_processes(model))
            variance = _of_model(acting, experiment, solution, replicates)
    # Whole numbers cannot have a mean between two of them without varying.
    fraction = np.where(np.isin(model.populations, model.continuous), 0, equations * units % 1)
    return np.maximum(variance, fraction * (1 - fraction) / units**2)


def _of_years(
    year: YearlyMap, experiment: Experiment, solution: Solution, equations: Floats
) -> Floats:
    model, size, times = experiment.model, experiment.size, experiment.times
    plants = len(year.deaths)
    # Where the forecast fails, the plants are taken to drift with nothing to pull them back.
    turnover = 2 * year.deaths / (size * solution.densities[:, :plants])
    years = np.diff(solution.times, prepend=0)[:, None]
    drift = np.cumsum(turnover * years, axis=0)[np.searchsorted(solution.times, times)]
    variance = np.zeros(equations.shape)
    cover = equations[:, :plants]
    variance[:, :plants] = np.nan_to_num(drift * cover**2)
    try:
        predicted = forecast(model.with_parameters(year.well_mixed), size, times, equations).sd ** 2
        variance = np.where(np.isfinite(predicted), predicted, variance)
    except (InputError, SimulationError):
        pass
    variance[:, :plants] = np.minimum(variance[:, :plants], cover * (year.room - cover))
    return variance


def _of_model(model: Model, experiment: Experiment, solution: Solution, replicates: int) -> Floats:
    linear, until = Linearised(model, experiment.size), experiment.until
    jumps: dict[float, list[Jump]] = defaultdict(list)
    start = experiment.start / experiment.units
    triggered = firings(model, start, until)
    for jump in linear.jumps:
        for time in triggered.get(jump.item.name, schedule(model, jump.item, until)).tolist():
            jumps[time].append(jump)
    by_name = {pulse.item.name: pulse for pulse in linear.pulses}
    pulses = {t: [by_name[x.name] for x in due] for t, due in pulses_until(model, until).items()}
    jumps |= {time: [] for time in pulses.keys() - jumps.keys()}
    steps = min(_MOST_STEPS, _MOST_CELLS // len(linear.variables) ** 2)
    if len(jumps) > min(MOST_JUMPS, _MOST_CELLS / len(linear.variables) ** 2) or steps < 50:
        # That would be too much work, so the counts are taken to be Poisson.
        return solution.densities[np.searchsorted(solution.times, experiment.times)] / linear.size
    chosen = np.unique(np.linspace(0, len(solution.times) - 1, steps).round().astype(int))
    times, path = solution.times[chosen], solution.densities[chosen]
    if jumps:
        due = np.array(list(jumps))
        times = np.unique(np.r_[times, due, np.maximum(due - INSTANT * until, 0)])
        path = course(model, start, times)
    # The first step has no length: it is there for what acts at time 0.
    times, path = np.r_[0, times], np.vstack([start, path])
    values = _values_along(model, times, path, jumps)
    covariances = _covariances(linear, values, jumps, pulses)
    count = len(model.populations)
    variance = covariances.diagonal(axis1=1, axis2=2)[:, :count]
    bent = _bent(linear, values, covariances)[:, :count]
    guard = np.minimum(variance, path**2) * min(1, _SMALL_SAMPLE / replicates)
    variance = np.where(bent, guard, variance)
    return np.transpose([np.interp(experiment.times, times[1:], v) for v in variance[1:].T])


def _values_along(
    model: Model, times: Floats, path: Floats, jumps: dict[float, list[Jump]]
) -> Values:
    """The time, the densities and the parameters at each step."""
    values: Values = {name: np.full(len(times), value) for name, value in model.parameters.items()}
    values |= {TIME.value: times, **dict(zip(model.populations, path.T, strict=True))}
    for time in sorted(jumps):
        step = np.searchsorted(times[1:], time) + 1
        for jump in jumps[time]:
            for name in jump.item.set.keys() & model.parameters.keys():
                before = {key: column[step - 1] for key, column in values.items()}
                [value] = evaluate([expression(model, jump.item.set[name])], before)
                values[name][step:] = value
    return values


def _covariances(
    linear: Linearised,
    values: Values,
    jumps: dict[float, list[Jump]],
    pulses: dict[float, list[PulseJump]],
) -> Floats:
    times, identity = values[TIME.value], linear.identity
    timed = TIME.value in names_in(*rate_expressions(linear.model))
    looks = (np.arange(_LOOKS_PER_STEP) + 0.5) / _LOOKS_PER_STEP if timed else np.array([0.5])
    jacobian, noise = np.zeros((2, len(times) - 1, *identity.shape))
    for share in looks:
        within = {name: v[:-1] + share * np.diff(v) for name, v in values.items()}
        jacobian += linear.jacobian(within) / len(looks)
        noise += linear.noise(within) / len(looks)
    lengths = np.diff(times)
    carried, added = _over_steps(jacobian, noise, lengths)
    slopes = {jump: jump.effect.slopes_at(values, identity) for jump in linear.jumps}
    casualties = {jump: jump.casualties.at(values) / linear.size for jump in linear.jumps}
    timing, held = Timing(linear, values), holds(linear, values)
    in_turn = {key: _in_turn(linear, values, key) for key in set(map(tuple, pulses.values()))}
    yearly = [
        np.sqrt(weight * min(every, times[-1])) * (linear.jacobian(other) - linear.jacobian(values))
        for weight, every, other in linear.other_years(values)
    ]
    rows = [np.diag(linear.unrest)]
    for step, length in enumerate(lengths):
        now = rows[-1]
        # A catastrophe takes more from a replicate that has more, which spreads them further.
        for rate, jump in linear.catastrophes:
            now = now + min(rate * length, 1) * slopes[jump][step] @ now @ slopes[jump][step].T
        # So does a good year give more to one that has more.
        for swing in yearly:
            now = now + length * swing[step] @ now @ swing[step].T
        now = carried[step] @ now @ carried[step].T + added[step]
        for projection in held.get(step, ()):
            now = projection @ now @ projection.T
        if (length or not step) and (together := tuple(pulses.get(times[step + 1], ()))):
            for through, chance, others in in_turn[together]:
                swings = sum(other[step] @ now @ other[step].T for other in others)
                now = through[step] @ now @ through[step].T + chance[step] + swings
        if (length or not step) and (due := jumps.get(times[step + 1])):
            through, deaths = identity, np.zeros(identity.shape)
            for jump in due:
                own = identity + slopes[jump][step]
                through = own @ through
                deaths = own @ deaths @ own.T + np.diag(casualties[jump][step])
            through = through + timing.correction([jump.item.name for jump in due], step, through)
            now = through @ now @ through.T + deaths
        rows.append(now if np.abs(now).max() < _HUGE else np.nan_to_num(now).clip(-_HUGE, _HUGE))
    return np.array(rows)


def _in_turn(linear: Linearised, values: Values, pulses: tuple[PulseJump, ...]) -> list[Any]:
    """By pulse, in the state that those before it leave: its Jacobian, its covariance, and how other
    years change the Jacobian."""
    terms = []
    for pulse in pulses:
        slopes = pulse.effect.slopes_at(values, linear.identity)
        others = [
            np.sqrt(weight) * (pulse.effect.slopes_at(other, linear.identity) - slopes)
            for weight, _, other in linear.other_years(values)
        ]
        terms.append((linear.identity + slopes, pulse.covariance(values) / linear.size, others))
        changes = zip(linear.variables, pulse.effect.at(values).T, strict=True)
        values = values | {name: values[name] + change for name, change in changes}
    return terms


def _over_steps(jacobian: Floats, noise: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Each step's propagator and added covariance, by doubling a short step, which stiffness allows."""
    change = jacobian * lengths[:, None, None]
    doublings = int(np.clip(np.log2(np.abs(change).sum(axis=2).max() + 1e-9) + 4, 0, 40))
    change, added = change / 2**doublings, noise * lengths[:, None, None] / 2**doublings
    carried = np.eye(change.shape[1]) + change + change @ change / 2
    added = (added + carried @ added @ carried.transpose(0, 2, 1)) / 2
    for _ in range(doublings):
        added = added + carried @ added @ carried.transpose(0, 2, 1)
        carried = carried @ carried
    return carried, added


def _bent(linear: Linearised, values: Values, covariances: Floats) -> Flags:
    """By step and variable: whether the spread has yet reached a bend in what drives it."""
    model, names, times = linear.model, linear.variables, values[TIME.value]
    count = len(model.populations)
    point = np.transpose([values[name] for name in names])
    drift, jacobian = linear.drift(values), linear.jacobian(values)
    sudden: list[Jump | PulseJump] = [jump for jump in linear.jumps if jump.item.rate is None]
    sudden += linear.pulses
    effects = {
        j: (j.effect.at(values), j.effect.slopes_at(values, linear.identity)) for j in sudden
    }
    links = sum((np.abs(s).max(axis=0) for _, s in effects.values()), np.abs(jacobian).max(axis=0))
    bent, exhaustible = np.zeros(point.shape, dtype=bool), Flow(model).exhaustible
    for index in range(count):
        sd = np.sqrt(covariances[:, index, index, None])
        # A process that takes at its full rate to the last individual stops there abruptly.
        bent[:, index] |= exhaustible[index] & (2 * sd[:, 0] > point[:, index])
        for side in (1, -1):
            # Where most replicates have none, the rest have about the variance over the mean.
            reach = np.fmax(sd / point[:, index, None], 1) if side > 0 else -1
            shift = np.nan_to_num(covariances[:, index] / sd * reach, posinf=0, neginf=0)
            shift[:, linear.drawn_yearly] = 0  # a new year does not depend on the counts
            shift[:, :count] = np.maximum(shift[:, :count], -point[:, :count])
            moved = values | dict(zip(names, (point + shift).T, strict=True))
            error = linear.drift(moved) - drift - np.einsum("sij,sj->si", jacobian, shift)
            pace = np.einsum("sij,sj->si", np.abs(jacobian), np.abs(shift))
            bent |= np.abs(error) > _BENT * (pace + (np.abs(shift) + 1e-6 * point) / times[:, None])
            for jump, (effect, slopes) in effects.items():
                error = jump.effect.at(moved) - effect - np.einsum("sij,sj->si", slopes, shift)
                bent |= np.abs(error) > _BENT * (np.abs(shift) + point + np.abs(effect))
                if isinstance(jump, Jump) and watches_counts(model, jump.item):
                    condition = Change([expression(model, jump.item.when or 0)], names)
                    bent |= condition.at(moved) != condition.at(values)
    bent[:, count:] = False
    drives = np.isfinite(shortest_path(links > 0, unweighted=True))
    return np.asarray(np.logical_or.accumulate(bent, axis=0) @ drives.T)
