"""Random models with known extinction risks. Each rate is typed twice: as text and as a function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from random import Random
from typing import Any

import numpy as np
from scipy.linalg import expm

from abm import Model, Process
from benchmarks.birth_death import BirthDeath

Rate = tuple[str, Callable[..., float]]


@dataclass(frozen=True)
class Case:
    """`survivors` holds mean counts, and is None where the reference has none."""

    kind: str
    model: Model
    settings: dict[str, Any]
    risk: float
    risk_error: float
    ever: float
    mean_time: Decimal
    survivors: dict[str, float] | None


def _spread(random: Random, low: float, high: float) -> float:
    return float(f"{low * (high / low) ** random.uniform(0, 1):.4g}")


def _growth(random: Random, kind: str) -> tuple[Rate, Rate, int]:
    """Births, deaths, and a count above which nothing new happens."""
    b, k = _spread(random, 1.1, 4), random.randint(3, 150)
    match kind:
        case "logistic":
            deaths = f"n + {b - 1} * n^2 / {k}", lambda n: n + (b - 1) * n**2 / k
            return (f"{b} * n", lambda n: b * n), deaths, 12 * k
        case "Allee":
            a = round(random.uniform(1.8, 3), 2)
            deaths = f"n * (1 + (n / {k})^2)", lambda n: n * (1 + (n / k) ** 2)
            return (f"{a} * n^2 / {k}", lambda n: a * n**2 / k), deaths, 9 * k
        case "ceiling":
            return (f"{b} * n * (n < {k})", lambda n: b * n * (n < k)), ("n", float), k
        case "Ricker":
            births = f"{b} * n * exp(-n / {k})", lambda n: b * n * math.exp(-n / k)
            return births, ("n", float), 6 * k
        case "distant states":
            first, width = random.randint(30, 400), random.randint(5, 300)
            second, boost = first + width + random.randint(10, 400), _spread(random, 1.5, 100)
            inside = f"({first} < n and n < {first + width}) or ({second} < n and n < {second + k})"

            def boosted(n: int) -> float:
                return n * (boost if first < n < first + width or second < n < second + k else 0.5)

            return (f"n * where({inside}, {boost}, 0.5)", boosted), ("n", float), second + k
        case "mate finding, no limit":
            births = f"{b + 0.3} * n^2 / (n + {k})", lambda n: (b + 0.3) * n**2 / (n + k)
            return births, ("n", float), 15 * k
        case "explosive":
            return (f"n^2 / {k}", lambda n: n**2 / k), ("n", float), 4 * k
    ratio = {"growing": b + 0.2, "critical": 1, "declining": 1 / (b + 0.1)}[kind]
    return (f"{ratio} * n", lambda n: ratio * n), ("n", float), 1500 if ratio == 1 else 0


_ENDLESS = ("growing", "critical", "explosive", "mate finding, no limit")
_KINDS = ("logistic", "Allee", "ceiling", "Ricker", "distant states", "declining", *_ENDLESS)


def one_population(random: Random) -> Case:
    """A kind of growth, perhaps with immigration, a harvest, a refuge and a change of pace."""
    kind, start = random.choice(_KINDS), random.randint(1, 40)
    below = random.choice([1, 1, random.randint(1, start)])
    birth, death, top = _growth(random, kind)
    arrivals = random.choice([0, 0, _spread(random, 1e-8, 3)])
    quota, reserve = random.choice([0, 0, _spread(random, 1e-8, 3)]), random.randint(0, 30)
    quota *= kind != "critical"
    refuge = random.choice([0] * 9 + [random.randint(1, 50)])
    pace, switch = _spread(random, 1e-4, 1e4), random.randint(2, 200)
    later_pace = random.choice([pace, _spread(random, 1e-4, 1e4)])
    until = float(f"{_spread(random, 1e-3, 30 if kind == 'critical' else 1e9) / pace:.3g}")

    # The tail is long enough for a ratio of 1.2 between births and deaths to fall to 1e-30.
    counts = range(below, max(top, switch) + 450)
    paces = [pace if n < switch else later_pace for n in counts]
    births = [p * (birth[1](n) + arrivals) for p, n in zip(paces, counts, strict=True)]
    deaths = [
        p * (death[1](n) + quota * (n > reserve)) * (n != refuge)
        for p, n in zip(paces, counts, strict=True)
    ]
    if 0 in births[start - below :]:
        end = births.index(0, start - below) + 1
        births, deaths = births[:end], deaths[:end]
    endless = kind in _ENDLESS
    exact = BirthDeath(births, deaths, start - below, leaky=endless)
    risk, risk_error = exact.risk(until)
    ever = exact.ever()
    if kind == "critical":  # its tail never ends, so the two kinds of edge only bracket the risk
        risk_error += abs(BirthDeath(births, deaths, start - below).risk(until)[0] - risk)
        ever = math.nan
    mean_time = Decimal("Infinity") if endless else exact.mean_time()
    survivors = (
        {"x": float(exact.survivors() @ np.array(counts[: len(births)]))}
        if mean_time.is_finite()
        else None
    )

    size = random.choice([1, 4, 64])
    rates = [
        ("x -> 2 x", birth[0]),
        ("-> x", arrivals),
        ("x ->", f"({death[0]} + {quota} * (n > {reserve})) * (n != {refuge})"),
    ]
    model = Model(
        kind,
        populations={"x": start / size},
        definitions={"n": f"x * {size}", "pace": f"where(n < {switch}, {pace}, {later_pace})"},
        processes=[
            Process(f"p{i}", event, f"pace * ({rate}) / {size}")
            for i, (event, rate) in enumerate(rates)
        ],
        size=size,
    )
    settings = {"below": below, "until": until, "every": until / random.choice([1, 7.5, 200])}
    return Case(kind, model, settings, risk, risk_error, ever, mean_time, survivors)


def _interactions(random: Random, kind: str) -> list[tuple[str, tuple[int, int], Rate]]:
    a, b, c = (_spread(random, 0.3, 1.5) for _ in range(3))
    crowded_x = "x ->", (-1, 0), ("x + 0.1 * x^3", lambda x, y: x + 0.1 * x**3)
    crowded_y = "y ->", (0, -1), (f"{c} * y + 0.1 * y^3", lambda x, y: c * y + 0.1 * y**3)
    x_breeds = "x -> 2 x", (1, 0), (f"{2 * a} * x", lambda x, y: 2 * a * x)
    meeting: Rate = f"{b} * x * y / 4", lambda x, y: b * x * y / 4
    match kind:
        case "competition":
            y_breeds = "y -> 2 y", (0, 1), ("2 * y", lambda x, y: 2 * y)
            return [x_breeds, y_breeds, crowded_x, crowded_y, ("x ->", (-1, 0), meeting)]
        case "predation":
            return [x_breeds, crowded_x, crowded_y, ("x + y -> 2 y", (-1, 1), meeting)]
        case "litters":
            litter = "y -> y + 2 x", (2, 0), (f"{a} * y", lambda x, y: a * y)
            maturing = "x -> y", (-1, 1), (f"{b} * x", lambda x, y: b * x)
            return [litter, maturing, crowded_x, crowded_y]
    recovery = "y ->", (0, -1), (f"{c} * y", lambda x, y: c * y)
    waning = "-> x", (1, 0), (f"{a} * (16 - x - y) / 8", lambda x, y: a * (16 - x - y) / 8)
    return [("x + y -> 2 y", (-1, 1), meeting), recovery, *[waning] * (kind == "SIRS")]


def two_populations(random: Random) -> Case:
    """Answered by dense linear algebra, on counts up to 20."""
    kind = random.choice(["competition", "predation", "litters", "SIR", "SIRS"])
    processes = _interactions(random, kind)
    start, until = (random.randint(2, 8), random.randint(2, 6)), _spread(random, 0.3, 30)
    groups = random.choice([["y"], ["x", "y"], *[["x"], ["x+y"]] * ("SIR" not in kind)])
    below = random.randint(1, 2)

    states, links = {start: 0}, []
    queue = [start]
    for x, y in queue:
        for _, (dx, dy), (_, rate) in processes:
            target = x + dx, y + dy
            if rate(x, y) > 0 and max(target) <= 20:
                totals = {"x": target[0], "y": target[1], "x+y": sum(target)}
                if all(totals[group] >= below for group in groups) and target not in states:
                    states[target] = len(states)
                    queue.append(target)
                links.append((states[x, y], states.get(target, -1), rate(x, y)))
    generator = np.zeros((len(states) + 1,) * 2)
    for source, number, value in links:
        generator[source, number] += value
        generator[source, source] -= value
    living = -generator[:-1, :-1]
    mean_time = np.linalg.solve(living, np.ones(len(states)))[0]
    decays, vectors = np.linalg.eig(living.T)
    slowest, second = np.argsort(decays.real)[:2]
    survivors = None
    if decays[second].real > 1.001 * decays[slowest].real:
        shares = vectors[:, slowest].real
        survivors = dict(zip("xy", (shares @ queue / shares.sum()).tolist(), strict=True))
    model = Model(
        kind,
        populations={"x": start[0], "y": start[1]},
        processes=[
            Process(f"p{i}", event, rate[0]) for i, (event, _, rate) in enumerate(processes)
        ],
    )
    settings = {"any_of": groups, "below": below, "until": until, "every": until / 4}
    risk = expm(generator * until)[0, -1]
    return Case(kind, model, settings, risk, 1e-9, 1.0, Decimal(mean_time), survivors)
