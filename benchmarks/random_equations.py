"""The analyses of the equations on random models, each against something that shares no code with it."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from abm import SimulationError, simulate
from analysis import solve, stability
from analysis.attractors.equilibria import Equilibrium
from benchmarks.random_models import random_model
from benchmarks.timing import header, row

AGREES, DISAGREES, UNDECIDED = "agrees", "disagrees", "undecided"
_OUTPUTS = 20


def against_small_steps(seed: int) -> str:
    """`solve` must be the limit of Euler's method, to 2e-4 of the highest density."""
    drawn = random_model(seed)
    solution = solve(drawn.model, times=np.linspace(0, drawn.model.until, _OUTPUTS + 1)).densities
    scale = max(solution.max(), drawn.density_unit)
    for steps in (100_000, 2_000_000, 40_000_000):
        if np.abs(drawn.euler(steps, _OUTPUTS) - solution).max() < 2e-4 * scale:
            return AGREES
    return DISAGREES


def against_individuals(seed: int) -> str:
    """The mean of a large ensemble must be within 1% of the highest density, or else approach it.

    Windows and thresholds are blurred by the noise, so the gap may fall only as the root of the size.
    """
    drawn, gaps = random_model(seed, for_individuals=True), []
    model, every = drawn.model, drawn.model.until / _OUTPUTS
    solution = solve(model, every=every).densities
    for individuals in (2_000, 50_000, 1_000_000):
        size = individuals / drawn.density_unit
        runs = simulate(
            model, size=size, every=every, replicates=16, seed=seed, workers=1, max_count=10**9
        )
        scale = max(solution.max(), drawn.density_unit)
        gaps.append(np.abs(runs.densities.mean(axis=0) - solution).max() / scale)
        if gaps[-1] < 0.01:
            return AGREES
    return DISAGREES


def against_the_long_run(seed: int) -> str:
    """`stability` must hold the state at which `solve` ends, however late that is."""
    drawn = random_model(seed, timed=False)
    result = stability(drawn.model)
    if result.reached is None:
        return UNDECIDED
    if not isinstance(result.reached, Equilibrium):
        late = 30 * max(result.reached.period, 30 * drawn.time_unit)
        highest = np.array(list(result.reached.highest.values()))
        seen = solve(drawn.model, times=np.linspace(late, late + result.reached.period, 2001))
        finite = np.isfinite(highest)
        return (
            AGREES
            if np.allclose(seen.densities.max(0)[finite], highest[finite], 1e-2)
            else DISAGREES
        )
    state = result.reached.densities
    finite = np.isfinite(state)
    # On a threshold the solver's steps stay short, so it cannot go as far.
    for duration in (1e6, 1e9) if result.reached.on_threshold else (1e9, 1e15):
        end = solve(drawn.model, times=[duration * drawn.time_unit]).densities[-1]
        if np.allclose(end[finite], state[finite], rtol=1e-5, atol=1e-8 * drawn.density_unit):
            return AGREES if result.reached in result.equilibria else DISAGREES
    return DISAGREES


CHECKS: dict[str, tuple[Callable[[int], str], int]] = {
    "`solve` against Euler's method": (against_small_steps, 1000),
    "`solve` against large ensembles": (against_individuals, 100),
    "`stability` against the end of `solve`": (against_the_long_run, 300),
}


def outcome(check: Callable[[int], str], seed: int) -> str:
    with warnings.catch_warnings(action="ignore"):
        try:
            return check(seed)
        except SimulationError:
            return "refused"


def report() -> Iterator[str]:
    yield header("check", "models", AGREES, DISAGREES, UNDECIDED, "refused", "slowest, s")
    for name, (check, count) in CHECKS.items():
        outcomes, slowest = Counter[str](), 0.0
        for seed in range(count):
            start = time.process_time()
            outcomes[outcome(check, seed)] += 1
            slowest = max(slowest, time.process_time() - start)
        counts = [outcomes[kind] for kind in (AGREES, DISAGREES, UNDECIDED, "refused")]
        yield row(name, count, *counts, slowest)
