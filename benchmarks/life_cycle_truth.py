"""Matrices against matpopmod, and how often the intervals of life cycles hold the true value."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from abm import Model, Pulse
from analysis import exact_extinction, projection_matrix, rare_extinction
from benchmarks.timing import header, row

# Our name, and matpopmod's.
_QUANTITIES = {
    "growth_rate": "lmbd",
    "stable_stages": "w",
    "elasticities": "elasticities",
    "sensitivities": "sensitivities",
    "generation_time": "T_a",
    "net_reproductive_rate": "R0",
    "damping_ratio": "damping_ratio",
}


def _matrices() -> Iterator[Any]:
    import matpopmod

    yield from (model for model in matpopmod.examples.all_models if model.split)
    random = np.random.default_rng(1)
    for size in random.integers(2, 9, 300):
        moves = random.random((size, size)) * (random.random((size, size)) < 0.4)
        moves += np.diag(random.random(size - 1) + 0.05, -1)
        births = np.zeros((size, size))
        births[: random.integers(1, 3)] = 3 * random.random(size) * (random.random(size) < 0.6)
        births[0, -1] += 0.5
        survival = moves / (moves.sum(axis=0) + 1e-9) * random.uniform(0.2, 0.99, size)
        yield matpopmod.MPM(S=survival, F=births)


def _differences() -> Iterator[float]:
    for theirs in _matrices():
        if np.isnan(theirs.v).any():  # it gives none for stages that cycle
            continue
        ours = projection_matrix(theirs.A, births=theirs.F)
        pairs = [(getattr(ours, a), getattr(theirs, b)) for a, b in _QUANTITIES.items()]
        pairs.append(
            (ours.reproductive_values / ours.reproductive_values.sum(), theirs.v / theirs.v.sum())
        )
        yield max(float(np.max(np.abs(a - b)) / np.max(b)) for a, b in pairs)


def report() -> Iterator[str]:
    with warnings.catch_warnings(action="ignore"):
        differences = list(_differences())
    yield f"{len(differences)} matrices differ from matpopmod by at most {max(differences):.0e}."
    yield header("Ricker from 40, by year 8", "exact risk", "rare: mean of 100, over it", "covers")
    for litter in ("poisson(2 * exp(-0.02 * x))", "poisson(8 * exp(-0.03 * x))"):
        year = Pulse("year", every=1, becomes={"x": {}}, bears={"x": {"x": litter}})
        model = Model("ricker", populations={"x": 40}, pulses=[year], size=1, until=8)
        exact = exact_extinction(model).probability
        with warnings.catch_warnings(action="ignore"):
            rare = [rare_extinction(model, seed=seed) for seed in range(100)]
        mean = float(np.mean([x.probability for x in rare])) / exact
        covers = np.mean([x.interval[0] <= exact <= x.interval[1] for x in rare])
        yield row(f"`{litter}`", f"{exact:.1e}", mean, f"{covers:.0%}")
