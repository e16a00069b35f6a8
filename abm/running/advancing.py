"""Moving given states on from one time to another, for methods that resample them in between."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Self

import numpy as np

from abm.basics.arrays import Floats
from abm.declaration.base import expression, uncovered
from abm.declaration.features import COUNTABLE
from abm.engines.contract import Monitor
from abm.engines.plan.tilting import TILTS
from abm.errors import InputError
from abm.experiment import Experiment
from abm.expressions.evaluation import evaluate
from abm.running.blocks import split
from abm.running.execution import Resources


class Advancer:
    """Advances states exactly, on the compiled engine and this machine's cores. Use it in `with`.

    A state is a row of floats: the counts, which the caller may read and write, and then the
    hidden state of the environment. Rows may be dropped, repeated and reordered between calls.
    Each may have its own values of the `varied` parameters, at no new compilation.
    """

    def __init__(
        self, experiment: Experiment, varied: Collection[str] = (), workers: int | None = None
    ) -> None:
        from abm.engines.compiled.engine import CompiledEngine

        model = experiment.model
        if feature := uncovered(model, *COUNTABLE):
            raise InputError(f"states are advanced on the compiled engine, which lacks {feature}")
        for name in varied:
            model.parameter(name)
        self._varied, self._engine = set(varied), CompiledEngine(experiment, varied)
        self._experiment, self._cores = experiment, Resources(workers).cores
        self._pool, self._monitor = ThreadPoolExecutor(self._cores), Monitor()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._monitor.signals[Monitor.CANCELLED] = 1
        self._pool.shutdown()

    def start(self, count: int, parameters: Mapping[str, Floats] | None = None) -> Floats:
        """So many states at time 0. `parameters` has a value for each, which its start follows."""
        model, plan = self._experiment.model, self._engine.plan
        states = np.tile(plan.start, (count, 1))
        if parameters:
            self._give(states, parameters, at_start=True)
            starts = [expression(model, model.population(n).initial) for n in model.populations]
            for column, density in enumerate(evaluate(starts, {**model.parameters, **parameters})):
                states[:, column] = np.floor(density * self._experiment.size + 0.5)
        return states

    def advance(
        self,
        states: Floats,
        start: float,
        end: float,
        branch: int,
        parameters: Mapping[str, Floats] | None = None,
    ) -> Floats:
        """Move the states on in place, and return when each met the experiment's `stop`, if ever.

        Row k's random numbers depend on the seed, k and `branch`, so give each call a new branch.
        `parameters` replaces each state's own values from now on.
        """
        counts = states[:, : len(self._experiment.model.populations)]
        if not (0 <= start <= end and (counts >= 0).all() and (counts == np.floor(counts)).all()):
            raise InputError("states need whole counts of at least 0, and time must run forwards")
        if parameters:
            self._give(states, parameters, at_start=False)

        def advanced(rows: range) -> Floats:
            clock, own = np.full(len(rows), float(start)), states[rows.start : rows.stop]
            times = np.array([end], dtype=float)
            return self._engine.resume(rows, clock, own, times, self._monitor, branch).stopped_at

        blocks = split(range(len(states)), self._cores, max(len(states), 1))
        futures = [self._pool.submit(advanced, rows) for rows in blocks]
        wait(futures)
        return np.concatenate([np.zeros(0), *(future.result() for future in futures)])

    def tilt(self, states: Floats, applied: Floats, tilts: Floats) -> None:
        """Set how each state's pulses are drawn from now on, as `plan/tilting.py` describes."""
        states[:, self._engine.plan.tilting] = np.c_[applied, tilts, 0 * tilts]

    def log_ratios(self, states: Floats) -> Floats:
        """By state and tilt: the true probability of what was drawn since `tilt`, over that one."""
        return states[:, self._engine.plan.tilting[-TILTS:]]

    def _give(self, states: Floats, parameters: Mapping[str, Floats], at_start: bool) -> None:
        if parameters.keys() != self._varied:
            raise InputError(f"give values for the varied parameters, {sorted(self._varied)}")
        for name, values in parameters.items():
            for extreme in (np.min(values), np.max(values)):
                self._experiment.model.parameter(name).checked(name, extreme)
        self._engine.plan.give(states, parameters, at_start=at_start)
