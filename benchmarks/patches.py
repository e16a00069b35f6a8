"""Logistic patches: against rebop, and as their number grows. One core."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import Any

from abm import Model
from abm.design import design
from abm.engines.contract import Monitor
from abm.models import textbook
from abm.running.engines import engine_for
from benchmarks.timing import header, in_new_process, peak_megabytes, row, timed

ROUNDS, SIZE, UNTIL = 7, 20, 200


def placed(**layout: Any) -> Model:
    animals = textbook("logistic").with_initial(animals=1)
    return animals.with_patches(**layout, dispersal={"animals": 1})


def ours(model: Model, until: float) -> tuple[float, int, float]:
    """The seconds and events of one replicate, and its final density."""
    experiment = replace(design(model, size=SIZE, until=until, every=until, seed=1), tally=True)
    seconds, batch = timed(engine_for(experiment).run, range(1), Monitor())
    density = batch.counts[0, -1, 0] / SIZE / len(model.patch_names)
    return seconds, int(batch.events[0, -1].sum()), float(density)


def by_rebop(count: int) -> tuple[float, float]:
    """The ring written out, in rebop's faster form for many reactions."""
    import rebop

    system = rebop.Gillespie()
    for patch in range(count):
        own = f"x{patch}"
        system.add_reaction(2, [own], [own, own])
        system.add_reaction(1, [own], [])
        system.add_reaction(1 / SIZE, [own, own], [own])
        for step in (1, -1):
            system.add_reaction(0.5, [own], [f"x{(patch + step) % count}"])
    start = {f"x{patch}": SIZE for patch in range(count)}
    seconds, found = timed(system.run, start, UNTIL, 1, rng=1, sparse=True)
    return seconds, sum(float(found[name][-1]) for name in start) / SIZE / count


def megabytes(side: int) -> float:
    ours(placed(grid=[3, 3]), 1)
    before = peak_megabytes()
    ours(placed(grid=[side, side]), 0.01)
    return peak_megabytes() - before


def nanoseconds(model: Model) -> float:
    """For each event, among some ten million."""
    seconds, events, _ = ours(model, 1e5 / len(model.patch_names))
    return 1e9 * seconds / events


def report() -> Iterator[str]:
    ring = placed(ring=100)
    ours(ring, 1)
    rounds = [(ours(ring, UNTIL), by_rebop(100)) for _ in range(ROUNDS)]
    yield header("a ring of 100, size 20", "s to t=200", "times ours", "final density")
    yield row("mesocosm", median(a[0] for a, _ in rounds), 1, rounds[0][0][2])
    ratio = median(b[0] / a[0] for a, b in rounds)
    yield row("rebop, sparse", median(b[0] for _, b in rounds), ratio, rounds[0][1][1])
    models = {
        "a ring of 100": ring,
        "a ring of 10,000": placed(ring=10_000),
        "100 by 100": placed(grid=[100, 100]),
        "300 by 300": placed(grid=[300, 300]),
    }
    costs = [[nanoseconds(model) for model in models.values()] for _ in range(3)]
    yield header("patches", "ns an event", "times the first row")
    for index, label in enumerate(models):
        yield row(label, median(x[index] for x in costs), median(x[index] / x[0] for x in costs))
    yield header("grid", "peak memory, MB", "bytes a patch with its four links")
    for side in (300, 600, 1000):
        used = in_new_process(megabytes, side)
        yield row(f"{side:,} by {side:,}", used, used * 2**20 / side**2)
