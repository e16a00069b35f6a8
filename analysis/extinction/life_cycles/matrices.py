"""The chances of all counts within a box, carried through time by dense matrices.

Nothing is subtracted, so small risks and long times keep their digits. What leaves the box is never
guessed at: it becomes the width of the bounds, and the box grows until that is negligible.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse, stats

from abm import Pulse, SimulationError
from abm.inner import Plan, limits, litter_of, outcomes, rate_expressions
from abm.inner.basics import Floats, Integers
from abm.inner.formulas import names_in
from analysis.equations.schedules import pulses_until
from analysis.equations.solution import course
from analysis.extinction.effort import INSTEAD, Effort, TooLarge
from analysis.extinction.life_cycles.answer import Answer, at_least, steady_period
from analysis.extinction.life_cycles.transitions import Box
from analysis.extinction.long_run import LongRun
from analysis.extinction.question import Question

MOST_STATES, MOST_WITH_PROCESSES = 4_000, 2_000
_PRECISION = 2e-9
_TICKS = 8  # events that the busiest state has, on average, in the shortest stored step
_SECONDS_A_FLOP = 6e-11


def risk_in_a_box(plan: Plan, question: Question) -> Answer:
    kept, effort = influential(plan, question), Effort(60)
    most = MOST_WITH_PROCESSES if plan.model.processes else MOST_STATES
    start, best, complaint = plan.start[kept].astype(np.int64), None, ""
    tops = start + 8
    with suppress(TooLarge):
        while np.prod(tops + 1.0) <= most:
            chain = _Chain(Box(plan, kept, tops, effort), question, effort)
            best, blame = chain.answer()
            complaint = chain.complaint
            if not blame.any():
                break
            chosen = blame >= 0.01 * blame.max()
            room = min(3, most / np.prod(tops + 1.0)) ** (1 / chosen.sum())
            grown = np.where(chosen, np.floor((tops + 1) * min(room, 1.7)) - 1, tops).astype(
                np.int64
            )
            if (grown == tops).all():
                break
            tops = grown
    if complaint:
        raise SimulationError(f"{complaint}, which can be reached. Bound it with min or max.")
    if best is None or best.bound[-1] > 0.5:
        raise TooLarge(
            f"with pulses or litters, the exact method holds up to {most:,} states, and the counts "
            f"here need more. {INSTEAD}"
        )
    return best


def influential(plan: Plan, question: Question) -> list[int]:
    """The populations that can bear on the question."""
    model, links = plan.model, []
    for process, rate in zip(model.processes, rate_expressions(model), strict=True):
        draws = [] if process.litter is None else litter_of(model, process)
        read = names_in(rate, *(arg for draw in draws for arg in draw.args))
        links.append((set(process.change), {*process.needs, *read}))
    for pulse in model.pulses:
        for source, target, each in outcomes(model, pulse).flows:
            links.append(({target}, {source, *names_in(each)}))
        links += [({limit.source}, set(names_in(limit.value))) for limit in limits(model, pulse)]
    kept = {name for group in question.groups for name in group}
    while more := {name for changed, read in links if changed & kept for name in read} - kept:
        kept |= more
    present = [name for name, count in zip(model.populations, plan.start, strict=False) if count]
    kept &= model.attainable(present)
    return [column for column, name in enumerate(model.populations) if name in kept]


class _Chain:
    """A row has the box's columns, then the chance of extinction, then the time spent alive."""

    def __init__(self, box: Box, question: Question, effort: Effort) -> None:
        self._box, self._effort, self._model, self.complaint = box, effort, box.model, ""
        self._width, self._dead, self._time = box.dropped + 3, box.dropped + 1, box.dropped + 2
        counts = np.zeros((box.size, len(box.model.populations)))
        self._kept = list(map(box.model.index, box.names))
        counts[:, self._kept] = box.states
        self._extinct = np.flatnonzero(question.holds(counts))
        self._pulses = {
            pulse.name: self._square(box.after_pulse(pulse)) for pulse in box.model.pulses
        }
        rates = box.rates()
        rates[self._extinct] = 0
        leaving = rates.sum(axis=1)
        self._speed, self._powers = float(leaving.max()), list[Floats]()
        if self._speed:
            tick = self._square(rates / self._speed)
            tick[range(box.size), range(box.size)] = (self._speed - leaving) / self._speed
            tick[: box.size, self._time] = 1 / self._speed
            self._tick = sparse.csr_array(self._ended(tick).T)

    def answer(self) -> tuple[Answer, Floats]:
        """Also how much each top is to blame, if the answer is not sharp."""
        box, times = self._box, self._box.plan.experiment.times
        outside = slice(box.size, self._dead)
        row: Floats = np.zeros((1, self._width))
        row[0, box.columns(box.plan.start[self._kept].astype(np.int64))] = 1
        due = pulses_until(self._model, float(times[-1]))
        rows = {0.0: (row := self._pulsed(row, due.get(0.0, [])))}
        outputs = set(times.tolist())
        for before, time in pairwise(sorted({*due, *outputs})):
            row = self._pulsed(self._after(row, time - before), due.get(time, []))
            rows |= {time: row[:, box.size :]} if time in outputs else {}
        table = np.concatenate([rows[0.0][:, box.size :], *list(rows.values())[1:]])
        risk, lost = table[:, -2].clip(0, 1), table[:, :-2].sum(axis=1)
        bound = np.minimum(lost, 1 - risk)
        blame: Floats = row[0, outside]
        if blame[-2] > 1e-6 * risk[-1] + 1e-12:
            self.complaint = box.complaint
        long_run = at_least(times, risk, bound)
        if blame[:-2].sum() <= _PRECISION * risk[-1] + 1e-100:
            blame = np.zeros(len(blame))
        # The long run is costly, so it waits for a box that may be the last.
        if not blame.any() or box.size > MOST_WITH_PROCESSES / 2:
            with suppress(TooLarge):
                long_run, later = self._long_run(rows[0.0]) or (long_run, blame)
                blame = blame if blame.any() else later
        method = f"master equation on {box.size:,} states"
        return Answer(risk, bound, replace(long_run, states=box.size), method), blame[:-2]

    def _square(self, rows: Floats) -> Floats:
        matrix = np.eye(self._width)
        matrix[: len(rows), : rows.shape[1]] = rows
        return matrix

    def _ended(self, rows: Floats) -> Floats:
        rows[:, self._dead] += rows[:, self._extinct].sum(axis=1)
        rows[:, self._extinct] = 0
        return rows

    def _product(self, rows: Floats | None, matrix: Floats) -> Floats:
        """None stands for the identity."""
        if rows is None:
            return matrix.copy()
        self._effort.spend(2e-5 + max(2 * len(rows), 15) * matrix.size * _SECONDS_A_FLOP)
        product = rows @ matrix
        return np.asarray(product * (product > 1e-150))

    def _pulsed(self, rows: Floats, pulses: list[Pulse]) -> Floats:
        for pulse in pulses:
            rows = self._product(rows, self._pulses[pulse.name])
        return self._ended(rows)

    def _after(self, rows: Floats, duration: float) -> Floats:
        """Whole steps come from stored squares, and the rest from ticks."""
        if not self._speed:
            rows = rows.copy()
            rows[:, self._time] += duration * rows[:, : self._box.size].sum(axis=1)
            return rows
        steps, rest = divmod(duration * self._speed, _TICKS)
        for bit in range(int(steps).bit_length()):
            if bit == len(self._powers):
                last = self._powers[-1] if bit else None
                step = (
                    self._ticked(np.eye(self._width), _TICKS)
                    if last is None
                    else self._product(last, last)
                )
                self._powers.append(step)
            if int(steps) >> bit & 1:
                rows = self._product(rows, self._powers[bit])
        return self._ticked(rows, rest) if rest else rows

    def _ticked(self, rows: Floats, mean: float) -> Floats:
        counts = np.arange(int(22 + 6 * mean))
        weights, term = stats.poisson.pmf(counts, mean), np.ascontiguousarray(rows.T)
        self._effort.spend(
            len(counts) * (1e-5 + 5e-10 * (self._tick.nnz + 5 * self._width) * len(rows))
        )
        total = weights[0] * term
        for weight in weights[1:]:
            term = self._tick @ term
            total += weight * term
        total[self._box.dropped] += stats.poisson.sf(counts[-1], mean) * rows[
            :, : self._box.size
        ].sum(axis=1)
        return np.asarray(total.T)

    def _long_run(self, first: Floats) -> tuple[LongRun, Floats] | None:
        box, size = self._box, self._box.size
        period = steady_period(self._model, _TICKS / (self._speed or 1))
        if period is None:
            return None
        if self._model.pulses:
            due, year = pulses_until(self._model, period), self._ended(np.eye(self._width))
            for before, time in pairwise(sorted({0.0, *due, period})):
                year = self._pulsed(self._after(year, time - before), due.get(time, []))
        else:
            year = self._tick.T.toarray() if self._speed else self._after(np.eye(self._width), 1)
        self._effort.spend(5 * size**3 * _SECONDS_A_FLOP + 1e-4 * size)
        # A state that is never left leaks just enough to keep the sums finite.
        leaks = year[:size, size : self._time].sum(axis=1) + 1e-200
        visits = _visits(year[:size, :size], leaks, np.eye(size))
        ends = first[0] + np.pad(first[0, :size] @ visits @ year[:size, size:], (size, 0))
        dead, lost, time = ends[self._dead], ends[size : self._dead], ends[self._time]
        ever = (float(min(dead, 1)), float(min(dead + lost.sum(), 1)))
        if time > 1e170:
            return LongRun((math.inf, math.inf), ever), lost * (lost.sum() > _PRECISION * dead)
        low = math.log(time) if time else -math.inf
        longest = (visits @ year[:size, self._time]).max()
        if lost.sum() * min(longest, 1e30 * time) > _PRECISION * time:
            return LongRun((low, math.inf), ever), lost
        if lost.sum() and not self._returns(period):
            return LongRun((low, math.inf), ever), lost * 0
        survivors = _settled(first[0, :size], visits)
        found = None if survivors is None else (box.states[survivors > 0], survivors[survivors > 0])
        return LongRun((low, low), (1.0, 1.0), survivors=found), lost * 0

    def _returns(self, period: float) -> bool:
        """Whether the equations come back into the box from far outside it."""
        box, size = self._box, self._box.plan.experiment.size
        times = np.linspace(0, 200 * period if self._model.pulses else 3e4 * period, 201)
        corners: Integers = (
            np.r_[np.diag(box.tops), [box.tops]] if len(box.tops) > 1 else box.tops[None]
        )
        for corner in corners:
            for factor in (1.2, 3, 30, 1000):
                start = np.zeros(len(self._model.populations))
                start[self._kept] = np.maximum(corner * factor, 1) / size
                try:
                    with warnings.catch_warnings(action="ignore"):
                        counts = course(self._model, start, times)[:, self._kept] * size
                except SimulationError:
                    return False
                if not (counts[100:] <= box.tops).all(axis=1).any():
                    return False
        return True


def _visits(moves: Floats, leaks: Floats, sources: Floats) -> Floats:
    """(I - moves)^-1 sources, where each row of `moves` falls short of 1 by its leak."""
    if len(moves) == 1:
        return np.asarray(sources / leaks[0])
    half = len(moves) // 2
    out, back = moves[:half, half:], moves[half:, :half]
    first = _visits(
        moves[:half, :half],
        leaks[:half] + out.sum(axis=1),
        np.c_[out, leaks[:half], sources[:half]],
    )
    first *= first > 1e-150
    through, count = back @ first, len(moves) - half
    second = _visits(
        moves[half:, half:] + through[:, :count],
        leaks[half:] + through[:, count],
        sources[half:] + through[:, count + 1 :],
    )
    return np.r_[first[:, count + 1 :] + first[:, :count] @ second, second]


def _settled(shares: Floats, visits: Floats) -> Floats | None:
    for _ in range(max(100, min(3000, int(3e9 / visits.size)))):
        before, shares = shares, shares @ visits
        if not shares.sum():
            return None
        shares /= shares.sum()
        if np.abs(shares - before).sum() < 1e-12:
            return shares
    return None
