"""The competition model with a trait: against Mesa agents and plain C, and as it grows. One core."""

import math
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from abm import Individual, Model, Population, Process
from abm.design import design
from abm.models import textbook
from abm.simulation import run
from benchmarks.timing import header, in_new_process, peak_megabytes, row, timed

ROUNDS, UNTIL = 5, 1000


class Animal(Individual):
    def __init__(self, model: Any, population: str | None = None, parent: Any = None) -> None:
        super().__init__(model, population, parent)
        self.x: float = parent.x if parent else 0.0
        if parent and model.random.random() < 0.01:
            self.x = min(2.0, max(-2.0, model.random.gauss(self.x, 0.05)))


def chance_of_dying(survivor: Animal, victim: Animal) -> float:
    return math.exp(-((victim.x - survivor.x) ** 2) / (2 * 0.4**2) + victim.x**2 / 2 - 2)


def with_own_agents() -> Model:
    """Its ceiling is the highest that the limits of the trait allow."""
    crowding = Process(
        "competition",
        "2 animals -> animals",
        each=1,
        ceiling="exp(2) * animals^2",
        chance=chance_of_dying,
    )
    processes = [Process("birth", "animals -> 2 animals", each=1), crowding]
    return Model(
        "m", populations={"animals": Population(1, agent=Animal)}, processes=processes, size=500
    )


def nanoseconds(model: Model, replicates: int = 1, **settings: Any) -> float:
    """For each birth or death."""
    experiment = replace(design(model, seed=1, **settings), tally=True)
    seconds, batches = timed(lambda: list(run(experiment, range(replicates), workers=1)))
    return 1e9 * seconds / sum(int(batch.events[:, -1].sum()) for batch in batches)


def in_c(program: Path, size: float, until: float, replicates: int) -> float:
    words = [str(word) for word in (program, size, until, replicates)]
    events, seconds = subprocess.run(
        words, capture_output=True, text=True, check=True
    ).stdout.split()
    return 1e9 * float(seconds) / int(events)


def bytes_each(size: int) -> float:
    nanoseconds(textbook("branching"), until=1)
    before = peak_megabytes()
    nanoseconds(textbook("branching"), size=size, until=1, every=1)
    return (peak_megabytes() - before) * 2**20 / size


def report() -> Iterator[str]:
    compiler, model = shutil.which("cc"), textbook("branching")
    if compiler is None:
        raise SystemExit("this benchmark needs a C compiler, cc")
    nanoseconds(model, until=1)
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "competition", Path(__file__).with_name("competition.c")
        subprocess.run([compiler, "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
        rounds = [
            (
                nanoseconds(model, 8, until=UNTIL),
                in_c(program, 500, UNTIL, 8),
                nanoseconds(model, until=50, engine="agents"),
                nanoseconds(with_own_agents(), until=50),
            )
            for _ in range(ROUNDS)
        ]
        yield header("`branching`, size 500", "ns a birth or death", "times ours")
        labels = ("compiled", "plain C", "Mesa agents with the trait", "Mesa agents with `chance`")
        for index, label in enumerate(labels):
            ratio = median(each[index] / each[0] for each in rounds)
            yield row(label, median(each[index] for each in rounds), ratio)
        yield header("individuals, to t=20", "ns a birth or death", "plain C")
        for size in (10**3, 10**4, 10**5, 10**6):
            replicates = max(10**5 // size, 1)
            ours = nanoseconds(model, replicates, size=size, until=20, every=20)
            yield row(f"{size:,}", ours, in_c(program, size, 20, replicates))
    yield f"\nEach of 4 million individuals takes {in_new_process(bytes_each, 4 * 10**6):.0f} bytes."
