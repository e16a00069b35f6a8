"""Invented pairs of series, with and without a cycle, on which `observed_cycles` is tried."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal, special

from abm.basics.arrays import Floats

# Times, prey and predator.
Table = tuple[Floats, Floats, Floats]
Maker = Callable[[Generator, int], Table]


def red(random: Generator, length: int, memory: float) -> Floats:
    """Two independent AR(1) series, with shocks of variance 1."""
    return signal.lfilter([1], [1, -memory], random.normal(size=(2, length + 100)))[:, 100:]


def yearly(pair: Floats) -> Table:
    return np.arange(pair.shape[1], dtype=float), pair[0], pair[1]


def white_noise(random: Generator, length: int) -> Table:
    return yearly(red(random, length, 0))


def red_noise(random: Generator, length: int) -> Table:
    return yearly(red(random, length, random.uniform(0.3, 0.95)))


def random_walks(random: Generator, length: int) -> Table:
    return yearly(red(random, length, 1))


def correlated(random: Generator, length: int) -> Table:
    shared, own = red(random, length, random.choice([0, 0.5, 0.9, 1]))
    return yearly(np.array([shared, shared + 0.2 * own]))


def following(random: Generator, length: int) -> Table:
    """The predator is a delayed and smoothed copy of the prey, with some noise of its own."""
    prey, own = red(random, length + 30, random.choice([0.5, 0.8, 0.95, 1]))
    predator = signal.lfilter([0, 1], [1, -random.uniform(0, 0.9)], prey) + 0.2 * own
    return yearly(np.array([prey, predator])[:, 30:])


def _on_a_trend(random: Generator, shape: Floats) -> Table:
    height = random.choice([-1, 1], (2, 1)) * random.choice([3, 10, 50, 500])
    return yearly(height * shape + red(random, len(shape), random.choice([0, 0.5])))


def linear_or_exponential(random: Generator, length: int) -> Table:
    course = np.linspace(0, 1, length)
    return _on_a_trend(random, np.exp(5 * (course - 1)) if random.random() < 0.5 else course)


def logistic_trend(random: Generator, length: int) -> Table:
    course = np.linspace(0, 1, length) - random.uniform(0.25, 0.75)
    return _on_a_trend(random, special.expit(random.uniform(8, 30) * course))


def step(random: Generator, length: int) -> Table:
    return _on_a_trend(random, 1.0 * (np.linspace(0, 1, length) > random.uniform(0.2, 0.8)))


def lognormal(random: Generator, length: int) -> Table:
    pair = red(random, length, random.uniform(0, 0.9))
    return yearly(np.exp(pair + pair[::-1] / 2))


def small_counts(random: Generator, length: int) -> Table:
    shared = red(random, length, random.uniform(0, 0.9))[0]
    counts = random.poisson(random.uniform(0.3, 2) * np.exp(shared / shared.std()), (2, length))
    counts[:, random.integers(length)] += 1
    return yearly(counts * 1.0)


def _sampled_unevenly(random: Generator, table: Table, length: int) -> Table:
    """`length` of the rows, at random or in seasons, around one long gap."""
    rows = np.arange(len(table[0]))
    in_season = rows % 12 < random.choice([6, 12])
    in_gap = np.abs(rows / len(rows) - random.uniform(0.2, 0.8)) < 0.08
    kept = np.sort(random.choice(rows[in_season & ~in_gap], length, replace=False))
    return table[0][kept], table[1][kept], table[2][kept]


def uneven_noise(random: Generator, length: int) -> Table:
    maker = (white_noise, red_noise, random_walks, correlated, following)[random.integers(5)]
    return _sampled_unevenly(random, maker(random, 4 * length), length)


NOISE: dict[str, Maker] = {
    "white noise": white_noise,
    "red noise, AR(1) 0.3 to 0.95": red_noise,
    "random walks": random_walks,
    "correlated noise": correlated,
    "one follows the other": following,
    "linear or exponential trend": linear_or_exponential,
    "logistic trend": logistic_trend,
    "a step": step,
    "lognormal": lognormal,
    "small counts with zeros": small_counts,
    "uneven sampling and gaps": uneven_noise,
}

LAG = 1.2


def cycle(
    random: Generator,
    length: int,
    period: float,
    *,
    noise: float = 0.3,
    memory: float = 0,
    wander: float = 0,
    uneven: bool = False,
) -> Table:
    """Waves of height 1, `LAG` apart. `wander` is the sd of the phase's slip in one period."""
    times = np.arange(length) + uneven * random.uniform(-0.45, 0.45, length)
    slips = np.cumsum(random.normal(0, wander / np.sqrt(period), length))
    angle = 2 * np.pi * (times / period + random.random()) + slips
    errors = noise * np.sqrt(1 - memory**2) * red(random, length, memory)
    return times, np.cos(angle) + errors[0], np.cos(angle - LAG) + errors[1]


def outbreaks(random: Generator, length: int, period: float) -> Table:
    """Counts that are near zero but for a brief peak in each period."""
    times, *waves = cycle(random, length, period, noise=0, wander=0.15)
    means = 1 + 200 * np.exp(6 * (np.array(waves) - 1))
    prey, predator = random.poisson(means * random.lognormal(0, 0.3, means.shape))
    return times, prey * 1.0, predator * 1.0


def voles(random: Generator, length: int, period: float) -> Table:
    """Lognormal cycles whose phase wanders."""
    times, prey, predator = cycle(random, length, period, noise=0.4, wander=0.3)
    return times, np.exp(prey), np.exp(predator)
