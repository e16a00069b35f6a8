"""How often `observed_cycles` takes noise for a cycle, finds a true one, and covers it."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.random import Generator

from abm import MesocosmWarning, simulate
from abm.basics.arrays import Floats
from abm.models import chemostat
from analysis import ObservedCycles, observed_cycles
from analysis.cycles.replicates import measure
from benchmarks.phase_series import LAG, NOISE, Maker, Table, cycle, outbreaks, red, voles

LENGTHS = (16, 21, 30, 50, 100, 300)
LONG = 2000

# A table, with its true period and lag.
Known = tuple[Table, float, float]
Case = Callable[[Generator], Known]


def waves(cycles: tuple[float, float], **settings: float) -> Case:
    """So many cycles, of 8 to 12 samples each."""

    def case(random: Generator) -> Known:
        period = random.uniform(8, 12)
        length = round(period * random.uniform(*cycles)) + 1
        return cycle(random, length, period, **settings), period, LAG  # type: ignore[arg-type]

    return case


def _outbreaks(random: Generator) -> Known:
    period = random.uniform(8, 12)
    return outbreaks(random, 60, period), period, LAG


def _voles(random: Generator) -> Known:
    period = random.uniform(3, 4)
    return voles(random, 30, period), period, LAG


def _on_a_trend(random: Generator) -> Known:
    (times, prey, predator), period, lag = waves((5, 8))(random)
    trend = 5 * times / times[-1]
    return (times, prey + trend, predator + trend), period, lag


@cache
def _chemostat() -> tuple[Floats, float, float]:
    """Surviving replicates, and their mean period and lag, which differ from the equations' own."""
    runs = simulate(
        chemostat(g=2.4), size=5000, until=60, every=0.5, replicates=300, seed=1, workers=1
    )
    late = runs.densities[:, 40:, 1:]
    late = late[late[:, -1].all(axis=1)]
    periods, lags = measure(late[..., 0], late[..., 1], 0.5)
    return late, float(np.nanmean(periods)), float(np.nanmean(lags))


def _simulated(random: Generator) -> Known:
    """A replicate that survives, counted with errors of 20%."""
    replicates, period, lag = _chemostat()
    seen = random.choice(replicates) * random.lognormal(0, 0.2, replicates.shape[1:])
    return (np.arange(len(seen)) / 2, seen[:, 0], seen[:, 1]), period, lag


CYCLES: dict[str, Case] = {
    "2 to 4 cycles": waves((2, 4)),
    "2 to 4 cycles, wandering phase": waves((2, 4), wander=0.25),
    "2 to 4 cycles, red errors": waves((2, 4), memory=0.6),
    "2 to 4 cycles, uneven times": waves((2, 4), uneven=True),
    "5 to 8 cycles on a trend": _on_a_trend,
    "10 to 30 cycles, errors as large as the wave": waves((10, 30), noise=1),
    "10 to 30 cycles, wandering phase": waves((10, 30), wander=0.5),
    "outbreaks, 60 years": _outbreaks,
    "3 to 4 year cycles, 30 years": _voles,
    "simulated chemostat, 80 samples": _simulated,
}


def only_one_cycles(random: Generator, length: int) -> Table:
    times, wave, _ = cycle(random, length, random.uniform(4, min(12, length / 2)))
    noise = red(random, length, random.uniform(0, 1))[0]
    return (times, wave, noise) if random.random() < 0.5 else (times, noise, wave)


def different_periods(random: Generator, length: int) -> Table:
    period = random.uniform(4, 8)
    times, prey, _ = cycle(random, length, period)
    return times, prey, cycle(random, length, period * random.uniform(1.3, 2.2))[1]


UNSHARED: dict[str, Maker] = {
    "only one of the two cycles": only_one_cycles,
    "different periods": different_periods,
}


def quietly(table: Table) -> ObservedCycles:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MesocosmWarning)
        return observed_cycles(*table)


def false_alarms(maker: Maker, repeats: int, lengths: tuple[int, ...] = LENGTHS) -> float:
    """The share of series with a clear cycle. They take the lengths in turn."""
    tables = (
        maker(np.random.default_rng(seed), lengths[seed % len(lengths)]) for seed in range(repeats)
    )
    return float(np.mean([quietly(table).clear for table in tables]))


def power_and_coverage(case: Case, repeats: int) -> tuple[float, float, float]:
    """The share of cycles found, and the shares of those whose period and lag are covered."""
    covered = []
    for seed in range(repeats):
        table, period, lag = case(np.random.default_rng(seed))
        if (found := quietly(table)).clear:
            low, high = found.period_interval
            miss = abs(math.remainder(found.lag - lag, 2 * math.pi))
            covered.append((low <= period <= high, miss <= found.lag_interval[1] - found.lag))
    periods, lags = np.mean(covered, axis=0)
    return len(covered) / repeats, periods, lags


def report(repeats: int = 300) -> Iterator[str]:
    yield (
        f"| no common cycle | false alarms, of {repeats} with {LENGTHS[0]} to {LENGTHS[-1]} values "
        f"| of {repeats // 10} with {LONG:,} |\n|---|---|---|"
    )
    for kind, maker in (NOISE | UNSHARED).items():
        short, long = false_alarms(maker, repeats), false_alarms(maker, repeats // 10, (LONG,))
        yield f"| {kind} | {short:.1%} | {long:.1%} |"
    yield f"\n| a cycle | found, of {repeats} | period covered | lag covered |\n|---|---|---|---|"
    for kind, case in CYCLES.items():
        yield "| {} | {:.1%} | {:.1%} | {:.1%} |".format(kind, *power_and_coverage(case, repeats))
