"""Large tables, against the time that pandas takes just to parse the same file."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import header, row, timed

_PARSE = "import sys, pandas; pandas.read_csv(sys.argv[1])"
# The peak is read in the process itself, for a child's `getrusage` can include its parent's.
_COMMAND = """\
import atexit
from benchmarks.timing import peak_megabytes
from scenarios.cli import main
atexit.register(lambda: print(peak_megabytes()))
main()
"""


def _matrix(path: Path, species: int, connectance: float) -> None:
    links = np.triu(np.random.default_rng(1).random((species, species)) < 2 * connectance, 1)
    names = [f"species {index}" for index in range(species)]
    pd.DataFrame(links.astype(int), names, names).to_csv(path)


def _series(path: Path, rows: int) -> None:
    times = np.arange(rows)
    waves = np.sin(2 * np.pi * times[:, None] / 37 - [0, 1.5])
    counts = np.exp(waves + np.random.default_rng(1).normal(0, 0.3, waves.shape)).round(3)
    pd.DataFrame({"day": times, "prey": counts[:, 0], "predator": counts[:, 1]}).to_csv(
        path, index=False
    )


def _measured(label: str, path: Path, words: str, code: int = 0) -> str:
    command, *options = words.split()
    line = [sys.executable, "-c", _COMMAND, command, str(path), *options]
    runs = [timed(subprocess.run, line, capture_output=True, text=True) for _ in range(2)]
    seconds, done = min(runs, key=lambda run: run[0])
    if done.returncode != code:
        raise RuntimeError(done.stderr)
    parsing = min(
        timed(subprocess.run, [sys.executable, "-c", _PARSE, path], check=True)[0] for _ in range(2)
    )
    return row(label, seconds, seconds / parsing, float(done.stdout.split()[-1]))


def report() -> Iterator[str]:
    yield header("table", "s", "times pandas", "peak memory, MB")
    phase = "phase --prey prey --predator predator"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for connectance in (0.01, 0.1):
            _matrix(path, 2000, connectance)
            yield _measured(f"`web`, 2,000 species, connectance {connectance}", path, "web")
        _series(path, 15_000)
        yield _measured("`phase`, 15,000 rows", path, phase)
        _matrix(path, 3000, 0.01)
        yield _measured("refusing 3,000 species", path, "web", code=2)
        _series(path, 2_000_000)
        yield _measured("refusing 2 million rows", path, phase, code=2)
