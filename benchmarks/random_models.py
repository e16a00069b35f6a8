"""Random models with pulses, switches and conserved totals, each typed twice.

One typing is a `Model`. The other is a table of numbers for a plain Euler integrator, which shares no
code with the analyses, and which slides along a threshold simply by zigzagging across it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from abm import Model, Process
from abm.basics.arrays import Floats

NOBODY = -1
# A rate is a constant, times a law of the populations x and y, times a factor of z or the time u.
LAWS = ("1", "{x}", "{x} * {y}", "{x} * {y} / (1 + {y})", "sqrt({x})", "{x} * (1 - {x})")
CONSTANT, LINEAR, PAIRS, SATURATING, ROOT, NET = range(len(LAWS))
FACTORS = (
    "1",
    "({z} > {a})",
    "({z} <= {a})",
    "(abs({z} - {a}) < {b})",
    "min({z}, {a})",
    "floor({z} / {a})",
    "exp(-(({u} - {a}) / {b})^2) / {b}",
    "max(0, 1 - abs({u} - {a}) / {b}) / {b}",
    "(mod({u}, {a}) < {b}) / {b}",
    "exp(-cos(pi * {u} / {a})^2 / {b})",
)
FIRST_TIMED = 6
DURATION = 4.0


@dataclass(frozen=True)
class RandomModel:
    """In `terms`, time and density have no units. The model's are `time_unit` and `density_unit`."""

    model: Model
    terms: Floats  # by process: source, target, constant, law, x, y, factor, z, a, b
    start: Floats
    time_unit: float
    density_unit: float

    def euler(self, steps: int, outputs: int) -> Floats:
        """The densities at even intervals from 0 to `model.until`."""
        return self.density_unit * _euler(self.terms, self.start, steps, outputs)


def random_model(seed: int, *, timed: bool = True, for_individuals: bool = False) -> RandomModel:
    """Rate constants span eight orders of magnitude, or five `for_individuals`."""
    random = np.random.default_rng(seed)
    count, closed = int(random.integers(1, 5)), random.random() < 0.3
    terms = []

    def add(source: int, target: int, law: int, x: int, y: int, plain: bool = False) -> None:
        usual = random.random() < 0.65
        power = random.uniform(-0.7, 0.7) if usual else random.uniform(-5, 3)
        constant = 10 ** (min(power, 0.7) if for_individuals or source == NOBODY else power)
        kinds = len(FACTORS) if timed else FIRST_TIMED
        factor = 0 if plain or random.random() < 0.55 else int(random.integers(1, kinds))
        a = random.uniform(0.3, 3.5 if factor >= FIRST_TIMED else 1.5)
        b = 10 ** random.uniform(-2.3, -0.7)
        terms.append([source, target, constant, law, x, y, factor, random.integers(count), a, b])

    for own in range(count):
        other = int((own + random.integers(1, max(count, 2))) % count)
        if count > 1:
            add(
                own, other, random.choice([CONSTANT, LINEAR, LINEAR, PAIRS, SATURATING]), own, other
            )
        if closed and count > 1:
            continue
        add(NOBODY, own, random.choice([CONSTANT, LINEAR, LINEAR, LINEAR]), own, own)
        add(own, NOBODY, PAIRS, own, own, plain=True)
        if random.random() < 0.7:
            law = random.choice(
                [CONSTANT, LINEAR, LINEAR, ROOT, LINEAR if for_individuals else NET]
            )
            add(*((NOBODY, own) if law == NET else (own, NOBODY)), law, own, own)
    start = random.uniform(0.1, 2, count).round(2) * (random.random(count) < 0.85)
    units = 10.0 ** random.integers(-6, 7, 2) if random.random() < 0.5 else np.ones(2)
    table = np.array(terms, dtype=float)
    return RandomModel(_declared(table, start, *units.tolist()), table, start, *units.tolist())


def _declared(terms: Floats, start: Floats, time_unit: float, density_unit: float) -> Model:
    def density(index: float) -> str:
        return f"(x{index:.0f} / {density_unit!r})"

    def side(index: float) -> str:
        return "" if index == NOBODY else f"x{index:.0f}"

    processes = []
    for number, (source, target, constant, law, x, y, factor, z, a, b) in enumerate(terms.tolist()):
        shape = LAWS[int(law)].format(x=density(x), y=density(y))
        change = FACTORS[int(factor)].format(z=density(z), u=f"(t / {time_unit!r})", a=a, b=b)
        rate = f"{constant * density_unit / time_unit!r} * {shape} * {change}"
        processes.append(Process(f"p{number}", f"{side(source)} -> {side(target)}", rate))
    populations = {f"x{index}": x * density_unit for index, x in enumerate(start.tolist())}
    return Model("random", populations=populations, processes=processes, until=DURATION * time_unit)


@njit
def _euler(terms: Floats, start: Floats, steps: int, outputs: int) -> Floats:
    state, rows, length = start.copy(), np.empty((outputs + 1, len(start))), DURATION / steps
    rows[0] = state
    amounts = np.empty(len(terms))
    for step in range(steps):
        for j in range(len(terms)):
            law = _law(int(terms[j, 3]), state[int(terms[j, 4])], state[int(terms[j, 5])])
            z, u = state[int(terms[j, 7])], (step + 0.5) * length
            factor = _factor(int(terms[j, 6]), z, u, terms[j, 8], terms[j, 9])
            # Nothing is taken from an empty stock, so one that runs out zigzags about zero.
            empty = terms[j, 0] != NOBODY and state[int(terms[j, 0])] <= 0
            amounts[j] = 0.0 if empty else terms[j, 2] * law * factor * length
        for j in range(len(terms)):
            if terms[j, 0] != NOBODY:
                state[int(terms[j, 0])] -= amounts[j]
            if terms[j, 1] != NOBODY:
                state[int(terms[j, 1])] += amounts[j]
        if (step + 1) % (steps // outputs) == 0:
            rows[(step + 1) // (steps // outputs)] = state
    return rows


@njit
def _law(law: int, x: float, y: float) -> float:
    x, y = max(x, 0.0), max(y, 0.0)
    return (1.0, x, x * y, x * y / (1 + y), math.sqrt(x), x * (1 - x))[law]


@njit
def _factor(kind: int, z: float, u: float, a: float, b: float) -> float:
    z = max(z, 0.0)
    if kind < FIRST_TIMED:
        steps = (1.0, 1.0 * (z > a), 1.0 * (z <= a), 1.0 * (abs(z - a) < b))
        return steps[kind] if kind < 4 else min(z, a) if kind == 4 else float(math.floor(z / a))
    if kind == FIRST_TIMED:
        return math.exp(-(((u - a) / b) ** 2)) / b
    if kind == FIRST_TIMED + 1:
        return max(0.0, 1 - abs(u - a) / b) / b
    if kind == FIRST_TIMED + 2:
        return (u % a < b) / b
    return math.exp(-(math.cos(math.pi * u / a) ** 2) / b)
