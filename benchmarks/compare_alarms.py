"""How often `compare` sees a departure where there is none, and how often it finds a real one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from abm import Intervention, Model, Noise, Process, simulate
from abm.declaration.base import Declaration
from abm.models import classic_lottery
from analysis.comparison import gap, remarks


class Case(NamedTuple):
    model: Declaration
    until: float
    replicates: tuple[int, ...] = (2, 5, 20, 100)


def _model(start: dict[str, float], *processes: tuple[str, str], **parameters: float) -> Model:
    declared = [Process(event, event, rate) for event, rate in processes]
    return Model("case", populations=start, processes=declared, parameters=parameters)


def _birth_death(start: float, b: float, d: float) -> Model:
    return _model({"x": start}, ("x -> 2 x", "b * x"), ("x ->", "d * x"), b=b, d=d)


def _arrivals(litter: int, b: float, d: float) -> Model:
    return _model({"x": 0}, (f"-> {litter} x", "b"), ("x ->", "d * x"), b=b, d=d)


def _logistic(start: float, capacity: float) -> Model:
    processes = ("x -> 2 x", "2 * x"), ("x ->", "x + x^2 / K")
    return _model({"x": start}, *processes, K=capacity)


# In each of these the true mean equals the equations.
NO_DEPARTURE = {
    "critical, from 1": Case(_birth_death(1, 1, 1), 100, (2, 20, 200, 2000)),
    "subcritical, from 1": Case(_birth_death(1, 1, 1.5), 20),
    "supercritical, from 1": Case(_birth_death(1, 1.2, 1), 20),
    "100 with a fast turnover": Case(_arrivals(1, 100, 1).with_initial(x=100), 50),
    "1,000 with a rare catastrophe": Case(
        _birth_death(1000, 0, 0.01).with_environment(
            Intervention("flood", rate=0.002, kill={"x": 1})
        ),
        20,
    ),
    "rare immigrants": Case(_arrivals(1, 0.1, 5), 200),
    "rare litters of 100": Case(_arrivals(100, 0.002, 0.2), 50),
    "two stages, from 1": Case(
        _model(
            {"young": 0, "adults": 1},
            ("adults -> adults + 10 young", "0.5 * adults"),
            ("young -> adults", "0.2 * young"),
            ("young ->", "0.8 * young"),
            ("adults ->", "adults"),
        ),
        30,
    ),
    "catastrophes": Case(
        _birth_death(20, 0.3, 0.1).with_environment(
            Intervention("fire", rate=0.2, kill={"x": 0.9})
        ),
        20,
    ),
    "a short breeding season": Case(
        _model({"x": 1}, ("x -> 2 x", "10 * exp(-130 * cos(pi * t)^2) * x"), ("x ->", "0.5 * x")),
        30,
    ),
    "a yearly cull": Case(
        _birth_death(2, 0.8, 0.1).with_environment(Intervention("cull", every=1, kill={"x": 0.5})),
        30,
    ),
    "noisy immigration": Case(
        _arrivals(1, 5, 1).with_environment(Noise("b", sd=1.5, correlation_time=5)), 20
    ),
    "neutral drift, from 1 in 30": Case(
        _model({"x": 1, "y": 29}, ("x + y -> 2 x", "x * y / 30"), ("x + y -> 2 y", "x * y / 30")),
        40,
    ),
    "a neutral lottery, from 1 in 100": Case(
        classic_lottery(beta=[1, 1], beta_sd=0, K=100).with_initial(species1=1, species2=99), 40
    ),
}
REAL_DEPARTURE = {
    "logistic, 2% below its capacity of 100": Case(_logistic(100, 100), 30, (100, 300, 600)),
    "logistic, dying out from a capacity of 10": Case(_logistic(10, 10), 60, (5, 20, 200)),
    "an epidemic from 1 in 500, with R0 = 2": Case(
        _model({"S": 499, "I": 1}, ("S + I -> 2 I", "2 * S * I / 500"), ("I ->", "I")),
        20,
        (20, 50, 200),
    ),
}


def alarms(case: Case, replicates: int, repeats: int) -> dict[str, float]:
    """The share of seeds in which each kind of finding is made."""
    settings: dict[str, Any] = {
        "size": 1,
        "until": case.until,
        "replicates": replicates,
        "workers": 1,
    }
    # What the equations say does not depend on the seed.
    first = gap.measure(simulate(case.model, seed=0, **settings))
    predicted = remarks.prediction(first)
    findings = []
    for seed in range(repeats):
        runs = simulate(case.model, seed=seed, **settings)
        found = gap.measure_against(runs, first.solution, first.expected)
        findings.append(
            {
                "detectable": any(g.detectable for g in found.gaps.values()),
                "parts": found.apart.any(),
                "spread": "the spread of" in remarks.spread(found, predicted)[1],
                "cycles": remarks.cycles(found)[0] is not None,
            }
        )
    return {kind: sum(bool(f[kind]) for f in findings) / len(findings) for kind in findings[0]}


def report(repeats: int = 300) -> Iterator[str]:
    yield (
        f"| no departure, {repeats} seeds | replicates | detectable | parts | spread fails | cycles |\n"
        "|---|---|---|---|---|---|"
    )
    for name, case in NO_DEPARTURE.items():
        yield _row(name, case, repeats, ("detectable", "parts", "spread", "cycles"))
    yield (
        f"\n| a real departure, {repeats // 3} seeds | replicates | detectable | parts |\n"
        "|---|---|---|---|"
    )
    for name, case in REAL_DEPARTURE.items():
        yield _row(name, case, repeats // 3, ("detectable", "parts"))


def _row(name: str, case: Case, repeats: int, kinds: tuple[str, ...]) -> str:
    shares = [alarms(case, replicates, repeats) for replicates in case.replicates]
    cells = [", ".join(f"{share[kind]:.1%}" for share in shares) for kind in kinds]
    return f"| {name} | {', '.join(map(str, case.replicates))} | {' | '.join(cells)} |"
