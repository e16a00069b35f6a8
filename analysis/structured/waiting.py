"""How many of each cohort are still waiting for a delay to end."""

from typing import Any

import numpy as np

from abm.inner import SAME
from abm.inner.basics import Flags, Floats
from abm.inner.formulas import AGE, TIME, Owned, array_function, evaluate, is_random, names_in
from analysis.structured.draws import possibilities
from analysis.structured.moves import Move
from analysis.structured.outline import JOINED
from analysis.structured.stage import Stage

_NEARLY = 1 + 1e-12
_FEW = 4  # instants within one step that are each worth a step of their own


class Wait:
    """One delayed process. Arrays are by cohort and node."""

    def __init__(self, stage: Stage, clock: int) -> None:
        event = stage.outline.events[clock]
        self._stage, [self.population] = stage, event.actors
        self.move, self._cohorts = Move(stage, event, clock), stage.cohorts[self.population]
        self._kind = clock if stage.outline.repeats(clock) else JOINED
        self._fixed, self._tables = stage.fixed(event.actors), list[tuple[Floats, Floats, Floats]]()
        self._known: tuple[object, Any] = (None, None)  # the cohorts, and their dues
        self._constant: float | None = None
        self._lumps: Floats = np.zeros(0)  # delays that a draw gives many alike
        self._fired: tuple[float, list[int]] = (-1.0, [])  # a time, and the cohorts dealt with then
        if set(names_in(event.pace)) <= stage.outline.steady.keys():
            self._constant = float(evaluate([event.pace], self._fixed)[0])
            self._check(np.array([self._constant]))
        elif is_random(event.pace):
            values, chances = possibilities(
                event.pace, self._fixed, 400 * stage.points, stage.reach
            )
            self._check(values[chances > 1e-9])
            columns = (x.reshape(len(x), -1).T for x in (values.clip(0, 1e100), chances))
            self._tables = [_table(*pair) for pair in zip(*columns, strict=True)]
            distinct, which = np.unique(self._tables[0][0], return_inverse=True)
            self._lumps = distinct[np.bincount(which, -np.diff(self._tables[0][1])) > 2e-3]
        else:
            self._delay = array_function([event.pace])

    def in_step(self, start: float, end: float, open_stamp: int) -> tuple[Floats, Floats]:
        """The share of each older cohort that is left by the end, and a rate for the newest."""
        before, after = self._left(start, end)
        filling = (self._cohorts.stamps(self._kind) == open_stamp)[:, None]
        # The steady rate that leaves as many, to the second order.
        rate = 2 * (1 - after) / (np.maximum(after, 0.05) ** (2 / 3) * (end - start))
        left = np.where(before > 0, np.minimum(after / before, 1), 0)
        return np.where(filling, 1, left), np.where(filling, rate, 0)

    def step_end(self, time: float, end: float) -> float:
        """By the `end`, the best time for a step to stop: where the flow out of this wait jumps."""
        if self._tables:
            dues = np.add.outer(self._instants()[self._cohorts.densities.any(axis=1)], self._lumps)
            coming = np.unique(dues[(dues > time * SAME) & (dues < end)].round(12))
            return float(dues[dues > time * SAME].min()) if 0 < len(coming) <= _FEW else end
        first, last = self._dues()
        coming = (first > time * SAME) & (first < end * _NEARLY) & (self._cohorts.densities > 0)
        if not coming.any():
            return end
        sudden = first[coming & self._at_once(first, last)]
        if 0 < len(set(sudden.tolist())) <= _FEW:
            return min(float(sudden.min()), end)
        soonest, latest = float(first[coming].min()), float(first[coming].max())
        if (
            not ((first <= time * SAME) & (last > time * SAME)).any()
            and soonest > time + (end - time) / 20
        ):
            return min(soonest, end)
        # In step with the cohorts, errors fall evenly as the steps are halved.
        return min(latest, end) if latest > (time + end) / 2 else end

    def due_now(self, time: float) -> Floats:
        """The share of each cell whose wait ends at this very instant."""
        if not self._tables:
            first, last = self._dues()
            return 1.0 * (self._at_once(first, last) & (first <= time * SAME))
        joined = self._instants()
        waiting = np.isfinite(joined) & ~np.isin(self._cohorts.keys, self._ended_at(time))
        if not waiting.any():
            return np.zeros(self._cohorts.densities.shape)
        before, after = (
            np.transpose(
                [longer[np.searchsorted(delays, t - joined)] for delays, longer, _ in self._tables]
            )
            for t in (time / SAME, time * SAME + 1e-300)
        )
        return np.where(waiting[:, None] & (before > 0), 1 - after / before, 0) * (
            self._cohorts.densities > 0
        )

    def note_ended(self, time: float) -> None:
        """Call this before the newcomers are in their cohorts."""
        present = self._cohorts.keys[self._cohorts.densities.any(axis=1)]
        self._fired = time, [*self._ended_at(time), *present.tolist()]

    def _ended_at(self, time: float) -> list[int]:
        return self._fired[1] if self._fired[0] == time else []

    def _instants(self) -> Floats:
        """When each cohort joined, or NaN if that took some time."""
        stamps, joined = self._stage.stamps, self._cohorts.stamps(self._kind)
        return np.where(stamps.starts[joined] == stamps.ends[joined], stamps.starts[joined], np.nan)

    def _at_once(self, first: Floats, last: Floats) -> Flags:
        return (last <= first * SAME) & (self._cohorts.densities > 0)

    def _left(self, start: float, end: float) -> list[Floats]:
        if not self._tables:
            first, last = self._dues()
            sharp = last <= first * SAME
            return [
                np.where(sharp, first * SAME >= t, ((last - t) / (last - first)).clip(0, 1))
                for t in (start, end)
            ]
        stamps, joined = self._stage.stamps, self._cohorts.stamps(self._kind)
        starts, ends = stamps.starts[joined], stamps.ends[joined]
        self._stage.work += 40 * len(self._tables)
        return [
            np.transpose([_left(table, t - ends, t - starts) for table in self._tables])
            for t in (start * SAME, end / SAME)  # what ends at either instant is dealt with there
        ]

    def _dues(self) -> tuple[Floats, Floats]:
        """For the first and the last of each cohort."""
        if self._known[0] is not self._cohorts.keys:
            self._known = self._cohorts.keys, self._new_dues()
        return self._known[1]

    def _new_dues(self) -> tuple[Floats, Floats]:
        stamps, cohorts = self._stage.stamps, self._cohorts
        joined, dues = cohorts.stamps(self._kind), []
        if self._constant is not None:
            delay = np.full(cohorts.densities.shape[1], self._constant)
            return stamps.starts[joined, None] + delay, stamps.ends[joined, None] + delay
        known: dict[Any, Any] = {
            n: x[joined].reshape(-1, 1, 1, 1) for n, x in stamps.states.items()
        }
        for edges in (stamps.starts, stamps.ends):
            time = known[TIME.value] = edges[joined].reshape(-1, 1, 1, 1)
            if AGE in cohorts.kinds:
                known[Owned(0, AGE)] = np.maximum(
                    time - edges[cohorts.stamps(AGE)].reshape(-1, 1, 1, 1), 0
                )
            delays = np.broadcast_to(
                self._delay(known | self._fixed)[0], (*cohorts.densities.shape, 1, 1)
            )
            self._check(
                delays[..., 0, 0][cohorts.densities > 1e-6 * cohorts.densities.sum()]
                + self._stage.step
            )
            dues.append((time + np.nan_to_num(delays).clip(0, 1e100))[..., 0, 0])
        first, last = np.minimum(*dues), np.maximum(*dues)
        blur = np.where(last <= first * SAME, self._half_widths(first - time[..., 0, 0]), 0)
        return first - blur, last + blur

    def _half_widths(self, delays: Floats) -> Floats | float:
        """A node stands for a range of a trait, so its wait does not end at one instant."""
        grid = self._cohorts.grid
        if grid is None or grid.is_exact or len(grid.nodes) < 3:
            return 0.0
        gaps = np.pad(np.abs(np.diff(delays)), [(0, 0), (1, 1)], "edge")
        widths = np.minimum(np.minimum(gaps[:, 1:], gaps[:, :-1]) / 2, delays)
        return np.where(grid.atoms, 0, widths)

    def _check(self, delays: Floats) -> None:
        if not ((delays >= 0) & (delays < np.inf)).all():
            raise self._stage.outline.refusal(
                f"the delay of {self.move.event.name!r} can be negative, infinite or undefined; "
                "bound it, as in max(normal(10, 2), 0)",
                simulated=False,
            )


def _table(delays: Floats, chances: Floats) -> tuple[Floats, Floats, Floats]:
    """Rising delays, the chance of a longer one, and the mean time that is still to wait by then."""
    order = np.argsort(delays)
    delays, longer = delays[order], np.r_[np.cumsum(chances[order][::-1])[::-1], 0]
    to_wait = np.r_[np.cumsum((np.diff(delays.clip(0, 1e9)) * longer[1:-1])[::-1])[::-1], 0]
    return delays, longer, to_wait


def _left(table: tuple[Floats, Floats, Floats], least: Floats, most: Floats) -> Floats:
    """Among those who have waited from `least` to `most`."""
    delays, longer, to_wait = table
    near, far = (np.searchsorted(delays, x, side="right") for x in (least, most))
    still = [
        np.interp(x, delays.clip(0, 1e9), to_wait) + np.maximum(min(delays[0], 1e9) - x, 0)
        for x in (least, most)
    ]
    return np.where(near == far, longer[near], (still[0] - still[1]) / (most - least)).clip(
        longer[far], longer[near]
    )
