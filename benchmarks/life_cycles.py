"""Pulses against NumPy, and what counts, litters and measured series cost. All on one core."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from abm import Forcing, Model, Process, simulate
from abm.models import dormancy
from analysis import projection_matrix, solve
from benchmarks.timing import header, row, timed

# The loggerhead turtle of Crouse, Crowder and Caswell (1987).
STAYING = [0, 0.737, 0.661, 0.6907, 0, 0, 0.8089]
GROWING = [0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091]
EGGS = [0, 0, 0, 0, 127, 4, 80]
START = [200, 650, 110, 7, 1, 1, 2]
YEARS, REPLICATES, ROUNDS = 50, 100_000, 5


def loggerhead() -> Model:
    matrix = np.diag(STAYING) + np.diag(GROWING, -1)
    matrix[0] = EGGS
    return projection_matrix(matrix, start=START).model


def with_numpy(every: int) -> Any:
    """One draw for each chance that is not zero, and one for all births."""
    random, counts = np.random.default_rng(1), np.tile(START, (REPLICATES, 1)).T.copy()
    record = np.empty((YEARS // every + 1, *counts.shape), dtype=np.int64)
    record[0] = counts
    for year in range(1, YEARS + 1):
        after = np.zeros_like(counts)
        after[0] = random.poisson(np.dot(EGGS[4:], counts[4:]))
        for stage, (stays, grows) in enumerate(zip(STAYING, [*GROWING, 0], strict=True)):
            stayed = random.binomial(counts[stage], stays) if stays else 0
            after[stage] += stayed
            if grows:
                after[stage + 1] += random.binomial(counts[stage] - stayed, grows / (1 - stays))
        counts = after
        if year % every == 0:
            record[year // every] = counts
    return record


def _seconds(model: Model, **settings: Any) -> float:
    return timed(simulate, model, seed=1, workers=1, **settings)[0]


def _ratio(ours: tuple[Model, dict[str, Any]], plain: tuple[Model, dict[str, Any]]) -> float:
    """The median over rounds that take turns, the first of which also compiles."""
    return median(
        _seconds(ours[0], **ours[1]) / _seconds(plain[0], **plain[1]) for _ in range(ROUNDS)
    )


def report() -> Iterator[str]:
    turtles = loggerhead()
    _seconds(turtles)
    yield header("100,000 loggerhead runs of 50 years", "mesocosm, s", "NumPy, s", "times as fast")
    for label, every in (("every year recorded", 1), ("only the last", YEARS)):
        pairs = [
            (_seconds(turtles, replicates=REPLICATES, every=every), timed(with_numpy, every)[0])
            for _ in range(ROUNDS)
        ]
        ours, theirs = np.median(pairs, axis=0).tolist()
        yield row(label, ours, theirs, median(b / a for a, b in pairs))

    yield header("case", "against", "times the cost")
    steady = projection_matrix([[0, 1.0], [0.5, 0.5]], start=[40, 60]).model
    few = {"replicates": 40_000, "until": 10, "every": 10}
    yield row(
        "pulses of a billion", "of a hundred", _ratio((steady, few | {"size": 1e7}), (steady, few))
    )
    days = np.arange(3651.0)
    weather = (
        10 + 3 * np.sin(2 * np.pi * days / 365) + np.random.default_rng(1).normal(size=len(days))
    )
    decade = {"replicates": 64, "until": 3650, "size": 100}
    constant = dormancy(K=10)
    for between in ("linear", "step"):
        forced = dormancy().with_parameters(K=Forcing(days, weather, between=between))  # type: ignore[arg-type]
        yield row(
            f"`dormancy`, K from 3,651 days, {between}",
            "constant K",
            _ratio((forced, decade), (constant, decade)),
        )
    solving = [timed(solve, model, until=3650)[0] for model in (forced, constant)]
    yield row(f"`solve` of the last, {solving[0]:.1f} s", "constant K", solving[0] / solving[1])
    deaths = Process("death", "x ->", each="1 + x")
    single, litters = (
        Model("m", populations={"x": 1}, processes=[deaths, birth], size=200, until=20)
        for birth in (
            Process("birth", "x -> 3 x", each=1),
            Process("birth", "x -> 2 x", each=1, litter="poisson(2)"),
        )
    )
    many = {"replicates": 1000}
    yield row("Poisson litters", "twins", _ratio((litters, many), (single, many)))
