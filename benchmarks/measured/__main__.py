"""The models of measurements and of costs, in plain greedy searches over held-out subjects."""

import argparse
from pathlib import Path

from benchmarks.measured import tables

PARTS = {
    "worlds": tables.worlds,
    "closed-form": tables.closed_form,
    "solvers": tables.solvers,
    "oboe": tables.oboe,
}
NEED_DATA = ("solvers", "oboe")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.measured", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data; else only simulated worlds are used")
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part; may be repeated")
    parser.add_argument("--runs", type=int, default=3, help="seeds of the worlds, and splits into folds")
    parser.add_argument("--first-seed", type=int, default=0, help="work on the model with seeds from 1000 up")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    for part in arguments.only or PARTS:
        if arguments.data or part not in NEED_DATA:
            print(f"## {part.capitalize()}\n\n{PARTS[part](arguments.data, seeds)}\n", flush=True)


if __name__ == "__main__":
    main()
