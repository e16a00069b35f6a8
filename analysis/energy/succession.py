"""Margalef's succession: parameters drift down the turnover rate while biomass stays settled."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm import Declaration, InputError, Intervention, Model
from abm.inner import Derived, changed, members, of_processes, output_times, started_at, time_span
from abm.inner.basics import Floats, real_number, whole_number
from analysis import figures, wording
from analysis.energy import flows
from analysis.energy.stable_state import StableStates, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most that drift, and noise, may move a parameter in one step, as shares of its range.
_DRIFT_STEP, _NOISE_STEP = 0.005, 0.05


@dataclass(frozen=True)
class Turn:
    """A turning point. `kind` is "loss", "jump" or "no stable state"; the last ends the drift."""

    time: float
    kind: str
    lost: tuple[str, ...]

    def __str__(self) -> str:
        what = {
            "loss": "a species dwindles away",
            "jump": "the stable state vanishes, and the community jumps to another",
            "no stable state": "the community no longer settles, so the drift is not defined",
        }[self.kind]
        return f"t={self.time:.4g}: {what}" + (
            f"; lost: {wording.listing(self.lost)}" if self.lost else ""
        )


@dataclass(frozen=True, eq=False, repr=False)
class Succession(Derived):
    """The course of a succession. Arrays are by time, then by drifting parameter or population."""

    seed: int | None
    times: Floats
    drifting: tuple[str, ...]
    values: Floats
    densities: Floats
    turnover: Floats
    turns: tuple[Turn, ...]

    def __str__(self) -> str:
        rows = zip(
            [*self.drifting, "turnover"], *np.c_[self.values, self.turnover][[0, -1]], strict=True
        )
        seed = "" if self.seed is None else f", seed {self.seed}"
        head = f"Succession of {self.model.name} to t={self.times[-1]:g}{seed}"
        return "\n".join([head, wording.table(["", "first", "last"], rows), *map(str, self.turns)])

    def to_frame(self) -> pd.DataFrame:
        """One row per time: the drifting parameters, the densities and the turnover rate."""
        names = ["time", *self.drifting, *self.model.populations, "turnover"]
        return pd.DataFrame(
            np.c_[self.times, self.values, self.densities, self.turnover], columns=names
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The stable densities against time, with the turning points marked."""
        with figures.drawing(ax) as ax:
            for index, name in enumerate(self.model.populations):
                ax.plot(
                    self.times,
                    self.densities[:, index],
                    color=figures.colour(index),
                    label=figures.plain(name),
                )
            for turn in self.turns:
                ax.axvline(turn.time, color="black", linewidth=0.8, linestyle=":", label=turn.kind)
            ax.set(xlabel="time of succession", ylabel="stable density", ylim=(0, None))
            figures.legend_beside(ax)
        return ax

    def drifting_model(self, slowness: float) -> Model:
        """A model whose parameters take this course, `slowness` times more slowly, to `simulate`.

        It starts at the first stable state. The parameters move in 1,000 steps, along straight
        lines through at most 201 points of the course.
        """
        slowness = real_number("slowness", slowness, above=0)
        if len(self.times) < 2:
            raise InputError("this succession ended at once, so there is no course to follow")
        knots = np.unique(np.linspace(0, len(self.times) - 1, 201).round().astype(int))
        times = self.times[knots] * slowness
        paths: dict[str, str] = {}
        for key, values in zip(self.drifting, self.values[knots].T.tolist(), strict=True):
            pieces = zip(
                times[:-1].tolist(), np.diff(times).tolist(), np.diff(values).tolist(), strict=True
            )
            rises = [
                f" + {rise!r} * min(max((t - {at!r}) / {span!r}, 0), 1)"
                for at, span, rise in pieces
                if rise
            ]
            paths |= dict.fromkeys(members(self.model, key), f"{values[0]!r}{''.join(rises)}")
        start = dict(zip(self.model.populations, self.densities[0].tolist(), strict=True))
        drift = Intervention("succession", every=float(times[-1]) / 1000, set=paths)
        model = started_at(of_processes(self.model), start).with_environment(drift)
        return changed(model, until=float(times[-1]))


def succession(
    model: Declaration,
    drifting: Mapping[str, tuple[float, float]],
    *,
    until: float,
    every: float | None = None,
    speed: float = 1,
    noise: float = 0,
    seed: int | None = None,
) -> Succession:
    """Let parameters drift as xi' = -speed grad(turnover) + F, between the bounds in `drifting`.

    F is white noise of intensity 2 `noise`, reflected at the bounds. The densities are always at
    their stable state, and a species that is lost does not come back.
    """
    energy = flows.energy_model(model, "succession")
    times = output_times(*time_span(model, until, every))
    speed, noise = real_number("speed", speed, minimum=0), real_number("noise", noise, minimum=0)
    if noise:
        seed = secrets.randbelow(2**31) if seed is None else whole_number("seed", seed)
    low, values, high = _ranges(energy, drifting)
    states = StableStates(energy, list(drifting))
    state = states.settle(np.array(list(model.initial.values())), values)
    if state is None or not state.densities.any():
        raise InputError(
            f"succession needs a stable state to start from, but {model.name} reaches none"
        )
    drift = _Drift(states, state, (low, high), speed, noise, np.random.default_rng(seed))
    path = [state]
    for time in times[1:]:
        if not drift.advance(float(time)):
            break
        path.append(drift.state)
    densities, course, turnover, _ = map(np.array, zip(*path, strict=True))
    return Succession(
        model,
        seed if noise else None,
        times[: len(path)],
        tuple(drifting),
        course,
        densities,
        turnover,
        tuple(drift.turns),
    )


def _ranges(model: Model, drifting: Mapping[str, tuple[float, float]]) -> Floats:
    if not isinstance(drifting, Mapping) or not drifting:
        raise InputError("say which parameters drift, and between what bounds: {'k0': (0.1, 2)}")
    rows = []
    for key, bounds in drifting.items():
        values = {model.parameters[name] for name in members(model, key)}
        if len(values) > 1:
            raise InputError(f"the parameters of the group {key} must be equal to drift as one")
        if np.shape(bounds) != (2,) or not bounds[0] < bounds[1]:
            raise InputError(f"{key} needs a lower and a higher bound, not {bounds!r}")
        for bound in bounds:
            model.with_parameters({key: bound})
        start = real_number(
            f"the starting value of {key}", values.pop(), minimum=bounds[0], maximum=bounds[1]
        )
        rows.append((bounds[0], start, bounds[1]))
    return np.array(rows, dtype=float).T


class _Drift:
    """Heun's method, with the stable state followed along each step."""

    def __init__(
        self,
        states: StableStates,
        state: State,
        bounds: tuple[Floats, Floats],
        speed: float,
        noise: float,
        random: np.random.Generator,
    ) -> None:
        self.states, self.state, (self.low, self.high) = states, state, bounds
        self.speed, self.noise, self.random = speed, noise, random
        self.time, self.span = 0.0, self.high - self.low
        self.turns: list[Turn] = []
        self.caution = 1.0

    def advance(self, until: float) -> bool:
        """False if the community has stopped settling."""
        while self.time < until and self.state.densities.any():
            velocity = self._velocity(self.state)
            step = self.caution * _DRIFT_STEP / max(np.abs(velocity / self.span).max(), 1e-300)
            if self.noise:
                calm = (_NOISE_STEP * self.span.min()) ** 2 / (2 * self.noise)
                step = min(calm, max(10 * step, calm / 100))
            step = min(step, until - self.time)
            kick = math.sqrt(2 * self.noise * step) * self.random.standard_normal(len(velocity))
            trial = self.states.follow(self.state, self._moved(step * velocity + kick))
            if trial is not None and (self.noise or self._velocity(trial) @ velocity >= 0):
                velocity = (velocity + self._velocity(trial)) / 2
            elif trial is not None and trial.turnover > self.state.turnover:
                # It overshot a minimum. Once no step is short enough, the drift has come to rest.
                self.caution /= 2
                self.time = until if self.caution < 1e-6 else self.time
                continue
            if not self._go(self._moved(step * velocity + kick), step):
                return False
        return True

    def _velocity(self, state: State) -> Floats:
        velocity = -self.speed * state.gradient
        blocked = np.where(velocity < 0, state.values <= self.low, state.values >= self.high)
        return np.where(blocked & (not self.noise), 0.0, velocity)

    def _moved(self, shift: Floats) -> Floats:
        values: Floats = self.state.values + shift
        if self.noise:
            values = self.high - np.abs((values - self.low) % (2 * self.span) - self.span)
        return np.clip(values, self.low, self.high)

    def _go(self, target: Floats, duration: float) -> bool:
        """Move to `target` in ever shorter pieces, to find where the branch ends if it does."""
        origin, done, piece = self.state.values, 0.0, 1.0
        while done < 1:
            share = min(1.0, done + piece)
            following = self.states.follow(self.state, origin + share * (target - origin))
            if following is not None:
                self.state, done = following, share
            elif piece > 1e-6:
                piece /= 2
            else:
                return self._turn(target, self.time + done * duration, duration)
        self.time += duration
        return True

    def _turn(self, target: Floats, time: float, duration: float) -> bool:
        before, kind = self.state, "loss"
        after = self.states.without_rarest(before, target)
        if after is None or np.array_equal(after.densities > 0, before.densities > 0):
            # Just past a fold or a Hopf point the equations are too slow to show where they go.
            heading = (target - before.values) / self.span
            beyond = target + _DRIFT_STEP * self.span * heading / max(np.abs(heading).max(), 1e-300)
            nudged = before.densities * np.linspace(0.99, 0.999, len(before.densities))
            after, kind = self.states.settle(nudged, np.clip(beyond, self.low, self.high)), "jump"
        if after is None:
            self.turns.append(Turn(time, "no stable state", ()))
            return False
        gone = (before.densities > 0) & (after.densities == 0)
        names = np.array(self.states.dynamics.model.populations, dtype=object)
        self.turns.append(Turn(time, kind, tuple(names[gone])))
        self.state, self.time, self.caution = after, self.time + duration, 1.0
        return True
