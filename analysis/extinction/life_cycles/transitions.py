"""From every state in a box of counts, the chance of every other after a pulse or an event."""

from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

from abm import Pulse
from abm.inner import Plan, limits, litter_of, newborns, outcomes
from abm.inner.basics import Flags, Floats, Integers
from abm.inner.formulas import FIXED, Draw, Expr, cached_njit, evaluate
from analysis.extinction.effort import Effort

_TINY = 1e-140  # products of smaller chances would underflow, which is slow


class Box:
    """All counts of the `kept` populations up to their `tops`.

    A row of chances has a column for each state, then one for passing each top, one for an
    impossible rate or chance, and one for what was too small to keep.
    """

    def __init__(self, plan: Plan, kept: list[int], tops: Integers, effort: Effort) -> None:
        self.plan, self.model, self.tops, self._effort = plan, plan.model, tops, effort
        self.names = [plan.model.populations[column] for column in kept]
        self.states: Integers = np.indices((tops + 1).tolist()).reshape(len(tops), -1).T
        self.size = len(self.states)
        self.impossible, self.dropped = self.size + len(tops), self.size + len(tops) + 1
        self.complaint = ""
        counts = dict(zip(kept, self.states.T.astype(float), strict=True))
        self._counts = {
            plan.variables[column]: counts.get(column, 0.0)
            for column in range(len(plan.model.populations))
        }
        size = plan.experiment.size
        densities = {
            name: counts.get(i, 0.0) / size for i, name in enumerate(plan.model.populations)
        }
        self._values: dict[Any, Any] = {**plan.model.parameters, **densities}

    def columns(self, states: Integers) -> Integers:
        over = states > self.tops
        inside = np.ravel_multi_index(np.moveaxis(states, -1, 0), self.tops + 1, mode="clip")
        return np.where(over.any(axis=-1), self.size + over.argmax(axis=-1), inside)

    def after_pulse(self, pulse: Pulse) -> Floats:
        chances, litters = outcomes(self.model, pulse)
        rows = self._certain(self.states * ~np.isin(self.names, list(chances)))
        broken = self._broken(pulse, f"pulse {pulse.name!r}")
        for source in (name for name in chances if name in self.names):
            moves = {name: self._at(x) for name, x in chances[source].items() if name in self.names}
            if moves:
                rows = self._plus(rows, *self._multinomial(source, moves, broken))
        for source, young in litters.items():
            for name in (name for name in young if name in self.names and source in self.names):
                among = self.states[:, self.names.index(source)] * ~broken
                rows = self._plus_draws(rows, young[name], among, self._vector({name: 1}))
        rows[broken] = np.arange(rows.shape[1]) == self.impossible
        return rows

    def rates(self) -> Floats:
        """Of all the processes together."""
        total, broken = np.zeros((self.size, self.dropped + 1)), np.zeros(self.size, dtype=bool)
        for process, tree in zip(self.model.processes, self.plan.rates, strict=True):
            if not self._vector(process.change).any():
                continue
            rate = np.zeros(self.size) + evaluate([tree], self._counts | self.plan.constants)[0]
            bad = ~((rate >= 0) & (rate < np.inf))
            if bad.any() and not self.complaint:
                self.complaint = (
                    f"process {process.name!r} has an impossible rate{self._where(bad)}"
                )
            born = self._vector({} if process.litter is None else newborns(process))
            rows = self._certain(self.states + self._vector(process.change) - born)
            if born.any():
                bad |= self._broken(process, f"process {process.name!r}") & (rate > 0)
                among = (rate > 0) & ~bad
                rows = self._plus_draws(rows, litter_of(self.model, process), among * 1, born)
            total += np.where(bad, 0, rate)[:, None] * rows
            broken |= bad
        np.fill_diagonal(total, 0)
        total[broken] = (np.arange(total.shape[1]) == self.impossible) * (total.max() or 1)
        return total

    def _at(self, tree: Expr) -> Floats:
        return np.asarray(np.zeros(self.size) + evaluate([tree], self._values)[0])

    def _vector(self, counts: Any) -> Integers:
        return np.array([counts.get(name, 0) for name in self.names])

    def _where(self, states: Flags) -> str:
        counts = zip(self.names, self.states[states.argmax()], strict=True)
        return " with counts " + ", ".join(f"{name}={count}" for name, count in counts)

    def _broken(self, cause: Any, place: str) -> Flags:
        broken = np.zeros(self.size, dtype=bool)
        for limit in limits(self.model, cause):
            present = self._values[limit.source] > 0 if limit.source else True
            bad = (self._at(limit.holds) == 0) & present
            if bad.any() and not self.complaint:
                values = {n: x[bad.argmax()] if np.ndim(x) else x for n, x in self._values.items()}
                self.complaint = f"in {place}, {limit.complaint(values)},{self._where(bad)}"
            broken |= bad
        return broken

    def _certain(self, states: Integers) -> Floats:
        rows = np.zeros((self.size, self.dropped + 1))
        rows[np.arange(self.size), self.columns(states)] = 1.0
        return rows

    def _multinomial(
        self, source: str, moves: dict[str, Floats], broken: Flags
    ) -> tuple[Integers, Floats]:
        among = self.states[:, self.names.index(source), None]
        most = int(among.max())
        self._effort.spend(1e-7 * (most + 1) ** len(moves) * (self.size + 20))
        ways = np.array([x for x in product(range(most + 1), repeat=len(moves)) if sum(x) <= most])
        shares = [np.where((among[:, 0] > 0) & ~broken, x, 0).clip(0, 1) for x in moves.values()]
        dies, dead = 1 - np.sum(shares, axis=0), among - ways.sum(axis=1)
        logs = special.gammaln(among + 1) - special.gammaln(ways + 1).sum(axis=1)
        logs += special.xlogy(dead.clip(0), (dies * (dies > 1e-15))[:, None])
        for column, share in enumerate(shares):
            logs += special.xlogy(ways[:, column], share[:, None])
        chances = np.exp(
            logs - special.gammaln(dead.clip(0) + 1), where=dead >= 0, out=np.zeros(logs.shape)
        )
        return ways @ np.array([self._vector({name: 1}) for name in moves]), chances

    def _plus_draws(
        self, rows: Floats, draws: list[Draw], among: Integers, step: Integers
    ) -> Floats:
        """The last total stands for all that pass the top."""
        totals = np.arange((self.tops[step > 0] // step[step > 0]).min() + 2)
        for kind, args in draws:
            self._effort.spend(2e-7 * self.size * len(totals))
            values = [np.where(among > 0, self._at(arg), 1.0)[:, None] for arg in args]
            total = _total(kind, among[:, None], *values)
            chances = np.c_[total.pmf(totals[:-1]), total.sf(totals[-2])]
            rows = self._plus(rows, totals[:, None] * step, chances)
        return rows

    def _plus(self, rows: Floats, steps: Integers, chances: Floats) -> Floats:
        """The chances after adding one of the `steps`, independently of what came before."""
        work = np.count_nonzero(rows > _TINY, axis=1) @ np.count_nonzero(chances > _TINY, axis=1)
        self._effort.spend(2e-9 * work + 4e-8 * self.size * len(steps))
        return _added(rows, self.columns(self.states[:, None] + steps), chances)


def _total(kind: str, among: Integers, first: Floats, second: Any = None) -> Any:
    """The distribution of the sum of so many draws."""
    if kind == "poisson":
        return stats.poisson(among * first)
    if kind == FIXED:
        return stats.binom(among, first % 1, loc=among * (first // 1))
    if kind == "binomial":
        return stats.binom(among * first, second.clip(0, 1))
    return stats.nbinom(np.maximum(among, 1) * second, second / (second + first * (among > 0)))


@cached_njit(nogil=True)
def _added(rows: Floats, targets: Integers, chances: Floats) -> Floats:
    size = len(targets)
    after = np.zeros(rows.shape)
    after[:, size:] = rows[:, size:]
    for row in range(len(rows)):
        steps = np.flatnonzero(chances[row] > _TINY)
        after[row, -1] += chances[row][chances[row] <= _TINY].sum()
        for state in range(size):
            share = rows[row, state]
            if share <= _TINY:
                after[row, -1] += share
                continue
            for step in steps:
                after[row, targets[state, step]] += share * chances[row, step]
    return after
