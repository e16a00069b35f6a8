"""mesocosm beside other simulators, on one core, with a check that all agree on the means."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks import simulators
from benchmarks.networks import NETWORKS
from benchmarks.timing import header, in_new_process, row, timed

# Replicates are independent, so the slower simulators are timed on fewer of them.
SIMULATORS: dict[str, tuple[Callable[[str], simulators.Run], int]] = {
    "mesocosm": (simulators.mesocosm, 1000),
    "rebop": (simulators.rebop, 60),
    "libRoadRunner": (simulators.roadrunner, 60),
    "libRoadRunner, on our SBML export": (simulators.roadrunner_on_export, 60),
    "COPASI": (simulators.copasi, 60),
    "GillesPy2, C++": (simulators.gillespy2, 60),
    "Mesa, steps of 0.01 (inexact)": (simulators.stepped_mesa, 1),
}
MOST_STANDARD_ERRORS = 4


def _measured(simulator: str, model: str) -> tuple[float, float, Any]:
    """Seconds to the first replicate, seconds for each later one, and their means over time."""
    build, replicates = SIMULATORS[simulator]
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MESOCOSM_CACHE"] = empty
        building, run = timed(build, model)
        first = seconds, counts = timed(run, 1)
        if replicates > 1:
            seconds, counts = timed(run, replicates)
    import numpy as np

    return building + first[0], seconds / replicates, np.mean(counts, axis=1)


def report() -> Iterator[str]:
    apart = []
    for model in NETWORKS:
        yield header(
            f"`{model}`", "cold start, s", "warm, ms a replicate", "times ours", "means apart, s.e."
        )
        ours = in_new_process(_measured, "mesocosm", model)
        yield row("mesocosm", ours[0], ours[1] * 1e3, 1, "")
        for simulator in list(SIMULATORS)[1:]:
            cold, warm, means = in_new_process(_measured, simulator, model)
            error = ours[2].std(axis=0, ddof=1) * math.sqrt(1 / len(means) + 1 / len(ours[2]))
            distance = max(abs(means.mean(axis=0) - ours[2].mean(axis=0)) / error)
            yield row(simulator, cold, warm * 1e3, warm / ours[1], f"{distance:.1f}")
            if not distance < MOST_STANDARD_ERRORS:
                apart.append(f"{simulator} on {model}")
    if apart:
        raise SystemExit(f"the means do not agree with ours: {'; '.join(apart)}")
