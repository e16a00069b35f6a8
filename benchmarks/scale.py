"""The smallest and the largest jobs: start-up, and a million replicates in a run folder."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import best, header, in_new_process, peak_megabytes, row, timed


def _study(replicates: int) -> tuple[float, float, float]:
    from abm import simulate
    from abm.models import dormancy
    from analysis import compare, extinction_risk

    compare(simulate(dormancy(), replicates=10))
    with tempfile.TemporaryDirectory() as folder:
        running, runs = timed(
            simulate,
            dormancy(),
            size=5,
            until=20,
            every=0.4,
            replicates=replicates,
            seed=1,
            out=folder,
        )
        analysing, _ = timed(
            lambda: (compare(runs), extinction_risk(runs, "zooplankton").probability)
        )
    return running, analysing, peak_megabytes()


def report() -> Iterator[str]:
    command = Path(sys.executable).with_name("mesocosm")
    yield header("command", "s")
    for arguments in ("--help", "simulate dormancy --replicates 10"):
        line = [command, *arguments.split()]
        yield row(
            f"`mesocosm {arguments}`", best(subprocess.run, line, check=True, capture_output=True)
        )
    yield header("replicates", "to a folder, s", "compare and risk, s", "peak memory, MB")
    for replicates in (100_000, 1_000_000):
        yield row(f"{replicates:,}", *in_new_process(_study, replicates))
