"""The master equation's states: all that can be reached before extinction, within a growing box."""

import math
from array import array
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from operator import add, gt

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from abm.inner.basics import Flags, Floats, Integers
from analysis.extinction.chain import Chain
from analysis.extinction.effort import MAX_STATES, Effort
from analysis.extinction.elimination import Layout

_MOST_SECONDS = 6


@dataclass(frozen=True)
class StateSpace:
    """State 0 is the start. The `rim` holds the states outside that are one event away."""

    states: Integers
    moves: sparse.csr_array  # rates from row to column
    dying: Floats  # each state's rate of extinction
    rim: Integers
    leaving: sparse.csr_array  # rates from the states to the rim
    tops: Integers

    @property
    def closed(self) -> bool:
        """Whether these are all the states that can be reached."""
        return not len(self.rim)

    @cached_property
    def escaping(self) -> Floats:
        return self.leaving.sum(axis=1)

    @cached_property
    def totals(self) -> Floats:
        return self.moves.sum(axis=1) + self.dying + self.escaping

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.moves)

    @cached_property
    def sides(self) -> Floats:
        """For each state of the rim, each population's share of the blame for leaving the box."""
        over = self.rim > self.tops
        over[~over.any(axis=1)] = True
        return over / over.sum(axis=1, keepdims=True)

    def leads_to(self, targets: Flags) -> Flags:
        """The states from which any of the `targets` can be reached."""
        count = len(targets)
        backwards = sparse.vstack([self.moves.T, sparse.csr_array(targets[None] * 1.0)]).tocsr()
        backwards.resize((count + 1, count + 1))
        found = np.zeros(count + 1, bool)
        found[breadth_first_order(backwards, count, return_predecessors=False)] = True
        return found[:count]


class Explorer:
    """Finds states by following events from the start. `space` holds those found so far.

    A state with an impossible rate stays on the rim, since it may be too improbable to matter.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._impossible: tuple[int, ...] | None = None
        self._seconds_per_state = (len(chain.changes) + 1) * (1.2e-6 + 1.5e-7 * len(chain.kept))
        self._most_states = min(MAX_STATES, 1 + _MOST_SECONDS / self._seconds_per_state)
        self._numbers = {tuple(chain.start.tolist()): 0}
        self._waiting = list(self._numbers)
        self._visited, self._rates, self._targets = array("q"), array("d"), array("q")
        margin = np.minimum(6 * np.sqrt(chain.start), 200).astype(np.int64) + 12
        self.space = self._explore(chain.start + margin)

    def check_rates(self) -> None:
        """Raise the error of the first impossible rate that was met, if any."""
        if self._impossible is not None:
            raise self.chain.impossible_rate(self._impossible)

    def enlarge(self, blame: Floats, effort: Effort) -> bool:
        """Move out the sides that take a fair part of the `blame`. False if there is no room."""
        space = self.space
        crossed = (space.rim > space.tops).any(axis=0)
        if not crossed.any() or len(space.states) >= self._most_states:
            return False
        effort.spend(0.01 + len(space.states) * self._seconds_per_state)
        chosen = crossed & (blame >= 0.01 * blame[crossed].max())
        spans = space.tops - space.states.min(axis=0) + 1
        growth = 2 ** (1 / min(chosen.sum() + (len(spans) > 1), 3)) - 1
        tops = np.maximum(space.tops + (growth * spans).astype(np.int64), space.rim.max(axis=0))
        self.space = self._explore(np.where(chosen, tops, space.tops))
        return True

    def _explore(self, tops: Integers) -> StateSpace:
        chain, numbers, highest = self.chain, self._numbers, tops.tolist()
        changes, groups = chain.changes.tolist(), chain.groups.tolist()
        # Only an event that lowers a group can end it.
        endangered = [[g for g in groups if np.dot(g, change) < 0] for change in changes]
        queue, self._waiting = deque(self._waiting), []
        while queue and len(self._visited) < self._most_states:
            state = queue.popleft()
            if any(map(gt, state, highest)):
                self._waiting.append(state)
                continue
            rates = chain.rates_at(*map(float, state))
            if not (sum(rates) < math.inf and min(rates, default=0) >= 0):
                self._impossible = self._impossible or state
                if not self._visited:
                    self.check_rates()
                continue
            self._visited.append(numbers[state])
            self._rates.extend(rates)
            for rate, change, at_risk in zip(rates, changes, endangered, strict=True):
                target = tuple(map(add, state, change))
                number = numbers.get(target, -1)
                if number < 0 and rate and not self._ends(target, at_risk):
                    number = numbers[target] = len(numbers)
                    queue.append(target)
                self._targets.append(number)
        self._waiting += queue
        return self._assemble(tops)

    def _ends(self, state: tuple[int, ...], groups: list[list[int]]) -> bool:
        below = self.chain.question.below
        return any(sum(map(int.__mul__, state, group)) < below for group in groups)

    def _assemble(self, tops: Integers) -> StateSpace:
        known, inside = np.array(list(self._numbers)), np.array(self._visited)
        outside = np.setdiff1d(np.arange(len(known)), inside)
        rates = np.array(self._rates).reshape(len(inside), -1)
        targets = np.array(self._targets, np.int64).reshape(rates.shape)
        moving = (rates > 0) & (targets >= 0)
        links = sparse.csr_array(
            (rates[moving], (np.nonzero(moving)[0], targets[moving])), (len(inside), len(known))
        )
        dying = (rates * (targets < 0)).sum(axis=1)
        return StateSpace(
            known[inside], links[:, inside], dying, known[outside], links[:, outside], tops
        )
