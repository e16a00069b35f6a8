"""Individuals that do not affect each other: a branching process, of any size and any number of stages.

For one individual of each kind, q is the chance that its line has none of the group at the horizon.
That is carried back from the horizon to time 0 by generating functions, and the risk is the product
over the founders. Logarithms of q are kept, so that both q and 1 - q keep their digits.
"""

import math
import warnings
from itertools import count, pairwise

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from abm import InputError, Pulse
from abm.inner import (
    Experiment,
    life_cycle_expressions,
    limits,
    litter_of,
    newborns,
    of_processes,
    outcomes,
    rate_expressions,
)
from abm.inner.basics import Floats
from abm.inner.formulas import (
    COMPARISONS,
    FIXED,
    ONE,
    TIME,
    ZERO,
    Draw,
    Expr,
    differentiate,
    evaluate,
    names_in,
    substitute,
    symbol,
    walk,
)
from analysis.equations.schedules import pulses_until
from analysis.extinction.effort import Effort, TooLarge
from analysis.extinction.life_cycles.answer import Answer, at_least, steady_period
from analysis.extinction.long_run import LongRun
from analysis.extinction.question import Question

_NONE = -1e5  # the logarithm of a chance of zero
Numbers = list[tuple[str, list[float]]]  # draws, with the values of their arguments


def is_branching(question: Question) -> bool:
    model = of_processes(question.model)
    everyone = set(model.populations)
    if len(question.groups) > 1 or not question.is_final:
        return False
    for process, rate in zip(model.processes, rate_expressions(model), strict=True):
        if sum(process.needs.values()) != 1:
            return False
        [name] = process.needs
        steps = [node for node in walk([rate]) if node.op in (*COMPARISONS, "floor", "where")]
        if everyone & set(names_in(*differentiate([rate], name), *steps)):
            return False
        [with_none] = substitute([rate], {symbol(name): ZERO})
        if everyone & set(names_in(with_none)) or evaluate([with_none], model.parameters)[0]:
            return False
    return everyone.isdisjoint(names_in(*life_cycle_expressions(model)))


def branching_risk(experiment: Experiment, question: Question) -> Answer:
    lines, times = _Lines(experiment, question), experiment.times
    logs = lines.back_from(times)
    risk = np.maximum.accumulate(np.exp(lines.founders(logs)))
    bound = np.zeros(len(times))
    try:
        long_run = _long_run(lines)
    except TooLarge:
        long_run = None
    method = "generating functions, since its individuals do not affect each other"
    return Answer(risk, bound, long_run or at_least(times, risk, bound), method)


class _Lines:
    """Arrays of logarithms are by horizon and population."""

    def __init__(self, experiment: Experiment, question: Question) -> None:
        self.model = model = of_processes(experiment.model)
        self.start, self.effort = experiment.start, Effort(25)
        self.at_horizon = np.where(np.isin(model.populations, question.groups[0]), _NONE, 0.0)
        present = [name for name, n in zip(model.populations, self.start, strict=True) if n]
        self.attainable = np.isin(model.populations, list(model.attainable(present)))
        self._outcomes = {pulse.name: outcomes(model, pulse) for pulse in model.pulses}
        self._events, self.fastest = [], 0.0
        per_head = substitute(
            rate_expressions(model), dict.fromkeys(map(symbol, model.populations), ONE)
        )
        for process, rate in zip(model.processes, self._values(per_head, 0), strict=True):
            if not 0 <= rate < math.inf:
                raise InputError(f"process {process.name!r} has the rate {rate:g} for each")
            born = {} if process.litter is None else newborns(process)
            litter = self._numbers(litter_of(model, process), 0) if born else []
            left, born_row = (
                np.array([x.get(n, 0) for n in model.populations]) for x in (process.leaves, born)
            )
            source = model.index(next(iter(process.needs)))
            self._events.append((source, rate, left - born_row, born_row, litter))
            self.fastest += rate * max([1, *(sum(args) for _, args in litter[:1])])

    def back_from(self, horizons: Floats) -> Floats:
        """To just before time 0."""
        return self.opening(self.back_to_zero(horizons))

    def back_to_zero(self, horizons: Floats, logs: Floats | None = None) -> Floats:
        """To just after time 0. The horizons rise."""
        logs = np.tile(self.at_horizon, (len(horizons), 1)) if logs is None else logs.copy()
        due = pulses_until(self.model, float(horizons[-1]))
        moments = sorted({0.0, *due, *horizons.tolist()}, reverse=True)
        for time, before in pairwise(moments):
            rows = slice(int(np.searchsorted(horizons, time)), None)
            for pulse in reversed(due.get(time, [])):
                logs[rows] = self._before_pulse(pulse, time, logs[rows])
            logs[rows] = self._before_events(time - before, logs[rows])
        return logs

    def opening(self, logs: Floats) -> Floats:
        for pulse in reversed(pulses_until(self.model, 0).get(0.0, [])):
            logs = self._before_pulse(pulse, 0.0, logs)
        return logs

    def founders(self, logs: Floats) -> Floats:
        return logs @ self.start

    def _values(self, trees: list[Expr], time: float) -> list[float]:
        return [float(x) for x in evaluate(trees, {**self.model.parameters, TIME.value: time})]

    def _numbers(self, draws: list[Draw], time: float) -> Numbers:
        return [(kind, self._values(list(args), time)) for kind, args in draws]

    def _before_pulse(self, pulse: Pulse, time: float, logs: Floats) -> Floats:
        model, (chances, litters), before = self.model, self._outcomes[pulse.name], logs.copy()
        self.effort.spend((len(chances) + len(litters)) * (2.5e-4 + 5e-8 * logs.size))
        if self._is_timed(pulse):
            for limit in limits(model, pulse):
                if complaint := limit.complaint({**model.parameters, TIME.value: time}):
                    raise InputError(f"at time {time:g} in pulse {pulse.name!r}, {complaint}")
        for source, row in chances.items():
            shares = np.clip(self._values(list(row.values()), time), 0, 1)
            before[:, model.index(source)] = _either(shares, logs[:, list(map(model.index, row))])
        for source, young in litters.items():
            for name, draws in young.items():
                litter = _of_litter(self._numbers(draws, time), logs[:, model.index(name)])
                before[:, model.index(source)] += litter
        return np.maximum(before, _NONE)

    def _is_timed(self, pulse: Pulse) -> bool:
        return TIME.value in names_in(*(flow[2] for flow in self._outcomes[pulse.name].flows))

    def _before_events(self, duration: float, logs: Floats) -> Floats:
        if not self._events:
            return logs
        kinds = logs.shape[1]

        def logs_of(both: Floats) -> Floats:
            q, rest = both[:, :kinds].clip(0, 1), both[:, kinds:].clip(0, 1)
            return np.maximum(np.where(q < 0.5, np.log(q), np.log1p(-rest)), _NONE)

        def slopes(flat: Floats, _: float) -> Floats:
            self.effort.spend(len(self._events) * (5e-5 + 5e-8 * flat.size))
            both = flat.reshape(-1, 2 * kinds)
            now, change = logs_of(both), np.zeros(both.shape)
            for source, rate, left, born, litter in self._events:
                after = now @ left + _of_litter(litter, now @ born)
                change[:, source] += rate * (np.exp(after) - both[:, source])
                change[:, kinds + source] -= rate * (np.expm1(after) + both[:, kinds + source])
            return change.ravel()

        start, band = np.c_[np.exp(logs), -np.expm1(logs)].ravel(), 2 * kinds - 1
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                options = {"ml": band, "mu": band, "rtol": 1e-12, "atol": 1e-22, "mxstep": 10**6}
                end = odeint(slopes, start, [0, duration], **options)[-1]
            except ODEintWarning:
                raise TooLarge("the generating functions could not be solved") from None
            return logs_of(end.reshape(-1, 2 * kinds))


def _either(chances: Floats, logs: Floats) -> Floats:
    """For one who becomes each kind with these chances, and otherwise dies."""
    dies = 1 - chances.sum()
    lasts, ends = -np.expm1(logs) @ chances, np.exp(logs) @ chances + dies * (dies > 1e-15)
    with np.errstate(all="ignore"):
        return np.maximum(np.where(lasts < 0.5, np.log1p(-lasts), np.log(ends)), _NONE)


def _of_litter(draws: Numbers, logs: Floats) -> Floats:
    total, lasts = np.zeros(len(logs)), -np.expm1(logs)
    for kind, args in draws:
        if kind == "poisson":
            total -= args[0] * lasts
        elif kind == "negative_binomial":
            total -= args[1] * np.log1p(args[0] * lasts / args[1])
        else:
            certain, trials, chance = (
                (args[0] // 1, 1, args[0] % 1) if kind == FIXED else (0, *args)
            )
            total += certain * logs + trials * _either(np.clip([chance], 0, 1), logs[:, None])
    return total


def _long_run(lines: _Lines) -> LongRun | None:
    """Period after period, until the lines' chances settle or fade."""
    period = steady_period(lines.model, 8 / (lines.fastest or 1))
    if period is None:
        return None
    lines.effort = Effort(12)
    phases, weights = _phases(lines, period)
    logs, total, before = lines.back_to_zero(phases), 0.0, np.inf
    for lap in count():
        alive = -np.expm1(lines.founders(lines.opening(logs)))
        total += (added := float(alive @ weights))
        lasting = -np.expm1(logs[:, lines.attainable])
        if not lasting.max() > 1e-10 / lines.start.sum() and added <= 1e-11 * total:
            rest = added**2 / (before - added) if 0 < added < before else 0.0
            time = math.log(total + rest) if total else -math.inf
            return LongRun((time, time), (1.0, 1.0), is_certain=True)
        logs, before = lines.back_to_zero(np.full(len(logs), period), logs), added
        if np.allclose(
            -np.expm1(logs[:, lines.attainable]), lasting, rtol=2e-12, atol=1e-14 * lasting.max()
        ):
            ever = float(np.exp(lines.founders(lines.opening(logs))).max())
            return LongRun((math.inf, math.inf), (ever, ever))
        if lap == 100 and _is_critical(lines, period, lasting[-1], logs[-1]):
            return LongRun((math.inf, math.inf), (1.0, 1.0), is_certain=True)
    raise AssertionError("the effort is limited")


def _is_critical(lines: _Lines, period: float, before: Floats, logs: Floats) -> bool:
    """Whether every line is still fading, although on average it just replaces itself."""
    kinds = np.flatnonzero(lines.attainable)[before > 0]
    if not (-np.expm1(logs[kinds]) < (1 - 1e-6) * before[before > 0]).all():
        return False
    traces = -1e-11 * np.eye(len(logs))[kinds]
    means = lines.back_to_zero(np.full(len(kinds), period), traces)[:, kinds] / -1e-11
    return bool(abs(np.abs(np.linalg.eigvals(means)).max() - 1) < 1e-8)


def _phases(lines: _Lines, period: float) -> tuple[Floats, Floats]:
    """Times within a period, and weights with which the chance of lasting adds up to a time."""
    edges = np.array(sorted({0.0, *pulses_until(lines.model, period), period}))
    if not lines.fastest:
        return edges[:-1], np.diff(edges)
    panels = math.ceil(period * lines.fastest)
    if panels > 300:
        raise TooLarge("the rates are too fast beside the pulses")
    edges = np.union1d(edges, np.linspace(0, period, panels + 1)[1:-1])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
