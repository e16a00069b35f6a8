"""`python -m benchmarks [NAME ...]` prints the tables of docs/validation.md. Run it on a quiet machine."""

import importlib
import sys

SPEED = ("peers", "engines", "lattice", "life_cycles", "traits", "patches", "scale", "tables")
TRUTH = (
    "coverage",
    "compare_alarms",
    "phase_alarms",
    "random_exact",
    "random_equations",
    "life_cycle_truth",
)
NAMES = SPEED + TRUTH

if __name__ == "__main__":
    chosen = sys.argv[1:] or NAMES
    if strangers := set(chosen) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(strangers)}; there are: {', '.join(NAMES)}")
    for name in chosen:
        print(f"\n## {name}\n")
        for line in importlib.import_module(f"benchmarks.{name}").report():
            print(line, flush=True)
