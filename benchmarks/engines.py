"""What each engine for well-mixed models gains or costs, as ratios."""

import os
import tempfile
from collections.abc import Iterator
from typing import Any

import mesa
import numpy as np

from abm import Model, simulate
from abm.ensemble import run_again
from abm.models import Consumer, Link, Producer, chain, dormancy, web
from analysis import rare_extinction, simulated_extinction
from benchmarks.coverage import LOGISTIC
from benchmarks.timing import best, header, in_new_process, row, timed


def _events(model: Model, **settings: Any) -> int:
    return sum(
        int(batch.events[:, -1].sum())
        for batch in run_again(simulate(model, **settings), tally=True)
    )


def _bare_agents(count: int) -> None:
    model = mesa.Model()
    for _ in range(count // 2000):
        for agent in [mesa.Agent(model) for _ in range(1000)]:
            agent.remove()


def _cores_and_agents() -> Iterator[str]:
    yield header("ratio", "`dormancy`", "`chain`")
    cores, agents = [], []
    for model in (dormancy(), chain()):
        settings: dict[str, Any] = {"size": 200, "seed": 1}
        one, two = (best(simulate, model, replicates=512, workers=n, **settings) for n in (1, 2))
        cores.append(one / two)
        events = _events(model, until=50, **settings)
        living = best(simulate, model, until=50, engine="agents", workers=1, **settings)
        agents.append(living / best(_bare_agents, events))
    yield row("two cores against one", *cores)
    yield row("a Mesa event against creating or removing a bare agent", *agents)


def _random_web(species: int, links: int) -> Model:
    """Half are producers; each consumer eats some of the species before it."""
    random, producers = np.random.default_rng(1), species // 2
    pairs = {(int(random.integers(producers)), j) for j in range(producers, species)}
    while len(pairs) < links:
        predator = int(random.integers(producers, species))
        pairs.add((int(random.integers(predator)), predator))
    return web(
        [Producer(f"s{i}", K=2) for i in range(producers)]
        + [Consumer(f"s{i}", nu=0.05) for i in range(producers, species)]
        + [Link(f"s{i}", f"s{j}", "holling", k0=0.05) for i, j in sorted(pairs)],
    )


def _web_costs(species: int, links: int) -> tuple[int, float, float]:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MESOCOSM_CACHE"] = empty
        model = _random_web(species, links)
        compiling, _ = timed(simulate, model, size=1, until=0.01)
        settings: dict[str, Any] = {"size": 20_000 // species, "until": 3, "replicates": 64}
        seconds = best(simulate, model, seed=1, workers=1, **settings)
        return len(model.processes), compiling, seconds / _events(model, seed=1, **settings) * 1e9


def _large_models() -> Iterator[str]:
    yield header("species", "links", "processes", "first run, s", "ns an event")
    for species, links in ((4, 4), (24, 64), (56, 269), (200, 700)):
        yield row(species, links, *in_new_process(_web_costs, species, links))


def _leaping() -> Iterator[str]:
    settings: dict[str, Any] = {"size": 1e6, "until": 1, "every": 0.5, "seed": 1}
    yield header("leaping, size 1e6", "times the exact engine", "means within", "variances within")
    for name, model in (("`dormancy`", dormancy()), ("`chain`, two levels", chain(2, phi=2))):
        for engine in ("leap", "compiled"):
            simulate(model, size=10, engine=engine)
        slow, exact = timed(simulate, model, replicates=2048, **settings)
        fast, leaped = timed(simulate, model, replicates=20_480, engine="leap", **settings)
        ours, theirs = leaped.counts[:, -1], exact.counts[:, -1]
        means = abs(ours.mean(axis=0) / theirs.mean(axis=0) - 1).max()
        variances = abs(ours.var(axis=0) / theirs.var(axis=0) - 1).max()
        yield row(name, 10 * slow / fast, f"{means:.3%}", f"{variances:.1%}")


def _rare_events() -> Iterator[str]:
    yield header(
        "rare method", "risk", "s", "times faster than plain replicates of equal precision"
    )
    for name, model, of, size in (
        ("logistic, size 100", LOGISTIC, "x", 100),
        ("logistic, size 50", LOGISTIC, "x", 50),
        ("`dormancy`, size 65", dormancy(), ["zooplankton", "eggs"], 65),
    ):
        plain = best(simulated_extinction, model, of, size=size, replicates=512, seed=1) / 512
        seconds, risk = timed(rare_extinction, model, of, size=size, seed=1)
        variance = np.var(risk.estimates, ddof=1) / len(risk.estimates)
        needed = risk.probability * (1 - risk.probability) / variance
        yield row(name, f"{risk.probability:.3g}", seconds, f"{needed * plain / seconds:.2g}")


def report() -> Iterator[str]:
    for table in (_cores_and_agents, _large_models, _leaping, _rare_events):
        yield from table()
