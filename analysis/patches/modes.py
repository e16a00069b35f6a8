"""Whether differences between like patches grow: one small matrix for each mode of the network.

This is the master stability function of Pecora and Carroll (1998), and of Jansen and Lloyd (2000).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import schur

from abm import Intervention, Model, Pulse
from abm.inner import landscape
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import (
    TIME,
    Expr,
    array_function,
    differentiate,
    evaluate,
    number,
    substitute,
    symbol,
    where,
)
from analysis.equations.dynamics import TRACE
from analysis.equations.schedules import scheduled, timetable
from analysis.patches.alike import Coupling, in_step
from analysis.patches.steps import Step, after_interventions, flow_of, gate, steps_of, there

MOST_PATCHES = 1_500  # unless they lie on a grid that wraps
MOST_MODES = 100  # along an orbit
_SAMPLES = 2_000


def modes_of(model: Model, couplings: dict[str, Coupling]) -> np.ndarray | None:
    """The couplings' eigenvalues by mode and population, the uniform mode first. None if unknown."""
    geography, matrices = landscape(model).geography, [x.matrix for x in couplings.values()]
    count, uniform = len(geography.names), np.array([x.inflow for x in couplings.values()])
    if not matrices:
        return np.zeros((min(count, 2), 0))
    whole = geography.wraps and count == np.prod(geography.sides)
    shares = landscape(model).shares.values()
    if (
        whole
        and not np.ptp(landscape(model).areas)
        and all(not np.ptp(x.reshape(count, -1), axis=0).any() for x in shares)
    ):
        columns = [x[:, [0]].toarray().reshape(geography.sides) for x in matrices]
        values = np.transpose([np.fft.fftn(column).ravel() for column in columns])
    elif count > MOST_PATCHES:
        return None
    else:
        dense = [x.toarray() for x in matrices]
        mixture = sum(x / (1.618 + k) for k, x in enumerate(dense))
        symmetric = all(np.allclose(x, x.T) for x in dense)
        basis = np.linalg.eigh(mixture)[1] if symmetric else schur(mixture, output="complex")[1]
        triangles = [basis.conj().T @ x @ basis for x in dense]
        if any(np.abs(np.tril(x, -1)).max(initial=0) > 1e-7 * np.abs(x).max() for x in triangles):
            return None
        values = np.transpose([x.diagonal() for x in triangles])
    others = np.delete(values, np.abs(values - uniform).sum(axis=1).argmin(), axis=0)
    others = np.unique(others.round(12), axis=0)
    return np.r_[[uniform], others if np.abs(others.imag).max(initial=0) > 1e-9 else others.real]


def spread_out(modes: np.ndarray) -> np.ndarray:
    """The uniform one, the one nearest to it, and then always the furthest from those chosen."""
    if len(modes) <= MOST_MODES:
        return modes
    gaps = np.abs(modes - modes[0]).sum(axis=1)
    chosen = [0, 1 + int(gaps[1:].argmin())]
    while len(chosen) < MOST_MODES:
        gaps = np.minimum(gaps, np.abs(modes - modes[chosen[-1]]).sum(axis=1))
        chosen.append(int(gaps.argmax()))
    return modes[chosen]


class _Leg(NamedTuple):
    """States by population and sample. For a jump there is one, and the `length` is None."""

    step: int
    states: Floats
    times: Floats
    length: float | None


class Modes:
    """Step 0 is the flow. Populations that are not `kept` only collect, and are left out."""

    def __init__(self, model: Model, couplings: dict[str, Coupling], kept: Flags) -> None:
        self._model, self._couplings, self._kept = model, couplings, kept
        self._values: dict[Any, Any] = {n: np.float64(x) for n, x in model.parameters.items()}
        self._values |= {name: x[0] for name, x in landscape(model).parameters.items()}
        self._values |= {gate(item.name).value: 1.0 for item in model.interventions}
        self._steps = [flow_of(model, max(model.initial.values()) or 1.0)]
        self._functions = [array_function(self._in_step(self._steps[0]))]
        self._numbers: dict[Any, list[int]] = {}

    def eigenvalues(self, state: Floats, modes: np.ndarray) -> np.ndarray:
        """At an equilibrium of the flow, by mode."""
        return np.linalg.eigvals(self._matrices(0, state[:, None], np.zeros(1), modes)[0])

    def growth(
        self, state: Floats, duration: float, modes: np.ndarray, closed: bool, fine: int = 1
    ) -> Floats:
        """By mode, per unit of time, along the orbit from here. NaN if it fails to be `closed`."""
        with np.errstate(all="ignore"):
            legs = list(self._legs(state, duration, fine))
            scale = np.max([leg.states.max(axis=1) for leg in legs], axis=0)
            if (
                closed
                and not (np.abs(legs[-1].states[:, 0] - state) <= 1e-3 * scale + 1e-90)[
                    self._kept
                ].all()
            ):
                return np.full(len(modes), np.nan)
            parts = np.array_split(modes, max(len(modes) * fine * len(state) ** 2 // 1000, 1))
            return (
                np.concatenate([self._log_growth(legs[:-1], part) for part in parts if len(part)])
                / duration
            )

    def _log_growth(self, legs: list[_Leg], modes: np.ndarray) -> Floats:
        steps = np.concatenate([np.full(len(leg.times), leg.step) for leg in legs])
        states, times = (
            np.hstack([leg.states for leg in legs]),
            np.hstack([leg.times for leg in legs]),
        )
        lengths = np.concatenate([np.full(len(leg.times), leg.length or 0.0) for leg in legs])
        size = int(self._kept.sum())
        factors = np.empty((len(steps), len(modes), size, size), modes.dtype)
        for step in np.unique(steps):
            rows = steps == step
            matrices = self._matrices(step, states[:, rows], times[rows], modes)
            factors[rows] = (
                matrices if step else _exponential(matrices * lengths[rows, None, None, None])
            )
        logs = np.zeros(len(modes))
        while True:
            sizes = np.abs(factors).max(axis=(2, 3), keepdims=True) + 1e-300
            factors, logs = factors / sizes, logs + np.log(sizes).sum(axis=0).ravel()
            logs[(sizes == 1e-300).any(axis=0).ravel()] = -np.inf  # the mode is wiped out at once
            if len(factors) == 1:
                return logs + np.log(
                    np.abs(np.linalg.eigvals(np.nan_to_num(factors[0]))).max(axis=1) + 1e-300
                )
            paired = len(factors) // 2 * 2
            factors = np.r_[factors[1:paired:2] @ factors[:paired:2], factors[paired:]]

    def _legs(self, state: Floats, duration: float, fine: int) -> Iterator[_Leg]:
        """The last one is only the state at the end."""
        model, time = self._model, 0.0
        due = timetable(model, scheduled(model), duration * (1 + 1e-12))
        for end in sorted({*due, duration} - {0.0}):
            flows = (
                model.processes
                or self._steps[0].departures
                or any(x.rate for x in model.interventions)
            )
            if flows and end - time > 1e-12 * duration:
                count = int(np.ceil(_SAMPLES * fine * (end - time) / duration))
                times = time + (np.arange(count) + 0.5) * (end - time) / count
                path = solve_ivp(
                    lambda t, x: self._apply(0, x, t),
                    (time, end),
                    state,
                    "LSODA",
                    np.r_[times, end],
                    rtol=1e-9,
                    atol=np.where(state > 0, TRACE, 1e-60),  # a deep trough sets the period
                    max_step=duration / 500,
                ).y
                path = path if path.shape[1] > count else np.full((len(state), count + 1), np.nan)
                yield _Leg(0, path[:, :-1], times, (end - time) / count)
                state = path[:, -1]
            for step in self._jumps(due.get(end, [])):
                yield _Leg(step, state[:, None], np.array([end]), None)
                state = self._apply(step, state, end)
            time = end
        yield _Leg(0, state[:, None], np.array([duration]), None)

    def _jumps(self, due: list[Intervention | Pulse]) -> list[int]:
        model, key = self._model, tuple(item.name for item in due)
        if key not in self._numbers:
            steps = [
                step for item in due if isinstance(item, Pulse) for step in steps_of(model, item)
            ]
            if any(isinstance(item, Intervention) for item in due):
                shut = {gate(x.name): number(x.name in key) for x in model.interventions}
                after = after_interventions(model)
                steps.append(
                    Step(substitute([after[name] for name in model.populations], shut), [])
                )
            self._numbers[key] = list(range(len(self._steps), len(self._steps) + len(steps)))
            self._steps += steps
            self._functions += [array_function(self._in_step(step)) for step in steps]
        return self._numbers[key]

    def _in_step(self, step: Step) -> list[Expr]:
        results = dict(zip(self._model.populations, step.own, strict=True))
        for x in step.departures:
            results[x.population] -= where(
                x.among, x.among * self._couplings[x.population].share_lost(x), 0
            )
        return list(results.values())

    def _apply(self, step: int, state: Floats, time: float) -> Floats:
        densities = dict(zip(self._model.populations, np.maximum(state, 0), strict=True))
        return np.array(
            self._functions[step](self._values | densities | {TIME.value: time}), dtype=float
        )

    def _matrices(self, step: int, states: Floats, times: Floats, modes: np.ndarray) -> np.ndarray:
        """By sample and mode."""
        names, (own, departures) = self._model.populations, self._steps[step]
        known = (
            self._values
            | dict(zip(names, np.maximum(states, TRACE), strict=True))
            | {TIME.value: times}
        )
        matrices = np.zeros((len(times), len(modes), len(names), len(names)), modes.dtype)

        def slope(tree: Expr, name: Expr) -> Floats:
            [found] = evaluate([in_step(differentiate([tree], name.value)[0])], known)
            return np.nan_to_num(np.broadcast_to(found, len(times))).clip(-1e50, 1e50)[:, None]

        for column, name in enumerate(names):
            for row, tree in enumerate(own):
                matrices[:, :, row, column] = slope(tree, symbol(name))
            for x in departures:
                coupling = self._couplings[x.population]
                arriving = x.leaving * coupling.survives(x)
                matrices[:, :, names.index(x.population), column] += (
                    slope(arriving, symbol(name))
                    * modes[:, list(self._couplings).index(x.population)]
                    + slope(arriving, there(name)) * coupling.inflow
                    - slope(x.leaving, symbol(name)) * coupling.outflow
                )
        return matrices[:, :, self._kept][..., self._kept]


def _exponential(matrices: np.ndarray) -> np.ndarray:
    """Of many small matrices at once, by a short series and squaring."""
    halvings = int(
        np.clip(np.log2(np.nan_to_num(np.abs(matrices).sum(axis=-1).max()) + 1e-9) + 5, 0, 60)
    )
    small, identity = matrices / 2**halvings, np.eye(matrices.shape[-1])
    result = identity + small / 5
    for order in (4, 3, 2, 1):
        result = identity + small @ result / order
    for _ in range(halvings):
        result = result @ result
    return np.asarray(result)
