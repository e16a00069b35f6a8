"""The compiled lattice against Mesa's and a vectorised NumPy one: time and memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abm import simulate
from abm.models import lottery
from benchmarks.timing import best, header, in_new_process, peak_megabytes, row


def _numpy_lottery(side: int, years: int) -> None:
    """The default lottery with global dispersal; 0 is a vacant patch."""
    random, patches, nutrient = np.random.default_rng(1), side**2, 5.0
    most, half, cost = np.array([4, 2]), np.array([8, 1]), np.array([1, 0.2])
    lattice = random.choice(np.arange(3, dtype=np.uint8), patches, p=[0.5, 0.25, 0.25])
    for _ in range(years):
        seeds = (
            most * nutrient / (half + nutrient) * [np.count_nonzero(lattice == i) for i in (1, 2)]
        )
        nutrient = (nutrient - float(cost @ seeds) / patches) * 0.9 + 1.5
        lattice *= random.random(patches, dtype=np.float32) >= 0.4
        vacant = np.flatnonzero(lattice == 0)
        luck = random.random(len(vacant), dtype=np.float32) * (len(vacant) + seeds.sum())
        lattice[vacant] = (luck < seeds.sum()).view(np.uint8) * 2 - (luck < seeds[0])


def _run(side: int, years: int, engine: str = "compiled", **options: Any) -> None:
    model = lottery(**options)
    simulate(model, size=side**2, until=years, seed=1, workers=1, engine=engine)


def _bytes_a_patch(radius: int | None) -> float:
    _run(100, 2, radius=radius)
    before = peak_megabytes()
    _run(2000, 2, radius=radius)
    return (peak_megabytes() - before) * 2**20 / 2000**2


def report() -> Iterator[str]:
    yield header("lattice", "side", "ns a patch and year", "times the first row")
    first = None
    for name, side, years, work, options in (
        ("compiled, global dispersal", 500, 200, _run, {}),
        ("compiled, global dispersal", 100, 5000, _run, {}),
        ("compiled, global dispersal", 2000, 50, _run, {}),
        ("compiled, radius 1", 500, 200, _run, {"radius": 1}),
        ("compiled, radius 50", 500, 200, _run, {"radius": 50}),
        ("compiled, radius 1", 2000, 30, _run, {"radius": 1}),
        ("NumPy, global dispersal", 500, 200, _numpy_lottery, {}),
        ("Mesa, global dispersal", 50, 50, _run, {"engine": "agents"}),
    ):
        cost = best(work, side, years, **options) / side**2 / years * 1e9
        first = first or cost
        yield row(name, side, cost, cost / first)
    yield header("memory, two species", "bytes a patch")
    yield row("global dispersal", in_new_process(_bytes_a_patch, None))
    yield row("radius 5", in_new_process(_bytes_a_patch, 5))
