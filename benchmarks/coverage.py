"""How often each kind of 95% interval holds the exact answer."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.optimize import brentq

import analysis
from abm import Model, Process, simulate
from analysis.observations.census import first_passage

Trial = Callable[[int], dict[str, tuple[tuple[float, float], float]]]

LOGISTIC = Model(
    "logistic",
    populations={"x": 1},
    parameters={"b": 2},
    processes=[Process("birth", "x -> 2 x", "b * x"), Process("death", "x ->", "x + x^2")],
)


@cache
def _exact(size: int, until: float, b: float = 2) -> analysis.ExactRisk:
    return analysis.exact_extinction(
        LOGISTIC.with_parameters(b=b), size=size, until=until, every=until / 400
    )


def _replicates(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    exact = _exact(10, 30)
    curve = exact.to_frame()
    risk = analysis.simulated_extinction(LOGISTIC, size=10, until=30, replicates=400, seed=seed)
    band = risk.to_frame([7.5]).iloc[0]
    return {
        "risk by a time": (risk.interval, exact.probability),
        "survival curve, at one time": ((band["low"], band["high"]), curve["probability"][100]),
        "median time": (
            risk.median_interval,
            float(np.interp(0.5, curve["probability"], curve["time"])),
        ),
        "restricted mean time": (
            risk.restricted_mean_interval,
            np.trapezoid(1 - curve["probability"], curve["time"]),
        ),
    }


def _to_a_precision(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    risk = analysis.simulated_extinction(LOGISTIC, size=10, until=3, precision=0.15, seed=seed)
    return {"risk, run to a precision": (risk.interval, _exact(10, 3).probability)}


def _survivors(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    runs = simulate(LOGISTIC, size=10, until=24, every=1, replicates=200, seed=seed)
    means = _exact(10, 30).quasi_stationary_mean or {}
    return {"quasi-stationary mean": (analysis.quasi_stationary(runs).mean_interval, means["x"])}


def _rare(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    risk = analysis.rare_extinction(LOGISTIC, size=40, until=4, seed=seed)
    return {"rare method": (risk.interval, _exact(40, 4).probability)}


def _decisions(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    other = LOGISTIC.with_parameters(b=2.2)
    difference = analysis.risk_difference(
        LOGISTIC, other, size=10, until=10, replicates=400, seed=seed
    )
    effect = (
        analysis.risk_sensitivity(LOGISTIC, size=10, until=10, replicates=400, seed=seed)
        .to_frame()
        .iloc[0]
    )
    lower, usual, higher = (_exact(10, 10, b).probability for b in (1.8, 2, 2.2))
    return {
        "difference between options": (difference.interval, higher - usual),
        "effect of a parameter": ((effect["low"], effect["high"]), higher - lower),
    }


@cache
def _viable() -> float:
    """Between whole sizes, the log of the risk is taken to be straight."""
    sizes = np.arange(10, 22)
    logs = np.log([_exact(int(size), 10).probability for size in sizes])
    return float(brentq(lambda size: np.interp(size, sizes, logs) - math.log(0.1), 10, 21))


def _size(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    found = analysis.minimum_viable_size(LOGISTIC, target=0.1, until=10, seed=seed)
    return {"minimum viable size": (found.interval, _viable())}


def _census(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    random = np.random.default_rng(seed)
    logs = np.cumsum(random.normal(-0.01, 0.15, 40))
    years = np.sort(random.choice(40, 30, replace=False))
    found = analysis.census_risk(years, np.exp(logs[years] - logs[years[-1]]), below=0.2, until=50)
    return {
        "census: mu": (found.mu_interval, -0.01),
        "census: sigma2": (found.sigma2_interval, 0.15**2),
        "census: risk": (found.interval, float(first_passage(-0.01, 0.15**2, math.log(5), 50))),
    }


def _phase(seed: int) -> dict[str, tuple[tuple[float, float], float]]:
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.5, 1.5, 200))
    angle = 2 * np.pi * times / 7 + np.cumsum(random.normal(0, 0.1, 200))
    prey, predator = (3 + np.cos(angle - lag) + random.normal(0, 0.4, 200) for lag in (0, 1.2))
    found = analysis.observed_cycles(
        times, prey, np.where(random.random(200) < 0.1, np.nan, predator)
    )
    return {
        "observed period": (found.period_interval, 7),
        "observed lag": (found.lag_interval, 1.2),
    }


TRIALS: tuple[Trial, ...] = (
    _replicates,
    _to_a_precision,
    _survivors,
    _rare,
    _decisions,
    _size,
    _census,
    _phase,
)


def coverage(trial: Trial, repeats: int) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [trial(seed) for seed in range(repeats)]
    return {
        kind: float(np.mean([r[kind][0][0] <= r[kind][1] <= r[kind][0][1] for r in results]))
        for kind in results[0]
    }


def report(repeats: int = 400) -> Iterator[str]:
    yield f"| 95% interval | covers, of {repeats} |\n|---|---|"
    for trial in TRIALS:
        for kind, share in coverage(trial, repeats).items():
            yield f"| {kind} | {share:.1%} |"
