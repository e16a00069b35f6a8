"""The mean time to extinction and the chance that it ever comes, each between bounds."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from abm.inner.basics import Floats, Integers
from analysis.extinction.effort import Effort, TooLarge
from analysis.extinction.elimination import CUT_OFF, Elimination, log
from analysis.extinction.escaping import Escaping
from analysis.extinction.lingering import lingering
from analysis.extinction.returning import Returning
from analysis.extinction.states import Explorer, StateSpace
from analysis.intervals import Interval

_PRECISION = 1e-9
_QUICK = 0.2  # seconds
_MANY_STATES = 10_000
LARGEST_LOG = math.log(np.finfo(float).max)


@dataclass(frozen=True)
class LongRun:
    """`log_time` bounds the logarithm of the mean time, and `ever` the chance of extinction."""

    log_time: Interval = (-math.inf, math.inf)
    ever: Interval = (0.0, 1.0)
    is_certain: bool = False  # proved, and not merely a chance that rounds to 1
    states: int = 0
    survivors: tuple[Integers, Floats] | None = None  # states and their probabilities

    @property
    def is_endless(self) -> bool:
        return self.log_time[0] == math.inf

    @property
    def is_sharp(self) -> bool:
        low, high = self.ever if self.is_endless else self.log_time
        return high - low <= _PRECISION * (low if self.is_endless else 1) + 1e-290

    def narrowed(self, other: "LongRun") -> "LongRun":
        def overlap(ours: Interval, theirs: Interval) -> Interval:
            low = max(ours[0], theirs[0])
            return low, max(low, min(ours[1], theirs[1]))

        return LongRun(
            overlap(self.log_time, other.log_time),
            overlap(self.ever, other.ever),
            self.is_certain or other.is_certain,
            max(self.states, other.states),
        )


def long_run(explorer: Explorer, escaping: Escaping, effort: Effort) -> LongRun:
    """Enlarge the box until the bounds meet and the survivors are found, or the effort is spent."""
    known, returning = LongRun(), Returning(explorer.chain)
    if not explorer.space.closed and explorer.space.layout.factorising > effort.left / 2:
        explorer = Explorer(explorer.chain)
    with suppress(TooLarge):
        while True:
            space = explorer.space
            box, gap = _Box(space, effort), known.ever[1] - known.ever[0]
            known = known.narrowed(
                LongRun((box.time, math.inf), (box.risk, 1.0), states=len(space.states))
            )
            known = known.narrowed(box.bounds(returning, escaping, effort))
            blame, logs = box.blame, box.solver.logs
            is_cut_off, is_hopeless = box.is_cut_off, box.is_hopeless
            del box  # its factors may fill much of the memory
            stalls = len(space.states) > _MANY_STATES and known.ever[1] - known.ever[0] > gap / 4
            if known.is_endless and (known.is_sharp or (stalls and gap < 1)):
                break
            if known.is_sharp and not is_cut_off:
                found = lingering(space, logs, effort)
                if found is None:
                    break
                if space.closed or (
                    found.edge <= _PRECISION and returning.is_faster_than(found.decay, space)
                ):
                    return replace(known, survivors=(space.states, found.shares))
                blame = found.shares @ space.leaving @ space.sides
            elif is_hopeless and known.log_time[0] > LARGEST_LOG and not known.is_endless:
                break
            if not explorer.enlarge(blame, effort):
                break
    return known


class _Box:
    """The process until it dies out, leaves the box or is trapped. Vectors hold logarithms."""

    def __init__(self, space: StateSpace, effort: Effort) -> None:
        self._space = space
        ending = space.dying + space.escaping
        self._trapped = ~space.leads_to(ending > 0)
        exits, layout = log(ending + self._trapped), space.layout
        start = log(np.eye(1, len(ending))[0])
        self.is_cut_off = self.is_hopeless = False
        logs = layout.factorising_logs() < _QUICK or layout.cells < 8 * len(ending)
        if not logs:
            self.solver = Elimination(layout, np.logaddexp(exits, log(CUT_OFF)), effort, logs)
            self.is_cut_off = self.solver.expected(np.zeros(len(ending))).max() > -log(CUT_OFF) - 40
            logs = self.is_cut_off and layout.factorising_logs() < effort.left / 2
        if logs:
            self.solver, self.is_cut_off = Elimination(layout, exits, effort, logs), False
        self._occupancy = self.solver.occupancy(start)
        self.time = float(logsumexp(self._occupancy))
        self.risk = min(1.0, math.exp(self._total(space.dying)))
        links = space.leaving.tocoo()
        self._arrivals = np.full(len(space.rim), -np.inf)
        np.logaddexp.at(self._arrivals, links.col, self._occupancy[links.row] + log(links.data))
        self.blame = self._blame(self._arrivals)

    def _total(self, rates: Floats) -> float:
        return float(np.logaddexp.reduce(self._occupancy + log(rates)))

    def _blame(self, weights: Floats) -> Floats:
        return np.exp(weights - weights.max(initial=-1e300)) @ self._space.sides

    def bounds(self, returning: Returning, escaping: Escaping, effort: Effort) -> LongRun:
        space, trapped = self._space, self._trapped.any()
        can_die = space.leads_to(space.dying > 0)
        mortal = can_die.all()
        if space.closed and mortal:
            return LongRun(
                (self.time, math.inf if self.is_cut_off else self.time), (1.0, 1.0), is_certain=True
            )
        if mortal and (times := returning.times(space, effort)) is not None:
            return LongRun((self.time, self._longest(times)), (1.0, 1.0), is_certain=True)
        if escaping.is_one_way(space, can_die):
            chances = np.full(len(space.rim), -np.inf)
        else:
            chances = escaping.chances(space.rim)
        self.blame = self._blame(self._arrivals + chances)
        later = math.exp(np.logaddexp.reduce(self._arrivals + chances, initial=-np.inf))
        later += math.exp(self.time) * CUT_OFF if self.is_cut_off else 0
        ever = self.risk, min(1.0, self.risk + later)
        if trapped or (chances < 0).any():
            return LongRun((math.inf, math.inf), ever)
        certain = bool(mortal) and returning.is_certain(space)
        shortest = math.inf if escaping.wanders(space) else self._shortest(escaping)
        return LongRun((shortest, math.inf), (1.0, 1.0) if certain else ever, certain)

    def _longest(self, return_times: Floats) -> float:
        """Each try ends in extinction, or in a trip outside and a new try from the worst state."""
        space = self._space
        if self.is_cut_off:
            return math.inf
        one_try = self.solver.expected(np.log1p(space.leaving @ return_times))
        worst = (one_try - self.solver.expected(log(space.dying))).max()
        if worst == math.inf:
            return math.inf
        # Without logarithms, a chance that is too small for a float comes out as zero.
        leaves = max(self._total(space.escaping), -math.inf if self.solver.logs else -690)
        return float(np.logaddexp(one_try[0], leaves + worst))

    def _shortest(self, escaping: Escaping) -> float:
        """A population that gets behind a barrier lives on, with some chance, until that leaks."""
        shortest = self.time
        for log_time in escaping.safe_times():
            lasting = log(-np.expm1(escaping.chances(self._space.rim, log_time)))
            shortest = max(shortest, log_time + np.logaddexp.reduce(self._arrivals + lasting))
        self.is_hopeless = shortest > self.time + 1e5
        return float(shortest)
